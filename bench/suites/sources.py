"""The instances that one [[instances]] entry stands for."""

import glob
import math
import os
import unicodedata
import warnings
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.files.formats import load_instance
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.library.problems import LibraryProblem, selected
from bilevel_bench.suites.schema import InstanceEntry


@dataclass(frozen=True)
class InstanceFile:
    """Read again for each task, so that a suite of many large files does not fill the memory."""

    path: Path
    origin: str
    name: str

    def load(self) -> Instance:
        return _load(self.path, self.name, self.path.stat().st_mtime_ns if self.path.exists() else 0)


Source = Recipe | InstanceFile | LibraryProblem


@lru_cache(maxsize=32)
def _load(path: Path, name: str, modified: int) -> Instance:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)  # given when the suite was read
        instance = load_instance(path)
    return instance if instance.name == name else instance.replace(name=name)


def _axes(entry: InstanceEntry) -> list[list[Any]]:
    sizes = [entry.n1, entry.n2, entry.K, entry.m2]
    return [entry.family or [], *sizes, entry.seeds, entry.alpha, entry.tightness, entry.density or [None]]


def count_sources(entry: InstanceEntry, folder: Path) -> int:
    if entry.library:
        return len(selected(entry.library))
    return len(_paths(entry.files, folder)) if entry.files else math.prod(map(len, _axes(entry)))


def sources(entry: InstanceEntry, folder: Path) -> dict[str, Source]:
    """By origin. Every file is read here once, so that a bad one stops the run before it starts."""
    if entry.files:
        return {
            origin: InstanceFile(path.absolute(), origin, load_instance(path).name)
            for origin, path in _paths(entry.files, folder).items()
        }
    # In a list of families, density is for the one that has it.
    mixed = "sparse" in (entry.family or [])
    recipes = (
        Recipe(family, *middle, None if mixed and family != "sparse" else density)  # type: ignore[call-arg]
        for family, *middle, density in product(*_axes(entry))
    )
    return {recipe.name: recipe for recipe in recipes}


def _paths(patterns: list[str], folder: Path) -> dict[str, Path]:
    found = {}
    for pattern in patterns:
        for match in _matches(pattern, folder):
            origin = unicodedata.normalize("NFC", os.path.normpath(match)).encode(errors="replace").decode()
            found[origin] = folder / match
    return found


def _matches(pattern: str, folder: Path) -> list[str]:
    # macOS stores accents decomposed, and Windows users write backslashes.
    spellings = [pattern, *(unicodedata.normalize(form, pattern.strip().replace("\\", "/")) for form in ("NFC", "NFD"))]
    for spelling in map(os.path.expanduser, spellings):
        if (folder / spelling).is_file():
            return [spelling]
        matches = glob.glob(spelling, root_dir=folder, recursive=True)  # noqa: PTH207 - Path.glob refuses absolute ones
        if files := sorted(match for match in matches if (folder / match).is_file()):
            return files
    raise InputError(f"files: nothing matches {pattern!r} (paths are relative to the suite file)")
