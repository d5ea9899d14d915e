"""Listing, renaming and deleting labels."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.instances.errors import InputError
from bilevel_bench.store.batches import SHARED
from bilevel_bench.store.database import Connection
from bilevel_bench.store.editing import editing
from bilevel_bench.store.reader import reading, require_labels
from bilevel_bench.store.run_hashes import MOVED_LABEL_SEAL, seal
from bilevel_bench.store.stored_runs import Record, records


class Label(NamedTuple):
    name: str
    results: int
    solved: int
    wrong: int
    superseded: int
    backends: str
    last_run: datetime


def check_label(label: str) -> None:
    if not label.strip() or not label.isprintable():
        raise InputError(f"the label {label!r} must be printable text, and not blank")


def list_labels(database: Path) -> dict[str, Label]:
    """Oldest first."""
    query = """
        SELECT label, count_if(is_current), count_if(is_current AND status IN ('optimal', 'infeasible')),
            count_if(is_current AND status = 'wrong'), count_if(NOT is_current),
            string_agg(DISTINCT backend, ', ' ORDER BY backend), max(finished_at)
        FROM history GROUP BY label ORDER BY min(finished_at), label
    """
    with reading(database) as connection:
        return {row[0]: Label._make(row) for row in connection.execute(query).fetchall()}


def find_labels(database: Path, *names: str) -> list[Label]:
    present = list_labels(database)
    require_labels(database, names, present)
    return [present[name] for name in dict.fromkeys(names)]


def rename_label(database: Path, old: str, new: str) -> None:
    def refuse_taken(connection: Connection) -> None:
        if connection.execute("SELECT 1 FROM stored_runs WHERE label = ? LIMIT 1", [new]).fetchall():
            raise InputError(f"{database}: the label {new!r} exists, and its runs would hide or be hidden by others")

    check_label(new)
    find_labels(database, old)
    with reading(database) as connection:  # first, so that a refusal does not even upgrade the file
        refuse_taken(connection)
    with editing(database) as connection:
        refuse_taken(connection)
        update = f"UPDATE stored_runs SET label = $into, label_seal = {MOVED_LABEL_SEAL} WHERE label = $label"
        connection.execute(update, {"into": new, "label": old})


def delete_labels(database: Path, names: list[str]) -> None:
    with editing(database) as connection:
        exposed = _exposed(connection)
        connection.execute("DELETE FROM stored_runs WHERE list_contains(?, label)", [names])
        for run in records(connection, "list_contains(?, run_id)", [list(exposed.keys() - _exposed(connection))]):
            _keep_verdict(connection, run, *exposed[run["run_id"]])
        for table, key in SHARED.items():
            used = f"SELECT {key} FROM stored_runs WHERE {key} IS NOT NULL"
            connection.execute(f"DELETE FROM {table} WHERE {key} NOT IN ({used})")


def _exposed(connection: Connection) -> dict[str, tuple[str, float | None]]:
    query = "SELECT run_id, (message, best_objective) FROM history WHERE status = 'wrong'"
    return dict(connection.execute(query).fetchall())


def _keep_verdict(connection: Connection, run: Record, message: str, best: float | None) -> None:
    """A run that only a deleted one exposed stays wrong, and a solution that was disproved stays so."""
    changes = {"status": "wrong", "verified": False, "gap": None, "confirmed_by": None, "message": message}
    if best is None or (run["objective"] is not None and run["objective"] > best):
        changes["objective"] = None
    if run["seal"] == seal(run):
        changes["seal"] = seal(run | changes)
    assignments = ", ".join(f"{column} = ?" for column in changes)
    connection.execute(f"UPDATE stored_runs SET {assignments} WHERE run_id = ?", [*changes.values(), run["run_id"]])
