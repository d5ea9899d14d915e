"""Writes the MILP of one problem, or those of a suite with their answers."""

import gzip
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.backends.model_files import ModelFile, model_file
from bilevel_bench.exporting.suite_milps import distinct_milps
from bilevel_bench.exporting.solu_file import SolutionFile
from bilevel_bench.instances.errors import InputError, naming
from bilevel_bench.instances.files.export_folder import OwnFiles
from bilevel_bench.instances.files.writing import file_stem, format_for, write_output
from bilevel_bench.instances.problem import Problem
from bilevel_bench.runner.preflight import check_formulations
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.task import Solver
from bilevel_bench.user_code.user_modules import describe_failure

FORMATS = {".lp": "lp", ".mps": "mps"}


class Form(NamedTuple):
    scale_objective: bool
    minimize: bool


class BuildError(RuntimeError):
    """The formulation failed on a problem."""


def export_problem(
    problem: Problem, solver: Solver, output: Path, kind: str | None, form: Form, inputs: Sequence[Path]
) -> None:
    check_formulations([solver])
    unpacked = output.with_suffix("") if output.suffix.lower() == ".gz" else output
    text = _model_file(problem, solver, format_for(unpacked, FORMATS, kind, *inputs), form).text
    write_output(text if unpacked == output else gzip.compress(text.encode(), mtime=0), output, *inputs)


def export_suite(suite: Suite, folder: Path, kind: str, form: Form, file: Path) -> list[Path]:
    """The files that it wrote, the .solu file last."""
    if str(folder) == "-" or (folder.exists() and not folder.is_dir()):
        raise InputError(f"{file} is a suite, so -o must name a folder for its files")
    check_formulations(suite.solvers())
    solutions, milps, written = SolutionFile(), distinct_milps(suite), []
    files = OwnFiles(folder, f"{kind} files of {suite.name}", file, *suite.files())
    for stem, task in milps.items():
        written.append(path := folder / f"{stem}.{kind}")
        problem = task.problem()
        with naming(path):
            text, objective_unit = _model_file(problem, task.solver, kind, form)
        files.write(path.name, text)
        solutions.add(stem, problem, objective_unit, task.solver.proof_limit)
    files.write(answers := f"{file_stem(suite.name)}.solu", solutions.text())
    files.remove_the_rest()
    return [*written, folder / answers]


def _model_file(problem: Problem, solver: Solver, kind: str, form: Form) -> ModelFile:
    formulation, milp = solver.formulation, None
    assert formulation is not None
    title = f"{problem.instance.name}: {problem.model}, formulation {formulation.name}"
    try:
        return model_file(milp := formulation.build(problem, solver.big_m), kind, title, *form)
    except Exception as error:  # a user's formulation can raise anything
        if milp is not None and isinstance(error, InputError | OSError):
            raise
        raise BuildError(f"{problem.instance.name}: {describe_failure(error, formulation.files)}") from error
