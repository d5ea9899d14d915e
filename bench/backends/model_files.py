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
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.errors import InputError, InputWarning

# Within this factor of 1, numbers are written as the formulation states them.
_READABLE = 2.0**10
_TINY_OBJECTIVE = 1e-4
_INFINITE = 1e20
# Keywords of one LP reader or another, and names that begin as a number does.
_RESERVED = re.compile(
    r"e(\d.*)?|ee.*|inf.*|nan.*|m(ax|in)(imi[sz]e|imum)?|s\.?t\.?|subject|such|bounds?|free|bin(ary|aries)?|gen(erals?)?"
    r"|int(egers?)?|semis?|sos|end|obj|lazy|user|rhs|marker",
    re.IGNORECASE,
)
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
    names = _readable(milp.variable_names(), notes)
    rows = _readable([name for block in milp.constraints.values() for name in block.names()], notes)
    notes += [
        f"{names[i]} is in units of {float(scaled.column_units[i])!r}" for i in np.flatnonzero(scaled.column_units != 1)
    ]
    comment = "\\" if kind == "lp" else "*"
    header = "".join(f"{comment} {ascii(note)[1:-1][:200]}\n" for note in notes)
    return ModelFile(header + model_text(written, kind, names, rows, minimize), sign * (unit if scale_objective else 1))


def _readable(names: list[str], notes: list[str]) -> list[str]:
    """Blocks `a` and `a_0` can also give one name twice."""
    stated, written = set(names), dict[str, None]()
    for name in names:
        own = name
        while _RESERVED.fullmatch(own) or own in written or (own != name and own in stated):
            own = f"_{own}"
        written[own] = None
        notes += [f"{name} is called {own}"] * (own != name)
    return list(written)


def model_text(milp: Matrices, kind: str, columns: Sequence[str], rows: Sequence[str], minimize: bool) -> str:
    """`milp` has only integers and linear rows."""
    milp = _with_constants_in_a_column(milp)
    highs = load(replace(milp, objective=-milp.objective) if minimize else milp, {})
    if minimize:
        highs.changeObjectiveSense(highspy.ObjSense.kMinimize)
    for column, name in enumerate(_readable([*columns, "constant"], [])[: len(milp.objective)]):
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
    body = re.sub(r"^ obj: *$", f" obj: 0 {columns[0]}", body, count=1, flags=re.MULTILINE)
    return re.sub(r"^(bin|gen|semi)\n", lambda heading: _HEADINGS[heading[1]], body, flags=re.MULTILINE)


def _with_constants_in_a_column(milp: Matrices) -> Matrices:
    """GLPK refuses an empty row, and readers differ over a constant in the objective. So both get a variable at 1."""
    is_empty = abs(milp.matrix) @ np.ones(len(milp.objective)) <= 1e-12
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
