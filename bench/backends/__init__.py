"""Solver adapters. A solver is imported only when its backend is loaded."""

from bilevel_bench.backends.contract import Backend, Job, Outcome, Progress, Settings, Status

__all__ = ["Backend", "Job", "Outcome", "Progress", "Settings", "Status"]
