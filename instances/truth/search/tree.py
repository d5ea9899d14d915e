"""Depth-first search among the leaders with a given number of items. The follower is relaxed to y = 0 until a leaf."""

from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.truth.search.bounds import lagrangian, plane_by_chosen, plane_by_unchosen
from bilevel_bench.instances.truth.search.compiling import compiled, entry_point
from bilevel_bench.instances.truth.search.leaves import Responses, follower_spoils, is_worth_at_most
from bilevel_bench.instances.truth.search.relaxation import Profits, Rows
from bilevel_bench.instances.truth.search.scenarios import (
    FREE,
    HELD,
    IN,
    LOST,
    OPEN,
    OUT,
    hold_the_rest,
    is_too_risky,
    lose,
)
from bilevel_bench.instances.truth.search.simplex import Simplex, copy_to_next, new_simplex, reset, solve

# Where more scenarios than this may be lost, there are too many sets of them to branch on.
_MOST_LOST = 10
_STACK_NUMBERS = 2**22
# A bound that subtracts profits is used while its rounding is at most this share of the cutoff.
_HARMLESS = 1e-4


class Stack(NamedTuple):
    """The open nodes of one thread, the deepest last."""

    items: Indices
    states: Indices
    bound: Array
    earned: Array
    """By the chosen items, for each part of the profits."""
    gains: Array
    """What each item would add to that."""
    pairs: Array
    """Each item's profit with all the free ones."""
    load: Array
    lp: Simplex
    by_row: Array
    by_item: Array
    by_scenario: Array
    trial: Indices


def new_stack(rows: Rows, K: int, parts: int) -> Stack:
    n, height = rows.leader.shape
    slots = int(np.clip(_STACK_NUMBERS // (n * height), 2, n + height + 2))
    return Stack(
        items=np.zeros((slots, n), np.intp),
        states=np.zeros((slots, height), np.intp),
        bound=np.zeros(slots),
        earned=np.zeros((slots, parts)),
        gains=np.zeros((slots, parts, n)),
        pairs=np.zeros((slots, n)),
        load=np.zeros((slots, height)),
        lp=new_simplex(n, height, slots),
        by_row=np.zeros((2, height)),
        by_item=np.zeros(n),
        by_scenario=np.zeros(parts * K),
        trial=np.zeros(height, np.intp),
    )


@entry_point
def descend(
    rows: Rows,
    profits: Profits,
    by_scenario: Array,
    distributions: Array,
    stack: Stack,
    responses: Responses,
    count: int,
    size: int,
    cutoff: float,
    budget: int,
) -> tuple[int, int, bool]:
    """Works on the `size` open nodes; a size of 0 starts from the items, states and bound of slot 0.

    Returns the nodes still open, the nodes visited, and whether slot `size` holds a leader that may beat `cutoff`.
    """
    if not size:
        _prepare_first(rows, profits, stack)
        size = 1
    visited = 0
    while 0 < size < len(stack.bound) and visited < budget:
        top = size - 1
        if stack.bound[top] <= cutoff:
            size -= 1
            continue
        visited += 1
        items, wanted, free = stack.items[top], count - int(stack.load[top, 0]), 0
        for j in range(len(items)):
            free += items[j] >> 1
        if not 0 <= wanted <= free:
            size -= 1
        elif 0 < wanted < free:
            size += _expand(rows, profits, stack, top, wanted, free - wanted, cutoff)
        else:
            size -= 1
            for j in range(len(items)):
                if items[j] == FREE:
                    _decide(rows, profits, stack, top, j, IN if wanted else OUT)
            if _earned(profits, stack, top) <= cutoff or not _fits(rows, stack.load[top], stack.states[top]):
                continue
            if is_worth_at_most(by_scenario, distributions, items, cutoff, profits.noise, stack.by_scenario):
                continue
            if not follower_spoils(rows, responses, stack.load[top], stack.states[top]):
                return size, visited, True
    return size, visited, False


@compiled
def _prepare_first(rows: Rows, profits: Profits, stack: Stack) -> None:
    n, height = rows.leader.shape
    for part in range(len(profits.own)):
        stack.earned[0, part] = 0.0
        for j in range(n):
            stack.gains[0, part, j] = profits.own[part, j]
    for i in range(height):
        stack.load[0, i] = 0.0
    for j in range(n):
        stack.pairs[0, j] = 0.0
        for other in range(n):
            stack.pairs[0, j] += profits.pair[0, j, other]
    for j in range(n):
        if stack.items[0, j] != FREE:
            _decide(rows, profits, stack, 0, j, stack.items[0, j])
    hold_the_rest(rows, stack.states[0])
    reset(stack.lp, 0, rows.leader)


@compiled
def _decide(rows: Rows, profits: Profits, stack: Stack, slot: int, item: int, choice: int) -> None:
    stack.items[slot, item] = choice
    n, height = rows.leader.shape
    for j in range(n):
        stack.pairs[slot, j] -= profits.pair[0, item, j]
    if choice == IN:
        for part in range(len(profits.own)):
            stack.earned[slot, part] += stack.gains[slot, part, item]
            for j in range(n):
                stack.gains[slot, part, j] += profits.pair[part, item, j]
        for i in range(height):
            stack.load[slot, i] += rows.leader[item, i]


@compiled
def _earned(profits: Profits, stack: Stack, slot: int) -> float:
    coarse: float = stack.earned[slot, 1] if len(profits.own) > 1 else 0.0
    fine: float = stack.earned[slot, 0]
    return fine + (coarse + profits.noise * abs(coarse))


@compiled
def _fits(rows: Rows, load: Array, states: Indices) -> bool:
    """Gives up the scenarios that the chosen items overfill. False if one of those rows must hold."""
    for i in range(1, len(load)):
        if load[i] > rows.capacity[i] and states[i] != LOST and (states[i] == HELD or not lose(rows, states, i)):
            return False
    return True


@compiled
def _expand(rows: Rows, profits: Profits, stack: Stack, top: int, wanted: int, unwanted: int, cutoff: float) -> int:
    """Prunes the top node, narrows it or splits it. Returns the change in the number of open nodes."""
    lp, items, states, load = stack.lp, stack.items[top], stack.states[top], stack.load[top]
    room, prices, reduced = stack.by_row[0], stack.by_row[1], stack.by_item
    n, height = rows.leader.shape
    if not _fits(rows, load, states):
        return -1
    constant = _earned(profits, stack, top)
    by_unchosen = unwanted < wanted and profits.cancellation < _HARMLESS * abs(cutoff)
    if by_unchosen:
        constant += plane_by_unchosen(profits, items, stack.gains[top, 0], stack.pairs[top], unwanted, lp.cost)
    else:
        plane_by_chosen(profits, items, stack.gains[top], wanted, lp.cost)
    for j in range(n):
        lp.lower[j], lp.upper[j] = items[j] == IN, items[j] != OUT
    for i in range(height):
        lp.lower[n + i], room[i] = load[i], rows.capacity[i] - load[i]
        lp.upper[n + i] = rows.capacity[i] if states[i] == HELD else load[i] + 2 * wanted
    lp.lower[n] = lp.upper[n] = load[0] + wanted
    solve(lp, top, cutoff - constant)

    for i in range(height):
        prices[i] = max(lp.price[n + i], 0.0) if states[i] == HELD else 0.0
    prices[0], room[0] = lp.price[n], wanted
    bound = constant + lagrangian(rows.leader, lp.cost, items, room, prices, reduced)
    bound += rows.noise * abs(prices[0]) * n  # the count's row is exact, so its rounding is allowed for here
    if bound <= cutoff:
        return -1
    if bound < stack.bound[top]:
        stack.bound[top] = bound

    # The bound is only as precise as its largest term, so a term that is taken out leaves its allowance behind.
    sure = 1 - rows.noise
    item, free, side = -1, 0, -1 if by_unchosen else 1
    for j in range(n):
        if items[j] == FREE:
            if bound - sure * abs(reduced[j]) <= cutoff:
                _decide(rows, profits, stack, top, j, IN if reduced[j] > 0 else OUT)
                wanted -= items[j]
            else:
                free += 1
                # The surest item on the plane's side: one branch tightens the plane, and the other lowers the bound.
                if item < 0 or (reduced[j] - reduced[item]) * side > 0:
                    item = j
    if not 0 < wanted < free:
        return 0

    scenario = _scenario_to_decide(rows, states, lp.value[n:], stack.trial)
    _copy_to_next(stack, top)
    if scenario:
        states[scenario] = HELD
        return int(lose(rows, stack.states[top + 1], scenario))
    better = IN if reduced[item] > 0 else OUT
    _decide(rows, profits, stack, top + 1, item, better)
    _decide(rows, profits, stack, top, item, 1 - better)
    stack.bound[top] = min(stack.bound[top], bound - sure * abs(reduced[item]))
    return 1


@compiled
def _scenario_to_decide(rows: Rows, states: Indices, activity: Array, trial: Indices) -> int:
    """The open scenario that the LP violates most, or 0 if it may violate all that it clearly does."""
    chosen, worst = 0, 0.0
    for k in range(rows.first_scenario, len(states)):
        trial[k], excess = states[k], activity[k] - rows.capacity[k]
        if states[k] == OPEN and excess > rows.slight[k]:
            trial[k] = LOST
            if excess * rows.probability[k] > worst and rows.probability[k] * _MOST_LOST > rows.most_risk:
                chosen, worst = k, excess * rows.probability[k]
    return chosen if chosen and is_too_risky(rows, trial) else 0


@compiled
def _copy_to_next(stack: Stack, top: int) -> None:
    stack.bound[top + 1] = stack.bound[top]
    for j in range(stack.items.shape[1]):
        stack.items[top + 1, j], stack.pairs[top + 1, j] = stack.items[top, j], stack.pairs[top, j]
    for part in range(stack.earned.shape[1]):
        stack.earned[top + 1, part] = stack.earned[top, part]
        for j in range(stack.items.shape[1]):
            stack.gains[top + 1, part, j] = stack.gains[top, part, j]
    for i in range(stack.states.shape[1]):
        stack.states[top + 1, i], stack.load[top + 1, i] = stack.states[top, i], stack.load[top, i]
    copy_to_next(stack.lp, top)
