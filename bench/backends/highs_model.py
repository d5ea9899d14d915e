"""Passes a MILP to HiGHS and runs it.

HiGHS is always installed, so it serves more than the backend `highs`. It solves repair's subproblems, which are the LPs
and small MILPs that remain once x is fixed. It also solves the runner's LP relaxations and the test models of `verify`,
and it writes the LP and MPS files.
"""

import time
from collections.abc import Mapping

import highspy
import numpy as np

from bilevel_bench.backends.interface import Parameter
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import MissingBoundError, rewritten
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.errors import InputError

_Status = highspy.HighsModelStatus
INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
"""The statuses with which HiGHS ends on an infeasible model."""
SMALLEST_COEFFICIENT = 1e-12
"""HiGHS drops a coefficient of this size or less. It is the lowest threshold that HiGHS allows."""
EXACT_LP_TOLERANCE = 1e-9
"""The feasibility tolerance of `solve_subproblem` for an LP. HiGHS's default is 1e-7."""

_BASE_OPTIONS: dict[str, Parameter] = {"output_flag": False, "threads": 1, "small_matrix_value": SMALLEST_COEFFICIENT}
# Repair's subproblems need a gap far below that of the main solve. They are small, so the heuristic
# "feasibility jump" is turned off.
_SUBPROBLEM_MILP_OPTIONS: dict[str, Parameter] = {
    "mip_rel_gap": 1e-9,
    "mip_abs_gap": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
}
_SUBPROBLEM_LP_OPTIONS: dict[str, Parameter] = {
    "primal_feasibility_tolerance": EXACT_LP_TOLERANCE,
    "dual_feasibility_tolerance": EXACT_LP_TOLERANCE,
}


def configured(options: Mapping[str, Parameter]) -> highspy.Highs:
    """Returns a HiGHS solver without a model. It is silent and has one thread, unless the options say otherwise."""
    highs = highspy.Highs()
    for name, value in {**_BASE_OPTIONS, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise InputError(f"HiGHS has no option {name!r} that takes the value {value!r}")
    return highs


def load(milp: Matrices, options: Mapping[str, Parameter]) -> highspy.Highs:
    """Returns a HiGHS solver with these options that holds the MILP, whose rows must all be plain linear ones."""
    highs = configured(options)
    matrix = milp.matrix
    row_count, column_count = matrix.shape
    status = highs.passModel(
        column_count,
        row_count,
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
    """Solves the loaded model, and returns HiGHS's status.

    HiGHS has one thread pool for the whole process, and a solve fails to start if it asks for another number of threads
    than that pool has. The pool is then reset, and the solve is started again.
    """
    _, is_logging = highs.getOptionValue("output_flag")
    if is_logging:
        # The pool is reset in advance, so that the user's log does not show a failed start.
        highspy.Highs.resetGlobalScheduler(True)
    has_failed = highs.run() == highspy.HighsStatus.kError
    if has_failed and highs.getModelStatus() == _Status.kNotset:
        highspy.Highs.resetGlobalScheduler(True)
        highs.run()
    return highs.getModelStatus()


def solve_subproblem(milp: Matrices, deadline: float) -> Array | None:
    """Returns an optimal point of one of repair's LPs or small MILPs, or None if the model is infeasible.

    Repair discards a leader if its subproblem is infeasible, so that answer is accepted only from a solve without
    presolve. If HiGHS fails with our tight tolerances, a last try uses its default ones.

    Args:
        milp: The subproblem.
        deadline: The `time.perf_counter()` value at which a `TimeoutError` is raised.
    """
    tight_options = _SUBPROBLEM_MILP_OPTIONS if milp.integer.any() else _SUBPROBLEM_LP_OPTIONS
    for options, presolve in ((tight_options, "on"), (tight_options, "off"), ({}, "off")):
        seconds = max(deadline - time.perf_counter(), 0.0)
        highs = load(milp, {**options, "time_limit": seconds, "presolve": presolve})
        status = run(highs)
        if status == _Status.kOptimal:
            return np.array(highs.getSolution().col_value)
        if status == _Status.kTimeLimit:
            raise TimeoutError
        if status in INFEASIBLE and presolve == "off":
            return None
    raise ArithmeticError(f"recovering exact values ended with {status.name}")


def binding_rows(lp: Matrices, deadline: float) -> Mask | None:
    """Returns for each row of the LP whether its optimal dual value is nonzero, or None if HiGHS finds no optimum.

    Args:
        lp: The LP.
        deadline: The `time.perf_counter()` value at which a `TimeoutError` is raised.
    """
    highs = load(lp, {"time_limit": max(deadline - time.perf_counter(), 0.0)})
    status = run(highs)
    if status == _Status.kTimeLimit:
        raise TimeoutError
    if status != _Status.kOptimal:
        return None
    return np.asarray(np.abs(highs.getSolution().row_dual) > EXACT_LP_TOLERANCE)


def relaxation_bound(milp: Matrices, seconds: float) -> float | None:
    """Returns the optimum of the MILP's LP relaxation, after its indicators, SOS1 sets and products are rewritten.

    If the MILP has stages, the first stage whose LP is feasible is used, and the result is raised to cover the
    solutions outside it. Returns None if a rewrite lacks a bound that it needs, if every LP is infeasible, or if HiGHS
    does not solve an LP within `seconds`. Each stage's LP gets that time anew.
    """
    try:
        milp = rewritten(milp, [Feature.INTEGER])
    except MissingBoundError:
        return None
    # A stage is a copy of the MILP with narrower bounds on its variables. The first feasible one holds the optimum.
    # `bound_outside_stage` is an upper bound on the objective of the solutions that the stages so far leave out.
    for stage, bound_outside_stage in milp.staged():
        # `condition` rescales the MILP. Multiplying by `objective_unit` restores the objective's original units.
        scaled = condition(stage)
        highs = load(scaled.milp.relaxed(), {"time_limit": seconds})
        status = run(highs)
        if status == _Status.kOptimal:
            return max(highs.getObjectiveValue() * scaled.objective_unit, bound_outside_stage)
        if status not in INFEASIBLE:
            return None
    return None
