"""Checks a solution from the instance alone. It shares no code with any formulation."""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.tolerance import RESPONSE, RESPONSE_DISTANCE, differ
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective


@dataclass(frozen=True)
class Verdict:
    """`objective` is the true value of x. It is None unless (x, y) is a feasible solution."""

    faults: tuple[str, ...]
    objective: float | None = None
    z: tuple[int, ...] | None = None
    risk: float | None = None
    y: tuple[float, ...] | None = None
    """The response that was worked out, where none was given."""

    @property
    def ok(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok


class ProfitAndRisk(TypedDict, total=False):
    expected_profit: float
    worst_case_profit: float
    nominal_risk: float
    worst_case_risk: float


class Checker:
    def __init__(self, problem: Problem) -> None:
        self._instance = problem.instance
        self.objective = Objective(problem).value
        self.feasibility = Feasibility(problem)
        response_weights = np.vstack([problem.instance.b, problem.instance.G]).max(axis=1, initial=0)
        self._noise = self.feasibility.round_off + RESPONSE * response_weights

    def check_leader(self, x: ArrayLike, claimed: float | None = None) -> Verdict:
        """With a response that makes x feasible if there is one, and else with any that shows why not."""
        leader, y = np.asarray(x, dtype=float), np.zeros(self._instance.n2)
        if self._malformed(leader, y):
            return self.check(x, y, claimed)
        if self.feasibility.violated_by_leader(leader := leader.round())[self._instance.K :].any():
            return self.check(x, y, claimed)
        if (response := self.feasibility.response(leader)) is None:
            response = np.clip(self.feasibility.best_response(leader), 0, 1) + 0.0
        return replace(self.check(leader, response, claimed), y=tuple(response.tolist()))

    def check(self, x: ArrayLike, y: ArrayLike | None, claimed: float | None = None) -> Verdict:
        if y is None:
            return self.check_leader(x, claimed)
        data = self._instance
        leader, response = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
        fault = self._malformed(leader, response)
        if fault := fault or self._follower_fault(leader := leader.round(), response):
            return Verdict((fault,))
        violated = data.a @ leader + data.b @ response - data.c > self._noise[: data.K]
        violated |= self.feasibility.violated_by_leader(leader)[: data.K]
        z = tuple(map(int, violated))
        risk = float(self.feasibility.ambiguity.event_risk(violated[None])[0])
        if risk > self.feasibility.max_risk:
            scenarios = ", ".join(map(str, np.flatnonzero(violated)))
            fault = (
                f"the chance constraint is broken: the violated scenarios ({scenarios}) have a worst-case "
                f"probability of {risk:.10g}, which is {risk - data.alpha:.3g} above alpha = {data.alpha:.10g}"
            )
        elif self.feasibility.response(leader) is None:
            fault = "the chance constraint is broken under every exactly optimal response of the follower"
        if fault:
            return Verdict((fault,), None, z, risk)
        objective = self.objective(leader)
        if claimed is None or self._agree(claimed, objective):
            return Verdict((), objective, z, risk)
        fault = f"the objective is false: {claimed:.10g} was claimed, but x is worth {objective:.10g}"
        return Verdict((fault,), objective, z, risk)

    def profit_and_risk(self, x: Array, verdict: Verdict) -> ProfitAndRisk:
        """Of a feasible solution. The risks are those of the response that was checked."""
        assert verdict.objective is not None and verdict.risk is not None
        return ProfitAndRisk(
            expected_profit=Objective(Problem(self._instance, Model())).value(x),
            worst_case_profit=verdict.objective,
            nominal_risk=float(self._instance.q @ np.array(verdict.z)),
            worst_case_risk=verdict.risk,
        )

    def _agree(self, claimed: float, objective: float) -> bool:
        return bool(np.isfinite(claimed)) and not differ(claimed, objective, self._instance.typical_profit)

    def _malformed(self, x: Array, y: Array) -> str | None:
        for name, values, length in (("x", x, self._instance.n1), ("y", y, self._instance.n2)):
            if values.shape != (length,):
                return f"{name} has shape {values.shape}, but must be a vector of {length} entries"
            if len(outside := np.flatnonzero(~(np.abs(values - 0.5) <= 0.5 + RESPONSE))):
                return f"{name}[{outside[0]}] = {values[outside[0]]:.10g} is not between 0 and 1"
        if len(fractional := np.flatnonzero(np.abs(x - x.round()) > RESPONSE)):
            return f"x[{fractional[0]}] = {x[fractional[0]]:.10g} is not binary"
        return None

    def _follower_fault(self, x: Array, y: Array) -> str | None:
        data = self._instance
        slack = data.h - data.F @ x
        if len(rows := np.flatnonzero(self.feasibility.violated_by_leader(x)[data.K :])):
            return f"x leaves the follower infeasible: row {rows[0]} is exceeded by {-slack[rows[0]]:.6g}"
        excess = data.G @ y - slack
        if len(rows := np.flatnonzero(excess > self._noise[data.K :])):
            return f"y is infeasible for the follower: row {rows[0]} is exceeded by {excess[rows[0]]:.6g}"
        best = self.feasibility.best_response(x)
        if data.d @ (best - y) > RESPONSE * max(data.d @ best, data.d.max(initial=0)):
            return (
                f"y is not optimal for the follower: it earns {data.d @ y:.10g}, but {data.d @ best:.10g} is possible"
            )
        if not self.feasibility.is_near_optimal(x, y):
            j = np.abs(best - y).argmax()
            return (
                f"y is not optimal for the follower: no optimal response is within {RESPONSE_DISTANCE:g} of it; "
                f"y[{j}] is {y[j]:.10g}, but {best[j]:.10g} in an optimal one"
            )
        return None
