"""Sorts labels by the Git commits at which they were run. `write_report` does that if the user names no labels."""

import re
import subprocess
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.store.database import Connection

# A stored revision is a commit's hash, with "-dirty" if the working tree had uncommitted changes.
_REVISION = re.compile(r"(?P<commit>[0-9a-f]{7,64})(?P<dirty>-dirty)?")
# The time that Git may take, so that a report never hangs on it.
_GIT_TIMEOUT_SECONDS = 60


class _Revision(NamedTuple):
    commit: str
    is_dirty: bool


def by_commit(connection: Connection, labels: Sequence[str], folders: Sequence[Path]) -> list[str] | None:
    """Returns the labels with the oldest commit first. A label's commit is that of its latest run.

    The history is read from the first of `folders` whose repository has all the commits. The result is None if there
    is no such folder, if a label has no commit, or if all labels have the same one.
    """
    query = "SELECT label, arg_max(git_revision, finished_at) FROM results GROUP BY label"
    stored_revisions = dict(connection.execute(query).fetchall())
    revisions = {}
    for label in labels:
        match = _REVISION.fullmatch(stored_revisions[label] or "")
        if match is None:
            return None
        revisions[label] = _Revision(match["commit"], is_dirty=bool(match["dirty"]))
    commits = {revision.commit for revision in revisions.values()}
    history = _history(commits, folders) if len(commits) > 1 else None
    if history is None:
        return None
    # A stored hash may be abbreviated, so a commit's place in the order is the position of its hash in the text
    # `history`. A label that was run with uncommitted changes comes after one run at the same commit without them.
    return sorted(labels, key=lambda label: (history.find(revisions[label].commit), revisions[label].is_dirty))


def _history(commits: Collection[str], folders: Sequence[Path]) -> str | None:
    """Returns the hashes of the commits and their ancestors, one on each line and oldest first.

    The result is None if Git fails in every folder, as it does where a commit is unknown.
    """
    for folder in folders:
        command = ["git", "-C", str(folder), "rev-list", "--date-order", "--reverse", *sorted(commits), "--"]
        try:
            result = subprocess.run(command, capture_output=True, text=True, check=True, timeout=_GIT_TIMEOUT_SECONDS)
        except (OSError, subprocess.SubprocessError):
            continue
        return result.stdout
    return None
