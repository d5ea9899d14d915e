"""A formulation as an LP or MPS file, written by HiGHS."""

import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import highspy
import numpy as np

from bilevel_bench.backends.highs_model import load
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.errors import InputError, InputWarning

# Within this factor of 1, numbers are written as the formulation states them.
_READABLE = 2.0**10
_TINY_OBJECTIVE = 1e-4
_INFINITE = 1e20


class ModelFile(NamedTuple):
    text: str
    objective_unit: float
    """The true objective is the file's times this."""


def model_file(milp: Matrices, kind: str, title: str, scale_objective: bool = False) -> ModelFile:
    """Rows and variables far from 1 are rescaled, or a reader's default tolerances would lose them."""
    stated, milp = milp.features(), rewritten(milp, [Feature.INTEGER])
    scaled = condition(milp, leave_within=_READABLE)
    notes, unit, written = [title], scaled.objective_unit, scaled.milp
    if not scale_objective and np.abs(np.append(written.objective, written.offset)).max() * unit >= _INFINITE:
        message = f"solvers read a cost of {_INFINITE:g} as infinite, so the objective is divided by {unit!r}"
        warnings.warn(message, InputWarning, stacklevel=2)
        scale_objective = True
    if scale_objective:
        notes.append(f"The true objective is this one times {unit!r}")
    else:
        written = replace(written, objective=written.objective * unit, offset=written.offset * unit)
        if 0 < np.abs(written.objective).max() < _TINY_OBJECTIVE:
            message = "the objective is so small that solvers may call any point optimal; try --scale-objective"
            warnings.warn(message, InputWarning, stacklevel=2)
    if changed := stated - milp.features():
        notes.append(f"Rewritten, or left out if only a hint: {', '.join(sorted(changed))}")
    names = milp.variable_names()
    notes += [
        f"{names[i]} is in units of {float(scaled.column_units[i])!r}" for i in np.flatnonzero(scaled.column_units != 1)
    ]
    highs = load(written, {})
    for column, name in enumerate(names):
        highs.passColName(column, name)
    for row, name in enumerate(name for block in milp.constraints.values() for name in block.names()):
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
    comment = "\\" if kind == "lp" else "*"
    header = "".join(f"{comment} {ascii(note)[1:-1][:200]}\n" for note in notes)
    return ModelFile(header + body, unit if scale_objective else 1.0)
