"""HiGHS, through highspy. Its work is simplex iterations."""

import math
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.parameters import Meanings, refuse_reserved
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
_DEFAULTS: dict[str, Parameter] = {"mip_allow_restart": False, "mip_allow_cut_separation_at_nodes": False}
_WITH_A_SOLUTION: dict[str, Parameter] = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")
}
# Completing a partial start may take this much of the time limit.
_START_SHARE = 0.5
_MEANINGS = Meanings(
    objective_values=("objective_target",),
    # HiGHS reads objective_bound as if it were minimising, and leaves its own scaling in the bounds that it reports.
    left_out=("objective_bound", "solve_relaxation", "user_objective_scale", "user_bound_scale"),
    safeguards=("*_tolerance", "*_matrix_value", "infinite_*"),
    cancels={"mip_allow_restart": ("restart_*",)} | dict.fromkeys(_WITH_A_SOLUTION, ("mip_heuristic_effort",)),
)


class Highs:
    native = (Feature.INTEGER, Feature.WARM_START)

    def version(self) -> str:
        return highspy.Highs().version()

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        refuse_reserved(parameters, _shared(Settings()))
        configured(parameters)

    def solve(self, job: Job) -> Outcome:
        return _MEANINGS.solve(_attempt, job)


def _shared(settings: Settings) -> dict[str, Parameter]:
    return {
        "time_limit": float(settings.time_limit),
        "threads": settings.threads,
        "random_seed": settings.seed,
        "mip_rel_gap": SOLVER_GAP,
        "mip_abs_gap": 0.0,
    }


def _whole_start(round: Round, options: Mapping[str, Parameter]) -> tuple[Array | None, int]:
    """A value for every variable, and the work of finding them.

    HiGHS would complete a start itself, but under a second time limit, and report that MIP's bounds as the model's.
    """
    milp, values = round.milp, np.full(len(round.milp.objective), np.nan)
    values[list(milp.start)] = list(milp.start.values())
    given = milp.integer & (values == rounded(milp, values))
    if round.starts_whole and (given == milp.integer).all():
        return values, 0
    if not given.any():
        return None, 0
    highs = load(milp.with_fixed(given, values), {**options, "output_flag": False})
    highs.setOptionValue("mip_max_nodes", highs.getOptionValue("mip_max_start_nodes")[1])
    highs.setOptionValue("time_limit", round.start() * _START_SHARE)
    run(highs)
    return _point(highs), max(highs.getInfo().simplex_iteration_count, 0)


def _point(highs: highspy.Highs) -> Array | None:
    # An optimum may be labelled infeasible for missing a row by a little, which is for repair to settle.
    is_feasible = highs.getInfo().primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    found = is_feasible or (highs.getModelStatus() == _Status.kOptimal and highs.getSolution().value_valid)
    return np.array(highs.getSolution().col_value) if found else None


def _attempt(round: Round) -> Attempt:
    defaults = _DEFAULTS | (_WITH_A_SOLUTION if round.has_an_incumbent else {}) | {"output_flag": round.settings.log}
    options = _MEANINGS.with_defaults(defaults, round.settings) | _shared(round.settings)
    highs = load(round.milp, options)
    start, start_work = _whole_start(round, options)
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

    def on_solution(event: Any) -> None:
        round.progress.incumbent(np.array(event.data_out.mip_solution)[round.milp.x])

    highs.cbMipImprovingSolution.subscribe(on_solution)
    highs.cbMipInterrupt.subscribe(lambda event: round.progress.bound(event.data_out.mip_dual_bound))
    highs.setOptionValue("time_limit", round.start())
    raw, info = run(highs), highs.getInfo()
    searched = info.mip_node_count >= 0
    return Attempt(
        status=_STATUSES.get(raw, Status.ERROR),
        raw_status=highs.modelStatusToString(raw),
        values=_point(highs),
        bound=info.mip_dual_bound if searched and math.isfinite(info.mip_dual_bound) else None,
        work=start_work + info.simplex_iteration_count if info.simplex_iteration_count >= 0 else None,
        nodes=info.mip_node_count if searched else None,
    )
