"""The order of labels by their commits."""

import re
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bilevel_bench.store.database import Connection

_REVISION = re.compile(r"([0-9a-f]{7,64})(-dirty)?")


def by_commit(connection: Connection, labels: Sequence[str], folders: Sequence[Path]) -> list[str] | None:
    """Oldest first, if a repository at one of the folders has them all. A label counts by its latest run's commit."""
    query = "SELECT label, arg_max(git_revision, finished_at) FROM results GROUP BY label"
    stored = dict(connection.execute(query).fetchall())
    revisions = {label: found for label in labels if (found := _REVISION.fullmatch(stored[label] or ""))}
    commits = {found[1] for found in revisions.values()}
    for folder in folders if len(revisions) == len(labels) and len(commits) > 1 else ():
        with suppress(OSError, subprocess.SubprocessError):
            command = ["git", "-C", str(folder), "rev-list", "--date-order", "--reverse", *sorted(commits), "--"]
            listed = subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout
            return sorted(labels, key=lambda own: (listed.find(revisions[own][1]), bool(revisions[own][2])))
    return None
