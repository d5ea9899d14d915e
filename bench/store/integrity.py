"""Finds edits to a database, by comparing its runs, labels, suites and source files with their stored hashes.

The audit and the reports' warnings use it. A `suite_id` is the hash of a suite's text. A `source_id` is the hash of the
source files of a user's formulation and backend. A suite or a set of source files is called sound if it matches its
hash. A run has two hashes: the seal, of its columns, and the label seal, of its task_id and label (`run_hashes.py`).
A record is one row of the table stored_runs, as a dict.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

from bilevel_bench.store.database import Connection
from bilevel_bench.store.run_hashes import label_seal, seal
from bilevel_bench.store.stored_runs import Record
from bilevel_bench.tasks.task import source_id, suite_id

# Two of the messages of `hash_faults`, which its callers look for. EDITED is for a seal that does not match. MOVED is
# for a label seal that does not match, and is given only to a run that does not get EDITED.
EDITED = "it was edited after it was stored: its columns do not match their hash"
MOVED = "it was moved to this label by hand"


def format_of(record: Record) -> int:
    """Returns the format in which the run was stored. Format 1 had no such column, so its runs have NULL there."""
    return int(record["stored_format"] or 1)


def sound_suites(connection: Connection) -> dict[str, str]:
    """Returns the text of each suite that matches its hash, by suite_id."""
    rows = connection.execute("SELECT suite_id, toml FROM suites").fetchall()
    return {key: toml for key, toml in rows if suite_id(toml) == key}


def sound_sources(connection: Connection) -> dict[str, dict[str, str]]:
    """Returns each set of source files that matches its hash, by source_id. A set maps file names to texts."""
    sources: dict[str, dict[str, str]] = defaultdict(dict)
    for key, file, text in connection.execute("SELECT source_id, file, text FROM sources").fetchall():
        sources[key][file] = text
    return {key: files for key, files in sources.items() if source_id(files) == key}


def hash_faults(connection: Connection, records: Iterable[Record]) -> Iterator[list[str]]:
    """Yields, for each run in turn, a list of messages about signs of editing. It is empty if there are none."""
    suites = sound_suites(connection)
    sources = sound_sources(connection)
    seen_run_ids = set()
    for record in records:
        faults = _faults_of_run(record, suites, sources)
        if record["run_id"] in seen_run_ids:
            faults.append("it is stored twice")
        seen_run_ids.add(record["run_id"])
        yield faults


def _faults_of_run(record: Record, intact_suite_ids: Collection[str], intact_source_ids: Collection[str]) -> list[str]:
    faults = []
    if record["suite_id"] not in intact_suite_ids:
        faults.append("the text of its suite has been changed or removed")
    if _needs_source(record) and record["source_id"] not in intact_source_ids:
        faults.append("the source of its formulation or backend has been changed or removed")
    # Runs have a seal from format 2, and a label seal from format 3.
    must_match_seal = format_of(record) >= 2 or record["seal"]
    if must_match_seal and record["seal"] != seal(record):
        faults.append(EDITED)
    elif format_of(record) >= 3 and record["label_seal"] != label_seal(record):
        faults.append(MOVED)
    return faults


def _needs_source(record: Record) -> bool:
    """Returns whether the database should hold source files for the run.

    A user's code is named as FILE:FUNCTION, perhaps with arguments in brackets. The files of a formulation are stored
    from format 2, and those of a backend from format 3.
    """
    if record["source_id"]:
        return True
    names = []
    if format_of(record) >= 2:
        names.append(record["formulation"])
    if format_of(record) >= 3:
        names.append(record["backend"])
    return any(":" in str(name).partition("(")[0] for name in names)
