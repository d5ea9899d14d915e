"""The `export` command."""

import gzip
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bilevel_bench.cli.options import PATH, is_given, problem_options, seconds_or_zero
from bilevel_bench.instances.errors import InputError, naming
from bilevel_bench.instances.files.writing import file_stem, format_for, write_output
from bilevel_bench.reports.text import counted

if TYPE_CHECKING:
    from bilevel_bench.backends.model_files import ModelFile
    from bilevel_bench.formulations.catalogue import Formulation
    from bilevel_bench.instances.problem import Problem
    from bilevel_bench.suites.suite import Suite


@click.command()
@click.argument("file", type=PATH)
@problem_options
@click.option(
    "--format",
    "kind",
    type=click.Choice(["lp", "mps"], case_sensitive=False),
    help="Default: mps for a suite; else by the output's extension, else lp.",
)
@click.option(
    "--scale-objective", is_flag=True, help="Bring a tiny or huge objective near 1; the header gives the factor."
)
@click.option(
    "--proof-limit",
    callback=seconds_or_zero,
    metavar="S",
    help="Seconds for the reference to find each value of a suite's .solu file. Default: 60 up to n1 = 24, else 5.",
)
@click.option("-o", "--output", type=PATH, help="A file, or for a suite a folder. Default: standard output.")
def export(
    file: Path,
    formulation: str,
    big_m: float | None,
    kind: str | None,
    scale_objective: bool,
    proof_limit: float | None,
    output: Path | None,
    **model: Any,
) -> None:
    """Write the MILP of an instance file or a library problem as LP or MPS, or those of a whole suite."""
    from bilevel_bench.formulations.catalogue import Formulation
    from bilevel_bench.instances.given import given_problem
    from bilevel_bench.runner.preflight import check_formulations
    from bilevel_bench.suites.suite import Suite, is_suite
    from bilevel_bench.tasks.options import with_options
    from bilevel_bench.tasks.task import Solver

    if not is_suite(file):
        chosen, problem = Formulation.named(formulation), given_problem(file, **model)
        check_formulations([with_options(Solver("", chosen), big_m=big_m)])
        unpacked = output.with_suffix("") if output and output.suffix.lower() == ".gz" else output
        kind = format_for(unpacked, {".lp": "lp", ".mps": "mps"}, kind, file)
        text = _written(problem, chosen, big_m, kind, scale_objective).text
        write_output(text if unpacked == output else gzip.compress(text.encode(), mtime=0), output, file)
        return
    if given := [name for name, value in model.items() if value is not None]:
        raise click.UsageError(f"--{given[0]} is for one instance; a suite has its own models")
    if output is None or str(output) == "-" or (output.exists() and not output.is_dir()):
        raise click.UsageError(f"{file} is a suite, so -o must name a folder for its files")
    suite = Suite.load(file, (), [formulation] * is_given("formulation"), big_m=big_m, proof_limit=proof_limit)
    _export_suite(suite, output, kind or "mps", scale_objective, [file, *suite.files()])


def _written(problem: "Problem", chosen: "Formulation", big_m: float | None, kind: str, scale: bool) -> "ModelFile":
    from bilevel_bench.backends.model_files import model_file
    from bilevel_bench.formulations.user_modules import describe_failure

    title = f"{problem.instance.name}: {problem.model}, formulation {chosen.name}"
    milp = None
    try:
        return model_file(milp := chosen.build(problem, big_m), kind, title, scale)
    except Exception as error:  # a user's formulation can raise anything
        if milp is not None and isinstance(error, InputError | OSError):
            raise
        raise click.ClickException(f"{problem.instance.name}: {describe_failure(error, chosen.files)}") from None


def _export_suite(suite: "Suite", folder: Path, kind: str, scale_objective: bool, inputs: list[Path]) -> None:
    from bilevel_bench.exporting.milps import distinct_milps
    from bilevel_bench.exporting.solution_file import SolutionFile
    from bilevel_bench.instances.files.own_files import OwnFiles
    from bilevel_bench.runner.preflight import check_formulations

    check_formulations(suite.solvers())
    solutions, milps = SolutionFile(), distinct_milps(suite)
    files = OwnFiles(folder, f"{kind} files of {suite.name}", *inputs)
    for stem, task in milps.items():
        assert task.solver.formulation is not None
        problem, path = task.problem(), folder / f"{stem}.{kind}"
        with naming(path):
            written = _written(problem, task.solver.formulation, task.solver.big_m, kind, scale_objective)
        files.write(path.name, written.text)
        solutions.add(stem, problem, written.objective_unit, task.solver.proof_limit)
    path = folder / f"{file_stem(suite.name)}.solu"
    files.write(path.name, solutions.text())
    files.remove_the_rest()
    click.echo(f"Wrote {counted(len(milps), kind.upper() + ' file')} to {folder}, and their answers to {path}.")
