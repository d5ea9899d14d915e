"""Warns of runs that are missing, edited or moved to another label. `write_report` prints this under the verdict."""

from collections.abc import Sequence
from functools import partial

from bilevel_bench.reports.text import counted
from bilevel_bench.store.database import Connection
from bilevel_bench.store.integrity import MOVED, hash_faults, sound_suites
from bilevel_bench.store.stored_runs import records, stored_instance
from bilevel_bench.suites.missing import missing_runs, missing_sentence


def integrity_warnings(connection: Connection, labels: Sequence[str]) -> list[str]:
    """Returns a sentence for each of those three faults that the labels have.

    A run is missing if its stored suite lists the task but the database has no result. The runs' hashes show the rest.
    """
    runs = records(connection, "list_contains(?, label)", [list(labels)])
    faults_of_runs = [faults for faults in hash_faults(connection, runs) if faults]
    moved_count = faults_of_runs.count([MOVED])
    counts = {
        "Failing a hash, so edited after they were stored": len(faults_of_runs) - moved_count,
        "Moved to another label by hand": moved_count,
    }
    missing = missing_runs(sound_suites(connection), runs, partial(stored_instance, connection))
    warnings = list(missing_sentence(missing))
    for description, count in counts.items():
        if count:
            warnings.append(f"{description}: {counted(count, 'run')}. 'bilevel-bench audit' lists them.")
    return warnings
