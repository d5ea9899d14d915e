"""Moves a problem's limits c, h and alpha so that one random leader meets them exactly, or just breaks them.

Faults of rounding, and of "<" in place of "<=", show only at such limits, and random data seldom lie there.
`problem_sequence` applies this to most problems. The leader is called the *target*, and a row's *load* is its left-hand
side at the target. The probabilities of the random choices were chosen by experiment.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.ambiguity import risk_set
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.verifying.random_choices import RandomChoices, as_typed


class _QuotientBelowInteger(NamedTuple):
    """A whole number `times` and a decimal `step` whose product, divided by `step`, is below `times` in floating point.

    For example, 0.3 / 0.1 < 3, where `times` is 3 and `step` is 0.1.
    A formulation that rounds such a quotient down allows one item or one violated scenario too few.
    """

    times: int
    step: float


_QUOTIENTS_BELOW_INTEGER = [
    _QuotientBelowInteger(times, hundredths / 100)
    for times in range(3, 40)
    for hundredths in (1, 2, 5, 10, 20)
    if times * hundredths / 100 / (hundredths / 100) < times
]
# Problems with more scenarios than this are few in a search. So two choices are likelier in them: moving all of c to
# the target's loads, and setting alpha just below the target's risk.
_MANY_SCENARIOS = 10
# A row counts as violated only if its load exceeds its capacity by more than this share. Less is round-off.
_ROUND_OFF = 1e-11
# The target counts as raising y[j] if y[j] is larger by more than this than in the response to x = 0.
_CLEAR_RISE = 0.01


@dataclass
class _Plan:
    """The problem so far, the target, and the limits that the target is to break."""

    data: Instance
    model: Model
    x: Array
    """The target."""
    violated: Mask
    """The scenarios whose rows the target is to violate."""
    is_too_risky: bool
    """Whether alpha is to be just below the target's risk, and not on it."""
    all_scenarios_tight: bool = False
    """Whether every c[k] is moved to the target's load, and not just some."""


def with_tight_limits(rng: RandomChoices, problem: Problem) -> tuple[Problem, Array]:
    """Returns the problem with its limits moved to a random target, and that target."""
    data = problem.instance
    x = rng.leader(data.n1, rng.high_index(data.n1 + 1))
    # `rank` is each scenario's position in an order: random, rarest first, or likeliest first. The target is to
    # violate the first `violated_count` scenarios in that order.
    rank = rng.pick(rng.uniform(data.K), rng.uniform(data.K), data.q, -data.q).argsort(kind="stable").argsort()
    violated_count = rng.pick(1, 1 + rng.index(data.K))
    if rng.chance(0.8):
        # At least one scenario is not violated, so that the worst case can move probability to the violated ones.
        violated_count = min(violated_count, data.K - 1)
    has_many_scenarios = data.K > _MANY_SCENARIOS
    is_too_risky = rng.chance(0.45 if has_many_scenarios else 0.3)
    plan = _Plan(data, problem.model, x, rank < violated_count, is_too_risky)

    _maybe_replace_q(rng, plan, rank)
    plan.all_scenarios_tight = rng.chance(0.6 if has_many_scenarios else 0.2)
    _maybe_make_weights_equal(rng, plan)
    is_tight_row = _set_follower_capacities(rng, plan)
    _set_scenario_capacities_and_alpha(rng, plan)
    if rng.chance(0.3):
        # The target just breaks the follower's tight rows.
        h = np.where(is_tight_row, limit_near(plan.data.F @ plan.x, is_tight_row), plan.data.h)
        plan.data = plan.data.replace(h=h)
    return Problem(plan.data, plan.model), plan.x


def _maybe_replace_q(rng: RandomChoices, plan: _Plan, rank: np.ndarray) -> None:
    """Sometimes makes q nearly uniform, and chooses the violated scenarios to suit it."""
    K = plan.data.K
    quotients = [quotient for quotient in _QUOTIENTS_BELOW_INTEGER if quotient.times < K <= 1 / quotient.step]
    if quotients and rng.chance(0.35):
        # All scenarios but one get the probability `step`, and `times` of them are violated. A uniform q is preferred.
        uniform_quotients = [quotient for quotient in quotients if K * quotient.step == 1]
        times, step = rng.pick(*quotients, *uniform_quotients * 5)
        plan.data = plan.data.replace(q=as_typed(np.where(rank == K - 1, 1 - step * (K - 1), step)))
        plan.violated = rank < times
        plan.is_too_risky = plan.is_too_risky and K > _MANY_SCENARIOS
        plan.model = rng.pick(plan.model, Model(), Model(), Model())
    elif K > 2 and rng.chance(0.2):
        # One scenario is a little likelier than the others, and it alone is violated.
        thousandths = 999 // K
        plan.data = plan.data.replace(q=np.where(rank == 0, 1000 - thousandths * (K - 1), thousandths) / 1000)
        plan.violated = rank == 0
        plan.is_too_risky = False
        plan.model = replace(plan.model, gamma=min(plan.model.gamma, 0.1))


def _maybe_make_weights_equal(rng: RandomChoices, plan: _Plan) -> None:
    """Sometimes gives all items one weight, and takes a new target to suit it.

    In floating point, the target's load divided by that weight is then just below the target's cardinality.
    """
    data = plan.data
    quotients = [quotient for quotient in _QUOTIENTS_BELOW_INTEGER if quotient.times <= data.n1]
    if not (quotients and rng.chance(0.12)):
        return
    times, step = rng.pick(*quotients)
    plan.x = rng.leader(data.n1, times)
    if not rng.chance(0.5):
        plan.violated = np.zeros_like(plan.violated)
    plan.all_scenarios_tight = True
    b = data.b if rng.chance(0.3) else np.zeros_like(data.b)
    plan.data = data.replace(a=np.full_like(data.a, step), F=np.full_like(data.F, step), b=b, h=np.zeros_like(data.h))


def _set_follower_capacities(rng: RandomChoices, plan: _Plan) -> Mask:
    """Sets h so that the target leaves the follower feasible, and returns the rows that the target alone fills."""
    data = plan.data
    loads = data.F @ plan.x
    is_tight = rng.integers(0, 1, data.m2) > 0
    if not rng.chance(0.3):
        is_tight[:] = False
    # A row that the target overfills is widened, with some space for the follower. If h is all zero, as after
    # `_maybe_make_weights_equal`, the row is widened only to the target's load.
    follower_space = data.G.sum(axis=1) * rng.integers(1, 6, data.m2) / 10
    widened = as_typed(loads + follower_space if data.h.any() else loads)
    h = np.where(loads > data.h, widened, data.h)
    plan.data = data.replace(h=np.where(is_tight, limit_near(loads, is_below=False), h))
    return is_tight


def _set_scenario_capacities_and_alpha(rng: RandomChoices, plan: _Plan) -> None:
    """Sets c so that the target violates the planned scenarios, and then moves alpha to the target's risk.

    With `plan.is_too_risky`, alpha is set just below that risk. If the risk is 0, alpha is not changed.
    """
    data = plan.data
    x = plan.x
    feasibility = Feasibility(Problem(data, plan.model))
    y = feasibility.best_response(x)
    # A leader that takes up capacity usually lowers every y[j]. If the target raises some, b is sometimes changed so
    # that only those have weight in the scenarios' rows.
    is_raised = y > feasibility.best_response(np.zeros_like(x)) + _CLEAR_RISE
    if is_raised.any() and rng.chance(0.5):
        data = data.replace(a=data.a * rng.pick(0, 0, 1), b=np.where(is_raised, np.maximum(data.b, 1), 0))

    loads = data.a @ x + data.b @ y
    is_against_the_plan = (loads > data.c) != plan.violated
    is_moved_anyway = rng.integers(0, 2, data.K) == 0
    is_moved = is_against_the_plan | is_moved_anyway | plan.all_scenarios_tight
    c = np.where(is_moved, limit_near(loads, plan.violated), data.c)
    if rng.chance(0.3):
        # The target violates these scenarios by far, whatever the follower does.
        c = np.where(plan.violated, as_typed(np.minimum(c, data.a @ x * 0.6)), c)

    # An ambiguity set may depend on the scenarios' rows, so the risk is computed only now that they are final.
    data = data.replace(c=c)
    risk = target_risk(Problem(data, plan.model), x, y)
    plan.data = data.replace(alpha=min(limit_near(np.array([risk]), plan.is_too_risky)[0], 1)) if risk else data


def target_risk(problem: Problem, x: Array, y: Array) -> float:
    """Returns the worst-case probability of the scenarios that (x, y) violates by more than round-off."""
    data = problem.instance
    is_violated = data.a @ x + data.b @ y > data.c * (1 + _ROUND_OFF)
    return float(risk_set(problem).event_risk(is_violated[None])[0])


def limit_near(loads: Array, is_below: Mask | bool) -> Array:
    """Returns a limit of five significant digits for each load.

    Where `is_below` is true, it is the largest such number below the load, so the load breaks it. Elsewhere it is the
    least such number that the load does not exceed. No limit is negative.

    A whole load of up to nine digits keeps all of them, so that its limit is the load itself or 1 less.
    """
    last_digit = 10 ** (np.floor(np.log10(np.where(loads > 0, loads, 1))) - 4)
    is_whole = (loads % 1 == 0) & (loads < 1e9)
    step = np.where(is_whole, np.minimum(last_digit, 1), last_digit)
    # The rounding to 8 decimals keeps round-off from adding a step.
    steps_to_cover = np.ceil(np.round(loads / step, 8))
    steps = np.where(is_below, steps_to_cover - 1, steps_to_cover)
    return as_typed(np.maximum(steps, 0) * step)
