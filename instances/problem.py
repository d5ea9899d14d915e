"""The classes `Model` and `Problem`. A problem is an instance together with the model to solve on it.

Formulations, backends and the checker all take a `Problem`. docs/model.md gives the mathematics.

In the examples, `bb` is the package, as after `import bilevel_bench as bb`.
"""

import math
from dataclasses import dataclass
from typing import Self

from bilevel_bench.instances.ambiguity_sets import DEFAULT_AMBIGUITY, ambiguity_name_or_default, check_scenario_count
from bilevel_bench.instances.errors import InputError, choose
from bilevel_bench.instances.instance import Instance

MODELS = ("deterministic", "robust")


@dataclass(frozen=True)
class Model:
    """The deterministic model, or the robust model with its two radii. A formulation reads it as `problem.model`.

    The ambiguity set H(p0, r) holds the distributions within the radius r of the distribution p0. The robust model with
    both radii 0 has the same optimum as the deterministic model.

    Attributes:
        robust: Whether this is the robust model.
        beta: The radius of H(rho, beta), over which the worst expected profit is taken. It is 0 if not `robust`.
        gamma: The radius of H(q, gamma), over all of which the chance constraint must hold. It is 0 if not `robust`.
        ambiguity: The name of the kind of set that H is, such as "total-variation". It is "paper" if not `robust`.

    Example:
        >>> from bilevel_bench.instances.problem import Model
        >>> print(Model(robust=True, beta=1.0, gamma=0.1))
        robust beta=1 gamma=0.1
    """

    robust: bool = False
    beta: float = 0.0
    gamma: float = 0.0
    ambiguity: str = DEFAULT_AMBIGUITY

    @classmethod
    def named(
        cls, name: str | None, beta: float | None = None, gamma: float | None = None, ambiguity: str | None = None
    ) -> Self:
        """Returns the model that a user's options describe, or raises InputError.

        Args:
            name: "deterministic" or "robust". None means robust if any other argument is not None.
            beta: The radius around rho. None means 0.
            gamma: The radius around q. None means 0.
            ambiguity: The name of the ambiguity set. None means "paper".

        Example:
            >>> from bilevel_bench.instances.problem import Model
            >>> Model.named(None, beta=2)
            Model(robust=True, beta=2.0, gamma=0.0, ambiguity='paper')
        """
        for key, radius in (("beta", beta), ("gamma", gamma)):
            if radius is not None and not (math.isfinite(radius) and radius >= 0):
                raise InputError(f"{key} is {radius:g}; a radius must be finite and not negative")
        set_name = ambiguity_name_or_default(ambiguity)
        robust = beta is not None or gamma is not None or ambiguity is not None
        if name is not None:
            # `choose` returns the entry of MODELS that matches in any letter case, or raises InputError.
            robust = choose("model", name, MODELS) == "robust"
        if not robust and (beta or gamma):
            raise InputError("beta and gamma belong to the robust model, but the model is deterministic")
        if not robust and set_name != DEFAULT_AMBIGUITY:
            raise InputError("ambiguity belongs to the robust model, but the model is deterministic")
        return cls(robust, float(beta or 0), float(gamma or 0), set_name)

    def changed(
        self, name: str | None, beta: float | None, gamma: float | None, ambiguity: str | None = None
    ) -> "Model":
        """Returns this model with a user's options applied to it. The name "deterministic" sets both radii to 0.

        Args:
            name: "deterministic" or "robust". None means robust if any other argument is not None.
            beta: The new radius around rho, or None to keep the present one.
            gamma: The new radius around q, or None to keep the present one.
            ambiguity: The name of the new ambiguity set, or None to keep the present one.

        Example:
            >>> from bilevel_bench.instances.problem import Model
            >>> print(Model(robust=True, beta=1.0, gamma=0.1).changed(None, beta=3, gamma=None))
            robust beta=3 gamma=0.1
        """
        if name is None and beta is None and gamma is None and ambiguity is None:
            return self
        requested = Model.named(name, beta, gamma, ambiguity)
        if not requested.robust:
            return requested
        new_beta = self.beta if beta is None else beta
        new_gamma = self.gamma if gamma is None else gamma
        new_ambiguity = self.ambiguity if ambiguity is None else ambiguity
        return Model.named("robust", new_beta, new_gamma, new_ambiguity)

    @property
    def name(self) -> str:
        """Either "deterministic" or "robust"."""
        return "robust" if self.robust else "deterministic"

    def __str__(self) -> str:
        if not self.robust:
            return self.name
        radii = f"beta={self.beta:.15g} gamma={self.gamma:.15g}"
        if self.ambiguity == DEFAULT_AMBIGUITY:
            return f"{self.name} {radii}"
        return f"{self.name} {self.ambiguity} {radii}"


@dataclass(frozen=True)
class Problem:
    """An instance together with a model. It is the argument of every formulation.

    Attributes:
        instance: The numbers: D, rho, q and so on, with the sizes n1, n2, K and m2.
        model: Whether the problem is robust, its radii beta and gamma, and the name of its ambiguity set.
        backend: The name of the backend that will solve the MILP, such as "highs", or None if that is not known. A
            formulation may use it to suit the MILP to the solver.
        original: For a formulation that has replaced `instance` by an equivalent one with the same scenarios, the
            instance that it was given. Otherwise None. The set "wasserstein" measures the distances between scenarios
            on it. The checker ignores it.

    Raises:
        InputError: If the instance has more scenarios than the ambiguity set takes.

    Example:
        >>> from bilevel_bench.instances.problem import Model, Problem
        >>> problem = Problem(bb.generate(n1=4), Model(robust=True, beta=1.0))
        >>> problem.instance.n1, problem.model.beta
        (4, 1.0)
    """

    instance: Instance
    model: Model
    backend: str | None = None
    original: Instance | None = None

    def __post_init__(self) -> None:
        check_scenario_count(self.model.ambiguity, self.instance.K)
