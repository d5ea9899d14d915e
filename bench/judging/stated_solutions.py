"""The verdict on a solution from outside, and how it stands against the library."""

import math

import numpy as np

from bilevel_bench.backends.interface import Status
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.files.listings import Sense
from bilevel_bench.instances.files.solutions import StatedSolution
from bilevel_bench.instances.library.problems import listed_as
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
from bilevel_bench.judging.refutation import against_library, new_record
from bilevel_bench.judging.proofs import Budget, Truth, seek_truth

_SIGNS = {Sense.MAXIMIZE: (1,), Sense.MINIMIZE: (-1,), Sense.UNKNOWN: (1, -1)}
"""The factors that may turn a file's objective value into the problem's."""

Judgement = tuple[bool, list[str]]
"""Whether a claim holds, and lines that say so."""


def judge_stated(problem: Problem, stated: StatedSolution) -> Judgement:
    """Judges what a solution file claims. Raises `UndecidedError` if the claim is neither confirmed nor refuted.

    Args:
        problem: The instance and its model.
        stated: The file's solution, or its claim that there is none.
    """
    if stated.x is None:
        holds, lines = _judge_infeasibility(problem)
    else:
        holds, lines = _judge_solution(problem, stated, stated.x)
    return holds, [f"{problem.instance.name}, {problem.model}", *lines, *stated.notes]


def _judge_solution(problem: Problem, stated: StatedSolution, x: Array) -> Judgement:
    verdict, response_lines = _check_point(problem, x, stated.y)
    value = verdict.objective
    if value is None:
        lines = [f"Infeasible: {'; '.join(verdict.faults)}.", *response_lines]
        if stated.objective is not None:
            lines.append("The stated objective value was not checked.")
        return False, lines
    value_holds, value_lines = _judge_value(stated, value, problem.instance.typical_profit)
    library_holds, library_lines = _judge_against_library(problem, x, value)
    lines = [f"Feasible, with the objective {value:.10g}.", *value_lines, *library_lines, *response_lines]
    return value_holds and library_holds, lines


def _check_point(problem: Problem, x: Array, y: Array | None) -> tuple[Verdict, list[str]]:
    """The checker's verdict. A y that misses the exact response only by rounding is replaced by that response.

    GLPK, HiGHS and `solve` print six digits, which can break a row by more than the checker allows.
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


def _judge_value(stated: StatedSolution, value: float, typical_profit: float) -> Judgement:
    """Whether the stated objective value is `value`, within the tolerance or to the digits that are given."""
    claimed = stated.objective
    if claimed is None:
        return True, []
    for sign in _SIGNS[stated.sense]:
        is_exact = not differ(sign * claimed, value, typical_profit)
        if is_exact or abs(sign * claimed - value) <= stated.rounding + ROUND_OFF * abs(value):
            precision = "" if is_exact else " to the digits given"
            direction = "" if sign > 0 else ", for an export with --minimize"
            return True, [f"The stated value {claimed:.10g} is right{precision}{direction}."]
    lines = [f"But the objective is false: {claimed:.10g} was claimed, but x is worth {value:.10g}."]
    if stated.sense is Sense.MAXIMIZE and not differ(-claimed, value, typical_profit):
        lines.append("That is its negative, as from an export with --minimize; state the problem's own value.")
    elif stated.sense is Sense.MINIMIZE:
        lines.append(f"The file minimises, so it should state {-value:.10g}.")
    if _differs_by_a_power_of_two(claimed, value):
        lines.append("They differ by a power of two, as after --scale-objective; the export's header has the factor.")
    return False, lines


def _differs_by_a_power_of_two(claimed: float, value: float) -> bool:
    if claimed == 0 or value == 0:
        return False
    exponent = math.log2(abs(claimed)) - math.log2(abs(value))
    return round(exponent) != 0 and math.isclose(exponent, round(exponent), abs_tol=OPTIMALITY)


def _judge_against_library(problem: Problem, x: Array, value: float) -> Judgement:
    listed = listed_as(problem)
    if not listed:
        return True, ["The library does not have this problem; `solve` finds its optimum."]
    typical = problem.instance.typical_profit
    if contradictions := against_library(Status.FEASIBLE, value, None, listed, typical):
        return False, [_sentence(contradictions[0])]
    if record := new_record(x, value, listed, typical):
        return True, [_sentence(record)]
    assert listed.objective is not None
    known = f"the library's {'proven optimum' if listed.is_proved else 'best known value'}, {listed.objective:.10g}"
    if not beats(listed.objective, value, typical):
        return True, [f"It equals {known}."]
    distance = 100 * relative_gap(value, listed.objective, checked_scale(typical))
    return True, [f"It is {distance:.3g}% below {known}."]


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _judge_infeasibility(problem: Problem) -> Judgement:
    """Holds the claim against the library, or else against a search by the reference."""
    claim = "The file says that the problem is infeasible."
    if listed := listed_as(problem):
        source = "the library"
        truth = Truth(listed.objective, listed.is_proved)
    else:
        source = "the reference"
        prepare(problem)
        seconds = Budget().seconds(problem, Status.INFEASIBLE, solve_seconds=0.0)
        truth = seek_truth(problem, seconds, threads=1, start=None)
    if truth.objective is not None:
        return False, [f"{claim} That is false: {source} has a solution worth {truth.objective:.10g}."]
    if not truth.complete:
        raise UndecidedError(f"its claim of infeasibility was not checked, since {source} has no proof or solution")
    return True, [f"{claim} That is true: {source} proves it."]
