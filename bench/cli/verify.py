"""The `verify` command."""

import sys
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import NUMBER, PATH
from bilevel_bench.cli.output import say
from bilevel_bench.verifying import DEFAULT_FOLDER, DEFAULT_INSTANCES


@click.command()
@click.argument("formulation", required=False)
@click.option("--backend", metavar="NAME", help="Or FILE.py:NAME. Default: cplex if installed, else highs.")
@click.option("--seed", default="0", metavar="N", help="The same seed repeats the same search.")
@click.option("--instances", type=click.IntRange(min=1), default=DEFAULT_INSTANCES, help="Raise it to search longer.")
@click.option("--big-m", type=NUMBER, metavar="L", help="The paper's literal constant, not derived bounds.")
@click.option("-o", "--output", type=PATH, default=DEFAULT_FOLDER, metavar="FOLDER", help="For a failing instance.")
def verify(formulation: str | None, output: Path, **options: Any) -> None:
    """Search for an instance on which a formulation, or else the backend, is wrong. Exit 1 if there is one."""
    from bilevel_bench.api import verify as verify_formulation

    found = verify_formulation(formulation, output=output, **options)
    say(*found.text.split("\n"))
    sys.exit(0 if found.ok else 1)
