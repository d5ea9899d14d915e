"""Lists, renames and deletes labels, for the command `labels`."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.instances.errors import InputError
from bilevel_bench.store.batches import SHARED_TABLES, keys_in_use
from bilevel_bench.store.database import Connection
from bilevel_bench.store.editing import editing
from bilevel_bench.store.reader import reading, require_labels
from bilevel_bench.store.run_hashes import MOVED_LABEL_SEAL, seal
from bilevel_bench.store.stored_runs import Record, records


class Label(NamedTuple):
    """The counts of one label's runs."""

    name: str
    results: int
    """The number of tasks. The latest run of each is its result."""
    solved: int
    """The number of results with the status `optimal` or `infeasible`."""
    wrong: int
    """The number of results with the status `wrong`."""
    superseded: int
    """The number of runs that a later run of the same task has replaced."""
    backends: str
    """The names of the backends, separated by commas."""
    last_run: datetime
    """When the latest run finished, in UTC."""


class _WrongVerdict(NamedTuple):
    """What the view `history` shows for a wrong run."""

    message: str
    best_objective: float | None
    """The best value of any valid solution of the run's problem."""


def check_label(label: str) -> None:
    """Raises InputError if the text cannot serve as a label."""
    if not label.strip() or not label.isprintable():
        raise InputError(f"the label {label!r} must be printable text, and not blank")


def list_labels(database: Path) -> dict[str, Label]:
    """Returns all labels by name, oldest first."""
    query = """
        SELECT
            label AS name,
            count_if(is_current) AS results,
            count_if(is_current AND status IN ('optimal', 'infeasible')) AS solved,
            count_if(is_current AND status = 'wrong') AS wrong,
            count_if(NOT is_current) AS superseded,
            string_agg(DISTINCT backend, ', ' ORDER BY backend) AS backends,
            max(finished_at) AS last_run
        FROM history GROUP BY label ORDER BY min(finished_at), label
    """
    with reading(database) as connection:
        labels = [Label(*row) for row in connection.execute(query).fetchall()]
    return {label.name: label for label in labels}


def find_labels(database: Path, *names: str) -> list[Label]:
    """Returns the labels with these names, each once. Raises InputError if one does not exist."""
    labels = list_labels(database)
    require_labels(database, names, labels)
    return [labels[name] for name in dict.fromkeys(names)]


def rename_label(database: Path, old: str, new: str) -> None:
    """Moves all runs of the label `old` to the label `new`, which must not exist yet."""

    def require_unused(connection: Connection) -> None:
        if connection.execute("SELECT 1 FROM stored_runs WHERE label = ? LIMIT 1", [new]).fetchall():
            raise InputError(f"{database}: the label {new!r} exists, and its runs would hide or be hidden by others")

    check_label(new)
    find_labels(database, old)
    # Opening the file for editing may upgrade it. The name is checked first while only reading, so that a refused
    # renaming does not upgrade the file.
    with reading(database) as connection:
        require_unused(connection)
    with editing(database) as connection:
        require_unused(connection)
        # The label seal is a hash of a run's task_id and label, so MOVED_LABEL_SEAL computes it for the new label.
        update = f"UPDATE stored_runs SET label = $into, label_seal = {MOVED_LABEL_SEAL} WHERE label = $label"
        connection.execute(update, {"into": new, "label": old})


def delete_labels(database: Path, names: list[str]) -> None:
    """Deletes the runs of these labels, and the suites, instances and source files that no other run refers to.

    The view `history` shows a run as wrong if another run contradicts it. If that other run is deleted, the verdict is
    written into the wrong run's row, so that deleting a label cannot make a wrong run look right.
    """
    with editing(database) as connection:
        wrong_before = _wrong_runs(connection)
        connection.execute("DELETE FROM stored_runs WHERE list_contains(?, label)", [names])
        no_longer_wrong = wrong_before.keys() - _wrong_runs(connection).keys()
        for run in records(connection, "list_contains(?, run_id)", [list(no_longer_wrong)]):
            _store_verdict(connection, run, wrong_before[run["run_id"]])
        for table, key in SHARED_TABLES.items():
            connection.execute(f"DELETE FROM {table} WHERE {key} NOT IN ({keys_in_use(table)})")


def _wrong_runs(connection: Connection) -> dict[str, _WrongVerdict]:
    """Returns the verdict on each run that `history` shows as wrong, by run_id."""
    rows = connection.execute("SELECT run_id, message, best_objective FROM history WHERE status = 'wrong'").fetchall()
    return {run_id: _WrongVerdict(message, best_objective) for run_id, message, best_objective in rows}


def _store_verdict(connection: Connection, run: Record, verdict: _WrongVerdict) -> None:
    """Marks the stored run as wrong. If it matched its seal, it gets a new seal that matches."""
    changes = {"status": "wrong", "verified": False, "gap": None, "confirmed_by": None, "message": verdict.message}
    # The objective is removed if it is above that of every valid solution, or if the problem has no valid solution.
    # It then belongs to a solution that was disproved.
    best = verdict.best_objective
    if best is None or (run["objective"] is not None and run["objective"] > best):
        changes["objective"] = None
    if run["seal"] == seal(run):
        changes["seal"] = seal(run | changes)
    assignments = ", ".join(f"{column} = ?" for column in changes)
    connection.execute(f"UPDATE stored_runs SET {assignments} WHERE run_id = ?", [*changes.values(), run["run_id"]])
