"""The classes `Model` and `Problem`. A problem is an instance together with the model to solve on it.

Formulations, backends and the checker all take a `Problem`. docs/model.md gives the mathematics.

In the examples, `bb` is the package, as after `import bilevel_bench as bb`.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, choose
from bilevel_bench.instances.instance import Instance

MODELS = ("deterministic", "robust")


@dataclass(frozen=True)
class Model:
    """The deterministic model, or the robust model with its two radii. A formulation reads it as `problem.model`.

    The ambiguity set H(p0, r) holds the distributions p with sum |p - p0| / sqrt(p0) <= r. The robust model with both
    radii 0 has the same optimum as the deterministic model.

    Attributes:
        robust: Whether this is the robust model.
        beta: The radius of H(rho, beta), over which the worst expected profit is taken. It is 0 if not `robust`.
        gamma: The radius of H(q, gamma), over all of which the chance constraint must hold. It is 0 if not `robust`.

    Example:
        >>> from bilevel_bench.instances.problem import Model
        >>> print(Model(robust=True, beta=1.0, gamma=0.1))
        robust beta=1 gamma=0.1
    """

    robust: bool = False
    beta: float = 0.0
    gamma: float = 0.0

    @classmethod
    def named(cls, name: str | None, beta: float | None = None, gamma: float | None = None) -> Self:
        """Returns the model that a user's options describe, or raises InputError.

        Args:
            name: "deterministic" or "robust". None means robust if a radius is given, and otherwise deterministic.
            beta: The radius around rho. None means 0.
            gamma: The radius around q. None means 0.

        Example:
            >>> from bilevel_bench.instances.problem import Model
            >>> Model.named(None, beta=2)
            Model(robust=True, beta=2.0, gamma=0.0)
        """
        for key, radius in (("beta", beta), ("gamma", gamma)):
            if radius is not None and not (math.isfinite(radius) and radius >= 0):
                raise InputError(f"{key} is {radius:g}; a radius must be finite and not negative")
        has_radius = beta is not None or gamma is not None
        robust = has_radius
        if name is not None:
            # `choose` returns the entry of MODELS that matches in any letter case, or raises InputError.
            robust = choose("model", name, MODELS) == "robust"
        if not robust and (beta or gamma):
            raise InputError("beta and gamma belong to the robust model, but the model is deterministic")
        return cls(robust, float(beta or 0), float(gamma or 0))

    def changed(self, name: str | None, beta: float | None, gamma: float | None) -> "Model":
        """Returns this model with a user's options applied to it. The name "deterministic" sets both radii to 0.

        Args:
            name: "deterministic" or "robust". None means robust if a radius is given, and otherwise no change.
            beta: The new radius around rho, or None to keep the present one.
            gamma: The new radius around q, or None to keep the present one.

        Example:
            >>> from bilevel_bench.instances.problem import Model
            >>> print(Model(robust=True, beta=1.0, gamma=0.1).changed(None, beta=3, gamma=None))
            robust beta=3 gamma=0.1
        """
        if name is None and beta is None and gamma is None:
            return self
        requested = Model.named(name, beta, gamma)
        if not requested.robust:
            return requested
        new_beta = self.beta if beta is None else beta
        new_gamma = self.gamma if gamma is None else gamma
        return Model.named("robust", new_beta, new_gamma)

    @property
    def name(self) -> str:
        """Either "deterministic" or "robust"."""
        return "robust" if self.robust else "deterministic"

    def __str__(self) -> str:
        if not self.robust:
            return self.name
        return f"{self.name} beta={self.beta:.15g} gamma={self.gamma:.15g}"


@dataclass(frozen=True)
class Problem:
    """An instance together with a model. It is the argument of every formulation.

    Attributes:
        instance: The numbers: D, rho, q and so on, with the sizes n1, n2, K and m2.
        model: Whether the problem is robust, and its radii beta and gamma.
        backend: The name of the backend that will solve the MILP, such as "highs", or None if that is not known. A
            formulation may use it to suit the MILP to the solver.

    Example:
        >>> from bilevel_bench.instances.problem import Model, Problem
        >>> problem = Problem(bb.generate(n1=4), Model(robust=True, beta=1.0))
        >>> problem.instance.n1, problem.model.beta
        (4, 1.0)
    """

    instance: Instance
    model: Model
    backend: str | None = None


def saturation_radius(nominal: Array) -> float:
    """Returns the smallest r for which H(p0, r) holds every distribution on the scenarios with p0[k] > 0.

    Here p0 is `nominal`. The farthest distribution puts all probability on one scenario k, so the radius is

        max over k of  (1 - p0[k]) / sqrt(p0[k]) + sum over j != k of sqrt(p0[j]).
    """
    probabilities = nominal[nominal > 0]
    roots = np.sqrt(probabilities)
    distances = (1 - probabilities) / roots + roots.sum() - roots
    return max(0.0, float(np.max(distances)))
