"""Shares subtrees among threads, best bound first, and has the checker decide about each promising leader."""

import heapq
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal, localcontext
from functools import cache
from itertools import count as numbers
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.decimals import PRECISE
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.tolerance import ZERO
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.findings import Findings, Leader, Request
from bilevel_bench.instances.truth.objective import Objective
from bilevel_bench.instances.truth.search.leaves import Responses, new_responses
from bilevel_bench.instances.truth.search.relaxation import bounds_by_count, profits_of, rows_of, scenario_profits
from bilevel_bench.instances.truth.search.scenarios import FREE, HELD, OPEN
from bilevel_bench.instances.truth.search.tree import Stack, descend, new_stack

# Compiled code sees no clock and no signal, so it returns after about this many operations.
_SLICE = 10**8
_FIRST_SLICE_SHARE = 16
_MAX_DISTRIBUTIONS = 64
_MAX_WAITING_BYTES = 2**25
_FARTHEST_STEP = 0.7


class _Subtree(NamedTuple):
    rank: float
    number: int
    bound: float
    size: int
    """The number of items in each of its leaders."""
    decisions: bytes


@cache
def compile_search() -> None:
    """Loads the compiled code, or compiles it, so that no timed search has to."""
    branch_and_bound(Problem(Instance(D=[np.eye(2)], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0), Model()), Request())


def branch_and_bound(problem: Problem, request: Request) -> Findings:
    search = _Search(problem, request)
    with ThreadPoolExecutor(request.threads) as pool:
        try:
            helpers = [pool.submit(search.work) for _ in range(request.threads - 1)]
            search.work()
            for helper in helpers:
                helper.result()
        finally:
            search.stop()
    return search.findings()


class _Search:
    def __init__(self, problem: Problem, request: Request) -> None:
        self._deadline = time.perf_counter() + request.time_limit
        data = self._instance = problem.instance
        self._request, self._feasibility = request, Feasibility(problem)
        self._objective = Objective(problem)
        self._rows, self._by_scenario = rows_of(problem, self._feasibility), scenario_profits(self._objective)
        self._profits = profits_of(self._objective, self._objective.ambiguity.precise_nominal)
        self._distributions = np.empty((0, data.K))
        self._slice = max(_SLICE // (data.n1 * (data.n1 + 4 * len(self._rows.capacity))), 1)
        self._best: Leader | None = None
        # Below every leader, and finite, since an infeasible LP is shown by a bound below it.
        self._cutoff = 2 * float(np.minimum(data.D, 0).sum(axis=(1, 2)).min()) - (data.typical_profit or 1)
        self._nodes, self._numbers = 0, numbers()
        self._changed = threading.Condition()
        self._running: dict[int, float] = {}
        root = np.append(np.full(data.n1, FREE), np.where(self._rows.probability > 0, OPEN, HELD)).astype(np.int8)
        # Each count gets a short dive first, which finds an incumbent, and after which most die at once.
        self._roots = [
            _Subtree(-bound, next(self._numbers), bound, size, root.tobytes())
            for size, bound in enumerate(bounds_by_count(self._profits).tolist())
        ]
        self._roots.sort(reverse=True)
        self._waiting: list[_Subtree] = []
        if request.start:
            self._consider(request.start.x)
        self._try_greedy_leaders()

    def stop(self) -> None:
        with self._changed:
            self._deadline = -math.inf
            self._changed.notify_all()

    def findings(self) -> Findings:
        complete = (bound := self._bound()) <= self._cutoff
        return Findings(self._best, complete, self._nodes, None if complete else bound)

    def work(self) -> None:
        stack, responses = new_stack(self._rows, self._instance.K, len(self._profits.own)), new_responses(self._rows)
        try:
            while taken := self._take():
                self._explore(*taken, stack, responses)
        except BaseException:
            self.stop()
            raise

    def _take(self) -> tuple[_Subtree, int] | None:
        with self._changed:
            while time.perf_counter() < self._deadline:
                if self._roots:
                    subtree, budget = self._roots.pop(), self._slice // _FIRST_SLICE_SHARE + 1
                elif self._waiting:
                    subtree, budget = heapq.heappop(self._waiting), self._slice
                elif self._running:
                    self._changed.wait()
                    continue
                else:
                    break
                if subtree.bound > self._cutoff:
                    self._running[subtree.number] = subtree.bound
                    return subtree, budget
        return None

    def _explore(self, subtree: _Subtree, budget: int, stack: Stack, responses: Responses) -> None:
        n1, decisions = self._instance.n1, np.frombuffer(subtree.decisions, np.int8)
        stack.items[0], stack.states[0], stack.bound[0] = decisions[:n1], decisions[n1:], subtree.bound
        arrays, size, left = (self._rows, self._profits, self._by_scenario), 0, budget
        while True:
            size, visited, found = descend(
                *arrays, self._distributions, stack, responses, subtree.size, size, self._cutoff, left
            )
            left -= visited
            if found:
                with self._changed:
                    self._consider(stack.items[size].astype(float))
            if not (found and size and time.perf_counter() < self._deadline):
                break
        still_open = np.hstack([stack.items[:size], stack.states[:size]]).astype(np.int8) if size else ()
        with self._changed:
            # When memory runs short, the new subtrees are finished before any other is opened.
            crowded = len(self._waiting) * (len(decisions) + 200) > _MAX_WAITING_BYTES
            for bound, own in zip(stack.bound.tolist(), still_open, strict=False):
                number = next(self._numbers)
                rank = -math.inf if crowded else -bound
                heapq.heappush(self._waiting, _Subtree(rank, -number, bound, subtree.size, own.tobytes()))
            del self._running[subtree.number]
            self._nodes += budget - left
            if size and not crowded:
                self._request.on_bound(self._bound())
            self._changed.notify_all()

    def _bound(self) -> float:
        is_sorted = self._waiting and self._waiting[0].rank > -math.inf
        waiting = [*self._roots[-1:], *(self._waiting[:1] if is_sorted else self._waiting)]
        return max([self._cutoff, *self._running.values(), *(subtree.bound for subtree in waiting)])

    def _try_greedy_leaders(self) -> None:
        """For large problems, on which a dive takes long: drops the least efficient item until the rest is feasible."""
        weights, x = self._rows.leader[:, 1:], np.ones(self._instance.n1)
        pair = self._profits.pair.sum(axis=0)
        gains = self._profits.own.sum(axis=0) + pair.sum(axis=1)
        while x.any() and self._best is None and time.perf_counter() < self._deadline:
            load = x @ weights
            pressure = weights @ (load / (load.max() or 1)) ** 8 + ZERO
            item = np.where(x > 0, gains / pressure, np.inf).argmin()
            x[item], gains = 0, gains - pair[item]
            if self._feasibility.possible((self._feasibility.capacity - self._feasibility.weights @ x)[None])[0]:
                self._consider(x.copy())

    def _consider(self, x: Array) -> None:
        ambiguity = self._objective.ambiguity
        objective, worst = self._objective.worst_case(x)
        if ambiguity.radius:
            self._distributions = np.vstack([worst.astype(float), self._distributions[: _MAX_DISTRIBUTIONS - 1]])
        if objective <= self._cutoff or (y := self._feasibility.response(x)) is None:
            return
        self._best, self._cutoff = Leader(x, y, objective), self._objective.cutoff(objective)
        if ambiguity.radius:
            # A distribution far from rho averages less noise away, which loosens the plane by more than it gains,
            # unless rho counts a jackpot that the worst case does not.
            rho, distance = self._instance.rho, np.linalg.norm(worst.astype(float) - self._instance.rho)
            step = min(1.0, _FARTHEST_STEP * float(np.linalg.norm(rho) / (distance or 1)))
            share = Decimal(1 if rho @ (self._instance.D @ x @ x) - objective > abs(objective) else step)
            with localcontext(PRECISE):
                mixed = share * worst + (1 - share) * ambiguity.precise_nominal
            self._profits = profits_of(self._objective, mixed)
        self._request.on_leader(self._best)
