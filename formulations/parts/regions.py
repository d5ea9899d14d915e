"""The follower's optimality by its regions: the leaders for which one vertex of its dual is optimal."""

import warnings

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.follower import complementarity
from bilevel_bench.formulations.presolve.dual_vertices import Signs, dual_signs
from bilevel_bench.instances.errors import InputWarning
from bilevel_bench.instances.instance import Instance

_MOST_BASES = 100_000


def regions(milp: Milp, data: Instance) -> None:
    """Complementarity takes over where they are too many to list."""
    with milp.searching():
        signs = dual_signs(data, _MOST_BASES)
    if signs is None:
        message = f"the regions for n2 = {data.n2} and m2 = {data.m2} cannot be listed, so complementarity is used"
        warnings.warn(message, InputWarning, stacklevel=2)
        complementarity(milp, data)
    else:
        all_regions(milp, data, signs)


def all_regions(milp: Milp, data: Instance, signs: Signs) -> None:
    milp.add("follower_primal", data.F @ milp.x + data.G @ milp.y <= data.h)
    choose_region(milp, data, signs)


def choose_region(milp: Milp, data: Instance, signs: Signs) -> Expression:
    """A weight for each region. The solver branches on what they share, and each choice there leaves one of them."""
    region = milp.implied_binary("region", len(signs))
    milp.add("one_region", region.sum() == 1)
    of_y, of_slack = signs.T[: data.n2], signs.T[data.n2 :]
    for name, holds in (("y_is_one", of_y > 0), ("y_is_zero", of_y < 0), ("is_tight", of_slack < 0)):
        milp.add(name, milp.binary(name, len(holds)) == holds @ region)
    milp.add("follower_tight", data.F @ milp.x + data.G @ milp.y >= data.h * milp["is_tight"])
    milp.add("follower_takes", milp.y >= milp["y_is_one"])
    milp.add("follower_leaves", milp.y <= 1 - milp["y_is_zero"])
    return region
