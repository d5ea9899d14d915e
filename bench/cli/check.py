"""The `check` command."""

import sys
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, model_options
from bilevel_bench.cli.output import say
from bilevel_bench.instances.errors import InputError


@click.command()
@click.argument("problem", type=PATH)
@click.argument("solution")
@model_options
def check(problem: Path, solution: str, **model: Any) -> None:
    """Judge a solution file for an instance file or a library problem. Exit 1 if what it states is false."""
    from bilevel_bench.instances.files.solutions import load_solution
    from bilevel_bench.instances.problem_input import given_problem
    from bilevel_bench.instances.truth.tableau import UndecidedError
    from bilevel_bench.judging.stated_solutions import judge_stated

    loaded = given_problem(problem, **model)
    try:
        holds, lines = judge_stated(loaded, load_solution(solution, loaded.instance))
    except UndecidedError as error:
        raise InputError(f"{solution}: there is no verdict: {error}") from None
    say(*lines)
    sys.exit(0 if holds else 1)
