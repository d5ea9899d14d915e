"""The problem that a user means by an instance, a file or a library name, with the options for its model."""

from difflib import get_close_matches
from os import PathLike
from pathlib import Path

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.formats import load_instance
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.library.problems import library, named
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.typed_limits import real


def given_problem(
    given: Problem | Instance | str | PathLike[str],
    model: str | None,
    beta: float | str | None,
    gamma: float | str | None,
) -> Problem:
    """A file wins over a library problem of its name. That problem keeps each radius that is not given."""
    radii = real("beta", beta), real("gamma", gamma)
    chosen = Model.named(model, *radii)
    if isinstance(given, Problem):
        return Problem(given.instance, given.model.changed(model, *radii))
    if isinstance(given, Instance):
        return Problem(given, chosen)
    path = Path(given)
    if (listed := named(str(path))) and not path.is_file():
        return Problem(listed.instance(), listed.model.changed(model, *radii))
    if not path.suffix and (nearest := get_close_matches(str(path), library(), n=1)) and not path.exists():
        raise InputError(f"{path}: no such file or library problem; did you mean {nearest[0]!r}?")
    return Problem(load_instance(path), chosen)
