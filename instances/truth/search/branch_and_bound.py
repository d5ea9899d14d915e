"""Runs the branch and bound for `reference`: divides the work into short steps, and gives them to the threads.

There are up to two trees. They share the incumbent, and either proves the optimum by itself.

- The relaxed tree sets y = 0 in its bounds, and tests the follower's response only at its leaves.
- The tree of regions keeps y in its LPs, and branches on the follower's regions. The regions are listed, and this tree
  is started, only after the follower's response has made some leaf of the relaxed tree infeasible.

Each tree has one root for each "cardinality" `sum x`. A subtree is pruned if its bound is at most the "cutoff", which
is the incumbent's value plus a small tolerance.

A step searches one "slice" of a tree (a fixed number of nodes), lists some regions, or runs the simulated annealing
once. The tree with the smaller dual bound is the "leading" tree, and gets most steps. The other is the "trailing" tree.
Every step outside the leading tree is "side work". Work is counted in nodes and not in seconds, so that a search with
one thread is repeatable. The constants affect only speed, and were chosen by experiment.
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
from bilevel_bench.instances.truth.search.compiling import announcing_compilation
from bilevel_bench.instances.truth.search.fitting import Fits
from bilevel_bench.instances.truth.search.frontier import Frontier, Subtree
from bilevel_bench.instances.truth.search.heuristics import annealed, greedy_leaders
from bilevel_bench.instances.truth.search.incumbent import Incumbent
from bilevel_bench.instances.truth.search.leaves import FollowerLp, new_follower_lp
from bilevel_bench.instances.truth.search.profits import bounds_by_cardinality, scenario_profits
from bilevel_bench.instances.truth.search.regions import NO_REGIONS, Regions, listing
from bilevel_bench.instances.truth.search.rows import Rows, for_one_thread, rows_of
from bilevel_bench.instances.truth.search.scenarios import ENFORCED, FREE, OUT, UNDECIDED
from bilevel_bench.instances.truth.search.stack import END_REGION, FIRST_REGION, Stack, new_stack
from bilevel_bench.instances.truth.search.tabu_search import improved
from bilevel_bench.instances.truth.search.tree import descend
from bilevel_bench.instances.truth.search_interface import Request, SearchResult

# Compiled code cannot test the time limit or react to Ctrl-C, so a step ends after about so many arithmetic operations.
_OPERATIONS_PER_STEP = 10**8
# The next four constants are for rough estimates of those operations. A node and a move of the annealing each pass once
# over all rows, and several more times over the rows that an LP holds.
_LP_PASSES_PER_NODE = 3
_LP_PASSES_PER_MOVE = 7
# A move's passes are repeated for each so many entries of y, since a large follower's LP needs more pivots.
_Y_ENTRIES_PER_REPETITION = 256
# The rest of a move's work counts as so many more entries of y.
_MOVE_OVERHEAD_IN_Y_ENTRIES = 10
# The first search from each root visits only a slice's number of nodes divided by this. Such short dives find an
# incumbent, whose cutoff then prunes most cardinalities at once.
_FIRST_DIVE_DIVISOR = 16
# The annealing, the listing of regions and the trailing tree may each take this share of the leading tree's nodes.
_SIDE_WORK_SHARE = 0.05
# While the relaxed tree leads, side work gets so many more nodes for each leaf that the follower's response rejected.
_SIDE_NODES_PER_REJECTED_LEAF = 10
# After each annealing run, a tabu search tests one leader for every so many moves of the annealing.
_MOVES_PER_TABU_TRIAL = 8
# The fractional parts of this number's multiples spread evenly over [0, 1).
_GOLDEN_SECTION = 0.618034

_Step = Callable[["_Workspace"], None]


@cache
def compile_search() -> None:
    """Loads or compiles the search ahead of any timed run, by running each kind of step on a tiny problem."""
    rows = {"a": [[1, 1]], "b": [[1]], "c": [1], "F": [[0, 0]], "G": [[1]], "h": [0], "d": [1]}
    problem = Problem(Instance.from_fields({"D": [np.eye(2)], "rho": [1], "q": [1], "alpha": 0, **rows}), Model())
    search = _Search(problem, Request())
    with announcing_compilation():
        search.anneal(run_number=1, tree_cardinality=1, workspace=search.new_workspace())
        search.list_regions(search.new_workspace())
        search.take_steps(search.new_workspace())


def branch_and_bound(problem: Problem, request: Request) -> SearchResult:
    """Returns the optimum, or the incumbent and a dual bound if the time limit comes first. `work` counts nodes."""
    search = _Search(problem, request)
    with ThreadPoolExecutor(request.threads) as pool:
        try:
            futures = [pool.submit(search.take_steps, search.new_workspace()) for _ in range(request.threads - 1)]
            search.take_steps(search.new_workspace())
            for future in futures:
                future.result()
        finally:
            search.stop()
    return search.finish()


def _operations_per_node(rows: Rows) -> int:
    """Returns a rough estimate of the arithmetic operations in one node."""
    n1, height = rows.columns.shape
    return int(n1 * (n1 + _LP_PASSES_PER_NODE * rows.lp_height + height))


def _operations_per_move(rows: Rows) -> int:
    """Returns a rough estimate of the arithmetic operations in one move of the annealing, which solves one LP."""
    n2, height = rows.y_columns.shape
    lp_passes = _LP_PASSES_PER_MOVE * (1 + n2 // _Y_ENTRIES_PER_REPETITION)
    return int((n2 + _MOVE_OVERHEAD_IN_Y_ENTRIES) * (lp_passes * rows.lp_height + height))


class _Workspace:
    """The arrays that belong to one thread: an LP for the follower, and a stack for each tree."""

    def __init__(self, follower_lp: FollowerLp) -> None:
        self.follower_lp = follower_lp
        self.stacks: dict[Frontier, Stack] = {}


class _Search:
    """The state that the threads of one search share."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self._deadline = time.perf_counter() + request.time_limit
        instance = problem.instance
        self._instance = instance
        self._request = request
        # Guards the shared state. A thread without a step waits on it until another thread finishes one.
        self._lock = threading.Condition()
        self._incumbent = Incumbent(problem, request.on_incumbent)
        self._rows = rows_of(problem, self._incumbent.feasibility)
        self._scenario_profits = scenario_profits(self._incumbent.objective)
        self._slice_nodes = max(_OPERATIONS_PER_STEP // _operations_per_node(self._rows), 1)
        self._reported_bound = math.inf

        # A tree is represented by its Frontier, the open subtrees. Its Fits tighten the bounds of those subtrees.
        self._trees: dict[Frontier, Fits] = {}
        self._relaxed_tree = self._add_tree(NO_REGIONS)
        self._rejected_leaves = 0  # of the relaxed tree
        self._annealing_runs = 0
        self._listing = listing(instance)  # a generator that lists the follower's regions, a portion at a time
        self._listing_steps = 0
        self._listing_can_continue = True  # False while a thread is listing, and after the listing has ended

        if request.start:
            self._incumbent.consider(request.start.x)
        self._find_greedy_incumbent()

    def new_workspace(self) -> _Workspace:
        """Returns the arrays for one more thread."""
        return _Workspace(new_follower_lp(self._rows))

    def take_steps(self, workspace: _Workspace) -> None:
        """Runs steps in the calling thread until the search ends. An error in one thread stops all."""
        try:
            while step := self._next_step():
                step(workspace)
        finally:
            self.stop()

    def stop(self) -> None:
        """Makes each thread return after its current step."""
        with self._lock:
            self._deadline = -math.inf
            self._lock.notify_all()

    def finish(self) -> SearchResult:
        """Returns the result and frees the trees. All threads must have stopped."""
        bound = min(self._reported_bound, *(tree.bound() for tree in self._trees))
        complete = bound <= self._incumbent.cutoff
        nodes = sum(tree.nodes for tree in self._trees)
        # The fits refer back to the search, so the trees' arrays would otherwise stay until Python collects cycles.
        self._trees.clear()
        return SearchResult(self._incumbent.best, complete, nodes, None if complete else bound)

    def _is_late(self) -> bool:
        return time.perf_counter() >= self._deadline

    def _find_greedy_incumbent(self) -> None:
        """Tries the greedy heuristic's leaders until there is an incumbent."""
        incumbent = self._incumbent
        feasibility = incumbent.feasibility
        for x in greedy_leaders(self._rows, incumbent.profits):
            if incumbent.best or self._is_late():
                break
            slack = feasibility.capacity - feasibility.weights @ x
            if feasibility.possible(slack[None])[0]:
                incumbent.consider(x)

    def _add_tree(self, regions: Regions) -> Frontier:
        """Adds and returns the tree of these regions, or the relaxed tree for NO_REGIONS."""
        rows = self._rows
        row_states = np.where(rows.may_be_violated, UNDECIDED, ENFORCED)
        is_too_heavy = (rows.columns > rows.capacity)[:, rows.must_hold].any(axis=1)
        item_states = np.where(is_too_heavy, OUT, FREE)
        if regions is not NO_REGIONS:
            rows = rows._replace(columns=np.vstack([rows.columns, rows.y_columns]))
        bounds = bounds_by_cardinality(self._incumbent.profits)
        tree = Frontier(rows, regions, np.append(item_states, row_states), bounds)
        self._trees[tree] = Fits(rows, regions, self._slice_nodes, self._is_late)
        return tree

    def _next_step(self) -> _Step | None:
        """Returns the calling thread's next step, or None if the search is over. It waits while there is no step."""
        with self._lock:
            while not self._is_late():
                leading, *trailing = sorted(self._trees, key=Frontier.bound)
                bound = leading.bound()
                if bound <= self._incumbent.cutoff:
                    break
                if bound < self._reported_bound and leading.nodes:
                    self._request.on_bound(bound)
                    self._reported_bound = bound
                if step := self._due_step(leading, trailing):
                    return step
                # Looking for a subtree may have pruned the last one. Otherwise, other threads have them all.
                if leading.bound() > self._incumbent.cutoff:
                    self._lock.wait()
        return None

    def _due_step(self, leading: Frontier, trailing: list[Frontier]) -> _Step | None:
        """Returns side work that has had less than its share, or else a slice of the leading tree, or else None."""
        side_nodes = _SIDE_WORK_SHARE * leading.nodes
        if leading is self._relaxed_tree:
            side_nodes += _SIDE_NODES_PER_REJECTED_LEAF * self._rejected_leaves

        # An annealing run counts as the nodes of half a slice. Add up all earlier runs and half of the next run. The
        # next run is due if that sum is below both `side_nodes` and the number of the leading tree's nodes.
        run_number = self._annealing_runs
        if (run_number + 0.5) * self._slice_nodes / 2 < min(side_nodes, leading.nodes):
            self._annealing_runs += 1
            return partial(self.anneal, run_number, leading.next_cardinality())

        # A step of the listing counts as the nodes of one slice. Add up all earlier steps and a quarter of the next
        # step. The next step is due if that sum is below `side_nodes`.
        needs_regions = not trailing and self._rejected_leaves > 0
        listing_is_due = self._listing_steps * self._slice_nodes + self._slice_nodes // 4 < side_nodes
        if needs_regions and listing_is_due and self._listing_can_continue:
            self._listing_can_continue = False
            return self.list_regions

        due_trees = [tree for tree in trailing if tree.nodes < side_nodes or self._is_due_equal_share(tree, leading)]
        for tree in [*due_trees, leading]:
            if taken := tree.take(self._incumbent.cutoff):
                subtree, is_root = taken
                budget = self._slice_nodes // _FIRST_DIVE_DIVISOR + 1 if is_root else self._slice_nodes
                return partial(self._search_slice, tree, subtree, budget)
        return None

    def _is_due_equal_share(self, tree: Frontier, leading: Frontier) -> bool:
        """Returns whether a trailing tree is the relaxed one, and should catch up with the leading tree's nodes.

        The tree of regions has the smaller dual bound even where it only repeats the same work in many regions. So the
        smaller bound does not show which tree will finish first. The relaxed tree therefore gets as many nodes as the
        tree of regions, provided that there is an incumbent with at least the cardinality of the relaxed tree's next
        subtree.
        """
        best = self._incumbent.best
        if tree is not self._relaxed_tree or best is None:
            return False
        return bool(tree.next_cardinality() <= best.x.sum() and tree.nodes < leading.nodes)

    def list_regions(self, _: _Workspace) -> None:
        """Runs one step of the listing, and adds the tree of regions if the list is then complete."""
        regions = next(self._listing, NO_REGIONS)  # None after a pause, and NO_REGIONS if the listing was abandoned
        with self._lock:
            self._listing_steps += 1
            if regions is None:
                self._listing_can_continue = True
            elif regions is not NO_REGIONS:
                self._add_tree(regions)
            self._lock.notify_all()

    def anneal(self, run_number: int, tree_cardinality: int, workspace: _Workspace) -> None:
        """Runs the simulated annealing once, with `run_number` as its seed, and a tabu search from its result.

        Successive runs spread evenly over the cardinalities between the incumbent's and `tree_cardinality`, which is
        that of the leading tree's next subtree. Without an incumbent, they start from half of `tree_cardinality`.
        """
        incumbent = self._incumbent
        best = incumbent.best
        incumbent_cardinality = int(best.x.sum()) if best else tree_cardinality // 2
        low, high = sorted((incumbent_cardinality, tree_cardinality))
        cardinality = low + int((high + 1 - low) * (run_number * _GOLDEN_SECTION % 1))
        moves = _OPERATIONS_PER_STEP // _operations_per_move(self._rows)
        rows = for_one_thread(self._rows)
        x = annealed(rows, incumbent.profits, workspace.follower_lp, cardinality, moves, run_number)
        if x is None:
            x = best.x if best else np.zeros(self._instance.n1)
        x = improved(rows, incumbent.profits, workspace.follower_lp, x, moves // _MOVES_PER_TABU_TRIAL, run_number)
        with self._lock:
            incumbent.consider(x)

    def _search_slice(self, tree: Frontier, subtree: Subtree, budget: int, workspace: _Workspace) -> None:
        """Searches a subtree depth first for up to `budget` nodes, and gives what is left of it back to the tree."""
        incumbent = self._incumbent
        follower_lp = workspace.follower_lp
        follower_lp.rejected_count[0] = 0
        stack = self._stack_with(subtree, tree, workspace)
        profits = self._trees[tree].profits_for(subtree, incumbent.profits, incumbent.cutoff)
        rows = for_one_thread(tree.rows)
        open_nodes = 0
        visited = 0
        while True:
            open_nodes, newly_visited, has_candidate = descend(
                rows,
                tree.regions,
                profits,
                self._scenario_profits,
                incumbent.distributions,
                stack,
                follower_lp,
                subtree.cardinality,
                open_nodes,
                incumbent.cutoff,
                budget - visited,
            )
            visited += newly_visited
            if not has_candidate:
                break
            with self._lock:
                incumbent.consider(stack.column_states[open_nodes, : self._instance.n1].astype(float))
            if not open_nodes or self._is_late():
                break
        with self._lock:
            tree.give_back(subtree, stack, open_nodes)
            tree.nodes += visited
            self._trees[tree].record_nodes(subtree, visited)
            if tree is self._relaxed_tree:
                self._rejected_leaves += int(follower_lp.rejected_count[0])
            self._lock.notify_all()

    def _stack_with(self, subtree: Subtree, tree: Frontier, workspace: _Workspace) -> Stack:
        """Returns the thread's stack for the tree, with the subtree's root as its bottom node (index 0)."""
        n1 = self._instance.n1
        if tree not in workspace.stacks:
            parts = len(self._incumbent.profits.single)
            workspace.stacks[tree] = new_stack(tree.rows, n1, self._instance.K, parts)
        stack = workspace.stacks[tree]
        states = np.frombuffer(subtree.states, np.int8)
        stack.column_states[0, :n1] = states[:n1]
        stack.row_states[0] = states[n1:]
        stack.bound[0] = subtree.bound
        stack.regions[0, FIRST_REGION] = subtree.first_region
        stack.regions[0, END_REGION] = subtree.end_region
        return stack
