"""Selects the rule that derives the radii from an instance, if a user's options ask for one.

There are two rules: `samples` (samples.py) and `reliability` (reliability.py). `solve`, `repeat` and suites all get
theirs from `radius_rule`, and then use it as a `RadiusRule`.
"""

from typing import Any, Protocol

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.option_values import real
from bilevel_bench.instances.problem import Model
from bilevel_bench.instances.reliability import Reliability
from bilevel_bench.instances.samples import Samples


class RadiusRule(Protocol):
    """Gives a robust model for each instance. A rule is hashable, and `str` of it names the user's request."""

    def model(self, instance: Instance) -> Model:
        """Returns the model for this instance. It must be the same in every release, since a task's key holds it."""

    def checked_model(self, instance: Instance) -> Model:
        """Returns `model(instance)`, and warns if the rule does not suit the instance."""

    def describe(self, instance: Instance) -> str:
        """Returns text that tells the user what the rule gives for this instance."""


def radius_rule(
    *,
    samples: Any,
    confidence: Any,
    reliability: Any,
    model: str | None,
    beta: Any,
    gamma: Any,
    ambiguity: str | None,
    existing: Model | None = None,
) -> RadiusRule | None:
    """Returns the rule that a user's options ask for, or None if they ask for none. Raises InputError.

    An option that the user left out is None. A number may be given as text.

    Args:
        samples: The number of observations whose frequencies are rho and q.
        confidence: The confidence for `samples`.
        reliability: The reliability for the binomial rule.
        model: The model's name. With a rule, "deterministic" is an error.
        beta: The radius around rho. With `samples`, it is an error.
        gamma: The radius around q. With a rule, it is an error.
        ambiguity: The name of the ambiguity set.
        existing: The model of a stored run or a library problem. It supplies the set and, for `reliability`, beta,
            if the options leave them out.
    """
    existing = existing or Model()
    if reliability is None:
        return Samples.given(samples, confidence, model, beta, gamma, ambiguity or existing.ambiguity)
    if samples is not None:
        raise InputError("reliability and samples both set gamma, so give only one of them")
    if gamma is not None:
        raise InputError("reliability sets gamma, so do not give gamma with it")
    if confidence is not None:
        raise InputError("confidence belongs to samples, so do not give it with reliability")
    if model is not None and not Model.named(model).robust:
        raise InputError("reliability belongs to the robust model, but the model is deterministic")
    requested = existing.changed("robust", real("beta", beta), None, ambiguity)
    return Reliability.given(reliability, requested.beta, requested.ambiguity)
