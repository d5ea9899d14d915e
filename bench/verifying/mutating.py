"""Mutations: random changes that give a problem a feature on which formulations often go wrong.

`problem_sequence` applies them to fresh problems, and to earlier ones that reached new code. A *mild* mutation changes
the structure, for example by making two items alike. A *harsh* one makes the numbers hard for floating point, for
example with a probability of 1e-10. The probabilities and the lists of options were chosen by experiment.
"""

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import AXES, FIELDS, Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.ambiguity import profit_set, risk_set
from bilevel_bench.verifying.drawing import Sizes, draw, typed_instance
from bilevel_bench.verifying.random_choices import RandomChoices

# The fields of each kind of row: the leader's weights, the follower's weights and the capacities.
_SCENARIO_ROW_FIELDS = ("a", "b", "c")
_FOLLOWER_ROW_FIELDS = ("F", "G", "h")
# The *spread* of some numbers is the ratio of the largest absolute value to the least nonzero one. The first limit is
# for the weights of one row and for D, and the second is for d. Mutations that together go beyond a limit would need
# more digits than a double has.
_MOST_SPREAD = 1e10
_MOST_FOLLOWER_PROFIT_SPREAD = 1e8
# A number from the user's code that is outside this range is used only in a problem that may get a harsh mutation.
_LEAST_MILD_CONSTANT = 1e-4
_MOST_MILD_CONSTANT = 1e4


class _Rows(NamedTuple):
    """The arrays (a, b, c) or (F, G, h) of a draft. Writing to them changes the draft."""

    leader_weights: Array
    follower_weights: Array
    capacities: Array


class _Draft(SimpleNamespace):
    """A writable copy of a problem: the fields and sizes of its instance, and the fields of its model.

    `draft["D"]` is the same as `draft.D`.
    """

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)

    def __setitem__(self, name: str, value: Any) -> None:
        setattr(self, name, value)

    def instance(self) -> Instance:
        """Returns the instance as it now stands."""
        return typed_instance({name: self[name] for name in FIELDS})

    def random_rows(self, rng: RandomChoices) -> _Rows:
        """Returns either the scenarios' rows or the follower's, at random. If m2 is 0, it returns the scenarios'."""
        kinds = [_SCENARIO_ROW_FIELDS, _FOLLOWER_ROW_FIELDS] if self.m2 else [_SCENARIO_ROW_FIELDS]
        return _Rows(*(self[name] for name in rng.pick(*kinds)))


_Mutation = Callable[[RandomChoices, _Draft], None]


def mutated(
    rng: RandomChoices,
    problem: Problem,
    ambiguity: str,
    mild_count: int,
    code_constants: Sequence[float],
    may_be_harsh: bool,
) -> Problem:
    """Returns the problem after some mutations, or unchanged if they would spread its numbers too widely.

    Args:
        rng: The source of all choices.
        problem: The problem to start from.
        ambiguity: The set that the result has if it is robust. A mutation may make a deterministic problem robust.
        mild_count: The number of mild mutations.
        code_constants: Numbers in the user's code. One of them may be written into the problem.
        may_be_harsh: Whether one harsh mutation may follow the mild ones.
    """
    # `AXES` maps the name of each array of an instance to the sizes of its axes, as in "rho": ("K",).
    arrays = {name: getattr(problem.instance, name).copy() for name in AXES}
    draft = _Draft(**(vars(problem.instance) | vars(problem.model) | arrays | {"ambiguity": ambiguity}))
    for mutation in _choose_mutations(rng, problem.instance, mild_count, code_constants, may_be_harsh):
        mutation(rng, draft)
    data = draft.instance()
    if _is_spread_too_widely(data):
        return problem
    is_robust = draft.robust or bool(draft.beta or draft.gamma)
    return Problem(data, Model(True, draft.beta, draft.gamma, ambiguity) if is_robust else Model())


def _choose_mutations(
    rng: RandomChoices, data: Instance, mild_count: int, code_constants: Sequence[float], may_be_harsh: bool
) -> list[_Mutation]:
    """Returns the mutations to apply, in order. A mutation that is repeated in a list of options is likelier."""
    mild: list[_Mutation] = [_redraw_one_part, _make_two_alike, _change_units, _make_item_only_restrict_follower] * 2
    mild.append(_make_item_only_hedge)
    harsh: list[_Mutation] = [_make_scenario_rare, _add_penalties, _spread_weights] * 2
    harsh += [_make_one_capacity_huge, _make_one_capacity_huge, _make_weights_large_integers]
    follower_has_a_choice = data.n2 > 1 and data.m2 > 0
    if follower_has_a_choice:
        mild += [_make_follower_rows_bind_together] * (2 * (data.m2 - 1))
        harsh += [_make_follower_nearly_tied] * 3
        harsh.append(_spread_follower_profits)
    if data.n1 > 3:
        mild += [_make_items_mirror_symmetric] * 3

    mutations = [rng.pick(*mild) for _ in range(mild_count)]
    harsh_mutation = rng.pick(*harsh)
    if may_be_harsh and rng.chance(0.4):
        mutations.append(harsh_mutation)
    usable = [value for value in code_constants if may_be_harsh or _LEAST_MILD_CONSTANT <= value <= _MOST_MILD_CONSTANT]
    if usable:
        constant = rng.pick(*usable)
        if rng.chance(0.35):
            mutations.append(partial(_insert_constant, constant))
    return mutations


def _is_spread_too_widely(data: Instance) -> bool:
    scenario_rows = np.hstack([data.a, data.b])
    follower_rows = np.hstack([data.F, data.G])
    vectors = [*scenario_rows, *follower_rows, np.abs(data.D).ravel()]
    return max(map(_spread, vectors)) > _MOST_SPREAD or _spread(data.d) > _MOST_FOLLOWER_PROFIT_SPREAD


def _spread(values: Array) -> float:
    """Returns the ratio of the largest entry to the least positive one, or 0 if no entry is positive."""
    return float(values.max(initial=0) / values[values > 0].min(initial=np.inf))


# Mild mutations


def _redraw_one_part(rng: RandomChoices, draft: _Draft) -> None:
    """Replaces one field, the model or one kind of rows by that of a fresh problem."""
    fresh = draw(rng, Sizes(draft.n1, draft.n2, draft.K, draft.m2), draft.ambiguity)
    fresh_values = vars(fresh.instance) | vars(fresh.model)
    model_fields = ("robust", "beta", "gamma")
    parts = [("D",), ("rho",), ("q",), ("d",), ("alpha",), model_fields, _SCENARIO_ROW_FIELDS, _FOLLOWER_ROW_FIELDS]
    for name in rng.pick(*parts):
        draft[name] = fresh_values[name].copy() if name in AXES else fresh_values[name]


def _make_two_alike(rng: RandomChoices, draft: _Draft) -> None:
    """Makes the last item, scenario, follower's row or follower's variable a copy of the first, in most arrays.

    A rule of symmetry or dominance goes wrong if it overlooks the arrays in which the two still differ.
    """
    size_name = rng.pick("n1", "n1", "K", "m2", "n2")
    if draft[size_name] == 0:
        return
    for name, axes in AXES.items():
        if name in ("rho", "q") or not rng.chance(0.75):
            continue
        for position, axis in enumerate(axes):
            if axis == size_name:
                view = np.moveaxis(draft[name], position, 0)
                view[-1] = view[0]


def _make_item_only_restrict_follower(rng: RandomChoices, draft: _Draft) -> None:
    """Makes an item that earns nothing or loses, but uses up the follower's capacity.

    The item looks useless. Yet the leader may need it, to keep the follower's load in the scenarios low.
    """
    item = rng.index(draft.n1)
    loss = rng.pick(0, 0, 1, 50)
    draft.D[:, item, :] = -loss
    draft.D[:, :, item] = -loss
    draft.a[:, item] = 0
    draft.F[:, item] = np.floor(draft.h * rng.pick(0.5, 0.8, 1))
    draft.b *= 2


def _make_item_only_hedge(rng: RandomChoices, draft: _Draft) -> None:
    """Makes an item that loses on average, but earns in the one scenario in which the other items earn nothing.

    The radius beta is made so large that this scenario decides the worst case.
    """
    item = rng.index(draft.n1)
    scenario = draft.rho.argmin()
    largest_profit = np.abs(draft.D).max()
    draft.D = np.abs(draft.D) + largest_profit * np.eye(draft.n1)
    draft.D[scenario] = 0
    draft.D[:, item, :] = 0
    draft.D[:, :, item] = 0
    draft.F[:, item] = 0
    draft.D[:, item, item] = -largest_profit / 2
    draft.D[scenario, item, item] = largest_profit / 4
    draft.beta = rng.pick(2, 1000)


def _make_items_mirror_symmetric(rng: RandomChoices, draft: _Draft) -> None:
    """Makes the problem the same when the order of the items is reversed, and limits how many are chosen.

    Every scenario's row becomes sum(x) <= n1 // 2. Item i then looks like item n1 - 1 - i, but swapping just those two
    items changes the profit.
    """
    draft.F = draft.F + draft.F[:, ::-1]
    draft.h = 2 * draft.h
    draft.D = draft.D + draft.D[:, ::-1, ::-1]
    draft.a[:] = 1
    draft.b[:] = 0
    draft.c[:] = draft.n1 // 2


def _change_units(rng: RandomChoices, draft: _Draft) -> None:
    """Multiplies the rows and both objectives by powers of ten.

    The optimal leader stays the same, so this finds constants in a formulation that assume a scale.
    """
    for names in (_SCENARIO_ROW_FIELDS, _FOLLOWER_ROW_FIELDS):
        row_count = len(draft[names[0]])
        # All rows of this kind get one factor, or each gets its own.
        factor_count = rng.pick(1, row_count)
        factors = 10 ** rng.integers(-4, 4, factor_count)
        for name in names:
            draft[name] = (draft[name].T * factors).T
    draft.d = draft.d * 10 ** rng.integers(-4, 4, 1)
    draft.D = draft.D * 10 ** rng.integers(-4, 4, 1)


def _make_follower_rows_bind_together(rng: RandomChoices, draft: _Draft) -> None:
    """Makes all of the follower's rows bind at its optimum for some leader, which tests bounds on the dual values.

    The first `basic_count` entries of y, at most one for each row, are meant to be basic. d is set to lambda'G for a
    random lambda > 0, and is lowered for the other entries so that they stay at 0. h is set to Fx + Gy, for a random
    leader x and a random y whose basic entries lie strictly between 0 and 1.
    """
    draft.F[1:] *= rng.pick(0, 1)
    basic_count = min(draft.m2, draft.n2 - rng.pick(0, 1))
    if rng.chance(0.6):
        # A bidiagonal G chains the rows: each dual value depends on a multiple of the next one.
        below_diagonal = rng.pick(0, 0, 2, 9) * np.eye(draft.m2, basic_count, -1)
        draft.G[:, :basic_count] = np.eye(draft.m2, basic_count) + below_diagonal
    dual_values = rng.integers(1, rng.pick(1, 9), draft.m2)
    draft.d = dual_values @ draft.G * np.where(np.arange(draft.n2) < basic_count, 1, 0.1)
    x = rng.integers(0, 1, draft.n1)
    y_in_tenths = rng.integers(1, 9, basic_count)
    draft.h = draft.F @ x + draft.G[:, :basic_count] @ y_in_tenths / 10


# Harsh mutations


def _make_scenario_rare(rng: RandomChoices, draft: _Draft) -> None:
    """Gives one scenario a tiny probability, and may make it matter all the same.

    It matters through huge losses, through an alpha of 0, or through a radius that lets its probability grow.
    """
    scenario = rng.index(draft.K)
    probability = rng.pick(5e-4, 1e-5, 5e-7, 1e-8, 1e-10)
    for name in rng.pick(["rho"], ["q"], ["rho", "q"]):
        _set_probability(draft[name], scenario, probability)
    draft.c[scenario] *= rng.pick(1, 0.5)
    draft.D[scenario] *= rng.pick(1, -1, -0.01 / max(probability, 1e-8))
    draft.alpha *= rng.pick(0, 1)
    if draft.robust:
        problem = Problem(draft.instance(), Model(robust=True, ambiguity=draft.ambiguity))
        large_radius = round(max(profit_set(problem).saturation_radius(), risk_set(problem).saturation_radius()))
        draft.beta = rng.pick(draft.beta, large_radius)
        draft.gamma = rng.pick(draft.gamma, large_radius)


def _set_probability(distribution: Array, scenario: int, probability: float) -> None:
    """Sets one probability in place. The likeliest other scenario makes up the difference, if it is likely enough."""
    others = distribution.copy()
    others[scenario] = 0
    if others.max() > probability:
        distribution[others.argmax()] += distribution[scenario] - probability
        distribution[scenario] = probability


def _make_follower_nearly_tied(rng: RandomChoices, draft: _Draft) -> None:
    """Makes d nearly parallel to one row, so that the follower prefers one response by a share of 1e-4 to 1e-8."""
    row = rng.index(draft.m2)
    # Half the time, the other rows are widened until they never bind.
    total_weights = draft.F.sum(axis=1) + draft.G.sum(axis=1)
    draft.h = np.maximum(draft.h, total_weights * rng.pick(0, 1))
    draft.G[row] = rng.integers(1, 3, draft.n2)
    draft.F[row] = rng.integers(0, 1, draft.n1) / 4
    draft.h[row] = draft.G[row].sum() / 2
    preference_ranks = rng.uniform(draft.n2).argsort()
    margin = 10.0 ** -rng.pick(4, 5, 6, 7, 7, 8)
    draft.d = draft.G[row] * (1 + preference_ranks * margin)


def _spread_follower_profits(rng: RandomChoices, draft: _Draft) -> None:
    """Puts the follower's profits on three levels, 100 or 1000 times apart, as in a lexicographic objective."""
    levels = rng.integers(-1, 1, draft.n2)
    draft.d = draft.d * 10 ** (levels * rng.pick(2, 3))


def _add_penalties(rng: RandomChoices, draft: _Draft) -> None:
    """Adds huge penalties, or sometimes bonuses, to a few items or pairs of items.

    For some penalties, an opposite entry is put on the pair of the penalised item and a random item. It cancels the
    penalty if the leader chooses both.
    """
    penalty = np.abs(draft.D).max() * rng.pick(1e3, 1e4, 1e6, 1e8) * rng.pick(1, 1, 1, -1)
    all_scenarios = slice(None)
    for _ in range(rng.pick(1, 1, 2, 3)):
        item = rng.index(draft.n1)
        partner = rng.pick(item, rng.index(draft.n1))
        scenarios = rng.pick(all_scenarios, all_scenarios, 0)
        draft.D[scenarios, item, partner] -= penalty
        cancelling_item = rng.index(draft.n1)
        if rng.chance(0.15):
            draft.D[:, item, cancelling_item] += penalty


def _make_one_capacity_huge(rng: RandomChoices, draft: _Draft) -> None:
    """Sets one capacity to a number that people write for "no limit"."""
    capacities = draft.random_rows(rng).capacities
    no_limit = rng.pick(1e9, 1e15, 1e20, 1e30)
    capacities[rng.index(len(capacities))] = no_limit


def _make_weights_large_integers(rng: RandomChoices, draft: _Draft) -> None:
    """Scales the scenarios' or the follower's rows to whole numbers of up to about 1e7, like prices in cents.

    Each positive weight then grows by 0 to 3, so that weights which were equal may differ in their last digit.
    """
    leader_weights, follower_weights, capacities = draft.random_rows(rng)
    factor = rng.pick(1e5, 1e7) / max(leader_weights.max(), follower_weights.max(initial=0), 1e-9)
    for weights in (leader_weights, follower_weights):
        last_digits = rng.integers(0, 3, *weights.shape)
        weights[:] = np.round(weights * factor) + np.where(weights > 0, last_digits, 0)
    capacities[:] = np.round(capacities * factor)


def _spread_weights(rng: RandomChoices, draft: _Draft) -> None:
    """Multiplies about a third of the entries of a, b, F or G by a huge or a tiny factor.

    G gets milder factors. Its entries set the size of the dual values, and so of the big-Ms. With huge big-Ms a solver
    accepts almost any point, and repair would do all the work.
    """
    rows = draft.random_rows(rng)
    weights = rng.pick(rows.leader_weights, rows.follower_weights)
    factor = rng.pick(1e-4, 1e4) if weights is draft.G else rng.pick(1e-4, 1e-7, 1e5, 1e7, 1e9)
    weights[rng.uniform(*weights.shape) < 0.3] *= factor


# The mutation that uses the user's code


def _insert_constant(constant: float, rng: RandomChoices, draft: _Draft) -> None:
    """Writes a value near `constant` into a random place of the problem.

    A number in the user's code is probably a threshold, but it is not known for which quantity.
    """
    value = float(f"{constant * rng.pick(0.5, 0.99, 1, 1.01, 2):.6g}")
    places = ["beta", "gamma", "D", "d", "rows"]
    if value < 1:
        places += ["alpha", "rho", "q"]
    place = rng.pick(*places)
    if place in ("rho", "q"):
        _set_probability(draft[place], rng.index(draft.K), value)
    elif place in ("alpha", "beta", "gamma"):
        draft[place] = value
    else:
        array = rng.pick(*draft.random_rows(rng)) if place == "rows" else draft[place]
        if array.size:
            # Only D may have negative entries.
            sign = rng.pick(1, -1 if place == "D" else 1)
            array.flat[rng.index(array.size)] = sign * value
