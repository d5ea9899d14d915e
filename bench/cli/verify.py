"""The `verify` command, which calls `api.verify` and prints its findings."""

import sys
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, ambiguity_option, backend_option, big_m_option
from bilevel_bench.cli.output import say
from bilevel_bench.verifying import DEFAULT_FOLDER, DEFAULT_INSTANCES


@click.command()
@click.argument("formulation", required=False)
@backend_option
@click.option("--seed", default="0", metavar="N", help="The seed of the search. The same seed repeats the same search.")
@click.option(
    "--instances", type=click.IntRange(min=1), default=DEFAULT_INSTANCES, help="The number of problems to try."
)
@ambiguity_option
@big_m_option
@click.option(
    "-o",
    "--output",
    type=PATH,
    default=DEFAULT_FOLDER,
    metavar="FOLDER",
    help="The folder in which a failing instance is saved.",
)
def verify(formulation: str | None, output: Path, **options: Any) -> None:
    """Search for a problem that a formulation gets wrong.

    FORMULATION is a name from `list`, or FILE.py:NAME for your own. Without it, the command tests the backend that
    --backend names. The exit code is 1 if the search finds a fault.
    """
    from bilevel_bench import api

    verification = api.verify(formulation, output=output, **options)
    say(*verification.text.split("\n"))
    sys.exit(0 if verification.ok else 1)
