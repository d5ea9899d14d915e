"""Whether a leader is feasible: some optimal response of the follower must keep the risk within alpha.

Floating point gives a verdict only where no rounding could change it. The rest is settled in rational arithmetic.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import RESPONSE_DISTANCE, ROUND_OFF
from bilevel_bench.instances.truth.follower import Follower, sum_noise
from bilevel_bench.instances.truth.rational import RationalFeasibility
from bilevel_bench.instances.truth.tableau import StartingBasis
from bilevel_bench.instances.truth.worst_case import AmbiguitySet

_MAX_K_FOR_SQUARE = 1000


class Feasibility:
    """Works on a leader's `slack` at y = 0: c - ax for the scenarios, followed by h - Fx for the follower's rows."""

    def __init__(self, problem: Problem) -> None:
        data = self._instance = problem.instance
        self.follower = Follower(data)
        self.ambiguity = AmbiguitySet(data.q, problem.model.gamma)
        self.weights = np.vstack([data.a, data.F])
        self.capacity = np.concatenate([data.c, data.h])
        self.round_off = sum_noise(data) * self.capacity
        """Floating point cannot tell the sign of a smaller slack."""
        self.max_risk = data.alpha * (1 + ROUND_OFF)
        is_hard = data.q > self.max_risk
        if data.K <= _MAX_K_FOR_SQUARE:
            is_hard = ~self.within_risk(np.eye(data.K, dtype=bool))
        self.hard_capacity = np.where(
            np.concatenate([is_hard, np.ones(data.m2, dtype=bool)]), self.capacity + self.round_off, np.inf
        )
        """A leader whose load exceeds this in any row is infeasible whatever the follower does."""

    @cached_property
    def _rational(self) -> RationalFeasibility:
        return RationalFeasibility(self._instance, self.within_risk)

    def within_risk(self, violations: Mask) -> Mask:
        return self.ambiguity.event_risk(violations) <= self.max_risk

    def possible(self, slack: Array) -> Mask:
        """False for leaders that surely fail even with y = 0, which is kindest to every row."""
        over, K = slack < -self.round_off, self._instance.K
        return np.asarray(~over[:, K:].any(axis=1) & (over[:, :K] @ self._instance.q <= self.max_risk))

    def first_feasible(self, leaders: Array, slack: Array) -> tuple[int, Array] | None:
        """The first feasible leader among `possible` ones, with a response that makes it so."""
        for row, vertex, start in self._candidates(slack):
            if start is None:
                return row, np.clip(vertex, 0, 1) + 0.0
            if (response := self._rational.response(leaders[row], start)) is not None:
                return row, response
        return None

    def are_feasible(self, leaders: Array) -> Mask:
        slack, feasible = self.capacity - leaders @ self.weights.T, np.zeros(len(leaders), bool)
        rows = np.flatnonzero(self.possible(slack))
        for row, _, start in self._candidates(slack[rows]) if len(rows) else ():
            feasible[rows[row]] = start is None or self._rational.response(leaders[rows[row]], start) is not None
        return feasible

    def _candidates(self, slack: Array) -> Iterator[tuple[int, Array, StartingBasis | None]]:
        """The rows that may be feasible, with a vertex. Unless that settles it, a basis for rational arithmetic."""
        K = self._instance.K
        vertices, bases, proved = self.follower.respond(self.follower.rhs(slack[:, K:]))
        excess = vertices @ self._instance.b.T - slack[:, :K]
        violated = proved[:, None] & (excess > self.round_off[:K] + np.array([basis.max_decrease for basis in bases]))
        if not len(rows := np.flatnonzero(self.within_risk(violated))):
            return
        is_plain = proved[rows] & (slack[rows, K:] >= self.round_off[K:]).all(axis=1)
        is_plain &= [bases[row].max_distance <= RESPONSE_DISTANCE / 2 for row in rows]
        is_plain &= self.within_risk(excess[rows] > -self.round_off[:K] - [bases[row].max_increase for row in rows])
        for row, plain in zip(rows.tolist(), is_plain.tolist(), strict=True):
            yield row, vertices[row], None if plain else bases[row].start

    def response(self, x: Array) -> Array | None:
        """An optimal response under which x is feasible, or None."""
        slack = (self.capacity - self.weights @ x)[None]
        found = self.first_feasible(x[None], slack) if self.possible(slack)[0] else None
        return None if found is None else found[1]

    def violated_by_leader(self, x: Array) -> Mask:
        """The rows that the leader breaks by itself."""
        slack = self.capacity - self.weights @ x
        return self._rational.violated_by_leader(x) if (np.abs(slack) < self.round_off).any() else slack < 0

    def best_response(self, x: Array) -> Array:
        """An optimal response, whatever its risk, to a leader that leaves the follower feasible."""
        vertex, start = self._plain_response(x)
        return self._rational.best_response(x, start) if vertex is None else vertex

    def is_near_optimal(self, x: Array, y: Array) -> bool:
        vertex, start = self._plain_response(x)
        if vertex is not None and np.abs(y - vertex).max(initial=0) <= RESPONSE_DISTANCE / 2:
            return True
        return self._rational.is_near_optimal(x, y, start)

    def _plain_response(self, x: Array) -> tuple[Array | None, StartingBasis]:
        """The one optimal response, if floating point can tell, and a basis to start from."""
        rhs = self.follower.rhs(self._instance.h - self._instance.F @ x)
        [vertex], [basis], [proved] = self.follower.respond(rhs[None])
        return vertex if proved and basis.max_distance <= RESPONSE_DISTANCE / 2 else None, basis.start
