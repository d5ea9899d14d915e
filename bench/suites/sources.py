"""The instances that an [[instances]] entry of a suite stands for.

A *source* is a small object from which an instance can be made when a task needs it: a recipe, a file or a library
problem. A suite holds sources, and not instances, so that a large suite does not fill the memory. expansion.py calls
the functions here, which return sources by their origin.
"""

import glob
import math
import os
import unicodedata
import warnings
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.families import SPECIAL_PARAMETERS, Recipe
from bilevel_bench.instances.files.formats import load_instance
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.library.problems import LibraryProblem
from bilevel_bench.instances.out_of_sample import training_instance
from bilevel_bench.suites.schema import InstanceEntry

# Several tasks use each file, so this many recently used instances stay in memory. The number is arbitrary.
_CACHED_INSTANCES = 32


@dataclass(frozen=True)
class InstanceFile:
    """An instance file of a suite.

    Attributes:
        path: Where the file is.
        name: The name that the instance has in the results.
        checksum: The instance's checksum when the suite was read.
    """

    path: Path
    name: str
    checksum: str

    def load(self) -> Instance:
        """Returns the instance in the file, named `name`."""
        modified_at = self.path.stat().st_mtime_ns if self.path.exists() else 0
        return _load_cached(self.path, self.name, (modified_at, self.checksum))

    def load_for_training(self, holdout: float | None) -> Instance:
        """Returns the instance without the scenarios that are held out."""
        return training_instance(self.load(), holdout)


Source = Recipe | InstanceFile | LibraryProblem


class Testing(NamedTuple):
    """How the solutions of an entry's instances are tested out of sample. At most one field is set.

    Attributes:
        file: The file of a test set.
        drawn_scenarios: The size of a test set that is drawn for each generated instance.
        holdout: The share of each instance's scenarios that is used for testing only.
    """

    file: InstanceFile | None = None
    drawn_scenarios: int | None = None
    holdout: float | None = None


@lru_cache(maxsize=_CACHED_INSTANCES)
def _load_cached(path: Path, name: str, version: tuple[int, str]) -> Instance:
    """Returns the instance in a file. `version` only makes the cache read an edited file, or edited tables, again."""
    with warnings.catch_warnings():
        # The user saw the file's warnings when `instance_files` first read it.
        warnings.simplefilter("ignore", InputWarning)
        instance = load_instance(path)
    return instance if instance.name == name else instance.replace(name=name)


def _recipe_axes(entry: InstanceEntry) -> list[list[Any]]:
    """Returns the entry's list of values for each field of `Recipe`, in the order of those fields."""
    return [
        entry.family or [],
        entry.n1,
        entry.n2,
        entry.K,
        entry.m2,
        entry.seeds,
        entry.alpha,
        entry.tightness,
        *(getattr(entry, key) or [None] for key in SPECIAL_PARAMETERS),
    ]


def max_recipes(entry: InstanceEntry) -> int:
    """Returns an upper bound on the number of an entry's recipes, without making them."""
    return math.prod(len(axis) for axis in _recipe_axes(entry))


def recipes(entry: InstanceEntry) -> dict[str, Recipe]:
    """Returns a recipe for each combination of an entry's families and parameters, by origin."""
    by_origin = {}
    for family, n1, n2, K, m2, seed, alpha, tightness, *special_values in product(*_recipe_axes(entry)):
        specials = dict(zip(SPECIAL_PARAMETERS, special_values, strict=True))
        for key, special in SPECIAL_PARAMETERS.items():
            # For example, only the family `sparse` has a density, so the families listed beside it ignore the key. In
            # an entry without `sparse` the key is a mistake, which `Recipe` reports.
            if family != special.family and special.family in (entry.family or []):
                del specials[key]
        recipe = Recipe(family, n1, n2, K, m2, seed, alpha, tightness, **specials)
        by_origin[recipe.name] = recipe
    return by_origin


def instance_files(patterns: list[str], folder: Path) -> dict[str, InstanceFile]:
    """Returns the instance files that match any of the patterns, by origin. The patterns are relative to `folder`.

    Every file is read here, so that a bad one stops the run before the first task.
    """
    files = {}
    for origin, path in matching_paths(patterns, folder).items():
        instance = load_instance(path)
        files[origin] = InstanceFile(path.absolute(), instance.name, instance.checksum)
    return files


def single_file(key: str, pattern: str, folder: Path) -> InstanceFile:
    """Returns the one instance file that the value of a suite's `key` names, relative to `folder`."""
    matches = _matches(pattern, folder, key)
    if len(matches) > 1:
        raise InputError(f"{key}: {pattern!r} matches {len(matches):,} files, but must name one")
    [file] = instance_files([pattern], folder).values()
    return file


def matching_paths(patterns: list[str], folder: Path) -> dict[str, Path]:
    """Returns the paths of the files that match any of the patterns, by origin, without reading the files."""
    paths = {}
    for pattern in patterns:
        for match in _matches(pattern, folder, "files"):
            paths[_origin(match)] = folder / match
    return paths


def _origin(path: str) -> str:
    """Returns the origin of a file: its path in one standard spelling, with `?` for bytes that are not Unicode."""
    normalised = unicodedata.normalize("NFC", os.path.normpath(path))
    return normalised.encode(errors="replace").decode()


def _matches(pattern: str, folder: Path, key: str) -> list[str]:
    """Returns the sorted paths of the files that one pattern of `key` matches. Raises InputError if there are none."""
    # A suite may come from another system. Windows users write backslashes. macOS stores an accented letter as two
    # characters (Unicode's form NFD), and other systems as one (NFC).
    with_slashes = pattern.strip().replace("\\", "/")
    spellings = [pattern, unicodedata.normalize("NFC", with_slashes), unicodedata.normalize("NFD", with_slashes)]
    for spelling in map(os.path.expanduser, spellings):
        # A file's name may hold characters such as `[` that are special in a pattern.
        if (folder / spelling).is_file():
            return [spelling]
        matches = glob.glob(spelling, root_dir=folder, recursive=True)  # noqa: PTH207 - Path.glob refuses absolute paths
        files = sorted(match for match in matches if (folder / match).is_file())
        if files:
            return files
    raise InputError(f"{key}: nothing matches {pattern!r} (paths are relative to the suite file)")
