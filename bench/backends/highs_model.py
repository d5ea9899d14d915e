"""Passing a MILP to HiGHS, which also serves repair, LP relaxations and export."""

import time
from collections.abc import Mapping

import highspy
import numpy as np

from bilevel_bench.backends.interface import Parameter
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import MissingBoundError, rewritten
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError

_Status = highspy.HighsModelStatus
INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)

_SUBPROBLEM: dict[str, Parameter] = {
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
}
_EXACT_LP: dict[str, Parameter] = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


def configured(options: Mapping[str, Parameter]) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "small_matrix_value": 1e-12, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS has no option {name!r} that takes the value {value!r}")
    return highs


def load(milp: Matrices, options: Mapping[str, Parameter]) -> highspy.Highs:
    highs, matrix = configured(options), milp.matrix
    status = highs.passModel(
        matrix.shape[1],
        matrix.shape[0],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMaximize),
        milp.offset,
        milp.objective,
        milp.lower,
        milp.upper,
        milp.row_lower,
        milp.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        milp.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refused the MILP: its coefficients span too many orders of magnitude")
    return highs


def run(highs: highspy.Highs) -> highspy.HighsModelStatus:
    # The thread pool is global, and a solve that asks for another size fails. A log would keep that error.
    if highs.getOptionValue("output_flag")[1]:
        highspy.Highs.resetGlobalScheduler(True)
    if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _Status.kNotset:
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()
    return highs.getModelStatus()


def solve_subproblem(milp: Matrices, deadline: float) -> Array | None:
    """An optimal point, to tight tolerances for an LP, or None if there is none. Raises TimeoutError."""
    options = _SUBPROBLEM if milp.integer.any() else _EXACT_LP
    # Presolve alone is not trusted to discard a leader, so any other ending is tried again without it.
    for tolerances, presolve in ((options, "on"), (options, "off"), ({}, "off")):
        seconds = max(deadline - time.perf_counter(), 0.0)
        highs = load(milp, {**tolerances, "time_limit": seconds, "presolve": presolve})
        if (status := run(highs)) == _Status.kOptimal:
            return np.array(highs.getSolution().col_value)
        if status == _Status.kTimeLimit:
            raise TimeoutError
        if status in INFEASIBLE and presolve == "off":
            return None
    raise ArithmeticError(f"recovering exact values ended with {status.name}")


def relaxation_bound(milp: Matrices, seconds: float) -> float | None:
    """The optimum of the rewritten model's LP relaxation, if there is such a model and HiGHS solves it in time."""
    try:
        milp = rewritten(milp, [Feature.INTEGER])
    except MissingBoundError:
        return None
    for stage, rest in milp.staged():
        scaled = condition(stage)
        highs = load(scaled.milp.relaxed(), {"time_limit": seconds})
        if (status := run(highs)) not in INFEASIBLE:
            return max(highs.getObjectiveValue() * scaled.objective_unit, rest) if status == _Status.kOptimal else None
    return None
