"""Decides which scenarios the LP and the quantile bound of a node use. The module `rows` orders them by group.

Leaving a scenario out of a bound can only raise the bound. So these choices affect only speed, and their constants were
chosen by experiment. A scenario's "mass" is the least that its violation adds to the risk; see `rows.Risk`.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices, Mask
from bilevel_bench.instances.truth.feasibility import Feasibility

BRANCHING_MASS_DIVISOR = 10
"""The search does not branch on a scenario whose mass is at most alpha divided by this.

With such unlikely scenarios, too many different sets of them could be violated.
"""

# A scenario is "enforceable" if it must hold, or if the search may branch on it. The search uses the quantile bound
# above this number of scenarios, or if the enforceable ones have less than this probability.
_MAX_SCENARIOS_WITHOUT_QUANTILES = 64
_MIN_ENFORCEABLE_PROBABILITY = 0.5
# Its LP then holds at most so many scenarios.
_MAX_SCENARIOS_IN_LP = 100
# Of the scenarios outside the LP, the quantile bound uses the heaviest until their mass reaches _BOUNDED_MASS_FACTOR
# times alpha. It uses at least _MIN_BOUNDED_SCENARIOS of them.
_BOUNDED_MASS_FACTOR = 4
_MIN_BOUNDED_SCENARIOS = 200


class Groups(NamedTuple):
    """The scenarios that can have a positive probability, in three groups.

    Attributes:
        uses_quantile_bound: If False, all scenarios are in the first group.
        in_lp: The scenarios that a node's LP holds. Any quantile bound uses them too.
        only_bounded: The other scenarios that the quantile bound uses.
        only_counted: The rest. They count as violated once the fixed columns exceed their capacity.
    """

    uses_quantile_bound: bool
    in_lp: Indices
    only_bounded: Indices
    only_counted: Indices

    def in_row_order(self, q: Array) -> Indices:
        """Returns all scenarios, group by group, and within a group the likeliest first."""
        groups = (self.in_lp, self.only_bounded, self.only_counted)
        return np.concatenate([group[np.argsort(-q[group], kind="stable")] for group in groups])


def groups_of(feasibility: Feasibility, must_hold: Mask, total_weights: Array) -> Groups:
    """Divides the scenarios into groups.

    Args:
        feasibility: The checker's test, which holds the ambiguity set and alpha.
        must_hold: For each scenario, whether its violation alone would be too risky.
        total_weights: For each scenario, the sum of its row's weights divided by its capacity. The "heaviest"
            scenarios have the largest sums, and are the first to be violated.
    """
    ambiguity = feasibility.ambiguity
    masses = ambiguity.risk_formula().masses
    possible = np.flatnonzero(ambiguity.is_possible)
    is_enforceable = must_hold | (masses * BRANCHING_MASS_DIVISOR > feasibility.max_risk)
    enforceable_probability = ambiguity.nominal[is_enforceable].sum()
    has_few_scenarios = len(possible) <= _MAX_SCENARIOS_WITHOUT_QUANTILES
    if has_few_scenarios and enforceable_probability >= _MIN_ENFORCEABLE_PROBABILITY:
        return Groups(uses_quantile_bound=False, in_lp=possible, only_bounded=possible[:0], only_counted=possible[:0])

    heaviest_first = possible[np.argsort(-total_weights[possible], kind="stable")]
    in_lp = heaviest_first[is_enforceable[heaviest_first]][:_MAX_SCENARIOS_IN_LP]
    others = heaviest_first[~np.isin(heaviest_first, in_lp)]
    count_by_mass = int(np.searchsorted(masses[others].cumsum(), _BOUNDED_MASS_FACTOR * feasibility.max_risk))
    count = max(count_by_mass, _MIN_BOUNDED_SCENARIOS)
    return Groups(uses_quantile_bound=True, in_lp=in_lp, only_bounded=others[:count], only_counted=others[count:])
