"""HiGHS, through highspy. Its work is simplex iterations."""

import math
import time
from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from bilevel_bench.backends.contract import SOLVER_GAP, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.backends.exact.attempt import Attempt, Round, refuse_reserved
from bilevel_bench.backends.exact.repair import solve_exactly
from bilevel_bench.backends.highs_model import INFEASIBLE, configured, load

_Status = highspy.HighsModelStatus
_STATUSES = {
    _Status.kOptimal: Status.OPTIMAL,
    _Status.kTimeLimit: Status.TIME_LIMIT,
    _Status.kIterationLimit: Status.TIME_LIMIT,
    _Status.kSolutionLimit: Status.TIME_LIMIT,
    _Status.kMemoryLimit: Status.MEMORY_LIMIT,
} | dict.fromkeys(INFEASIBLE, Status.INFEASIBLE)


class Highs:
    def version(self) -> str:
        return highspy.Highs().version()

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        refuse_reserved(parameters, _shared(Settings()))
        configured(parameters)

    def solve(self, job: Job) -> Outcome:
        return solve_exactly(_attempt, job)


def _shared(settings: Settings) -> dict[str, Parameter]:
    return {
        "time_limit": float(settings.time_limit),
        "threads": settings.threads,
        "random_seed": settings.seed,
        "mip_rel_gap": SOLVER_GAP,
        "mip_abs_gap": 0.0,
    }


def _attempt(round: Round) -> Attempt:
    started = time.perf_counter()
    # The thread pool is global, and a solve that asks for another size fails without a word.
    highspy.Highs.resetGlobalScheduler(True)
    highs = load(round.milp, {**round.settings.parameters, **_shared(round.settings)})

    def on_solution(event: Any) -> None:
        round.progress.incumbent(np.array(event.data_out.mip_solution)[round.milp.x])

    highs.cbMipImprovingSolution.subscribe(on_solution)
    highs.cbMipInterrupt.subscribe(lambda event: round.progress.bound(event.data_out.mip_dual_bound))
    load_seconds = time.perf_counter() - started
    highs.run()
    raw, info = highs.getModelStatus(), highs.getInfo()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    searched = info.mip_node_count >= 0
    return Attempt(
        status=_STATUSES.get(raw, Status.ERROR),
        raw_status=highs.modelStatusToString(raw),
        values=np.array(highs.getSolution().col_value) if found else None,
        bound=info.mip_dual_bound if searched and math.isfinite(info.mip_dual_bound) else None,
        work=info.simplex_iteration_count if info.simplex_iteration_count >= 0 else None,
        nodes=info.mip_node_count if searched else None,
        load_seconds=load_seconds,
    )
