"""Chooses the radius gamma when each scenario is one observation. This is the option `reliability`.

The *binomial rule* allows the largest number p of violated scenarios with BinomialCDF(p; K, alpha) <= 1 - C, where C is
the reliability. A fixed decision whose true risk is above alpha then violates at most p of K independent observations
with a probability of at most 1 - C. docs/robustness.md says what this does not guarantee.

Gamma is part of a task's key, so the same inputs must give the same gamma in every release and on every machine. That
is why this module computes with Decimal numbers, and not with SciPy's binomial distribution.
"""

import warnings
from bisect import bisect_left
from dataclasses import dataclass
from decimal import ROUND_HALF_EVEN, Context, Decimal, localcontext
from typing import Any, Self

from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS, DEFAULT_AMBIGUITY
from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.limits import MAX_SIZES
from bilevel_bench.instances.option_values import share
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.tolerance import ROUND_OFF
from bilevel_bench.instances.truth.ambiguity import set_class

# Below this reliability, the rule can allow more violations than the deterministic model does. No radius gives that.
_MIN_RELIABILITY = 0.5
# The entries of q count as equal if they differ by at most this share. Even with the largest K, that changes a risk by
# only a hundredth of one scenario's probability.
_EQUAL_PROBABILITIES = 1e-6

# The next three constants must not change, because they determine gamma.
_ARITHMETIC = Context(prec=100, rounding=ROUND_HALF_EVEN)
# Gamma is the radius at which p + 1/2 violations would have the risk alpha. The risks of p and of p + 1 violations are
# then both far from alpha, so neither round-off nor a solver's tolerance changes which of them is allowed.
_MARGIN = Decimal("0.5")
# With the largest K, rounding gamma to six significant digits uses at most a tenth of that margin.
_GAMMA_ROUNDING = Context(prec=6, rounding=ROUND_HALF_EVEN)


@dataclass(frozen=True)
class Reliability:
    """A user's request to derive gamma by the binomial rule. It is a `RadiusRule`.

    Attributes:
        level: The reliability C.
        beta: The radius around rho, which the rule leaves as it is.
        ambiguity: The name of the ambiguity set.
    """

    level: float
    beta: float = 0.0
    ambiguity: str = DEFAULT_AMBIGUITY

    @classmethod
    def given(cls, reliability: Any, beta: float, ambiguity: str) -> Self:
        """Returns the `Reliability` that a user's options describe, or raises InputError.

        Args:
            reliability: A number, or text such as "0.9" or "90%".
            beta: The radius around rho.
            ambiguity: The name of the ambiguity set, in its standard spelling.
        """
        if not set_class(ambiguity).has_rule_for_reliability:
            with_rule = ", ".join(name for name in AMBIGUITY_SETS if set_class(name).has_rule_for_reliability)
            raise InputError(
                f"reliability has no rule for the ambiguity set {ambiguity}, in which the risk does not follow from "
                f"the number of violated scenarios; give gamma instead, or use one of {with_rule}"
            )
        return cls(read_reliability(reliability), beta, ambiguity)

    def __str__(self) -> str:
        return f"reliability {self.level}"

    def model(self, instance: Instance) -> Model:
        """Returns the robust model whose gamma allows exactly `allowed_violations`. Raises InputError for unequal q."""
        _require_equal_probabilities(instance)
        allowed = allowed_violations(instance.K, instance.alpha, self.level)
        alpha = _as_decimal(instance.alpha)
        with localcontext(_ARITHMETIC):
            radius = set_class(self.ambiguity).radius_at_risk(alpha, allowed + _MARGIN, instance.K)
        # A negative radius means that gamma = 0 already forbids one violation more than is allowed.
        gamma = float(_GAMMA_ROUNDING.create_decimal(radius)) if radius > 0 else 0.0
        return Model(robust=True, beta=self.beta, gamma=gamma, ambiguity=self.ambiguity)

    def checked_model(self, instance: Instance) -> Model:
        """Returns `model(instance)`, and warns if the instance has too few scenarios for this reliability."""
        model = self.model(instance)
        if not _is_attainable(instance.K, instance.alpha, self.level):
            message = (
                f"{instance.name}: K = {instance.K:,} is too small for {self} at alpha = {instance.alpha:g}, even "
                f"though no violation is allowed; {_scenarios_needed(instance.alpha, self.level)}"
            )
            warnings.warn(message, InputWarning, stacklevel=3)
        return model

    def describe(self, instance: Instance) -> str:
        """Returns the model and the number of violations that it allows, as text."""
        return f"{self.model(instance)}; {describe_violations(instance.K, instance.alpha, self.level)}"


def read_reliability(value: Any) -> float:
    """Returns a reliability that is given as a number, or as text such as "0.9" or "90%". Raises InputError."""
    level: float = share("the reliability", str(value))  # by way of text, any other type gets a clear error
    if not _MIN_RELIABILITY <= level < 1:
        raise InputError(
            f"the reliability is {level:.15g}; it must be at least {_MIN_RELIABILITY} and below 1, such as 0.9 or 90%"
        )
    return level


def allowed_violations(K: int, alpha: float, reliability: float) -> int:
    """Returns the largest p with BinomialCDF(p; K, alpha) <= 1 - reliability, or 0 if there is none.

    If alpha is 1, the chance constraint holds for every decision, and the result is K.
    """
    if alpha * (1 + ROUND_OFF) >= 1:
        return K
    risk = _as_decimal(alpha)
    with localcontext(_ARITHMETIC):
        significance = 1 - _as_decimal(reliability)
        probability = (1 - risk) ** K  # of exactly `allowed` violations
        cumulative = probability
        allowed = 0
        while True:
            probability = probability * (K - allowed) * risk / ((allowed + 1) * (1 - risk))
            cumulative += probability
            if cumulative > significance:
                return allowed
            allowed += 1


def describe_violations(K: int, alpha: float, reliability: float) -> str:
    """Returns text such as "a decision may violate 14 of the 200 scenarios"."""
    return f"a decision may violate {allowed_violations(K, alpha, reliability):,} of the {K:,} scenarios"


def _is_attainable(K: int, alpha: float, reliability: float) -> bool:
    """Returns whether BinomialCDF(0; K, alpha) <= 1 - reliability, so that some number of violations meets the rule."""
    with localcontext(_ARITHMETIC):
        return (1 - _as_decimal(alpha)) ** K <= 1 - _as_decimal(reliability)


def _scenarios_needed(alpha: float, reliability: float) -> str:
    """Returns text that names the least K at which the reliability is attainable."""
    if alpha == 0:
        return "no K is large enough unless alpha is above 0"
    max_K = MAX_SIZES["K"]
    least_K = bisect_left(range(max_K + 1), True, lo=1, key=lambda K: _is_attainable(K, alpha, reliability))
    if least_K > max_K:
        return f"it needs more than the {max_K:,} scenarios that an instance may have"
    return f"it needs K of at least {least_K:,}"


def _require_equal_probabilities(instance: Instance) -> None:
    least = instance.q.min()
    greatest = instance.q.max()
    if greatest - least > _EQUAL_PROBABILITIES * greatest:
        raise InputError(
            f"{instance.name}: reliability needs equally likely scenarios, one for each observation, but q ranges "
            f"from {least:.8g} to {greatest:.8g}; give gamma instead, or samples if q holds observed frequencies"
        )


def _as_decimal(value: float) -> Decimal:
    """Returns the decimal that Python prints for a float, so that 0.1 is exactly one tenth."""
    return Decimal(repr(float(value)))
