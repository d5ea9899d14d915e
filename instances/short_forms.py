"""Expands the fields of an instance, as a user may write them, to arrays of their full shapes.

A user may shorten the fields in these ways:

- A field without the scenario axis stands for all scenarios. So `c` may be one number, and `D` one matrix.
- `rho` and `q` are uniform if they are left out.
- `profit` gives each item's own profit, which is added to the diagonal of `D`. `D` may then be left out.
- A field may be a table or a pandas frame; see `table_matching`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array, as_array, describe_shape
from bilevel_bench.instances.errors import InputError, short_repr
from bilevel_bench.instances.limits import check_sizes
from bilevel_bench.instances.table_matching import Matcher
from bilevel_bench.instances.tables import Label, Labels, Table, clean_name, is_frame, table_of_frame

AXES = {
    "D": ("K", "n1", "n1"),
    "rho": ("K",),
    "q": ("K",),
    "a": ("K", "n1"),
    "b": ("K", "n2"),
    "c": ("K",),
    "F": ("m2", "n1"),
    "G": ("m2", "n2"),
    "h": ("m2",),
    "d": ("n2",),
}
"""The shape of each array. The checksum depends on the order of this table, so the order must not change."""
INPUT_AXES = AXES | {"profit": ("K", "n1")}
"""The full shape of each array that a user may give."""

# Tables are matched in this order, so `a` fixes the order of the items if it names them. `profit` comes after the
# other fields with items, because their names show whether `profit` must be transposed.
_MATCHING_ORDER = ("a", "D", "F", "profit", "d", "b", "G", "h", "c", "rho", "q")
_PROBABILITIES = ("rho", "q")


class Expanded(NamedTuple):
    """An instance's arrays, by the names in AXES, and the names of its items if it has any."""

    arrays: dict[str, Array]
    item_names: tuple[str, ...] | None


class _Size(NamedTuple):
    """The length of an axis, and the field from which it is taken."""

    length: int
    source: str


def expand_fields(values: Mapping[str, Any], item_names: Sequence[str] | None) -> Expanded:
    """Returns the fields in their full shapes, or raises InputError. `values` has None for a field that is left out."""
    matcher = Matcher(_item_labels(item_names))
    arrays, descriptions = _as_arrays(values, matcher)
    sizes = _sizes(arrays)
    check_sizes(**{axis: size.length for axis, size in sizes.items()})  # before a short form is repeated K times
    K = sizes["K"].length
    n1 = sizes["n1"].length
    defaults = {"D": np.zeros((n1, n1)), "rho": np.full(K, 1 / K), "q": np.full(K, 1 / K)}
    full = {}
    for field in INPUT_AXES if "profit" in arrays else AXES:
        array = arrays.get(field, defaults.get(field, np.empty(0)))
        full[field] = _with_full_shape(field, descriptions.get(field, field), array, sizes)
    if "profit" in full:
        items = np.arange(n1)
        full["D"][:, items, items] += full.pop("profit")
    names = matcher.item_names
    if names is not None and len(names) != n1:
        raise InputError(f"there are {len(names)} item names, but {sizes['n1'].source} has {n1} items")
    return Expanded(full, names)


def _item_labels(item_names: Sequence[str] | None) -> Labels:
    if item_names is None:
        return ()
    is_list = isinstance(item_names, list | tuple) or (isinstance(item_names, np.ndarray) and item_names.ndim > 0)
    if not is_list or not all(isinstance(name, str) and name.strip() for name in item_names):
        raise InputError(f"item_names is {short_repr(item_names)}; it must be a list of texts that are not empty")
    return tuple(Label(clean_name(name), f"item_names[{position}]") for position, name in enumerate(item_names))


def _as_arrays(values: Mapping[str, Any], matcher: Matcher) -> tuple[dict[str, Array], dict[str, str]]:
    """Returns the given fields as arrays, and for each table the words by which a message refers to it."""
    arrays = {}
    tables = {}
    for field, value in values.items():
        if is_frame(value):
            tables[field] = table_of_frame(field, value)
        elif isinstance(value, Table):
            tables[field] = value
        elif value is not None:
            arrays[field] = as_array(field, value)
    for field in sorted(tables, key=_MATCHING_ORDER.index):
        array = matcher.array_of(field, tables[field], INPUT_AXES[field], _known_lengths(arrays))
        arrays[field] = as_array(field, array)
    return arrays, {field: f"{field} ({table.source})" for field, table in tables.items()}


def _known_lengths(arrays: Mapping[str, Array]) -> dict[str, int]:
    """Returns the length of each axis that one of the arrays has."""
    lengths: dict[str, int] = {}
    for field, array in arrays.items():
        lengths.update(zip(reversed(INPUT_AXES[field]), reversed(array.shape), strict=False))
    return lengths


def _sizes(arrays: Mapping[str, Array]) -> dict[str, _Size]:
    """Returns K, n1, n2 and m2. K comes from the first field that has the scenario axis, and is 1 if none has."""
    if "D" in arrays:
        item_field = "D"
        shape = arrays["D"].shape
        if len(shape) not in (2, 3) or shape[-1] != shape[-2]:
            raise InputError(f"D has shape {describe_shape(shape)}; it must be K x n1 x n1, or n1 x n1")
    elif "profit" in arrays:
        item_field = "profit"
        shape = arrays["profit"].shape
        if len(shape) not in (1, 2):
            raise InputError(f"profit has shape {describe_shape(shape)}; it must be K x n1, or n1")
    else:
        raise InputError("missing field D; give the profits as D, as profit, or as both")

    scenario_counts = (
        _Size(len(arrays[field]), field)
        for field, axes in INPUT_AXES.items()
        if field in arrays and axes[0] == "K" and arrays[field].ndim == len(axes)
    )
    return {
        "K": next(scenario_counts, _Size(1, item_field)),
        "n1": _Size(shape[-1], item_field),
        "n2": _Size(np.size(arrays.get("d", ())), "d"),
        "m2": _Size(np.size(arrays.get("h", ())), "h"),
    }


def _with_full_shape(field: str, description: str, array: Array, sizes: Mapping[str, _Size]) -> Array:
    """Returns the array in its full shape, or raises InputError. An empty array fits any empty shape, as (K, 0)."""
    axes = INPUT_AXES[field]
    shape = tuple(sizes[axis].length for axis in axes)
    is_empty_as_required = array.size == 0 and 0 in shape
    if array.shape == shape or is_empty_as_required:
        return array.reshape(shape)
    stands_for_all_scenarios = axes[0] == "K" and array.shape == shape[1:]
    if stands_for_all_scenarios and (field not in _PROBABILITIES or shape == (1,)):
        return np.broadcast_to(array, shape).copy()
    fault = f"has shape {describe_shape(array.shape)}" if array.size else "is missing or empty"
    # For example, "K from D and n2 from d". An axis that occurs twice is named once.
    sources = " and ".join(f"{axis} from {sizes[axis].source}" for axis in dict.fromkeys(axes))
    raise InputError(
        f"{description} {fault}; its shape must be {' x '.join(axes)} = {describe_shape(shape)} ({sources})"
    )
