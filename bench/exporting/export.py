"""Writes the MILP of one problem to a file, or the MILPs of a suite to a folder. `api.export` calls it.

backends/model_files.py makes the text of each file. A suite's folder also gets a .solu file, which lists the optima.
"""

import gzip
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.backends.model_files import ModelFile, model_file
from bilevel_bench.exporting.solu_file import SoluFile
from bilevel_bench.exporting.suite_milps import distinct_milps
from bilevel_bench.formulations.catalogue import UncoveredSetError
from bilevel_bench.instances.errors import InputError, naming_file_in_messages
from bilevel_bench.instances.files.export_folder import ExportFolder
from bilevel_bench.instances.files.writing import file_stem, format_for, write_output
from bilevel_bench.instances.problem import Problem
from bilevel_bench.runner.preflight import check_formulations
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.task import Solver
from bilevel_bench.user_code.user_modules import describe_failure

FORMATS = {".lp": "lp", ".mps": "mps"}
"""The format for each file extension. The first entry, LP, is the default for a single file."""


class Form(NamedTuple):
    """How the objective is written.

    Attributes:
        scale_objective: Whether it is divided by a power of two, to bring it to a size that suits solvers.
        minimize: Whether it is negated and minimised.
    """

    scale_objective: bool
    minimize: bool


class BuildError(RuntimeError):
    """The formulation failed on a problem."""


def export_problem(
    problem: Problem, solver: Solver, output: Path, kind: str | None, form: Form, inputs: Sequence[Path]
) -> None:
    """Writes the MILP of one problem.

    Args:
        problem: The problem.
        solver: Gives the formulation and its `big_m`. Its backend is not used.
        output: The file to write, or "-" for standard output. A name that ends in .gz is compressed.
        kind: "lp" or "mps", or None to choose by the file's extension.
        form: How the objective is written.
        inputs: The files that the problem was read from, which must not be overwritten.
    """
    # This raises InputError if the formulation cannot be loaded, or if `big_m` is set and the formulation takes none.
    check_formulations([solver])
    is_compressed = output.suffix.lower() == ".gz"
    uncompressed_name = output.with_suffix("") if is_compressed else output
    # Besides choosing the format, this refuses a name that is one of the inputs.
    kind = format_for(uncompressed_name, FORMATS, kind, *inputs)
    text = _model_file(problem, solver, kind, form).text
    # A fixed time stamp makes equal exports equal byte for byte.
    content = gzip.compress(text.encode(), mtime=0) if is_compressed else text
    write_output(content, output, *inputs)


def export_suite(suite: Suite, folder: Path, kind: str, form: Form, file: Path) -> list[Path]:
    """Writes each distinct MILP of a suite and then a .solu file, and returns their paths in that order.

    Files from an earlier export of this suite into the folder are removed if they are no longer needed.

    Args:
        suite: The suite.
        folder: The folder to write into.
        kind: "lp" or "mps".
        form: How the objectives are written.
        file: The suite's own file, which must not be overwritten.
    """
    if str(folder) == "-" or (folder.exists() and not folder.is_dir()):
        raise InputError(f"{file} is a suite, so -o must name a folder for its files")
    check_formulations(suite.solvers())
    task_by_stem = distinct_milps(suite)  # a stem is a file's name without its extension
    # ExportFolder records which files it wrote under this description, so that it later removes only those.
    # The remaining arguments are the input files, which it must not overwrite.
    exported_files = ExportFolder(folder, f"{kind} files of {suite.name}", file, *suite.files())
    solu_file = SoluFile()
    paths = []
    for stem, task in task_by_stem.items():
        path = folder / f"{stem}.{kind}"
        problem = task.problem()
        with naming_file_in_messages(path):
            text, objective_unit = _model_file(problem, task.solver, kind, form)
        exported_files.write(path.name, text)
        solu_file.add(stem, problem, objective_unit, task.solver.proof_limit)
        paths.append(path)
    solu_name = f"{file_stem(suite.name)}.solu"
    exported_files.write(solu_name, solu_file.text())
    exported_files.remove_the_rest()
    return [*paths, folder / solu_name]


def _model_file(problem: Problem, solver: Solver, kind: str, form: Form) -> ModelFile:
    """Builds the problem's MILP, and returns the file's text and its `objective_unit`.

    The file's objective value times `objective_unit` is the problem's objective value. A failure of the formulation
    becomes a `BuildError`.
    """
    formulation = solver.formulation
    assert formulation is not None
    title = f"{problem.instance.name}: {problem.model}, formulation {formulation.name}"
    is_built = False
    try:
        milp = formulation.build(problem, solver.big_m)
        is_built = True
        return model_file(milp, kind, title, form.scale_objective, form.minimize)
    except UncoveredSetError:
        raise
    except Exception as error:  # a user's formulation can raise anything
        # An InputError or OSError after the build, such as a full disk, is not the formulation's fault.
        if is_built and isinstance(error, InputError | OSError):
            raise
        raise BuildError(f"{problem.instance.name}: {describe_failure(error, formulation.files)}") from error
