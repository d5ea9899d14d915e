"""Takes the runs of a database through the audit, one instance at a time."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import Never

from bilevel_bench.auditing.problems import AuditedRun, examine, examine_without_instance
from bilevel_bench.auditing.summary import Audit, summary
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

_INSTANCES_AT_ONCE, _SHARES_FOR_ONE_CORE, _MAX_JOBS = 50, 4, 8


def audit(database: Path, labels: Sequence[str], proof_limit: object, on_progress: Callable[[int, int], None]) -> Audit:
    """Superseded runs count too, and other labels serve as witnesses. It works on a copy, so it may take its time."""
    proof_seconds: float = READERS["proof_limit"](proof_limit)
    with copied(database) as copy, reading(copy, named=database) as connection:
        labels = known_labels(connection, database, labels)
        checksums = "SELECT instance_checksum FROM stored_runs WHERE list_contains(?, label)"
        stored = records(connection, f"instance_checksum IN ({checksums})", [labels])
        runs: list[AuditedRun] = []
        on_progress(0, len(stored))
        for found in _examined(copy, connection, list(_by(stored, "instance_checksum")), proof_seconds):
            runs += found
            on_progress(len(runs), len(stored))
        for audited, faults in zip(runs, hash_faults(connection, (own.record for own in runs)), strict=True):
            # Any other fault already says what was edited.
            audited.faults += [own for own in faults if own != EDITED or (len(faults) == 1 and not audited.faults)]
        runs = [audited for audited in runs if audited.record["label"] in labels]
        kept = (audited.record for audited in runs)
        missing = missing_runs(sound_suites(connection), kept, partial(stored_instance, connection))
    return summary(runs, missing, proof_seconds)


def _examined(
    copy: Path, connection: Connection, instances: list[list[Record]], proof_seconds: float
) -> Iterator[Iterable[AuditedRun]]:
    """On all cores, where that is worth starting workers for."""
    size = 1 if proof_seconds else _INSTANCES_AT_ONCE
    shares = [instances[start : start + size] for start in range(0, len(instances), size)]
    if len(shares) <= _SHARES_FOR_ONE_CORE:
        yield from (_of_one_instance(connection, stored, proof_seconds) for stored in instances)
        return
    with closing(LocalPool(min(usable_cores(), _MAX_JOBS))) as pool:
        for future in [pool.submit(Worker.call, _in_a_worker, copy, share, proof_seconds) for share in shares]:
            try:
                yield future.result()
            except (WorkerLostError, RuntimeError) as error:
                raise InputError(f"the audit could not be finished: {error}") from None


def _in_a_worker(
    channel: Channel[Never], copy: Path, instances: list[list[Record]], proof_seconds: float
) -> list[AuditedRun]:
    channel.begin("auditing", math.inf)
    return [audited for stored in instances for audited in _of_one_instance(_opened(copy), stored, proof_seconds)]


@cache
def _opened(copy: Path) -> Connection:
    return connect(copy, read_only=True, patience=0)


def _by(listed: Iterable[Record], *columns: str) -> Iterable[list[Record]]:
    groups = defaultdict(list)
    for record in listed:
        groups[repr([record[column] for column in columns])].append(record)
    return groups.values()


def _of_one_instance(connection: Connection, stored: list[Record], proof_seconds: float) -> Iterator[AuditedRun]:
    # The deterministic model is the robust one with radii of 0, so their runs answer for each other.
    problems: dict[tuple[float, float], list[Record]] = defaultdict(list)
    instance: Instance | None = None
    for alike in _by(stored, "family", "origin", "stored_format"):
        try:
            instance = stored_instance(connection, alike[0])
        except NeverStoredError as error:
            for own in _by(alike, "problem_id"):
                yield from examine_without_instance(own, str(error))
            continue
        except InputError as error:
            yield from (AuditedRun(record, [str(error)]) for record in alike)
            continue
        for record in alike:
            try:
                model = stored_model(record)
                problems[model.beta, model.gamma].append(record)
            except InputError as error:
                yield AuditedRun(record, [str(error)])
    for radii, own in problems.items():
        assert instance is not None
        yield from examine(Problem(instance, Model(any(radii), *radii)), own, proof_seconds)
