"""Radii for probabilities that are frequencies of observations."""

import warnings
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context
from functools import lru_cache
from typing import Any, Self

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, saturation_radius
from bilevel_bench.instances.typed_limits import positive, share, whole

DEFAULT_CONFIDENCE = 0.95
_MAX_SAMPLES, _MAX_CONFIDENCE = 10**9, 0.999
# Stored suites name their tasks by the radii that these give, so none may change.
_BATCHES, _BATCH = 100, 100
_ADDED_COUNT, _LEAST_COUNT = 2, 0.5
_ROUNDED_UP = Context(prec=3, rounding=ROUND_CEILING)


@dataclass(frozen=True)
class Samples:
    count: int
    confidence: float

    @classmethod
    def given(cls, samples: Any, confidence: Any, model: str | None, beta: Any, gamma: Any) -> Self | None:
        """From a user's options, which must not fix the radii in another way."""
        if samples is None:
            if confidence is not None:
                raise InputError("confidence needs samples, the number of observations behind rho and q")
            return None
        if beta is not None or gamma is not None:
            raise InputError("samples sets both radii, so give neither beta nor gamma with it")
        if model is not None and not Model.named(model).robust:
            raise InputError("samples belongs to the robust model, but the model is deterministic")
        level = DEFAULT_CONFIDENCE if confidence is None else share("the confidence", confidence)
        level = positive("the confidence", level, _MAX_CONFIDENCE)
        return cls(whole("the number of samples", samples, 1, _MAX_SAMPLES), level)

    def __str__(self) -> str:
        return f"{self.count:,} samples at confidence {self.confidence:g}"

    def model(self, instance: Instance) -> Model:
        return Model(True, self.radius(instance.rho), self.radius(instance.q))

    def radius(self, frequencies: Array) -> float:
        """At which H holds the true distribution with about our confidence, if every scenario was seen."""
        seen = tuple(np.sort(frequencies[frequencies > 0]).tolist())
        radius = min(_simulated_radius(seen, self.count, self.confidence), saturation_radius(frequencies))
        return float(_ROUNDED_UP.create_decimal(f"{radius:.9g}"))

    def checked_model(self, instance: Instance) -> Model:
        """Warns of probabilities that no radius can make up for."""
        for name, frequencies in (("rho", instance.rho), ("q", instance.q)):
            doubts = {
                "never seen; such a scenario keeps probability 0 at every radius, so no set can hold the true "
                "distribution if it can occur": frequencies == 0,
                f"rarer than one of {self.count:,} observations can be; is that their number?": (
                    (frequencies > 0) & (frequencies * self.count < _LEAST_COUNT)
                ),
            }
            for doubt, holds in doubts.items():
                if scenarios := [f"{name}[{k}]" for k in np.flatnonzero(holds)]:
                    listed = ", ".join(scenarios[:8]) + ", ..." * (len(scenarios) > 8)
                    warnings.warn(f"{instance.name}: {listed}: {doubt}", InputWarning, stacklevel=3)
        return self.model(instance)


@lru_cache(maxsize=1024)
def _simulated_radius(frequencies: tuple[float, ...], count: int, confidence: float) -> float:
    """A parametric bootstrap of the distance sum |p_k - f_k| / sqrt(f_k) from frequencies f to their source p.

    Frequencies are more uneven than their source, so each scenario is given two more observations. The normal limit,
    sum |Z_k| / sqrt(count), covers too seldom where scenarios are seen a few times each.
    """
    source = np.array(frequencies) * count + _ADDED_COUNT
    source /= source.sum()
    random = np.random.RandomState(0)  # its stream is frozen, where that of Generator may change
    draws = (np.maximum(random.multinomial(count, source, _BATCH), _LEAST_COUNT) / count for _ in range(_BATCHES))
    distances = [(np.abs(source - drawn) / np.sqrt(drawn)).sum(axis=1) for drawn in draws]
    return float(np.quantile(distances, confidence, method="higher"))
