"""A run's progress: a bar on a terminal, and elsewhere a line now and then, for logs."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click

from bilevel_bench.reports.text import duration

_LOG_SECONDS = 10.0


def _left(seconds: float | None) -> str:
    return f"about {duration(seconds)} left" if seconds else ""


@contextmanager
def progress(doing: str = "Solving", things: str = "tasks") -> Iterator[Callable[[int, int, float | None], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress

        # Rich's own estimate looks back 30 s, which is less than one solve.
        columns = (doing, BarColumn(), MofNCompleteColumn(), "{task.description}")
        with Progress(*columns, console=Console(stderr=True), refresh_per_second=4, transient=True) as bar:
            task = bar.add_task("", total=None)
            yield lambda done, total, left: bar.update(task, completed=done, total=total, description=_left(left))
        return
    logged = -_LOG_SECONDS

    def log(done: int, total: int, left: float | None) -> None:
        nonlocal logged
        if time.monotonic() - logged >= _LOG_SECONDS or done == total:
            logged = time.monotonic()
            click.echo(", ".join(filter(None, [f"{done}/{total} {things}", _left(left)])), err=True)

    yield log
