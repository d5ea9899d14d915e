"""Decides whether a leader is feasible: whether some optimal response of the follower keeps the risk within alpha.

The checker, the reference and `verify` call it. It first works in floating point, with the error bounds of `follower`,
and accepts that answer only where no rounding could change it. `rational` decides the remaining leaders exactly.
The error bounds hold only if the follower's basis is "certified", which means proved to be nearly optimal for a leader.

Arrays "by row" have K + m2 entries: the scenario rows, and then the follower's rows. A leader's `slack` is such an
array, taken at y = 0: `c - ax` followed by `h - Fx`. For L leaders it has shape (L, K + m2).
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import RESPONSE_DISTANCE, ROUND_OFF
from bilevel_bench.instances.truth.ambiguity import risk_set
from bilevel_bench.instances.truth.follower import Follower, relative_sum_error
from bilevel_bench.instances.truth.rational import RationalFeasibility, ScenarioStates
from bilevel_bench.instances.truth.tableau import StartingBasis

# RESPONSE_DISTANCE is how far an entry of a solver's y may be from an optimal response. A computed vertex of the
# follower's LP is used as the response if it is within half of that of every optimal response. The other half is left
# for the distance between the vertex and the solver's y.
_MAX_VERTEX_ERROR = RESPONSE_DISTANCE / 2


class _Candidate(NamedTuple):
    """A leader that floating point could not reject."""

    position: int
    """The leader's position in the batch."""
    vertex: Array
    """The follower's response in floating point."""
    is_surely_feasible: bool
    """If False, rational arithmetic must decide."""
    start: StartingBasis
    """The vertex's basis, as a warm start for rational arithmetic."""
    scenarios: ScenarioStates
    """What floating point has proved about the scenarios, so that rational arithmetic needs only the other rows."""


class Feasibility:
    """The feasibility tests of one problem.

    Attributes:
        follower: Solves the follower's LP in floating point.
        ambiguity: The ambiguity set H(q, gamma).
        weights: The coefficients of x by row, of shape (K + m2, n1).
        capacity: The right-hand sides by row.
        round_off: By row, the size of a slack below which floating point cannot tell its sign.
        max_risk: alpha, raised by the tolerance for round-off.
    """

    def __init__(self, problem: Problem) -> None:
        instance = problem.instance
        self._instance = instance
        self.follower = Follower(instance)
        self.ambiguity = risk_set(problem)
        self.weights = np.vstack([instance.a, instance.F])
        self.capacity = np.concatenate([instance.c, instance.h])
        self.round_off = relative_sum_error(instance) * self.capacity
        self.max_risk = instance.alpha * (1 + ROUND_OFF)

    @cached_property
    def hard_capacity(self) -> Array:
        """By row, the value of `weights @ x` above which x is infeasible whatever the follower does.

        It is infinite for a scenario that may be violated.
        """
        scenario_must_hold = self.ambiguity.is_too_risky_alone(self.max_risk)
        row_must_hold = np.concatenate([scenario_must_hold, np.ones(self._instance.m2, dtype=bool)])
        return np.where(row_must_hold, self.capacity + self.round_off, np.inf)

    @cached_property
    def _rational(self) -> RationalFeasibility:
        return RationalFeasibility(self._instance, self.within_risk)

    def within_risk(self, violations: Mask) -> Mask:
        """Returns whether the chance constraint allows each set of violated scenarios, given in shape (L, K)."""
        return self.ambiguity.event_risk(violations) <= self.max_risk

    def possible(self, slack: Array) -> Mask:
        """Returns whether each leader may be feasible, by a quick test that needs no LP.

        It rejects the leaders that surely fail at y = 0 under the nominal q. No weight is negative, so any other y
        only lowers the slacks.
        """
        K = self._instance.K
        exceeded = slack < -self.round_off
        follower_is_feasible = ~exceeded[:, K:].any(axis=1)
        nominal_risk = exceeded[:, :K] @ self._instance.q
        return np.asarray(follower_is_feasible & (nominal_risk <= self.max_risk))

    def first_feasible(self, leaders: Array, slack: Array) -> tuple[int, Array] | None:
        """Returns the position of the first feasible leader and a response that makes it so, or None if there is none.

        All `leaders`, of shape (L, n1), must have passed the test `possible`.
        """
        for candidate in self._candidates(slack):
            if candidate.is_surely_feasible:
                return candidate.position, np.clip(candidate.vertex, 0, 1) + 0.0  # adding 0.0 turns -0.0 into 0.0
            response = self._rational.response(leaders[candidate.position], candidate.start, candidate.scenarios)
            if response is not None:
                return candidate.position, response
        return None

    def are_feasible(self, leaders: Array) -> Mask:
        """Returns whether each of the leaders, of shape (L, n1), is feasible."""
        slack = self.capacity - leaders @ self.weights.T
        feasible = np.zeros(len(leaders), bool)
        possible_positions = np.flatnonzero(self.possible(slack))
        if not len(possible_positions):
            return feasible
        for candidate in self._candidates(slack[possible_positions]):
            position = possible_positions[candidate.position]
            if candidate.is_surely_feasible:
                feasible[position] = True
            else:
                response = self._rational.response(leaders[position], candidate.start, candidate.scenarios)
                feasible[position] = response is not None
        return feasible

    def response(self, x: Array) -> Array | None:
        """Returns an optimal response under which x is feasible, or None if x is infeasible."""
        slack = (self.capacity - self.weights @ x)[None]
        if not self.possible(slack)[0]:
            return None
        first = self.first_feasible(x[None], slack)
        if first is None:
            return None
        _, response = first
        return response

    def violated_by_leader(self, x: Array) -> Mask:
        """Returns, by row, whether x violates the row even with y = 0."""
        slack = self.capacity - self.weights @ x
        violated = slack < 0
        undecided_rows = np.flatnonzero(np.abs(slack) < self.round_off)
        if len(undecided_rows):
            violated[undecided_rows] = self._rational.violated_by_leader(x, undecided_rows)
        return violated

    def best_response(self, x: Array) -> Array:
        """Returns an optimal response, whatever its risk. The leader x must leave the follower a feasible point."""
        vertex, start = self._unique_response(x)
        if vertex is None:
            return self._rational.best_response(x, start)
        return vertex

    def is_near_optimal(self, x: Array, y: Array) -> bool:
        """Returns whether some optimal response to x is within RESPONSE_DISTANCE of y in every entry."""
        vertex, start = self._unique_response(x)
        if vertex is not None and np.abs(y - vertex).max(initial=0) <= RESPONSE_DISTANCE - _MAX_VERTEX_ERROR:
            return True
        return self._rational.is_near_optimal(x, y, start)

    def _candidates(self, slack: Array) -> Iterator[_Candidate]:
        """Yields, in their order, the leaders that floating point cannot prove to be infeasible."""
        K = self._instance.K
        vertices, bases, is_certified = self.follower.respond(self.follower.rhs(slack[:, K:]))
        excess = vertices @ self._instance.b.T - slack[:, :K]  # `a[k]'x + b[k]'y - c[k]` at each vertex, shape (L, K)

        # In an optimal response, b[k]'y is at most `max_decrease` below, and `max_increase` above, that of the vertex.
        max_decrease = np.array([basis.max_decrease for basis in bases])
        surely_violated = is_certified[:, None] & (excess > self.round_off[:K] + max_decrease)
        remaining = np.flatnonzero(self.within_risk(surely_violated))
        if not len(remaining):
            return

        max_increase = np.array([bases[position].max_increase for position in remaining])
        possibly_violated = excess[remaining] > -self.round_off[:K] - max_increase
        follower_is_surely_feasible = (slack[remaining, K:] >= self.round_off[K:]).all(axis=1)
        vertex_is_accurate = np.array([bases[position].max_distance <= _MAX_VERTEX_ERROR for position in remaining])
        bounds_hold = is_certified[remaining] & follower_is_surely_feasible & vertex_is_accurate
        surely_feasible = bounds_hold & self.within_risk(possibly_violated)
        possibly_violated[~bounds_hold] = True
        for position, is_sure, possibly in zip(
            remaining.tolist(), surely_feasible.tolist(), possibly_violated, strict=True
        ):
            scenarios = ScenarioStates(surely_violated[position], possibly)
            yield _Candidate(position, vertices[position], is_sure, bases[position].start, scenarios)

    def _unique_response(self, x: Array) -> tuple[Array | None, StartingBasis]:
        """Returns a vertex that is near every optimal response to x, and a warm start for rational arithmetic.

        The vertex is None if floating point cannot prove that, as when the follower has a tie.
        """
        rhs = self.follower.rhs(self._instance.h - self._instance.F @ x)
        [vertex], [basis], [is_certified] = self.follower.respond(rhs[None])
        if is_certified and basis.max_distance <= _MAX_VERTEX_ERROR:
            return vertex, basis.start
        return None, basis.start
