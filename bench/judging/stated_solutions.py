"""Judges a solution file that another program wrote, for the command `check`.

The file states a leader, perhaps with a response and an objective value, or it says that the problem is infeasible.
The verdict is a list of sentences for the user. It also says how the solution compares with the library's best.
"""

import math
from typing import NamedTuple

import numpy as np

from bilevel_bench.backends.interface import Status
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.files.listings import Sense
from bilevel_bench.instances.files.solutions import StatedSolution
from bilevel_bench.instances.library.problems import find_in_library
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import (
    OPTIMALITY,
    RESPONSE_DISTANCE,
    ROUND_OFF,
    beats,
    checked_scale,
    differ,
    relative_gap,
)
from bilevel_bench.instances.truth.checker import Checker, Verdict
from bilevel_bench.instances.truth.reference import prepare
from bilevel_bench.instances.truth.tableau import UndecidedError
from bilevel_bench.judging.proofs import Budget, seek_truth
from bilevel_bench.judging.refutation import Claim, Evidence, contradictions, new_best_message
from bilevel_bench.reports.text import chosen_names

_SIGNS = {Sense.MAXIMIZE: (1,), Sense.MINIMIZE: (-1,), Sense.UNKNOWN: (1, -1)}
"""The factors that may turn a file's objective value into the problem's, by the file's direction of optimisation.

The problem is a maximisation, and `export --minimize` writes it with the objective negated.
"""


class Finding(NamedTuple):
    """Whether what a file states is true, and the sentences that explain it."""

    holds: bool
    lines: list[str]


def judge_stated(problem: Problem, stated: StatedSolution) -> Finding:
    """Judges what a solution file claims. Raises `UndecidedError` if the claim is neither confirmed nor refuted.

    Args:
        problem: The instance and its model.
        stated: The file's solution, or its claim that there is none.
    """
    if stated.x is None:
        holds, lines = _judge_infeasibility(problem)
    else:
        holds, lines = _judge_solution(problem, stated, stated.x)
        if problem.instance.item_names:
            lines.append(f"Chosen items: {chosen_names(problem.instance.item_names, stated.x)}")
    return Finding(holds, [f"{problem.instance.name}, {problem.model}", *lines, *stated.notes])


def _judge_solution(problem: Problem, stated: StatedSolution, x: Array) -> Finding:
    """Judges the feasibility of the leader `x`, then its stated value, and then compares it with the library."""
    verdict, response_lines = _check_point(problem, x, stated.y)
    value = verdict.objective
    if value is None:
        lines = [f"Infeasible: {'; '.join(verdict.faults)}.", *response_lines]
        if verdict.profit is not None:
            in_worst_case = "In the worst case, its" if problem.model.robust else "Its"
            lines.append(f"{in_worst_case} profit is {verdict.profit:.10g}, and its risk is {verdict.risk:.10g}.")
        if stated.objective is not None:
            lines.append("The stated objective value was not checked.")
        return Finding(False, lines)
    value_holds, value_lines = _judge_value(stated, value, problem.instance.typical_profit)
    library_holds, library_lines = _judge_against_library(problem, x, value)
    lines = [f"Feasible, with the objective {value:.10g}.", *value_lines, *library_lines, *response_lines]
    return Finding(value_holds and library_holds, lines)


def _check_point(problem: Problem, x: Array, y: Array | None) -> tuple[Verdict, list[str]]:
    """Returns the checker's verdict on (x, y), and any sentence about the response y.

    A y that misses the exact response only by rounding is replaced by that response. GLPK, HiGHS and `solve` print six
    digits, which can break a row by more than the checker allows.
    """
    checker = Checker(problem)
    verdict = checker.check(x, y)
    if verdict.ok or y is None:
        return verdict, []
    with_exact_response = checker.check_leader(x)
    if not with_exact_response.ok:
        return verdict, []
    distance = np.abs(y - np.array(with_exact_response.y)).max(initial=0)
    if distance <= RESPONSE_DISTANCE:
        return with_exact_response, [f"The given y was replaced by the exact response, within {distance:.2g} of it."]
    return verdict, ["With another y, this x is feasible. Leave y out to have it worked out."]


def _judge_value(stated: StatedSolution, value: float, typical_profit: float) -> Finding:
    """Judges whether the stated objective is the checker's `value`, within the tolerance or to the digits given."""
    claimed = stated.objective
    if claimed is None:
        return Finding(True, [])
    for sign in _SIGNS[stated.sense]:
        is_exact = not differ(sign * claimed, value, typical_profit)
        # `stated.rounding` is half a unit in the last digit that the file gives: 0.005 for 65.23.
        if is_exact or abs(sign * claimed - value) <= stated.rounding + ROUND_OFF * abs(value):
            precision = "" if is_exact else " to the digits given"
            direction = "" if sign > 0 else ", for an export with --minimize"
            return Finding(True, [f"The stated value {claimed:.10g} is right{precision}{direction}."])
    lines = [f"But the objective is false: {claimed:.10g} was claimed, but x is worth {value:.10g}."]
    if stated.sense is Sense.MAXIMIZE and not differ(-claimed, value, typical_profit):
        lines.append("That is its negative, as from an export with --minimize; state the problem's own value.")
    elif stated.sense is Sense.MINIMIZE:
        lines.append(f"The file minimises, so it should state {-value:.10g}.")
    if _differs_by_a_power_of_two(claimed, value):
        lines.append("They differ by a power of two, as after --scale-objective; the export's header has the factor.")
    return Finding(False, lines)


def _differs_by_a_power_of_two(claimed: float, value: float) -> bool:
    """Returns whether the ratio of the absolute values is 2, 4, 8 and so on, or the inverse of one of those."""
    if claimed == 0 or value == 0:
        return False
    exponent = math.log2(abs(claimed)) - math.log2(abs(value))
    return round(exponent) != 0 and math.isclose(exponent, round(exponent), abs_tol=OPTIMALITY)


def _judge_against_library(problem: Problem, x: Array, value: float) -> Finding:
    """Compares the feasible leader `x` with the library. The finding is false only if `value` beats a proved bound."""
    entry = find_in_library(problem)
    if not entry:
        return Finding(True, ["The library does not have this problem; `solve` finds its optimum."])
    typical_profit = problem.instance.typical_profit
    if faults := contradictions(Claim(Status.FEASIBLE, value), Evidence.of_library(entry), typical_profit):
        return Finding(False, [_sentence(faults[0])])
    if invitation := new_best_message(x, value, entry, typical_profit):
        return Finding(True, [_sentence(invitation)])
    assert entry.objective is not None
    library_value = (
        f"the library's {'proven optimum' if entry.is_proved else 'best known value'}, {entry.objective:.10g}"
    )
    if not beats(entry.objective, value, typical_profit):
        return Finding(True, [f"It equals {library_value}."])
    # `checked_scale` gives the smaller tolerance near zero that applies to the checker's values.
    percent = 100 * relative_gap(value, entry.objective, checked_scale(typical_profit))
    return Finding(True, [f"It is {percent:.3g}% below {library_value}."])


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _judge_infeasibility(problem: Problem) -> Finding:
    """Judges a claim of infeasibility by the library, or for any other problem by a search of the reference."""
    if entry := find_in_library(problem):
        source = "the library"
        evidence = Evidence.of_library(entry)
        is_proved = entry.is_proved
    else:
        source = "the reference"
        # This compiles the reference's code, so that compiling does not use up the search's time limit.
        prepare(problem)
        seconds = Budget().seconds(problem, Status.INFEASIBLE, solve_seconds=0.0)
        answer = seek_truth(problem, seconds, threads=1, start=None)
        evidence = Evidence.of_reference(answer)
        is_proved = answer.complete
    opening = "The file says that the problem is infeasible."
    if contradictions(Claim(Status.INFEASIBLE), evidence, problem.instance.typical_profit):
        return Finding(False, [f"{opening} That is false: {source} has a solution worth {evidence.objective:.10g}."])
    if not is_proved:
        raise UndecidedError(f"its claim of infeasibility was not checked, since {source} has no proof or solution")
    return Finding(True, [f"{opening} That is true: {source} proves it."])
