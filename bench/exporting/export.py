"""Writes the MILP of one problem to a file, or the MILPs of a suite to a folder. `api.export` calls it.

With the format "aux" it writes the bi-level problem in place of a MILP, as a *pair* of an AUX and an MPS file.
backends/model_files.py and aux_files.py make the text of each file.
A suite's folder also gets a .solu file, which lists the optima.
"""

import gzip
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bilevel_bench.backends.aux_files import aux_text
from bilevel_bench.backends.model_files import ModelFile, model_file
from bilevel_bench.exporting.solu_file import SoluFile
from bilevel_bench.exporting.suite_milps import distinct_milps, distinct_problems
from bilevel_bench.formulations.bilevel import NoFollowerError, bilevel_model, single_level_milp
from bilevel_bench.formulations.catalogue import UncoveredSetError
from bilevel_bench.instances.errors import InputError, InputWarning, naming_file_in_messages
from bilevel_bench.instances.files.export_folder import ExportFolder
from bilevel_bench.instances.files.writing import file_stem, format_for, refuse_overwriting, write_output
from bilevel_bench.instances.problem import Problem
from bilevel_bench.reports.text import first_few
from bilevel_bench.runner.preflight import check_formulations
from bilevel_bench.suites.suite import Suite
from bilevel_bench.tasks.task import Solver, Task
from bilevel_bench.user_code.user_modules import describe_failure

BILEVEL_FORMAT = "aux"
FORMATS = {".lp": "lp", ".mps": "mps", ".aux": BILEVEL_FORMAT}
"""The format for each file extension. The first entry, LP, is the default for a single file."""
# A warning names at most this many problems, so that it stays short.
_MAX_PROBLEMS_NAMED = 5


class Form(NamedTuple):
    """How the objective is written.

    Attributes:
        scale_objective: Whether it is divided by a power of two, to bring it to a size that suits solvers.
        minimize: Whether it is negated and minimised.
    """

    scale_objective: bool
    minimize: bool


class _Export(NamedTuple):
    """The files of one problem.

    Attributes:
        texts: The text of each file, by its extension.
        objective_unit: The files' objective value times this factor is the problem's.
    """

    texts: dict[str, str]
    objective_unit: float


class BuildError(RuntimeError):
    """The formulation failed on a problem."""


def export_problem(
    problem: Problem, solver: Solver, output: Path, kind: str | None, form: Form, inputs: Sequence[Path]
) -> list[Path]:
    """Writes the MILP of one problem, or its pair of AUX and MPS files, and returns the paths.

    Args:
        problem: The problem.
        solver: Gives the formulation and its `big_m`. Its backend is not used.
        output: The file to write, or "-" for standard output. A name that ends in .gz is compressed.
        kind: "lp", "mps" or "aux", or None to choose by the file's extension.
        form: How the objective is written.
        inputs: The files that the problem was read from, which must not be overwritten.
    """
    # This raises InputError if the formulation cannot be loaded, or if `big_m` is set and the formulation takes none.
    check_formulations([solver])
    is_compressed = output.suffix.lower() == ".gz"
    uncompressed_name = output.with_suffix("") if is_compressed else output
    # Besides choosing the format, this refuses a name that is one of the inputs.
    kind = format_for(uncompressed_name, FORMATS, kind, *inputs)
    if kind == BILEVEL_FORMAT:
        return _write_pair(problem, output, form, inputs)
    text = _model_file(problem, solver, kind, form).text
    # A fixed time stamp makes equal exports equal byte for byte.
    content = gzip.compress(text.encode(), mtime=0) if is_compressed else text
    write_output(content, output, *inputs)
    return [output]


def _write_pair(problem: Problem, aux_path: Path, form: Form, inputs: Sequence[Path]) -> list[Path]:
    if aux_path.suffix.lower() != ".aux":
        raise InputError("a bi-level problem is two uncompressed files, so -o must name a file that ends in .aux")
    mps_path = aux_path.with_suffix(".mps")
    refuse_overwriting(mps_path, *inputs)
    texts = _bilevel_export(problem, mps_path.name, form).texts
    # The MPS file is first, so that an AUX file never names a file that could not be written.
    write_output(texts["mps"], mps_path, *inputs)
    write_output(texts["aux"], aux_path, *inputs)
    return [aux_path, mps_path]


def export_suite(suite: Suite, folder: Path, kind: str, form: Form, file: Path) -> list[Path]:
    """Writes each distinct MILP or pair of a suite and then a .solu file, and returns their paths in that order.

    Files from an earlier export of this suite into the folder are removed if they are no longer needed.

    Args:
        suite: The suite.
        folder: The folder to write into.
        kind: "lp", "mps" or "aux".
        form: How the objectives are written.
        file: The suite's own file, which must not be overwritten.
    """
    if str(folder) == "-" or (folder.exists() and not folder.is_dir()):
        raise InputError(f"{file} is a suite, so -o must name a folder for its files")
    # A stem is a file's name without its extension.
    if kind == BILEVEL_FORMAT:
        task_by_stem = _with_a_follower(distinct_problems(suite), file)
    else:
        check_formulations(suite.solvers())
        task_by_stem = distinct_milps(suite)
    # ExportFolder records which files it wrote under this description, so that it later removes only those.
    # The remaining arguments are the input files, which it must not overwrite.
    exported_files = ExportFolder(folder, f"{kind} files of {suite.name}", file, *suite.files())
    solu_file = SoluFile()
    paths = []
    for stem, task in task_by_stem.items():
        path = folder / f"{stem}.{kind}"
        problem = task.problem()
        with naming_file_in_messages(path):
            if kind == BILEVEL_FORMAT:
                export = _bilevel_export(problem, f"{stem}.mps", form)
            else:
                milp_file = _model_file(problem, task.solver, kind, form)
                export = _Export({kind: milp_file.text}, milp_file.objective_unit)
        for extension, text in export.texts.items():
            exported_files.write(f"{stem}.{extension}", text)
            paths.append(folder / f"{stem}.{extension}")
        solu_file.add(stem, problem, export.objective_unit, task.solver.proof_limit)
    solu_name = f"{file_stem(suite.name)}.solu"
    exported_files.write(solu_name, solu_file.text())
    exported_files.remove_the_rest()
    return [*paths, folder / solu_name]


def _with_a_follower(task_by_stem: dict[str, Task], suite_file: Path) -> dict[str, Task]:
    """Returns the tasks whose problems are bi-level, and warns of the others. Raises InputError if none is left."""
    kept = {stem: task for stem, task in task_by_stem.items() if task.source.n2}
    left_out = [stem for stem in task_by_stem if stem not in kept]
    if not kept:
        raise NoFollowerError(f"{suite_file}: no instance has a follower, so none is bi-level; export it as mps or lp")
    if left_out:
        names = first_few(left_out, _MAX_PROBLEMS_NAMED, ", ")
        message = f"{suite_file}: left out for having no follower, so that they are not bi-level: {names}"
        warnings.warn(message, InputWarning, stacklevel=2)
    return kept


def _bilevel_export(problem: Problem, mps_name: str, form: Form) -> _Export:
    """Returns the problem's AUX and MPS files. The format demands that the objective is minimised."""
    model = bilevel_model(single_level_milp(problem))
    title = f"{problem.instance.name}: {problem.model}. It is bi-level, and means something else without its AUX file"
    mps = model_file(model.milp, "mps", title, form.scale_objective, minimize=True)
    aux = aux_text(model, problem.instance.d, mps.columns, mps.rows, mps_name)
    return _Export({"aux": aux, "mps": mps.text}, mps.objective_unit)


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
