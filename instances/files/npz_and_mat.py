"""NumPy .npz and MATLAB .mat files. Sizes are read from the headers before any array is unpacked."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from typing import Any

import numpy as np
from numpy.lib import format as npy

from bilevel_bench.instances.arrays import Array, as_array, describe_shape
from bilevel_bench.instances.errors import InputError, InputWarning, choose
from bilevel_bench.instances.instance import AXES, Instance
from bilevel_bench.instances.limits import check_count

_AXIS_FIELD = "scenario_axis"


def read_npz(content: bytes) -> dict[str, Any]:
    with _reading(".npz"), zipfile.ZipFile(BytesIO(content)) as archive:
        total = 0
        for member in archive.namelist():
            with archive.open(member) as file:
                old = npy.read_magic(file) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
            if dtype.hasobject:
                field = member.removesuffix(".npy")
                raise InputError(f"{field} holds pickled objects, which are never loaded; save plain numbers")
            total += math.prod(shape) * math.ceil(dtype.itemsize / 8)
            check_count(total, "the file")
        with np.load(BytesIO(content), allow_pickle=False) as arrays:
            return _oriented(dict(arrays), matlab=False)


def read_mat(content: bytes) -> dict[str, Any]:
    from scipy import io, sparse
    from scipy.io.matlab import varmats_from_mat

    if content.startswith(b"MATLAB 7.3"):
        raise InputError("this is a MATLAB 7.3 (HDF5) file; save it again with save(..., '-v7')")
    with _reading(".mat"):
        listed = [entry for name, part in varmats_from_mat(BytesIO(content)) if name for entry in _listed(part)]
        for field, _, kind in listed:
            if kind in ("cell", "struct", "object", "function"):
                hint = "save(..., '-struct', ...) unpacks a struct, and cat(3, D{:}) a cell"
                raise InputError(f"{field} is a {kind}, not a numeric array; {hint}")
        check_count(sum(math.prod(shape) for _, shape, _ in listed), "the file")
        loaded = io.loadmat(BytesIO(content), variable_names=[key for key, _, _ in listed])
        arrays = {key: loaded[key] for key, _, _ in listed}
        return _oriented({k: v.toarray() if sparse.issparse(v) else v for k, v in arrays.items()}, matlab=True)


def npz_content(instance: Instance) -> bytes:
    fields: dict[str, Any] = instance.fields() | {_AXIS_FIELD: "first"}
    np.savez(output := BytesIO(), **fields)
    return output.getvalue()


def mat_content(instance: Instance) -> bytes:
    from scipy import io

    io.savemat(output := BytesIO(), instance.fields() | {"D": np.moveaxis(instance.D, 0, 2), _AXIS_FIELD: "last"})
    return output.getvalue()


def _listed(variable: BytesIO) -> list[tuple[str, tuple[int, ...], str]]:
    """The name, shape and kind of a file's one variable, or nothing if the instance can do without it."""
    from scipy import io

    with suppress(TypeError):  # what SciPy raises for a string, a table or any other class
        return list(io.whosmat(variable))
    [(field, opaque)] = ((key, value) for key, value in io.loadmat(variable).items() if not key.startswith("__"))
    if "s0" in opaque.dtype.names:  # where earlier SciPy keeps the name
        field = opaque["s0"][0].decode()
    fault = f"{field} is a MATLAB string, table or other object, which only MATLAB can read"
    if field != "name":
        raise InputError(f"{fault}; save a numeric array, or text in 'single quotes'")
    warnings.warn(f"{fault}, so the file's name is used; write it in 'single quotes'", InputWarning, stacklevel=2)
    return []


@contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # a damaged file raises almost any type from these parsers
        raise InputError(f"not a readable {kind} file: {error}") from None


def _oriented(arrays: dict[str, Any], matlab: bool) -> dict[str, Any]:
    for key in ("name", _AXIS_FIELD):
        if key in arrays:
            arrays[key] = "".join(np.ravel(arrays[key]).astype(str))
    for key, axes in AXES.items():
        if len(axes) == 1 and key in arrays and arrays[key].ndim <= 2 and 1 in (arrays[key].shape or (1,)):
            arrays[key] = arrays[key].ravel()
    stated = arrays.pop(_AXIS_FIELD, None)
    if "D" in arrays:
        arrays["D"] = _scenarios_first(as_array("D", arrays["D"]), stated, matlab)
    if np.ndim(arrays.get("D", 0)) == 3:
        rows = {"K": len(arrays["D"]), "m2": np.size(arrays.get("h", []))}
        for key, axes in AXES.items():
            # A matrix of one row may have been saved as a vector of either kind.
            if len(axes) == 2 and key in arrays and rows[axes[0]] == 1 and arrays[key].shape[1:] in ((), (1,)):
                arrays[key] = arrays[key].reshape(1, -1)
    return arrays


def _scenarios_first(D: Array, stated: str | None, matlab: bool) -> Array:
    if D.ndim == 2:
        return D[None]  # MATLAB drops a last axis of length 1
    if D.ndim != 3:
        return D
    readings = {"first": D, "last": np.moveaxis(D, 2, 0)}
    if stated is not None:
        return readings[choose(_AXIS_FIELD, stated, readings)]
    square = [axis for axis, matrices in readings.items() if matrices.shape[1] == matrices.shape[2]]
    if not square:
        raise InputError(f"D has shape {describe_shape(D.shape)}; it must be n1 x n1 x K or K x n1 x n1")
    if len(square) == 1 or np.array_equal(readings["first"], readings["last"]):
        return readings[square[0]]
    symmetric = [axis for axis, slices in readings.items() if np.array_equal(slices, slices.swapaxes(1, 2))]
    if not matlab and symmetric != ["last"]:
        return D
    doubt = f"D is {describe_shape(D.shape)}, so its scenario axis is ambiguous"
    remedy = f"add the variable {_AXIS_FIELD} = 'last' (n1 x n1 x K) or 'first' (K x n1 x n1)"
    if matlab and symmetric == ["last"]:
        taken = "read as n1 x n1 x K, the only reading with symmetric matrices"
        warnings.warn(f"{doubt}; {taken}; to be explicit, {remedy}", InputWarning, stacklevel=2)
        return readings["last"]
    raise InputError(f"{doubt}; {remedy}")
