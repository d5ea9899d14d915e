"""The function `generate`, which makes a random instance."""

from bilevel_bench.api.argument_checks import NUMBER, check_arguments
from bilevel_bench.api.arguments import Number
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.option_values import one_seed
from bilevel_bench.tasks.options import READERS


def generate(
    family: str = "paper",
    *,
    n1: int = 10,
    n2: int = 10,
    K: int = 10,
    m2: int = 5,
    seed: int | str = 0,
    alpha: Number = 0.1,
    tightness: Number = 0.5,
    density: Number | None = None,
    noise: Number | None = None,
    draw: int | None = None,
) -> Instance:
    """Returns a random instance of a family. The same arguments give the same instance in every release.

    Args:
        family: The name of the family. `bilevel-bench list families` describes them.
        n1: The number of the leader's binary variables.
        n2: The number of the follower's continuous variables.
        K: The number of scenarios.
        m2: The number of the follower's rows.
        seed: The seed of the random numbers.
        alpha: The largest total probability of violated scenarios, such as 0.1 or "10%".
        tightness: Each capacity c[k] as a share of the total weight in its row. A smaller share is tighter.
        density: For the family "sparse" only, the share of the pairs of items that have a profit. The default is 0.25.
        noise: For the family "sampled" only, the largest relative deviation of one weight or price from its mean. The
            default is 0.5.
        draw: For the family "sampled" only, selects the observations. Another draw with the same seed is a test set
            for the same system. The default is 0.

    Example:
        >>> instance = bb.generate("paper", n1=6, K=3, seed=1)
        >>> instance.D.shape
        (3, 6, 6)
    """
    check_arguments(locals(), seed=NUMBER)
    as_given = {"alpha": alpha, "tightness": tightness, "density": density, "noise": noise}
    shares = {key: READERS[key](value) for key, value in as_given.items()}
    return Recipe(family, n1, n2, K, m2, one_seed(seed), draw=draw, **shares).generate()
