"""A problem is an instance together with the model to solve on it."""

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
    """Q_D, or Q_D^R with radius beta around rho and radius gamma around q."""

    robust: bool = False
    beta: float = 0.0
    gamma: float = 0.0

    @classmethod
    def named(cls, name: str | None, beta: float | None = None, gamma: float | None = None) -> Self:
        """A radius implies the robust model when no name is given. A radius left out is 0."""
        radii = {key: value for key, value in (("beta", beta), ("gamma", gamma)) if value is not None}
        for key, radius in radii.items():
            if not (math.isfinite(radius) and radius >= 0):
                raise InputError(f"{key} is {radius:g}; a radius must be finite and not negative")
        robust = bool(radii) if name is None else choose("model", name, MODELS) == "robust"
        if not robust and any(radii.values()):
            raise InputError("beta and gamma belong to the robust model, but the model is deterministic")
        return cls(robust, float(beta or 0), float(gamma or 0))

    def changed(self, name: str | None, beta: float | None, gamma: float | None) -> "Model":
        """It keeps whatever is not given."""
        if not (chosen := Model.named(name, beta, gamma)).robust:
            return self if name is None else chosen
        return Model.named("robust", self.beta if beta is None else beta, self.gamma if gamma is None else gamma)

    @property
    def name(self) -> str:
        return MODELS[self.robust]

    def __str__(self) -> str:
        return self.name + f" beta={self.beta:.15g} gamma={self.gamma:.15g}" * self.robust


@dataclass(frozen=True)
class Problem:
    instance: Instance
    model: Model
    backend: str | None = None
    """For a formulation that adapts to its solver."""


def saturation_radius(nominal: Array) -> float:
    """The radius from which H(p0, r) holds every distribution on the support of p0:
    max_k (1 - p0_k) / sqrt(p0_k) + sum_{j != k} sqrt(p0_j).
    """
    support = nominal[nominal > 0]
    roots = np.sqrt(support)
    return max(0.0, float(np.max((1 - support) / roots + roots.sum() - roots)))
