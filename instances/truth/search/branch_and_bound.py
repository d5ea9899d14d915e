"""Shares the work among threads: slices of the trees, the listing of the follower's regions, and heuristics.

The first tree relaxes the follower to y = 0. Once the follower has rejected some of its leaders, a second one splits
the leaders by region. Either tree proves the optimum by itself, and that with the lower bound gets most of the work.
"""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np

from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.search.compilation_notice import announcing_compilation
from bilevel_bench.instances.truth.search.fitting import Fits
from bilevel_bench.instances.truth.search.frontier import Frontier, Subtree
from bilevel_bench.instances.truth.search.heuristics import annealed, greedy_leaders
from bilevel_bench.instances.truth.search.incumbent import Incumbent
from bilevel_bench.instances.truth.search.leaves import FollowerLp, new_follower_lp
from bilevel_bench.instances.truth.search.profits import bounds_by_count, scenario_profits
from bilevel_bench.instances.truth.search.regions import NO_REGIONS, Regions, listing
from bilevel_bench.instances.truth.search.rows import rows_of
from bilevel_bench.instances.truth.search.scenarios import ENFORCED, FREE, OUT, UNDECIDED
from bilevel_bench.instances.truth.search.stack import Stack, new_stack
from bilevel_bench.instances.truth.search.tree import descend
from bilevel_bench.instances.truth.search_interface import Request, SearchResult

# Compiled code sees no clock and no signal, so it returns after about this many operations.
_SLICE = 10**8
_FIRST_SLICE_SHARE = 16
# The tree that is behind, and the heuristic, each get this share of the other work,
_SIDE_SHARE = 0.05
# and so many nodes more for each leader that the follower has rejected in the first tree.
_NODES_A_REJECTED_LEADER = 10
_GOLDEN_SECTION = 0.618034

Step = Callable[["_Workspace"], None]


@cache
def compile_search() -> None:
    """Loads the compiled code, or compiles it, so that no timed search has to."""
    rows = {"a": [[1, 1]], "b": [[1]], "c": [1], "F": [[0, 0]], "G": [[1]], "h": [0], "d": [1]}
    problem = Problem(Instance.from_fields({"D": [np.eye(2)], "rho": [1], "q": [1], "alpha": 0, **rows}), Model())
    search = _Search(problem, Request())
    with announcing_compilation():
        for step in (partial(search.anneal, 1, 1), search.list_regions, search.work):
            step(search.workspace())


def branch_and_bound(problem: Problem, request: Request) -> SearchResult:
    search = _Search(problem, request)
    with ThreadPoolExecutor(request.threads) as pool:
        try:
            helpers = [pool.submit(search.work, search.workspace()) for _ in range(request.threads - 1)]
            search.work(search.workspace())
            for helper in helpers:
                helper.result()
        finally:
            search.stop()
    return search.close()


class _Workspace:
    """Of one thread."""

    def __init__(self, follower_lp: FollowerLp) -> None:
        self.follower_lp = follower_lp
        self.stacks: dict[Frontier, Stack] = {}


class _Search:
    def __init__(self, problem: Problem, request: Request) -> None:
        self._deadline = time.perf_counter() + request.time_limit
        data = self._instance = problem.instance
        self._request, self._changed = request, threading.Condition()
        incumbent = self._incumbent = Incumbent(problem, request.on_incumbent)
        rows = self._rows = rows_of(problem, incumbent.feasibility)
        self._by_scenario = scenario_profits(incumbent.objective)
        self._slice = max(_SLICE // (data.n1 * (data.n1 + 4 * len(rows.capacity))), 1)
        self._trees: dict[Frontier, Fits] = {}
        self._relaxed = self._add_tree(NO_REGIONS)
        self._listing, self._is_listing = listing(data), False
        # Work is shared out by counts, which repeat where seconds would not.
        self._rejected = self._listed = self._annealings = 0
        self._bound = math.inf
        if request.start:
            incumbent.consider(request.start.x)
        for x in greedy_leaders(rows, incumbent.profits):
            if incumbent.best or self._is_late():
                break
            feasibility = incumbent.feasibility
            if feasibility.possible((feasibility.capacity - feasibility.weights @ x)[None])[0]:
                incumbent.consider(x)

    def workspace(self) -> _Workspace:
        return _Workspace(new_follower_lp(self._rows))

    def stop(self) -> None:
        with self._changed:
            self._deadline = -math.inf
            self._changed.notify_all()

    def close(self) -> SearchResult:
        bound = min(self._bound, *(tree.bound() for tree in self._trees))
        complete = bound <= self._incumbent.cutoff
        nodes = sum(tree.nodes for tree in self._trees)
        # The trees refer back to the search, so their arrays would pile up until Python next looks for cycles.
        self._trees.clear()
        return SearchResult(self._incumbent.best, complete, nodes, None if complete else bound)

    def work(self, workspace: _Workspace) -> None:
        try:
            while step := self._next_step():
                step(workspace)
        finally:
            self.stop()

    def _is_late(self) -> bool:
        return time.perf_counter() >= self._deadline

    def _add_tree(self, regions: Regions) -> Frontier:
        rows, profits = self._rows, self._incumbent.profits
        states = np.where(rows.probability > 0, UNDECIDED, ENFORCED)
        items = np.where((rows.columns > rows.capacity)[:, rows.hard].any(axis=1), OUT, FREE)
        if regions is not NO_REGIONS:
            rows = rows._replace(columns=np.vstack([rows.columns, rows.follower]))
        tree = Frontier(rows, regions, np.append(items, states), bounds_by_count(profits))
        self._trees[tree] = Fits(rows, regions, self._slice, self._is_late)
        return tree

    def _next_step(self) -> Step | None:
        with self._changed:
            while not self._is_late():
                ahead, *behind = sorted(self._trees, key=Frontier.bound)
                if (bound := ahead.bound()) <= self._incumbent.cutoff:
                    break
                if bound < self._bound and ahead.nodes:
                    self._request.on_bound(bound)
                    self._bound = bound
                side = _SIDE_SHARE * ahead.nodes + _NODES_A_REJECTED_LEADER * self._rejected * (ahead is self._relaxed)
                if (self._annealings + 0.5) * self._slice / 2 < min(side, ahead.nodes):
                    self._annealings += 1
                    return partial(self.anneal, self._annealings - 1, ahead.top_count())
                if not behind and self._rejected and self._listed + self._slice // 4 < side and not self._is_listing:
                    self._is_listing = True
                    return self.list_regions
                for tree in [tree for tree in behind if tree.nodes < side or self._is_level(tree, ahead)] + [ahead]:
                    if taken := tree.take(self._incumbent.cutoff):
                        # A short dive for each count finds an incumbent, after which most die at once.
                        budget = self._slice // _FIRST_SLICE_SHARE + 1 if taken[1] else self._slice
                        return partial(self._explore, tree, taken[0], budget)
                if ahead.bound() > self._incumbent.cutoff:
                    self._changed.wait()
        return None

    def _is_level(self, tree: Frontier, ahead: Frontier) -> bool:
        """Whether the first tree is owed an equal share. Regions lower the bound even where they only repeat work,
        so they have shown their worth only once it is stuck at more items than the incumbent has.
        """
        best = self._incumbent.best
        return bool(tree is self._relaxed and best and tree.top_count() <= best.x.sum() and tree.nodes < ahead.nodes)

    def list_regions(self, _: _Workspace) -> None:
        regions = next(self._listing, NO_REGIONS)
        with self._changed:
            self._listed += self._slice
            self._is_listing = regions is not None  # it is over, and so never starts again
            if regions is not None and regions is not NO_REGIONS:
                self._add_tree(regions)
            self._changed.notify_all()

    def anneal(self, turn: int, top_count: int, workspace: _Workspace) -> None:
        """The turns spread evenly over the counts from the incumbent's to that of the best bound."""
        incumbent, best = self._incumbent, self._incumbent.best
        low, high = sorted((int(best.x.sum()) if best else top_count // 2, top_count))
        count = low + int((high + 1 - low) * (turn * _GOLDEN_SECTION % 1))
        n2 = self._instance.n2
        moves = _SLICE // (8 * len(self._rows.capacity) * (n2 + 10) * (1 + n2 // 256))
        if (x := annealed(self._rows, incumbent.profits, workspace.follower_lp, count, moves, turn)) is not None:
            with self._changed:
                incumbent.consider(x)

    def _explore(self, tree: Frontier, subtree: Subtree, budget: int, workspace: _Workspace) -> None:
        incumbent, n1, follower_lp = self._incumbent, self._instance.n1, workspace.follower_lp
        if tree not in workspace.stacks:
            workspace.stacks[tree] = new_stack(tree.rows, n1, self._instance.K, len(incumbent.profits.own))
        stack, decisions = workspace.stacks[tree], np.frombuffer(subtree.decisions, np.int8)
        stack.items[0, :n1], stack.states[0] = decisions[:n1], decisions[n1:]
        stack.bound[0], stack.regions[0, :2], follower_lp.rejected[0] = subtree.bound, subtree.regions, 0
        profits = self._trees[tree].profits(incumbent.profits, subtree, incumbent.cutoff)
        arrays, size, left = (tree.rows, tree.regions, profits, self._by_scenario), 0, budget
        while True:
            size, visited, found = descend(
                *arrays, incumbent.distributions, stack, follower_lp, subtree.size, size, incumbent.cutoff, left
            )
            left -= visited
            if found:
                with self._changed:
                    incumbent.consider(stack.items[size, :n1].astype(float))
            if not (found and size) or self._is_late():
                break
        with self._changed:
            tree.replace(subtree, stack, size)
            tree.nodes += budget - left
            self._trees[tree].charge(subtree, budget - left)
            self._rejected += int(follower_lp.rejected[0]) * (tree is self._relaxed)
            self._changed.notify_all()
