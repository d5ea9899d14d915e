"""The checker: tests a solution (x, y) and computes its value, from the instance alone and with no formulation.

`bilevel_bench.check`, the judge, `audit` and `verify` call it. The tests are made in this order, and the first that
fails is reported: x and y have the right form; y is feasible and optimal for the follower; the chance constraint holds;
a claimed objective is the value of x. A solver's y may carry small errors, but x's feasibility is decided exactly.
"""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.notebook_table import marked_entries, notebook_table, short_list
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.tolerance import RESPONSE, RESPONSE_DISTANCE, differ
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective

# A message names at most this many violated scenarios. `Verdict.z` has them all.
_MAX_LISTED_SCENARIOS = 20


@dataclass(frozen=True)
class Verdict:
    """The result of `check`. It is true in an `if` exactly when the solution has no fault.

    Attributes:
        faults: What is wrong with the solution, in sentences. It is empty if nothing is wrong.
        objective: The value of x, in the unit of `D`. It is None unless (x, y) is feasible.
        z: For each of the K scenarios, 1 if (x, y) violates its row, and otherwise 0. It is None if x or y is
            malformed, or if y is not an optimal response.
        risk: The probability of the violated scenarios. In the robust model, it is the worst case over the ambiguity
            set. It is None whenever `z` is.
        y: The response that the checker computed, with n2 entries. It is None if the caller supplied y, if x is
            malformed, or if x leaves the follower no feasible point.
        profit: The value of x, even if it breaks the chance constraint. It is None whenever `z` is.

    Example:
        Two items earn 3 and 2. Each weighs 1, and the capacity is 1.

        >>> instance = bb.Instance(D=[[[3, 0], [0, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0)
        >>> verdict = bb.check(instance, [1, 0])
        >>> verdict.ok, verdict.objective, verdict.z, verdict.risk
        (True, 3.0, (0,), 0.0)
        >>> bb.check(instance, [1, 0], objective=4).faults
        ('the objective is false: 4 was claimed, but x is worth 3',)
        >>> both = bb.check(instance, [1, 1])
        >>> both.ok, both.objective, both.profit, both.risk
        (False, None, 5.0, 1.0)
    """

    faults: tuple[str, ...]
    objective: float | None = None
    z: tuple[int, ...] | None = None
    risk: float | None = None
    y: tuple[float, ...] | None = None
    profit: float | None = None

    @property
    def ok(self) -> bool:
        """Whether the solution is feasible, and has the claimed objective if one was claimed.

        Example:
            >>> bb.check(bb.generate(n1=2), [0.5, 0]).ok
            False
        """
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def _repr_html_(self) -> str:
        values = {
            "ok": self.ok,
            "faults": short_list(self.faults),
            "objective": self.objective,
            "profit": self.profit,
            "risk": self.risk,
            "violated scenarios (z)": marked_entries(self.z),
        }
        return notebook_table("Verdict", values)


class ProfitAndRisk(TypedDict, total=False):
    """A solution's profit and risk under the nominal distributions `rho` and `q`, and in the model's worst case."""

    expected_profit: float
    worst_case_profit: float
    nominal_risk: float
    worst_case_risk: float


class Checker:
    """Checks solutions of one problem.

    Attributes:
        objective: The function that returns the value of a leader x.
        feasibility: The exact tests of a leader's feasibility.
    """

    def __init__(self, problem: Problem) -> None:
        instance = problem.instance
        self._instance = instance
        self.objective = Objective(problem).value
        self.feasibility = Feasibility(problem)
        largest_weights_of_y = np.vstack([instance.b, instance.G]).max(axis=1, initial=0)
        # By how much a solver's y may violate each row: the K scenario rows, and then the follower's. RESPONSE is the
        # relative tolerance for a solver's y, and `round_off` bounds the rounding error of a row's slack.
        self._row_tolerance = self.feasibility.round_off + RESPONSE * largest_weights_of_y

    def check(self, x: ArrayLike, y: ArrayLike | None, claimed: float | None = None) -> Verdict:
        """Returns the verdict on (x, y) and on the `claimed` objective, if any. If y is None, it is computed."""
        if y is None:
            return self.check_leader(x, claimed)
        leader = np.asarray(x, dtype=float)
        response = np.asarray(y, dtype=float)
        if fault := self._form_fault(leader, response):
            return Verdict((fault,))
        leader = leader.round()
        if fault := self._follower_fault(leader, response):
            return Verdict((fault,))

        violated = self.violated_scenarios(leader, response)
        z = tuple(map(int, violated))
        risk = float(self.feasibility.ambiguity.event_risk(violated[None])[0])
        objective = self.objective(leader)
        if fault := self._chance_constraint_fault(leader, violated, risk):
            return Verdict((fault,), None, z, risk, profit=objective)

        if claimed is None or self._matches(claimed, objective):
            return Verdict((), objective, z, risk, profit=objective)
        fault = f"the objective is false: {claimed:.10g} was claimed, but x is worth {objective:.10g}"
        return Verdict((fault,), objective, z, risk, profit=objective)

    def check_leader(self, x: ArrayLike, claimed: float | None = None) -> Verdict:
        """Returns the verdict on x, with a response that the checker computes.

        The checker takes an optimal response under which x is feasible. If there is none, it takes any optimal
        response, and the verdict reports how that response breaks the chance constraint.
        """
        leader = np.asarray(x, dtype=float)
        zero_response = np.zeros(self._instance.n2)
        # No response exists if x is malformed, or if x alone violates a follower's row. `check` reports either fault
        # before it tests y, so zeros can be passed for y.
        if self._form_fault(leader, zero_response):
            return self.check(x, zero_response, claimed)
        leader = leader.round()
        if self.feasibility.violated_by_leader(leader)[self._instance.K :].any():
            return self.check(x, zero_response, claimed)

        response = self.feasibility.response(leader)
        if response is None:
            response = np.clip(self.feasibility.best_response(leader), 0, 1) + 0.0  # adding 0.0 turns -0.0 into 0.0
        return replace(self.check(leader, response, claimed), y=tuple(response.tolist()))

    def profit_and_risk(self, x: Array, verdict: Verdict) -> ProfitAndRisk:
        """Returns the profits and risks of a feasible x. The risks are those of the y that `verdict` tested."""
        assert verdict.objective is not None and verdict.risk is not None
        return ProfitAndRisk(
            expected_profit=Objective(Problem(self._instance, Model())).value(x),
            worst_case_profit=verdict.objective,
            nominal_risk=float(self._instance.q @ np.array(verdict.z)),
            worst_case_risk=verdict.risk,
        )

    def _matches(self, claimed: float, objective: float) -> bool:
        return bool(np.isfinite(claimed)) and not differ(claimed, objective, self._instance.typical_profit)

    def _form_fault(self, x: Array, y: Array) -> str | None:
        """Returns a message if x or y has a wrong shape or an entry outside [0, 1], or if x is not binary."""
        for name, values, length in (("x", x, self._instance.n1), ("y", y, self._instance.n2)):
            if values.shape != (length,):
                return f"{name} has shape {values.shape}, but must be a vector of {length} entries"
            is_in_range = np.abs(values - 0.5) <= 0.5 + RESPONSE  # False for NaN
            outside = np.flatnonzero(~is_in_range)
            if len(outside):
                return f"{name}[{outside[0]}] = {values[outside[0]]:.10g} is not between 0 and 1"
        fractional = np.flatnonzero(np.abs(x - x.round()) > RESPONSE)
        if len(fractional):
            return f"x[{fractional[0]}] = {x[fractional[0]]:.10g} is not binary"
        return None

    def _follower_fault(self, x: Array, y: Array) -> str | None:
        """Returns a message unless y is an optimal response to x, within the tolerances."""
        instance = self._instance
        slack = instance.h - instance.F @ x
        rows = np.flatnonzero(self.feasibility.violated_by_leader(x)[instance.K :])
        if len(rows):
            return f"x leaves the follower infeasible: row {rows[0]} is exceeded by {-slack[rows[0]]:.6g}"
        excess = instance.G @ y - slack
        rows = np.flatnonzero(excess > self._row_tolerance[instance.K :])
        if len(rows):
            return f"y is infeasible for the follower: row {rows[0]} is exceeded by {excess[rows[0]]:.6g}"
        optimal_y = self.feasibility.best_response(x)
        optimum = instance.d @ optimal_y
        if instance.d @ (optimal_y - y) > RESPONSE * max(optimum, instance.d.max(initial=0)):
            return f"y is not optimal for the follower: it earns {instance.d @ y:.10g}, but {optimum:.10g} is possible"
        # The test of the profit cannot see a wrong y[j] whose d[j] is tiny, so the distance is tested as well.
        if not self.feasibility.is_near_optimal(x, y):
            j = np.abs(optimal_y - y).argmax()
            return (
                f"y is not optimal for the follower: no optimal response is within {RESPONSE_DISTANCE:g} of it; "
                f"y[{j}] is {y[j]:.10g}, but {optimal_y[j]:.10g} in an optimal one"
            )
        return None

    def violated_scenarios(self, x: Array, y: Array) -> Mask:
        """Returns the scenarios that (x, y) violates beyond the tolerance, or that x alone violates by any amount."""
        instance = self._instance
        excess = instance.a @ x + instance.b @ y - instance.c
        beyond_tolerance: Mask = excess > self._row_tolerance[: instance.K]
        return beyond_tolerance | self.feasibility.violated_by_leader(x)[: instance.K]

    def _chance_constraint_fault(self, x: Array, violated: Mask, risk: float) -> str | None:
        """Returns a message if the `risk` of the `violated` scenarios is above alpha.

        It also returns one if the solver's slightly inexact y keeps the risk within alpha, but no exact response does.
        """
        alpha = self._instance.alpha
        if risk > self.feasibility.max_risk:
            scenarios = scenario_listing(np.flatnonzero(violated).tolist())
            return (
                f"the chance constraint is broken: the violated scenarios ({scenarios}) have a worst-case "
                f"probability of {risk:.10g}, which is {risk - alpha:.3g} above alpha = {alpha:.10g}"
            )
        if self.feasibility.response(x) is None:
            return "the chance constraint is broken under every exactly optimal response of the follower"
        return None


def scenario_listing(scenarios: list[int]) -> str:
    """Returns the scenarios' numbers for a message. Of a long list, it gives the first few and counts the others."""
    listed = ", ".join(map(str, scenarios[:_MAX_LISTED_SCENARIOS]))
    unlisted_count = len(scenarios) - _MAX_LISTED_SCENARIOS
    return f"{listed} and {unlisted_count:,} more" if unlisted_count > 0 else listed
