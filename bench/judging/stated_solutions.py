"""The verdict on a solution from outside, and how it stands against the library."""

from bilevel_bench.backends.contract import Status
from bilevel_bench.instances.files.solutions import StatedSolution
from bilevel_bench.instances.library.problems import listed_as
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import beats, checked_scale, differ, relative_gap
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.judging.known_answers import against_library, new_record


def judge_stated(problem: Problem, stated: StatedSolution) -> tuple[bool, list[str]]:
    """Whether it holds, and lines that say so."""
    x, claimed, typical = stated.x, stated.objective, problem.instance.typical_profit
    verdict = Checker(problem).check(x, stated.y, claimed)
    lines = [f"{problem.instance.name}, {problem.model}"]
    if (value := verdict.objective) is None:
        return False, [*lines, f"Infeasible: {'; '.join(verdict.faults)}."]
    lines += [f"Feasible, with the objective {value:.10g}.", *(f"But {fault}." for fault in verdict.faults)]
    if verdict.faults and claimed is not None and not differ(-claimed, value, typical):
        lines.append("That is its negative, as from an export with --minimize; state the problem's own value.")
    if not (listed := listed_as(problem)):
        return verdict.ok, [*lines, "The library does not have this problem; `solve` finds its optimum."]
    contradictions = against_library(Status.FEASIBLE, value, None, listed, typical)
    if news := contradictions or list(filter(None, [new_record(x.round(), value, listed, typical)])):
        return verdict.ok and not contradictions, [*lines, f"{news[0][0].upper()}{news[0][1:]}."]
    assert listed.objective is not None
    known = f"the library's {'proven optimum' if listed.is_proved else 'best known value'}, {listed.objective:.10g}"
    if not beats(listed.objective, value, typical):
        return verdict.ok, [*lines, f"It equals {known}."]
    distance = 100 * relative_gap(value, listed.objective, checked_scale(typical))
    return verdict.ok, [*lines, f"It is {distance:.3g}% below {known}."]
