"""An audit's verdict. It says no more than was checked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bilevel_bench.auditing.problems import AuditedRun
from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.reports.text import counted, printable
from bilevel_bench.store.stored_runs import Record
from bilevel_bench.suites.missing import missing_sentence


@dataclass(frozen=True, repr=False)
class Audit:
    """True if no run has a fault."""

    text: str
    faults: Mapping[str, tuple[str, ...]]
    """By run_id."""
    missing: Mapping[tuple[str, str], int] = field(default_factory=dict)
    """By label and solver. They are no fault."""

    @property
    def ok(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.text


def summary(runs: Sequence[AuditedRun], missing: Mapping[tuple[str, str], int], proof_seconds: float) -> Audit:
    faults = {audited.record["run_id"]: tuple(audited.faults) for audited in runs if audited.faults}
    return Audit("\n".join(map(printable, _lines(runs, missing, proof_seconds))), faults, missing)


def _lines(runs: Sequence[AuditedRun], missing: Mapping[tuple[str, str], int], proof_seconds: float) -> list[str]:
    faulty = [audited for audited in runs if audited.faults]
    sound = [audited for audited in runs if not audited.faults]
    unchecked = Counter(audited.unchecked for audited in sound if audited.unchecked)
    wrong = [audited.record for audited in sound if audited.record["status"] == Status.WRONG]
    sections = {
        "Faults:": [f"{_named(audited.record)}: {'; '.join(audited.faults)}" for audited in faulty],
        "Stored as wrong, and so shown in every report:": [f"{_named(r)}: {r['message']}" for r in wrong],
        "Cannot be checked:": [f"{counted(count, 'run')}: {cause}" for cause, count in unchecked.items()],
    }
    lines = [line for title, own in sections.items() if own for line in (title, *(f"  {text}" for text in own), "")]
    checked = [audited for audited in sound if not audited.unchecked]
    lines.append(f"{counted(sum(f.solution is not None for f in checked), 'solution')} passed the checker again.")
    lines += _proofs([audited for audited in checked if audited.record["status"] in SOLVED], proof_seconds)
    lines += missing_sentence(missing)
    others = {"cannot be checked": unchecked.total(), "stored as wrong": len(wrong), "missing": sum(missing.values())}
    rest = "".join(f"; {count:,} {what}" for what, count in others.items() if count)
    if faulty:
        return [*lines, f"FAILED: {len(faulty):,} of {counted(len(runs), 'run')} with a fault{rest}."]
    return [*lines, f"No fault in {counted(len(checked), 'run')}{rest}." if checked else "No run could be checked."]


def _proofs(claims: Sequence[AuditedRun], seconds: float) -> list[str]:
    proved = Counter(audited.proved_by for audited in claims)
    advice = f"in {seconds:g} s" if seconds else "(--proof-limit S tries that)"
    shares = {
        "reference": "proved again by the reference",
        "library": "equal to the library's proven answer",
        None: f"not contradicted, but not proved again {advice}",
    }
    listed = "; ".join(f"{proved[key]:,} {text}" for key, text in shares.items() if proved[key])
    return [f'{counted(len(claims), "claim")} of "optimal" or "infeasible": {listed}.'] if claims else []


def _named(record: Record) -> str:
    radii = "".join(f" {key}={record[key]:g}" for key in ("beta", "gamma") if record[key] is not None)
    solver = " / ".join(filter(None, (record["backend"], record["formulation"])))
    return f"{record['run_id']} ({record['label']}, {record['instance']}, {record['model']}{radii}, {solver})"
