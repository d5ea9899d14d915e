"""The follower's optimality by its regions: the leaders for which one vertex of its dual is optimal."""

import warnings

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.follower import complementarity
from bilevel_bench.formulations.presolve.dual_vertices import Signs, dual_signs
from bilevel_bench.instances.arrays import Mask
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.instance import Instance

_MOST_BASES = 100_000


def regions(milp: Milp, data: Instance) -> None:
    """Complementarity takes over where they are too many to list, or to list in time."""
    with milp.searching():
        signs = dual_signs(data, _MOST_BASES)
    if signs is None:
        message = f"the regions for n2 = {data.n2} and m2 = {data.m2} cannot be listed, so complementarity is used"
        warnings.warn(message, InputWarning, stacklevel=2)
        complementarity(milp, data)
    else:
        all_regions(milp, data, signs)


def all_regions(milp: Milp, data: Instance, signs: Signs, prefix: str = "") -> None:
    milp.add("follower_primal", data.F @ milp.x + data.G @ milp.y <= data.h)
    choose_region(milp, data, signs, prefix)


def choose_region(milp: Milp, data: Instance, signs: Signs, prefix: str = "") -> Expression:
    """A weight for each region. The solver branches on what they share, and each choice there leaves one of them."""
    region = milp.implied_binary(f"{prefix}region", len(signs))
    milp.add(f"{prefix}one_region", region.sum() == 1)

    def shared(name: str, holds: Mask) -> Expression:
        binaries = milp.binary(prefix + name, len(holds))
        milp.add(prefix + name, binaries == holds @ region)
        return binaries

    of_y, of_slack = signs.T[: data.n2], signs.T[data.n2 :]
    is_one, is_zero = shared("y_is_one", of_y > 0), shared("y_is_zero", of_y < 0)
    is_tight = shared("is_tight", of_slack < 0)
    milp.add(f"{prefix}follower_tight", data.F @ milp.x + data.G @ milp.y >= data.h * is_tight)
    milp.add(f"{prefix}follower_takes", milp.y >= is_one)
    milp.add(f"{prefix}follower_leaves", milp.y <= 1 - is_zero)
    return region
