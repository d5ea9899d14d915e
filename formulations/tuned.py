"""The fastest exact combination of parts that we know. `tuning` chooses them by the problem's shape."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from bilevel_bench.formulations import tuning
from bilevel_bench.formulations.heuristics.guess import Guess, guess
from bilevel_bench.formulations.heuristics.tabu_search import OnMove
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.modelling.search_clock import active_clock
from bilevel_bench.formulations.parts.ambiguity import compact_worst_case
from bilevel_bench.formulations.parts.chance import most_items, tight_chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity, strong_duality
from bilevel_bench.formulations.parts.huge_terms import huge_profits, stages, tiers
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import convex
from bilevel_bench.formulations.parts.regions import all_regions, choose_region
from bilevel_bench.formulations.parts.tightening import tightened
from bilevel_bench.formulations.presolve.item_counts import Counts
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Model, Problem

# Users add blocks of their own to `tuned`, under any name that its first release left free.
_OURS = "tuned_"
# The presolve finds no solution, so the tabu search after it keeps at least half of the time.
_PRESOLVE_TIME_SHARE = 0.5


def tuned(problem: Problem, search: bool | None = None) -> Milp:
    """Strong duality, a tightened chance constraint, and the products that suit the profits and the backend.

    `search` turns the search for a warm start, a worst case and the follower's regions on or off. By default the
    problem decides.
    """
    problem = replace(problem, instance=tightened(problem.instance, problem.model.beta))
    milp, guessed, counts = Milp(problem.instance), None, None
    if search or search is None:
        with milp.searching():
            guessed, counts = searched(problem, is_forced=bool(search))
    leader = guessed.leader if guessed else None
    if leader is not None:
        milp.warm_start(milp.x, leader)
    is_capped = search or tuning.caps_by_a_guess(problem.instance)
    _objective(milp, problem, guessed if is_capped else None, counts is not None)
    tight_chance_constraint(milp, problem)
    _follower(milp, problem, counts, 0 if leader is None else int(leader.sum()))
    return milp


def searched(problem: Problem, is_forced: bool, on_move: OnMove | None = None) -> tuple[Guess | None, Counts | None]:
    """Runs the presolve and then the tabu search, and returns what each found. Either may be skipped or stopped."""
    try:
        with active_clock().limited_to(_PRESOLVE_TIME_SHARE):
            signs = tuning.regions_that_pay(problem.instance, is_forced)
            counts = None if signs is None else Counts(problem, signs)
    except TimeoutError:
        counts = None
    steps = tuning.search_steps(problem, is_forced or counts is not None)
    return guess(problem, steps, counts, on_move) if steps else None, counts


def _follower(milp: Milp, problem: Problem, counts: Counts | None, guessed_count: int) -> None:
    data = problem.instance
    if not data.n2:
        milp.add("follower_primal", data.F @ milp.x <= data.h)
    elif not tuning.strains_duality(data):
        strong_duality(milp, data)
        if counts:
            _strengthen_duality(milp, problem, counts, guessed_count)
    elif (signs := tuning.regions_in_place_of_duality(data)) is not None:
        all_regions(milp, data, signs, _OURS)
    else:
        complementarity(milp, data)


def _strengthen_duality(milp: Milp, problem: Problem, counts: Counts, guessed_count: int) -> None:
    """Strong duality keeps the model exact for every leader, so a guess only decides which regions are told apart."""
    with milp.searching():
        signs, most = counts.thinned(guessed_count)
    fits = tuning.has_room_for(milp, problem, len(signs))
    limit = most @ choose_region(milp, problem.instance, signs, _OURS) if fits else most.max()
    milp.add(f"{_OURS}count", milp.x.sum() <= limit)


def _objective(milp: Milp, problem: Problem, guessed: Guess | None, follower_matters: bool) -> None:
    data, most, backend = problem.instance, most_items(problem.instance), problem.backend
    robust = problem.model.beta > 0 and np.count_nonzero(data.rho) > 1
    beta = problem.model.beta * robust
    found = list(tiers(data.D, data.rho, beta, data.typical_profit))
    D = found[-1].below if found else data.D
    staged = list(stages(found, data.D, data.rho, beta))
    if robust and guessed and not staged:
        _capped_objective(milp, problem, np.tensordot(guessed.distribution, D, 1)[None], guessed, follower_matters)
        return
    if robust:
        products = tuning.products_by_scenario(data, D, most, backend, is_capped=False)
    else:
        D = np.tensordot(data.rho, D, 1)[None]
        products = tuning.products_of_one(data, D, most, backend)

    def profits(milp: Milp, _: Array) -> Expression:
        ordinary = products(milp, D)
        return ordinary + huge_profits(milp, found, np.eye(data.K) if robust else data.rho[None]) if found else ordinary

    maximize_profit(milp, problem if robust else Problem(data, Model()), profits, compact_worst_case)
    milp.stages += staged


def _capped_objective(milp: Milp, problem: Problem, mean: Array, guessed: Guess, follower_matters: bool) -> None:
    """No worst case exceeds the expectation under one member of H. Averaging cancels most of the scenarios' noise, so
    that bound is far tighter than theirs, which then only make the leaves exact. If they are lazy, each leader that is
    known to gain by that gets a row for its regret (Laporte and Louveaux, 1993).

    A concave expectation may not stand in a row, so it is then taken from every scenario beforehand.
    """
    data, is_concave = problem.instance, tuning.is_concave(mean, problem.backend)
    most, is_lazy = most_items(data), tuning.has_lazy_scenarios(problem.backend, follower_matters, is_concave)
    scenario_rows = milp.lazily if is_lazy else nullcontext
    if is_concave:
        data = data.replace(D=data.D - mean)
    products = tuning.products_by_scenario(data, data.D, most, problem.backend, is_capped=True)
    with scenario_rows():
        maximize_profit(milp, replace(problem, instance=data), products, compact_worst_case)
    expected = (convex if is_concave else tuning.products_of_linear_cap(mean, most))(milp, mean)
    spread = np.maximum(data.D, 0).sum(axis=(1, 2)).max() - np.minimum(data.D, 0).sum(axis=(1, 2)).min()
    regret = milp.continuous("regret", (), 0, spread)
    with scenario_rows():
        milp.add("regret_above", regret >= (0 if is_concave else expected) - milp.objective)
    for number, (x, value) in enumerate(guessed.rivals if is_lazy else ()):
        distance = x.sum() + (1 - 2 * x) @ milp.x
        milp.add(f"{_OURS}rival{number}", regret >= (x @ mean[0] @ x - value) * (1 - distance))
    milp.maximize(expected - regret)
