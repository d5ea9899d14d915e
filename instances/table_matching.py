"""Turns the tables among an instance's fields into arrays, and matches their rows and columns by name.

An "axis" is one of the sizes K, n1, n2 and m2, which count the scenarios, the items, the follower's variables and the
follower's rows. The first table with names along an axis fixes the order along it. Other tables are put in that order.
"""

from collections.abc import Mapping

import numpy as np

from bilevel_bench.instances.arrays import Array, describe_shape
from bilevel_bench.instances.errors import InputError, unknown_with_suggestion
from bilevel_bench.instances.tables import Label, Labels, Table

# Names along these axes must agree in all tables. Along the other axes, names may be dates in different spellings, so
# tables that share no name are matched by position.
_NOUN_BY_NAMED_AXIS = {"n1": "item", "n2": "follower's variable"}


class Matcher:
    """Converts tables one after another, and remembers the order of the names along each axis.

    Args:
        item_labels: The items' names if the user has listed them, which then fix the order of the items.
    """

    def __init__(self, item_labels: Labels) -> None:
        self._labels: dict[str, Labels] = {}
        self._positions("n1", item_labels, "item_names")

    @property
    def item_names(self) -> tuple[str, ...] | None:
        """The items' names, or None if nothing has named them."""
        return tuple(label.text for label in self._labels.get("n1", ())) or None

    def array_of(self, field: str, table: Table, axes: tuple[str, ...], sizes: Mapping[str, int]) -> Array:
        """Returns the table as an array for the field. A single row or number for all scenarios lacks the axis K.

        Args:
            field: The field's name.
            table: Its table.
            axes: The axes of the field's full shape, such as ("K", "n1").
            sizes: The sizes of those axes that earlier fields have fixed.
        """
        if len(axes) == 1:
            return self._vector(field, table, axes[0])
        row_axis, column_axis = axes[-2:]
        table = self._oriented(field, table, (row_axis, column_axis), sizes)
        if row_axis == column_axis:
            table = _square(field, table)
        columns = self._positions(column_axis, table.column_labels, table.source)
        if row_axis == "K" and len(table.values) == 1:
            return table.values[0, columns]
        rows = self._positions(row_axis, table.row_labels, table.source)
        return table.values[rows][:, columns]

    def _vector(self, field: str, table: Table, axis: str) -> Array:
        if table.values.shape[1] != 1:
            table = table.transposed()
        if table.values.shape[1] != 1:
            shape = describe_shape(table.values.shape[::-1])
            raise InputError(f"{table.source}: it holds {shape} numbers, but {field} must be one row or one column")
        if len(table.values) == 1:
            return table.values.reshape(() if axis == "K" else 1)
        return table.values[self._positions(axis, table.row_labels, table.source), 0]

    def _oriented(self, field: str, table: Table, axes: tuple[str, str], sizes: Mapping[str, int]) -> Table:
        """Returns the table, transposed if its rows and not its columns stand for the items or follower's variables."""
        row_axis, column_axis = axes
        if row_axis == column_axis:
            return table
        names = _texts(self._labels.get(column_axis, ()))
        if names & _texts(table.column_labels):
            return table
        if names & _texts(table.row_labels):
            return table.transposed()
        row_count, column_count = table.values.shape
        is_single_column = column_count == 1 and row_count != 1
        has_row_for_each_entry = row_axis == "K" and is_single_column and row_count == sizes.get(column_axis)
        if not has_row_for_each_entry:
            return table
        if row_count == sizes.get("K"):
            raise InputError(
                f"{table.source}: its {row_count} numbers could be one for each scenario or one for each "
                f"{_NOUN_BY_NAMED_AXIS[column_axis]}; write {field} as one row"
            )
        return table.transposed()

    def _positions(self, axis: str, labels: Labels, source: str) -> list[int] | slice:
        """Returns the indices that put `labels` in the axis's order, or slice(None) to match by position.

        The first labels along an axis fix its order.
        """
        position_of = {label.text: position for position, label in enumerate(labels)}
        if axis in _NOUN_BY_NAMED_AXIS:
            _refuse_repeated(labels)
        if not labels or len(position_of) < len(labels):
            return slice(None)
        known = self._labels.setdefault(axis, labels)
        if _texts(known) == position_of.keys():
            return [position_of[label.text] for label in known]
        if axis not in _NOUN_BY_NAMED_AXIS and _texts(known).isdisjoint(position_of):
            return slice(None)
        raise InputError(_mismatch_message(_NOUN_BY_NAMED_AXIS.get(axis, "row"), known, labels, source))


def _texts(labels: Labels) -> set[str]:
    return {label.text for label in labels}


def _square(field: str, table: Table) -> Table:
    """Refuses a table that is not square. Copies its names to the other axis if that has none."""
    row_count, column_count = table.values.shape
    if row_count != column_count:
        raise InputError(
            f"{table.source}: it holds {describe_shape(np.shape(table.values))} numbers, but {field} must have a row "
            "and a column for each item; for the items' own profits in each scenario, use the field profit"
        )
    row_labels = table.row_labels or table.column_labels
    return table._replace(row_labels=row_labels, column_labels=table.column_labels or row_labels)


def _refuse_repeated(labels: Labels) -> None:
    first_with_text: dict[str, Label] = {}
    for label in labels:
        if label.text in first_with_text:
            raise InputError(
                f"{label.place}: the name {label.text!r} also stands in {first_with_text[label.text].place}"
            )
        first_with_text[label.text] = label


def _mismatch_message(kind: str, known: Labels, labels: Labels, source: str) -> str:
    """Returns a message that names the first name which only one of two tables has."""
    known_texts = _texts(known)
    for label in labels:
        if label.text not in known_texts:
            unknown = unknown_with_suggestion(kind, label.text, sorted(known_texts))
            return f"{label.place}: {unknown} (the names are those that start in {known[0].place})"
    missing = next(label for label in known if label.text not in _texts(labels))
    return f"{source}: it lacks the {kind} {missing.text!r}, which stands in {missing.place}"
