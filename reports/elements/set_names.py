"""Names an ambiguity set in the same way in all tables, charts and sentences that give its radii."""

from bilevel_bench.reports.elements.table import Column, Entry

SET_HEADING_COLUMN = Column("Ambiguity", exported_last=True)
"""The column for `set_heading`. CSV and Parquet add the name of the cell's part, and so call it "Ambiguity set"."""


def set_text(ambiguity: str) -> str:
    """Returns words such as "ambiguity set cvar". The name alone would be unclear, since "paper" is also a family."""
    return f"ambiguity set {ambiguity}"


def set_heading(ambiguity: str) -> Entry:
    """Returns the cell that names the set in the heading of a group of rows."""
    return Entry(set_text(ambiguity), {"set": ambiguity})
