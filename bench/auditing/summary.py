"""An audit's findings as text. It says no more than was checked."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bilevel_bench.auditing.problems import Finding
from bilevel_bench.backends.contract import SOLVED, Status
from bilevel_bench.reports.text import counted, printable
from bilevel_bench.store.evidence import Record


@dataclass(frozen=True, repr=False)
class Audit:
    """True if no run has a fault."""

    text: str
    faults: Mapping[str, tuple[str, ...]]
    """By run_id."""

    @property
    def ok(self) -> bool:
        return not self.faults

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        return self.text


def summary(findings: Sequence[Finding], proof_seconds: float) -> Audit:
    faults = {finding.record["run_id"]: tuple(finding.faults) for finding in findings if finding.faults}
    return Audit("\n".join(map(printable, _lines(findings, proof_seconds))), faults)


def _lines(findings: Sequence[Finding], proof_seconds: float) -> list[str]:
    faulty = [finding for finding in findings if finding.faults]
    sound = [finding for finding in findings if not finding.faults]
    unchecked = Counter(finding.unchecked for finding in sound if finding.unchecked)
    wrong = [finding.record for finding in sound if finding.record["status"] == Status.WRONG]
    sections = {
        "Faults:": [f"{_named(finding.record)}: {'; '.join(finding.faults)}" for finding in faulty],
        "Stored as wrong, and so shown in every report:": [f"{_named(r)}: {r['message']}" for r in wrong],
        "Cannot be checked:": [f"{counted(count, 'run')}: {cause}" for cause, count in unchecked.items()],
    }
    lines = [line for title, own in sections.items() if own for line in (title, *(f"  {text}" for text in own), "")]
    checked = [finding for finding in sound if not finding.unchecked]
    lines.append(f"{counted(sum(f.solution is not None for f in checked), 'solution')} passed the checker again.")
    lines += _proofs([finding for finding in checked if finding.record["status"] in SOLVED], proof_seconds)
    rest = f"; {unchecked.total():,} cannot be checked" * bool(unchecked) + f"; {len(wrong):,} stored as wrong" * bool(
        wrong
    )
    if faulty:
        return [*lines, f"FAILED: {len(faulty):,} of {counted(len(findings), 'run')} with a fault{rest}."]
    return [*lines, f"No fault in {counted(len(checked), 'run')}{rest}." if checked else "No run could be checked."]


def _proofs(claims: Sequence[Finding], seconds: float) -> list[str]:
    proved = Counter(finding.proved_by for finding in claims)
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
