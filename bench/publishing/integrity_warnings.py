"""What a reader must know before believing a report: runs that are missing, edited or moved."""

from collections import Counter
from collections.abc import Sequence
from functools import partial

from bilevel_bench.reports.text import counted
from bilevel_bench.store.database import Connection
from bilevel_bench.store.integrity import MOVED, hash_faults, sound_suites
from bilevel_bench.store.stored_runs import records, stored_instance
from bilevel_bench.suites.missing import missing_runs, missing_sentence


def doubts(connection: Connection, labels: Sequence[str]) -> list[str]:
    stored = records(connection, "list_contains(?, label)", [list(labels)])
    found = Counter(faults == [MOVED] for faults in hash_faults(connection, stored) if faults)
    kinds = {
        "Failing a hash, so edited after they were stored": found[False],
        "Moved to another label by hand": found[True],
    }
    sentences = [
        f"{what}: {counted(count, 'run')}. 'bilevel-bench audit' lists them." for what, count in kinds.items() if count
    ]
    return (
        missing_sentence(missing_runs(sound_suites(connection), stored, partial(stored_instance, connection)))
        + sentences
    )
