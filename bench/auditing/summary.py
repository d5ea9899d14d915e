"""The result of an audit, and its text for the user. `audit.py` calls `summary` once all runs are checked.

The text keeps apart what was proved again, what was merely not contradicted, and what could not be checked.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bilevel_bench.auditing.problems import AuditedRun
from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.instances.ambiguity_sets import DEFAULT_AMBIGUITY
from bilevel_bench.reports.text import counted, printable
from bilevel_bench.store.stored_runs import Record
from bilevel_bench.suites.missing import missing_sentence


@dataclass(frozen=True, repr=False)
class Audit:
    """The result of `audit`. It is true if no run has a fault, and it prints as its text.

    Attributes:
        text: The verdict as the command prints it.
        faults: For the `run_id` of each faulty run, the clauses that say what is wrong with it.
        missing: For each (label, solver), the number of tasks that its stored suites list but that have no run. A
            missing run is no fault.

    Example:
        >>> result = bb.audit("results/bench.duckdb")  # doctest: +SKIP
        >>> result.ok, result.faults  # doctest: +SKIP
        (True, {})
    """

    text: str
    faults: Mapping[str, tuple[str, ...]]
    missing: Mapping[tuple[str, str], int] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        """Whether no run has a fault."""
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.text


def summary(runs: Sequence[AuditedRun], missing: Mapping[tuple[str, str], int], proof_seconds: float) -> Audit:
    """Returns the result for these runs. `missing` is as in `Audit`, and `proof_seconds` is the user's proof limit."""
    faulty = [run for run in runs if run.faults]
    faultless = [run for run in runs if not run.faults]
    checked = [run for run in faultless if not run.unchecked]
    unchecked_by_cause = Counter(run.unchecked for run in faultless if run.unchecked)
    stored_as_wrong = [run.record for run in faultless if run.record["status"] == Status.WRONG]
    solution_count = sum(run.solution is not None for run in checked)

    lines = _section("Faults:", [f"{_run_name(run.record)}: {'; '.join(run.faults)}" for run in faulty])
    lines += _section(
        "Stored as wrong, and so shown in every report:",
        [f"{_run_name(record)}: {record['message']}" for record in stored_as_wrong],
    )
    lines += _section(
        "Cannot be checked:", [f"{counted(count, 'run')}: {cause}" for cause, count in unchecked_by_cause.items()]
    )
    lines.append(f"{counted(solution_count, 'solution')} passed the checker again.")
    lines += _proof_lines([run for run in checked if run.record["status"] in SOLVED], proof_seconds)
    lines += missing_sentence(missing)

    other_counts = {
        "cannot be checked": unchecked_by_cause.total(),
        "stored as wrong": len(stored_as_wrong),
        "missing": sum(missing.values()),
    }
    remarks = "".join(f"; {count:,} {kind}" for kind, count in other_counts.items() if count)
    if faulty:
        lines.append(f"FAILED: {len(faulty):,} of {counted(len(runs), 'run')} with a fault{remarks}.")
    elif checked:
        lines.append(f"No fault in {counted(len(checked), 'run')}{remarks}.")
    else:
        lines.append("No run could be checked.")

    faults = {run.record["run_id"]: tuple(run.faults) for run in faulty}
    return Audit("\n".join(map(printable, lines)), faults, missing)


def _section(title: str, entries: list[str]) -> list[str]:
    """Returns the title, the indented entries and a blank line, or nothing if there are no entries."""
    if not entries:
        return []
    return [title, *(f"  {entry}" for entry in entries), ""]


def _proof_lines(solved_runs: Sequence[AuditedRun], proof_seconds: float) -> list[str]:
    """Returns a line that counts the claims of "optimal" or "infeasible" by who confirms them, if there are any."""
    if not solved_runs:
        return []
    counts = Counter(run.proved_by for run in solved_runs)
    attempt = f"in {proof_seconds:g} s" if proof_seconds else "(--proof-limit S tries that)"
    descriptions = {
        "reference": "proved again by the reference",
        "library": "equal to the library's proven answer",
        None: f"not contradicted, but not proved again {attempt}",
    }
    breakdown = "; ".join(f"{counts[prover]:,} {text}" for prover, text in descriptions.items() if counts[prover])
    return [f'{counted(len(solved_runs), "claim")} of "optimal" or "infeasible": {breakdown}.']


def _run_name(record: Record) -> str:
    """Returns the run's id, followed by its label, instance, model and solver in brackets."""
    radii = "".join(f" {key}={record[key]:g}" for key in ("beta", "gamma") if record[key] is not None)
    if record["ambiguity"] not in (None, DEFAULT_AMBIGUITY):
        radii = f" {record['ambiguity']}{radii}"
    solver = " / ".join(filter(None, (record["backend"], record["formulation"])))
    return f"{record['run_id']} ({record['label']}, {record['instance']}, {record['model']}{radii}, {solver})"
