"""A formulation as an LP or MPS file, written by HiGHS."""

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

from bilevel_bench.backends.highs_model import load
from bilevel_bench.backends.portable_names import MAX_NAME_LENGTH, portable_names
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.arrays import Mask
from bilevel_bench.instances.errors import InputError, InputWarning

# Within this factor of 1, numbers are written as the formulation states them.
_READABLE = 2.0**10
_TINY_OBJECTIVE = 1e-4
_INFINITE = 1e20
# HiGHS drops a coefficient of this size or less.
_SMALLEST_COEFFICIENT = 1e-12
# Even with the longest names, so many terms fit the 560 characters that CPLEX allows in a line.
_TERMS_A_LINE = 4
# CBC takes HiGHS's short headings for variables (coin-or/Cbc#717).
_HEADINGS = {"bin": "Binaries\n", "gen": "Generals\n", "semi": ""}
NEEDS_MINIMIZE = "It maximises. As MPS, CBC would minimise it and GLPK refuse it, so for them export with --minimize"


class ModelFile(NamedTuple):
    text: str
    objective_unit: float
    """The true objective is the file's times this."""


def model_file(
    milp: Matrices, kind: str, title: str, scale_objective: bool = False, minimize: bool = False
) -> ModelFile:
    """Rows and variables far from 1 are rescaled, or a reader's default tolerances would lose them."""
    stated, milp = milp.features(), rewritten(milp, [Feature.INTEGER])
    scaled = condition(milp, leave_within=_READABLE)
    notes, unit, written = [title], scaled.objective_unit, scaled.milp
    if not scale_objective and np.abs(np.append(written.objective, written.offset)).max() * unit >= _INFINITE:
        message = f"solvers read a cost of {_INFINITE:g} as infinite, so the objective is divided by {unit!r}"
        warnings.warn(message, InputWarning, stacklevel=2)
        scale_objective = True
    sign = -1 if minimize else 1
    if scale_objective:
        notes.append(f"The true objective is this one times {sign * unit!r}")
    else:
        written = replace(written, objective=written.objective * unit, offset=written.offset * unit)
        if 0 < np.abs(written.objective).max() < _TINY_OBJECTIVE:
            message = "the objective is so small that solvers may call any point optimal; try --scale-objective"
            warnings.warn(message, InputWarning, stacklevel=2)
    if changed := stated - milp.features():
        notes.append(f"Rewritten, or left out if only a hint: {', '.join(sorted(changed))}")
    notes.append("It minimises the negated objective" if minimize else NEEDS_MINIMIZE)
    stated_names = milp.variable_names()
    stated_rows = [name for block in milp.constraints.values() for name in block.names()]
    names = portable_names(stated_names, x_and_y=milp.y.stop)
    rows = portable_names(stated_rows)
    for before, after in zip(stated_names + stated_rows, names + rows, strict=True):
        if before != after:
            notes.append(f"{before[:MAX_NAME_LENGTH]} is called {after}")
    notes += [
        f"{names[i]} is in units of {float(scaled.column_units[i])!r}" for i in np.flatnonzero(scaled.column_units != 1)
    ]
    comment = "\\" if kind == "lp" else "*"
    header = "".join(f"{comment} {ascii(note)[1:-1][:200]}\n" for note in notes)
    return ModelFile(header + model_text(written, kind, names, rows, minimize), sign * (unit if scale_objective else 1))


def written_columns(milp: Matrices, columns: Sequence[str]) -> list[str]:
    """The names of all columns that `model_text` writes, which may include one more for constants.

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
    """`milp` has only integers and linear rows."""
    columns = written_columns(milp, columns)
    milp = _with_constants_in_a_column(milp)
    if minimize:
        milp = replace(milp, objective=-milp.objective)
    highs = load(milp, {})
    if minimize:
        highs.changeObjectiveSense(highspy.ObjSense.kMinimize)
    for column, name in enumerate(columns):
        highs.passColName(column, name)
    for row, name in enumerate(rows):
        highs.passRowName(row, name)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"model.{kind}")
        body = "" if highs.writeModel(str(path)) == highspy.HighsStatus.kError else path.read_text(encoding="ascii")
    # HiGHS reports success even if the disk is full.
    if not body.endswith(("\nend\n", "\nENDATA\n")):
        raise InputError(
            f"{tempfile.gettempdir()}: the model could not be written whole in this temporary folder; "
            "make room there, or set TMPDIR to another"
        )
    if kind == "mps":
        return body
    before_objective = body.partition("\n obj:")[0]
    constraints = body.partition("\nst\n")[2]
    body = f"{before_objective}\n{_lp_objective(milp, columns)}\nst\n{constraints}"
    return re.sub(r"^(bin|gen|semi)\n", lambda heading: _HEADINGS[heading[1]], body, flags=re.MULTILINE)


def _lp_objective(milp: Matrices, columns: Sequence[str]) -> str:
    """The objective of an LP file, which begins with all of x and y, even where their cost is 0.

    A reader numbers the columns as they first appear, and the solution file of `glpsol -w` has only those numbers.
    """
    terms = [
        f"{cost + 0.0:+.17g} {columns[column]}"
        for column, cost in enumerate(milp.objective.tolist())
        if cost != 0 or column < milp.y.stop
    ]
    lines = [" ".join(terms[start : start + _TERMS_A_LINE]) for start in range(0, len(terms), _TERMS_A_LINE)]
    return " obj: " + "\n ".join(lines)


def _empty_rows(milp: Matrices) -> Mask:
    return np.asarray(abs(milp.matrix) @ np.ones(len(milp.objective)) <= _SMALLEST_COEFFICIENT)


def _with_constants_in_a_column(milp: Matrices) -> Matrices:
    """GLPK refuses an empty row, and readers differ over a constant in the objective. So both get a variable at 1."""
    is_empty = _empty_rows(milp)
    if not (milp.offset or is_empty.any()):
        return milp
    added = {"objective": milp.offset, "lower": 1.0, "upper": 1.0, "integer": False}
    return replace(
        milp,
        offset=0.0,
        matrix=sparse.hstack([milp.matrix, 1.0 * is_empty[:, None]], format="csr"),
        row_lower=milp.row_lower + is_empty,
        row_upper=milp.row_upper + is_empty,
        **{name: np.append(getattr(milp, name), value) for name, value in added.items()},  # type: ignore[arg-type]
    )
