"""Decides one leader's feasibility in exact rational arithmetic. `feasibility` calls it where floating point cannot.

This module is the definition of "feasible"; the floating-point code only reaches the same answers faster. It solves the
follower's LP exactly, restricts y to the optimal face (the set of all optimal responses), and searches that face for a
response that satisfies the chance constraint.

Rows of typed numbers must hold exactly. A row with computed numbers may be exceeded by ROUND_OFF, a relative tolerance,
times its right-hand side (its "capacity"). So may a typed scenario row that involves y, if any of the follower's rows
has computed numbers.
"""

import time
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.tolerance import RESPONSE_DISTANCE, ROUND_OFF
from bilevel_bench.instances.truth.tableau import Bounds, Exact, StartingBasis, Tableau
from bilevel_bench.instances.typed_numbers import as_integers, look_typed

# After so many seconds on one leader, UndecidedError is raised. The value is arbitrary.
_SECONDS_PER_LEADER = 120.0
# Dividing by this multiplies a number by ROUND_OFF, in integer arithmetic.
_ROUND_OFF_DIVISOR = round(1 / ROUND_OFF)


class _Branch(NamedTuple):
    """A node of the search through the optimal face."""

    tableau: Tableau
    """The follower's rows, and one more row for each scenario that this branch enforces."""
    bounds: Bounds
    """The bounds of the tableau's variables: first each y_j, and then the left-hand side of each of its rows."""
    violated: Mask
    """The scenarios that this branch counts as violated."""


class RationalFeasibility:
    """Exact tests of single leaders. Each takes a basis `start`, which only affects its speed.

    The rows are the K scenario rows and then the follower's. Each is scaled so that all its numbers are integers.

    Args:
        instance: The instance.
        within_risk: Returns whether the chance constraint allows each set of violated scenarios, in shape (L, K).
    """

    def __init__(self, instance: Instance, within_risk: Callable[[Mask], Mask]) -> None:
        self._instance = instance
        self._within_risk = within_risk
        scenario_rows = [instance.a, instance.b, instance.c[:, None]]
        follower_rows = [instance.F, instance.G, instance.h[:, None]]
        rows = np.block([scenario_rows, follower_rows]).tolist()
        integer_rows = np.array([as_integers(row) for row in rows], dtype=object)
        self._x_weights = integer_rows[:, : instance.n1]
        self._y_weights = integer_rows[:, instance.n1 : -1]
        self._capacity = integer_rows[:, -1]
        self._follower_profits = as_integers(instance.d)

        is_exact = np.array([look_typed(row) for row in rows])
        # Round-off in the follower's rows changes y, and so reaches each scenario row that depends on y.
        is_exact[: instance.K] &= is_exact[instance.K :].all() | ~instance.b.any(axis=1)
        self._row_tolerance = np.where(is_exact, 0, self._capacity // _ROUND_OFF_DIVISOR)
        self._ties_are_exact = look_typed([*instance.d, *instance.G.ravel()])

    def violated_by_leader(self, x: Array) -> Mask:
        """Returns, for each row, whether x violates it even with y = 0."""
        return np.asarray(self._slack(x) + self._row_tolerance < 0)

    def response(self, x: Array, start: StartingBasis) -> Array | None:
        """Returns an optimal response under which x is feasible, or None if x is infeasible.

        It searches the optimal face depth first. Where a response violates too many scenarios, it branches on one of
        them: the scenario's row is enforced, or the scenario is counted as violated.
        """
        K = self._instance.K
        deadline = time.perf_counter() + _SECONDS_PER_LEADER
        slack = self._slack(x)
        allowed_slack = slack + self._row_tolerance
        if (allowed_slack[K:] < 0).any():
            return None
        weights = self._y_weights[:K]
        scenario_slack = allowed_slack[:K]
        face, bounds = self._optimal_face(slack, start, deadline)
        branches = [_Branch(face, bounds, violated=scenario_slack < 0)]
        is_root = True
        while branches:
            face, bounds, violated = branches.pop()
            if not self._within_risk(violated[None])[0]:
                continue
            scaled_y = face.solve(bounds, deadline)
            if scaled_y is None:
                continue
            # `scaled_y` is y times `face.scale`, the common denominator of the tableau's entries.
            excess = weights @ scaled_y - scenario_slack * face.scale
            newly_violated = (excess > 0) & ~violated
            if self._within_risk((violated | newly_violated)[None])[0]:
                return np.array([entry / face.scale for entry in scaled_y])

            # Branch on the largest relative violation, whose row is the likeliest to be infeasible when enforced.
            violations = {k: excess[k] / (weights[k].sum() * face.scale) for k in np.flatnonzero(newly_violated)}
            scenario, *other_scenarios = sorted(violations, key=violations.__getitem__, reverse=True)
            if is_root:
                # Some scenarios are violated by every optimal response. Marking them here, at the root, saves finding
                # them again in every branch.
                for other in other_scenarios:
                    probe = face.copy()
                    probe.add_row(weights[other])
                    violated[other] = probe.solve([*bounds, (0, scenario_slack[other])], deadline) is None
                is_root = False
            branches.append(_Branch(face.copy(), bounds, violated | (np.arange(K) == scenario)))
            face.add_row(weights[scenario])
            branches.append(_Branch(face, [*bounds, (0, scenario_slack[scenario])], violated))
        return None

    def best_response(self, x: Array, start: StartingBasis) -> Array:
        """Returns an optimal response to x, whatever its risk."""
        deadline = time.perf_counter() + _SECONDS_PER_LEADER
        face, bounds = self._optimal_face(self._slack(x), start, deadline)
        scaled_y = face.solve(bounds, deadline)
        assert scaled_y is not None, "the optimal face is not empty"
        return np.array([entry / face.scale for entry in scaled_y])

    def is_near_optimal(self, x: Array, y: Array, start: StartingBasis) -> bool:
        """Returns whether some optimal response to x is within RESPONSE_DISTANCE of y in every entry."""
        deadline = time.perf_counter() + _SECONDS_PER_LEADER
        face, bounds = self._optimal_face(self._slack(x), start, deadline)
        for j, entry in enumerate(y):
            low, high = bounds[j]
            bounds[j] = max(low, Fraction(entry - RESPONSE_DISTANCE)), min(high, Fraction(entry + RESPONSE_DISTANCE))
        return all(low <= high for low, high in bounds) and face.solve(bounds, deadline) is not None

    @cached_property
    def _follower_tableau(self) -> Tableau:
        """The follower's LP. It serves all leaders, since x changes only the bounds of its rows."""
        tableau = Tableau(self._follower_profits)
        for row in self._y_weights[self._instance.K :]:
            tableau.add_row(row)
        return tableau

    def _slack(self, x: Array) -> Exact:
        """Returns each row's slack at y = 0."""
        return np.asarray(self._capacity - self._x_weights[:, x > 0.5].sum(axis=1))

    def _optimal_face(self, slack: Exact, start: StartingBasis, deadline: float) -> tuple[Tableau, Bounds]:
        """Returns a tableau without an objective, and bounds under which its solutions are the optimal responses.

        The bounds are for each y_j, and then for the left-hand side `G[i]'y` of each of the follower's rows.
        """
        K = self._instance.K
        tableau = self._follower_tableau
        # A slack within the tolerance, of either sign, counts as 0.
        rhs_values = np.where(slack[K:] > self._row_tolerance[K:], slack[K:], 0)
        bounds: Bounds = [(0, 1) for _ in range(self._instance.n2)]
        bounds.extend((0, rhs) for rhs in rhs_values)
        tableau.move_towards(start, deadline)
        tableau.solve(bounds, deadline)
        # By complementary slackness, a variable with a reduced cost is at the same bound in every optimal solution.
        tolerances = self._tie_tolerances(tableau)
        for variable, reduced_cost, tolerance in zip(tableau.nonbasic, tableau.rows[0], tolerances, strict=True):
            if abs(reduced_cost) > tolerance:
                low, high = bounds[variable]
                bounds[variable] = (high, high) if reduced_cost > 0 else (low, low)
        face = tableau.copy()
        face.rows[0] = 0  # row 0 is the objective
        return face, bounds

    def _tie_tolerances(self, tableau: Tableau) -> Exact:
        """Returns, for each nonbasic variable, the size up to which its reduced cost counts as 0.

        That is 0 if d and G are typed. Otherwise it is ROUND_OFF times the sum of the absolute values of the terms
        that the basic variables contribute to the reduced cost.
        """
        n2 = self._instance.n2
        if self._ties_are_exact:
            return np.zeros(n2, dtype=object)
        # The other entries of `tableau.basic` stand for the objective and for rows, which have no profit.
        basic_profits = [self._follower_profits[j] if 0 <= j < n2 else 0 for j in tableau.basic]
        return np.asarray(np.array(basic_profits, dtype=object) @ abs(tableau.rows) // _ROUND_OFF_DIVISOR)
