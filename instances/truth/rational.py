"""One leader's feasibility in rational arithmetic: the definition that floating point only speeds up."""

import time
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.tolerance import RESPONSE_DISTANCE, ROUND_OFF
from bilevel_bench.instances.truth.tableau import Bounds, Exact, StartingBasis, Tableau
from bilevel_bench.instances.typed_numbers import as_integers, look_typed

_SECONDS_A_LEADER = 120.0
_PARTS = round(1 / ROUND_OFF)


class RationalFeasibility:
    """The rows are the K scenarios and then the follower's, each in a unit that makes its numbers whole."""

    def __init__(self, instance: Instance, within_risk: Callable[[Mask], Mask]) -> None:
        data = self._instance = instance
        self._within_risk = within_risk
        table = np.block([[data.a, data.b, data.c[:, None]], [data.F, data.G, data.h[:, None]]]).tolist()
        whole = np.array([as_integers(row) for row in table], dtype=object)
        self._leader, self._follower, self._capacity = whole[:, : data.n1], whole[:, data.n1 : -1], whole[:, -1]
        typed = np.array([look_typed(row) for row in table])
        # Round-off in the follower's rows reaches a scenario through y.
        typed[: data.K] &= typed[data.K :].all() | ~data.b.any(axis=1)
        self._allowance = np.where(typed, 0, self._capacity // _PARTS)
        self._ties_are_exact = look_typed([*data.d, *data.G.ravel()])
        self._cost = as_integers(data.d)

    def violated_by_leader(self, x: Array) -> Mask:
        """The rows that the leader breaks by itself."""
        return np.asarray(self._slack(x) + self._allowance < 0)

    def response(self, x: Array, start: StartingBasis) -> Array | None:
        """An optimal response under which x is feasible, or None."""
        K, slack, deadline = self._instance.K, self._slack(x), time.perf_counter() + _SECONDS_A_LEADER
        allowed_slack = slack + self._allowance
        if (allowed_slack[K:] < 0).any():
            return None
        weights, allowed_slack = self._follower[:K], allowed_slack[:K]
        violated = allowed_slack < 0
        # Branch on a scenario that the response violates: keep it, or give it up.
        branches = [(*self._optimal_face(slack, start, deadline), violated)]
        at_root = True
        while branches:
            face, bounds, violated = branches.pop()
            if not self._within_risk(violated[None])[0] or (y := face.solve(bounds, deadline)) is None:
                continue
            excess = weights @ y - allowed_slack * face.scale
            undecided = (excess > 0) & ~violated
            if self._within_risk((violated | undecided)[None])[0]:
                return np.array([entry / face.scale for entry in y])
            # The deepest violation is the likeliest to make keeping it impossible, which ends a branch.
            depths = {k: excess[k] / (weights[k].sum() * face.scale) for k in np.flatnonzero(undecided)}
            k, *others = sorted(depths, key=depths.__getitem__, reverse=True)
            # What no optimal response keeps is found once, and not again in every branch.
            for other in others if at_root else ():
                (probe := face.copy()).add_row(weights[other])
                violated[other] = probe.solve([*bounds, (0, allowed_slack[other])], deadline) is None
            at_root = False
            branches.append((face.copy(), bounds, violated | (np.arange(K) == k)))
            face.add_row(weights[k])
            branches.append((face, [*bounds, (0, allowed_slack[k])], violated))
        return None

    def best_response(self, x: Array, start: StartingBasis) -> Array:
        deadline = time.perf_counter() + _SECONDS_A_LEADER
        face, bounds = self._optimal_face(self._slack(x), start, deadline)
        y = face.solve(bounds, deadline)
        assert y is not None, "the optimal face is not empty"
        return np.array([entry / face.scale for entry in y])

    def is_near_optimal(self, x: Array, y: Array, start: StartingBasis) -> bool:
        deadline = time.perf_counter() + _SECONDS_A_LEADER
        face, bounds = self._optimal_face(self._slack(x), start, deadline)
        for j, entry in enumerate(y):
            low, high = bounds[j]
            bounds[j] = max(low, Fraction(entry - RESPONSE_DISTANCE)), min(high, Fraction(entry + RESPONSE_DISTANCE))
        return all(low <= high for low, high in bounds) and face.solve(bounds, deadline) is not None

    @cached_property
    def _tableau(self) -> Tableau:
        tableau = Tableau(self._cost)
        for row in self._follower[self._instance.K :]:
            tableau.add_row(row)
        return tableau

    def _slack(self, x: Array) -> Exact:
        return np.asarray(self._capacity - self._leader[:, x > 0.5].sum(axis=1))

    def _optimal_face(self, slack: Exact, start: StartingBasis, deadline: float) -> tuple[Tableau, Bounds]:
        """A tableau without an objective, and the bounds within which it holds just the optimal responses."""
        K, tableau = self._instance.K, self._tableau
        rhs_values = np.where(slack[K:] > self._allowance[K:], slack[K:], 0)
        bounds: Bounds = [*[(0, 1)] * self._instance.n2, *((0, rhs) for rhs in rhs_values)]
        tableau.move_towards(start, deadline)
        tableau.solve(bounds, deadline)
        # By complementary slackness, whatever has a reduced cost stays at its bound.
        for j, reduced_cost, noise in zip(
            tableau.nonbasic, tableau.rows[0], self._round_off_in_reduced_costs(tableau), strict=True
        ):
            if abs(reduced_cost) > noise:
                bounds[j] = (bounds[j][reduced_cost > 0],) * 2
        face = tableau.copy()
        face.rows[0] = 0
        return face, bounds

    def _round_off_in_reduced_costs(self, tableau: Tableau) -> Exact:
        if self._ties_are_exact:
            return np.zeros(len(self._cost), dtype=object)
        gains = [self._cost[j] if 0 <= j < len(self._cost) else 0 for j in tableau.basic]
        return np.asarray(np.array(gains, dtype=object) @ abs(tableau.rows) // _PARTS)
