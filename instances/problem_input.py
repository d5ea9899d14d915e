"""Makes a `Problem` from what a user passes to `solve`, `check` or `export`, in Python or on the command line."""

from difflib import get_close_matches
from os import PathLike
from pathlib import Path

from bilevel_bench.instances.errors import InputError, naming_file_in_messages
from bilevel_bench.instances.files.formats import load_instance
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.library.problems import LibraryProblem, find_by_name, library
from bilevel_bench.instances.option_values import real
from bilevel_bench.instances.problem import Model, Problem


def resolve_problem(
    source: Problem | Instance | str | PathLike[str],
    model: str | None,
    beta: float | str | None,
    gamma: float | str | None,
    ambiguity: str | None = None,
) -> Problem:
    """Returns the problem that the user means, or raises InputError.

    A `Problem` or a library problem already has a model. Each of the last four arguments that is not None replaces
    that setting of it. An instance or a file has no model, so a radius of None then means 0.

    Args:
        source: A problem, an instance, the path of an instance file, or the name of a library problem. If a file has
            the name of a library problem, the file is used.
        model: "deterministic" or "robust". None means robust if a later argument is not None. Otherwise None keeps an
            existing model, and means deterministic for an instance or a file.
        beta: The radius around rho, as a number or as text.
        gamma: The radius around q, as a number or as text.
        ambiguity: The name of the ambiguity set.
    """
    # Text is converted to a number, and a number or None stays as it is. The first argument is for error messages.
    radii = (real("beta", beta), real("gamma", gamma))
    requested_model = Model.named(model, *radii, ambiguity)
    if isinstance(source, Problem):
        return Problem(source.instance, source.model.changed(model, *radii, ambiguity))
    if isinstance(source, Instance):
        return Problem(source, requested_model)
    path = Path(source)
    if library_problem := named_library_problem(path):
        return Problem(library_problem.instance(), library_problem.model.changed(model, *radii, ambiguity))
    _refuse_misspelt_library_name(path)
    instance = load_instance(path)
    with naming_file_in_messages(path):
        return Problem(instance, requested_model)


def named_library_problem(source: Problem | Instance | str | PathLike[str]) -> LibraryProblem | None:
    """Returns the library problem that the source names. It is None for any other source, or if a file has the name."""
    if isinstance(source, Problem | Instance):
        return None
    path = Path(source)
    library_problem = find_by_name(str(path))
    # The name is tested first, because `is_file` raises OSError for some paths, such as one that is too long.
    if library_problem is None or path.is_file():
        return None
    return library_problem


def _refuse_misspelt_library_name(path: Path) -> None:
    """Raises an InputError with a suggestion if the path does not exist and resembles a library problem's name."""
    if path.suffix:  # a name with an extension is meant as a file
        return
    library_names = library().keys()
    nearest = get_close_matches(str(path), library_names, n=1)
    if nearest and not path.exists():
        raise InputError(f"{path}: no such file or library problem; did you mean {nearest[0]!r}?")
