"""Makes the section "Trend" of a report with three or more labels, such as one for each commit.

A solver's *history* has one *step* for each label. The table "Trend" shows what the gate says when each step is
compared with the one before. Small slow-downs can pass at every step and still add up, so the table "Drift" also
compares the solver's last label with its first and with its best, which is the earlier label where it was fastest.
The gate's result for one comparison is a `Findings`, in which the earlier label is called the base.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.gate.comparison import Findings, compare_runs
from bilevel_bench.reports.gate.pairing import partners
from bilevel_bench.reports.gate.speed import Measure
from bilevel_bench.reports.runs import Run, Trace, grouped
from bilevel_bench.reports.statistics import Estimate, shifted_geometric_mean
from bilevel_bench.reports.text import counted, first_few

# The most failing drifts that the verdict names, to keep it short.
_MAX_NAMED_DRIFTS = 4
_HISTORY_COLUMNS = [
    Column("Solver"),
    Column("Label"),
    Column("Git revision"),
    Column("Runs", "count"),
    Column("Solved", "count"),
    Column("Time (s)", "short"),
    Column("Against"),
    Column("Work / before", "ratio"),
    Column("Gate", "prose"),
]
_DRIFT_COLUMNS = [
    Column("Solver"),
    Column("Against"),
    Column("Which is"),
    Column("Work / then", "ratio", optional=True),
    Column("Time / then", "ratio"),
    Column("Gate", "prose"),
]


class Trend(NamedTuple):
    """The section's verdict, and its one or two tables."""

    verdict: str
    tables: list[Table]


@dataclass(frozen=True)
class _Step:
    """One solver in one label.

    Attributes:
        label: The label.
        runs: The solver's runs. There are none if the label just before this one had the solver and this label lacks
            it. Such a step fails the gate for its missing tasks.
        findings: The comparison with the solver's latest earlier runs, if there are any.
    """

    label: str
    runs: list[Run]
    findings: Findings | None

    @property
    def fails(self) -> bool:
        return not self.runs or (self.findings is not None and _gate_fails(self.findings))

    @property
    def verdict(self) -> str | None:
        if not self.runs:
            return "fails: missing tasks"
        return _gate_verdict(self.findings) if self.findings else None


class _Drift(NamedTuple):
    """The comparison of a solver's last label with an earlier label."""

    solver: str
    role: str  # of the earlier label: "the first", "the best" or both
    findings: Findings


def trend(runs: Sequence[Run], labels: Sequence[str], traces: Mapping[str, Trace], shift: float) -> Trend | None:
    """Returns the trend, or None if no label repeats a task of an earlier one.

    `labels` are oldest first, and `traces` are those of the unsolved runs, by run id.
    """
    histories = _histories(runs, labels, traces, shift)
    steps = [step for history in histories.values() for step in history]
    if not any(step.findings and step.findings.paired for step in steps):
        return None
    drifts = []
    for solver, history in histories.items():
        drifts += _drifts(solver, history, traces, shift)
    tables = [_history_table(histories, shift)]
    if drifts:
        tables.append(_drift_table(drifts))
    return Trend(_verdict(steps, drifts, labels), tables)


def _histories(
    all_runs: Sequence[Run], labels: Sequence[str], traces: Mapping[str, Trace], shift: float
) -> dict[str, list[_Step]]:
    """Returns each solver's history under its latest name, sorted by name. A renamed solver keeps its history."""
    by_label = grouped(all_runs, lambda run: run.label)
    histories: dict[str, list[_Step]] = {}
    previous_runs: list[Run] = []
    for label in labels:
        runs = by_label.get(label, [])
        shared_problems = {run.problem for run in previous_runs} & {run.problem for run in runs}
        # `partners` maps each solver's name to its name in the previous label, which differs if it was renamed.
        previous_name = partners(previous_runs, runs) if shared_problems else {}
        if previous_name:
            dropped_solvers = {run.solver for run in previous_runs} - set(previous_name.values())
            for solver in dropped_solvers:
                histories[solver].append(_Step(label, [], None))
        for solver, solver_runs in grouped(runs, lambda run: run.solver).items():
            known_as = solver if solver in histories else previous_name.get(solver, solver)
            history = histories.pop(known_as, [])
            steps_with_runs = [step for step in history if step.runs]
            findings = None
            if steps_with_runs:
                latest = steps_with_runs[-1]
                findings = compare_runs(latest.runs, solver_runs, (latest.label, label), traces, shift=shift)
            histories[solver] = [*history, _Step(label, solver_runs, findings)]
        previous_runs = runs
    return {solver: histories[solver] for solver in sorted(histories)}


def _drifts(solver: str, history: Sequence[_Step], traces: Mapping[str, Trace], shift: float) -> list[_Drift]:
    """Returns the comparisons of the solver's last label with its first label and with its best label.

    There are none unless the solver has runs in three or more labels. Only earlier labels that share a task with the
    last one can be the first or the best.
    """
    *earlier_steps, last = [step for step in history if step.runs]
    if len(earlier_steps) < 2:
        return []
    comparisons = [
        compare_runs(step.runs, last.runs, (step.label, last.label), traces, shift=shift) for step in earlier_steps
    ]
    comparisons = [findings for findings in comparisons if findings.paired]
    if not comparisons:
        return []
    first = comparisons[0]
    best = max(comparisons, key=_slowdown_ratio)  # the best label is the one that the last is slowest against
    if best is first:
        return [_Drift(solver, "the first and the best", first)]
    return [_Drift(solver, "the first", first), _Drift(solver, "the best", best)]


def _slowdown_ratio(findings: Findings) -> float:
    """Returns the ratio of new to base work. Without one, returns that of seconds, and without either, 0."""
    ratio = _ratio(findings, "work") or _ratio(findings, "seconds")
    return ratio.value if ratio else 0.0


def _ratio(findings: Findings, measure: Measure) -> Estimate | None:
    """Returns the ratio of new to base effort over all models, in a comparison of one solver."""
    for speed in findings.speeds:
        if speed.measure == measure and speed.model == "all":
            return speed.ratio
    return None


def _gate_fails(findings: Findings) -> bool:
    # A comparison is vacuous if it had nothing to compare.
    return findings.regressed and not findings.is_vacuous


def _gate_verdict(findings: Findings) -> str:
    """Returns the text for the column "Gate". The HTML template marks a text that starts with "fails"."""
    if _gate_fails(findings):
        return f"fails: {', '.join(findings.reasons)}"
    return "nothing to compare" if findings.is_vacuous else "passes"


def _verdict(steps: Sequence[_Step], drifts: Sequence[_Drift], labels: Sequence[str]) -> str:
    failing = {step.label for step in steps if step.fails}
    if failing:
        names = ", ".join(label for label in labels if label in failing)
        verdict = f"The gate would have failed {counted(len(failing), 'step')}: {names}."
    else:
        verdict = "The gate would have failed no step."
    failing_drifts = [
        f"{drift.solver} against {drift.findings.base}" for drift in drifts if _gate_fails(drift.findings)
    ]
    if failing_drifts:
        verdict += f" Over several steps, it would fail {first_few(failing_drifts, _MAX_NAMED_DRIFTS, '; ')}."
    return verdict


def _history_table(histories: Mapping[str, list[_Step]], shift: float) -> Table:
    rows = [_history_row(solver, step, shift) for solver, history in histories.items() for step in history]
    note = "Each step is compared with the solver's last earlier label, by the gate's default rules."
    # Users' scripts know the exported files by the name "history".
    return Table("history", "Trend", _HISTORY_COLUMNS, rows, note, grouped_by=1)


def _history_row(solver: str, step: _Step, shift: float) -> list[Cell]:
    revisions = sorted({run.git_revision for run in step.runs if run.git_revision})
    # `charged_seconds` is the solve time of a solved run, and the time limit of any other.
    seconds = [run.charged_seconds for run in step.runs if run.status != "too_large"]
    return [
        solver,
        step.label,
        ", ".join(revisions) or None,
        len(step.runs),
        sum(run.solved for run in step.runs),
        shifted_geometric_mean(seconds, shift),
        step.findings.base if step.findings else None,
        _ratio(step.findings, "work") if step.findings else None,
        step.verdict,
    ]


def _drift_table(drifts: Sequence[_Drift]) -> Table:
    rows: list[list[Cell]] = [
        [solver, findings.base, role, _ratio(findings, "work"), _ratio(findings, "seconds"), _gate_verdict(findings)]
        for solver, role, findings in drifts
    ]
    note = "Small steps add up, so each solver's last label is also held against its first and its best."
    return Table("drift", "Drift", _DRIFT_COLUMNS, rows, note, grouped_by=1)
