"""The command line. `main` is the program `bilevel-bench`, and each command has a file in this folder.

The commands are written with the library Click, which shows a command's docstring as its --help. A command imports the
code that does its work inside its function, so that --help need not load NumPy, DuckDB or a solver.
"""

import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from bilevel_bench.cli.audit import audit
from bilevel_bench.cli.check import check
from bilevel_bench.cli.compare import compare
from bilevel_bench.cli.doctor import doctor
from bilevel_bench.cli.export import export
from bilevel_bench.cli.generate import generate
from bilevel_bench.cli.labels import labels
from bilevel_bench.cli.listing import list_
from bilevel_bench.cli.query import query
from bilevel_bench.cli.report import report
from bilevel_bench.cli.run import run
from bilevel_bench.cli.solve import solve
from bilevel_bench.cli.verify import verify
from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.reports.text import printable

_EXIT_BAD_INPUT = 2
# The shell's convention for a program that Ctrl-C ended: 128 plus the number of SIGINT.
_EXIT_INTERRUPTED = 130


def _print_message(kind: str, message: object) -> None:
    """Prints a line such as `Error: ...` on standard error, with a space for each control character."""
    # A progress bar replaces sys.stderr while it is shown. Printing to the replacement keeps the bar intact.
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


@contextmanager
def _signals_as_keyboard_interrupt() -> Iterator[None]:
    """Makes Ctrl-C and SIGTERM end the block with a KeyboardInterrupt.

    DuckDB or an import may catch the interrupt and raise another exception. So after a signal, every exception is
    turned back into a KeyboardInterrupt.
    """
    signal_received = False

    def interrupt(number: int, frame: object) -> None:
        nonlocal signal_received
        signal_received = True
        raise KeyboardInterrupt

    # Both signals need a handler. A shell starts background jobs with SIGINT (Ctrl-C) ignored, and the first process of
    # a container ignores SIGTERM.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    try:
        yield
    except Exception:
        if signal_received:
            raise KeyboardInterrupt from None
        raise


class _CommandGroup(click.Group):
    """The group of all commands. It reports each expected failure with one line and an exit code, not a traceback."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _signals_as_keyboard_interrupt(), warnings.catch_warnings():
                warnings.simplefilter("always", InputWarning)
                warnings.showwarning = lambda message, *_, **__: _print_message("Warning", message)
                return super().invoke(ctx)
        except InputError as error:
            _print_message("Error", error)
        except click.UsageError as error:
            _print_message("Error", error.format_message())
        except BrokenPipeError:
            raise  # the reader of the output, such as `head`, has ended; Click then exits silently
        except OSError as error:
            _print_message("Error", f"{error.filename}: {error.strerror}" if error.filename else error)
        except KeyboardInterrupt:
            message = "Interrupted."
            if ctx.invoked_subcommand == "run":
                message += " Finished results are stored; run again to go on."
            print(message, file=sys.stderr)
            sys.exit(_EXIT_INTERRUPTED)
        sys.exit(_EXIT_BAD_INPUT)


def _set_output_encoding() -> None:
    """Makes standard output UTF-8, unless it is a terminal or PYTHONIOENCODING is set.

    In either case, a character that the output's encoding lacks is written as a backslash escape.
    """
    if not isinstance(sys.stdout, io.TextIOWrapper):
        return
    keeps_encoding = sys.stdout.isatty() or "PYTHONIOENCODING" in os.environ
    sys.stdout.reconfigure(encoding=None if keeps_encoding else "utf-8", errors="backslashreplace")


@click.group(
    cls=_CommandGroup,
    commands=[run, solve, check, verify, compare, report, audit, generate, export, query, labels, list_, doctor],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(package_name="bilevel-bench")
def main() -> None:
    """Benchmark solvers on distributionally robust stochastic quadratic bi-level programs.

    Every answer is checked by code that is independent of the formulation. Start with `bilevel-bench run`, which runs a
    small built-in suite and writes a report.

    The exit code is 0 for success; 1 for a wrong answer, a failed run, a fault or a regression; 2 for bad usage or
    input, or if there is nothing to compare; and 130 after an interrupt.
    """
    _set_output_encoding()
    # NumPy's idle linear-algebra threads would busy-wait on the cores where solves are being timed.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
