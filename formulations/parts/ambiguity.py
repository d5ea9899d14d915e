"""The worst case over the ambiguity set H(p0, r), through its dual."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import saturation_radius

WorstCase = Callable[[Milp, str, Expression, float, float, Array, float], Expression]


def worst_case(
    milp: Milp, tag: str, g: Expression, low: float, high: float, nominal: Array, radius: float
) -> Expression:
    """An expression whose minimum is max p'g over H(nominal, radius), for g between `low` and `high`.

    These are the paper's (13) for g = -f, and (14) for g = z.
    """
    spread = high - low
    w = milp.continuous(f"w{tag}", len(nominal), 0, spread)
    phi = milp.continuous(f"phi{tag}", (), 0, spread)
    v = milp.continuous(f"v{tag}", (), -high, -low)  # free in the dual; these bounds keep an optimum
    deviation = np.sqrt(nominal) * (v + w + g)
    milp.add(f"phi{tag}_above", phi >= deviation)
    milp.add(f"phi{tag}_below", phi >= -deviation)
    return nominal @ g + nominal @ w + _effective(nominal, radius) * phi


def compact_worst_case(
    milp: Milp, tag: str, g: Expression, low: float, high: float, nominal: Array, radius: float
) -> Expression:
    """The same dual with cover = g + w and level = -v, so that a long g stands in one row, not three."""
    cover = milp.continuous(f"cover{tag}", len(nominal), low, high, unit=max(high, -low))
    level = milp.continuous(f"level{tag}", (), low, high)
    phi = milp.continuous(f"phi{tag}", (), 0, high - low)
    deviation = np.sqrt(nominal) * (cover - level)
    milp.add(f"cover{tag}_above", cover >= g)
    milp.add(f"phi{tag}_above", phi >= deviation)
    milp.add(f"phi{tag}_below", phi >= -deviation)
    return nominal @ cover + _effective(nominal, radius) * phi


def compact_bounds(
    tag: str, lows: Array, highs: Array, nominal: Array, radius: float
) -> dict[str, tuple[ArrayLike, ArrayLike]]:
    """Bounds that keep an optimum of that dual, for a stage in which each g_k lies from lows[k] to highs[k].

    With level = 0 and cover = g, phi is max sqrt(p0_k) |g_k|, and no optimum needs more. So a rare scenario's huge
    loss widens only its own cover.
    """
    low, high, j = lows.min(), highs.max(), nominal.argmax()
    phi = min((np.sqrt(nominal) * np.maximum(-lows, highs)).max(), high - low)
    reach = np.divide(phi, np.sqrt(nominal), out=np.full(len(nominal), np.inf), where=nominal > 0)
    least = max(lows[j] - reach[j], low)
    most = min(highs[j] + _effective(nominal, radius) * phi / nominal[j] + reach[j], high)
    covers = np.maximum(least - reach, lows), np.minimum(most + reach, high)
    return {f"cover{tag}": covers, f"level{tag}": (least, most), f"phi{tag}": (0, phi)}


def _effective(nominal: Array, radius: float) -> float:
    """H stops growing at its saturation radius, and a larger coefficient would only harm the numerics."""
    return min(radius, saturation_radius(nominal))
