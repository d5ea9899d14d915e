"""Replaces each field of an instance file that names a table, such as `a = "costs.csv"`, by that table."""

import re
from pathlib import Path
from typing import Any

from bilevel_bench.instances.errors import naming_file_in_messages
from bilevel_bench.instances.files.sheets import read_sheet
from bilevel_bench.instances.files.table_layout import table_of
from bilevel_bench.instances.files.text import read_bytes
from bilevel_bench.instances.limits import MAX_TABLE_BYTES
from bilevel_bench.instances.short_forms import INPUT_AXES
from bilevel_bench.instances.tables import Table

TABLE_NAME = re.compile(r"(?P<path>[^\0]+?\.(?:csv|tsv|tab|txt|xlsx|xlsm|xls))(?:#(?P<sheet>.*))?", re.IGNORECASE)
"""Matches a table's path, with an optional sheet after "#"."""

_PROFIT_FIELDS = ("D", "profit")
# People often put a row of totals under these tables. In the others, a row may well be the sum of the rest.
_OBSERVED_FIELDS = ("a", "b", "c", "profit")


def with_tables(fields: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Returns the fields with their tables read. A table's path is relative to `folder`."""
    resolved = dict(fields)
    for field, value in fields.items():
        holds_numbers = field in INPUT_AXES or field == "alpha"
        if holds_numbers and isinstance(value, str) and (name := TABLE_NAME.fullmatch(value.strip())):
            resolved[field] = _read_table(field, folder, name["path"], name["sheet"] or "")
    if isinstance(resolved.get("alpha"), Table):
        resolved["alpha"] = resolved["alpha"].values
    return resolved


def _read_table(field: str, folder: Path, path: str, sheet_name: str) -> Table:
    is_vector = len(INPUT_AXES.get(field, ())) <= 1
    with naming_file_in_messages(f"{field}: {path}"):
        content = read_bytes(folder / path.replace("\\", "/"), MAX_TABLE_BYTES)  # a path may be written for Windows
        sheet = read_sheet(content, sheet_name, is_vector)
    source = f"{path}, sheet {sheet.name!r}" if sheet.name else path
    with naming_file_in_messages(field):
        return table_of(
            sheet, source, may_be_negative=field in _PROFIT_FIELDS, holds_observations=field in _OBSERVED_FIELDS
        )
