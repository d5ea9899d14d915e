"""A bi-level solver for tiny problems, which shares nothing with the code that writes MPS and AUX files.

It tries every value of the leader's variables in the follower's rows. As a program, it takes the paths of the AUX file
and of a solution file, and writes the latter as MibS does.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import milp

from mps_reader import read_mps

# The follower's objective may exceed its minimum by this much, to allow for round-off.
_SLACK = 1e-10


def read_aux(path):
    """The follower's costs by column, its rows, and the path of the MPS file."""
    sections = {}
    for part in Path(path).read_text().split("@")[1:]:
        keyword, *sections[keyword] = part.splitlines()
    keywords = ["NUMVARS", "NUMCONSTRS", "VARSBEGIN", "VARSEND", "CONSTRSBEGIN", "CONSTRSEND", "NAME", "MPS"]
    assert list(sections) == keywords
    costs = {column: float(cost) for column, cost in map(str.split, sections["VARSBEGIN"])}
    rows = sections["CONSTRSBEGIN"]
    assert (sections["NUMVARS"], sections["NUMCONSTRS"]) == ([str(len(costs))], [str(len(rows))])
    return costs, rows, Path(path).with_name(sections["MPS"][0])


def _limits(pairs):
    lower = np.array([-np.inf if low is None else float(low) for low, _ in pairs])
    upper = np.array([np.inf if high is None else float(high) for _, high in pairs])
    return lower, upper


def solve_bilevel(aux_path):
    """The least cost of the leader and the values by column, or (None, None) if there is no solution."""
    follower_costs, follower_rows, mps_path = read_aux(aux_path)
    mps = read_mps(mps_path)
    columns = list(mps.bounds)

    def vector(by_column):
        return np.array([float(by_column.get(column, 0)) for column in columns])

    def rows(names):
        return [(vector(mps.terms[name]), *_limits([mps.limits[name]])) for name in names]

    linking = sorted({column for row in follower_rows for column in mps.terms[row]} - set(follower_costs))
    assert mps.integers.issuperset(linking)
    assert set(columns).issuperset(follower_costs)
    integrality = vector(dict.fromkeys(mps.integers, 1))
    best = (None, None)
    for values in product([0, 1], repeat=len(linking)):
        fixed = {column: (value, value) for column, value in zip(linking, values, strict=True)}
        bounds = _limits((mps.bounds | fixed).values())
        follower = milp(vector(follower_costs), constraints=rows(follower_rows), bounds=bounds)
        if not follower.success:
            continue
        constraints = [*rows(mps.terms), (vector(follower_costs), -np.inf, follower.fun + _SLACK)]
        options = {"mip_rel_gap": 0}
        leader = milp(
            vector(mps.costs), integrality=integrality, bounds=bounds, constraints=constraints, options=options
        )
        if leader.success and (best[0] is None or leader.fun < best[0]):
            best = (leader.fun, dict(zip(columns, leader.x, strict=True)))
    return best


if __name__ == "__main__":
    cost, solution = solve_bilevel(sys.argv[1])
    print("No solution found" if cost is None else "Search completed")
    if cost is not None:
        lines = [f"{column} = {value:.6g}" for column, value in solution.items() if abs(value) > 1e-9]
        lines = [f"Cost = {cost:.6g}", "First stage (upper level) variable values:", *lines, "Number of problems = 1"]
        Path(sys.argv[2]).write_text("\n".join(lines))
