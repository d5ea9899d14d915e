"""Reads the leader's x and the follower's y from a solution file in any format, for the command `check`.

The file is first parsed into a `Listing`, by `read_solver_listing` if it is in a solver's own format and otherwise by
`read_plain_listing`. This module matches the listing with an instance. A listing has its values in one of three forms:

- `entries`: single variables by name. If `lists_zeros` is true, the format names every variable, even one that is 0;
- `vectors`: the whole of x, and perhaps of y;
- `columns`: the values of all the variables of a MILP, in order and without names.

An *export* is a MILP file from the command `export`. Its first columns are x_0, x_1, ... and then y_0, y_1, ..., so a
solver's solution of it has those names and that order.

The helpers here append to their argument `notes` a sentence on each thing that they assume, skip or round.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import INVISIBLE, InputError, naming_file_in_messages
from bilevel_bench.instances.files.listings import Content, Listing, Sense, resembles_x_or_y, some_names
from bilevel_bench.instances.files.plain_listings import is_vector, read_plain_listing
from bilevel_bench.instances.files.solver_listings import read_solver_listing
from bilevel_bench.instances.files.text import decode, read_bytes
from bilevel_bench.instances.instance import Instance

INTEGRALITY = 1e-4
"""An entry of x in a file is rounded if it is this close to 0 or 1. MIPLIB's checker allows as much."""
# An arbitrary limit, far above the size of a real solution file.
_MAX_BYTES = 256 * 2**20
# An argument that holds only numbers and has at least so many characters is taken to be x itself. It is not looked up
# as a file, because the system may refuse so long a name.
_MAX_FILE_NAME = 200


@dataclass(frozen=True)
class StatedSolution:
    """What a file claims about a problem. Nothing in it has been checked."""

    x: Array | None
    """None if the file claims that the problem is infeasible."""
    y: Array | None = None
    """None if the file gives no y."""
    objective: float | None = None
    """The objective value as the file gives it, or None."""
    rounding: float = 0.0
    """Half a unit in the last digit that the file gives for `objective`: 0.005 for 65.23."""
    sense: Sense = Sense.MAXIMIZE
    """Whether `objective` is the profit, its negative, or possibly either."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on what the reader skipped, assumed or rounded."""


def load_solution(file_or_vector: str, data: Instance) -> StatedSolution:
    """Reads a solution of a problem. docs/files.md lists the formats.

    Args:
        file_or_vector: A file's name, or in its place the entries of x, such as "0110".
        data: The instance, which fixes the names and lengths of x and y.
    """
    with naming_file_in_messages(file_or_vector):
        if _is_literal_vector(file_or_vector):
            text = file_or_vector
        else:
            text = decode(read_bytes(Path(file_or_vector), _MAX_BYTES))
        text = re.sub(INVISIBLE, " ", text)  # Unicode's unusual spaces and zero-width characters
        listing = read_solver_listing(text) or read_plain_listing(text)
        return _solution(listing, data)


def _is_literal_vector(argument: str) -> bool:
    """Returns whether the argument is x itself, such as "0110", and not the name of an existing file."""
    if not is_vector(argument):
        return False
    return len(argument) >= _MAX_FILE_NAME or not Path(argument).exists()


def _solution(listing: Listing, data: Instance) -> StatedSolution:
    """Returns the solution that a parsed file states for the instance."""
    if listing.content is Content.INFEASIBLE:
        return StatedSolution(None)
    if listing.content is Content.NOTHING:
        raise InputError("it holds no solution: the solver found none, and does not say that there is none")
    notes = list(listing.notes)
    if listing.columns:
        x, y = _from_columns(listing.columns, data, notes)
    elif listing.vectors:
        x, y = _from_vectors(listing, data, notes)
    else:
        x, y = _from_entries(listing, data, notes)
    x = _rounded(x, notes)
    if listing.objective is None:
        return StatedSolution(x, y, notes=tuple(notes))
    objective = listing.objective
    return StatedSolution(x, y, objective.value, objective.rounding, objective.sense, tuple(notes))


def _rounded(x: Array, notes: list[str]) -> Array:
    """Returns x with the entries near 0 or 1 rounded. Other entries stay as they are, for the checker to refuse."""
    nearest = np.where(x > 0.5, 1.0, 0.0)
    # Rounding to 12 places removes round-off, which could put a distance of exactly 1e-4 just above INTEGRALITY.
    distances = np.abs(x - nearest).round(12)
    is_close = distances <= INTEGRALITY
    largest = distances[is_close].max(initial=0)
    if largest > 0:
        notes.append(f"The entries of x were rounded to 0 or 1, by at most {largest:.2g}.")
    return np.where(is_close, nearest, x)


def _from_columns(columns: list[float], data: Instance, notes: list[str]) -> tuple[Array, Array | None]:
    """Returns x and y from the values of a MILP's unnamed columns."""
    needed = data.n1 + data.n2
    if len(columns) < needed:
        raise InputError(f"it has {len(columns):,} columns, but x and y alone have {needed:,} entries")
    notes.append("The file does not name its columns. The first were read as x and the next as y, as in an export.")
    return np.array(columns[: data.n1]), np.array(columns[data.n1 : needed])


def _from_vectors(listing: Listing, data: Instance, notes: list[str]) -> tuple[Array, Array | None]:
    """Returns x, and y or None, from a file that gives them as whole vectors."""
    vectors = listing.vectors
    if "x" not in vectors:
        raise InputError("it gives y, but no line for x")
    for name, length in (("x", data.n1), ("y", data.n2)):
        if name in vectors and len(vectors[name]) != length:
            raise InputError(f"{name} has {len(vectors[name]):,} entries, but the problem has {length:,}")
    for entry in listing.entries.values():
        if resembles_x_or_y(entry.name):
            raise InputError(f"{entry.place}: {entry.name} is given as well as the whole of x; use one form")
    _note_other_names(list(listing.entries), notes)
    y = np.array(vectors["y"]) if "y" in vectors else None
    return np.array(vectors["x"]), y


def _from_entries(listing: Listing, data: Instance, notes: list[str]) -> tuple[Array, Array | None]:
    """Returns x, and y or None, from a file that gives variables by name.

    Names other than x_i and y_j are taken to be a formulation's auxiliary variables, and are skipped. If the file
    names no y_j, then y is None. Any other entry that the file leaves out is 0, but a format that lists zeros must name
    every x_i.
    """
    if not listing.entries and listing.objective is None:
        raise InputError("the file is empty; for x = 0, write the line x_0 0")
    names = {"x": [f"x_{i}" for i in range(data.n1)], "y": [f"y_{j}" for j in range(data.n2)]}
    x_and_y_names = {*names["x"], *names["y"]}
    other_names = [name for name in listing.entries if name not in x_and_y_names]
    _refuse_misspellings(listing, names, other_names)
    if other_names and x_and_y_names.isdisjoint(listing.entries):
        # The file names no entry of x or y. That is right for x = 0 and y = 0 if its format leaves out zeros. The
        # objective value must then be 0. INTEGRALITY serves here as the tolerance for that.
        states_zero = listing.objective is not None and abs(listing.objective.value) <= INTEGRALITY
        if listing.lists_zeros or not states_zero:
            raise InputError(
                f"it has none of the names x_0 to {names['x'][-1]}, only {some_names(other_names)}; "
                "for x = 0, write the line x_0 0"
            )
        notes.append("The file names no entry of x, so x was read as 0.")
    missing = [name for name in names["x"] if name not in listing.entries]
    if missing and listing.lists_zeros:
        raise InputError(f"it lacks {some_names(missing)}, although its format lists every column")
    _note_other_names(other_names, notes)
    has_y = any(name in listing.entries for name in names["y"])
    y = _values(listing, names["y"]) if has_y else None
    return _values(listing, names["x"]), y


def _refuse_misspellings(listing: Listing, names: dict[str, list[str]], other_names: list[str]) -> None:
    """Refuses a name such as X_1 or x[1], since skipping it would judge another solution than was meant.

    Such a name is accepted as an auxiliary variable only if the file also lists every entry of the vector that it
    resembles, x or y, under the valid names. A name such as x_99, whose index the problem lacks, is always refused.

    Args:
        listing: The parsed file.
        names: The valid names of the entries, under the keys "x" and "y".
        other_names: The file's names that are not among those.
    """
    is_complete = {letter: all(name in listing.entries for name in vector) for letter, vector in names.items()}
    for name in filter(resembles_x_or_y, other_names):
        letter = name[0].lower()
        # A name of the right form, such as x_99, that is not a valid name has an index that the problem lacks.
        is_out_of_range = re.fullmatch(r"[xy]_\d+", name)
        if is_out_of_range or not is_complete[letter]:
            vector = names[letter]
            expected = f"its {letter} is {vector[0]} to {vector[-1]}, as in an export" if vector else "it has no y"
            raise InputError(f"{listing.entries[name].place}: the problem has no {name}; {expected}")


def _note_other_names(other_names: list[str], notes: list[str]) -> None:
    """Adds a note that shows the first few skipped names, if there are any."""
    if other_names:
        notes.append(f"Not checked, since they are not entries of x or y: {some_names(other_names)}.")


def _values(listing: Listing, names: list[str]) -> Array:
    """Returns the values of the named variables, with 0 for each that the file leaves out."""
    return np.array([listing.entries[name].value if name in listing.entries else 0.0 for name in names])
