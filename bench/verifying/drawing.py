"""Draws a random problem of given sizes, and draws those sizes. `problem_sequence` calls it for each fresh problem.

The problems are meant to be varied, and not realistic. Each property, such as negative profits, ties for the follower
or a zero probability, is drawn independently, so the properties also occur together. The probabilities and the lists
of options were chosen by experiment, on the faulty formulations in tests/support.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.instances.truth.ambiguity import profit_set, risk_set
from bilevel_bench.instances.truth.ambiguity.base import AmbiguitySet
from bilevel_bench.verifying.random_choices import RandomChoices, as_typed


class Sizes(NamedTuple):
    """The numbers of the leader's items, the follower's variables, the scenarios and the follower's rows."""

    n1: int
    n2: int
    K: int
    m2: int


# A problem is *small* if n1 is at most _MOST_SMALL_N1, and n2, K and m2 are at most _MOST_SMALL_OTHER_SIZE. Any other
# is *large*. A small problem is also *tiny* if n1 is at most _MOST_TINY_N1. Tiny problems are always solved. The others
# cost more, so they are first probed with single leaders (see trial.py).
_MOST_TINY_N1 = 4
_MOST_SMALL_N1 = 7
_MOST_SMALL_OTHER_SIZE = 10
# Each size of a large problem lies between _LEAST_LARGE_SIZE and its entry in _LARGEST. Only a size that is taken from
# a number in the user's code may be larger.
_LEAST_LARGE_SIZE = 3
_LARGEST = Sizes(n1=40, n2=20, K=30, m2=20)
# A number in the user's code is tried as a size if it lies in this range.
_LEAST_SIZE_FROM_CODE = 5
_SIZE_FROM_CODE_BELOW = 64
# With more scenarios than this, thousandths are too coarse for unequal probabilities, so millionths are used.
_MOST_K_IN_THOUSANDTHS = 30
# The search for a radius starts at this share of the saturation radius. Its steps give a precision of about 4%.
_LEAST_SHARE_OF_SATURATION = 1e-8
_BISECTION_STEPS = 9
# The radius that empties a scenario is multiplied by a random factor from 0.9 to 1.5, to try both sides of it.
_LEAST_EMPTYING_FACTOR = 0.9
_EMPTYING_FACTOR_RANGE = 0.6
# A *corner* is a choice of sizes in which some are at their largest, and the others are 3, 4 or 5. Each tuple names the
# largest sizes of one corner. The corners are drawn in this order.
_CORNERS = (
    ("n1", "n2", "K", "m2"),
    ("n1", "K"), ("n2", "m2"), ("n1", "n2"), ("K", "m2"), ("n2", "K"), ("n1", "m2"),
    ("n1",), ("n2",), ("K",), ("m2",),
    ("n1", "n2", "K"), ("n1", "n2", "m2"), ("n1", "K", "m2"), ("n2", "K", "m2"),
)  # fmt: skip


def is_large(problem: Problem) -> bool:
    """Returns whether the problem is beyond the sizes that `small_sizes` draws."""
    data = problem.instance
    return data.n1 > _MOST_SMALL_N1 or max(data.K, data.n2, data.m2) > _MOST_SMALL_OTHER_SIZE


def is_tiny(problem: Problem) -> bool:
    """Returns whether the problem is solved in a moment, even if repair has to cut off every leader in turn."""
    return has_few_leaders(problem) and not is_large(problem)


def has_few_leaders(problem: Problem) -> bool:
    """Returns whether n1 is that of a tiny problem, whatever the other sizes are."""
    return problem.instance.n1 <= _MOST_TINY_N1


def small_sizes(rng: RandomChoices) -> Sizes:
    """Returns sizes of at most 5, except that some draws have an n1 of up to 7, or a K of up to 10."""
    n1 = rng.pick(1, 2, 3, 3, 3, 4, 4, 4)
    K = rng.pick(1, 2, 2, 3, 3, 4, 5)
    n2 = rng.pick(0, 1, 1, 2, 2, 2, 3, 3, 4)
    m2 = rng.pick(0, 1, 1, 1, 2, 2, 2, 3)
    sizes = Sizes(n1, n2, K, m2)
    more_items = sizes._replace(n1=rng.pick(5, 6, 7))
    more_scenarios = sizes._replace(K=rng.pick(7, 10, 10))
    larger_follower = sizes._replace(n2=5, m2=rng.pick(3, 4, 5))
    if rng.chance(0.3):
        sizes = rng.pick(more_items, more_scenarios, larger_follower)
    return sizes


def large_sizes(rng: RandomChoices, number: int, code_constants: Sequence[float]) -> Sizes:
    """Returns the sizes of the search's large problem with this number, counted from 0.

    Each problem with an odd number gets the next of `_CORNERS`, until all have been drawn. In any other problem, each
    size is log-uniform between `_LEAST_LARGE_SIZE` and its entry in `_LARGEST`, and n1 is raised to at least 8. One
    size may then be set to one of `code_constants`, or to 1 more. Those are the numbers that appear in the user's code.
    """
    pair_number, is_odd = divmod(number, 2)
    if is_odd and pair_number < len(_CORNERS):
        corner = _CORNERS[pair_number]
        return Sizes(*(getattr(_LARGEST, name) if name in corner else rng.pick(3, 4, 5) for name in Sizes._fields))
    least = _LEAST_LARGE_SIZE
    sizes = Sizes(*(round(least * (largest / least) ** rng.uniform().item()) for largest in _LARGEST))
    sizes = sizes._replace(n1=max(sizes.n1, rng.pick(8, 12, 16, 24)))
    sizes_in_code = [int(value) for value in code_constants if _LEAST_SIZE_FROM_CODE <= value < _SIZE_FROM_CODE_BELOW]
    if sizes_in_code and rng.chance(0.7):
        name = Sizes._fields[pair_number % len(sizes)]
        sizes = sizes._replace(**{name: rng.pick(*sizes_in_code) + rng.pick(0, 1, 1)})
    return sizes


def draw(rng: RandomChoices, sizes: Sizes, ambiguity: str) -> Problem:
    """Returns a random instance of these sizes, with the deterministic model or a robust one that has this set."""
    fields: dict[str, Any] = {"D": _profits(rng, sizes)}
    fields["rho"] = _distribution(rng, sizes.K)
    fields["q"] = _distribution(rng, sizes.K)
    fields |= _follower(rng, sizes)
    fields |= _scenario_rows(rng, sizes)
    fields["alpha"] = rng.pick(0, 0.1, 0.2, 0.25, 0.3, 0.4, 0.5, 0.5, 0.7, 0.9, 1)
    data = typed_instance(fields)
    if rng.chance(0.9 if sizes.K > 5 else 0.7):
        beta = _radius(rng, lambda radius: profit_set(Problem(data, Model(True, radius, 0.0, ambiguity))))
        gamma = _radius(rng, lambda radius: risk_set(Problem(data, Model(True, 0.0, radius, ambiguity))))
        return Problem(data, Model(True, beta, gamma, ambiguity))
    return Problem(data, Model())


def typed_instance(fields: dict[str, Any]) -> Instance:
    """Returns an instance without a name from these fields, with their round-off removed."""
    return Instance.from_fields({key: as_typed(value) for key, value in fields.items() if key != "name"})


def _profits(rng: RandomChoices, sizes: Sizes) -> Array:
    """Returns D, with a random share of negative entries and a random structure.

    The share runs from none, where the optimal leader often takes every item, to all, where it often takes none.
    """
    n1 = sizes.n1
    D = rng.coefficients(sizes.K, n1, n1)
    percent_negative = rng.pick(0, 0, 0, 15, 50, 50, 85, 100)
    # The signs are the same in all scenarios, or are drawn for each.
    sign_pattern_count = rng.pick(1, sizes.K)
    D *= np.where(rng.integers(1, 100, sign_pattern_count, n1, n1) <= percent_negative, -1, 1)
    above_diagonal = np.triu(D, 1)
    diagonal = D * np.eye(n1)
    symmetric = diagonal + above_diagonal + above_diagonal.swapaxes(1, 2)
    cancelling_pairs = diagonal + above_diagonal - above_diagonal.swapaxes(1, 2)
    only_pairs = D - diagonal
    profits: Array = rng.pick(
        D, D, D, symmetric, symmetric, np.triu(D), np.tril(D), cancelling_pairs, diagonal, only_pairs
    )
    return profits


def _distribution(rng: RandomChoices, K: int) -> Array:
    """Returns K probabilities with few digits. They may be equal or very unequal, and some may be zero."""
    largest_weight = rng.pick(1, 4, 9, 9)
    weights = rng.integers(1, largest_weight, K) ** rng.pick(1, 1, 1, 3)
    if rng.chance(0.25):
        is_possible = rng.integers(0, 1, K) > 0
        is_possible[rng.index(K)] = True
        weights[~is_possible] = 0
    return rounded_distribution(weights, step=rng.pick(1, 10, 10, 50) if K <= 5 else 1)


def rounded_distribution(weights: Array, step: int = 1) -> Array:
    """Returns probabilities about proportional to the weights, in multiples of `step` thousandths or millionths.

    Each is rounded down, but not to 0, and the largest takes the remainder.
    """
    part_count = 1000 if len(weights) <= _MOST_K_IN_THOUSANDTHS else 1_000_000
    multiples = np.maximum(np.floor(weights / weights.sum() * part_count / step), 1)
    parts = np.where(weights > 0, multiples, 0) * step
    parts[parts.argmax()] += part_count - parts.sum()
    return np.asarray(parts / part_count)


def _capacities(rng: RandomChoices, leader_weights: Array, follower_weights: Array) -> Array:
    """Returns a right-hand side for each row: a random number of tenths of the row's total weight, rounded."""
    row_count = len(leader_weights)
    totals = leader_weights.sum(axis=1) + follower_weights.sum(axis=1)
    if row_count < 6:
        fewest_tenths, most_tenths = rng.pick((3, 8), (3, 8), (4, 9), (5, 10), (0, 12), (10, 12))
    else:
        # Among many rows, one would nearly always be so tight that it left little to choose.
        fewest_tenths, most_tenths = rng.pick((5, 7), (7, 10))
    tenths = rng.integers(fewest_tenths, most_tenths, row_count)
    decimals = rng.pick(0, 0, 1)
    return np.asarray(np.round(totals * tenths / 10, decimals))


def _follower(rng: RandomChoices, sizes: Sizes) -> dict[str, Array]:
    """Returns the follower's LP."""
    F = rng.coefficients(sizes.m2, sizes.n1)
    G = rng.coefficients(sizes.m2, sizes.n2)
    d = rng.coefficients(sizes.n2)
    h = _capacities(rng, F, G)
    if sizes.m2 and rng.chance(0.3):
        # The objective is parallel to the first row, so all responses that fill that row are tied.
        d = G[0].copy()
        h[0] = np.round(F[0].sum() / 2 + G[0].sum() / 2)
    return {"F": F, "G": G, "h": h, "d": d}


def _scenario_rows(rng: RandomChoices, sizes: Sizes) -> dict[str, Array]:
    """Returns the rows of the chance constraint. In one draw of five, only the follower has weight in them."""
    a = rng.coefficients(sizes.K, sizes.n1) * rng.pick(1, 1, 1, 1, 0)
    b = rng.coefficients(sizes.K, sizes.n2)
    return {"a": a, "b": b, "c": _capacities(rng, a, b)}


def _radius(rng: RandomChoices, set_of_radius: Callable[[float], AmbiguitySet]) -> float:
    """Returns a radius for the ambiguity set that `set_of_radius` returns.

    It is 0, a round number, near the saturation radius, or about large enough to take all probability from a scenario.
    """
    ambiguity = set_of_radius(0.0)
    nominal = ambiguity.nominal
    saturation = ambiguity.saturation_radius()
    near_saturation = round(saturation * rng.pick(0.5, 0.9, 1.1), 1)
    rarest = np.where(nominal > 0, nominal, np.inf).argmin()
    scenario = rng.pick(rarest, *range(len(nominal)))
    factor = _LEAST_EMPTYING_FACTOR + _EMPTYING_FACTOR_RANGE * rng.uniform().item()
    round_radii = [0.01, 0.1, 0.1, 0.2, 0.5, 1, 1, 2, 1000]
    # None stands for the radius that empties the scenario, which is computed only if it is chosen.
    radius = rng.pick(*round_radii, *[0, None] * 4, near_saturation, near_saturation)
    if radius is not None:
        return float(radius)
    if nominal[scenario] == 0:
        return 0.0
    near_emptying = factor * _emptying_radius(set_of_radius, scenario, saturation)
    return float(f"{near_emptying:.3g}")


def _emptying_radius(set_of_radius: Callable[[float], AmbiguitySet], scenario: int, saturation: float) -> float:
    """Returns about the least radius at which the worst case can take all probability from the scenario.

    It bisects the radius's logarithm, and asks the set for the greatest probability of all other scenarios.
    """
    others = np.arange(len(set_of_radius(0.0).nominal)) != scenario
    low, high = _LEAST_SHARE_OF_SATURATION * saturation, saturation
    for _ in range(_BISECTION_STEPS):
        middle = math.sqrt(low * high)
        if set_of_radius(middle).event_risk(others[None])[0] >= 1 - ROUND_OFF:
            high = middle
        else:
            low = middle
    return high
