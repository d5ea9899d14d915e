"""The backend `highs`: an adapter for HiGHS, through highspy. Its measure of work is simplex iterations.

`_attempt` calls HiGHS once, which is one *round*. Repair (exact/repair.py) calls `_attempt` until the answer is
*exact*: feasible up to round-off, and not only within HiGHS's tolerances.
"""

import math
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.parameters import ParameterRules, refuse_reserved
from bilevel_bench.backends.exact.refinement import rounded
from bilevel_bench.backends.highs_model import INFEASIBLE, configured, load, run
from bilevel_bench.backends.interface import SOLVER_GAP, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Feature
from bilevel_bench.instances.arrays import Array

_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: Status.OPTIMAL,
    _Status.kTimeLimit: Status.TIME_LIMIT,
    _Status.kIterationLimit: Status.TIME_LIMIT,
    _Status.kSolutionLimit: Status.TIME_LIMIT,
    _Status.kObjectiveTarget: Status.TIME_LIMIT,
    _Status.kMemoryLimit: Status.MEMORY_LIMIT,
} | dict.fromkeys(INFEASIBLE, Status.INFEASIBLE)
# On our small, dense models, restarts and cuts at nodes cost more time than they save.
_DEFAULTS: dict[str, Parameter] = {"mip_allow_restart": False, "mip_allow_cut_separation_at_nodes": False}
# With a good incumbent, most of the remaining work is to prove optimality. So the costly heuristics are turned off.
_WITH_AN_INCUMBENT: dict[str, Parameter] = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# Completing a partial warm start may take this share of the remaining time. The main search needs the rest.
_START_TIME_SHARE = 0.5
# The user's parameters that need special handling. `ParameterRules` describes each group.
_PARAMETER_RULES = ParameterRules(
    objective_values=("objective_target",),
    # HiGHS reads objective_bound as if it were minimising. It does not undo user_*_scale in the bounds that it reports.
    left_out=("objective_bound", "solve_relaxation", "user_objective_scale", "user_bound_scale"),
    safeguards=("*_tolerance", "*_matrix_value", "infinite_*"),
    overridden_by_default={
        "mip_allow_restart": ("restart_*",),
        **dict.fromkeys(_WITH_AN_INCUMBENT, ("mip_heuristic_effort",)),
    },
)


class Highs:
    """HiGHS as a `Backend`."""

    native = (Feature.INTEGER, Feature.WARM_START)

    def version(self) -> str:
        return highspy.Highs().version()

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        """Raises an `InputError` for a parameter that is reserved, unknown or has a bad value."""
        refuse_reserved(parameters, _common_parameters(Settings()))
        configured(parameters)

    def solve(self, job: Job) -> Outcome:
        return _PARAMETER_RULES.solve(_attempt, job)


def _common_parameters(settings: Settings) -> dict[str, Parameter]:
    """Returns the time limit, threads, seed and gap, which all solvers get alike, under HiGHS's names."""
    return {
        "time_limit": float(settings.time_limit),
        "threads": settings.threads,
        "random_seed": settings.seed,
        "mip_rel_gap": SOLVER_GAP,
        "mip_abs_gap": 0.0,
    }


def _attempt(round_: Round) -> Attempt:
    """Loads the round's MILP into HiGHS, and solves it once."""
    defaults = _DEFAULTS | (_WITH_AN_INCUMBENT if round_.has_an_incumbent else {})
    defaults["output_flag"] = round_.settings.log
    options = _PARAMETER_RULES.with_defaults(defaults, round_.settings) | _common_parameters(round_.settings)
    highs = load(round_.milp, options)
    start, start_iterations = _completed_start(round_, options)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    def report_incumbent(event: Any) -> None:
        round_.progress.incumbent(np.array(event.data_out.mip_solution)[round_.milp.x])

    def report_bound(event: Any) -> None:
        round_.progress.bound(event.data_out.mip_dual_bound)

    highs.cbMipImprovingSolution.subscribe(report_incumbent)
    highs.cbMipInterrupt.subscribe(report_bound)
    # `start_clock` starts timing the solve, and returns the seconds that are left.
    highs.setOptionValue("time_limit", round_.start_clock())
    highs_status = run(highs)
    # HiGHS gives a count of -1 for a phase that never began.
    info = highs.getInfo()
    has_searched = info.mip_node_count >= 0
    return Attempt(
        status=_STATUSES.get(highs_status, Status.ERROR),
        raw_status=highs.modelStatusToString(highs_status),
        values=_best_point(highs),
        bound=info.mip_dual_bound if has_searched and math.isfinite(info.mip_dual_bound) else None,
        work=start_iterations + info.simplex_iteration_count if info.simplex_iteration_count >= 0 else None,
        nodes=info.mip_node_count if has_searched else None,
    )


def _completed_start(round_: Round, options: Mapping[str, Parameter]) -> tuple[Array | None, int]:
    """Returns a warm start with a value for every variable, or None, and the simplex iterations spent on finding it.

    A partial start is completed by a short solve in which its integer values are fixed. HiGHS could do that itself, but
    it would then use the time limit twice, and report the bounds of that restricted MILP as the whole model's.
    """
    milp = round_.milp
    start = np.full(len(milp.objective), np.nan)
    start[list(milp.start)] = list(milp.start.values())
    # These are the integer variables whose start is whole and within their bounds. A variable without a start has NaN,
    # which fails the comparison. `rounded` rounds the integer variables, and clips all variables to their bounds.
    is_fixed = milp.integer & (start == rounded(milp, start))
    if round_.has_complete_start and (is_fixed == milp.integer).all():
        return start, 0
    if not is_fixed.any():
        return None, 0
    highs = load(milp.with_fixed(is_fixed, start), {**options, "output_flag": False})
    _, node_limit = highs.getOptionValue("mip_max_start_nodes")
    highs.setOptionValue("mip_max_nodes", node_limit)
    highs.setOptionValue("time_limit", round_.start_clock() * _START_TIME_SHARE)
    run(highs)
    return _best_point(highs), max(highs.getInfo().simplex_iteration_count, 0)


def _best_point(highs: highspy.Highs) -> Array | None:
    """Returns the values of HiGHS's best point, or None if it has none.

    HiGHS may label its own optimum infeasible if a row is violated slightly. That point is returned too, for repair.
    """
    is_feasible = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    is_optimum = highs.getModelStatus() == _Status.kOptimal and highs.getSolution().value_valid
    return np.array(highs.getSolution().col_value) if is_feasible or is_optimum else None
