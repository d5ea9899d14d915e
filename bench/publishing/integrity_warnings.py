"""Warns of runs that are missing, edited or moved to another label.

`write_report` puts these warnings under the report's verdict, which is its main conclusion.
"""

from collections.abc import Sequence
from functools import partial

from bilevel_bench.reports.text import counted
from bilevel_bench.store.database import Connection
from bilevel_bench.store.integrity import MOVED, hash_faults, sound_suites
from bilevel_bench.store.stored_runs import records, stored_instance
from bilevel_bench.suites.missing import missing_runs, missing_sentence


def integrity_warnings(connection: Connection, labels: Sequence[str]) -> list[str]:
    """Returns a sentence on the labels' missing runs, one on their edited runs and one on their moved runs, if any.

    A run is missing if its stored suite lists the task but the database has no result. An edited or a moved run no
    longer matches a hash that was stored with it.
    """
    runs = records(connection, "list_contains(?, label)", [list(labels)])
    faults_of_runs = [faults for faults in hash_faults(connection, runs) if faults]
    # Each run has a list of faults. It counts as moved only if MOVED is its one fault, and otherwise as edited.
    moved_count = faults_of_runs.count([MOVED])
    counts = {
        "Failing a hash, so edited after they were stored": len(faults_of_runs) - moved_count,
        "Moved to another label by hand": moved_count,
    }
    unedited_suites = sound_suites(connection)
    missing = missing_runs(unedited_suites, runs, partial(stored_instance, connection))
    warnings = list(missing_sentence(missing))
    for description, count in counts.items():
        if count:
            warnings.append(f"{description}: {counted(count, 'run')}. 'bilevel-bench audit' lists them.")
    return warnings
