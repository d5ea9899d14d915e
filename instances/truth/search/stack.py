"""The open nodes of one thread, and how a decision changes one."""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.compiling import compiled
from bilevel_bench.instances.truth.search.profits import Profits
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.rows import Rows
from bilevel_bench.instances.truth.search.scenarios import FREE, IN, enforce_the_rest
from bilevel_bench.instances.truth.search.simd import combine, padded_length
from bilevel_bench.instances.truth.search.simplex import Simplex, copy_to_next, new_simplex, reset

_STACK_NUMBERS = 2**22


class Stack(NamedTuple):
    """Each node has a slot, the deepest last."""

    items: Indices
    """The state of each column: the leader's items, and then any y_j."""
    states: Indices
    regions: Indices
    """The node's first region, the one after its last, and the first column in which they differ."""
    tight: Indices
    """By row, whether all those regions fill it."""
    bound: Array
    fixed_profit: Array
    """By the chosen items, for each part of the profits."""
    gains: Array
    """What each item would add to that."""
    pairs: Array
    """Each item's profit with all the free ones."""
    load: Array
    point: Array
    """Where a concave bound's plane touches it."""
    multipliers: Array
    """Of the rows, at that point."""
    lp: Simplex
    by_row: Array
    by_column: Array
    by_scenario: Array
    trial: Indices
    mixed: Indices


def new_stack(rows: Rows, n1: int, K: int, parts: int) -> Stack:
    n, height = rows.columns.shape
    slots = int(np.clip(_STACK_NUMBERS // (n * height), 2, 2 * (n + height) + 2))
    return Stack(
        items=np.zeros((slots, n), np.intp),
        states=np.zeros((slots, height), np.intp),
        regions=np.zeros((slots, 3), np.intp),
        tight=np.zeros((slots, height), np.intp),
        bound=np.zeros(slots),
        fixed_profit=np.zeros((slots, parts)),
        gains=np.zeros((slots, parts, n1)),
        pairs=np.zeros((slots, n1)),
        load=np.zeros((slots, height)),
        point=np.zeros((slots, n)),
        multipliers=np.zeros((slots, height)),
        lp=new_simplex(n, height, slots),
        by_row=np.zeros((5, height)),
        by_column=np.zeros((2, padded_length(n))),
        by_scenario=np.zeros(parts * K),
        trial=np.zeros(height, np.intp),
        mixed=np.zeros(n + height, np.intp),
    )


@compiled
def prepare_first(rows: Rows, profits: Profits, stack: Stack) -> None:
    """From the leader's items, the states and the range of regions in slot 0."""
    (parts, n1), (n, height) = profits.own.shape, rows.columns.shape
    for part in range(parts):
        stack.fixed_profit[0, part] = 0.0
        for j in range(n1):
            stack.gains[0, part, j] = profits.own[part, j]
    for i in range(height):
        stack.load[0, i], stack.tight[0, i], stack.multipliers[0, i] = 0.0, 0, 0.0
    for j in range(n1):
        stack.pairs[0, j] = 0.0
        for other in range(n1):
            stack.pairs[0, j] += profits.pair[0, j, other]
    for j in range(n):
        stack.point[0, j] = 0.5
        if j >= n1:
            stack.items[0, j] = FREE
        elif stack.items[0, j] != FREE:
            decide(rows, profits, stack, 0, j, stack.items[0, j])
    stack.regions[0, 2] = -1
    enforce_the_rest(rows, stack.states[0])
    reset(stack.lp, 0, rows.columns)


@compiled
def decide(rows: Rows, profits: Profits, stack: Stack, slot: int, item: int, choice: int) -> None:
    stack.items[slot, item] = choice
    parts, n1 = profits.own.shape
    pairs, pair = stack.pairs[slot], profits.pair[0, item]
    for j in range(n1):
        pairs[j] -= pair[j]
    if choice == IN:
        for part in range(parts):
            stack.fixed_profit[slot, part] += stack.gains[slot, part, item]
            gains, pair = stack.gains[slot, part], profits.pair[part, item]
            for j in range(n1):
                gains[j] += pair[j]
        combine(stack.load[slot], stack.load[slot], rows.columns[item], 1.0)


@compiled
def enter_regions(rows: Rows, regions: Regions, stack: Stack, slot: int) -> None:
    """Fixes the y_j and tightens the rows on which all the node's regions agree."""
    patterns, mixed, first = regions.patterns, stack.mixed, stack.regions[slot, 0]
    width, n2 = patterns.shape[1], len(rows.follower)
    for column in range(width):
        mixed[column] = 0
    for region in range(first + 1, stack.regions[slot, 1]):
        for column in range(width):
            mixed[column] |= patterns[region, column] ^ patterns[first, column]
    stack.regions[slot, 2] = width
    for column in range(width - 1, -1, -1):
        state, j = patterns[first, column], regions.columns[column]
        if mixed[column]:
            stack.regions[slot, 2] = column
        elif j >= n2:
            stack.tight[slot, 1 + j - n2] = state == IN
        elif stack.items[slot, j - n2] != state:
            stack.items[slot, j - n2] = state
            combine(stack.load[slot], stack.load[slot], rows.follower[j], 1.0 * state)


@compiled
def split_regions(regions: Regions, stack: Stack, top: int) -> None:
    """Between a node and its copy above it."""
    first, column = stack.regions[top, 0], stack.regions[top, 2]
    middle = first + 1
    while regions.patterns[middle, column] == regions.patterns[first, column]:
        middle += 1
    stack.regions[top, 1] = stack.regions[top + 1, 0] = middle
    stack.regions[top, 2] = stack.regions[top + 1, 2] = -1


@compiled
def fixed_profit(profits: Profits, stack: Stack, slot: int) -> float:
    coarse: float = stack.fixed_profit[slot, 1] if len(profits.own) > 1 else 0.0
    fine: float = stack.fixed_profit[slot, 0]
    return fine + (coarse + profits.noise * abs(coarse))


@compiled
def push_copy(stack: Stack, top: int, with_point: bool) -> None:
    stack.bound[top + 1] = stack.bound[top]
    _copy(stack.items[top], stack.items[top + 1])
    _copy(stack.states[top], stack.states[top + 1])
    _copy(stack.tight[top], stack.tight[top + 1])
    _copy(stack.regions[top], stack.regions[top + 1])
    _copy(stack.pairs[top], stack.pairs[top + 1])
    for part in range(stack.fixed_profit.shape[1]):
        stack.fixed_profit[top + 1, part] = stack.fixed_profit[top, part]
        _copy(stack.gains[top, part], stack.gains[top + 1, part])
    combine(stack.load[top + 1], stack.load[top], stack.load[top], 0.0)
    if with_point:
        _copy(stack.point[top], stack.point[top + 1])
        _copy(stack.multipliers[top], stack.multipliers[top + 1])
    copy_to_next(stack.lp, top)


@compiled
def _copy(source: Array | Indices, target: Array | Indices) -> None:
    for j in range(len(source)):
        target[j] = source[j]
