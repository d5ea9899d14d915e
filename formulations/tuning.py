"""Every choice that the formulation `tuned` makes, each with its reason. No choice can change an optimum.

The thresholds were chosen by timing the generated families, unless their comments give another reason. The *cap* is the
expected profit under a guessed worst-case distribution, by which `tuned` bounds the robust objective. An argument `D`
is a stack of profit matrices, and `max_items` is an upper bound on sum x.

`traits` says what the backend is fast at. The follower's *load* in scenario k is b[k]'y. The *pair profit* of two items
is (D_ij + D_ji) / 2. To *centre* the profits is to subtract the mean pair profit, which `centred` then models exactly.
The regions are listed by visiting the bases of the follower's LP. `glover`, `triangular`, `centred`, `quadratic` and
`convex` are the ways to model the products x_i x_j, from `parts/products.py`.

These ideas were tried and gave no clear gain:

- Glover's rows with half of each pair's profit for either item, or with the items in another order.
- In `centred`, binaries for "at least s items" in place of those for "exactly s items".
- Rows that multiply the bound on sum x, or each of the follower's rows, by a variable.
- Tighter bounds on the follower's dual values lambda, and binaries for which of the follower's rows is tight.
- Branching priorities on x, on z, or on the binaries of `centred`, if the scenarios are few.
- `convex` on sparse profits.
- In the robust model, centring every scenario's profits, or tangent planes to a concave cap.
- A second guessed distribution. It gained only if the solver added cuts at the nodes.
- Quantile big-Ms for each number of items, in one MILP or in one MILP for each number.
"""

from functools import partial

import numpy as np

from bilevel_bench.backend_traits import BackendTraits, traits_of
from bilevel_bench.formulations.heuristics.guess import Guess
from bilevel_bench.formulations.heuristics.responses import follower_load_in_items
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.products import (
    Products,
    centre,
    centred,
    convex,
    glover,
    quadratic,
    split_profits,
    triangular,
)
from bilevel_bench.formulations.presolve.dual_simplex import row_sizes
from bilevel_bench.formulations.presolve.dual_vertices import Signs, region_signs
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import ROUND_OFF

# The number of tabu moves is n1^3 (n1 + K) divided by the model's divisor. That keeps the tabu search a small share of
# the solve that follows.
_DETERMINISTIC_MOVES_DIVISOR = 9000
_ROBUST_MOVES_DIVISOR = 4500
# If that formula gives fewer moves than the minimum, the solve is so short that the tabu search is normally skipped.
_MIN_MOVES = 9
_MAX_MOVES = 450

# With fewer items, the rows of the cap cost more time than they save, unless the scenarios are many.
_MIN_ITEMS_FOR_CAP = 14
# From this many scenarios, their rows take most of a node's time, and a large part of the free CPLEX's limit.
_MANY_SCENARIOS = 50
# With more items, branching on all of x before z gives a larger tree than the solver's own choices do.
_MAX_ITEMS_FOR_PRIORITIES = 30
# If the cap overestimates more of the leaders that the tabu search has met, lazy rows usually need several solves.
_MAX_OVERESTIMATED_FOR_LAZY_ROWS = 3

# With fewer items, a solver is fast without the bounds from the regions.
_MIN_ITEMS_FOR_REGIONS = 12
# The relaxation of strong duality nearly ignores the follower. That slows the solve once the follower's load in the
# scenarios is as large as the weight of this many items.
_MIN_FOLLOWER_LOAD_FOR_REGIONS = 2.5
# Listing one basis takes about as long as a solver needs to rule out this many leaders.
_LEADERS_PER_BASIS = 4
# The LPs of all regions may take about this many arithmetic operations, which is a few seconds.
_MAX_REGION_LP_OPERATIONS = 2 * 10**9
# Each region adds a variable, its weight, to the MILP. This many would slow every node too much.
_TOO_MANY_REGIONS = 3000

# The free CPLEX takes 1000 rows and 1000 variables. One part may use this many, which leaves room for the other parts.
_MAX_PART_SIZE = 800
# This many rows and variables of a free edition's limit are left unused, for repair's cuts and for users' own rows.
_SIZE_RESERVE = 20
# If the regions must number at most `_MAX_PART_SIZE`, their listing is abandoned after this many times as many bases.
_MAX_BASES_PER_REGION = 5

# The row of strong duality needs more digits than a solver has in each of the next three cases.
# Two of its terms differ by over this factor.
_MAX_TERM_RATIO = 1e4
# Two of the follower's dual values may differ by over this factor.
_MAX_DUAL_RATIO = 1e6
# Two *rates* d_j / G_ij in one row i differ by less than this share of their size, but by more than round-off.
_MIN_RATE_GAP = 1e-6

# A backend that prefers a variable for each pair of items does so up to this many pairs.
_MAX_PAIR_VARIABLES = 6000
# One of Glover's rows slows a node about as much as this many rows of `triangular`.
_GLOVER_ROW_COST = 3
# With fewer items the tree is small, and the slower nodes of a quadratic objective cost more than its bound saves.
_MIN_ITEMS_FOR_QUADRATIC = 24
# Profits are centred if that leaves less than this share of the pair profits' total size to be linearised.
_MAX_SHARE_AFTER_CENTRING = 0.4
# With many scenarios a larger share is accepted. The relaxation of the chance constraint then admits too many items,
# and branching on the binaries of `centred` for the number of items corrects that.
_MAX_SHARE_WITH_MANY_SCENARIOS = 0.6
# Pair profits count as dense and of similar sizes if the largest is less than this many times their median.
_MAX_DENSE_PROFIT_RATIO = 50


def tabu_moves(problem: Problem, is_forced: bool) -> int:
    """Returns the number of moves for the tabu search.

    A small problem gets 0 moves. It gets `_MIN_MOVES` instead if the search `is_forced`, or if the model is robust and
    either the backend needs a warm start for that model or many scenarios need the cap.
    """
    data = problem.instance
    is_robust = problem.model.beta > 0
    divisor = _ROBUST_MOVES_DIVISOR if is_robust else _DETERMINISTIC_MOVES_DIVISOR
    moves = min(data.n1**3 * (data.n1 + data.K) // divisor, _MAX_MOVES)
    if moves >= _MIN_MOVES:
        return moves
    is_needed = is_robust and (traits_of(problem.backend).needs_robust_warm_start or has_many_scenarios(data))
    return _MIN_MOVES if is_forced or is_needed else 0


def uses_guessed_distribution(problem: Problem, guessed: Guess) -> bool:
    """Returns whether the robust objective should get a cap.

    With few items, the cap serves only to make the rows of many scenarios lazy. That saves time if the cap is accurate.
    It may also let the MILP fit a free edition.
    """
    if problem.instance.n1 >= _MIN_ITEMS_FOR_CAP:
        return True
    has_size_limit = traits_of(problem.backend).free_size_limit is not None
    return has_many_scenarios(problem.instance) and (_cap_is_accurate(guessed) or has_size_limit)


def _cap_is_accurate(guessed: Guess) -> bool:
    """Returns whether the tabu search has met few leaders that the cap overestimates, so that few others are likely."""
    return len(guessed.overestimated) <= _MAX_OVERESTIMATED_FOR_LAZY_ROWS


def has_many_scenarios(data: Instance) -> bool:
    """Returns whether the scenarios' rows, and not the items, decide the size of the MILP."""
    return data.K >= _MANY_SCENARIOS


def branches_on_items_first(problem: Problem) -> bool:
    """Returns whether x should get a higher branching priority than z.

    Small big-Ms make branching on z look attractive to a solver. With many scenarios that gives a huge tree, whereas
    fixing x decides all of z.
    """
    data = problem.instance
    is_suitable = has_many_scenarios(data) and data.n1 <= _MAX_ITEMS_FOR_PRIORITIES
    return is_suitable and traits_of(problem.backend).gains_from_priorities


def has_lazy_scenario_rows(
    data: Instance, traits: BackendTraits, guessed: Guess, follower_matters: bool, cap_uses_convex: bool
) -> bool:
    """Returns whether the rows of the scenarios' profits should be lazy, in a MILP that has a cap.

    Without those rows the solve is three to five times as fast. But the objective is then only the cap, so the MILP
    must be solved again if the cap overestimates a leader that the tabu search has not met. On some backends, those
    further solves can cost more time than the lazy rows save. Even on those, the rows are lazy in these cases:

    - The scenarios are many, so their rows would be very slow, or too many for a free edition.
    - The cap is accurate, so one or two solves are likely to be enough.
    - The follower's load is large (`follower_matters`), or the cap uses `convex`. Few leaders then come near the
      optimum.
    """
    if traits.gains_from_lazy_rows or has_many_scenarios(data):
        return True
    return _cap_is_accurate(guessed) or follower_matters or cap_uses_convex


def regions_for_item_counts(data: Instance, is_forced: bool) -> Signs | None:
    """Returns the follower's regions if bounding sum x in each is likely to save time, and else None."""
    if data.n1 < _MIN_ITEMS_FOR_REGIONS and not is_forced:
        return None
    if follower_load_in_items(data) < _MIN_FOLLOWER_LOAD_FOR_REGIONS:
        return None
    leader_count = 2 ** max(data.n1, _MIN_ITEMS_FOR_REGIONS)
    # An LP takes about one pivot for each row of its tableau.
    tableau_rows = data.K + data.m2 + 2
    operations_per_lp = tableau_rows**2 * (data.n1 + data.n2)
    return region_signs(data, min(leader_count // _LEADERS_PER_BASIS, _MAX_REGION_LP_OPERATIONS // operations_per_lp))


def has_room_for_regions(milp: Milp, problem: Problem, region_count: int) -> bool:
    """Returns whether `choose_region` may add this many regions to the MILP.

    They must not be too many, and must not push a MILP that fits the backend's free edition beyond that edition.
    """
    if region_count >= _TOO_MANY_REGIONS:
        return False
    size_limit = traits_of(problem.backend).free_size_limit
    if size_limit is None:
        return True
    rows, variables = milp.matrices().size
    # A MILP that is already too large for the free edition needs a full licence anyway.
    if max(rows, variables) > size_limit:
        return True
    # A region can impose the conditions y_j = 0, y_j = 1 and "row i is tight". Each condition has a binary and two
    # rows. One more row makes the regions' weights sum to 1, and another limits sum x.
    conditions = 2 * problem.instance.n2 + problem.instance.m2
    new_rows = rows + 2 * conditions + 2
    new_variables = variables + conditions + region_count
    return max(new_rows, new_variables) <= size_limit - _SIZE_RESERVE


def duality_is_ill_conditioned(data: Instance) -> bool:
    """Returns whether the row of strong duality would need more digits than a solver has."""
    involves_y = data.G.any(axis=1)
    G = data.G[involves_y]
    leader_outweighs_follower = (data.F.sum(axis=1)[involves_y] > _MAX_TERM_RATIO * G.max(axis=1)).any()
    profit_ratio = _largest_over_smallest(data.d)
    weight_ratio = max(map(_largest_over_smallest, G), default=1)
    return bool(
        leader_outweighs_follower
        or profit_ratio > _MAX_TERM_RATIO
        or profit_ratio * weight_ratio > _MAX_DUAL_RATIO
        or any(_has_nearly_tied_rates(data.d, weights) for weights in G)
    )


def _largest_over_smallest(values: Array) -> float:
    """Returns the ratio of the largest value to the smallest positive one, or 1 if all are 0."""
    return float(values.max() / values[values > 0].min()) if values.any() else 1.0


def _has_nearly_tied_rates(profits: Array, weights: Array) -> bool:
    """Returns whether two ratios of profit to weight differ by over round-off, but by less than `_MIN_RATE_GAP`."""
    has_rate = (weights > 0) & (profits > 0)
    relative_gaps = np.diff(np.sort(np.log(profits[has_rate] / weights[has_rate])))
    return bool(((relative_gaps > ROUND_OFF / 10) & (relative_gaps < _MIN_RATE_GAP)).any())


def regions_in_place_of_duality(data: Instance) -> Signs | None:
    """Returns all the follower's regions if they are few, and else None.

    Regions need no dual values, so they stay exact where strong duality is ill-conditioned.
    """
    signs = region_signs(data, _MAX_BASES_PER_REGION * _MAX_PART_SIZE)
    return signs if signs is not None and len(signs) <= _MAX_PART_SIZE else None


def products_for_one_matrix(data: Instance, D: Array, max_items: int, traits: BackendTraits) -> Products:
    """Returns the linearisation for the deterministic objective, for which `D` holds only the expected profits."""
    if _centring_helps(data, D):
        # On centred profits, a quadratic objective beats Glover's rows, and `convex` gains no more than that. With many
        # scenarios it loses, because its nodes become too slow.
        is_quadratic = _uses_quadratic_objective(D, traits) and not has_many_scenarios(data)
        remainder = quadratic if is_quadratic else partial(glover, most=max_items)
        return partial(centred, remainder=remainder, most=max_items)
    pair_count = np.count_nonzero(split_profits(D).pairs) // 2
    if traits.prefers_pair_variables and pair_count <= _MAX_PAIR_VARIABLES:
        return _triangular_by_weight(data)
    return convex if uses_convex(D, traits) else partial(glover, most=max_items)


def products_for_scenarios(
    data: Instance, D: Array, max_items: int, traits: BackendTraits, is_capped: bool
) -> Products:
    """Returns the linearisation for the robust objective, for which `D` holds the profits of every scenario.

    All scenarios share the rows of `triangular`, whereas `glover` needs n1 rows for each scenario. Centring does not
    help if the objective `is_capped`, because the cap then gives the dual bound.
    """
    pairs = split_profits(D).pairs
    is_ever_positive = (pairs > 0).any(axis=0)
    is_ever_negative = (pairs < 0).any(axis=0)
    # A pair takes one row, or three if it has both signs. The symmetric matrices hold each pair twice.
    has_both_signs = is_ever_positive & is_ever_negative
    triangular_rows = int((is_ever_positive | is_ever_negative).sum() + 2 * has_both_signs.sum()) // 2
    glover_rows = data.K * data.n1
    only_row_count_matters = triangular_rows > _MAX_PART_SIZE or (is_capped and traits.prefers_few_rows)
    glover_cost = glover_rows if only_row_count_matters else _GLOVER_ROW_COST * glover_rows
    if triangular_rows <= glover_cost:
        return _triangular_by_weight(data)
    products = partial(glover, most=max_items)
    return products if is_capped else _centred_if_it_helps(data, D, max_items, products)


def products_for_linear_cap(data: Instance, D: Array, max_items: int) -> Products:
    """Returns the linearisation for a cap that does not use `convex`. `D` holds the cap's one matrix."""
    return _centred_if_it_helps(data, D, max_items, partial(glover, most=max_items, tag="_guessed"))


def uses_convex(D: Array, traits: BackendTraits) -> bool:
    """Returns whether the one matrix in `D` should get `convex`.

    It should if its pair profits are dense, of similar sizes and of both signs, since every linearisation then has a
    very weak relaxation.
    """
    if not _uses_quadratic_objective(D, traits):
        return False
    pairs = split_profits(D).pairs
    sizes = np.abs(pairs)
    is_dense = np.median(sizes) > sizes.max() / _MAX_DENSE_PROFIT_RATIO
    # This holds if each sign has over a quarter of the total size.
    has_both_signs = abs(pairs.sum()) < sizes.sum() / 2
    return bool(is_dense and has_both_signs)


def _uses_quadratic_objective(D: Array, traits: BackendTraits) -> bool:
    return traits.is_fast_on_quadratic_objectives and D.shape[1] >= _MIN_ITEMS_FOR_QUADRATIC


def _centring_helps(data: Instance, D: Array) -> bool:
    _, centred_D = centre(D)
    size_before = np.abs(split_profits(D).pairs).sum()
    size_after = np.abs(split_profits(centred_D).pairs).sum()
    max_share = _MAX_SHARE_WITH_MANY_SCENARIOS if has_many_scenarios(data) else _MAX_SHARE_AFTER_CENTRING
    return bool(size_after < max_share * size_before)


def _centred_if_it_helps(data: Instance, D: Array, max_items: int, products: Products) -> Products:
    return partial(centred, remainder=products, most=max_items) if _centring_helps(data, D) else products


def _triangular_by_weight(data: Instance) -> Products:
    """Returns `triangular` with the items ordered from the lightest to the heaviest.

    An item's weight is here its share of a row's total weight on x, summed over the rows of `a` and `F`.
    """
    weights = np.vstack([data.a, data.F])
    shares = weights / row_sizes(weights)[:, None]
    return partial(triangular, weights=shares.sum(axis=0))
