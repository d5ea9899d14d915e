"""Solver adapters. A solver is imported only when its backend is loaded."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bilevel_bench.backends.interface import Backend, Job, Outcome, Progress, Settings, Status

if TYPE_CHECKING:
    from bilevel_bench.backends.command_line import solve_by_command
    from bilevel_bench.backends.subproblems import solve_milp
else:

    def __getattr__(name: str) -> Any:
        # On first use, since whoever needs only a status should not wait for SciPy and HiGHS.
        if module := {"solve_by_command": "command_line", "solve_milp": "subproblems"}.get(name):
            return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = ["Backend", "Job", "Outcome", "Progress", "Settings", "Status", "solve_by_command", "solve_milp"]
