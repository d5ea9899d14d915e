"""All stored runs of one problem, held against the checker, the library, the reference and each other."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from bilevel_bench.auditing.records import best_objective_of, claims_of, inconsistent, malformed, misdescribed
from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.library.problems import listed_as
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import OPTIMALITY, ZERO, checked_scale
from bilevel_bench.instances.truth.checker import Checker, Verdict
from bilevel_bench.instances.truth.reference import prepare
from bilevel_bench.instances.truth.search_interface import Solution
from bilevel_bench.instances.truth.tableau import UndecidedError
from bilevel_bench.judging.judge import self_contradictions
from bilevel_bench.judging.refutation import against_library, against_reference, against_solution
from bilevel_bench.judging.proofs import Truth, seek_truth
from bilevel_bench.store.integrity import format_of
from bilevel_bench.store.schema import SCHEMA_VERSION
from bilevel_bench.store.stored_runs import Record

# The stored value is the checker's own, so only another machine's rounding may differ. Format 2 rounded every term.
_ROUNDING = 1e-10


@dataclass
class AuditedRun:
    """What the audit made of one run."""

    record: Record
    faults: list[str] = field(default_factory=list)
    unchecked: str | None = None
    solution: Solution | None = None
    """It has passed the checker again, and has the checker's value."""
    late_solution: Solution | None = None
    """The same, for the solution that came after the time limit."""
    proved_by: str | None = None


def examine(problem: Problem, records: Sequence[Record], proof_seconds: float) -> list[AuditedRun]:
    runs, checks = [AuditedRun(record) for record in records], _Checks(problem)
    listed, typical = listed_as(problem), problem.instance.typical_profit
    for audited in runs:
        audited.faults += [*malformed(audited.record), *misdescribed(audited.record, problem, listed)]
        checks.solution(audited)
        checks.late_solution(audited)
    solved = [(found, run.record) for run in runs for found in (run.solution, run.late_solution) if found]
    best, finder = max(solved, key=lambda entry: entry[0].objective, default=(None, None))
    truth = None
    if proof_seconds and any(record["status"] in SOLVED for record in records):
        prepare(problem)
        truth = seek_truth(problem, proof_seconds, 1, best)
    stored_truths = _stored_truths(records, SCHEMA_VERSION if truth and truth.complete else 0)
    for audited in runs:
        record = audited.record
        if record["status"] == Status.WRONG or audited.faults:
            continue
        contradictions = []
        for claim in claims_of(record):
            contradictions += against_reference(*claim, truth, typical) if truth else []
            contradictions += against_library(*claim, listed, typical) if listed else []
            if best and finder:
                contradictions += against_solution(*claim, _has(finder), best.objective, typical)
        audited.faults += contradictions[:1] or _against_the_records(record, stored_truths, typical)
        if record["status"] in SOLVED and not audited.unchecked:
            by_library = "library" if listed and listed.is_proved else None
            audited.proved_by = "reference" if truth and truth.complete else by_library
    return runs


def examine_without_instance(records: Sequence[Record], cause: str) -> list[AuditedRun]:
    """The stored numbers can still be held against each other."""
    runs = [AuditedRun(record, list(malformed(record)), cause) for record in records]
    found = [(objective, record) for record in records if (objective := best_objective_of(record)) is not None]
    best, finder = max(found, key=lambda entry: entry[0], default=(None, records[0]))
    stored_truths = _stored_truths(records)
    for audited in runs:
        if (record := audited.record)["status"] != Status.WRONG and not audited.faults:
            typical = record["typical_profit"]
            for claim in claims_of(record):
                audited.faults = audited.faults or against_solution(*claim, _has(finder), best, typical)
            audited.faults += _against_the_records(record, stored_truths, typical)
    return runs


def _has(finder: Record) -> str:
    return f"run {finder['run_id'][:12]} in label {finder['label']} has"


def _stored_truths(records: Sequence[Record], proved_in: int = 0) -> list[Truth]:
    """An earlier format's proof may be false beside huge profits, and so it yields to a later one's."""
    newest = max(proved_in, *map(format_of, records))
    found = [record for record in records if format_of(record) == newest]
    return list(dict.fromkeys(Truth(r["reference_objective"], r["reference_status"] in SOLVED) for r in found))


def _against_the_records(record: Record, stored_truths: Sequence[Truth], typical: float) -> list[str]:
    faults = []
    for claim in claims_of(record):
        faults += self_contradictions(*claim, record["typical_profit"])
        for truth in stored_truths:
            faults += against_reference(*claim, truth, typical)
    return faults[:1] or list(inconsistent(record))


class _Checks:
    def __init__(self, problem: Problem) -> None:
        self._instance, self._checker = problem.instance, Checker(problem)
        self._verdicts: dict[object, Verdict] = {}

    def solution(self, audited: AuditedRun) -> None:
        record = audited.record
        if record["objective"] is None and (record["x"] is None or record["status"] == Status.WRONG):
            return
        if missing := [column for column in ("objective", "x", "y") if record[column] is None]:
            audited.faults.append(f"its solution has no {' and no '.join(missing)}")
            return
        x, y = np.array(record["x"], dtype=float), np.array(record["y"], dtype=float)
        try:
            if (key := (x.tobytes(), y.tobytes())) not in self._verdicts:
                self._verdicts[key] = self._checker.check(x, y)
        except UndecidedError as error:
            audited.unchecked = str(error)
            return
        verdict = self._verdicts[key]
        if verdict.objective is not None:
            audited.solution = Solution(x, y, verdict.objective)
        audited.faults += verdict.faults or self._misstated(record, x, verdict)

    def late_solution(self, audited: AuditedRun) -> None:
        """Checks the late leader. Its follower's response is not stored, so the checker finds one."""
        objective, leader = audited.record["late_objective"], audited.record["late_x"]
        if objective is None and leader is None:
            return
        if objective is None or leader is None:
            audited.faults.append("it has only one of late_objective and late_x")
            return
        x = np.array(leader, dtype=float)
        try:
            verdict = self._checker.check(x, None, objective)
        except UndecidedError as error:
            audited.unchecked = str(error)
            return
        audited.faults += [f"its late solution: {fault}" for fault in verdict.faults]
        if verdict.objective is not None:
            audited.late_solution = Solution(x, np.array(verdict.y), verdict.objective)

    def _misstated(self, record: Record, x: Array, verdict: Verdict) -> Iterator[str]:
        assert verdict.objective is not None
        allowed = (_ROUNDING if format_of(record) >= 3 else OPTIMALITY) * abs(verdict.objective)
        if format_of(record) == 2:
            allowed = min(allowed, _ROUNDING * float((np.abs(self._instance.D) @ x @ x).max()))
        near_zero = ZERO * checked_scale(self._instance.typical_profit)
        if not abs(record["objective"] - verdict.objective) <= allowed + near_zero:
            yield f"its objective is {record['objective']:.13g}, but x is worth {verdict.objective:.13g}"
        elif format_of(record) > 1 and record["z"] != list(verdict.z or ()):
            yield f"its z is {record['z']}, but x and y give {list(verdict.z or ())}"
        elif format_of(record) >= 3:
            for column, true in cast(dict[str, float], self._checker.profit_and_risk(x, verdict)).items():
                stored, least = record[column], near_zero * column.endswith("profit")
                if stored is None or not math.isclose(stored, true, rel_tol=_ROUNDING, abs_tol=least):
                    yield f"its {column} is {stored}, but x and y give {true:.13g}"
