"""Reads the runs of a database, groups them by instance and problem, and has each group checked.

`audit` is the entry for both the command and the Python function of that name. A *record* is one stored run, as a
mapping from column names to values.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Never

from bilevel_bench.auditing.out_of_sample import add_test_faults
from bilevel_bench.auditing.problems import AuditedRun, audit_problem, audit_without_instance
from bilevel_bench.auditing.summary import Audit, summary
from bilevel_bench.instances.ambiguity_sets import check_scenario_count
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.runner.processes.channel import Channel
from bilevel_bench.runner.processes.pool import LocalPool
from bilevel_bench.runner.processes.worker import Worker, WorkerLostError
from bilevel_bench.runner.provenance import usable_cores
from bilevel_bench.store.database import Connection, connect
from bilevel_bench.store.integrity import EDITED, hash_faults, sound_suites
from bilevel_bench.store.reader import copied, known_labels, reading
from bilevel_bench.store.stored_runs import NeverStoredError, Record, records, stored_instance, stored_model
from bilevel_bench.suites.missing import missing_runs
from bilevel_bench.tasks.options import READERS

# The instances go to the workers in batches. The sizes of these three numbers are arbitrary.
# Without new proofs an instance takes little time, so a batch holds many.
_INSTANCES_PER_BATCH = 50
# Up to this many batches are audited in this process, since they would not repay the time for starting workers.
_MOST_BATCHES_WITHOUT_WORKERS = 4
_MOST_WORKERS = 8


def audit(database: Path, labels: Sequence[str], proof_limit: object, on_progress: Callable[[int, int], None]) -> Audit:
    """Returns the verdict on all runs of these labels, including runs that a later run has superseded.

    The runs of other labels on the same instances are read too, since their solutions may refute a claim. The audit
    works on a copy of the file, so that other programs can write to the database meanwhile.

    Args:
        database: The database's file.
        labels: The labels to audit. If it is empty, all are audited.
        proof_limit: The reference's time for proving each problem again, as the user gave it, such as "60s".
        on_progress: Is called with the number of runs that are done, and the number of all runs.
    """
    # This validates the option, and converts it to seconds.
    proof_seconds: float = READERS["proof_limit"](proof_limit)
    with copied(database) as copy, reading(copy, named=database) as connection:
        labels = known_labels(connection, database, labels)
        checksums = "SELECT instance_checksum FROM stored_runs WHERE list_contains(?, label)"
        all_records = records(connection, f"instance_checksum IN ({checksums})", [labels])
        by_instance = _grouped(all_records, "instance_checksum")
        runs: list[AuditedRun] = []
        on_progress(0, len(all_records))
        for batch in _audit_in_batches(copy, connection, by_instance, proof_seconds):
            runs += batch
            on_progress(len(runs), len(all_records))
        _add_hash_faults(connection, runs)
        runs = [run for run in runs if run.record["label"] in labels]
        audited_records = (run.record for run in runs)
        # `sound_suites` gives the stored suites whose text still matches its hash.
        missing = missing_runs(sound_suites(connection), audited_records, partial(stored_instance, connection))
    return summary(runs, missing, proof_seconds)


def _add_hash_faults(connection: Connection, runs: Sequence[AuditedRun]) -> None:
    """Adds a fault to each run whose columns, suite text or stored source code no longer match their hash.

    `EDITED` is the fault for columns that do not match the run's seal. It is reported only if the run has no other
    fault, since the other fault says what was edited.
    """
    for run, faults in zip(runs, hash_faults(connection, (run.record for run in runs)), strict=True):
        if faults == [EDITED] and not run.faults:
            run.faults.append(EDITED)
        else:
            run.faults += [fault for fault in faults if fault != EDITED]


def _audit_in_batches(
    copy: Path, connection: Connection, by_instance: list[list[Record]], proof_seconds: float
) -> Iterator[Iterable[AuditedRun]]:
    """Yields the audited runs, one batch after another. With many batches it uses worker processes.

    `connection` is open on the file `copy`, which the workers open for themselves.
    """
    size = 1 if proof_seconds else _INSTANCES_PER_BATCH
    batches = [by_instance[start : start + size] for start in range(0, len(by_instance), size)]
    if len(batches) <= _MOST_BATCHES_WITHOUT_WORKERS:
        for instance_records in by_instance:
            yield _audit_instance(connection, instance_records, proof_seconds)
        return
    with closing(LocalPool(min(usable_cores(), _MOST_WORKERS))) as pool:
        futures = [pool.submit(Worker.call, _audit_in_worker, copy, batch, proof_seconds) for batch in batches]
        for future in futures:
            try:
                yield future.result()
            except (WorkerLostError, RuntimeError) as error:
                raise InputError(f"the audit could not be finished: {error}") from None


def _audit_in_worker(
    channel: Channel[Never], copy: Path, batch: list[list[Record]], proof_seconds: float
) -> list[AuditedRun]:
    """Returns the audited runs of one batch of instances. It runs in a worker, with no time limit."""
    channel.begin("auditing", math.inf)
    runs: list[AuditedRun] = []
    for instance_records in batch:
        runs += _audit_instance(_worker_connection(copy), instance_records, proof_seconds)
    return runs


@cache
def _worker_connection(copy: Path) -> Connection:
    """Returns this worker's one connection to the copy. With `patience=0` it does not wait if the file is locked."""
    return connect(copy, read_only=True, patience=0)


def _grouped(ungrouped: Iterable[Record], *columns: str) -> list[list[Record]]:
    """Returns the records in groups that agree in these columns."""
    groups = defaultdict(list)
    for record in ungrouped:
        groups[repr([record[column] for column in columns])].append(record)
    return list(groups.values())


def _audit_instance(
    connection: Connection, instance_records: list[Record], proof_seconds: float
) -> Iterator[AuditedRun]:
    """Yields the audited runs of one instance, from all records with its checksum.

    The instance is rebuilt once for each combination of family, origin, holdout and format among the records. Each may
    lead to a different recipe or stored copy, and any of those may have been edited.
    """
    # The deterministic model is the robust one with radii of 0, so the runs of both form one group.
    by_model: dict[Model, list[Record]] = defaultdict(list)
    instance: Instance | None = None
    for same_origin in _grouped(instance_records, "family", "origin", "holdout", "stored_format"):
        try:
            instance = stored_instance(connection, same_origin[0])
        except NeverStoredError as error:
            for same_problem in _grouped(same_origin, "problem_id"):
                yield from audit_without_instance(same_problem, str(error))
            continue
        except InputError as error:
            yield from (AuditedRun(record, [str(error)]) for record in same_origin)
            continue
        for record in same_origin:
            try:
                model = stored_model(record)
                check_scenario_count(model.ambiguity, instance.K)
                by_model[replace(model, robust=bool(model.beta or model.gamma))].append(record)
            except InputError as error:
                yield AuditedRun(record, [str(error)])
    if instance is None:
        return
    runs = []
    for model, same_problem in by_model.items():
        runs += audit_problem(Problem(instance, model), same_problem, proof_seconds)
    add_test_faults(connection, instance, runs)
    yield from runs
