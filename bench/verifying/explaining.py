"""Explains a fault to the user, at the end of a search: the right answer, the wrong one, and the rows to blame.

If the MILP excludes the right solution, the rows to blame are an irreducible infeasible subsystem (IIS) of the MILP
with x and y fixed to that solution. That is an infeasible set of rows and bounds that becomes feasible if any one of
them is dropped.

The MILP *cuts off* a solution if it has no point with that x and y. It *undervalues* the solution if it has such
points, but their objective values are all below the checker's value.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bilevel_bench.backends.interface import Status
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.tolerance import OPTIMALITY, beats
from bilevel_bench.instances.truth.reference import prepare, search
from bilevel_bench.instances.truth.search_interface import Request, Solution
from bilevel_bench.verifying.confirming import RESPONSE_ROUND_OFF
from bilevel_bench.verifying.highs_setup import FIXED_LEADER_OPTIONS, HighsModel, linear_and_scaled
from bilevel_bench.verifying.trial import SOLVE_SECONDS, SolverAnswer


@dataclass(frozen=True)
class Explanation:
    """What the verdict says about a fault."""

    optimum: float | None
    """The problem's optimal value. It is None if the problem is infeasible, or if the reference did not finish."""
    lines: tuple[str, ...]
    """The lines for the verdict."""
    rows: tuple[str, ...] = ()
    """The names of the rows and bounds that together exclude or undervalue the right solution."""


def explain(fault: SolverAnswer) -> Explanation:
    """Solves the fault's problem with the reference, and returns how the faulty answer differs from the right one."""
    # This compiles the reference's code, so that compiling does not use up the search's time limit.
    prepare(fault.problem)
    reference = search(fault.problem, Request(SOLVE_SECONDS, start=fault.best_known))
    best = reference.best
    optimum = best.objective if best and reference.complete else None
    lines = [_right_answer_line(best, reference.complete)]
    outcome = fault.outcome
    if outcome is None or fault.status == Status.ERROR:
        return Explanation(optimum, (*lines, f"It fails: {fault.message}"))

    wrong_answer = outcome.status if outcome.x is None else _solution_text(outcome.objective, outcome.x, outcome.y)
    lines += [f"Its answer:   {wrong_answer}", f"The fault:    {fault.message}"]
    if best is None or fault.faulty_milp is None:
        return Explanation(optimum, tuple(lines))
    typical_profit = fault.problem.instance.typical_profit
    if outcome.objective is not None and not beats(best.objective, outcome.objective, typical_profit):
        # The MILP allows too much, and the judge's message already names the rule that its solution breaks.
        return Explanation(optimum, tuple(lines))
    try:
        effect, rows = _rows_to_blame(fault.faulty_milp, best)
    except ValueError as error:
        return Explanation(optimum, (*lines, f"The rows at fault cannot be named: {error}"))
    if effect:
        lines.append(f"The right solution is {effect} by: {', '.join(rows) or 'the objective itself'}")
    return Explanation(optimum, tuple(lines), tuple(rows))


def _right_answer_line(best: Solution | None, is_proved: bool) -> str:
    solution = _solution_text(best.objective, best.x, best.y) if best else None
    if is_proved:
        return f"Right answer: {solution or 'infeasible'}"
    return f"Best known:   {solution or 'none'}"


def _solution_text(objective: float | None, x: Array, y: Array | None) -> str:
    """Returns a text such as "7 at x = [1, 0], y = [0.5]"."""
    text = f"x = {_vector_text(x)}"
    if objective is not None:
        text = f"{objective:z.10g} at {text}"
    if y is not None and y.size:
        text += f", y = {_vector_text(y)}"
    return text


def _vector_text(values: Array) -> str:
    entries = ", ".join(f"{value:z.6g}" for value in values.round(9).flat)
    return f"[{entries}]"


def _rows_to_blame(stated: Matrices, best: Solution) -> tuple[str | None, list[str]]:
    """Returns what the MILP does to the solution, "cut off" or "undervalued", and the names of an IIS that does it.

    It returns (None, []) if the MILP allows the solution at its full value.
    """
    scaled = linear_and_scaled(stated)
    milp = scaled.milp
    # The constraints are numbered in this order: the rows, the variables' lower bounds, and their upper bounds.
    names = [name for block in milp.constraints.values() for name in block.names()]
    names += [f"the {side} bound of {name}" for side in ("lower", "upper") for name in milp.variable_names()]
    all_constraints = list(range(len(names)))
    cutoff = (best.objective - OPTIMALITY / 2 * abs(best.objective)) / scaled.objective_unit
    # `with_floor` appends a row that demands an objective value of at least the cutoff.
    for effect, model in (("cut off", milp), ("undervalued", milp.with_floor(cutoff))):
        is_infeasible = partial(_excludes_solution, model, len(milp.row_lower), best)
        if is_infeasible(all_constraints):
            subsystem = _minimal_subset([], all_constraints, is_infeasible)
            return effect, [names[number] for number in sorted(subsystem)]
    return None, []


def _excludes_solution(milp: Matrices, row_count: int, solution: Solution, kept: Sequence[int]) -> bool:
    """Returns whether the MILP is infeasible with x and y fixed to the solution, and only the constraints `kept`.

    The constraints in `kept` are numbered from 0: the first `row_count` rows, then each variable's lower bound, and
    then each variable's upper bound. The MILP may have one more row, the cutoff on the objective, which is always kept.
    """
    column_count = len(milp.objective)
    is_dropped = ~np.isin(np.arange(row_count + 2 * column_count), kept)
    dropped_rows = np.flatnonzero(is_dropped[:row_count])
    row_lower = milp.row_lower.copy()
    row_upper = milp.row_upper.copy()
    row_lower[dropped_rows] = -np.inf
    row_upper[dropped_rows] = np.inf

    # Without its stated bounds a binary still lies in [0, 1], and any other variable is free.
    is_lower_dropped, is_upper_dropped = is_dropped[row_count:].reshape(2, -1)
    is_binary = milp.integer & ~milp.general
    lower = np.where(is_lower_dropped, np.where(is_binary, 0.0, -np.inf), milp.lower)
    upper = np.where(is_upper_dropped, np.where(is_binary, 1.0, np.inf), milp.upper)
    lower[milp.x] = solution.x
    upper[milp.x] = solution.x
    lower[milp.y] = solution.y - RESPONSE_ROUND_OFF
    upper[milp.y] = solution.y + RESPONSE_ROUND_OFF

    no_objective = np.zeros(column_count)
    relaxed = replace(milp, objective=no_objective, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    highs = HighsModel(relaxed, FIXED_LEADER_OPTIONS)
    highs.solve()
    return highs.is_infeasible


def _minimal_subset(base: list[int], candidates: list[int], is_infeasible: Callable[[list[int]], bool]) -> list[int]:
    """Returns a minimal subset of the constraints `candidates` that is infeasible together with those in `base`.

    All of the candidates together with `base` must be infeasible. The method is QuickXplain (Junker, 2004).
    """
    if is_infeasible(base):
        return []
    if len(candidates) == 1:
        return candidates
    middle = len(candidates) // 2
    first_half = candidates[:middle]
    second_half = candidates[middle:]
    needed_of_second = _minimal_subset(base + first_half, second_half, is_infeasible)
    needed_of_first = _minimal_subset(base + needed_of_second, first_half, is_infeasible)
    return needed_of_first + needed_of_second
