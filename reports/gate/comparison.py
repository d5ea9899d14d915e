"""Compares new runs with base runs, and collects every change in a `Findings`.

The command `compare` calls `compare_runs`, and so does a report of two or more labels. This module classifies the
changes of answer and status itself, and leaves the statistical tests to the other modules of the gate.

The *base* side is the set of runs before a change, and the *new* side is the set after it. A *pair* is the base run
(`old`) and the new run of one task.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bilevel_bench.reports import DEFAULT_SHIFT, DEFAULT_THRESHOLD
from bilevel_bench.reports.gate.extremes import Extreme, extremes
from bilevel_bench.reports.gate.machine import processor_affects_work, timed_out_by_chance
from bilevel_bench.reports.gate.milps import MilpChange, milp_changes
from bilevel_bench.reports.gate.pairing import Pair, matched_runs, partners
from bilevel_bench.reports.gate.speed import Speed, compare_speed, measure_efforts
from bilevel_bench.reports.gate.stopped import Quality, are_comparable_without_proof, compare_stopped
from bilevel_bench.reports.runs import Run, Trace, grouped
from bilevel_bench.reports.text import counted
from bilevel_bench.reports.timing_warnings import unequal_conditions, untimed_work

# The statuses of an unsolved run in which nothing went wrong.
_NORMAL_UNSOLVED_STATUSES = ("time_limit", "feasible", "unknown")
# The fields of a run whose change is worth a note, with their names in that note.
_SETUP_TITLES = {
    "solver_version": "solver version",
    "parameters": "parameters",
    "big_m": "big-M",
    "memory_limit": "memory limit",
}


@dataclass(frozen=True)
class Difference:
    """One task, and a description of how its result changed."""

    instance: str
    model: str
    solver: str
    solver_seed: int
    detail: str


@dataclass
class Findings:
    """All that the gate found.

    Attributes:
        base: The name of the base side, usually a label.
        new: The name of the new side.
        paired: The number of tasks that both sides ran.
        compared: The number of paired tasks whose results can be compared. That needs two things. First, the base run
            does not have the status "error". Second, either the new run is solved, or both runs ended without a proof
            and at least one has a solution or a bound.
        added: The number of tasks that only the new side ran.
        allow_missing: Whether the gate passes in spite of missing tasks.
        max_ratio: The ratio of new to base work, or seconds, above which one pair fails the gate, if it is set.
        answers: The new runs that are wrong, or that contradict their base run.
        failures: The new runs that failed, even if their base run failed too, or that no longer solve their task.
        missing: The tasks that only the base side ran.
        fixes: The tasks that are newly solved.
        speeds: The tests of speed.
        stopped: The tests on the tasks where both runs ended without a proof, at a limit or by themselves.
        worst: The pairs that slowed down most.
        best: The pairs that sped up most.
        milps: The changes in the MILPs' sizes and LP gaps.
        notes: Sentences that help to interpret the result. They never fail the gate.
    """

    base: str
    new: str
    paired: int = 0
    compared: int = 0
    added: int = 0
    allow_missing: bool = False
    max_ratio: float | None = None
    answers: list[Difference] = field(default_factory=list)
    failures: list[Difference] = field(default_factory=list)
    missing: list[Difference] = field(default_factory=list)
    fixes: list[Difference] = field(default_factory=list)
    speeds: list[Speed] = field(default_factory=list)
    stopped: list[Quality] = field(default_factory=list)
    worst: list[Extreme] = field(default_factory=list)
    best: list[Extreme] = field(default_factory=list)
    milps: list[MilpChange] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def speeds_judged(self, *verdicts: str) -> list[Speed]:
        """Returns the tests of speed that have one of these verdicts."""
        return [speed for speed in self.speeds if speed.verdict in verdicts]

    @property
    def above_max_ratio(self) -> int:
        """The number of pairs whose ratio is above `max_ratio`."""
        if not self.max_ratio:
            return 0
        return sum(pair.ratio > self.max_ratio for pair in self.worst)

    @property
    def reasons(self) -> list[str]:
        """Why the gate fails. The list is empty if it passes."""
        conditions = {
            "wrong or changed answers": bool(self.answers),
            "new failures": bool(self.failures),
            "missing tasks": self.paired > 0 and bool(self.missing) and not self.allow_missing,
            "a slow-down": bool(self.speeds_judged("slower")),
            "worse stopped runs": any(quality.verdict == "worse" for quality in self.stopped),
            "pairs above --max-ratio": self.above_max_ratio > 0,
        }
        return [reason for reason, holds in conditions.items() if holds]

    @property
    def regressed(self) -> bool:
        return bool(self.reasons)

    @property
    def is_vacuous(self) -> bool:
        """Whether there was nothing to compare, so that a pass would mean nothing."""
        return not self.paired or not (self.compared or self.regressed)


def compare_runs(
    base: Sequence[Run],
    new: Sequence[Run],
    names: tuple[str, str],
    traces: Mapping[str, Trace] | None = None,
    *,
    pair: Sequence[tuple[str, str]] = (),
    allow_missing: bool = False,
    threshold: float = DEFAULT_THRESHOLD,
    max_ratio: float | None = None,
    shift: float = DEFAULT_SHIFT,
) -> Findings:
    """Returns what changed from the base runs to the new runs.

    Args:
        base: The runs before the change.
        new: The runs after the change.
        names: What to call the base side and the new side.
        traces: The traces of the unsolved runs, by run id.
        pair: The (old name, new name) of solvers, or of parts of their names, that the user has paired.
        allow_missing: Whether the gate passes although the new side lacks some tasks.
        threshold: The least mean ratio of work that counts as a slow-down.
        max_ratio: The ratio above which a single pair fails the gate.
        shift: The seconds added to each time before a ratio is taken.
    """
    findings = Findings(*names, allow_missing=allow_missing, max_ratio=max_ratio)
    partner_of = partners(base, new, pair)  # for each new solver, the base solver that it is compared with
    pairs = _record_tasks(findings, matched_runs(base, new, partner_of), threshold)
    solvers = sorted({new_run.solver for _, new_run in pairs})

    efforts = measure_efforts(pairs, shift)  # the work and the seconds of the pairs that both sides solved
    findings.speeds, speed_notes = compare_speed(solvers, efforts, threshold)
    findings.worst, findings.best = extremes(efforts, max_ratio)
    findings.stopped = list(compare_stopped(pairs, traces or {}, threshold))
    findings.milps = list(milp_changes(pairs))

    for solver in solvers:
        if partner_of[solver] != solver:
            findings.notes.append(f"{solver} is compared with {partner_of[solver]}.")
    findings.notes += _notes_on_conditions(pairs, new)
    findings.notes += speed_notes
    findings.notes += _notes_on_coverage(findings, pairs, new)
    return findings


def _record_tasks(findings: Findings, matches: Sequence[tuple[Run | None, Run | None]], threshold: float) -> list[Pair]:
    """Counts the tasks and records their changes of answer or status. Returns the tasks that both sides ran."""
    pairs = []
    for old, new in matches:
        if old is not None and new is not None:
            pairs.append(Pair(old, new))
            _record_pair(findings, old, new, threshold)
        elif new is not None:
            _record_added_task(findings, new)
        elif old is not None:
            findings.missing.append(_difference(old, f"was {old.status}; not run in {findings.new}"))
    return pairs


def _record_added_task(findings: Findings, new: Run) -> None:
    findings.added += 1
    if new.status == "wrong":
        findings.answers.append(_change("not run", new))
    elif new.status == "error":
        findings.failures.append(_change("not run", new))


def _record_pair(findings: Findings, old: Run, new: Run, threshold: float) -> None:
    """Counts a pair, and records any change of its answer or status as at most one finding.

    The kinds of finding are tried in the order of the code. A change that fits none is not recorded, such as one from
    "time_limit" to "feasible".
    """
    findings.paired += 1
    if old.status != "error" and (new.solved or are_comparable_without_proof(old, new)):
        findings.compared += 1

    change = _change(_answer_text(old), new)
    # Refuting a base run that is known to be wrong is no regression.
    refutes_valid_base = old.status != "wrong" and _is_refuted(old, by=new)
    if new.status == "wrong" or _is_refuted(new, by=old) or refutes_valid_base:
        findings.answers.append(change)
    elif new.status == "error" or _lost_solution_and_bound(old, new):
        findings.failures.append(change)
    elif new.status == old.status:
        return
    elif new.solved:
        findings.fixes.append(change)
    elif timed_out_by_chance(old, new, threshold):  # a slower or busier machine can explain the time-out
        findings.notes.append(
            f"{new.instance}, {new.model_text}, {new.solver}: it finished close to the time limit before, and now "
            "ran out without more work, which is not counted."
        )
    elif old.solved or (old.status in _NORMAL_UNSOLVED_STATUSES and new.status not in _NORMAL_UNSOLVED_STATUSES):
        findings.failures.append(change)


def _is_refuted(run: Run, by: Run) -> bool:
    """Returns whether the solution of `by` disproves the run's claim of infeasibility, its optimum or its bound."""
    if run.status == "infeasible" and by.objective is not None:
        return True
    upper_bound = run.objective if run.solved else run.bound
    return run.exceeds(by.objective, upper_bound)


def _lost_solution_and_bound(old: Run, new: Run) -> bool:
    """Returns whether both runs timed out, but a changed MILP no longer yields even a solution or a bound."""
    both_timed_out = old.status == new.status == "time_limit"
    milp_changed = old.fingerprint != new.fingerprint
    return both_timed_out and milp_changed and old.has_objective_or_bound and not new.has_objective_or_bound


def _difference(run: Run, detail: str) -> Difference:
    return Difference(run.instance, run.model_text, run.solver, run.solver_seed, detail)


def _change(old_answer: str, new: Run) -> Difference:
    detail = f"was {old_answer}; now {_answer_text(new)}"
    return _difference(new, f"{detail}: {new.message}" if new.message else detail)


def _answer_text(run: Run) -> str:
    """Returns the run's status and values, such as "time_limit, objective 12, bound 15"."""
    values = []
    if run.objective is not None:
        values.append(f"objective {run.objective:.10g}")
    if run.bound is not None:
        values.append(f"bound {run.bound:.10g}")
    if run.solved:
        values = values[:1]  # the bound only repeats the objective
    return ", ".join([run.status, *values])


def _notes_on_conditions(pairs: Sequence[Pair], new_runs: Sequence[Run]) -> list[str]:
    """Returns notes on the differences in machine and setup, which may explain a change."""
    paired_runs = [run for pair in pairs for run in pair]
    notes = [*unequal_conditions(paired_runs), *_notes_on_changed_setup(pairs), *untimed_work(new_runs)]
    affected = [pair for pair in pairs if processor_affects_work(*pair)]
    for backend, backend_pairs in grouped(affected, lambda pair: pair.new.backend).items():
        notes.append(
            f"The {backend}'s work depends on the processor, so it is not compared in "
            f"{counted(len(backend_pairs), 'pair')} that ran on different ones. Run both sides on one machine."
        )
    return notes


def _notes_on_changed_setup(pairs: Sequence[Pair]) -> list[str]:
    changes = set()
    for old, new in pairs:
        for name, title in _SETUP_TITLES.items():
            old_value = getattr(old, name)
            new_value = getattr(new, name)
            if old.backend == new.backend and old_value != new_value:
                changes.add((title, new.backend, str(old_value or "none"), str(new_value or "none")))
    return [
        f"The {title} of {backend} changed from {old_text} to {new_text}."
        for title, backend, old_text, new_text in sorted(changes)
    ]


def _notes_on_coverage(findings: Findings, pairs: Sequence[Pair], new_runs: Sequence[Run]) -> list[str]:
    """Returns notes on the tasks that could not be compared, and on runs that may be out of date."""
    notes = []
    without_results = sum(
        not (old.solved or new.solved or are_comparable_without_proof(old, new)) for old, new in pairs
    )
    if without_results:
        notes.append(f"{counted(without_results, 'pair')} had no answer, and no two gaps, to compare.")
    base_errors = sum(pair.old.status == "error" for pair in pairs)
    if base_errors:
        notes.append(f"In {counted(base_errors, 'pair')} the base run is an error, so there is nothing to compare.")
    if len({run.suite_id for run in new_runs}) > 1:
        notes.append(f"{findings.new} was filled by several suites; some runs may be stale.")
    if findings.added:
        notes.append(f"{counted(findings.added, 'task')} only in {findings.new}.")
    return notes
