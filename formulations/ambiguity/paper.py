"""The worst-case expectation over the ambiguity set H(p0, r), as linear rows.

The robust objective and the robust chance constraint both need the largest p'g over the p in H(p0, r), where g has one
expression for each scenario. By LP duality, that is the least value of

    p0'g + p0'w + r phi    subject to    phi >= sqrt(p0_k) |v + w_k + g_k|  for each k,    w >= 0.

Here w, v and phi are the dual variables, and v is free. A MILP that minimises the largest p'g, or limits it from above,
can use this expression and these rows in its place.
"""

from collections.abc import Callable

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.matrices import BoundsByBlock
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import saturation_radius

WorstCase = Callable[[Milp, str, Expression, float, float, Array, float], Expression]
"""A function with the arguments and the result of `worst_case`."""


def worst_case(
    milp: Milp, tag: str, g: Expression, low: float, high: float, nominal: Array, radius: float
) -> Expression:
    """Adds the paper's dual rows, and returns an expression whose minimum is the largest p'g over H(nominal, radius).

    This is the paper's equation (13) if g is minus the profits, and (14) if g is z. It declares `w`, `phi` and `v`.

    Args:
        milp: The MILP to add to.
        tag: A suffix for the names of the new blocks, so that one MILP can hold several worst cases.
        g: One expression for each of the `K` scenarios.
        low: A lower bound on every entry of `g`.
        high: An upper bound on every entry of `g`.
        nominal: The `K` nominal probabilities.
        radius: The radius of the ambiguity set.

    Example:
        >>> from bilevel_bench.formulations import Milp, worst_case
        >>> data = bb.generate()
        >>> milp = Milp(data)
        >>> z = milp.binary("z", data.K)
        >>> milp.add("risk", worst_case(milp, "_risk", z, 0, 1, data.q, 0.1) <= data.alpha)
    """
    spread = high - low
    w = milp.continuous(f"w{tag}", len(nominal), 0, spread)
    phi = milp.continuous(f"phi{tag}", (), 0, spread)
    v = milp.continuous(f"v{tag}", (), -high, -low)  # The paper leaves v free. These bounds keep an optimum.
    deviation = np.sqrt(nominal) * (v + w + g)
    milp.add(f"phi{tag}_above", phi >= deviation)
    milp.add(f"phi{tag}_below", phi >= -deviation)
    return nominal @ g + nominal @ w + _capped_radius(nominal, radius) * phi


def compact_worst_case(
    milp: Milp, tag: str, g: Expression, low: float, high: float, nominal: Array, radius: float
) -> Expression:
    """Does the same as `worst_case` with fewer nonzeros.

    It substitutes the variables `cover` = g + w and `level` = -v in the dual of `worst_case`, and declares those two
    and `phi`. The bound w >= 0 becomes the row cover >= g. Each entry of g, which may have many terms, then appears
    once and not three times.

    Args:
        milp: The MILP to add to.
        tag: A suffix for the names of the new blocks.
        g: One expression for each of the `K` scenarios.
        low: A lower bound on every entry of `g`.
        high: An upper bound on every entry of `g`.
        nominal: The `K` nominal probabilities.
        radius: The radius of the ambiguity set.

    Example:
        >>> from bilevel_bench.formulations import Milp, compact_worst_case
        >>> data = bb.generate()
        >>> milp = Milp(data)
        >>> z = milp.binary("z", data.K)
        >>> milp.add("risk", compact_worst_case(milp, "_risk", z, 0, 1, data.q, 0.1) <= data.alpha)
    """
    cover = milp.continuous(f"cover{tag}", len(nominal), low, high, unit=max(high, -low))
    level = milp.continuous(f"level{tag}", (), low, high)
    phi = milp.continuous(f"phi{tag}", (), 0, high - low)
    deviation = np.sqrt(nominal) * (cover - level)
    milp.add(f"cover{tag}_above", cover >= g)
    milp.add(f"phi{tag}_above", phi >= deviation)
    milp.add(f"phi{tag}_below", phi >= -deviation)
    return nominal @ cover + _capped_radius(nominal, radius) * phi


def compact_bounds(tag: str, lows: Array, highs: Array, nominal: Array, radius: float) -> BoundsByBlock:
    """Returns tighter bounds for the variables of `compact_worst_case`, given that lows[k] <= g_k <= highs[k].

    The result maps the name of each block of variables to its lower and upper bounds. Some optimal solution of the dual
    lies within them. A huge g_k in a rare scenario gives a huge bound only to that scenario's `cover`. `huge_terms`
    uses these bounds in the stages of a MILP with huge profits.
    """
    low = lows.min()
    high = highs.max()
    # In these comments, p0 is `nominal` and r is the radius.
    # The point level = 0, cover = g has phi = max sqrt(p0_k) |g_k|, and no optimum needs a larger phi.
    max_phi = min((np.sqrt(nominal) * np.maximum(-lows, highs)).max(), high - low)
    # The rows of phi keep each cover_k within this distance of the level.
    max_distance = np.divide(max_phi, np.sqrt(nominal), out=np.full(len(nominal), np.inf), where=nominal > 0)
    # The likeliest scenario j has the least such distance, so it bounds the level best. Its cover is at least g_j, and
    # at an optimum exceeds g_j by at most r max_phi / p0_j. A larger excess would add more than r max_phi to the dual
    # objective, which is the most that a smaller phi can save.
    j = nominal.argmax()
    min_level = max(lows[j] - max_distance[j], low)
    max_level = min(highs[j] + _capped_radius(nominal, radius) * max_phi / nominal[j] + max_distance[j], high)
    return {
        f"cover{tag}": (np.maximum(min_level - max_distance, lows), np.minimum(max_level + max_distance, high)),
        f"level{tag}": (min_level, max_level),
        f"phi{tag}": (0, max_phi),
    }


def _capped_radius(nominal: Array, radius: float) -> float:
    """Returns the radius, capped at the saturation radius. A larger one gives the same set and worse numerics."""
    return min(radius, saturation_radius(nominal))
