"""The solution file of a program that `solve_by_command` ran, as values of the MILP's columns."""

import re
import warnings
from contextlib import suppress
from itertools import pairwise

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.files.listings import Content, Entry, Listing, some_names
from bilevel_bench.instances.files.plain_listings import read_plain_listing
from bilevel_bench.instances.files.solver_listings import read_solver_listing

_RESEMBLES_A_COLUMN = re.compile(r"c[\W_]*\d+\W?", re.IGNORECASE)
_ROW_NAME = re.compile(r"r\d+")


def read_columns(text: str, names: list[str]) -> tuple[Array | None, float | None]:
    """The value of each column and the stated objective value. Either is None if the file does not have it.

    The objective value is taken only from a solver's own format, since only there its precision is known. Raises an
    `InputError` if the file cannot be matched with the columns.

    Args:
        text: The whole file.
        names: All columns of the model file, in their order.
    """
    solver_listing = read_solver_listing(text)
    listing = solver_listing or _other_listing(text, names)
    if listing.content is not Content.SOLUTION:
        return None, None
    objective = solver_listing.objective.value if solver_listing and solver_listing.objective else None
    in_order = listing.columns or listing.vectors.get("x")
    if not in_order:
        return _by_name(listing, names), objective
    if len(in_order) != len(names):
        raise InputError(
            f"it has no column name and {len(in_order):,} values, but the model has {len(names):,} columns"
        )
    return np.array(in_order), objective


def _other_listing(text: str, names: list[str]) -> Listing:
    """Reads a plain format, or else takes each word that a number follows as a name, so that any layout works."""
    with suppress(InputError):
        listing = read_plain_listing(text)
        if not listing.vectors or not listing.entries:
            return listing
    listing = Listing()
    words = [word for word in text.split() if word not in ("*", "=")]
    for name, value in pairwise(words):
        with suppress(ValueError):
            listing.entries[name] = Entry(name, float(value), "")
    if listing.entries.keys().isdisjoint(names) and re.search("[1-9]", text):
        raise InputError(f"no column name from {names[0]} to {names[-1]} was found with a value")
    return listing


def _by_name(listing: Listing, names: list[str]) -> Array:
    """A missing column is 0, unless the file may have it under another name."""
    entries = listing.entries
    missing = [name for name in names if name not in entries]
    known = set(names)
    others = [name for name in entries if name not in known and not _ROW_NAME.fullmatch(name)]
    nonzero_others = [name for name in others if entries[name].value != 0]
    if len(missing) == len(names) and nonzero_others:
        raise InputError(f"no column name from {names[0]} to {names[-1]} was found, only {some_names(others)}")
    if missing and listing.lists_zeros:
        raise InputError(f"it lacks {some_names(missing)}, although its format lists every column")
    misspelt = [name for name in nonzero_others if _RESEMBLES_A_COLUMN.fullmatch(name)]
    if missing and misspelt:
        raise InputError(f"the model has no {some_names(misspelt)}; its columns are {names[0]} to {names[-1]}")
    if missing and others:
        message = f"the solution file's missing columns were read as 0, and these were skipped: {some_names(others)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    elif len(missing) == len(names) and listing.objective is None:
        warnings.warn("the solution file names no column, so all were read as 0", InputWarning, stacklevel=2)
    values = np.array([entries[name].value if name in entries else 0.0 for name in names])
    if not np.isfinite(values).all():
        raise InputError(f"{names[np.isfinite(values).argmin()]} is not finite")
    return values
