"""Coefficient tightening: replaces an instance by an equivalent one whose numbers a solver can tell apart.

`tuned` and the backend `tabu` call `tightened` before anything else. It caps capacities and weights that stand for "no
limit" and "never", restates rows whose weights differ only in their last digits, drops follower rows that cannot bind,
and caps huge profits that the robust model's worst case ignores. Repair makes the answers right without this step too,
but on the badly scaled test instances with 14 items it then needs over three times as many rounds.

The follower's *load* in a row is its part of the left side, such as b[k]'y. `MARGIN` is a small relative allowance that
keeps each change on the safe side of the checker's tolerance, and `ROUND_OFF` is the checker's relative tolerance.
"""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from bilevel_bench.formulations.ambiguity import profit_set
from bilevel_bench.formulations.ambiguity.base import AmbiguitySet
from bilevel_bench.formulations.modelling.milp import MARGIN
from bilevel_bench.formulations.parts.huge_terms import HUGE_FACTOR
from bilevel_bench.formulations.parts.products import profit_bounds
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.instances.typed_numbers import look_typed

# A *common unit* of a row is a number of which all its weights are nearly whole multiples. The candidates are the
# largest weight divided by 1, 2, and so on up to this number, which is arbitrary.
_MAX_MULTIPLE = 20
# A weight's *remainder* is its distance from the nearest multiple. A row is restated only if its remainders together
# are below this share of the unit. Larger remainders are well above a solver's tolerance.
_SMALL_REMAINDER_SHARE = 1e-3


def tightened(problem: Problem) -> Problem:
    """Returns the problem with an instance in which every leader has the same value, feasibility and responses."""
    data = problem.instance
    a, c = _tightened_rows(data.a, data.b, data.c)
    F, h = _tightened_rows(data.F, data.G, data.h)
    can_bind = (F.sum(axis=1) + data.G.sum(axis=1)) * (1 + MARGIN) > h
    ambiguity = profit_set(problem)
    D = data.D * ambiguity.support[:, None, None]
    D = _with_rich_scenarios_capped(D, ambiguity, data.typical_profit)
    fields = {"a": a, "c": c, "F": F[can_bind], "G": data.G[can_bind], "h": h[can_bind], "D": D}
    is_unchanged = all(np.array_equal(value, getattr(data, name)) for name, value in fields.items())
    new_data = data if is_unchanged else data.replace(**fields)
    return replace(problem, instance=new_data, original=problem.original or data)


def _with_rich_scenarios_capped(D: Array, ambiguity: AmbiguitySet, typical_profit: float) -> Array:
    """Returns D with its entries capped in the rich scenarios, if the worst case can take all mass from those.

    A scenario's *highest profit* is the sum of its positive entries. Some scenarios are *rich* if the highest profit of
    each is over `HUGE_FACTOR` times that of every scenario outside their group. Above some profit, the worst case gives
    a rich scenario the probability 0, and a higher profit changes nothing.
    """
    lows, highs = profit_bounds(D)
    richest_first = np.flatnonzero(ambiguity.support)[np.argsort(-highs[ambiguity.support])]
    is_far_above_next = highs[richest_first[:-1]] > HUGE_FACTOR * highs[richest_first[1:]]
    # The largest group of rich scenarios is tried first.
    for rich_count in np.flatnonzero(is_far_above_next)[::-1] + 1:
        rich = richest_first[:rich_count]
        others = richest_first[rich_count:]
        high = highs[others].max()
        # If several scenarios are rich, a leader may earn a huge profit in one and its lowest profit in another.
        low = lows[richest_first if rich_count > 1 else others].min()
        margins = ambiguity.emptying_margins(rich, others, spread=high - low)
        if margins is not None:
            # One capped entry must lift the profit above high + margin, even if all negative entries apply too.
            caps = high + margins - lows[rich]
            capped = D.copy()
            capped[rich] = np.minimum(D[rich], np.maximum(caps, typical_profit)[:, None, None])
            return capped
    return D


def _tightened_rows(x_weights: Array, y_weights: Array, capacities: Array) -> tuple[Array, Array]:
    """Returns new weights of x and new capacities for the rows `x_weights x + y_weights y <= capacities`."""
    max_y_loads = y_weights.sum(axis=1)
    # A capacity of twice the row's total weight never binds, and an item of twice the capacity never fits.
    capacities = np.minimum(capacities, 2 * (x_weights.sum(axis=1) + max_y_loads))
    x_weights = np.minimum(x_weights, np.where(capacities > 0, 2 * capacities, np.inf)[:, None])

    for multiple in range(1, _MAX_MULTIPLE + 1):
        units = x_weights.max(axis=1) / multiple
        multiples = np.round(x_weights / np.where(units > 0, units, 1)[:, None])
        remainders = np.abs(x_weights - units[:, None] * multiples).sum(axis=1) + max_y_loads
        # Remainders of the size of round-off must not be magnified, because the checker ignores them.
        is_small_but_real = (remainders < _SMALL_REMAINDER_SHARE * units) & (remainders > ROUND_OFF * units)
        for i in np.flatnonzero(is_small_but_real):
            x_weights[i], capacities[i] = _in_smaller_unit(x_weights[i], capacities[i], units[i], max_y_loads[i])
    return x_weights, capacities


def _in_smaller_unit(weights: Array, capacity: float, unit: float, max_y_load: float) -> tuple[Array, float]:
    """Returns smaller weights and a smaller capacity for one row, with which it admits the same x and y.

    Each number is a whole multiple of `unit` plus a remainder, as 2e9 + 3 is for the unit 1e9. All remainders and the
    follower's load together are less than one unit. So they decide whether x and y fit only if the chosen items'
    multiples add up to exactly the capacity's multiple. The unit can therefore be replaced by a smaller one, as long as
    that still exceeds the remainders and the load together. A row with computed numbers is returned unchanged, since
    its remainders may be round-off.
    """
    exact_unit = Fraction(f"{unit:.12g}")  # Twelve digits drop the round-off of the division that gave the unit.
    numbers = [Fraction(repr(float(number))) for number in (*weights, capacity)]
    multiples = [round(number / exact_unit) for number in numbers]
    remainders = [number - multiple * exact_unit for number, multiple in zip(numbers, multiples, strict=True)]
    # For any x and y, the chosen items' remainders plus the follower's load are at most half of this limit in size.
    limit = 2 * (sum(map(abs, remainders[:-1])) + Fraction(max_y_load))
    if not limit or not look_typed([*weights, capacity]):
        return weights, capacity
    # The last remainder is the capacity's. Beyond the limit its size changes no comparison, so it can be clipped.
    remainders[-1] = max(-limit, min(remainders[-1], limit))
    new_unit = 2 * limit
    restated = [float(new_unit * multiple + rest) for multiple, rest in zip(multiples, remainders, strict=True)]
    return np.array(restated[:-1]), restated[-1]
