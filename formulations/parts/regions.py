"""States that y is an optimal response without dual variables, by choosing one of the follower's regions.

Each vertex of the follower's dual LP fixes some y_j at 0 or 1 and makes some rows tight. A feasible y is optimal if and
only if it meets the conditions of some vertex. `presolve/dual_vertices.py` lists those conditions, and the rows here
make the MILP choose one set of them. The formulations `*-regions` call `regions`, and `tuned` calls
`all_regions` and `choose_region`.
"""

import warnings

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.follower import complementarity
from bilevel_bench.formulations.presolve.dual_vertices import Signs, region_signs
from bilevel_bench.instances.arrays import Mask
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.instance import Instance

# The listing of the regions is abandoned after it has visited this many bases of the follower's LP. That limits its
# time and the size of the MILP.
_MAX_BASES = 100_000


def regions(milp: Milp, data: Instance) -> None:
    """Makes y an optimal response by a choice among the follower's regions.

    It declares the block `region`, with a *weight* for each region: a variable in [0, 1] that is 1 for the chosen one.
    It also declares the binaries `y_is_one`, `y_is_zero` and `is_tight`. If the regions are too many, or cannot be
    listed within the time limit, it warns and calls `complementarity` instead.

    Args:
        milp: The MILP to add to.
        data: The instance.

    Example:
        >>> from bilevel_bench.formulations import Milp, regions
        >>> data = bb.generate(n2=4, m2=2)
        >>> milp = Milp(data)
        >>> regions(milp, data)
        >>> milp["is_tight"].shape
        (2,)
    """
    with milp.searching():
        signs = region_signs(data, _MAX_BASES)
    if signs is None:
        message = f"the regions for n2 = {data.n2} and m2 = {data.m2} cannot be listed, so complementarity is used"
        warnings.warn(message, InputWarning, stacklevel=2)
        complementarity(milp, data)
    else:
        all_regions(milp, data, signs)


def all_regions(milp: Milp, data: Instance, signs: Signs, prefix: str = "") -> None:
    """Adds the follower's primal rows, and then does what `choose_region` does."""
    milp.add("follower_primal", data.F @ milp.x + data.G @ milp.y <= data.h)
    choose_region(milp, data, signs, prefix)


def choose_region(milp: Milp, data: Instance, signs: Signs, prefix: str = "") -> Expression:
    """Adds rows that make y meet the conditions of one region, and returns the regions' weights, which sum to 1.

    The weights need not be binary. Each condition, such as y_j = 1, has a binary that equals the total weight of the
    regions with that condition. The solver branches on those binaries. Once they are fixed, a region can have a
    positive weight only if its conditions are exactly those whose binaries are 1, and no two regions have the same.

    Args:
        milp: The MILP to add to.
        data: The instance.
        signs: The conditions of the regions to choose from, with one row for each region. A row has a sign for each y_j
            and then for each of the follower's rows. For y_j, 1 demands y_j = 1 and -1 demands y_j = 0. For one of the
            follower's rows, -1 demands that it is tight. The sign 0 demands nothing.
        prefix: A prefix for the names of the new blocks.
    """
    weights = milp.implied_binary(f"{prefix}region", len(signs))
    milp.add(f"{prefix}one_region", weights.sum() == 1)

    def binaries_for(name: str, region_has_condition: Mask) -> Expression:
        """Declares a binary for each condition. The mask has a row for each condition and a column for each region."""
        binaries = milp.binary(prefix + name, len(region_has_condition))
        milp.add(prefix + name, binaries == region_has_condition @ weights)
        return binaries

    y_signs = signs.T[: data.n2]
    slack_signs = signs.T[data.n2 :]
    y_is_one = binaries_for("y_is_one", y_signs > 0)
    y_is_zero = binaries_for("y_is_zero", y_signs < 0)
    is_tight = binaries_for("is_tight", slack_signs < 0)
    milp.add(f"{prefix}follower_tight", data.F @ milp.x + data.G @ milp.y >= data.h * is_tight)
    milp.add(f"{prefix}follower_takes", milp.y >= y_is_one)
    milp.add(f"{prefix}follower_leaves", milp.y <= 1 - y_is_zero)
    return weights
