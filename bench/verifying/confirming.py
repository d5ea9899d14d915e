"""Confirms a fault on the stated MILP itself, since all our backends share their scaling and repair.

A false solution is put into every row. That a solution is cut off is proved by a small branch and bound: HiGHS only
suggests multipliers, and each bound is worked out from them on the stated numbers (Neumaier and Shcherbina, 2004).
"""

from collections.abc import Iterator

import numpy as np

from bilevel_bench.backends.highs_model import load, run
from bilevel_bench.backends.interface import Outcome, Parameter
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import OPTIMALITY, ZERO
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.search_interface import Solution

PLAY = 1e-9
_ROUND_OFF, _LAST_DIGITS = 1e-13, 2.0**-48
_MOST_NODES = 400
_LP: dict[str, Parameter] = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "time_limit": 20.0,
}

_Box = tuple[Array, Array]


def is_confirmed(problem: Problem, stated: Matrices, outcome: Outcome, best: Solution | None) -> bool:
    """Whether the MILP allows the wrong outcome and values it as highly as `best`, or has nothing worth as much."""
    values = None if outcome.values is None else outcome.values[: len(stated.objective)]
    if values is None or (best and stated.value(values) < _floor(problem, best)):
        return best is not None and cuts_off(problem, stated, best, or_any_as_good=True)
    is_round_off = _is_round_off(problem, values[stated.x].round(), values[stated.y], stated.value(values))
    return not is_round_off and allows(stated, values, _LAST_DIGITS)


def _is_round_off(problem: Problem, x: Array, y: Array, claimed: float) -> bool:
    """Whether the solution is false only in digits of the leader's or the follower's profit that no row can hold."""
    data, feasibility, verdict = problem.instance, (checker := Checker(problem)).feasibility, checker.check(x, y)
    if verdict.objective is not None:
        return bool(abs(claimed - verdict.objective) <= _ROUND_OFF * np.abs(data.D).sum())
    if feasibility.violated_by_leader(x)[data.K :].any() or (verdict.risk or 0) > feasibility.max_risk:
        return False
    error = feasibility.best_response(x) - y
    return bool(np.abs(error).max(initial=0) > PLAY and abs(data.d @ error) <= 100 * _ROUND_OFF * data.d.sum())


def cuts_off(problem: Problem, stated: Matrices, best: Solution, or_any_as_good: bool = False) -> bool:
    """Where the tree of all solutions is too large, it is enough that this very one is cut off or undervalued."""
    try:
        milp = rewritten(stated, [Feature.INTEGER, Feature.INDICATOR, Feature.SOS1])
        tree, lower, upper = _Tree(milp, _floor(problem, best)), milp.lower.copy(), milp.upper.copy()
    except ValueError:  # HiGHS refuses its coefficients
        return False
    if or_any_as_good and (is_empty := tree.is_empty((lower, upper))) is not None:
        return is_empty
    for span, value, play in ((milp.x, best.x, 0), (milp.y, best.y, PLAY)):
        lower[span], upper[span] = np.maximum(lower[span], value - play), np.minimum(upper[span], value + play)
    return bool(tree.is_empty((lower, upper)))


def _floor(problem: Problem, best: Solution) -> float:
    return best.objective - max(OPTIMALITY / 2 * abs(best.objective), ZERO * problem.instance.typical_profit)


def allows(milp: Matrices, values: Array, tolerance: float) -> bool:
    """Each row may be missed by that share of its terms. Values that may be a solver's noise are tried as 0 too."""
    return any(_holds(milp, values * (np.abs(values) >= dust * milp.unit), tolerance) for dust in (0, 100 * tolerance))


def _holds(milp: Matrices, values: Array, tolerance: float) -> bool:
    values = np.clip(np.where(milp.integer, values.round(), values), milp.lower, milp.upper)
    product, first, second = milp.products.T
    values[product] = values[first] * values[second]
    activity = milp.matrix @ values
    noise = tolerance * (abs(milp.matrix) @ np.abs(values))
    holds = (milp.row_lower - noise <= activity) & (activity <= milp.row_upper + noise)
    return bool(holds[_in_force(milp, (values, values))].all()) and all(
        np.count_nonzero(values[own]) < 2 for own in milp.sos1
    )


def _in_force(milp: Matrices, box: _Box) -> Mask:
    rows, switches, active = milp.indicators.T
    in_force = np.ones(len(milp.row_lower), bool)
    in_force[rows] = (box[0][switches] == active) & (box[1][switches] == active)
    return in_force


class _Tree:
    def __init__(self, milp: Matrices, floor: float) -> None:
        self._milp, self._floor, self._scaled = milp, floor - milp.offset, condition(milp)
        self._highs, self._sizes = load(self._scaled.milp.relaxed(), _LP), abs(milp.matrix).T

    def is_empty(self, box: _Box) -> bool | None:
        """Whether no point reaches the floor. None if there are too many nodes."""
        boxes = [box]
        for _ in range(_MOST_NODES):
            if (values := self._unrefuted_point(box := boxes.pop())) is not None:
                if not (children := list(self._children(box, values))):
                    return False
                boxes += children
            if not boxes:
                return True
        return None

    def _unrefuted_point(self, box: _Box) -> Array | None:
        milp, scaled, highs = self._milp, self._scaled, self._highs
        if (box[0] > box[1]).any():
            return None
        in_force = _in_force(milp, box)
        sides = (np.where(in_force, milp.row_lower, -np.inf), np.where(in_force, milp.row_upper, np.inf))
        highs.changeColsBounds(len(box[0]), np.arange(len(box[0])), *(end / scaled.column_units for end in box))
        for row in milp.indicators[:, 0]:
            highs.changeRowBounds(row, *(side[row] / scaled.row_units[row] for side in sides))
        run(highs)
        solution, (_, has_ray, ray) = highs.getSolution(), highs.getDualRay()  # type: ignore[attr-defined]
        duals = np.array(solution.row_dual) * scaled.objective_unit / scaled.row_units
        if not has_ray:  # HiGHS gives none for an empty row
            ray = (np.diff(scaled.milp.matrix.indptr) == 0) * (1.0 * (sides[0] > 0) - (sides[1] < 0))
        if self._bound(milp.objective, duals, box, sides) < self._floor:
            return None
        if self._bound(0 * milp.objective, -ray / scaled.row_units, box, sides) < 0:
            return None
        return np.asarray(solution.col_value * scaled.column_units)

    def _bound(self, objective: Array, duals: Array, box: _Box, sides: _Box) -> float:
        """Valid whatever the duals are, and raised by the round-off that the stated numbers may carry."""
        rhs = np.where(duals > 0, sides[1], sides[0])
        duals, rhs = np.where(np.isfinite(rhs), duals, 0), np.where(np.isfinite(rhs), rhs, 0)
        reduced, sizes = objective - duals @ self._milp.matrix, np.abs(objective) + self._sizes @ np.abs(duals)
        ends = np.where(reduced > 0, box[1], box[0])
        # A bound that stands for "no limit" would magnify mere round-off.
        is_noise = (np.abs(ends) > 1e3 * self._milp.unit) & (np.abs(reduced) <= 1e3 * _ROUND_OFF * sizes)
        if not np.isfinite(ends := np.where(is_noise | (reduced == 0), 0, ends)).all():
            return np.inf
        margin = np.abs(duals * rhs).sum() + sizes @ np.maximum(np.abs(ends), self._milp.unit)
        return float(duals @ rhs + reduced @ ends + _ROUND_OFF * margin)

    def _children(self, box: _Box, values: Array) -> Iterator[_Box]:
        milp, (lower, upper) = self._milp, box
        is_open, columns = milp.integer & (lower < upper), np.arange(len(values))
        urgency = is_open * (np.abs(values - values.round()) + 1e-10 * np.isin(columns, milp.indicators[:, 1]))
        if urgency.max() >= 1e-10:
            is_chosen = columns == (column := urgency.argmax())
            split = np.clip(np.floor(values[column]), lower[column], upper[column] - 1)
            yield from ((lower, np.where(is_chosen, split, upper)), (np.where(is_chosen, split + 1, lower), upper))
        elif crowded := [members for members in milp.sos1 if np.count_nonzero(values[members]) > 1]:
            for is_zero in (np.isin(columns, crowded[0]) & (columns != kept) for kept in crowded[0]):
                yield np.where(is_zero, lower.clip(min=0), lower), np.where(is_zero, upper.clip(max=0), upper)
