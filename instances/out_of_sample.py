"""Tests a decision on scenarios that its solve never saw: the options `test` and `holdout`.

A "test set" is an instance with the same items and the same follower as the solved one, but with other scenarios. The
decision (x, y) stays as it was chosen, and is evaluated on the test set's D, a, b and c. Its test profit is the plain
mean under the test set's rho, and its test risk is the plain probability under its q. No worst case is taken.

The "training instance" is the one that is solved. A "holdout" is the share of an instance's scenarios, counted from the
last, that becomes the test set. The other scenarios then form the training instance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple, TypedDict

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, naming_file_in_messages
from bilevel_bench.instances.families import SPECIAL_PARAMETERS, Recipe
from bilevel_bench.instances.files.formats import load_instance
from bilevel_bench.instances.instance import AXES, Instance
from bilevel_bench.instances.option_values import positive, share
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.objective import Objective, profits_by_scenario

# A 95% confidence interval leaves this probability on each side.
_TAIL_PROBABILITY = 0.025
_FOLLOWER_FIELDS = ("F", "G", "h", "d")


class Split(NamedTuple):
    """The instance to solve, and its test set if there is one."""

    training: Instance
    test: Instance | None


class OutOfSample(TypedDict):
    """A decision's mean profit and risk on a test set, each with the two ends of its 95% confidence interval."""

    test_scenarios: int
    test_profit: float
    test_profit_low: float | None
    test_profit_high: float | None
    test_risk: float
    test_risk_low: float
    test_risk_high: float


def read_holdout(value: Any) -> float:
    """Returns a user's holdout, such as 0.3 or "30%", as a number. Raises InputError if it is not a share."""
    return positive("holdout", share("holdout", value), most=1)


def training_count(K: int, holdout: float | None) -> int:
    """Returns how many of K scenarios are solved. Raises InputError if a holdout leaves none to solve or to test.

    The number of test scenarios is rounded to the nearest whole number, and in a tie to the even one.
    """
    if holdout is None:
        return K
    test_count = round(holdout * K)
    if test_count in (0, K):
        raise InputError(
            f"holdout {holdout:g} leaves {K - test_count:,} of the {K:,} scenarios for solving and "
            f"{test_count:,} for testing; each needs at least one"
        )
    return K - test_count


def training_instance(instance: Instance, holdout: float | None) -> Instance:
    """Returns the instance without the scenarios that are held out."""
    if holdout is None:
        return instance
    return _with_scenarios(instance, slice(training_count(instance.K, holdout)), "solving")


def fresh_draw(recipe: Recipe, scenario_count: int) -> Recipe:
    """Returns the recipe of a test set for a generated instance of the family `sampled`.

    In that family, the seed fixes the follower and the distribution of the scenarios. The parameter `draw` numbers
    independent samples from that distribution. The test set is the next sample.
    """
    family = SPECIAL_PARAMETERS["draw"].family
    if recipe.family != family:
        raise InputError(f"only the family {family} can draw test scenarios; for {recipe.family}, use holdout")
    return replace(recipe, K=scenario_count, draw=(recipe.draw or 0) + 1)


def split(instance: Instance, test: Instance | Recipe | str | PathLike[str] | None, holdout: Any) -> Split:
    """Returns the instance to solve and its test set, as the user's options describe them. Raises InputError.

    Args:
        instance: The user's instance.
        test: A test set, its recipe, the path of its file, or None.
        holdout: The share of the scenarios, counted from the last, that becomes the test set, or None.
    """
    if test is not None and holdout is not None:
        raise InputError("give either test or holdout, not both")
    if holdout is not None:
        training = training_instance(instance, read_holdout(holdout))
        return Split(training, _with_scenarios(instance, slice(training.K, None), "testing"))
    if test is None:
        return Split(instance, None)
    if isinstance(test, Recipe):
        test = test.generate()
    test_set = test if isinstance(test, Instance) else load_instance(test)
    with naming_file_in_messages("test" if isinstance(test, Instance) else test):
        return Split(instance, _matched(test_set, instance))


def out_of_sample(test_set: Instance, x: Sequence[float], y: Sequence[float]) -> OutOfSample:
    """Returns the decision's mean profit and risk on the test set, with 95% confidence intervals."""
    leader = np.array(x, dtype=float)
    problem = Problem(test_set, Model(robust=False))
    profit = Objective(problem).value(leader)
    profit_low, profit_high = _mean_interval(profits_by_scenario(leader[None], test_set.D)[0], test_set.rho, profit)
    violated = Checker(problem).violated_scenarios(leader, np.array(y, dtype=float))
    risk = min(math.fsum(test_set.q[violated]), 1.0)
    risk_low, risk_high = _probability_interval(risk, _effective_count(test_set.q))
    return OutOfSample(
        test_scenarios=test_set.K,
        test_profit=profit,
        test_profit_low=profit_low,
        test_profit_high=profit_high,
        test_risk=risk,
        test_risk_low=risk_low,
        test_risk_high=risk_high,
    )


def _with_scenarios(instance: Instance, scenarios: slice, purpose: str) -> Instance:
    """Returns the instance with only these scenarios, whose probabilities are scaled to a sum of 1."""
    arrays = {field: getattr(instance, field)[scenarios] for field, axes in AXES.items() if axes[0] == "K"}
    for field in ("rho", "q"):
        weights = arrays[field]
        if not weights.any():
            raise InputError(f"holdout leaves for {purpose} only scenarios whose {field} is 0")
        # Equal probabilities become exactly 1 / K, as in a file that holds only these scenarios.
        arrays[field] = weights / math.fsum(weights) if np.ptp(weights) else None
    return instance.replace(**arrays)


def _matched(test_set: Instance, instance: Instance) -> Instance:
    """Returns the test set with its items in the instance's order. They are matched by name if both have names.

    Raises InputError if the test set has other items or another follower.
    """
    for size in ("n1", "n2"):
        if getattr(test_set, size) != getattr(instance, size):
            raise InputError(f"{size} is {getattr(test_set, size)}, but {getattr(instance, size)} in {instance.name}")
    if test_set.item_names and instance.item_names and test_set.item_names != instance.item_names:
        if missing := [name for name in instance.item_names if name not in test_set.item_names]:
            raise InputError(f"it lacks the item {missing[0]!r} of {instance.name}")
        order = [test_set.item_names.index(name) for name in instance.item_names]
        D = test_set.D[:, order][:, :, order]
        test_set = test_set.replace(D=D, a=test_set.a[:, order], F=test_set.F[:, order], item_names=instance.item_names)
    for field in _FOLLOWER_FIELDS:
        if not np.array_equal(getattr(test_set, field), getattr(instance, field)):
            raise InputError(f"its {field} differs from that of {instance.name}, but the follower must be the same")
    return test_set


def _effective_count(probabilities: Array) -> float:
    """Returns the number of equally likely observations whose mean is as precise as this weighted mean (Kish)."""
    return 1 / math.fsum(probabilities**2)


def _mean_interval(values: Array, probabilities: Array, mean: float) -> tuple[float | None, float | None]:
    """Returns Student's interval for a mean, or two Nones if one value has all or nearly all the probability."""
    from scipy.special import stdtrit  # SciPy is slow to import

    degrees_of_freedom = _effective_count(probabilities) - 1
    if degrees_of_freedom <= 0:
        return None, None
    standard_error = math.sqrt(probabilities @ (values - mean) ** 2 / degrees_of_freedom)
    half_width = float(stdtrit(degrees_of_freedom, 1 - _TAIL_PROBABILITY)) * standard_error
    if not math.isfinite(half_width):  # Student's quantile overflows if the degrees of freedom are near 0
        return None, None
    return mean - half_width, mean + half_width


def _probability_interval(frequency: float, count: float) -> tuple[float, float]:
    """Returns the interval of Clopper and Pearson for a probability that was observed in `count` trials."""
    from scipy.special import betaincinv

    successes = frequency * count
    failures = count - successes
    low = float(betaincinv(successes, failures + 1, _TAIL_PROBABILITY)) if successes > 0 else 0.0
    high = float(betaincinv(successes + 1, failures, 1 - _TAIL_PROBABILITY)) if failures > 0 else 1.0
    return low, high
