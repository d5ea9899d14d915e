"""The default formulation: the fastest exact combination of parts that we know.

This module puts the MILP together. Wherever there is a choice, it asks `tuning`, which decides by the problem's size
and data and by the backend's traits. No choice and no result of a heuristic can change the optimum.

A backend's *traits* say what it is fast at. The *presolve* is our own, not a solver's: it lists the follower's regions,
and bounds sum x in each by an LP. A *block* is an array of variables, or of rows, under one name.
"""

from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_bench.backend_traits import traits_of
from bilevel_bench.formulations import tuning
from bilevel_bench.formulations.ambiguity import profit_set
from bilevel_bench.formulations.heuristics.guess import Guess, guess
from bilevel_bench.formulations.heuristics.tabu_search import OnMove
from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.modelling.search_clock import active_clock
from bilevel_bench.formulations.parts.chance import most_items, tight_chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity, strong_duality
from bilevel_bench.formulations.parts.huge_terms import find_tiers, solving_stages, tier_profits
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import convex, profit_bounds
from bilevel_bench.formulations.parts.regions import all_regions, choose_region
from bilevel_bench.formulations.parts.tightening import tightened
from bilevel_bench.formulations.parts.worst_case import compact_worst_case
from bilevel_bench.formulations.presolve.item_counts import ItemCounts
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Model, Problem

# Users add their own blocks to this MILP. Any block that a later version of `tuned` adds must have this prefix, so that
# its name cannot clash with one that a user has already chosen.
_RESERVED_PREFIX = "tuned_"
# The presolve may take this share of the search time. It finds no solution, so time must be left for the tabu search.
_PRESOLVE_TIME_SHARE = 0.5


class SearchResult(NamedTuple):
    """What the presolve and the tabu search have found. A field is None if its step was skipped."""

    guess: Guess | None
    """The tabu search's best leader and its estimate of the worst-case distribution."""
    counts: ItemCounts | None
    """The presolve's bounds on sum x in the follower's regions, or None if it was skipped or could not finish."""


def tuned(problem: Problem, search: bool | None = None) -> Milp:
    """Returns the default MILP, whose parts are chosen for the problem and for its backend.

    It normally has strong duality, a tightened chance constraint, and the linearisation that suits the profits. You may
    add rows to it or change its objective, under any names that do not begin with `tuned_`.

    Args:
        problem: The instance, the model and the backend's name.
        search: Whether to run the heuristics and the presolve, which give a warm start, an estimate of the worst-case
            distribution, and bounds from the follower's regions. By default they run unless the problem is small. Even
            with True, the presolve is skipped if the follower's load b[k]'y is small or its regions are too many.

    Example:
        >>> from bilevel_bench.formulations import tuned
        >>> from bilevel_bench.instances.problem import Model, Problem
        >>> milp = tuned(Problem(bb.generate(n1=6), Model()))
        >>> milp.add("one_violation", milp["z"].sum() <= 1)
    """
    # `tightened` returns an equivalent problem in which extreme numbers are replaced by moderate ones.
    problem = tightened(problem)
    milp = Milp(problem.instance)
    guessed, counts = SearchResult(None, None)
    if search or search is None:
        with milp.searching():
            guessed, counts = searched(problem, is_forced=bool(search))

    warm_start_items = 0
    if guessed and guessed.leader is not None:
        milp.warm_start(milp.x, guessed.leader)
        warm_start_items = int(guessed.leader.sum())
    uses_distribution = search or (guessed is not None and tuning.uses_guessed_distribution(problem, guessed))
    _add_objective(milp, problem, guessed if uses_distribution else None, follower_matters=counts is not None)
    tight_chance_constraint(milp, problem)
    _add_follower(milp, problem, counts, warm_start_items)
    if tuning.branches_on_items_first(problem):
        milp.priority(milp.x, 1)
        # The binaries u of `centred` give the number of items, which decides most of the profit.
        if "u" in milp:
            milp.priority(milp["u"], 2)
    return milp


def searched(problem: Problem, is_forced: bool, on_move: OnMove | None = None) -> SearchResult:
    """Runs the presolve and then the tabu search, and returns what each has found. The backend `tabu` calls this too.

    Args:
        problem: The problem.
        is_forced: Whether to run them even on a problem that is too small to gain from them.
        on_move: A function to call at each move of the tabu search.
    """
    try:
        with active_clock().limited_to(_PRESOLVE_TIME_SHARE):
            signs = tuning.regions_for_item_counts(problem.instance, is_forced)
            counts = None if signs is None else ItemCounts(problem, signs)
    except TimeoutError:
        counts = None
    moves = tuning.tabu_moves(problem, is_forced or counts is not None)
    guessed = guess(problem, moves, counts, on_move) if moves else None
    return SearchResult(guessed, counts)


def _add_follower(milp: Milp, problem: Problem, counts: ItemCounts | None, warm_start_items: int) -> None:
    """Adds the rows that make y an optimal response.

    They are those of strong duality, unless that is ill-conditioned for the data. They are then those of the regions
    if the regions are few, and otherwise those of complementarity.
    """
    data = problem.instance
    if not data.n2:
        milp.add("follower_primal", data.F @ milp.x <= data.h)
        return
    if tuning.duality_is_ill_conditioned(data):
        signs = tuning.regions_in_place_of_duality(data)
        if signs is None:
            complementarity(milp, data)
        else:
            all_regions(milp, data, signs, _RESERVED_PREFIX)
        return
    strong_duality(milp, data)
    if counts:
        _limit_item_count(milp, problem, counts, warm_start_items)


def _limit_item_count(milp: Milp, problem: Problem, counts: ItemCounts, warm_start_items: int) -> None:
    """Adds a row that limits sum x by the bound of the leader's region, to tighten the relaxation of strong duality.

    `choose_region` adds a *weight* for each region, which is a variable that is 1 if the leader's region is that one.
    Only the regions whose bound is at least the warm start's number of items get a weight of their own. One more weight
    stands for all other regions, with a bound of one item less than the warm start has, so no leader is cut off. If
    the weights are too many, none is added, and the largest bound is used for every leader.
    """
    with milp.searching():
        signs, max_counts = counts.regions_admitting(warm_start_items)
    if tuning.has_room_for_regions(milp, problem, len(signs)):
        limit = max_counts @ choose_region(milp, problem.instance, signs, _RESERVED_PREFIX)
    else:
        limit = max_counts.max()
    milp.add(f"{_RESERVED_PREFIX}count", milp.x.sum() <= limit)


def _add_objective(milp: Milp, problem: Problem, guessed: Guess | None, follower_matters: bool) -> None:
    """Sets the objective. Huge profits are split off in tiers, and the ordinary ones get a suitable linearisation.

    A *tier* is a group of entries of D that outweighs all smaller entries together. With tiers, the MILP is solved in
    *stages*, each under narrower bounds. `parts/huge_terms.py` explains both. Ordinary data have neither.

    Args:
        milp: The MILP to add to.
        problem: The problem.
        guessed: The tabu search's result, or None. The expected profit under its distribution may be added as an upper
            bound on the robust objective.
        follower_matters: Whether the presolve has run, which it does only if the follower's load b[k]'y is large.
    """
    data = problem.instance
    # With the radius 0 or a single possible scenario, the robust objective is the deterministic one.
    is_robust = problem.model.beta > 0 and profit_set(problem).support.sum() > 1
    if problem.model.beta > 0:
        milp.covers(problem.model.ambiguity, "beta")
    if not is_robust:
        problem = replace(problem, model=Model())
    ambiguity = profit_set(problem)
    tiers = find_tiers(data.D, ambiguity, data.typical_profit)
    stages = solving_stages(tiers, data.D, ambiguity)
    ordinary_D = tiers[-1].split.remainder if tiers else data.D
    if is_robust and guessed and not stages:
        guessed_D = np.tensordot(guessed.distribution, ordinary_D, 1)[None]
        _add_capped_objective(milp, problem, guessed_D, guessed, follower_matters)
        return

    traits = traits_of(problem.backend)
    # `most_items` returns an upper bound on sum x, which tightens the linearisations.
    # Each row of `distributions` holds K probabilities, and the objective needs the expected profit under each row.
    # The rows of the identity matrix give the K scenarios' own profits.
    if is_robust:
        distributions = np.eye(data.K)
        products = tuning.products_for_scenarios(data, ordinary_D, most_items(data), traits, is_capped=False)
    else:
        distributions = data.rho[None]
        ordinary_D = np.tensordot(data.rho, ordinary_D, 1)[None]
        products = tuning.products_for_one_matrix(data, ordinary_D, most_items(data), traits)

    def ordinary_and_huge_profits(milp: Milp, _whole_D: Array) -> Expression:
        profits = products(milp, ordinary_D)
        return profits + tier_profits(milp, tiers, distributions) if tiers else profits

    maximize_profit(milp, problem, ordinary_and_huge_profits, compact_worst_case)
    milp.stages += stages


def _add_capped_objective(
    milp: Milp, problem: Problem, guessed_D: Array, guessed: Guess, follower_matters: bool
) -> None:
    """Sets the robust objective in the form `cap - regret`, with regret >= 0 and regret >= cap - worst case.

    The *cap* is the expected profit under the guessed distribution, whose one matrix is `guessed_D`. That distribution
    is in H, so the worst case never exceeds the cap, and the objective equals the worst case. The differences between
    the scenarios largely cancel in `guessed_D`, so the cap has a far tighter relaxation than the worst case. The rows
    of the worst case are then needed only to make integer solutions exact, and may be lazy. The variable `regret` is
    the amount by which the cap overestimates the worst case.
    """
    data = problem.instance
    traits = traits_of(problem.backend)
    max_items = most_items(data)
    uses_convex = tuning.uses_convex(guessed_D, traits)
    is_lazy = tuning.has_lazy_scenario_rows(data, traits, guessed, follower_matters, uses_convex)
    lazily_if_chosen = milp.lazily if is_lazy else nullcontext
    if uses_convex:
        # `convex` leaves the products to the solver, which can make them concave only in the objective. So the cap must
        # stay out of the rows. It is subtracted from each scenario's profits here, and the worst case below is that of
        # the profit minus the cap. The row `regret_above` therefore has 0 in place of the cap.
        data = data.replace(D=data.D - guessed_D)

    products = tuning.products_for_scenarios(data, data.D, max_items, traits, is_capped=True)
    with lazily_if_chosen():
        maximize_profit(milp, replace(problem, instance=data), products, compact_worst_case)
    worst_case = milp.objective

    cap_products = convex if uses_convex else tuning.products_for_linear_cap(data, guessed_D, max_items)
    cap = cap_products(milp, guessed_D)
    lowest_profits, highest_profits = profit_bounds(data.D)
    regret = milp.continuous("regret", (), 0, highest_profits.max() - lowest_profits.min())
    with lazily_if_chosen():
        milp.add("regret_above", regret >= (0 if uses_convex else cap) - worst_case)
    if is_lazy:
        _add_regret_cuts(milp, regret, guessed_D, guessed)
    milp.maximize(cap - regret)


def _add_regret_cuts(milp: Milp, regret: Expression, guessed_D: Array, guessed: Guess) -> None:
    """Adds, for each leader that the cap is known to overestimate, a row that bounds the regret at that leader.

    A solve without the lazy rows sees only the cap. Without these cuts, it would return one of those leaders and have
    to run again. Each cut is a lower bound on the regret at its own leader, and demands nothing at any other. They are
    the optimality cuts of the integer L-shaped method (Laporte and Louveaux, 1993).
    """
    for number, (x, value_bound) in enumerate(guessed.overestimated):
        hamming_distance = x.sum() + (1 - 2 * x) @ milp.x
        min_regret = x @ guessed_D[0] @ x - value_bound
        milp.add(f"{_RESERVED_PREFIX}rival{number}", regret >= min_regret * (1 - hamming_distance))
