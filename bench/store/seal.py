"""A hash of a run's columns, which shows any later edit. It has no secret, so it stops no determined forger."""

from collections.abc import Mapping
from typing import Any

from bilevel_bench.tasks.task import digest

# Where the run is filed, and what is too large to read back or is no column.
_UNSEALED = {"label", "run_id", "finished_at", "seal", "trace", "last_point", "log", "warnings"}


def seal(run: Mapping[str, Any]) -> str:
    """Equal before and after storing. NULL columns are left out, so that a later format may add some."""
    return digest({key: _plain(value) for key, value in run.items() if value is not None and key not in _UNSEALED})


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return float(value) + 0.0 if isinstance(value, int | float) else str(value)
