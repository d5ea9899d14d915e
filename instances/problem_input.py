"""Makes a `Problem` from what a user passes to `solve`, `check` or `export`, in Python or on the command line."""

from difflib import get_close_matches
from os import PathLike
from pathlib import Path

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.formats import load_instance
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.library.problems import find_by_name, library
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.typed_limits import real


def given_problem(
    given: Problem | Instance | str | PathLike[str],
    model: str | None,
    beta: float | str | None,
    gamma: float | str | None,
) -> Problem:
    """Returns the problem that the user means, or raises InputError.

    A `Problem` or a library problem already has a model, which changes only in the options that are not None.

    Args:
        given: A problem, an instance, the path of an instance file, or the name of a library problem. If a file has
            the name of a library problem, the file is used.
        model: "deterministic", "robust" or None, as for `Model.named`.
        beta: The radius around rho, as a number or as text.
        gamma: The radius around q, as a number or as text.
    """
    radii = (real("beta", beta), real("gamma", gamma))
    requested_model = Model.named(model, *radii)
    if isinstance(given, Problem):
        return Problem(given.instance, given.model.changed(model, *radii))
    if isinstance(given, Instance):
        return Problem(given, requested_model)
    path = Path(given)
    library_problem = find_by_name(str(path))
    if library_problem and not path.is_file():
        return Problem(library_problem.instance(), library_problem.model.changed(model, *radii))
    _refuse_misspelt_library_name(path)
    return Problem(load_instance(path), requested_model)


def _refuse_misspelt_library_name(path: Path) -> None:
    """Raises an InputError with a suggestion if the path does not exist and resembles a library problem's name."""
    if path.suffix:
        return
    nearest = get_close_matches(str(path), library(), n=1)
    if nearest and not path.exists():
        raise InputError(f"{path}: no such file or library problem; did you mean {nearest[0]!r}?")
