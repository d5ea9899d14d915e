"""Chooses the radii beta and gamma when rho and q are frequencies in a sample of observations.

This is the option `samples` of `solve` and of suites. Each radius is chosen so that the ambiguity set around the
observed frequencies holds the true distribution with about a given confidence. docs/robustness.md has an example.
"""

import warnings
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from functools import lru_cache
from typing import Any, Self

import numpy as np

from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS, DEFAULT_AMBIGUITY, ambiguity_name_or_default
from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.option_values import positive, share, whole
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.truth.ambiguity import set_class

DEFAULT_CONFIDENCE = 0.95
# The radius is a quantile over 10,000 simulated samples. At this confidence only 10 of them lie beyond it, so a higher
# quantile could not be estimated well.
_MAX_CONFIDENCE = 0.999
# The most observations that a user may state. The value is arbitrary.
_MAX_SAMPLES = 10**9
# The most scenarios that one warning names. The value is arbitrary.
_MAX_SCENARIOS_SHOWN = 8
# A frequency that implies fewer observations than this cannot come from a sample of the stated size.
_SMALLEST_COUNT = 0.5
# With fewer observations per scenario on average, the frequencies are poor estimates. This is the usual rule of thumb
# for the expected counts of a chi-squared test.
_MIN_OBSERVATIONS_PER_SCENARIO = 5

# The constants from _BATCH_COUNT to _RADIUS_ROUNDING must not change. They determine the radii, which are part of a
# task's key. With other radii, stored runs would no longer match their tasks.
# The 10,000 samples are simulated in batches, which limits the memory that they take.
_BATCH_COUNT = 100
_BATCH_SIZE = 100
# Observed frequencies tend to be more uneven than the true distribution. Adding this to each scenario's count smooths
# them (additive smoothing).
_PSEUDOCOUNT = 2
# Rounds a radius upwards, to three significant digits.
_RADIUS_ROUNDING = Context(prec=3, rounding=ROUND_CEILING)


@dataclass(frozen=True)
class Samples:
    """A user's request to derive the radii from the size of a sample. It is a `RadiusRule`.

    Attributes:
        count: The number of observations from which rho and q were estimated.
        confidence: The probability with which each ambiguity set should hold its true distribution.
        ambiguity: The name of the ambiguity set.
    """

    count: int
    confidence: float
    ambiguity: str = DEFAULT_AMBIGUITY

    @classmethod
    def given(
        cls, samples: Any, confidence: Any, model: str | None, beta: Any, gamma: Any, ambiguity: str | None = None
    ) -> Self | None:
        """Returns the `Samples` that a user's options describe, or None if `samples` is None. Raises InputError.

        Args:
            samples: The number of observations, as a number or as text.
            confidence: A number, or text such as "0.95" or "95%". None means DEFAULT_CONFIDENCE.
            model: The model's name, or None. With `samples`, "deterministic" is an error.
            beta: The user's radius around rho. With `samples`, anything but None is an error.
            gamma: The user's radius around q, with the same rule.
            ambiguity: The name of the ambiguity set, which must have a rule for samples. None means "paper".
        """
        if samples is None:
            if confidence is not None:
                raise InputError("confidence needs samples, the number of observations behind rho and q")
            return None
        if beta is not None or gamma is not None:
            raise InputError("samples sets both radii, so give neither beta nor gamma with it")
        if model is not None and not Model.named(model).robust:
            raise InputError("samples belongs to the robust model, but the model is deterministic")
        set_name = ambiguity_name_or_default(ambiguity)
        if not set_class(set_name).has_rule_for_samples:
            with_rule = " and ".join(name for name in AMBIGUITY_SETS if set_class(name).has_rule_for_samples)
            raise InputError(
                f"samples has no rule for the radii of the ambiguity set {set_name}, only for {with_rule}; "
                "give beta and gamma instead"
            )
        # These three helpers convert text to numbers, and the last two check the range. Their first argument names the
        # option in an error message.
        confidence_level = DEFAULT_CONFIDENCE if confidence is None else share("the confidence", confidence)
        confidence_level = positive("the confidence", confidence_level, most=_MAX_CONFIDENCE)
        count = whole("the number of samples", samples, least=1, most=_MAX_SAMPLES)
        return cls(count, confidence_level, set_name)

    def __str__(self) -> str:
        return f"{self.count:,} samples at confidence {self.confidence:g}"

    def model(self, instance: Instance) -> Model:
        """Returns the robust model with the radii for this instance's rho and q."""
        beta = self.radius(instance.rho)
        gamma = self.radius(instance.q)
        return Model(robust=True, beta=beta, gamma=gamma, ambiguity=self.ambiguity)

    def radius(self, frequencies: Array) -> float:
        """Returns the radius r at which H(frequencies, r) holds the true distribution with probability `confidence`.

        The probability is approximate. If the set gives no probability to a scenario that was never observed, the true
        distribution is assumed to give it none either. The radius is rounded up to three significant digits, after it
        has been capped at the saturation radius.
        """
        # A set that has a rule for samples does not depend on the scenarios' data.
        ambiguity = set_class(self.ambiguity)(frequencies, 0.0, scenario_data=lambda: np.empty((len(frequencies), 0)))
        if ambiguity.keeps_zero_probabilities:
            frequencies = frequencies[frequencies > 0]
        # Sorted, so that the radius does not depend on the order of the scenarios.
        radius = _bootstrap_radius(self.ambiguity, tuple(np.sort(frequencies).tolist()), self.count, self.confidence)
        radius = min(radius, ambiguity.saturation_radius())
        # Rounding to nine digits first keeps floating-point error from turning 2.0000000000000004 into 2.01.
        return float(_RADIUS_ROUNDING.create_decimal(f"{radius:.9g}"))

    def checked_model(self, instance: Instance) -> Model:
        """Returns `model(instance)`, and warns of too few observations, and of frequencies that are 0 or too small."""
        self._warn_of_few_observations(instance)
        never_seen = (
            "never seen; such a scenario keeps probability 0 at every radius, so no set can hold the true "
            "distribution if it can occur"
        )
        too_rare = f"rarer than one of {self.count:,} observations can be; is that their number?"
        for field, frequencies in (("rho", instance.rho), ("q", instance.q)):
            if set_class(self.ambiguity).keeps_zero_probabilities:
                _warn_of_scenarios(instance, field, frequencies == 0, never_seen)
            rounds_to_no_observation = (frequencies > 0) & (frequencies * self.count < _SMALLEST_COUNT)
            _warn_of_scenarios(instance, field, rounds_to_no_observation, too_rare)
        return self.model(instance)

    def describe(self, instance: Instance) -> str:
        """Returns the model for this instance, as text."""
        return str(self.model(instance))

    def _warn_of_few_observations(self, instance: Instance) -> None:
        # With one scenario there is no probability to estimate.
        if instance.K == 1 or self.count >= _MIN_OBSERVATIONS_PER_SCENARIO * instance.K:
            return
        message = (
            f"{instance.name}: samples = {self.count:,} is fewer than {_MIN_OBSERVATIONS_PER_SCENARIO} observations "
            f"for each of the {instance.K:,} scenarios, so the radii are large and may forbid every violation; if each "
            "scenario is one observation, use --reliability (reliability in a suite or in Python) instead"
        )
        warnings.warn(message, InputWarning, stacklevel=4)


def _warn_of_scenarios(instance: Instance, field: str, is_affected: Mask, message: str) -> None:
    """Issues one warning that names the entries of rho or q that are marked in `is_affected`, if there are any."""
    entries = [f"{field}[{k}]" for k in np.flatnonzero(is_affected)]
    if not entries:
        return
    shown = ", ".join(entries[:_MAX_SCENARIOS_SHOWN])
    if len(entries) > _MAX_SCENARIOS_SHOWN:
        shown += ", ..."
    warnings.warn(f"{instance.name}: {shown}: {message}", InputWarning, stacklevel=4)


@lru_cache(maxsize=1024)
def _bootstrap_radius(ambiguity: str, frequencies: tuple[float, ...], count: int, confidence: float) -> float:
    """Returns the `confidence` quantile of the distance between a sample and its distribution, by parametric bootstrap.

    The `frequencies`, smoothed by _PSEUDOCOUNT, take the place of the true distribution p. Samples of `count`
    observations are drawn from p. A sample's distance is the least radius at which the set named `ambiguity`, around
    that sample's frequencies, holds p.

    The normal approximation of that distance would be simpler, but its radius is too small when scenarios are observed
    only a few times each.
    """
    distribution = np.array(frequencies) * count + _PSEUDOCOUNT
    distribution /= distribution.sum()
    # NumPy guarantees that RandomState gives the same numbers in every release, which it does not for Generator.
    random = np.random.RandomState(0)
    distances = []
    for _ in range(_BATCH_COUNT):
        counts = random.multinomial(count, distribution, _BATCH_SIZE)  # one row for each simulated sample
        distances.append(set_class(ambiguity).sample_distances(distribution, counts.astype(float), count))
    return float(np.quantile(distances, confidence, method="higher"))
