"""Whether runs, their labels, their suites and their sources still fit their hashes."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from bilevel_bench.store.database import Connection
from bilevel_bench.store.run_hashes import label_seal, seal
from bilevel_bench.store.stored_runs import Record
from bilevel_bench.tasks.task import source_id, suite_id

EDITED = "it was edited after it was stored: its columns do not fit their hash"
MOVED = "it was moved to this label by hand"


def format_of(record: Record) -> int:
    return int(record["stored_format"] or 1)


def sound_suites(connection: Connection) -> dict[str, str]:
    return {key: toml for key, toml in connection.execute("FROM suites").fetchall() if suite_id(toml) == key}


def sound_sources(connection: Connection) -> dict[str, dict[str, str]]:
    texts: dict[str, dict[str, str]] = defaultdict(dict)
    for key, file, text in connection.execute("FROM sources").fetchall():
        texts[key][file] = text
    return {key: files for key, files in texts.items() if source_id(files) == key}


def hash_faults(connection: Connection, records: Iterable[Record]) -> Iterator[list[str]]:
    """For each record."""
    suites, sources, ids = sound_suites(connection), sound_sources(connection), set[str]()
    for record in records:
        version = format_of(record)
        names = (str(record[column]).partition("(")[0] for column in ("formulation", "backend")[: version - 1])
        needs_source = record["source_id"] or any(":" in name for name in names)
        checks = {
            "the text of its suite has been changed or removed": record["suite_id"] not in suites,
            "the source of its formulation or backend has been changed or removed": (
                needs_source and record["source_id"] not in sources
            ),
            EDITED: (is_edited := (version > 1 or record["seal"]) and record["seal"] != seal(record)),
            MOVED: version > 2 and not is_edited and record["label_seal"] != label_seal(record),
            "it is stored twice": record["run_id"] in ids,
        }
        ids.add(record["run_id"])
        yield [fault for fault, holds in checks.items() if holds]
