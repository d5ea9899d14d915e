"""Reads the solution file of a program that `solve_by_command` ran, as values of the MILP's columns.

The model file calls its columns c0, c1, ... and its rows r0, r1, .... The readers in instances/files/ turn the solution
file into a `Listing` of the names and numbers in it. This module matches that listing with the columns.
"""

import re
import warnings
from contextlib import suppress
from itertools import pairwise

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.instances.files.listings import Content, Entry, Listing, StatedValue, some_names
from bilevel_bench.instances.files.plain_listings import read_plain_listing
from bilevel_bench.instances.files.solver_listings import read_solver_listing

# This matches other spellings of a column's name, such as C12, c_12 and c[12].
_RESEMBLES_A_COLUMN = re.compile(r"c[\W_]*\d+\W?", re.IGNORECASE)
_ROW_NAME = re.compile(r"r\d+")
_NONZERO_DIGIT = re.compile("[1-9]")


def read_columns(text: str, names: list[str]) -> tuple[Array | None, StatedValue | None]:
    """Returns the value of each column and the stated objective value. Either is None if the file lacks it.

    The objective value is taken only from a solver's own format, since only there its precision is known. Raises an
    `InputError` if the file cannot be matched with the columns.

    Args:
        text: The whole file.
        names: All columns of the model file, in their order.
    """
    solver_listing = read_solver_listing(text)
    listing = solver_listing or _listing_of_other_format(text, names)
    if listing.content is not Content.SOLUTION:
        return None, None
    objective = solver_listing.objective if solver_listing else None
    # The readers store a list of numbers without names as the leader's vector x. Here such a list holds all columns.
    unnamed_values = listing.columns or listing.vectors.get("x")
    if not unnamed_values:
        return _values_by_name(listing, names), objective
    if len(unnamed_values) != len(names):
        raise InputError(
            f"it has no column name and {len(unnamed_values):,} values, but the model has {len(names):,} columns"
        )
    return np.array(unnamed_values), objective


def _listing_of_other_format(text: str, names: list[str]) -> Listing:
    """Reads a file that is in no solver's own format that we know.

    The formats of the command `check` that belong to no solver (docs/files.md) are tried first. Failing that, the text
    is split into words, and every pair of a word and a following number is read as a name and its value. So "c3 = 1" is
    found in any layout.
    """
    with suppress(InputError):
        listing = read_plain_listing(text)
        # `vectors` holds whole lists of values, and `entries` holds single values by name. A file should use only one.
        is_ambiguous = listing.vectors and listing.entries
        if not is_ambiguous:
            return listing
    listing = Listing()
    words = [word for word in text.split() if word not in ("*", "=")]
    for name, value in pairwise(words):
        with suppress(ValueError):
            listing.entries[name] = Entry(name, float(value), "")
    # Some solvers list only the nonzero columns. So a file may name no column, but only if it has no nonzero number.
    if listing.entries.keys().isdisjoint(names) and _NONZERO_DIGIT.search(text):
        raise InputError(f"no column name from {names[0]} to {names[-1]} was found with a value")
    return listing


def _values_by_name(listing: Listing, names: list[str]) -> Array:
    """Returns the value of each column in `names`, from a listing that gives values by name.

    A column that the file lacks is 0, since many solvers leave out zeros. An `InputError` is raised instead if the
    file's format normally lists zeros too, or if the file seems to have the column under another name.
    """
    entries = listing.entries
    missing = [name for name in names if name not in entries]
    column_names = set(names)
    unknown = [name for name in entries if name not in column_names and not _ROW_NAME.fullmatch(name)]
    nonzero_unknown = [name for name in unknown if entries[name].value != 0]
    if len(missing) == len(names) and nonzero_unknown:
        raise InputError(f"no column name from {names[0]} to {names[-1]} was found, only {some_names(unknown)}")
    if missing and listing.lists_zeros:
        raise InputError(f"it lacks {some_names(missing)}, although its format lists every column")
    misspelt = [name for name in nonzero_unknown if _RESEMBLES_A_COLUMN.fullmatch(name)]
    if missing and misspelt:
        raise InputError(f"the model has no {some_names(misspelt)}; its columns are {names[0]} to {names[-1]}")
    if missing and unknown:
        message = f"the solution file's missing columns were read as 0, and these were skipped: {some_names(unknown)}"
        warnings.warn(message, InputWarning, stacklevel=2)
    elif len(missing) == len(names) and listing.objective is None:
        warnings.warn("the solution file names no column, so all were read as 0", InputWarning, stacklevel=2)
    values = np.array([entries[name].value if name in entries else 0.0 for name in names])
    if not np.isfinite(values).all():
        raise InputError(f"{names[np.isfinite(values).argmin()]} is not finite")
    return values
