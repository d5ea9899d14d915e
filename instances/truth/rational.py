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

from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.tolerance import RESPONSE_DISTANCE, ROUND_OFF
from bilevel_bench.instances.truth.tableau import Bounds, Exact, StartingBasis, Tableau
from bilevel_bench.instances.typed_numbers import as_integers, look_typed

# After so many seconds on one leader, UndecidedError is raised. The value is arbitrary.
_SECONDS_PER_LEADER = 120.0
# Dividing by this multiplies a number by ROUND_OFF, in integer arithmetic.
_ROUND_OFF_DIVISOR = round(1 / ROUND_OFF)


class ScenarioStates(NamedTuple):
    """What is known about the K scenarios for one leader. An *undecided* one is possibly, but not surely, violated."""

    surely_violated: Mask
    """The scenarios that every optimal response violates."""
    possibly_violated: Mask
    """No optimal response violates any other scenario than these."""


class _IntegerRows:
    """The K scenario rows and then the follower's, each scaled so that all its numbers are integers.

    Scaling is slow, and most of many scenarios are never needed. So each row is scaled when it is first asked for.
    """

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        scenario_rows = [instance.a, instance.b, instance.c[:, None]]
        follower_rows = [instance.F, instance.G, instance.h[:, None]]
        self._floats = np.block([scenario_rows, follower_rows])
        self._integers = np.empty(self._floats.shape, dtype=object)
        self._tolerances = np.empty(len(self._floats), dtype=object)
        self._is_scaled = np.zeros(len(self._floats), dtype=bool)
        self._follower_rows_are_typed = look_typed(self._floats[instance.K :].ravel().tolist())

    def y_weights(self, rows: Indices) -> Exact:
        """Returns the coefficients of y in these rows."""
        self._scale(rows)
        return self._integers[rows, self._instance.n1 : -1]

    def slack(self, x: Array, rows: Indices) -> Exact:
        """Returns the slack of these rows at y = 0."""
        self._scale(rows)
        loads = self._integers[np.ix_(rows, np.flatnonzero(x > 0.5))].sum(axis=1)
        return np.asarray(self._integers[rows, -1] - loads)

    def tolerances(self, rows: Indices) -> Exact:
        """Returns by how much each of these rows may be exceeded."""
        self._scale(rows)
        return self._tolerances[rows]

    def _scale(self, rows: Indices) -> None:
        for row in rows[~self._is_scaled[rows]].tolist():
            numbers = self._floats[row].tolist()
            integers = as_integers(numbers)
            is_exact = look_typed(numbers)
            # Round-off in the follower's rows changes y, and so reaches each scenario row that depends on y.
            if row < self._instance.K and self._instance.b[row].any():
                is_exact = is_exact and self._follower_rows_are_typed
            self._integers[row] = np.array(integers, dtype=object)
            self._tolerances[row] = 0 if is_exact else integers[-1] // _ROUND_OFF_DIVISOR
            self._is_scaled[row] = True


class _Branch(NamedTuple):
    """A node of the search through the optimal face."""

    tableau: Tableau
    """The follower's rows, and one more row for each scenario that this branch enforces."""
    bounds: Bounds
    """The bounds of the tableau's variables: first each y_j, and then the left-hand side of each of its rows."""
    violated: Mask
    """For each undecided scenario, whether this branch counts it as violated."""


class RationalFeasibility:
    """Exact tests of single leaders. Each takes a basis `start`, which only affects its speed.

    Args:
        instance: The instance.
        within_risk: Returns whether the chance constraint allows each set of violated scenarios, in shape (L, K).
    """

    def __init__(self, instance: Instance, within_risk: Callable[[Mask], Mask]) -> None:
        self._instance = instance
        self._within_risk = within_risk
        self._rows = _IntegerRows(instance)
        self._follower_rows = instance.K + np.arange(instance.m2)
        self._follower_profits = as_integers(instance.d)
        self._ties_are_exact = look_typed([*instance.d, *instance.G.ravel()])

    def violated_by_leader(self, x: Array, rows: Indices) -> Mask:
        """Returns whether x violates each of these rows even with y = 0. The follower's row i has the index K + i."""
        return np.asarray(self._rows.slack(x, rows) + self._rows.tolerances(rows) < 0)

    def response(self, x: Array, start: StartingBasis, known: ScenarioStates | None = None) -> Array | None:
        """Returns an optimal response under which x is feasible, or None if x is infeasible.

        It searches the optimal face depth first. Where a response violates too many scenarios, it branches on one of
        them: the scenario's row is enforced, or the scenario is counted as violated. It tests only the rows of the
        scenarios that `known` leaves undecided, which by default are all.
        """
        K = self._instance.K
        deadline = time.perf_counter() + _SECONDS_PER_LEADER
        if self.violated_by_leader(x, self._follower_rows).any():
            return None
        surely_violated, possibly_violated = known or (np.zeros(K, dtype=bool), np.ones(K, dtype=bool))
        undecided = np.flatnonzero(possibly_violated & ~surely_violated)

        def is_within_risk(violated: Mask) -> bool:
            all_violated = surely_violated.copy()
            all_violated[undecided] = violated
            return bool(self._within_risk(all_violated[None])[0])

        # From here on, a scenario is given by its position in `undecided`.
        weights = self._rows.y_weights(undecided)
        scenario_slack = self._rows.slack(x, undecided) + self._rows.tolerances(undecided)
        face, bounds = self._optimal_face(x, start, deadline)
        branches = [_Branch(face, bounds, violated=scenario_slack < 0)]
        is_root = True
        while branches:
            face, bounds, violated = branches.pop()
            if not is_within_risk(violated):
                continue
            scaled_y = face.solve(bounds, deadline)
            if scaled_y is None:
                continue
            # `scaled_y` is y times `face.scale`, the common denominator of the tableau's entries.
            excess = weights @ scaled_y - scenario_slack * face.scale
            newly_violated = (excess > 0) & ~violated
            if is_within_risk(violated | newly_violated):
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
            branches.append(_Branch(face.copy(), bounds, violated | (np.arange(len(undecided)) == scenario)))
            face.add_row(weights[scenario])
            branches.append(_Branch(face, [*bounds, (0, scenario_slack[scenario])], violated))
        return None

    def best_response(self, x: Array, start: StartingBasis) -> Array:
        """Returns an optimal response to x, whatever its risk."""
        deadline = time.perf_counter() + _SECONDS_PER_LEADER
        face, bounds = self._optimal_face(x, start, deadline)
        scaled_y = face.solve(bounds, deadline)
        assert scaled_y is not None, "the optimal face is not empty"
        return np.array([entry / face.scale for entry in scaled_y])

    def is_near_optimal(self, x: Array, y: Array, start: StartingBasis) -> bool:
        """Returns whether some optimal response to x is within RESPONSE_DISTANCE of y in every entry."""
        deadline = time.perf_counter() + _SECONDS_PER_LEADER
        face, bounds = self._optimal_face(x, start, deadline)
        for j, entry in enumerate(y):
            low, high = bounds[j]
            bounds[j] = max(low, Fraction(entry - RESPONSE_DISTANCE)), min(high, Fraction(entry + RESPONSE_DISTANCE))
        return all(low <= high for low, high in bounds) and face.solve(bounds, deadline) is not None

    @cached_property
    def _follower_tableau(self) -> Tableau:
        """The follower's LP. It serves all leaders, since x changes only the bounds of its rows."""
        tableau = Tableau(self._follower_profits)
        for row in self._rows.y_weights(self._follower_rows):
            tableau.add_row(row)
        return tableau

    def _optimal_face(self, x: Array, start: StartingBasis, deadline: float) -> tuple[Tableau, Bounds]:
        """Returns a tableau without an objective, and bounds under which its solutions are the optimal responses.

        The bounds are for each y_j, and then for the left-hand side `G[i]'y` of each of the follower's rows.
        """
        tableau = self._follower_tableau
        slack = self._rows.slack(x, self._follower_rows)
        # A slack within the tolerance, of either sign, counts as 0.
        rhs_values = np.where(slack > self._rows.tolerances(self._follower_rows), slack, 0)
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
