"""The open nodes of one thread's depth-first search, and the operations by which `tree` changes a node.

Compiled code cannot allocate, so each node occupies a "slot": one index along the first axis of the Stack's arrays. The
deepest node has the highest slot in use, which is called `top`.

- A "column" is an x_j or a y_j. It is OUT (fixed at 0), IN (fixed at 1) or FREE. A row's "load" is its left-hand side.
- A region's "pattern" has one "position" for each y_j and each follower's row. It says which y_j are 0 or 1, and which
  rows hold with equality, in every optimal response to the region's leaders.
- The profits have one or two "parts". Any COARSE part holds huge profits, whose sums are exact. FINE holds the rest.
- The "plane BY_TANGENT" is a linear upper bound on the profit: a tangent of the function that `concave` makes.
- `combine(target, base, added, factor)` sets `target = base + factor * added`. With a factor of 0, it copies `base`.
"""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.profits import COARSE, FINE, Profits
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import FREE, IN, enforce_implied
from bilevel_bench.instances.truth.search.simd import combine, padded_length
from bilevel_bench.instances.truth.search.simplex import Simplex, copy_to_next, new_simplex, reset

# The slots' simplex tableaux hold about so many numbers at most (32 MB). When all slots are in use, the depth-first
# search stops, and its nodes are returned to the tree's open subtrees.
_MAX_TABLEAU_NUMBERS = 2**22

# The entries of `Stack.regions`: the node's first region, the region after its last, and the first position at which
# the patterns of those regions differ. That position is NOT_APPLIED until `apply_regions` has been called, and is the
# length of a pattern if the node has only one region.
FIRST_REGION, END_REGION, SPLIT_POSITION = range(3)
NOT_APPLIED = -1
# The vectors in `Stack.row_work`. The first two serve the Lagrangian bound, and the others `concave.approach_maximum`.
RHS, DUALS, TANGENT_LOADS, TANGENT_DUALS = range(4)
# The vectors in `Stack.column_work`: the latest Lagrangian bound's reduced costs, the reduced costs in the LP with the
# guide row of `quantiles`, and the concave function's gradient.
REDUCED_COSTS, GUIDED_COSTS, GRADIENT = range(3)
# The vectors in `Stack.quantile_work`, which `quantiles` fills.
SCENARIO_MASSES, SCENARIO_SLACKS, SCENARIO_DUALS, SCENARIO_BOUNDS = range(4)


class Stack(NamedTuple):
    """The nodes of one thread in one tree. Below, n is the number of LP columns.

    There are `height` rows, of which the LP holds the first `lp_height`.

    The fields from `column_states` to `multipliers` have a first axis for the slot, which the shapes below leave out.
    The fields after `lp` are work arrays that all slots share.

    Attributes:
        column_states: OUT, IN or FREE for each item, and then for any y_j. Shape (n,).
        row_states: VIOLATED, ENFORCED or UNDECIDED for each row. Shape (height,).
        regions: The node's range of regions; see FIRST_REGION. Shape (3,).
        tight: 1 for each row that holds with equality in all those regions, and otherwise 0. Shape (lp_height,).
        bound: An upper bound on the value of the node's feasible leaders.
        fixed_profit: The profit of the items that are IN, for each part of the profits. Shape (parts,).
        gains: What each item would add to `fixed_profit`. Shape (parts, n1).
        free_pairs: The sum of each item's fine pair profits with all free items. Shape (n1,).
        load: The load of the columns that are IN. So `load[0]` counts the chosen items. Shape (height,).
        tangent_point: Where the plane BY_TANGENT touches the concave function. Shape (n,).
        multipliers: The rows' Lagrange multipliers at that point. Shape (lp_height,).
        lp: The nodes' LP, with a basis for each slot.
        row_work: Four vectors with an entry for each row of the LP; see RHS.
        quantile_work: Four vectors with an entry for each scenario of the quantile bound; see SCENARIO_MASSES.
        column_work: Three vectors with an entry for each column; see REDUCED_COSTS.
        scenario_work: A leader's fine profit in each of the K scenarios, and then any coarse profit in each.
        implied_states: For each column, the state that the quantile bound implies, or else FREE.
        trial_row_states: Row states whose risk is to be tested.
        pattern_differs: For each position of a pattern, whether a node's regions differ there.
    """

    column_states: Indices
    row_states: Indices
    regions: Indices
    tight: Indices
    bound: Array
    fixed_profit: Array
    gains: Array
    free_pairs: Array
    load: Array
    tangent_point: Array
    multipliers: Array
    lp: Simplex
    row_work: Array
    quantile_work: Array
    column_work: Array
    scenario_work: Array
    implied_states: Indices
    trial_row_states: Indices
    pattern_differs: Indices


def new_stack(rows: Rows, n1: int, K: int, parts: int) -> Stack:
    """Returns an empty stack for a tree with these rows. `parts` is 2 if the profits have a coarse part, else 1."""
    n, height = rows.columns.shape
    lp_height = rows.lp_height
    max_depth = 2 * (n + lp_height) + 2  # a path branches at most twice on each column and each row of the LP
    slots = int(np.clip(_MAX_TABLEAU_NUMBERS // (n * lp_height), 2, max_depth))
    return Stack(
        column_states=np.zeros((slots, n), np.intp),
        row_states=np.zeros((slots, height), np.intp),
        regions=np.zeros((slots, 3), np.intp),
        tight=np.zeros((slots, lp_height), np.intp),
        bound=np.zeros(slots),
        fixed_profit=np.zeros((slots, parts)),
        gains=np.zeros((slots, parts, n1)),
        free_pairs=np.zeros((slots, n1)),
        load=np.zeros((slots, height)),
        tangent_point=np.zeros((slots, n)),
        multipliers=np.zeros((slots, lp_height)),
        lp=new_simplex(n, lp_height, slots),
        row_work=np.zeros((4, lp_height)),
        quantile_work=np.zeros((4, len(rows.guide.scales))),
        column_work=np.zeros((3, padded_length(n))),
        scenario_work=np.zeros(parts * K),
        implied_states=np.full(n, FREE, np.intp),
        trial_row_states=np.zeros(height, np.intp),
        pattern_differs=np.zeros(n + lp_height, np.intp),
    )


@compiled
def complete_first_slot(rows: Rows, profits: Profits, stack: Stack) -> None:
    """Fills slot 0, in which the caller has set the states of the items and rows, the regions and the bound."""
    parts, n1 = profits.single.shape
    n, height = rows.columns.shape
    for part in range(parts):
        stack.fixed_profit[0, part] = 0.0
        for j in range(n1):
            stack.gains[0, part, j] = profits.single[part, j]
    for i in range(height):
        stack.load[0, i] = 0.0
    for i in range(rows.lp_height):
        stack.tight[0, i] = 0
        stack.multipliers[0, i] = 0.0
    for j in range(n1):
        stack.free_pairs[0, j] = 0.0
        for other in range(n1):
            stack.free_pairs[0, j] += profits.pair[FINE, j, other]
    for j in range(n):
        stack.tangent_point[0, j] = 0.5
        if j >= n1:
            stack.column_states[0, j] = FREE
        elif stack.column_states[0, j] != FREE:
            fix_item(rows, profits, stack, 0, j, stack.column_states[0, j])
    stack.regions[0, SPLIT_POSITION] = NOT_APPLIED
    enforce_implied(rows, stack.row_states[0])
    reset(stack.lp, 0, rows.columns)


@compiled
def fix_item(rows: Rows, profits: Profits, stack: Stack, slot: int, item: int, state: int) -> None:
    """Fixes a free item to IN or OUT, and updates the node's profits and load."""
    stack.column_states[slot, item] = state
    parts, n1 = profits.single.shape
    free_pairs = stack.free_pairs[slot]
    fine_pairs = profits.pair[FINE, item]
    for j in range(n1):
        free_pairs[j] -= fine_pairs[j]
    if state == IN:
        for part in range(parts):
            stack.fixed_profit[slot, part] += stack.gains[slot, part, item]
            gains = stack.gains[slot, part]
            pairs = profits.pair[part, item]
            for j in range(n1):
                gains[j] += pairs[j]
        combine(stack.load[slot], stack.load[slot], rows.columns[item], 1.0)


@compiled
def apply_regions(rows: Rows, regions: Regions, stack: Stack, slot: int) -> None:
    """Fixes the y_j and marks the tight rows on which all the node's regions agree, and sets its SPLIT_POSITION."""
    patterns = regions.patterns
    pattern_length = patterns.shape[1]
    differs = stack.pattern_differs
    first = stack.regions[slot, FIRST_REGION]
    for position in range(pattern_length):
        differs[position] = 0
    for region in range(first + 1, stack.regions[slot, END_REGION]):
        for position in range(pattern_length):
            differs[position] |= patterns[region, position] ^ patterns[first, position]

    n2 = len(rows.y_columns)
    n1 = len(rows.columns) - n2  # patterns are empty unless the columns include y
    stack.regions[slot, SPLIT_POSITION] = pattern_length
    for position in range(pattern_length - 1, -1, -1):
        state = patterns[first, position]
        variable = regions.variables[position]  # j for y_j, and n2 + i for the follower's row i
        if differs[position]:
            stack.regions[slot, SPLIT_POSITION] = position
        elif variable >= n2:
            stack.tight[slot, 1 + variable - n2] = state == IN  # the follower's rows start at row 1
        elif stack.column_states[slot, n1 + variable] != state:
            stack.column_states[slot, n1 + variable] = state
            combine(stack.load[slot], stack.load[slot], rows.y_columns[variable], float(state))


@compiled
def split_regions(regions: Regions, stack: Stack, top: int) -> None:
    """Divides the top node's regions between it and its copy in the next slot.

    The top node keeps the regions that agree with its first region at the SPLIT_POSITION. The patterns are sorted, so
    those regions are consecutive. The copy gets the remaining regions.
    """
    first = stack.regions[top, FIRST_REGION]
    position = stack.regions[top, SPLIT_POSITION]
    middle = first + 1
    while regions.patterns[middle, position] == regions.patterns[first, position]:
        middle += 1
    stack.regions[top, END_REGION] = middle
    stack.regions[top + 1, FIRST_REGION] = middle
    stack.regions[top, SPLIT_POSITION] = NOT_APPLIED
    stack.regions[top + 1, SPLIT_POSITION] = NOT_APPLIED


@compiled
def fixed_profit(profits: Profits, stack: Stack, slot: int) -> float:
    """Returns an upper bound on the profit of the items that are IN, with both parts added up."""
    coarse: float = stack.fixed_profit[slot, COARSE] if len(profits.single) > 1 else 0.0
    fine: float = stack.fixed_profit[slot, FINE]
    return fine + (coarse + profits.relative_error * abs(coarse))


@compiled
def push_copy(stack: Stack, top: int, with_tangent_point: bool) -> None:
    """Copies the top node into the next slot. Only the plane BY_TANGENT needs the tangent point."""
    stack.bound[top + 1] = stack.bound[top]
    _copy(stack.column_states[top], stack.column_states[top + 1])
    _copy(stack.row_states[top], stack.row_states[top + 1])
    _copy(stack.tight[top], stack.tight[top + 1])
    _copy(stack.regions[top], stack.regions[top + 1])
    _copy(stack.free_pairs[top], stack.free_pairs[top + 1])
    for part in range(stack.fixed_profit.shape[1]):
        stack.fixed_profit[top + 1, part] = stack.fixed_profit[top, part]
        _copy(stack.gains[top, part], stack.gains[top + 1, part])
    combine(stack.load[top + 1], stack.load[top], stack.load[top], 0.0)
    if with_tangent_point:
        _copy(stack.tangent_point[top], stack.tangent_point[top + 1])
        _copy(stack.multipliers[top], stack.multipliers[top + 1])
    copy_to_next(stack.lp, top)


@compiled
def _copy(source: Array | Indices, target: Array | Indices) -> None:
    for j in range(len(source)):
        target[j] = source[j]
