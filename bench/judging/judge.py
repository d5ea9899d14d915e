"""Decides a run's status, and which solution and bound count for it.

The runner calls `judge` after every solve, and so does `verify`. The judge passes the backend's solutions through the
checker, and compares its claims with the reference and the library. It uses no formulation.

A backend may go on reporting after its time limit. So there are two answers (see `answers.py`): `including_late`
decides whether the run is wrong, and `in_time` is the one that counts in a ranking.

A `Truth` is the result of a search by the reference. It is a proof only if it is `complete`. The statuses in `SOLVED`
are "optimal" and "infeasible".
"""

from dataclasses import replace

from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.instances.library.problems import LibraryProblem, find_in_library
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import relative_gap
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.judging.answers import Answer, Answers, answers_of
from bilevel_bench.judging.claims import Claims, ReportedBound
from bilevel_bench.judging.proofs import Budget, Truth, seek_truth
from bilevel_bench.judging.refutation import (
    Evidence,
    bound_without_noise,
    contradictions,
    new_best_message,
    self_contradictions,
)
from bilevel_bench.tasks.result import Judgement, TracePoint

_DEFAULT_BUDGET = Budget()
# A solver may report a bound at every node. After the first _FIRST_BOUNDS_KEPT, a trace keeps a bound only if its time
# since the solve began is at least 1.1 times that of the last bound kept.
_FIRST_BOUNDS_KEPT = 20
_TIME_FACTOR_BETWEEN_BOUNDS = 1.1


def judge(
    problem: Problem, claims: Claims, solve_seconds: float, budget: Budget = _DEFAULT_BUDGET, is_reference: bool = False
) -> Judgement:
    """Returns the run's status, and the solution and bound that count for it.

    Args:
        problem: The problem that was solved.
        claims: All that the backend reported and returned.
        solve_seconds: The time of the solve, without the time for loading the MILP.
        budget: The reference's time for seeking the optimum, and its result from earlier runs of this problem.
        is_reference: Whether the backend is the reference itself, whose proof is then trusted.
    """
    checker = Checker(problem)
    typical_profit = problem.instance.typical_profit
    library_entry = find_in_library(problem)
    answers = answers_of(problem, checker, claims, solve_seconds)
    including_late = answers.including_late

    reference_answer = budget.earlier_answer
    reference_seconds = None
    allowed_seconds = proof_seconds(problem, claims, solve_seconds, budget)
    if allowed_seconds:
        new_answer = seek_truth(problem, allowed_seconds, budget.threads, including_late.solution)
        reference_answer = new_answer.joined(reference_answer)
        reference_seconds = new_answer.seconds

    faults = _false_claims(answers, reference_answer, library_entry, typical_profit)
    is_wrong = bool(faults) or including_late.status == Status.WRONG
    reference_checked = not is_reference and reference_answer is not None and reference_answer.complete
    if is_reference and including_late.status in SOLVED and not is_wrong:
        # The run itself is the reference's proof, and later runs of this problem are compared with it.
        reference_answer = Truth(including_late.objective, complete=True)
        reference_seconds = solve_seconds

    if is_wrong:
        judged = _wrong_run(answers.in_time)
    else:
        confirmer = _confirmer(is_reference or reference_checked, library_entry)
        judged = _unrefuted_run(answers.in_time, confirmer, typical_profit)
    judged = _with_solution(judged, answers.in_time, checker)
    judged = _with_late_claims(judged, answers)
    return replace(
        judged,
        message=_message(answers, faults, claims.outcome.message, library_entry, typical_profit),
        reference_checked=reference_checked,
        reference_status=reference_answer.status if reference_answer else None,
        reference_objective=reference_answer.objective if reference_answer else None,
        reference_seconds=reference_seconds,
        trace=_trace(answers, claims.outcome.load_seconds, (solve_seconds, judged.objective, judged.bound)),
    )


def proof_seconds(problem: Problem, claims: Claims, solve_seconds: float, budget: Budget) -> float:
    """Returns how long the reference may seek the optimum. It is 0 if the backend claims nothing."""
    outcome = claims.outcome
    returned_a_claim = outcome.status == Status.INFEASIBLE or outcome.x is not None or outcome.bound is not None
    if returned_a_claim or claims.incumbents or claims.bounds:
        return budget.seconds(problem, outcome.status, solve_seconds)
    return 0.0


def _false_claims(
    answers: Answers, reference_answer: Truth | None, library_entry: LibraryProblem | None, typical_profit: float
) -> list[str]:
    """Returns what the checker, the reference and the library find false, or else how the run contradicts itself."""
    claim = answers.including_late.claim
    faults = list(answers.faults)
    if reference_answer is not None:
        faults += contradictions(claim, Evidence.of_reference(reference_answer), typical_profit)
    if library_entry is not None:
        faults += contradictions(claim, Evidence.of_library(library_entry), typical_profit)
    return faults or self_contradictions(claim, typical_profit)


def _message(
    answers: Answers,
    faults: list[str],
    backend_message: str | None,
    library_entry: LibraryProblem | None,
    typical_profit: float,
) -> str | None:
    """Returns the run's message: any new best solution for the library, the faults, the backend's text and notes."""
    clauses = [*faults, backend_message, *answers.notes]
    solution = answers.including_late.solution
    if solution and library_entry:
        clauses.insert(0, new_best_message(solution.x, solution.objective, library_entry, typical_profit))
    return "; ".join(clause for clause in clauses if clause) or None


def _confirmer(is_proved_by_reference: bool, library_entry: LibraryProblem | None) -> str | None:
    """Returns who has a proof of this problem's answer: "reference", "library", or None for nobody."""
    if is_proved_by_reference:
        return "reference"
    return "library" if library_entry and library_entry.is_proved else None


def _wrong_run(answer: Answer) -> Judgement:
    """Returns the status and bound of a run with a false claim. The bound is stored as it was claimed."""
    bound = None if answer.status == Status.INFEASIBLE else answer.bound
    return Judgement(status=Status.WRONG, bound=bound, verified=False)


def _unrefuted_run(answer: Answer, confirmer: str | None, typical_profit: float) -> Judgement:
    """Returns the status, bound, gap and confirmation of a run in which no claim was refuted."""
    if answer.status == Status.INFEASIBLE:
        return Judgement(status=answer.status, verified=True if confirmer else None, confirmed_by=confirmer)
    # A bound that rounding has left just below the objective is raised to it.
    bound = bound_without_noise(answer.claim)
    return Judgement(
        status=answer.status,
        bound=bound,
        gap=None
        if answer.objective is None or bound is None
        else relative_gap(answer.objective, bound, typical_profit),
        verified=True if answer.solution else None,
        confirmed_by=confirmer if answer.status == Status.OPTIMAL else None,
    )


def _with_solution(judged: Judgement, answer: Answer, checker: Checker) -> Judgement:
    """Adds the answer's solution, with the checker's objective, profit and risk."""
    solution = answer.solution
    if solution is None:
        return judged
    return replace(
        judged,
        objective=solution.objective,
        x=tuple(map(int, solution.x)),
        y=tuple(solution.y.tolist()),
        z=solution.verdict.z,
        **checker.profit_and_risk(solution.x, solution.verdict),
    )


def _with_late_claims(judged: Judgement, answers: Answers) -> Judgement:
    """Adds the late solution and the late bound, where they are better than those that count."""
    including_late = answers.including_late
    if including_late is answers.in_time:
        return judged
    if including_late.solution and (judged.objective is None or including_late.solution.objective > judged.objective):
        judged = replace(
            judged, late_objective=including_late.solution.objective, late_x=tuple(map(int, including_late.solution.x))
        )
    if including_late.bound != answers.in_time.bound:
        late_bound = (
            including_late.bound if judged.status == Status.WRONG else bound_without_noise(including_late.claim)
        )
        judged = replace(judged, late_bound=late_bound)
    return judged


def _trace(answers: Answers, load_seconds: float, last: TracePoint) -> tuple[TracePoint, ...]:
    """Returns the best solution and the bound over time, without late reports.

    Each point is (seconds, objective, bound), and `last` is the final one. The times of reports include the time for
    loading the MILP, and those of the trace do not.
    """
    events = [(seconds, "objective", solution.objective) for seconds, solution in answers.improvements_in_time]
    events += [(seconds, "bound", value) for seconds, value in _thinned_bounds(answers)]
    solve_seconds, *final_values = last
    if not events and final_values == [None, None]:
        return ()
    latest: dict[str, float] = {}
    points: list[TracePoint] = []
    for seconds, kind, value in sorted(events):
        latest[kind] = value
        seconds_solving = min(max(seconds - load_seconds, 0.0), solve_seconds)
        points.append((seconds_solving, latest.get("objective"), latest.get("bound")))
    return (*points, last)


def _thinned_bounds(answers: Answers) -> list[ReportedBound]:
    """Returns the reported bounds that go into the trace: improvements only, and ever fewer as time goes on."""
    kept: list[ReportedBound] = []
    for report in sorted(answers.bounds_in_time):
        if kept and report.value >= kept[-1].value:
            continue
        if len(kept) < _FIRST_BOUNDS_KEPT or report.seconds >= _TIME_FACTOR_BETWEEN_BOUNDS * kept[-1].seconds:
            kept.append(report)
    return kept
