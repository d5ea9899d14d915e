"""Seeded instance families. A family, its parameters and a seed give the same instance for ever.

Numbers come from SHAKE-256 and exactly rounded arithmetic, so no library or platform can change them.
"""

import hashlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Integral
from typing import Any, Self

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, choose
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.limits import check_sizes

_DEFAULT_DENSITY = 0.25
_NAME = re.compile(
    r"(?P<family>[a-z-]+)-(?P<n1>\d{1,9})x(?P<n2>\d{1,9})-K(?P<K>\d{1,9})-m(?P<m2>\d{1,9})"
    + "".join(rf"(-{key}(?P<{key}>-?\d(\.\d+)?(e-\d+)?))?" for key in ("alpha", "tightness", "density"))
    + r"-s(?P<seed>\d{1,19})"
)
_POWERS_OF_TEN = np.array([1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3, 1e4])


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a generated instance."""

    family: str = "paper"
    n1: int = 10
    n2: int = 10
    K: int = 10
    m2: int = 5
    seed: int = 0
    alpha: float = 0.1
    tightness: float = 0.5
    density: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "family", choose("family", self.family, FAMILIES))
        for key in ("n1", "n2", "K", "m2", "seed"):
            if not isinstance(value := getattr(self, key), Integral):
                raise InputError(f"{key} is {value!r}; it must be an integer")
            object.__setattr__(self, key, int(value))
        check_sizes(self.n1, self.n2, self.K, self.m2)
        if not 0 <= self.seed < 2**63:
            raise InputError(f"seed is {self.seed}; it must be from 0 to 2^63 - 1")
        if self.density is not None and self.family != "sparse":
            raise InputError(f"density belongs to the family 'sparse', not to {self.family!r}")
        for key in ("alpha", "tightness", "density"):
            if (value := getattr(self, key)) is not None and not 0 <= value <= 1:
                raise InputError(f"{key} is {value:g}; it must be from 0 to 1")
        if self.density == _DEFAULT_DENSITY:
            object.__setattr__(self, "density", None)

    @property
    def name(self) -> str:
        changed = "".join(
            f"-{field.name}{float(value)!r}"
            for field in fields(self)
            if field.name in ("alpha", "tightness", "density") and (value := getattr(self, field.name)) != field.default
        )
        return f"{self.family}-{self.n1}x{self.n2}-K{self.K}-m{self.m2}{changed}-s{self.seed}"

    @classmethod
    def named(cls, name: str) -> Self:
        if not (parts := _NAME.fullmatch(name)):
            raise InputError(f"{name[:80]!r} is not the name of a generated instance")
        texts = {key: text for key, text in parts.groupdict().items() if text and key != "family"}
        numbers: dict[str, Any] = {key: int(text) if text.isdecimal() else float(text) for key, text in texts.items()}
        return cls(parts["family"], **numbers)

    def generate(self) -> Instance:
        data = FAMILIES[self.family](self)
        weights = {key: 1 - self.uniform(key, self.K) for key in ("rho", "q")}
        data |= {key: weight / math.fsum(weight) for key, weight in weights.items()}
        data["c"] = self.tightness * _row_sums(data["a"], data["b"])
        data["h"] = 0.5 * _row_sums(data["F"], data["G"])
        return Instance.from_fields({**data, "alpha": self.alpha, "name": self.name})

    def uniform(self, stream: str, *shape: int) -> Array:
        """Uniform on [0, 1), from a stream of its own for each name, size and seed."""
        key = f"bilevel-bench/{self.n1}/{self.n2}/{self.K}/{self.m2}/{self.seed}/{stream}"
        words = np.frombuffer(hashlib.shake_256(key.encode()).digest(8 * math.prod(shape)), dtype="<u8")
        return np.asarray((words >> np.uint64(11)).reshape(shape) / 2.0**53, dtype=np.float64)


def _row_sums(left: Array, right: Array) -> Array:
    return np.array([math.fsum(row) for row in np.hstack([left, right])])


def _mirrored(matrices: Array) -> Array:
    return np.triu(matrices) + np.swapaxes(np.triu(matrices, 1), -1, -2)


def _paper(recipe: Recipe) -> dict[str, Array]:
    """The paper's generator: weights uniform on [0, 1], profits uniform on [0, 10]."""
    n1, n2, K, m2 = recipe.n1, recipe.n2, recipe.K, recipe.m2
    return {
        "D": _mirrored(10 * recipe.uniform("D", K, n1, n1)),
        "a": recipe.uniform("a", K, n1),
        "b": recipe.uniform("b", K, n2),
        "F": recipe.uniform("F", m2, n1),
        "G": recipe.uniform("G", m2, n2),
        "d": 10 * recipe.uniform("d", n2),
    }


def _sparse(recipe: Recipe) -> dict[str, Array]:
    """Only a share `density` of the pairs has a profit, the same pairs in every scenario."""
    data = _paper(recipe)
    density = _DEFAULT_DENSITY if recipe.density is None else recipe.density
    return data | {"D": data["D"] * (_mirrored(recipe.uniform("pattern", recipe.n1, recipe.n1)) < density)}


def _signed(recipe: Recipe) -> dict[str, Array]:
    """Profits of either sign: a mean for each pair on [-10, 10], plus [-5, 5] by scenario."""
    data = _paper(recipe)
    mean = _mirrored(20 * recipe.uniform("mean", recipe.n1, recipe.n1) - 10)
    return data | {"D": data["D"] - 5 + mean}


def _ties(recipe: Recipe) -> dict[str, Array]:
    """Small integers, with follower profits equal to one of its rows, so that its optimum is often tied."""
    data = _paper(recipe)
    top = {"a": 4, "b": 4, "F": 2, "G": 2}
    whole = {key: 1 + np.floor(data[key] * largest) for key, largest in top.items()}
    return whole | {"D": np.floor(data["D"]), "d": whole["G"][0] if recipe.m2 else np.floor(data["d"] / 5)}


def _badly_scaled(recipe: Recipe) -> dict[str, Array]:
    """Each row, d and D in a unit of its own from 1e-4 to 1e4, and item sizes that differ a hundredfold."""
    data = _paper(recipe)

    def units(stream: str, count: int, powers: Array = _POWERS_OF_TEN) -> Array:
        return np.asarray(powers[(recipe.uniform(stream, count, 1) * len(powers)).astype(int)])

    scenario, follower = units("scenario units", recipe.K), units("follower units", recipe.m2)
    item = units("item units", recipe.n1, _POWERS_OF_TEN[3:6])
    return {
        "D": data["D"] * (item * item.T) * units("profit unit", 1),
        "a": data["a"] * scenario,
        "b": data["b"] * scenario,
        "F": data["F"] * follower,
        "G": data["G"] * follower,
        "d": data["d"] * units("follower profit unit", 1)[0],
    }


def _coupled(recipe: Recipe) -> dict[str, Array]:
    """The leader can take only part of each follower row, so y stays far from 0 and decides which x are feasible."""
    data = _paper(recipe)
    # All of x weighs about as much in a row as all of y.
    return data | {"F": data["F"] * recipe.n2 / recipe.n1}


def _responsive(recipe: Recipe) -> dict[str, Array]:
    """Like coupled, but y weighs a quarter as much in the scenarios."""
    data = _coupled(recipe)
    return data | {"b": data["b"] / 4}


FAMILIES: dict[str, Callable[[Recipe], dict[str, Array]]] = {
    "paper": _paper,
    "sparse": _sparse,
    "signed": _signed,
    "ties": _ties,
    "badly-scaled": _badly_scaled,
    "responsive": _responsive,
    "coupled": _coupled,
}
