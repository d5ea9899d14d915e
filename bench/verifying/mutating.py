"""Changes that make any problem awkward in one more way. They serve fresh problems, and those that reached new code."""

from collections.abc import Callable, Sequence
from functools import partial
from types import SimpleNamespace

import numpy as np

from bilevel_bench.instances.instance import AXES, FIELDS
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.verifying.drawing import draw, instance_of
from bilevel_bench.verifying.random_choices import Dice

_ROWS = (("a", "b", "c"), ("F", "G", "h"))
_WIDEST, _WIDEST_PROFITS = 1e10, 1e8


class _Draft(SimpleNamespace):
    """The fields of an instance, its sizes and the radii, all writable."""

    def rows(self, dice: Dice) -> list[np.ndarray]:
        """The scenarios or the follower's rows: the leader's weights, the follower's, and the capacities."""
        return [vars(self)[key] for key in dice.pick(*_ROWS[: 1 + bool(self.m2)])]


def mutated(dice: Dice, problem: Problem, count: int, constants: Sequence[float], may_be_harsh: bool) -> Problem:
    """At most one change is harsh. It is dropped if, with earlier ones, it would need more digits than a double has."""
    data, model = problem.instance, problem.model
    draft = _Draft(**vars(data) | vars(model) | {key: getattr(data, key).copy() for key in AXES})
    has_a_choice = data.n2 > 1 and data.m2 > 0
    mild = [*_MILD, *[_rows_that_bind_at_once] * 2 * (data.m2 - 1) * has_a_choice]
    changes = [dice.pick(*mild, *[_a_symmetry_of_the_whole] * 3 * (data.n1 > 3)) for _ in range(count)]
    changes += [dice.pick(*_HARSH, *_HARSH_FOR_A_FOLLOWER * has_a_choice)] * (may_be_harsh and dice.chance(0.4))
    if usable := [constant for constant in constants if may_be_harsh or 1e-4 <= constant <= 1e4]:
        changes += [partial(_beside_a_constant, dice.pick(*usable))] * dice.chance(0.35)
    for change in changes:
        change(dice, draft)
    data = instance_of({key: vars(draft)[key] for key in FIELDS})
    rows = (*np.hstack([data.a, data.b]), *np.hstack([data.F, data.G]), np.abs(data.D).ravel())
    if max(map(_spread, rows)) > _WIDEST or _spread(data.d) > _WIDEST_PROFITS:
        return problem
    return Problem(data, Model(draft.robust or bool(draft.beta or draft.gamma), draft.beta, draft.gamma))


def _spread(values: np.ndarray) -> float:
    return float(values.max(initial=0) / values[values > 0].min(initial=np.inf))


def _redrawn(dice: Dice, draft: _Draft) -> None:
    other = draw(dice, (draft.n1, draft.n2, draft.K, draft.m2))
    keys = dice.pick(("D",), ("rho",), ("q",), ("d",), ("alpha",), ("robust", "beta", "gamma"), *_ROWS)
    fresh = vars(other.instance) | vars(other.model)
    vars(draft).update({key: fresh[key].copy() if key in AXES else fresh[key] for key in keys})


def _two_alike(dice: Dice, draft: _Draft) -> None:
    """Items, scenarios, rows or responses, in some respects only: there rules of symmetry and dominance go wrong."""
    axis = dice.pick("n1", "n1", "K", "m2", "n2")
    for key in (key for key in AXES if key not in ("rho", "q") and vars(draft)[axis] and dice.chance(0.75)):
        for position in (position for position, name in enumerate(AXES[key]) if name == axis):
            lines = np.moveaxis(vars(draft)[key], position, 0)
            lines[-1] = lines[0]


def _an_item_that_only_squeezes(dice: Dice, draft: _Draft) -> None:
    item = dice.index(draft.n1)
    draft.D[:, item] = draft.D[:, :, item] = -dice.pick(0, 0, 1, 50)
    draft.a[:, item], draft.F[:, item] = 0, np.floor(draft.h * dice.pick(0.5, 0.8, 1))
    draft.b *= 2


def _an_item_that_only_hedges(dice: Dice, draft: _Draft) -> None:
    """It loses on average, and pays in the scenario in which the others earn nothing."""
    item, scenario, size = dice.index(draft.n1), draft.rho.argmin(), np.abs(draft.D).max()
    draft.D = np.abs(draft.D) + size * np.eye(draft.n1)
    draft.D[scenario] = draft.D[:, item] = draft.D[:, :, item] = draft.F[:, item] = 0
    draft.D[:, item, item] = np.where(np.arange(draft.K) == scenario, size / 4, -size / 2)
    draft.beta = dice.pick(2, 1000)


def _a_symmetry_of_the_whole(dice: Dice, draft: _Draft) -> None:
    """Each item has a twin, but only all can be swapped at once. A row allows half of them."""
    for weights in (draft.a, draft.F):
        weights += weights[:, ::-1]
    draft.D = draft.D + draft.D[:, ::-1, ::-1]
    draft.a[:], draft.c[:], draft.b[:], draft.h = 1, draft.n1 // 2, 0, 2 * draft.h


def _other_units(dice: Dice, draft: _Draft) -> None:
    """No answer changes but by a factor, so this finds constants that assume a scale."""
    for keys in (*_ROWS, ("d",), ("D",)):
        units = 10 ** dice.whole(-4, 4, dice.pick(1, len(vars(draft)[keys[0]])) if len(keys) > 1 else 1)
        vars(draft).update({key: (vars(draft)[key].T * units).T for key in keys})


def _rows_that_bind_at_once(dice: Dice, draft: _Draft) -> None:
    """Each may hand its dual value on to the next, larger. Responses beyond one a row do not pay."""
    draft.F[1:] *= dice.pick(0, 1)
    own = min(draft.m2, draft.n2 - dice.pick(0, 1))
    if dice.chance(0.6):
        draft.G[:, :own] = np.eye(draft.m2, own) + dice.pick(0, 0, 2, 9) * np.eye(draft.m2, own, -1)
    draft.d = dice.whole(1, dice.pick(1, 9), draft.m2) @ draft.G * np.where(np.arange(draft.n2) < own, 1, 0.1)
    draft.h = draft.F @ dice.whole(0, 1, draft.n1) + draft.G[:, :own] @ dice.whole(1, 9, own) / 10


def _a_rare_scenario(dice: Dice, draft: _Draft) -> None:
    """It still counts: through its losses, through an alpha of 0, or through a radius that lets it grow."""
    rare, probability = dice.index(draft.K), dice.pick(5e-4, 1e-5, 5e-7, 1e-8, 1e-10)
    for key in dice.pick(["rho"], ["q"], ["rho", "q"]):
        _set_probability(vars(draft)[key], rare, probability)
    draft.c[rare] *= dice.pick(1, 0.5)
    draft.D[rare] *= dice.pick(1, -1, -0.01 / max(probability, 1e-8))
    draft.alpha *= dice.pick(0, 1)
    if draft.robust:
        draft.beta, draft.gamma = (dice.pick(own, round(probability**-0.5)) for own in (draft.beta, draft.gamma))


def _set_probability(distribution: np.ndarray, scenario: int, probability: float) -> None:
    others = distribution * (np.arange(len(distribution)) != scenario)
    if others.max() > probability:
        distribution[others.argmax()] += distribution[scenario] - probability
        distribution[scenario] = probability


def _nearly_tied_follower(dice: Dice, draft: _Draft) -> None:
    row = dice.index(draft.m2)
    draft.h = np.maximum(draft.h, (draft.F.sum(axis=1) + draft.G.sum(axis=1)) * dice.pick(0, 1))
    draft.G[row] = dice.whole(1, 3, draft.n2)
    draft.F[row] = dice.whole(0, 1, draft.n1) / 4
    draft.h[row] = draft.G[row].sum() / 2
    draft.d = draft.G[row] * (1 + dice.uniform(draft.n2).argsort() * 10.0 ** -dice.pick(4, 5, 6, 7, 7, 8))


def _follower_with_priorities(dice: Dice, draft: _Draft) -> None:
    draft.d = draft.d * 10 ** (dice.whole(-1, 1, draft.n2) * dice.pick(2, 3))


def _penalties(dice: Dice, draft: _Draft) -> None:
    """On an item or a pair. Some are bonuses, and some are paid back if a second item is chosen."""
    size = np.abs(draft.D).max() * dice.pick(1e3, 1e4, 1e6, 1e8) * dice.pick(1, 1, 1, -1)
    for _ in range(dice.pick(1, 1, 2, 3)):
        j = dice.pick(i := dice.index(draft.n1), dice.index(draft.n1))
        draft.D[dice.pick(slice(None), slice(None), 0), i, j] -= size
        draft.D[:, i, dice.index(draft.n1)] += size * dice.chance(0.15)


def _rows_without_a_limit(dice: Dice, draft: _Draft) -> None:
    capacities = draft.rows(dice)[-1]
    capacities[dice.index(len(capacities))] = dice.pick(1e9, 1e15, 1e20, 1e30)


def _weights_in_cents(dice: Dice, draft: _Draft) -> None:
    leader, follower, capacities = draft.rows(dice)
    unit = dice.pick(1e5, 1e7) / max(leader.max(), follower.max(initial=0), 1e-9)
    for weights in (leader, follower):
        weights[:] = np.round(weights * unit) + dice.whole(0, 3, *weights.shape) * (weights > 0)
    capacities[:] = np.round(capacities * unit)


def _weights_far_apart(dice: Dice, draft: _Draft) -> None:
    """Those in G set the size of the dual values, and so of big-Ms that would leave all the work to repair."""
    weights = dice.pick(*draft.rows(dice)[:2])
    factor = dice.pick(1e-4, 1e4) if weights is draft.G else dice.pick(1e-4, 1e-7, 1e5, 1e7, 1e9)
    weights[dice.uniform(*weights.shape) < 0.3] *= factor


def _beside_a_constant(constant: float, dice: Dice, draft: _Draft) -> None:
    """A number in the user's code is likely a threshold, though for what is not known."""
    value = float(f"{constant * dice.pick(0.5, 0.99, 1, 1.01, 2):.6g}")
    key = dice.pick("beta", "gamma", "D", "d", "rows", *["alpha", "rho", "q"] * (value < 1))
    if key in ("rho", "q"):
        _set_probability(vars(draft)[key], dice.index(draft.K), value)
    elif key in ("alpha", "beta", "gamma"):
        vars(draft)[key] = value
    elif (entries := dice.pick(*draft.rows(dice)) if key == "rows" else vars(draft)[key]).size:
        entries.flat[dice.index(entries.size)] = value * dice.pick(1, -1 if key == "D" else 1)


_Change = Callable[[Dice, _Draft], None]
_MILD: tuple[_Change, ...] = (_redrawn, _two_alike, _other_units, _an_item_that_only_squeezes)
_MILD += (*_MILD, _an_item_that_only_hedges)
_HARSH = (*(_a_rare_scenario, _penalties, _weights_far_apart) * 2, *[_rows_without_a_limit] * 2, _weights_in_cents)
_HARSH_FOR_A_FOLLOWER = (*[_nearly_tied_follower] * 3, _follower_with_priorities)
