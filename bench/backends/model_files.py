"""Writes a MILP as the text of an LP or MPS file that CPLEX, HiGHS, SCIP, CBC and GLPK all read alike.

The command `export` calls `model_file`, which rescales the MILP and adds comments. `solve_by_command` calls
`model_text`, which writes a MILP as it is. HiGHS does the writing, and this module corrects its text in a few places.
"""

import re
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from bilevel_bench.backends.highs_model import SMALLEST_COEFFICIENT, load
from bilevel_bench.backends.interface import SOLVER_INFINITY
from bilevel_bench.backends.outward_rounding import rounded_outward
from bilevel_bench.backends.portable_names import MAX_NAME_LENGTH, portable_names
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.errors import InputError, InputWarning

# A row, a column or the objective is not rescaled if its divisor would lie between this number and its inverse, so
# that its numbers stay recognisable.
_UNSCALED_RANGE = 2.0**10
# If all of the objective's coefficients are below this, they come close to solvers' absolute tolerances.
_TINY_OBJECTIVE = 1e-4
# Even with the longest names, this many terms fit the 560 characters that CPLEX allows in a line.
_TERMS_PER_LINE = 4
_MAX_COMMENT_LENGTH = 200
# These replace HiGHS's short headings in an LP file, which CBC takes for variables (coin-or/Cbc#717).
_HEADINGS = {"bin": "Binaries\n", "gen": "Generals\n", "semi": ""}
# HiGHS may write 0.3 as 0.29999999999999999, which is less than 0.1 + 0.2 for an exact solver. So a number with this
# many digits is replaced by the shortest decimal for the same float. The pattern leaves out the sign.
_LONG_NUMBER = re.compile(r"(?<=[ +-])(?=[\d.]{16})\d+\.\d+(e[+-]\d+)?\b")
NEEDS_MINIMIZE = "It maximises. As MPS, CBC would minimise it and GLPK refuse it, so for them export with --minimize"
"""The note on a file that maximises."""


class ModelFile(NamedTuple):
    """An exported MILP.

    Attributes:
        text: The content of the file.
        objective_unit: The file's objective value times this factor is the problem's. It is negative if the file
            minimises.
        columns: The name of each of the MILP's columns in the file.
        rows: The name of each row in the file.
    """

    text: str
    objective_unit: float
    columns: list[str]
    rows: list[str]


def model_file(
    milp: Matrices, kind: str, title: str, scale_objective: bool = False, minimize: bool = False
) -> ModelFile:
    """Returns the MILP as a file for other solvers, which begins with comments on all that was changed.

    Indicator rows, SOS1 sets and products are rewritten as linear rows, and hints such as a warm start are left out.
    General integers are kept. Rows whose coefficients are far from 1 in size are rescaled, and so are variables whose
    typical values are. A solver's absolute tolerances would otherwise be too loose or too tight for them.

    Args:
        milp: The MILP as the formulation built it.
        kind: "lp" or "mps".
        title: The first comment.
        scale_objective: Whether to rescale the objective too. Even with False it is rescaled, with a warning, if
            solvers would read one of its numbers as infinite.
        minimize: Whether to minimise the negated objective.
    """
    linear = rewritten(milp, [Feature.INTEGER])
    # `condition` divides the rows, the variables and the objective by powers of two, which it calls their units.
    scaled = condition(linear, leave_within=_UNSCALED_RANGE)
    unit = scaled.objective_unit
    sign = -1 if minimize else 1
    notes = [title]
    if not scale_objective and _largest_objective_number(scaled.milp) * unit >= SOLVER_INFINITY:
        message = f"solvers read a cost of {SOLVER_INFINITY:g} as infinite, so the objective is divided by {unit!r}"
        warnings.warn(message, InputWarning, stacklevel=2)
        scale_objective = True
    if scale_objective:
        to_write = scaled.milp
        notes.append(f"The true objective is this one times {sign * unit!r}")
    else:
        to_write = replace(scaled.milp, objective=scaled.milp.objective * unit, offset=scaled.milp.offset * unit)
        if 0 < np.abs(to_write.objective).max() < _TINY_OBJECTIVE:
            message = "the objective is so small that solvers may call any point optimal; try --scale-objective"
            warnings.warn(message, InputWarning, stacklevel=2)
    if rewritten_features := milp.features() - linear.features():
        notes.append(f"Rewritten, or left out if only a hint: {', '.join(sorted(rewritten_features))}")
    notes.append("It minimises the negated objective" if minimize else NEEDS_MINIMIZE)

    original_columns = linear.variable_names()
    original_rows = [name for block in linear.constraints.values() for name in block.names()]
    columns = portable_names(original_columns, x_and_y_count=linear.y.stop)
    rows = portable_names(original_rows)
    notes += _notes_on_names(original_columns + original_rows, columns + rows)
    notes += _notes_on_units(columns, scaled.column_units)
    text = _as_comments(notes, kind) + model_text(to_write, kind, columns, rows, minimize)
    return ModelFile(text, sign * (unit if scale_objective else 1), columns, rows)


def _largest_objective_number(milp: Matrices) -> float:
    return float(np.abs(np.append(milp.objective, milp.offset)).max())


def _notes_on_names(original_names: list[str], written_names: list[str]) -> list[str]:
    pairs = zip(original_names, written_names, strict=True)
    return [f"{original[:MAX_NAME_LENGTH]} is called {written}" for original, written in pairs if original != written]


def _notes_on_units(columns: list[str], units: Array) -> list[str]:
    return [f"{columns[column]} is in units of {float(units[column])!r}" for column in np.flatnonzero(units != 1)]


def _as_comments(notes: list[str], kind: str) -> str:
    """Returns one comment line for each note, with line breaks and all characters outside ASCII escaped."""
    marker = "\\" if kind == "lp" else "*"
    escaped_notes = (ascii(note)[1:-1] for note in notes)  # the slice removes the quotes that `ascii` adds
    return "".join(f"{marker} {note[:_MAX_COMMENT_LENGTH]}\n" for note in escaped_notes)


def written_columns(milp: Matrices, columns: Sequence[str]) -> list[str]:
    """Returns the names of all columns that `model_text` writes, with any that `_with_constants_in_a_column` adds.

    Args:
        milp: The model.
        columns: The names of its own columns.
    """
    if not (milp.offset or _empty_rows(milp).any()):
        return list(columns)
    taken = set(columns)
    name = "constant"
    while name in taken:
        name = f"_{name}"
    return [*columns, name]


def model_text(milp: Matrices, kind: str, columns: Sequence[str], rows: Sequence[str], minimize: bool) -> str:
    """Returns the text of an LP or MPS file, without rescaling and without comments. Its limits are rounded outward.

    Args:
        milp: A MILP whose rows are all plain linear ones.
        kind: "lp" or "mps".
        columns: The name of each column.
        rows: The name of each row.
        minimize: Whether to minimise the negated objective.
    """
    columns = written_columns(milp, columns)
    milp = _with_constants_in_a_column(milp)
    milp = rounded_outward(milp)
    if minimize:
        milp = replace(milp, objective=-milp.objective)
    highs = load(milp, {})
    if minimize:
        highs.changeObjectiveSense(highspy.ObjSense.kMinimize)
    for column, name in enumerate(columns):
        highs.passColName(column, name)
    for row, name in enumerate(rows):
        highs.passRowName(row, name)
    text = _LONG_NUMBER.sub(lambda number: repr(float(number[0])), _written_by_highs(highs, kind))
    if kind == "mps":
        return text
    # In an LP file the objective runs from "obj:" to the heading "st", which stands for "subject to".
    before_objective = text.partition("\n obj:")[0]
    after_objective = text.partition("\nst\n")[2]
    text = f"{before_objective}\n{_lp_objective(milp, columns)}\nst\n{after_objective}"
    return re.sub(r"^(bin|gen|semi)\n", lambda heading: _HEADINGS[heading[1]], text, flags=re.MULTILINE)


def _written_by_highs(highs: highspy.Highs, kind: str) -> str:
    """Returns the loaded model as HiGHS writes it. HiGHS can write only to a file, so a temporary one is used."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model.{kind}")
        has_failed = highs.writeModel(str(path)) == highspy.HighsStatus.kError
        text = "" if has_failed else path.read_text(encoding="ascii")
    # HiGHS reports success even if the disk is full, so the last line is tested.
    if not text.endswith(("\nend\n", "\nENDATA\n")):
        raise InputError(
            f"{tempfile.gettempdir()}: the model could not be written whole in this temporary folder; "
            "make room there, or set TMPDIR to another"
        )
    return text


def _lp_objective(milp: Matrices, columns: Sequence[str]) -> str:
    """Returns the objective of an LP file. It begins with all of x and y, even where their coefficient is 0.

    A solver numbers the columns in the order in which they first appear in the file. The solution file of GLPK's
    `glpsol -w` has those numbers and no names, so x and y can be found in it only if they come first.
    """
    # Adding 0.0 turns -0.0 into 0.0.
    terms = [
        f"{cost + 0.0:+} {columns[column]}"
        for column, cost in enumerate(milp.objective.tolist())
        if cost != 0 or column < milp.y.stop
    ]
    lines = [" ".join(terms[start : start + _TERMS_PER_LINE]) for start in range(0, len(terms), _TERMS_PER_LINE)]
    return " obj: " + "\n ".join(lines)


def _empty_rows(milp: Matrices) -> Mask:
    """Returns for each row whether HiGHS would write it without any term."""
    return np.asarray(abs(milp.matrix) @ np.ones(len(milp.objective)) <= SMALLEST_COEFFICIENT)


def _with_constants_in_a_column(milp: Matrices) -> Matrices:
    """Returns the MILP with one more variable, fixed at 1, if it has an empty row or a constant in its objective.

    GLPK refuses an empty row, so such a row gets the new variable as a term, and 1 is added to its limits. Solvers read
    a constant in the objective in different ways, so the constant becomes the new variable's coefficient.
    """
    is_empty = _empty_rows(milp)
    if not (milp.offset or is_empty.any()):
        return milp
    new_column = is_empty.astype(float)
    return replace(
        milp,
        objective=np.append(milp.objective, milp.offset),
        offset=0.0,
        matrix=sparse.hstack([milp.matrix, new_column[:, None]], format="csr"),
        row_lower=milp.row_lower + new_column,
        row_upper=milp.row_upper + new_column,
        lower=np.append(milp.lower, 1.0),
        upper=np.append(milp.upper, 1.0),
        integer=np.append(milp.integer, False),
        unit=np.append(milp.unit, 1.0),
    )
