"""Shows the progress of `run` and `audit` on standard error: a bar on a terminal, and otherwise lines for a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import click

from bilevel_bench.reports.text import duration

# The least time between two lines of progress, so that the log of a long run stays short. The value is arbitrary.
_SECONDS_BETWEEN_LINES = 10.0
# How often the bar is drawn. The value is arbitrary.
_BAR_REFRESHES_PER_SECOND = 4

ShowProgress = Callable[[int, int, float | None], None]
"""Takes the number of items done, the number of all items, and the estimated seconds left or None."""


def progress(activity: str = "Solving", items: str = "tasks") -> AbstractContextManager[ShowProgress]:
    """Returns a context manager that gives a function to call whenever there is progress.

    Args:
        activity: The word before the bar.
        items: The word for what is counted, as in the line `3/10 tasks`.
    """
    return _progress_bar(activity) if sys.stderr.isatty() else _progress_lines(items)


@contextmanager
def _progress_bar(activity: str) -> Iterator[ShowProgress]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress

    # The last column shows the caller's estimate of the time left. The library Rich can estimate it too, but only from
    # the last 30 s, which may be less than one solve.
    columns = (activity, BarColumn(), MofNCompleteColumn(), "{task.description}")
    console = Console(stderr=True)
    with Progress(*columns, console=console, refresh_per_second=_BAR_REFRESHES_PER_SECOND, transient=True) as display:
        bar = display.add_task("", total=None)

        def update_bar(done: int, total: int, seconds_left: float | None) -> None:
            display.update(bar, completed=done, total=total, description=_time_left(seconds_left))

        yield update_bar


@contextmanager
def _progress_lines(items: str) -> Iterator[ShowProgress]:
    last_printed_at = float("-inf")

    def print_line(done: int, total: int, seconds_left: float | None) -> None:
        nonlocal last_printed_at
        now = time.monotonic()
        if now - last_printed_at < _SECONDS_BETWEEN_LINES and done != total:
            return
        last_printed_at = now
        line = f"{done}/{total} {items}"
        if seconds_left:
            line += f", {_time_left(seconds_left)}"
        click.echo(line, err=True)

    yield print_line


def _time_left(seconds: float | None) -> str:
    return f"about {duration(seconds)} left" if seconds else ""
