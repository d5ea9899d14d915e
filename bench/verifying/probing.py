"""Probes a MILP: fixes x to one leader after another, solves what is left, and compares the result with the checker.

With x fixed, any MILP is easy, so probing also suits problems whose full solves would take too long for a search. A
disagreement with the checker is a *mismatch*. It is no fault yet, since a valid cut may remove a feasible leader that
is not optimal. So `trial` and `fault_search` use it only to look for a whole problem that the MILP gets wrong.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import exceeds
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.verifying.confirming import satisfies_rows
from bilevel_bench.verifying.highs_setup import PROBE_OPTIONS, HighsModel, linear_and_scaled
from bilevel_bench.verifying.random_choices import RandomChoices

CLEAR_DIFFERENCE = 1e-4
"""A difference between two responses that is larger than this is not a solver's noise.

It applies to each entry of y, and to the follower's profit divided by the largest entry of d.
"""

# On badly scaled data, HiGHS finds false points of any MILP within its tolerances. So a point counts only if it meets
# each row within this share of the sum of its terms' absolute values.
_ROW_TOLERANCE = 1e-11
# A probe's value is not repaired, so near zero it may be this many times less accurate than a backend's.
_NOISE_FACTOR = 1000


@dataclass(frozen=True)
class Mismatch:
    """A leader on which the MILP and the checker disagree."""

    x: Array
    milp_value: float | None = None
    """The MILP's objective at x, if the MILP is too generous: it overvalues x, or allows an infeasible x or a false y.

    No valid cut can explain that. It is None if the MILP is too strict, and so cuts x off or undervalues it.
    """
    false_response: Array | None = None
    """A y that the MILP allows with x, although it is not optimal for the follower."""


def find_mismatches(problem: Problem, milp: Matrices, leaders: list[Array]) -> list[Mismatch]:
    """Returns the mismatches among these leaders. If HiGHS cannot take the MILP, every leader counts as one."""
    distinct_leaders = list({x.tobytes(): x for x in leaders}.values())
    try:
        return list(_Prober(problem, milp).mismatches(distinct_leaders))
    except ValueError:
        return [Mismatch(x) for x in leaders]


class _Prober:
    """Holds one MILP in HiGHS, for all the leaders that it is probed with."""

    def __init__(self, problem: Problem, milp: Matrices) -> None:
        self._data = problem.instance
        scaled = linear_and_scaled(milp)
        self._milp = scaled.milp
        self._objective_unit = scaled.objective_unit
        self._checker = Checker(problem)
        self._highs = HighsModel(self._milp, PROBE_OPTIONS)
        self._rng = RandomChoices(self._data.checksum)
        self._normalised_d = self._data.d / (self._data.d.max(initial=0) or 1)

    def mismatches(self, leaders: list[Array]) -> Iterator[Mismatch]:
        """Yields the mismatches. It stops after a probe that ran out of time, since the others would take as long."""
        for x in leaders:
            if self._highs.timed_out:
                return
            if mismatch := self._probe(x):
                yield mismatch

    def _probe(self, x: Array) -> Mismatch | None:
        """Returns the mismatch at x, or None if there is none or HiGHS gives no reliable point."""
        milp = self._milp
        highs = self._highs
        # `response` returns an optimal y under which x is feasible, or None if there is none.
        response = self._checker.feasibility.response(x)
        is_feasible = response is not None
        # The follower's profit is subtracted from the objective, so that HiGHS finds a false response if the MILP
        # allows one. In half of the probes, each entry of d gets a random factor, so that HiGHS also chooses among
        # responses that are nearly tied.
        factors = self._rng.pick(1, 0.5 + self._rng.uniform(self._data.n2))
        highs.set_costs(milp.y, milp.objective[milp.y] - self._normalised_d * factors)
        highs.set_bounds(milp.x, x, x)
        is_cut_off = bool(((x < milp.lower[milp.x]) | (x > milp.upper[milp.x])).any())
        if not is_cut_off:
            highs.solve()
            is_cut_off = highs.is_infeasible
        if is_cut_off:
            return Mismatch(x) if is_feasible else None
        if not highs.has_point:
            return None
        point = highs.point
        if not satisfies_rows(milp, point, _ROW_TOLERANCE):
            return None
        return self._compare_with_checker(x, response, point)

    def _compare_with_checker(self, x: Array, response: Array | None, point: Array) -> Mismatch | None:
        """Returns the mismatch that the MILP's `point` shows, if any. `response` is None if x is infeasible."""
        milp_value = self._milp.value(point) * self._objective_unit
        checked_value = self._checker.objective(x)
        # `exceeds` tests "greater by more than the tolerance". Its last argument scales the absolute tolerance.
        scale_near_zero = self._data.typical_profit * _NOISE_FACTOR
        if response is None or exceeds(milp_value, checked_value, scale_near_zero):
            return Mismatch(x, milp_value)
        y = point[self._milp.y]
        if self._is_false_response(x, y, response):
            return Mismatch(x, milp_value, y)
        if exceeds(checked_value, milp_value, scale_near_zero) and self._highs.is_optimal:
            return Mismatch(x)
        return None

    def _is_false_response(self, x: Array, y: Array, optimal_response: Array) -> bool:
        """Returns whether y is clearly not an optimal response to x."""
        feasibility = self._checker.feasibility
        difference = optimal_response - y
        if np.abs(difference).max(initial=0) <= CLEAR_DIFFERENCE:
            return False
        lost_profit = self._normalised_d @ difference
        return bool(lost_profit > CLEAR_DIFFERENCE) or not feasibility.is_near_optimal(x, np.clip(y, 0, 1))
