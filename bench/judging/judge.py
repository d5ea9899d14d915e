"""Decides what a backend's claims are worth, with the checker, the reference and the library alone."""

from dataclasses import replace

from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.instances.library.problems import LibraryProblem, listed_as
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import exceeds, relative_gap
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.judging.answers import Answer, Answers, answers_of
from bilevel_bench.judging.claims import Claims, ReportedBound
from bilevel_bench.judging.refutation import against_library, against_reference, new_record
from bilevel_bench.judging.proofs import Budget, Truth, seek_truth
from bilevel_bench.tasks.result import Judgement, TracePoint

_DEFAULT_BUDGET = Budget()
# A solver may report a bound at every node. After the first few, a trace keeps one for each 10% more time.
_FIRST_BOUNDS_KEPT = 20
_TIME_FACTOR_BETWEEN_BOUNDS = 1.1


def judge(
    problem: Problem, claims: Claims, solve_seconds: float, budget: Budget = _DEFAULT_BUDGET, is_reference: bool = False
) -> Judgement:
    """Returns the run's status, and the solution and bound that count for it.

    `budget` is the reference's time for seeking the optimum. `is_reference` says that the backend is the reference
    itself, whose proof is then trusted.
    """
    checker = Checker(problem)
    typical = problem.instance.typical_profit
    listed = listed_as(problem)
    answers = answers_of(problem, checker, claims, solve_seconds)
    including_late = answers.including_late

    truth = budget.known
    reference_seconds = None
    if seconds := proof_seconds(problem, claims, solve_seconds, budget):
        found = seek_truth(problem, seconds, budget.threads, including_late.solution)
        truth = found.joined(truth)
        reference_seconds = found.seconds
    faults = _false_claims(answers, truth, listed, typical)
    is_wrong = bool(faults) or including_late.status == Status.WRONG
    reference_checked = not is_reference and truth is not None and truth.complete
    if is_reference and including_late.status in SOLVED and not is_wrong:
        truth = Truth(including_late.objective, complete=True)
        reference_seconds = solve_seconds

    if is_wrong:
        judged = _wrong_run(answers.in_time)
    else:
        judged = _sound_run(answers.in_time, _confirmer(is_reference or reference_checked, listed), typical)
    judged = _with_solution(judged, answers.in_time, checker)
    judged = _with_late_claims(judged, answers)
    record = None
    if including_late.solution and listed:
        record = new_record(including_late.solution.x, including_late.solution.objective, listed, typical)
    return replace(
        judged,
        message="; ".join(filter(None, (record, *faults, claims.outcome.message, *answers.notes))) or None,
        reference_checked=reference_checked,
        reference_status=truth.status if truth else None,
        reference_objective=truth.objective if truth else None,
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


def self_contradictions(status: Status, objective: float | None, bound: float | None, typical: float) -> list[str]:
    """Returns how a run's own checked solution refutes its status or its bound."""
    if objective is None:
        return []
    if status == Status.INFEASIBLE:
        return [f"it claims infeasibility, but reported a solution worth {objective:.10g}"]
    if bound is not None and exceeds(objective, bound, typical):
        return [f"it claims a bound of {bound:.10g}, but reported a solution worth {objective:.10g}"]
    if status == Status.OPTIMAL and (bound is None or exceeds(bound, objective, typical)):
        return [f"it claims that {objective:.10g} is optimal, but its bound ({bound}) does not prove that"]
    return []


def _false_claims(answers: Answers, truth: Truth | None, listed: LibraryProblem | None, typical: float) -> list[str]:
    claim = (answers.including_late.status, answers.including_late.objective, answers.including_late.bound)
    faults = list(answers.faults)
    if truth is not None:
        faults += against_reference(*claim, truth, typical)
    if listed is not None:
        faults += against_library(*claim, listed, typical)
    return faults or self_contradictions(*claim, typical)


def _confirmer(is_proved_by_reference: bool, listed: LibraryProblem | None) -> str | None:
    """Returns who has a proof of this problem's answer."""
    if is_proved_by_reference:
        return "reference"
    return "library" if listed and listed.is_proved else None


def _wrong_run(answer: Answer) -> Judgement:
    bound = None if answer.status == Status.INFEASIBLE else answer.bound
    return Judgement(status=Status.WRONG, bound=bound, verified=False)


def _sound_run(answer: Answer, confirmer: str | None, typical: float) -> Judgement:
    if answer.status == Status.INFEASIBLE:
        return Judgement(status=answer.status, verified=True if confirmer else None, confirmed_by=confirmer)
    bound = _bound_without_noise(answer)
    return Judgement(
        status=answer.status,
        bound=bound,
        gap=None if answer.objective is None or bound is None else relative_gap(answer.objective, bound, typical),
        verified=True if answer.solution else None,
        confirmed_by=confirmer if answer.status == Status.OPTIMAL else None,
    )


def _bound_without_noise(answer: Answer) -> float | None:
    """Returns the bound, raised to the objective. A solver's bound may fall short of its solution by rounding."""
    if answer.bound is None or answer.objective is None:
        return answer.bound
    return max(answer.bound, answer.objective)


def _with_solution(judged: Judgement, answer: Answer, checker: Checker) -> Judgement:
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
        late_bound = including_late.bound if judged.status == Status.WRONG else _bound_without_noise(including_late)
        judged = replace(judged, late_bound=late_bound)
    return judged


def _trace(answers: Answers, load_seconds: float, last: TracePoint) -> tuple[TracePoint, ...]:
    """Returns the best solution and the bound over time, ending with `last`. Late reports are not in it."""
    events = [(seconds, "objective", solution.objective) for seconds, solution in answers.improvements_in_time]
    events += [(seconds, "bound", value) for seconds, value in _thinned_bounds(answers)]
    solve_seconds, *final_values = last
    if not events and final_values == [None, None]:
        return ()
    state: dict[str, float] = {}
    points: list[TracePoint] = []
    for seconds, kind, value in sorted(events):
        state[kind] = value
        seconds_solving = min(max(seconds - load_seconds, 0.0), solve_seconds)
        points.append((seconds_solving, state.get("objective"), state.get("bound")))
    return (*points, last)


def _thinned_bounds(answers: Answers) -> list[ReportedBound]:
    kept: list[ReportedBound] = []
    for report in sorted(answers.bounds_in_time):
        if kept and report.value >= kept[-1].value:
            continue
        if len(kept) < _FIRST_BOUNDS_KEPT or report.seconds >= _TIME_FACTOR_BETWEEN_BOUNDS * kept[-1].seconds:
            kept.append(report)
    return kept
