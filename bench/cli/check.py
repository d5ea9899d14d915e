"""The `check` command, which gives the verdict of `judging/` on a solution file from any solver."""

import sys
from pathlib import Path

import click

from bilevel_bench.cli.options import PATH, model_options
from bilevel_bench.cli.output import say
from bilevel_bench.instances.errors import InputError


@click.command()
@click.argument("name_or_path", metavar="PROBLEM", type=PATH)
@click.argument("solution")
@model_options
def check(name_or_path: Path, solution: str, **model_settings: str | None) -> None:
    """Check a solution file.

    PROBLEM is an instance file or the name of a library problem, and SOLUTION is the solution file. The exit code is 1
    if the solution is infeasible, or if anything else that the file states is false.
    """
    from bilevel_bench.instances.files.solutions import load_solution
    from bilevel_bench.instances.problem_input import resolve_problem
    from bilevel_bench.instances.truth.tableau import UndecidedError
    from bilevel_bench.judging.stated_solutions import judge_stated

    problem = resolve_problem(name_or_path, **model_settings)
    try:
        is_correct, explanation = judge_stated(problem, load_solution(solution, problem.instance))
    except UndecidedError as error:  # what the file claims could be neither confirmed nor refuted
        raise InputError(f"{solution}: there is no verdict: {error}") from None
    say(*explanation)
    sys.exit(0 if is_correct else 1)
