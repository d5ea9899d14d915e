"""A hash of a run's columns, which shows any later edit. It has no secret, so it stops no determined forger."""

import hashlib
from collections.abc import Mapping
from typing import Any

from bilevel_bench.tasks.task import digest

# Where the run is filed, and what is too large to read back or is no column.
_UNSEALED = {
    *("label", "run_id", "finished_at", "seal", "label_seal"),
    *("trace", "last_point", "least_trace_bound", "log", "warnings"),
}

MOVED_LABEL_SEAL = "if(label_seal = sha256(task_id || label), sha256(task_id || $into), label_seal)"
"""SQL for the label seal of a run that goes `$into` another label. One that was broken stays so."""


def seal(run: Mapping[str, Any]) -> str:
    """Equal before and after storing. NULL columns are left out, so that a later format may add some."""
    return digest({key: _plain(value) for key, value in run.items() if value is not None and key not in _UNSEALED})


def label_seal(run: Mapping[str, Any]) -> str:
    """Apart from the seal, since our own commands may move a run."""
    return hashlib.sha256(f"{run['task_id']}{run['label']}".encode()).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return float(value) + 0.0 if isinstance(value, int | float) else str(value)
