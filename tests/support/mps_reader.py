"""Reads an MPS file into exact fractions, and decides exactly whether its rows have a solution.

It shares nothing with the code that writes the files.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path


@dataclass
class Mps:
    """A limit or a bound of None is infinite. The objective is minimised."""

    costs: dict = field(default_factory=lambda: defaultdict(Fraction))
    terms: dict = field(default_factory=dict)
    limits: dict = field(default_factory=dict)
    bounds: dict = field(default_factory=dict)
    integers: set = field(default_factory=set)


def read_mps(path):
    sections = defaultdict(list)
    heading = None
    for line in Path(path).read_text().splitlines():
        if line.startswith(" "):
            sections[heading].append(line.split())
        elif not line.startswith("*"):
            heading = line.split()[0]
            assert heading in ("NAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA")
    mps = Mps()
    kinds = {row: kind for kind, row in sections["ROWS"]}
    mps.terms = {row: {} for row, kind in kinds.items() if kind != "N"}
    _read_columns(mps, sections["COLUMNS"])
    right_sides = defaultdict(Fraction, {row: Fraction(value) for _, row, value in sections["RHS"]})
    ranges = {row: Fraction(value) for _, row, value in sections["RANGES"]}
    for row in mps.terms:
        limit = right_sides[row]
        width = ranges.get(row)
        mps.limits[row] = {
            "E": (limit, limit),
            "L": (None if width is None else limit - width, limit),
            "G": (limit, None if width is None else limit + width),
        }[kinds[row]]
    _read_bounds(mps, sections["BOUNDS"])
    return mps


def _read_columns(mps, lines):
    is_integer = False
    for column, row, value in lines:
        if row == "'MARKER'":
            is_integer = value == "'INTORG'"
            continue
        mps.bounds[column] = (Fraction(0), None)
        if is_integer:
            mps.integers.add(column)
        if row in mps.terms:
            mps.terms[row][column] = Fraction(value)
        else:
            mps.costs[column] = Fraction(value)


def _read_bounds(mps, lines):
    for kind, _, column, *number in lines:
        lower, upper = mps.bounds[column]
        value = Fraction(number[0]) if number else None
        new_bounds = {"UP": (lower, value), "LO": (value, upper), "FX": (value, value), "BV": (0, 1)}
        mps.bounds[column] = new_bounds[{"UI": "UP", "LI": "LO"}.get(kind, kind)]


def has_exact_solution(mps, integer_values, most_cost):
    """Whether some values of the continuous columns satisfy all rows exactly, at a cost of at most `most_cost`."""
    free = [column for column in mps.bounds if column not in integer_values]
    origin = {column: lower for column, (lower, _) in mps.bounds.items()} | integer_values
    rows = [(mps.terms[row], *limits) for row, limits in mps.limits.items()]
    rows += [({column: 1}, *bounds) for column, bounds in mps.bounds.items()]
    rows.append((mps.costs, None, most_cost))

    # Each slack is a constant plus a linear function of the free columns' distances from their lower bounds.
    slacks = []
    for terms, lower, upper in rows:
        activity = sum(coefficient * origin[column] for column, coefficient in terms.items())
        coefficients = [Fraction(terms.get(column, 0)) for column in free]
        if lower is not None:
            slacks.append([*coefficients, activity - lower])
        if upper is not None:
            slacks.append([*(-coefficient for coefficient in coefficients), upper - activity])
    return _can_be_nonnegative([slack for slack in slacks if min(slack) < 0])


def _can_be_nonnegative(slacks):
    """The dual simplex method with a zero objective. Bland's rule of the least index makes it end."""
    if not slacks:
        return True
    nonbasic = list(range(len(slacks[0]) - 1))
    basic = list(range(len(nonbasic), len(nonbasic) + len(slacks)))
    while negative := [i for i, slack in enumerate(slacks) if slack[-1] < 0]:
        i = min(negative, key=basic.__getitem__)
        helpful = [j for j in range(len(nonbasic)) if slacks[i][j] > 0]
        if not helpful:
            return False
        j = min(helpful, key=nonbasic.__getitem__)
        pivot = slacks[i][j]
        entering = [-entry / pivot for entry in slacks[i]]
        entering[j] = 1 / pivot
        for slack in slacks:
            if factor := slack[j]:
                slack[j] = 0
                slack[:] = [entry + factor * new if new else entry for entry, new in zip(slack, entering, strict=True)]
        slacks[i] = entering
        basic[i], nonbasic[j] = nonbasic[j], basic[i]
    return True
