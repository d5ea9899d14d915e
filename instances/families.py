"""The families of generated instances, for the command `generate`, suites and the library. See also docs/suites.md.

A recipe (a family, its parameters and a seed) must give the same instance in every release, and the tests compare the
instances' checksums with stored ones. So the random numbers come from the hash function SHAKE-256 and not from NumPy,
and sums use `math.fsum`, which is exactly rounded on every platform. Never change the arithmetic of an existing family,
or even the order of its operations.

Each family is a function that returns at least D, a, b, F, G and d. `Recipe.generate` adds the other fields.
"""

import hashlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import MAX_SHOWN_NAME, InputError, choose
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.limits import check_sizes


class SpecialParameter(NamedTuple):
    """A parameter that only one family has."""

    family: str
    default: float


SPECIAL_PARAMETERS = {
    "density": SpecialParameter("sparse", default=0.25),
    "noise": SpecialParameter("sampled", default=0.5),
    "draw": SpecialParameter("sampled", default=0),
}
"""The parameters that belong to one family, by their names in `Recipe`."""

_INTEGER_PARAMETERS = ("n1", "n2", "K", "m2", "seed", "draw")
_FRACTION_PARAMETERS = ("alpha", "tightness", "density", "noise")

# Matches `Recipe.name`, as in "paper-10x10-K10-m5-s0" or "sparse-20x10-K5-m5-alpha0.2-density0.5-s3".
_RECIPE_NAME = re.compile(
    r"(?P<family>[a-z-]+)-(?P<n1>\d{1,9})x(?P<n2>\d{1,9})-K(?P<K>\d{1,9})-m(?P<m2>\d{1,9})"
    + "".join(rf"(-{key}(?P<{key}>-?\d(\.\d+)?(e-\d+)?))?" for key in _FRACTION_PARAMETERS)
    + r"(-draw(?P<draw>\d{1,19}))?-s(?P<seed>\d{1,19})"
)

# The family `badly-scaled` multiplies each row, the whole of d and the whole of D by its own choice among these, as if
# each were measured in another unit.
_UNIT_FACTORS = np.array([1e-4, 1e-3, 1e-2, 1e-1, 1.0, 1e1, 1e2, 1e3, 1e4])
# It also multiplies the profits of each item by one of these.
_ITEM_FACTORS = np.array([1e-1, 1.0, 1e1])
# In a scenario of the family `sampled`, all weights share one factor that differs from 1 by at most this. So do all
# prices.
_COMMON_NOISE = 0.1


@dataclass(frozen=True)
class Recipe:
    """Everything that determines a generated instance. Invalid values raise InputError.

    Attributes:
        family: A key of `FAMILIES`.
        n1: The number of the leader's variables.
        n2: The number of the follower's variables.
        K: The number of scenarios.
        m2: The number of the follower's rows.
        seed: Selects the random numbers.
        alpha: The largest allowed total probability of the violated scenarios.
        tightness: Each capacity c[k] as a share of sum(a[k]) + sum(b[k]). A smaller value is more restrictive. In
            the family `sampled`, it is a share of the sum of the mean weights.
        density: For the family `sparse` only, the share of item pairs that have a profit. None means 0.25.
        noise: For the family `sampled` only, the largest relative deviation of one weight or price. None means 0.5.
        draw: For the family `sampled` only, selects the observations of the seed's system. None means 0.
    """

    family: str = "paper"
    n1: int = 10
    n2: int = 10
    K: int = 10
    m2: int = 5
    seed: int = 0
    alpha: float = 0.1
    tightness: float = 0.5
    density: float | None = None
    noise: float | None = None
    draw: int | None = None

    def __post_init__(self) -> None:
        # The values are normalised, so that recipes for the same instance compare equal.
        # A frozen dataclass can be assigned to only through object.__setattr__.
        # `choose` returns the key of FAMILIES that matches, ignoring letter case and dashes, or raises InputError.
        object.__setattr__(self, "family", choose("family", self.family, FAMILIES))
        for key in _INTEGER_PARAMETERS:
            value = getattr(self, key)
            if value is None and key in SPECIAL_PARAMETERS:
                continue
            if not isinstance(value, Integral):
                raise InputError(f"{key} is {value!r}; it must be an integer")
            object.__setattr__(self, key, int(value))
        check_sizes(self.n1, self.n2, self.K, self.m2)
        for key, special in SPECIAL_PARAMETERS.items():
            value = getattr(self, key)
            if value is not None and self.family != special.family:
                raise InputError(f"{key} belongs to the family {special.family!r}, not to {self.family!r}")
            if value == special.default:
                object.__setattr__(self, key, None)
        self._check_ranges()

    def _check_ranges(self) -> None:
        for key in ("seed", "draw"):
            value = getattr(self, key)
            if value is not None and not 0 <= value < 2**63:
                raise InputError(f"{key} is {value}; it must be from 0 to 2^63 - 1")
        for key in _FRACTION_PARAMETERS:
            value = getattr(self, key)
            if value is not None and not 0 <= value <= 1:
                raise InputError(f"{key} is {value:g}; it must be from 0 to 1")

    def special(self, key: str) -> float:
        """Returns the value of one of the `SPECIAL_PARAMETERS`, or its default."""
        value: float | None = getattr(self, key)
        return SPECIAL_PARAMETERS[key].default if value is None else value

    @property
    def name(self) -> str:
        """The instance's name. It has the family, the sizes, any parameter that is not at its default, and the seed."""
        name = f"{self.family}-{self.n1}x{self.n2}-K{self.K}-m{self.m2}"
        for key in _FRACTION_PARAMETERS:
            value = getattr(self, key)
            default = getattr(Recipe, key)  # a dataclass keeps each field's default as a class attribute
            if value != default:
                name += f"-{key}{float(value)!r}"
        if self.draw is not None:
            name += f"-draw{self.draw}"
        return f"{name}-s{self.seed}"

    @classmethod
    def named(cls, name: str) -> Self:
        """Returns the recipe that has this `name`, or raises InputError."""
        match = _RECIPE_NAME.fullmatch(name)
        if not match:
            raise InputError(f"{name[:MAX_SHOWN_NAME]!r} is not the name of a generated instance")
        parameters: dict[str, Any] = {}
        for key in (*_INTEGER_PARAMETERS, *_FRACTION_PARAMETERS):
            if text := match[key]:
                parameters[key] = int(text) if text.isdecimal() else float(text)
        return cls(match["family"], **parameters)

    def generate(self) -> Instance:
        """Returns the instance: the family's arrays, with any missing probabilities and right-hand sides added."""
        arrays = FAMILIES[self.family](self)
        for key in ("rho", "q"):
            weights = 1 - self.uniform(key, self.K)  # in (0, 1], so that no probability is 0
            arrays.setdefault(key, weights / math.fsum(weights))
        arrays.setdefault("c", self.tightness * _row_sums(arrays["a"], arrays["b"]))
        # In every family, the right-hand side of a follower's row is half the sum of the row's coefficients.
        arrays["h"] = 0.5 * _row_sums(arrays["F"], arrays["G"])
        return Instance.from_fields({**arrays, "alpha": self.alpha, "name": self.name})

    def uniform(self, stream: str, *shape: int) -> Array:
        """Returns an array of this shape with random numbers that are uniform on [0, 1).

        `stream` is any text, such as "D", that names a sequence of random numbers. The numbers depend only on that
        text, the recipe's sizes and its seed, and not on earlier calls.
        """
        key = f"bilevel-bench/{self.n1}/{self.n2}/{self.K}/{self.m2}/{self.seed}/{stream}"
        random_bytes = hashlib.shake_256(key.encode()).digest(8 * math.prod(shape))
        integers = np.frombuffer(random_bytes, dtype="<u8")  # 8 bytes each, unsigned and little-endian
        # A float holds 53 bits exactly, so the lowest 11 of each 64 are dropped.
        return np.asarray((integers >> np.uint64(11)).reshape(shape) / 2.0**53, dtype=np.float64)


def _row_sums(left: Array, right: Array) -> Array:
    """Returns the exactly rounded sum of each row of the matrix [left, right]."""
    return np.array([math.fsum(row) for row in np.hstack([left, right])])


def _symmetric(matrices: Array) -> Array:
    """Returns each matrix with its lower triangle replaced by the transpose of its upper triangle."""
    return np.triu(matrices) + np.swapaxes(np.triu(matrices, 1), -1, -2)


def _paper(recipe: Recipe) -> dict[str, Array]:
    """The paper's generator: the rows' coefficients are uniform on [0, 1], and the profits on [0, 10]."""
    return {
        "D": _symmetric(10 * recipe.uniform("D", recipe.K, recipe.n1, recipe.n1)),
        "a": recipe.uniform("a", recipe.K, recipe.n1),
        "b": recipe.uniform("b", recipe.K, recipe.n2),
        "F": recipe.uniform("F", recipe.m2, recipe.n1),
        "G": recipe.uniform("G", recipe.m2, recipe.n2),
        "d": 10 * recipe.uniform("d", recipe.n2),
    }


def _sparse(recipe: Recipe) -> dict[str, Array]:
    """Like `paper`, but only a share `density` of the item pairs has a profit, the same pairs in every scenario."""
    arrays = _paper(recipe)
    has_profit = _symmetric(recipe.uniform("pattern", recipe.n1, recipe.n1)) < recipe.special("density")
    arrays["D"] = np.where(has_profit, arrays["D"], 0.0)
    return arrays


def _signed(recipe: Recipe) -> dict[str, Array]:
    """Like `paper`, but a pair's profit is a mean on [-10, 10] plus a deviation on [-5, 5] in each scenario."""
    arrays = _paper(recipe)
    means = _symmetric(20 * recipe.uniform("mean", recipe.n1, recipe.n1) - 10)
    deviations = arrays["D"] - 5  # the profits of `paper` are on [0, 10]
    arrays["D"] = deviations + means
    return arrays


def _ties(recipe: Recipe) -> dict[str, Array]:
    """Small integers, with d equal to the first row of G, so that the follower often has several optimal responses."""
    arrays = _paper(recipe)
    # Each entry of a, b, F and G becomes an integer from 1 to its array's value in `largest_entries`. Each entry of D
    # becomes an integer from 0 to 9.
    largest_entries = {"a": 4, "b": 4, "F": 2, "G": 2}
    for key, largest in largest_entries.items():
        arrays[key] = 1 + np.floor(arrays[key] * largest)
    arrays["D"] = np.floor(arrays["D"])
    if recipe.m2:
        arrays["d"] = arrays["G"][0]
    else:
        # G has no row. So d, which is on [0, 10), becomes 0 or 1. Every value of y[j] is optimal where d[j] = 0.
        arrays["d"] = np.floor(arrays["d"] / 5)
    return arrays


def _badly_scaled(recipe: Recipe) -> dict[str, Array]:
    """Like `paper`, but each row, d and D is multiplied by a random power of ten from 1e-4 to 1e4.

    Each item i also has a factor s[i] of 0.1, 1 or 10, and the profit of the pair (i, j) is multiplied by s[i] s[j].
    """
    arrays = _paper(recipe)

    def draw_column(stream: str, count: int, factors: Array) -> Array:
        """Returns `count` random choices among the factors, in the shape (count, 1)."""
        choices = (recipe.uniform(stream, count, 1) * len(factors)).astype(int)
        return np.asarray(factors[choices])

    scenario_row_factors = draw_column("scenario units", recipe.K, _UNIT_FACTORS)
    follower_row_factors = draw_column("follower units", recipe.m2, _UNIT_FACTORS)
    item_factors = draw_column("item units", recipe.n1, _ITEM_FACTORS)
    profit_factor = draw_column("profit unit", 1, _UNIT_FACTORS)
    follower_profit_factor = draw_column("follower profit unit", 1, _UNIT_FACTORS)[0]
    return {
        "D": arrays["D"] * (item_factors * item_factors.T) * profit_factor,
        "a": arrays["a"] * scenario_row_factors,
        "b": arrays["b"] * scenario_row_factors,
        "F": arrays["F"] * follower_row_factors,
        "G": arrays["G"] * follower_row_factors,
        "d": arrays["d"] * follower_profit_factor,
    }


def _coupled(recipe: Recipe) -> dict[str, Array]:
    """Like `paper`, but with F scaled by n2 / n1, so that a row of F has about the same sum as a row of G.

    In `paper` with n1 much above n2, a good leader makes Fx nearly equal to h in some row, which forces y to nearly 0.
    Here y stays far from 0, and so the follower's response decides which leaders are feasible.
    """
    arrays = _paper(recipe)
    arrays["F"] = arrays["F"] * recipe.n2 / recipe.n1
    return arrays


def _responsive(recipe: Recipe) -> dict[str, Array]:
    """Like `coupled`, but with b divided by 4, so that y uses less of the capacities c."""
    arrays = _coupled(recipe)
    arrays["b"] = arrays["b"] / 4
    return arrays


def _sampled(recipe: Recipe) -> dict[str, Array]:
    """Equally likely noisy observations of one system. Another `draw` gives a test set for the same system.

    The system is the one scenario of `coupled` with K = 1, so it depends neither on K nor on the draw. Its a and b are
    the mean weights, and its D holds the profits at the price 1.
    """
    system = _coupled(Recipe("coupled", recipe.n1, recipe.n2, K=1, m2=recipe.m2, seed=recipe.seed))
    weight_factors = _observed_factors(recipe, "weights", recipe.n1 + recipe.n2)
    prices = _observed_factors(recipe, "prices", recipe.n1)
    pair_prices = (prices[:, :, None] + prices[:, None, :]) / 2
    [total_mean_weight] = _row_sums(system["a"], system["b"])
    probabilities = np.full(recipe.K, 1 / recipe.K)
    return system | {
        "D": system["D"] * pair_prices,
        "a": system["a"] * weight_factors[:, : recipe.n1],
        "b": system["b"] * weight_factors[:, recipe.n1 :],
        "c": np.full(recipe.K, recipe.tightness * total_mean_weight),
        "rho": probabilities,
        "q": probabilities,
    }


def _observed_factors(recipe: Recipe, stream: str, count: int) -> Array:
    """Returns random factors around 1, of shape (K, count). Each has its own noise, and a noise common to its row."""
    stream = f"{stream} of draw {recipe.special('draw')}"
    separate = 2 * recipe.uniform(stream, recipe.K, count) - 1
    common = 2 * recipe.uniform(f"common {stream}", recipe.K, 1) - 1
    return (1 + recipe.special("noise") * separate) * (1 + _COMMON_NOISE * common)


FAMILIES: dict[str, Callable[[Recipe], dict[str, Array]]] = {
    "paper": _paper,
    "sparse": _sparse,
    "signed": _signed,
    "ties": _ties,
    "badly-scaled": _badly_scaled,
    "responsive": _responsive,
    "coupled": _coupled,
    "sampled": _sampled,
}
