"""Each solver from label to label, with what the gate would have said at each step."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.gate.comparison import Comparison, compare_runs
from bilevel_bench.reports.gate.pairing import partners
from bilevel_bench.reports.runs import Run, Trace, grouped
from bilevel_bench.reports.statistics import Estimate, shifted_geometric_mean
from bilevel_bench.reports.text import counted

FAILS = "fails"


@dataclass(frozen=True)
class _Step:
    label: str
    runs: list[Run]
    comparison: Comparison | None

    @property
    def verdict(self) -> str | None:
        if not self.runs:
            return f"{FAILS}: missing tasks"
        if self.comparison is None:
            return None
        if self.comparison.is_vacuous:
            return "nothing to compare"
        return f"{FAILS}: {', '.join(self.comparison.reasons)}" if self.comparison.regressed else "passes"


def trend(
    runs: Sequence[Run], labels: Sequence[str], traces: Mapping[str, Trace], shift: float
) -> tuple[str, list[Table]] | None:
    """A verdict and the tables; None if no label repeats a task of an earlier one."""
    lines = _lines(grouped(runs, lambda run: run.label), labels, traces, shift)
    steps = [step for line in lines.values() for step in line]
    if not any(step.comparison and step.comparison.paired for step in steps):
        return None
    failing = {step.label for step in steps if (step.verdict or "").startswith(FAILS)}
    failed = [label for label in labels if label in failing]
    sentence = f"The gate would have failed {counted(len(failed), 'step')}: {', '.join(failed)}."
    columns = [Column("Solver"), Column("Label"), Column("Git revision"), Column("Runs", "count")]
    columns += [Column("Solved", "count"), Column("Time (s)", "short"), Column("Against")]
    columns += [Column("Work / before", "ratio"), Column("Gate", "prose")]
    rows = [[solver, *_row(step, shift)] for solver, line in sorted(lines.items()) for step in line]
    note = "Each step is compared with the solver's last earlier label, by the gate's default rules."
    # Scripts know its exported files by this name.
    table = Table("history", "Trend", columns, rows, note, grouped_by=1)
    sentence = sentence if failed else "The gate would have failed no step."
    drift = [[solver, *row] for solver, line in sorted(lines.items()) for row in _drift(line, traces, shift)]
    if worse := [f"{row[0]} against {row[1]}" for row in drift if str(row[-1]).startswith(FAILS)]:
        sentence += f" Over several steps, it would fail {'; '.join(worse[:4])}{'; ...' * (len(worse) > 4)}."
    columns = [Column("Solver"), Column("Against"), Column("Which is"), Column("Work / then", "ratio", optional=True)]
    columns += [Column("Time / then", "ratio"), Column("Gate", "prose")]
    note = "Small steps add up, so each solver's last label is also held against its first and its best."
    return sentence, [table, *[Table("drift", "Drift", columns, drift, note, grouped_by=1)] * bool(drift)]


def _drift(line: Sequence[_Step], traces: Mapping[str, Trace], shift: float) -> Iterator[list[Cell]]:
    *earlier, last = [step for step in line if step.runs]
    against = {
        step.label: compared
        for step in (earlier if len(earlier) > 1 else ())
        if (compared := compare_runs(step.runs, last.runs, (step.label, last.label), traces, shift=shift)).paired
    }

    def loss(label: str) -> float:
        ratio = _ratio(against[label], "work") or _ratio(against[label], "seconds")
        return ratio.value if ratio else 0.0

    roles = {"first": next(iter(against)), "best": max(against, key=loss)} if against else {}
    for label in dict.fromkeys(roles.values()):
        role, compared = " and ".join(f"the {key}" for key in roles if roles[key] == label), against[label]
        yield [
            label,
            role,
            _ratio(compared, "work"),
            _ratio(compared, "seconds"),
            _Step(label, last.runs, compared).verdict,
        ]


def _ratio(comparison: Comparison | None, measure: str) -> Estimate | None:
    speeds = comparison.speeds if comparison else []
    return next((speed.ratio for speed in speeds if (speed.measure, speed.model) == (measure, "all")), None)


def _lines(
    by_label: Mapping[str, list[Run]], labels: Sequence[str], traces: Mapping[str, Trace], shift: float
) -> dict[str, list[_Step]]:
    """By each solver's latest name."""
    lines: dict[str, list[_Step]] = {}
    previous: list[Run] = []
    for label in labels:
        runs = by_label.get(label, [])
        is_sequel = bool({run.problem for run in previous} & {run.problem for run in runs})
        earlier = partners(previous, runs) if is_sequel else {}
        if earlier:
            for solver in {run.solver for run in previous} - set(earlier.values()):
                lines[solver].append(_Step(label, [], None))
        for solver, own in grouped(runs, lambda run: run.solver).items():
            line = lines[solver] if solver in lines else lines.pop(earlier.get(solver, solver), [])
            last = next((step for step in reversed(line) if step.runs), None)
            comparison = compare_runs(last.runs, own, (last.label, label), traces, shift=shift) if last else None
            lines[solver] = [*line, _Step(label, own, comparison)]
        previous = runs
    return lines


def _row(step: _Step, shift: float) -> list[Cell]:
    revisions = ", ".join(sorted({run.git_revision for run in step.runs if run.git_revision})) or None
    seconds = shifted_geometric_mean([run.charged_seconds for run in step.runs if run.status != "too_large"], shift)
    against = step.comparison.base if step.comparison else None
    return [
        step.label,
        revisions,
        len(step.runs),
        sum(run.solved for run in step.runs),
        seconds,
        against,
        _ratio(step.comparison, "work"),
        step.verdict,
    ]
