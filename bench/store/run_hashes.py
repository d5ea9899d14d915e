"""The two hashes that are stored with each run, so that a later edit shows.

The seal is a hash of the run's columns. The label seal is a hash of its task_id and its label. It is separate because
our own commands may move a run to another label, and then renew only that hash. The writer computes both, and
`integrity.py` checks them. They use no secret, so they do not stop a determined forger.
"""

import hashlib
from collections.abc import Mapping
from typing import Any

from bilevel_bench.tasks.task import digest

_NOT_IN_SEAL = {
    # These say where and when the run is filed, or are the hashes themselves.
    *("label", "run_id", "finished_at", "seal", "label_seal"),
    # These are too large to read back for every run.
    *("trace", "log"),
    # These are not columns. `stored_runs.records` adds the first two to a run, and a `Result` has the third.
    *("last_point", "least_trace_bound", "warnings"),
}

MOVED_LABEL_SEAL = "if(label_seal = sha256(task_id || label), sha256(task_id || $into), label_seal)"
"""SQL for the label seal of a run that moves to the label `$into`.

A label seal that does not match the run's old label is kept as it is, so that the earlier edit still shows.
"""


def seal(run: Mapping[str, Any]) -> str:
    """Returns the hash of the run's columns, which is the same before the run is stored and after it is read back.

    NULL columns are left out, so that a later format can add columns without changing the seals of old runs.
    """
    columns = {name: value for name, value in run.items() if value is not None and name not in _NOT_IN_SEAL}
    return digest({name: _normalised(value) for name, value in columns.items()})


def label_seal(run: Mapping[str, Any]) -> str:
    """Returns the hash of the run's task_id and label."""
    return hashlib.sha256(f"{run['task_id']}{run['label']}".encode()).hexdigest()


def _normalised(value: Any) -> Any:
    """Returns the value as floats, strings and lists, since the database may return it in another type."""
    if isinstance(value, list | tuple):
        return [_normalised(entry) for entry in value]
    if isinstance(value, int | float):
        return float(value) + 0.0  # the addition turns -0.0 into 0.0
    return str(value)
