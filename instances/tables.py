"""A table of numbers whose rows and columns may have names, as read from a spreadsheet or a pandas frame.

`short_forms` turns tables into the arrays of an instance, and matches them by those names.
"""

import re
import unicodedata
from typing import Any, NamedTuple

from bilevel_bench.instances.arrays import Array, as_array
from bilevel_bench.instances.errors import InputError

ITEM_HEADER = re.compile(r"(item|project|asset|product)s?([ _](id|name|no\.?))?", re.IGNORECASE)
"""Matches the header of a column that names items."""
LABEL_HEADER = re.compile(
    r"((fiscal|financial|calendar|trading) )?"
    r"(date|datum|fecha|day|tag|week|month|monat|quarter|year|fy|jahr|année|año|period|timestamp"
    r"|scenario|observation|obs|sample|row|item|project|name|index|nr|k|unnamed: 0)?[ _]?(id|no|number|#)?\.?",
    re.IGNORECASE,
)
"""Matches the headers under which whole numbers are the rows' labels, and not data. It matches a blank header too."""
TOTAL = re.compile(
    r"((grand |sub-?)?totals?|totale|totaal|sum|summe|somme|suma|gesamt|average|mean|mittelwert)\b:?", re.IGNORECASE
)
"""Matches the name of a row or column of totals."""


class Label(NamedTuple):
    """The name of a row or a column.

    Attributes:
        text: The name, after `clean_name`.
        place: Where the name stands, for messages, such as "costs.csv, cell B1".
    """

    text: str
    place: str


Labels = tuple[Label, ...]
"""The names along one axis of a table. It is empty if that axis has no names."""


class Table(NamedTuple):
    """A table of numbers.

    Attributes:
        values: The numbers, with two axes.
        row_labels: The names of the rows.
        column_labels: The names of the columns.
        source: Where the table comes from, for messages, such as "plan.xlsx, sheet 'Costs'".
    """

    values: Array
    row_labels: Labels
    column_labels: Labels
    source: str

    def transposed(self) -> "Table":
        """Returns the table with its rows and columns exchanged."""
        return Table(self.values.T, self.column_labels, self.row_labels, self.source)


def clean_name(name: object) -> str:
    """Returns a name as text with single spaces and one Unicode spelling, so that names that look equal are equal."""
    valid_text = str(name).encode(errors="replace").decode()
    return " ".join(unicodedata.normalize("NFC", valid_text).split())


def has_digit(text: str) -> bool:
    """Returns whether the text holds a digit, as a date or a numbered name does."""
    return any(map(str.isdigit, text))


def is_frame(value: Any) -> bool:
    """Returns whether the value is a DataFrame or Series of pandas. It does not import pandas."""
    return any(base.__module__.partition(".")[0] == "pandas" for base in type(value).__mro__) and hasattr(value, "iloc")


def table_of_frame(field: str, frame: Any) -> Table:
    """Returns a DataFrame as a table, or a Series as a table with one column."""
    if frame.ndim == 1:
        frame = frame.to_frame(name=0)
    for name, dtype in frame.dtypes.items():
        is_numbering = dtype.kind in "iu" and frame.shape[1] > 1 and LABEL_HEADER.fullmatch(str(name))
        if dtype.kind == "M" or is_numbering:
            raise InputError(f"{field} has the column {name!r}, which is not data; make it the index, with set_index")
    for name in frame.index:
        if TOTAL.fullmatch(str(name)) and name not in frame.columns:
            raise InputError(f"{field} has the row {name!r}, which is not data; drop it")
    values = as_array(field, frame.to_numpy()).reshape(frame.shape)
    return Table(values, _labels_of(frame.index, field), _labels_of(frame.columns, field), source=f"the frame {field}")


def _labels_of(index: Any, field: str) -> Labels:
    """Returns the entries of a pandas index as labels. The default index 0, 1, 2, ... gives no labels."""
    if list(index) == list(range(len(index))):
        return ()
    return tuple(Label(clean_name(entry), f"the frame {field}") for entry in index)
