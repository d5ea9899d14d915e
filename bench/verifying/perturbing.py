"""Changes a problem so that a MILP's error about one leader gives a wrong answer to the whole problem.

`probing` finds a leader x on which the MILP and the checker disagree. That matters only if x is optimal, or looks so
to the MILP. `fault_search` therefore tries the problems from this module, in which x is the most profitable or the only
feasible leader. The error may depend on any of the data, so the different changes leave different fields as they were.

A leader on which the two disagree is a *mismatch*. A *false response* is a y that the MILP allows with x, although it
is not optimal for the follower. `as_typed` rounds computed numbers to 12 digits, so that the checker reads them as
exact decimals.
"""

from collections.abc import Iterator

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.evaluation import Evaluator
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.verifying.probing import CLEAR_DIFFERENCE, Mismatch
from bilevel_bench.verifying.random_choices import as_typed


def perturbed_problems(problem: Problem, mismatch: Mismatch, leaders: list[Array]) -> Iterator[Problem]:
    """Yields problems in which the mismatch should decide the answer. `leaders` are all those that were probed."""
    if mismatch.false_response is None:
        starting_problems = iter([problem])
    else:
        starting_problems = _with_rows_against_true_response(problem, mismatch.x, mismatch.false_response)
    for starting_problem in starting_problems:
        yield from _with_profits_favouring(starting_problem, mismatch.x, leaders)
        yield _with_row_forcing(starting_problem, mismatch.x)


def _with_rows_against_true_response(problem: Problem, x: Array, false_response: Array) -> Iterator[Problem]:
    """Yields problems in which x is infeasible, but looks feasible with the false response.

    Every scenario gets the row b'y <= c, with c halfway between the two responses. Two choices of b are tried: the
    unit vector of the entry in which the true response exceeds the false one the most, and the follower's profits d. A
    choice is skipped unless it gives the true response a clearly larger b'y.
    """
    data = problem.instance
    true_response = Feasibility(problem).best_response(x)
    shortfall = true_response - false_response
    for weights in (np.eye(data.n2)[shortfall.argmax()], data.d):
        if weights @ shortfall > CLEAR_DIFFERENCE * weights.max():
            halfway = max(weights @ (true_response + false_response) / 2, 0)
            changed = data.replace(
                a=np.zeros_like(data.a),
                b=np.tile(weights, (data.K, 1)),
                c=np.full(data.K, float(f"{halfway:.5g}")),
                alpha=min(data.alpha, 0.5),  # With alpha = 1, all scenarios could be violated.
            )
            yield Problem(changed, problem.model)


def _with_profits_favouring(problem: Problem, x: Array, leaders: list[Array]) -> Iterator[Problem]:
    """Yields three problems whose profits D reward the items of x, so that x should be the best leader."""
    data = problem.instance
    # The bonus for each item is a round number just above the most that a leader gains per item in which it differs
    # from x.
    needed = _largest_gain_per_flip(problem, x, leaders)
    unit = 10 ** np.floor(np.log10(max(data.typical_profit, needed / 100)))
    bonus = unit * (np.floor(needed / unit) + 1)
    # This matrix has +1 on the diagonal for the items of x, and -1 for the others.
    signs = np.diag(2 * x - 1)
    with_bonus_and_penalty = data.D + bonus * signs
    only_signs = np.zeros_like(data.D) + signs
    only_items_of_x = data.D * np.outer(x, x) + bonus * np.diag(x)
    for D in (with_bonus_and_penalty, only_signs, only_items_of_x):
        yield Problem(data.replace(D=as_typed(D)), problem.model)


def _largest_gain_per_flip(problem: Problem, x: Array, leaders: list[Array]) -> float:
    """Returns a bound on a feasible leader's gain over x, divided by the number of items in which the two differ.

    If `leaders` holds all 2^n1 leaders, they are evaluated. Otherwise the bound is the largest sum of
    absolute values in one item's row and column of any D[k].
    """
    data = problem.instance
    if len(np.unique(leaders, axis=0)) < 2**data.n1:
        return float((np.abs(data.D).sum(axis=1) + np.abs(data.D).sum(axis=2)).max())
    values, is_feasible = Evaluator(problem)(leaders)
    flip_counts = np.abs(leaders - x).sum(axis=1)
    value_of_x = values[flip_counts.argmin()]
    gains = (values - value_of_x) / np.maximum(flip_counts, 1)
    return float(gains[is_feasible].max(initial=0))


def _with_row_forcing(problem: Problem, x: Array) -> Problem:
    """Returns the problem with one more row and one more variable for the follower, so that only x can be feasible.

    The new row has the capacity sum(x). Each item of x weighs 1 in it, and any other item is too heavy. A leader that
    leaves out an item of x leaves space in the row, which the follower fills with its new variable. That variable
    then violates every scenario.
    """
    data = problem.instance
    item_count = x.sum()
    G = np.pad(data.G, (0, 1))
    G[-1, -1] = 1
    changed = data.replace(
        F=np.vstack([data.F, np.where(x, 1, item_count + 1)]),
        G=G,
        h=np.append(data.h, item_count),
        d=np.append(data.d, data.d.max(initial=0) or 1),
        b=np.column_stack([data.b, as_typed(2 * data.c + 1)]),
        alpha=min(data.alpha, 0.9999),  # With alpha = 1, all scenarios could be violated.
    )
    return Problem(changed, problem.model)
