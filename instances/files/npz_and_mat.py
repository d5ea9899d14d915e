"""Reads and writes instances as NumPy .npz and MATLAB .mat files, for `load_instance` and `save_instance`.

A file has one array for each *field*, or argument, of `Instance`. The imported table AXES gives the shape of each, as
in AXES["a"] = ("K", "n1").

The scenario may be the first axis of D (K x n1 x n1), as is usual in NumPy, or the last (n1 x n1 x K), as is usual in
MATLAB. The optional variable `scenario_axis` says which. A *reading* of D is its meaning under one of these two.

Both formats can be compressed, so the arrays' sizes are checked from their headers before any array is unpacked. SciPy
is slow to import, so it is imported only inside the functions for .mat files.
"""

import math
import warnings
import zipfile
from contextlib import suppress
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import format as npy

from bilevel_bench.instances.arrays import Array, as_array, describe_shape
from bilevel_bench.instances.errors import InputError, InputWarning, choose
from bilevel_bench.instances.files.binary import reporting_damage
from bilevel_bench.instances.instance import AXES, Instance
from bilevel_bench.instances.limits import check_count

_AXIS_FIELD = "scenario_axis"
_BYTES_PER_FLOAT = 8


class _MatVariable(NamedTuple):
    """The header of one variable in a .mat file."""

    name: str
    shape: tuple[int, ...]
    matlab_class: str


def is_mat(content: bytes) -> bool:
    """Returns whether a file has MATLAB's 128-byte header, whose last two bytes give the byte order."""
    return content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI")


def read_npz(content: bytes) -> dict[str, Any]:
    """Returns the arguments of `Instance` that a .npz file holds."""
    with reporting_damage(".npz file"):
        _check_npz_headers(content)
        with np.load(BytesIO(content), allow_pickle=False) as arrays:
            return _as_fields(dict(arrays), is_matlab=False)


def read_mat(content: bytes) -> dict[str, Any]:
    """Returns the arguments of `Instance` that a .mat file holds."""
    from scipy import io, sparse

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("this is a MATLAB 7.3 (HDF5) file; save it again with save(..., '-v7')")
    with reporting_damage(".mat file"):
        names = [variable.name for variable in _checked_mat_headers(content)]
        loaded = io.loadmat(BytesIO(content), variable_names=names)
        arrays = {}
        for name in names:
            arrays[name] = loaded[name].toarray() if sparse.issparse(loaded[name]) else loaded[name]
        return _as_fields(arrays, is_matlab=True)


def npz_content(instance: Instance) -> bytes:
    """Returns the instance as a .npz file, with the scenario as the first axis of D."""
    fields: dict[str, Any] = instance.fields() | {_AXIS_FIELD: "first"}
    output = BytesIO()
    np.savez(output, **fields)
    return output.getvalue()


def mat_content(instance: Instance) -> bytes:
    """Returns the instance as a .mat file, with the scenario as the last axis of D."""
    from scipy import io

    fields = instance.fields() | {"D": np.moveaxis(instance.D, 0, 2), _AXIS_FIELD: "last"}
    output = BytesIO()
    io.savemat(output, fields)
    return output.getvalue()


def _check_npz_headers(content: bytes) -> None:
    """Raises InputError if the arrays are too large, or hold pickled objects, whose loading could run code."""
    size_in_floats = 0
    with zipfile.ZipFile(BytesIO(content)) as archive:
        for member in archive.namelist():
            with archive.open(member) as file:
                version = npy.read_magic(file)
                read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
                shape, _, dtype = read_header(file)
            if dtype.hasobject:
                field = member.removesuffix(".npy")
                raise InputError(f"{field} holds pickled objects, which are never loaded; save plain numbers")
            # An entry of more than 8 bytes, such as a long text, counts as several floats.
            size_in_floats += math.prod(shape) * math.ceil(dtype.itemsize / _BYTES_PER_FLOAT)
            check_count(size_in_floats, "the file")


def _checked_mat_headers(content: bytes) -> list[_MatVariable]:
    """Returns the headers of the variables to load. Raises InputError if they are too large, or are not arrays."""
    from scipy.io.matlab import varmats_from_mat

    variables: list[_MatVariable] = []
    # SciPy splits the file into one file for each variable. A variable without a name is MATLAB's internal data.
    for name, single_variable_file in varmats_from_mat(BytesIO(content)):
        if name:
            variables.extend(_mat_headers(single_variable_file))
    for variable in variables:
        if variable.matlab_class in ("cell", "struct", "object", "function"):
            hint = "save(..., '-struct', ...) unpacks a struct, and cat(3, D{:}) a cell"
            raise InputError(f"{variable.name} is a {variable.matlab_class}, not a numeric array; {hint}")
    check_count(sum(math.prod(variable.shape) for variable in variables), "the file")
    return variables


def _mat_headers(single_variable_file: BytesIO) -> list[_MatVariable]:
    """Returns a list with the header of the file's one variable.

    SciPy cannot read a MATLAB object, such as a "string" in double quotes or a table. Such a variable raises
    InputError, unless it is the optional `name`, for which the list is empty.
    """
    from scipy import io

    with suppress(TypeError):  # SciPy raises this for an object
        return [_MatVariable(*header) for header in io.whosmat(single_variable_file)]
    # The variable is an object. It is loaded only to find its name. Keys that start with "__" are SciPy's metadata.
    loaded = io.loadmat(single_variable_file)
    [key] = [key for key in loaded if not key.startswith("__")]
    # Older versions of SciPy give an object's name in its record "s0", and not as the key.
    field = loaded[key]["s0"][0].decode() if "s0" in loaded[key].dtype.names else key
    fault = f"{field} is a MATLAB string, table or other object, which only MATLAB can read"
    if field != "name":
        raise InputError(f"{fault}; save a numeric array, or text in 'single quotes'")
    warnings.warn(f"{fault}, so the file's name is used; write it in 'single quotes'", InputWarning, stacklevel=2)
    return []


def _as_fields(arrays: dict[str, Any], is_matlab: bool) -> dict[str, Any]:
    """Converts a file's arrays, in place, to the types and shapes that `Instance` takes, and returns them.

    An array that fits no accepted shape is left as it is, for `Instance` to refuse.
    """
    # Both formats store text as an array.
    for key in ("name", _AXIS_FIELD):
        if key in arrays:
            arrays[key] = "".join(np.ravel(arrays[key]).astype(str))
    if "item_names" in arrays:
        arrays["item_names"] = np.ravel(arrays["item_names"]).tolist()
    _flatten_vectors(arrays)
    stated_axis = arrays.pop(_AXIS_FIELD, None)
    if "D" in arrays:
        arrays["D"] = _with_scenarios_first(as_array("D", arrays["D"]), stated_axis, is_matlab)
        if arrays["D"].ndim == 3:
            _restore_single_rows(arrays)
    return arrays


def _flatten_vectors(arrays: dict[str, Any]) -> None:
    """Flattens each vector field, such as rho, that was saved as a row, a column or a single number."""
    for key, axes in AXES.items():
        if len(axes) == 1 and key in arrays:
            array = arrays[key]
            if array.ndim == 0 or (array.ndim == 2 and 1 in array.shape):
                arrays[key] = array.ravel()


def _restore_single_rows(arrays: dict[str, Any]) -> None:
    """Reshapes each matrix field that should have one row, such as `a` if K = 1, but was saved as a vector."""
    row_counts = {"K": len(arrays["D"]), "m2": np.size(arrays.get("h", []))}
    for key, axes in AXES.items():
        if len(axes) == 2 and key in arrays and row_counts[axes[0]] == 1:
            array = arrays[key]
            is_column = array.ndim == 2 and array.shape[1] == 1
            if array.ndim <= 1 or is_column:
                arrays[key] = array.reshape(1, -1)


def _with_scenarios_first(D: Array, stated_axis: str | None, is_matlab: bool) -> Array:
    """Returns D in the shape K x n1 x n1. `stated_axis` is the file's `scenario_axis`: "first", "last" or None."""
    if D.ndim == 2:
        return D[np.newaxis]  # K = 1; MATLAB drops a last axis of length 1
    if D.ndim != 3:
        return D
    # The result under each assumption on which axis of the file's D is the scenario.
    readings = {"first": D, "last": np.moveaxis(D, 2, 0)}
    if stated_axis is not None:
        # `choose` accepts "first" or "last" in any letter case, and raises InputError for other text.
        return readings[choose(_AXIS_FIELD, stated_axis, readings)]
    square_readings = [matrices for matrices in readings.values() if matrices.shape[1] == matrices.shape[2]]
    if not square_readings:
        raise InputError(f"D has shape {describe_shape(D.shape)}; it must be n1 x n1 x K or K x n1 x n1")
    if len(square_readings) == 1 or np.array_equal(readings["first"], readings["last"]):
        return square_readings[0]
    return _choose_by_symmetry(readings, is_matlab)


def _choose_by_symmetry(readings: dict[str, Array], is_matlab: bool) -> Array:
    """Returns the reading of D that is usual for the format, when K = n1 and so the shape cannot decide.

    Profit matrices are usually symmetric. If the matrices are symmetric with the scenario last and not with it first, a
    .mat file is read with the scenario last and a warning, and a .npz file is refused. If both readings are symmetric,
    or neither, or only the other one, a .npz file is read with the scenario first, and a .mat file is refused.
    """
    only_last_is_symmetric = _are_symmetric(readings["last"]) and not _are_symmetric(readings["first"])
    if not is_matlab and not only_last_is_symmetric:
        return readings["first"]
    ambiguity = f"D is {describe_shape(readings['first'].shape)}, so its scenario axis is ambiguous"
    remedy = f"add the variable {_AXIS_FIELD} = 'last' (n1 x n1 x K) or 'first' (K x n1 x n1)"
    if is_matlab and only_last_is_symmetric:
        choice = "read as n1 x n1 x K, the only reading with symmetric matrices"
        warnings.warn(f"{ambiguity}; {choice}; to be explicit, {remedy}", InputWarning, stacklevel=2)
        return readings["last"]
    raise InputError(f"{ambiguity}; {remedy}")


def _are_symmetric(matrices: Array) -> bool:
    return np.array_equal(matrices, matrices.swapaxes(1, 2))
