"""The function `export`, which writes problems as files for other solvers."""

from pathlib import Path

from bilevel_bench.api.argument_checks import NAME, check_arguments
from bilevel_bench.api.arguments import FilePath, Number, Seconds, as_names
from bilevel_bench.exporting.export import BILEVEL_FORMAT, FORMATS, Form, export_problem, export_suite
from bilevel_bench.instances.errors import InputError, choose
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem_input import resolve_problem
from bilevel_bench.suites.suite import Suite
from bilevel_bench.suites.suite_text import is_suite
from bilevel_bench.tasks.options import default_solver, with_options


def export(
    source: Instance | FilePath,
    output: FilePath,
    *,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    ambiguity: str | None = None,
    formulation: str | None = None,
    big_m: Number | None = None,
    format: str | None = None,
    scale_objective: bool = False,
    minimize: bool = False,
    proof_limit: Seconds | None = None,
) -> list[Path]:
    """Writes the MILP of a problem to an LP or MPS file, or the MILPs of a whole suite to a folder.

    If `output` ends in .aux, or `format` is "aux", it writes the bi-level problem itself, as an AUX and an MPS file for
    solvers such as MibS. That pair always minimises, and takes no `formulation` or `big_m`.

    Args:
        source: An instance, the path of an instance file, or the name of a library problem; or else the path or the
            built-in name of a suite. A suite has its own models, so it takes no `model`, `ambiguity`, `beta` or
            `gamma`.
        output: The file to write, which is compressed if its name ends in .gz. For a suite, the folder.
        model: "deterministic" or "robust". By default the model is robust if a radius or a set is given.
        beta: The radius of the ambiguity set around the profit probabilities rho. The default is 0.
        gamma: The radius of the ambiguity set around the risk probabilities q. The default is 0.
        ambiguity: The kind of both sets: "paper", which is the default, "total-variation", "cvar" or "wasserstein".
        formulation: The name of a formulation, or "FILE.py:NAME". The default is "tuned", or a suite's formulations.
        big_m: The paper's constant L, for a formulation that has one. By default, bounds are derived from the instance.
        format: "lp", "mps" or "aux". The default for a suite is "mps". Otherwise the extension of `output` decides, and
            an unknown extension gives "lp".
        scale_objective: Whether to multiply a tiny or huge objective by a factor that brings it near 1. The file's
            header gives the factor.
        minimize: Whether to write the minimisation of the negated objective. The solvers CBC and GLPK need that,
            because CBC would minimise an MPS file that maximises, and GLPK would refuse it.
        proof_limit: For a suite, the seconds that the reference may spend on each problem's value in the .solu file.
            That file lists the known answer of each exported MILP. The default is 60 s up to n1 = 24, and 5 s for a
            larger n1.

    Returns:
        The paths of the files that were written. For a suite, the last is the .solu file, which lists the answers.

    Raises:
        InputError: If the source or an option is not valid.
        RuntimeError: If the formulation, which runs in this process, fails to build a MILP.

    Example:
        >>> paths = bb.export(bb.generate(n1=4, n2=2, K=2), "small.lp", formulation="paper", beta=1)
        >>> [path.name for path in paths]
        ['small.lp']
    """
    check_arguments(locals(), formulation=NAME.or_none())
    file_format = choose("format", format, FORMATS.values()) if format else format
    if not file_format and Path(output).suffix.lower() == ".aux":
        file_format = BILEVEL_FORMAT
    if file_format == BILEVEL_FORMAT and (formulation or big_m is not None):
        raise InputError("formulation and big_m are for a single-level MILP, and do not apply to an AUX file")
    objective_form = Form(scale_objective, minimize)
    source_path = None if isinstance(source, Instance) else Path(source)

    if source_path and is_suite(source_path):
        for name, value in {"model": model, "beta": beta, "gamma": gamma, "ambiguity": ambiguity}.items():
            if value is not None:
                raise InputError(f"--{name} is for one instance; a suite has its own models")
        suite = Suite.load(source_path, formulations=as_names(formulation or ()), big_m=big_m, proof_limit=proof_limit)
        return export_suite(suite, Path(output), file_format or "mps", objective_form, source_path)

    solver = with_options(default_solver(), formulation=formulation, big_m=big_m, proof_limit=proof_limit)
    problem = resolve_problem(source, model, beta, gamma, ambiguity)
    files_not_to_overwrite = [source_path] if source_path else []
    return export_problem(problem, solver, Path(output), file_format, objective_form, files_not_to_overwrite)
