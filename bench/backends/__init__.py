"""Backends: the adapters for MILP solvers, and the names that you need to write a backend of your own.

A backend is given a `Job` and returns an `Outcome`. `help(Backend)` describes the forms that it can take, and
docs/own-backend.md is the guide. A solver's library is imported only when its backend is loaded.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bilevel_bench.backends.interface import Backend, Job, Outcome, Progress, Settings, Status

if TYPE_CHECKING:
    from bilevel_bench.backends.command_line import solve_by_command
    from bilevel_bench.backends.subproblems import solve_milp
else:
    # These two are imported on first use, so that code which needs only `Status` does not wait for SciPy and HiGHS.
    _MODULE_OF_HELPER = {"solve_by_command": "command_line", "solve_milp": "subproblems"}

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF_HELPER:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_MODULE_OF_HELPER[name]}"), name)


__all__ = ["Backend", "Job", "Outcome", "Progress", "Settings", "Status", "solve_by_command", "solve_milp"]
