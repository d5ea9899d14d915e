"""The command line. Commands import what they need when called, which keeps --help quick."""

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
from bilevel_bench.cli.export import export
from bilevel_bench.cli.solve import generate, solve
from bilevel_bench.cli.labels import labels
from bilevel_bench.cli.listing import doctor, list_
from bilevel_bench.cli.report import query, report
from bilevel_bench.cli.run import run
from bilevel_bench.cli.verify import verify
from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.reports.text import printable

_BAD_INPUT, _INTERRUPTED = 2, 130


def _tell(kind: str, message: object) -> None:
    # Through sys.stderr as it is now, which a progress bar may have taken over.
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Ends in KeyboardInterrupt after a signal, even where DuckDB or an import has made another error of it."""
    received = []

    def interrupt(number: int, frame: object) -> None:
        received.append(number)
        raise KeyboardInterrupt

    # A shell starts background jobs with Ctrl-C ignored, and a container's first process ignores SIGTERM.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    try:
        yield
    except Exception:
        if not received:
            raise
        raise KeyboardInterrupt from None


class _Main(click.Group):
    """Turns every expected failure into one line and an exit code."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _interruptible(), warnings.catch_warnings():
                warnings.simplefilter("always", InputWarning)
                warnings.showwarning = lambda message, *_, **__: _tell("Warning", message)
                return super().invoke(ctx)
        except InputError as error:
            _tell("Error", error)
        except click.UsageError as error:
            _tell("Error", error.format_message())
        except BrokenPipeError:
            raise
        except OSError as error:
            _tell("Error", f"{error.filename}: {error.strerror}" if error.filename else error)
        except KeyboardInterrupt:
            resume = " Finished results are stored; run again to go on." * (ctx.invoked_subcommand == "run")
            print(f"Interrupted.{resume}", file=sys.stderr)
            sys.exit(_INTERRUPTED)
        sys.exit(_BAD_INPUT)


@click.group(cls=_Main, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="bilevel-bench")
def main() -> None:
    """Benchmark solvers on distributionally robust stochastic quadratic bi-level programs.

    Every answer is checked by code that shares nothing with the formulation. Start with `bilevel-bench run`.

    Exit codes: 0 fine; 1 a wrong answer, a failed run, a fault or a regression; 2 bad usage or input, or
    nothing to compare; 130 interrupted.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name need not fit the terminal's encoding. Files and pipes get UTF-8, whatever the locale.
        is_chosen = sys.stdout.isatty() or "PYTHONIOENCODING" in os.environ
        sys.stdout.reconfigure(encoding=None if is_chosen else "utf-8", errors="backslashreplace")
    # Idle BLAS threads of this process would spin on the cores where solves are being timed.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


for _command in (run, solve, check, verify, compare, report, audit, generate, export, query, labels, list_, doctor):
    main.add_command(_command)
