"""Constructs problems in which two items, two follower's variables or two scenarios are nearly alike.

A rule of symmetry, dominance or merging is wrong if it overlooks a difference between the two *twins*. Here the twins
differ in only one or two arrays, and that difference should decide the answer. Each problem comes with its *mirror
image*, in which the twins have changed places. So a rule that orders the twins by index is wrong on one of the two.

`verify` goes through a fixed list of differences, `NEAR_SYMMETRIES`, since random choices would miss some of them.

Each problem is built around a *target*: a leader `built.x` with its response `built.y`, which are drawn first. The data
is then arranged so that the target is optimal, or would be if its risk were a little lower. These methods of
`Construction` do that, starting from random data with alpha = 0:

- `add_bonuses(multiples)` adds to each item's own profit that multiple of a number which outweighs all other profits.
- `fill_follower_rows()` sets h = Fx + Gy at the target, with an entry for each row that F has by then.
- `set_scenario_capacities(violated)` sets c so that the target just violates those scenarios, and just meets the rest.
- `tie_follower(rng)` sets d so that the follower has many optimal responses.

`AXES` maps the name of each array to the sizes of its axes, as in "a": ("K", "n1"). `rng.pick` returns one of its
arguments, and a repeated argument is that much likelier. Those sizes and probabilities are arbitrary, and only give
variety. `as_typed` rounds away floating-point error, so that numbers which should be equal are exactly equal.
"""

from collections import Counter
from itertools import permutations
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import AXES
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.tolerance import exceeds
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.verifying.construction import Construction
from bilevel_bench.verifying.drawing import Sizes
from bilevel_bench.verifying.random_choices import RandomChoices, as_typed
from bilevel_bench.verifying.tightening_limits import limit_near

_PROBABILITIES = ("rho", "q")
_WEIGHTS = ("a", "b", "F", "G")
# A problem is drawn again, at most this often, until the difference between its twins decides the answer. If it never
# does, the last problem is used. That is still a valid test of a formulation, but a weaker one.
_MOST_ATTEMPTS = 50
# Twins differ by this much in each entry of a misleading array. A deciding weight or profit differs by at least 1.
_MISLEADING_AMOUNT = 0.1


class _Difference(NamedTuple):
    """Where a twin exceeds the other: in one entry of an array, or for a misleading difference in all its entries."""

    array: str
    twin_axes: tuple[int, ...]
    """The axes of the array whose index is the twin. With both of the item axes of D, it is the item's own profit."""
    balanced_axis: int | None = None
    """An axis along which the other twin exceeds this one by as much, in another entry.

    The twins then have the same numbers in another order. So their sums, means, extremes and sorted values are equal.
    """

    def index_count(self, axis: int) -> int:
        """Returns how many indices other than the twins this difference uses along the axis."""
        if axis in self.twin_axes:
            return 0
        return 2 if axis == self.balanced_axis else 1


class NearSymmetry(NamedTuple):
    """The plan for one problem and its mirror image.

    The first twin is to *win*: the optimum chooses it, gives it the larger y, or violates only the other twin. Twin
    scenarios that differ in D, rho or q have no winner, and the target violates both. Their plans catch a rule that
    merges them, and keeps the profits or the probability of only one.
    """

    size: str
    """The size that counts the twins' kind: "n1", "n2" or "K"."""
    difference: _Difference
    """The difference that decides the answer."""
    counterweight: _Difference | None = None
    """Another entry, in which the other twin is larger by as much, so that the sums of the twins' entries are equal."""
    misleading: _Difference | None = None
    """An array in which the losing twin is a little better throughout, so that it seems to dominate the winner."""
    is_too_risky: bool = False
    """Whether alpha is just below the target's risk, and not on it."""


def _plans(size: str, differences: list[_Difference], balanced: list[tuple[_Difference, int]]) -> list[NearSymmetry]:
    """Returns a plan for each difference, and one for each difference with the axis along which it is balanced."""
    balanced_differences = [difference._replace(balanced_axis=axis) for difference, axis in balanced]
    return [NearSymmetry(size, difference) for difference in differences + balanced_differences]


def _item_plans() -> list[NearSymmetry]:
    own, row, column = (_Difference("D", axes) for axes in ((1, 2), (1,), (2,)))
    a, F = (_Difference(name, (1,)) for name in ("a", "F"))
    # A column of D acts like a row of D, so only a few plans use it.
    return [
        *_plans("n1", [own, row, column, a, F], balanced=[(own, 0), (row, 0), (row, 2), (column, 1), (a, 0), (F, 0)]),
        NearSymmetry("n1", own, counterweight=row),
        NearSymmetry("n1", a, counterweight=F),
        *(NearSymmetry("n1", first, misleading=second) for first, second in permutations([own, row, a, F], 2)),
    ]


def _variable_plans() -> list[NearSymmetry]:
    b, G = (_Difference(name, (1,)) for name in ("b", "G"))
    d = _Difference("d", (0,))
    return [
        *_plans("n2", [b, G, d], balanced=[(b, 0), (G, 0)]),
        NearSymmetry("n2", G, counterweight=b),
        # The follower ignores b, so b cannot outweigh a difference in G or d.
        *(NearSymmetry("n2", first, misleading=second) for first, second in permutations([b, G, d], 2) if first != b),
    ]


def _scenario_plans() -> list[NearSymmetry]:
    D, rho, q, a, b, c = (_Difference(name, (0,)) for name in ("D", "rho", "q", "a", "b", "c"))
    for_the_risk = _plans("K", [q, a, b, c], balanced=[(a, 1), (b, 1)])
    return [
        *_plans("K", [D, rho], balanced=[(D, 1)]),
        # A rule that overstates the risk shows if alpha is on the risk, and one that understates it if alpha is below.
        *for_the_risk,
        *(plan._replace(is_too_risky=True) for plan in for_the_risk),
        NearSymmetry("K", a, counterweight=b),
        *(NearSymmetry("K", first, misleading=second) for first, second in permutations([a, b, c], 2)),
    ]


NEAR_SYMMETRIES = (*_item_plans(), *_variable_plans(), *_scenario_plans())
"""All plans."""


def near_symmetric_problems(rng: RandomChoices, plan: NearSymmetry, ambiguity: str) -> list[tuple[Problem, Array]]:
    """Returns a problem for the plan and its mirror image, each with its target leader."""
    for _ in range(_MOST_ATTEMPTS):
        sizes = _sizes(rng, plan)
        twins = rng.shuffled(list(range(getattr(sizes, plan.size))))[:2]
        built = Construction(rng, sizes, ambiguity)
        if _construct(rng, built, plan, twins):
            break
    original = built.problem(), built.x
    order = _swapping(getattr(sizes, plan.size), twins)
    _reorder(built, plan.size, order)
    return [original, (built.problem(), built.x[order] if plan.size == "n1" else built.x)]


def _sizes(rng: RandomChoices, plan: NearSymmetry) -> Sizes:
    """Returns small sizes that leave room for the twins, and for the distinct indices that a difference needs."""
    sizes = {"n1": rng.pick(1, 2, 3), "n2": rng.pick(1, 2), "K": rng.pick(1, 2, 3), "m2": rng.pick(1, 1, 2)}
    sizes[plan.size] = rng.pick(2, 3, 4, 4, 5)
    for difference in filter(None, (plan.difference, plan.counterweight, plan.misleading)):
        needed = Counter({plan.size: 2})
        for axis, size in enumerate(AXES[difference.array]):
            needed[size] += difference.index_count(axis)
        sizes = {size: max(count, needed[size]) for size, count in sizes.items()}
    return Sizes(**sizes)


def _construct(rng: RandomChoices, built: Construction, plan: NearSymmetry, twins: list[int]) -> bool:
    """Puts the twins into the problem, and sets its limits. Returns whether their difference decides the answer."""
    if plan.size == "n2":
        built.tie_follower(rng)
    _make_alike(built, plan.size, twins)
    if plan.size == "K":
        # These entries first collect any difference in c. `_finish_with_twin_scenarios` then adds a common capacity.
        built.arrays["c"][twins] = 0
    _add_differences(rng, built, plan, twins)
    finish = {"n1": _finish_with_twin_items, "n2": _finish_with_twin_variables, "K": _finish_with_twin_scenarios}
    return finish[plan.size](rng, built, plan, twins)


def _swapping(count: int, twins: list[int]) -> np.ndarray:
    """Returns the indices 0, ..., count - 1 with the twins exchanged."""
    order = np.arange(count)
    order[twins] = twins[::-1]
    return order


def _reorder(built: Construction, size: str, order: np.ndarray) -> None:
    """Takes the indices in this order, along every axis of this size."""
    for name, axes in AXES.items():
        for axis in (axis for axis, axis_size in enumerate(axes) if axis_size == size):
            built.arrays[name] = np.take(built.arrays[name], order, axis)


def _make_alike(built: Construction, size: str, twins: list[int]) -> None:
    """Makes the second twin a copy of the first. Twin scenarios share their probabilities equally."""
    if size == "K":
        _equalise_probabilities(built, twins)
    order = np.arange(getattr(built.sizes, size))
    order[twins] = twins[0]
    _reorder(built, size, order)


def _equalise_probabilities(built: Construction, scenarios: list[int]) -> None:
    for name in _PROBABILITIES:
        built.arrays[name][scenarios] = built.arrays[name][scenarios].mean()


def _add_differences(rng: RandomChoices, built: Construction, plan: NearSymmetry, twins: list[int]) -> None:
    """Adds the plan's differences to twins that are equal so far."""
    amount = rng.pick(1, 2, 4)
    # Either twin may get the larger entry. Even a larger weight can suit the leader: in F or G it makes the response
    # smaller, which frees capacity in the scenarios' rows.
    larger_first = rng.shuffled(twins)
    _raise_entry(rng, built, plan.size, plan.difference, larger_first, amount)
    if plan.counterweight:
        _raise_entry(rng, built, plan.size, plan.counterweight, larger_first[::-1], amount)
    if plan.misleading:
        name, twin_axes, _ = plan.misleading
        winner, loser = twins
        raised = winner if name in _WEIGHTS else loser
        indices = [
            [raised] if axis in twin_axes else _other_indices(built, size, plan.size, twins)
            for axis, size in enumerate(AXES[name])
        ]
        built.arrays[name][np.ix_(*indices)] += _MISLEADING_AMOUNT


def _other_indices(built: Construction, size: str, twin_size: str, twins: list[int]) -> list[int]:
    """Returns the indices along an axis of this size, without the twins."""
    return [index for index in range(getattr(built.sizes, size)) if size != twin_size or index not in twins]


def _raise_entry(
    rng: RandomChoices, built: Construction, twin_size: str, difference: _Difference, twins: list[int], amount: float
) -> None:
    """Raises a random entry of the first twin by `amount`, and with a balanced axis another entry of the second."""
    array = built.arrays[difference.array]
    if difference.array in _PROBABILITIES:
        # Any clear difference will do. This one keeps the sum of the probabilities, and makes none negative.
        array[twins] *= (1.5, 0.5)
        return
    axes = AXES[difference.array]
    # No index is used twice, so that a difference in a pair's profit stays off the diagonal of D.
    unused = {size: rng.shuffled(_other_indices(built, size, twin_size, twins)) for size in axes}
    chosen = [[unused[size].pop() for _ in range(difference.index_count(axis))] for axis, size in enumerate(axes)]

    def entry(twin: int, choice: int) -> tuple[int, ...]:
        return tuple(indices[choice] if indices else twin for indices in chosen)

    first, last = 0, -1
    if difference.balanced_axis is not None:
        entries = [entry(twin, choice) for twin in twins for choice in (first, last)]
        # A pair's profit is the sum of two entries of D, so the transposed entries are made equal too.
        for view in (array.swapaxes(1, 2), array) if difference.array == "D" else (array,):
            view[tuple(zip(*entries, strict=True))] = view[entries[0]]
        if axes[difference.balanced_axis] == "K":
            _equalise_probabilities(built, chosen[difference.balanced_axis])
        array[entry(twins[1], last)] += amount
    array[entry(twins[0], first)] += amount


def _finish_with_twin_items(rng: RandomChoices, built: Construction, plan: NearSymmetry, twins: list[int]) -> bool:
    """Makes the best leader choose exactly one twin. Returns whether it must choose the first."""
    arrays = built.arrays
    built.x[twins] = (1, 0)
    # Sometimes y becomes 0. The target then fills the follower's rows by itself, so a heavier twin does not fit.
    built.y *= rng.pick(0, 1, 1)
    # One more row limits the cardinality. The other items of the target earn more than a twin, so only one twin fits.
    arrays["F"] = np.vstack([arrays["F"], np.ones_like(built.x)])
    arrays["G"] = np.vstack([arrays["G"], np.zeros_like(built.y)])
    multiples = 2 * built.x
    multiples[twins] = 1
    built.add_bonuses(multiples)
    built.fill_follower_rows()
    # Sometimes the target violates one scenario, so that some problems have a positive alpha.
    one_scenario = np.arange(built.sizes.K) == rng.index(built.sizes.K)
    built.set_scenario_capacities(violated=one_scenario & rng.chance(0.3))
    built.set_alpha(is_too_risky=False)

    problem = built.problem()
    checker = Checker(problem)
    swapped = built.x[_swapping(len(built.x), twins)]
    swapped_is_infeasible = checker.feasibility.response(swapped) is None
    if swapped_is_infeasible:
        return True
    return bool(exceeds(checker.objective(built.x), checker.objective(swapped), problem.instance.typical_profit))


def _finish_with_twin_variables(rng: RandomChoices, built: Construction, plan: NearSymmetry, twins: list[int]) -> bool:
    """Makes the target the best leader. Returns whether its response must give the first twin the larger value."""
    built.add_bonuses(2 * built.x - 1)
    built.fill_follower_rows()
    built.set_scenario_capacities(violated=np.zeros(built.sizes.K, bool))
    winner, loser = twins
    if built.y[winner] <= built.y[loser]:
        return False
    # Alpha is still 0, so the responses that make the target feasible form a convex set. If another of them gave the
    # second twin more, one in between would give both the same. To find such a response, merge the twins into one
    # variable. The deterministic model is enough for that, since no scenario may be violated.
    data = built.problem().instance
    merging = np.eye(data.n2)
    merging[loser, winner] = 1
    merging = np.delete(merging, loser, axis=1)
    merged = data.replace(**{name: as_typed(getattr(data, name) @ merging) for name in ("b", "G", "d")})
    response = Feasibility(Problem(merged, Model(robust=False))).response(built.x)
    if response is None:
        return True
    verdict = Checker(Problem(data, Model(robust=False))).check(built.x, merging @ response)
    return not verdict.ok


def _finish_with_twin_scenarios(rng: RandomChoices, built: Construction, plan: NearSymmetry, twins: list[int]) -> bool:
    """Makes the target just violate the tighter twin, or both if they are equally tight.

    For a difference in D, it returns whether that changes the target's value. Otherwise it returns whether the target
    violates a twin under every response, and for a difference in a, b or c, whether that is the second twin alone.
    """
    arrays = built.arrays
    built.add_bonuses(2 * built.x - 1)
    extra_capacities = arrays["c"][twins]
    built.fill_follower_rows()
    built.set_scenario_capacities(violated=np.zeros(built.sizes.K, bool))
    net_loads = as_typed(built.scenario_loads()[twins] - extra_capacities)
    # `limit_near` gives a number slightly below the larger net load, by more than the checker's tolerance.
    common_capacity = limit_near(net_loads.max(keepdims=True), is_below=True)
    arrays["c"][twins] = extra_capacities + common_capacity
    built.set_alpha(plan.is_too_risky)

    problem = built.problem()
    if plan.difference.array == "D":
        evened = problem.instance.D.copy()
        evened[twins] = evened[twins[0]]
        problems = (problem, Problem(problem.instance.replace(D=evened), problem.model))
        lower, higher = sorted(Checker(variant).objective(built.x) for variant in problems)
        return bool(exceeds(higher, lower, problem.instance.typical_profit))
    if plan.difference.array not in _PROBABILITIES and net_loads[0] >= net_loads[1]:
        return False
    # The violation must count: the scenario has a probability, and no other response of a tied follower avoids it.
    without_risk = Problem(problem.instance.replace(alpha=0), Model(robust=False))
    return Feasibility(without_risk).response(built.x) is None
