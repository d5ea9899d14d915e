"""Audits the stored runs of one problem. `audit.py` calls it once for each problem in the database.

Each solution goes through the checker again. Each claim is then compared with the library, with the reference and with
the best solution of any other run. A *record* is one stored run, as a mapping from column names to values. Its
*format* is the version of the database's tables at the time when it was stored. The statuses in `SOLVED` are "optimal"
and "infeasible".
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from bilevel_bench.auditing.records import best_objective_of, claims_of, inconsistent, malformed, misdescribed
from bilevel_bench.backends.interface import SOLVED, Status
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.library.problems import find_in_library
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import OPTIMALITY, ZERO, checked_scale
from bilevel_bench.instances.truth.checker import Checker, Verdict
from bilevel_bench.instances.truth.reference import prepare
from bilevel_bench.instances.truth.search_interface import Solution
from bilevel_bench.instances.truth.tableau import UndecidedError
from bilevel_bench.judging.proofs import Truth, seek_truth
from bilevel_bench.judging.refutation import Evidence, contradictions, self_contradictions
from bilevel_bench.store.integrity import format_of
from bilevel_bench.store.schema import SCHEMA_VERSION
from bilevel_bench.store.stored_runs import Record

# The relative error allowed in a stored value. The checker computed it, so only another machine's rounding may differ.
_ROUNDING = 1e-10
# The first format that stores the violated scenarios z, and the first that stores the profit and the risk.
_Z_SINCE = 2
_PROFIT_AND_RISK_SINCE = 3
# A message names another run by this many characters of its run_id.
_ID_LENGTH = 12


@dataclass
class AuditedRun:
    """One stored run, and what the audit found out about it."""

    record: Record
    faults: list[str] = field(default_factory=list)
    unchecked: str | None = None
    """Why its solution cannot be checked, or None if it can."""
    solution: Solution | None = None
    """Its solution with the checker's value, if that solution has passed the checker again."""
    late_solution: Solution | None = None
    """The same, for the solution that came after the time limit."""
    proved_by: str | None = None
    """Who confirms its "optimal" or "infeasible" now: "reference", "library", or None for nobody."""


def audit_problem(problem: Problem, records: Sequence[Record], proof_seconds: float) -> list[AuditedRun]:
    """Returns the audited runs of one problem. If `proof_seconds` is not 0, the reference searches for that long."""
    library_entry = find_in_library(problem)
    typical_profit = problem.instance.typical_profit
    runs = [AuditedRun(record) for record in records]
    solution_checker = _StoredSolutionChecker(problem)
    for run in runs:
        run.faults += malformed(run.record)
        run.faults += misdescribed(run.record, problem, library_entry)
        solution_checker.check_solution(run)
        solution_checker.check_late_solution(run)
    best_solution, best_record = _best_checked_solution(runs)

    evidence = []
    prover = None
    if proof_seconds and any(record["status"] in SOLVED for record in records):
        # This compiles the reference's code, so that compiling does not use up the search's time limit.
        prepare(problem)
        answer = seek_truth(problem, proof_seconds, threads=1, start=best_solution)
        evidence.append(Evidence.of_reference(answer))
        prover = "reference" if answer.complete else None
    stored_evidence = _stored_reference_answers(records, has_new_proof=prover is not None)
    if library_entry:
        evidence.append(Evidence.of_library(library_entry))
        if prover is None and library_entry.is_proved:
            prover = "library"
    if best_solution and best_record:
        evidence.append(_evidence_of_run(best_record, best_solution.objective))

    for run in filter(_has_no_known_fault, runs):
        run.faults += _first_contradiction(run.record, evidence, typical_profit)
        if not run.faults:
            run.faults += _faults_in_stored_numbers(run.record, stored_evidence, typical_profit)
        if run.record["status"] in SOLVED and not run.unchecked:
            run.proved_by = prover
    return runs


def audit_without_instance(records: Sequence[Record], cause: str) -> list[AuditedRun]:
    """Returns the audited runs of a problem whose instance was never stored. `cause` says so to the user.

    No solution can be checked, but the stored numbers can still be compared with each other.
    """
    runs = [AuditedRun(record, list(malformed(record)), unchecked=cause) for record in records]
    with_a_solution = [record for record in records if best_objective_of(record) is not None]
    evidence = []
    if with_a_solution:
        best_record = max(with_a_solution, key=lambda record: cast(float, best_objective_of(record)))
        evidence.append(_evidence_of_run(best_record, best_objective_of(best_record)))
    stored_evidence = _stored_reference_answers(records, has_new_proof=False)
    for run in filter(_has_no_known_fault, runs):
        typical_profit = run.record["typical_profit"]
        run.faults += _first_contradiction(run.record, evidence, typical_profit)
        run.faults += _faults_in_stored_numbers(run.record, stored_evidence, typical_profit)
    return runs


def _has_no_known_fault(run: AuditedRun) -> bool:
    """Returns whether the run is neither stored as wrong nor already found faulty."""
    return run.record["status"] != Status.WRONG and not run.faults


def _best_checked_solution(runs: Sequence[AuditedRun]) -> tuple[Solution | None, Record | None]:
    """Returns the best solution that passed the checker, late or not, and its record; or else (None, None)."""
    best_solution = None
    best_record = None
    for run in runs:
        for solution in (run.solution, run.late_solution):
            if solution and (best_solution is None or solution.objective > best_solution.objective):
                best_solution = solution
                best_record = run.record
    return best_solution, best_record


def _evidence_of_run(record: Record, objective: float | None) -> Evidence:
    return Evidence(f"run {record['run_id'][:_ID_LENGTH]} in label {record['label']} has", objective)


def _stored_reference_answers(records: Sequence[Record], has_new_proof: bool) -> list[Evidence]:
    """Returns the distinct results of the reference that are stored with the runs of the newest format among these.

    The reference of an earlier format could give a false proof on an instance with huge profits, so the results of a
    format are left out if any of these runs has a later format. A proof that this audit has just made counts as a run
    of the current format. The list is then empty if all the runs are older.
    """
    formats = [format_of(record) for record in records]
    if has_new_proof:
        # `SCHEMA_VERSION` is the current format.
        formats.append(SCHEMA_VERSION)
    newest_format = max(formats)
    answers = [
        Truth(record["reference_objective"], complete=record["reference_status"] in SOLVED)
        for record in records
        if format_of(record) == newest_format
    ]
    return [Evidence.of_reference(answer) for answer in dict.fromkeys(answers)]


def _first_contradiction(record: Record, evidence: Sequence[Evidence], typical_profit: float) -> list[str]:
    """Returns a list with the first contradiction between the run's claims and the evidence, or an empty list."""
    for claim in claims_of(record):
        for source in evidence:
            if faults := contradictions(claim, source, typical_profit):
                return faults
    return []


def _faults_in_stored_numbers(record: Record, stored_evidence: Sequence[Evidence], typical_profit: float) -> list[str]:
    """Returns the first claim that the run itself or a stored proof refutes, or else the columns that disagree."""
    faults = []
    for claim in claims_of(record):
        faults += self_contradictions(claim, record["typical_profit"])
        for source in stored_evidence:
            faults += contradictions(claim, source, typical_profit)
    return faults[:1] or list(inconsistent(record))


class _StoredSolutionChecker:
    """Passes the stored solutions of one problem through the checker, and writes the results into each `AuditedRun`."""

    def __init__(self, problem: Problem) -> None:
        self._instance = problem.instance
        self._checker = Checker(problem)
        # Many runs store the same optimum, so verdicts are cached by the bytes of x and y.
        self._verdicts: dict[tuple[bytes, bytes], Verdict] = {}

    def check_solution(self, run: AuditedRun) -> None:
        """Checks the solution that came in time, and the columns that were computed from it."""
        record = run.record
        if record["objective"] is None and (record["x"] is None or record["status"] == Status.WRONG):
            return
        if missing := [column for column in ("objective", "x", "y") if record[column] is None]:
            run.faults.append(f"its solution has no {' and no '.join(missing)}")
            return
        x = np.array(record["x"], dtype=float)
        y = np.array(record["y"], dtype=float)
        key = (x.tobytes(), y.tobytes())
        try:
            if key not in self._verdicts:
                self._verdicts[key] = self._checker.check(x, y)
        except UndecidedError as error:
            run.unchecked = str(error)
            return
        verdict = self._verdicts[key]
        if verdict.objective is not None:
            run.solution = Solution(x, y, verdict.objective)
        run.faults += verdict.faults or self._false_columns(record, x, verdict)

    def check_late_solution(self, run: AuditedRun) -> None:
        """Checks the late leader. Its follower's response is not stored, so the checker finds one."""
        objective = run.record["late_objective"]
        leader = run.record["late_x"]
        if objective is None and leader is None:
            return
        if objective is None or leader is None:
            run.faults.append("it has only one of late_objective and late_x")
            return
        x = np.array(leader, dtype=float)
        try:
            verdict = self._checker.check(x, None, objective)
        except UndecidedError as error:
            run.unchecked = str(error)
            return
        run.faults += [f"its late solution: {fault}" for fault in verdict.faults]
        if verdict.objective is not None:
            run.late_solution = Solution(x, np.array(verdict.y), verdict.objective)

    def _false_columns(self, record: Record, x: Array, verdict: Verdict) -> Iterator[str]:
        """Yields a fault if the stored objective, z, profit or risk differs from the checker's for this feasible x."""
        assert verdict.objective is not None
        # This is the absolute tolerance for the checker's values: 1e-13 * min(typical profit, 1).
        absolute_error = ZERO * checked_scale(self._instance.typical_profit)
        allowed_error = self._objective_rounding(format_of(record), x, verdict.objective) + absolute_error
        checked_z = list(verdict.z or ())
        # With "not <=", a stored NaN is a fault too.
        if not abs(record["objective"] - verdict.objective) <= allowed_error:
            yield f"its objective is {record['objective']:.13g}, but x is worth {verdict.objective:.13g}"
        elif format_of(record) >= _Z_SINCE and record["z"] != checked_z:
            yield f"its z is {record['z']}, but x and y give {checked_z}"
        elif format_of(record) >= _PROFIT_AND_RISK_SINCE:
            for column, checked in cast(dict[str, float], self._checker.profit_and_risk(x, verdict)).items():
                stored = record[column]
                abs_tol = absolute_error if column.endswith("profit") else 0.0
                if stored is None or not math.isclose(stored, checked, rel_tol=_ROUNDING, abs_tol=abs_tol):
                    yield f"its {column} is {stored}, but x and y give {checked:.13g}"

    def _objective_rounding(self, stored_format: int, x: Array, objective: float) -> float:
        """Returns how far an objective that was stored in this format may be from the checker's value today."""
        if stored_format >= 3:
            return _ROUNDING * abs(objective)
        if stored_format == 2:
            # Format 2 rounded every term of the sum, so its error is in proportion to the sizes of the terms.
            size_of_terms = float((np.abs(self._instance.D) @ x @ x).max())
            return min(OPTIMALITY * abs(objective), _ROUNDING * size_of_terms)
        return OPTIMALITY * abs(objective)
