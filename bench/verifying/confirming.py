"""Confirms that a solver's wrong answer is the fault of the MILP as the formulation stated it. `trial` calls it.

Two solvers that agree are not enough, since all our backends share the code for scaling and repair. A false solution is
confirmed by putting it into every row. That a right solution is cut off is proved by a small branch and bound with safe
bounds: HiGHS only suggests multipliers for the rows, and each bound is computed from them on the stated numbers
(Neumaier and Shcherbina, "Safe bounds in linear and mixed-integer linear programming", 2004).

The *stated* MILP is the one that the formulation built, before a backend scaled or rewrote it. A bound is *safe* if it
holds however inexact the multipliers are. A row's *sides* are its lower and upper limits. A MILP's `unit` holds the
*typical size* of each variable, which is the size that the formulation expects its values to have.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.backends.interface import Outcome
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import OPTIMALITY, ZERO
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.search_interface import Solution
from bilevel_bench.verifying.highs_setup import NODE_LP_OPTIONS, HighsModel

RESPONSE_ROUND_OFF = 1e-9
"""Where y is fixed to a known response, each entry may still move this far, since that response was rounded."""

# The relative error that a formulation's own arithmetic may leave in the MILP's numbers.
_ROUND_OFF = 1e-13
# A false solution may violate a row by at most this share of the sum of its terms' absolute values. That is an error
# in the last 4 bits of a double.
_ROW_TOLERANCE = 2.0**-48
# The branch and bound gives up after this many nodes, to keep a search fast. The number was chosen by experiment.
_MOST_NODES = 400
# An integer variable this close to a whole number is not fractional. It equals the tolerance of the node LPs.
_INTEGRALITY = 1e-10
# A variable's bound stands for "no limit" if it is this many times the variable's typical size.
_HUGE_BOUND_FACTOR = 1e3


class _Bounds(NamedTuple):
    """Lower and upper bounds, either on all variables or on all rows."""

    lower: Array
    upper: Array


def is_confirmed(problem: Problem, stated: Matrices, outcome: Outcome, best: Solution | None) -> bool:
    """Returns whether the MILP `stated` is to blame for an outcome that the judge has found wrong.

    `best` is the best solution known. If the outcome has no point, or one worth less than `best`, the MILP is to blame
    if it cuts off `best`. Otherwise the outcome's point is false, and the MILP is to blame if it allows that point.
    """
    # A backend may have added variables after those of the stated MILP.
    point = None if outcome.values is None else outcome.values[: len(stated.objective)]
    if point is None or (best and stated.value(point) < _cutoff(problem, best)):
        return best is not None and cuts_off(problem, stated, best, or_any_as_good=True)
    if _is_false_only_by_round_off(problem, point[stated.x].round(), point[stated.y], stated.value(point)):
        return False
    return satisfies_rows(stated, point, _ROW_TOLERANCE)


def _is_false_only_by_round_off(problem: Problem, x: Array, y: Array, milp_value: float) -> bool:
    """Returns whether the error in the leader's or the follower's profit is too small for any row to detect.

    There are two such cases. In the first, (x, y) is feasible and `milp_value` is its true value up to round-off. In
    the second, y is not the optimal response, but gives the follower the optimal profit up to round-off.
    """
    data = problem.instance
    checker = Checker(problem)
    feasibility = checker.feasibility
    verdict = checker.check(x, y)
    if verdict.objective is not None:
        # The solution is feasible, so only its value can be false.
        return bool(abs(milp_value - verdict.objective) <= _ROUND_OFF * np.abs(data.D).sum())
    # The first K entries are for the scenarios' rows, and the others for the follower's.
    leaves_follower_infeasible = feasibility.violated_by_leader(x)[data.K :].any()
    if leaves_follower_infeasible or (verdict.risk or 0) > feasibility.max_risk:
        return False
    difference = feasibility.best_response(x) - y
    is_another_response = np.abs(difference).max(initial=0) > RESPONSE_ROUND_OFF
    is_nearly_tied = abs(data.d @ difference) <= 100 * _ROUND_OFF * data.d.sum()
    return bool(is_another_response and is_nearly_tied)


def cuts_off(problem: Problem, stated: Matrices, best: Solution, or_any_as_good: bool = False) -> bool:
    """Returns whether it can be proved that the MILP excludes or undervalues the solution `best`.

    With `or_any_as_good`, it must be proved that the MILP has no point at all that is worth as much. If that takes too
    many nodes, the proof for `best` alone is accepted. The result is False if that proof reaches the node limit too.
    """
    try:
        # The listed features are kept, and all others are rewritten as linear rows.
        milp = rewritten(stated, [Feature.INTEGER, Feature.INDICATOR, Feature.SOS1])
        tree = _SafeBranchAndBound(milp, _cutoff(problem, best))
    except ValueError:  # HiGHS refuses the coefficients.
        return False
    if or_any_as_good:
        is_empty = tree.is_empty(_Bounds(milp.lower, milp.upper))
        if is_empty is not None:
            return is_empty
    lower = milp.lower.copy()
    upper = milp.upper.copy()
    for columns, values, margin in ((milp.x, best.x, 0), (milp.y, best.y, RESPONSE_ROUND_OFF)):
        lower[columns] = np.maximum(lower[columns], values - margin)
        upper[columns] = np.minimum(upper[columns], values + margin)
    return bool(tree.is_empty(_Bounds(lower, upper)))


def _cutoff(problem: Problem, best: Solution) -> float:
    """Returns the least objective value that counts as being as good as `best`."""
    return best.objective - max(OPTIMALITY / 2 * abs(best.objective), ZERO * problem.instance.typical_profit)


def satisfies_rows(milp: Matrices, point: Array, tolerance: float) -> bool:
    """Returns whether the point meets every constraint, each within `tolerance` times the sum of its terms' sizes.

    Tiny entries may be a solver's noise, so the point is also tried with those set to 0.
    """
    is_noise = np.abs(point) < 100 * tolerance * milp.unit
    return _is_feasible(milp, point, tolerance) or _is_feasible(milp, np.where(is_noise, 0, point), tolerance)


def _is_feasible(milp: Matrices, point: Array, tolerance: float) -> bool:
    """Returns whether the point meets the rows and the SOS1 sets, once its integers, bounds and products are exact."""
    point = np.clip(np.where(milp.integer, point.round(), point), milp.lower, milp.upper)
    # Each row of `milp.products` holds three columns: a product of two binaries, and its two factors.
    products, first_factors, second_factors = milp.products.T
    point[products] = point[first_factors] * point[second_factors]
    activity = milp.matrix @ point
    allowance = tolerance * (abs(milp.matrix) @ np.abs(point))
    is_met = (milp.row_lower - allowance <= activity) & (activity <= milp.row_upper + allowance)
    if not is_met[_enforced_rows(milp, _Bounds(point, point))].all():
        return False
    return all(np.count_nonzero(point[members]) <= 1 for members in milp.sos1)


def _enforced_rows(milp: Matrices, box: _Bounds) -> Mask:
    """Returns which rows hold throughout the box: all but the indicator rows whose binary is not fixed to "on"."""
    # Each row of `milp.indicators` holds a row's number, a binary's column, and the value that enforces the row.
    rows, binaries, on_values = milp.indicators.T
    is_enforced = np.ones(len(milp.row_lower), bool)
    is_enforced[rows] = (box.lower[binaries] == on_values) & (box.upper[binaries] == on_values)
    return is_enforced


class _SafeBranchAndBound:
    """A depth-first search for a point of the MILP whose objective reaches a cutoff.

    A node is a *box*: bounds on all variables. It is pruned only by a bound that holds despite HiGHS's errors. The
    search branches on indicators and SOS1 sets directly, so that no big-M of ours enters the proof.
    """

    def __init__(self, milp: Matrices, cutoff: float) -> None:
        self._milp = milp
        self._cutoff_without_offset = cutoff - milp.offset
        # `condition` scales the MILP. Its `row_units`, `column_units` and `objective_unit` undo the scaling.
        self._scaled = condition(milp)
        self._highs = HighsModel(self._scaled.milp.relaxed(), NODE_LP_OPTIONS)
        self._abs_transpose = abs(milp.matrix).T

    def is_empty(self, box: _Bounds) -> bool | None:
        """Returns whether it is proved that no point in the box reaches the cutoff, or None at the node limit."""
        open_boxes = [box]
        for _ in range(_MOST_NODES):
            node = open_boxes.pop()
            point = self._lp_point_unless_pruned(node)
            if point is not None:
                children = self._children(node, point)
                if not children:
                    return False
                open_boxes += children
            if not open_boxes:
                return True
        return None

    def _lp_point_unless_pruned(self, box: _Bounds) -> Array | None:
        """Solves the node's LP. Returns None if a safe bound prunes the node, and otherwise HiGHS's point, unscaled."""
        if (box.lower > box.upper).any():
            return None
        milp = self._milp
        row_units = self._scaled.row_units
        column_units = self._scaled.column_units
        is_enforced = _enforced_rows(milp, box)
        sides = _Bounds(np.where(is_enforced, milp.row_lower, -np.inf), np.where(is_enforced, milp.row_upper, np.inf))
        self._highs.set_bounds(slice(None), box.lower / column_units, box.upper / column_units)
        for row in milp.indicators[:, 0]:
            self._highs.set_row_bounds(row, sides.lower[row] / row_units[row], sides.upper[row] / row_units[row])
        self._highs.solve()
        point = self._highs.point * column_units
        duals = self._highs.row_duals * self._scaled.objective_unit / row_units
        ray = self._highs.dual_ray()
        if ray is None:
            ray = self._ray_of_empty_rows(sides)

        if self._safe_bound(milp.objective, duals, box, sides) < self._cutoff_without_offset:
            return None
        # The zero objective is worth 0 at every point, so a negative upper bound on it proves that the node has no
        # point (Farkas' lemma). The ray is negated because it is positive for a row's lower side, whereas `_safe_bound`
        # takes a positive multiplier to mean the upper side.
        if self._safe_bound(np.zeros_like(milp.objective), -ray / row_units, box, sides) < 0:
            return None
        return point

    def _ray_of_empty_rows(self, sides: _Bounds) -> Array:
        """Returns a dual ray for rows without coefficients whose sides exclude 0. HiGHS gives no ray for those."""
        is_empty = np.diff(self._scaled.milp.matrix.indptr) == 0
        ray = np.zeros(len(is_empty))
        ray[is_empty & (sides.lower > 0)] += 1
        ray[is_empty & (sides.upper < 0)] -= 1
        return ray

    def _safe_bound(self, objective: Array, multipliers: Array, box: _Bounds, sides: _Bounds) -> float:
        """Returns an upper bound on objective'v over the v in `box` whose row activities A v lie within `sides`.

        For any multipliers u, objective'v = u'(A v) + (objective - A'u)'v. The first term is bounded by the sides, and
        the second by the box. A margin is added for the round-off that the stated numbers may carry.
        """
        rhs = np.where(multipliers > 0, sides.upper, sides.lower)
        has_side = np.isfinite(rhs)
        multipliers = np.where(has_side, multipliers, 0)
        rhs = np.where(has_side, rhs, 0)
        reduced_costs = objective - multipliers @ self._milp.matrix
        term_sizes = np.abs(objective) + self._abs_transpose @ np.abs(multipliers)
        best_corner = np.where(reduced_costs > 0, box.upper, box.lower)
        # A bound that stands for "no limit" would magnify a reduced cost that is mere round-off, so the product of the
        # two counts as 0.
        has_huge_bound = np.abs(best_corner) > _HUGE_BOUND_FACTOR * self._milp.unit
        is_round_off = np.abs(reduced_costs) <= _HUGE_BOUND_FACTOR * _ROUND_OFF * term_sizes
        best_corner = np.where((has_huge_bound & is_round_off) | (reduced_costs == 0), 0, best_corner)
        if not np.isfinite(best_corner).all():
            return np.inf
        total_size = np.abs(multipliers * rhs).sum() + term_sizes @ np.maximum(np.abs(best_corner), self._milp.unit)
        return float(multipliers @ rhs + reduced_costs @ best_corner + _ROUND_OFF * total_size)

    def _children(self, box: _Bounds, point: Array) -> list[_Bounds]:
        """Returns the boxes into which a node with this LP point is split, or none if nothing is left to branch on.

        It branches on the most fractional integer. If there is none, it takes an indicator's binary that is not fixed.
        If there is none of those either, it takes an SOS1 set that the point violates.
        """
        milp = self._milp
        scores = np.abs(point - point.round())
        # This lifts an indicator's binary to the threshold for branching, even if its value is whole.
        scores[np.unique(milp.indicators[:, 1])] += _INTEGRALITY
        is_free_integer = milp.integer & (box.lower < box.upper)
        scores[~is_free_integer] = 0
        if scores.max() >= _INTEGRALITY:
            column = int(scores.argmax())
            return _split_at_value(box, column, point[column])
        for members in milp.sos1:
            if np.count_nonzero(point[members]) > 1:
                return [_with_zeros(box, members[members != nonzero]) for nonzero in members]
        return []


def _split_at_value(box: _Bounds, column: int, value: float) -> list[_Bounds]:
    """Returns two boxes that divide the range of an integer variable near `value`. Neither part is empty."""
    split = np.clip(np.floor(value), box.lower[column], box.upper[column] - 1)
    lowered_upper = box.upper.copy()
    lowered_upper[column] = split
    raised_lower = box.lower.copy()
    raised_lower[column] = split + 1
    return [_Bounds(box.lower, lowered_upper), _Bounds(raised_lower, box.upper)]


def _with_zeros(box: _Bounds, columns: np.ndarray) -> _Bounds:
    """Returns the part of the box in which these variables are 0. Its bounds cross if there is no such part."""
    lower = box.lower.copy()
    upper = box.upper.copy()
    lower[columns] = np.maximum(lower[columns], 0)
    upper[columns] = np.minimum(upper[columns], 0)
    return _Bounds(lower, upper)
