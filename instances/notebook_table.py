"""The short HTML tables in which Jupyter shows an instance or a result. Jupyter calls an object's `_repr_html_`."""

from collections.abc import Mapping, Sequence
from html import escape

# These limits keep a table short for any size of problem. Their exact values are arbitrary.
_MAX_LISTED_ENTRIES = 12
_MAX_CELL_CHARACTERS = 300
# With these classes, Jupyter does not typeset the text between two dollar signs as mathematics.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"
_LEFT_ALIGNED = 'style="text-align: left"'


def notebook_table(title: str, values: Mapping[str, object]) -> str:
    """Returns a table with one row for each value that is not None. All text is escaped."""
    rows = [
        f'<tr><th scope="row" {_LEFT_ALIGNED}>{_cell(name)}</th><td {_LEFT_ALIGNED}>{_cell(value)}</td></tr>'
        for name, value in values.items()
        if value is not None
    ]
    heading = f'<tr><th colspan="2" {_LEFT_ALIGNED}>{_cell(title)}</th></tr>'
    return f'<table class="{_NO_MATHEMATICS}"><thead>{heading}</thead><tbody>{"".join(rows)}</tbody></table>'


def short_list(entries: Sequence[object] | None) -> str | None:
    """Returns the first entries and the number of the others, as in "a, b and 7 more". No entries give None."""
    if not entries:
        return None
    listed = ", ".join(map(_text, entries[:_MAX_LISTED_ENTRIES]))
    unlisted_count = len(entries) - _MAX_LISTED_ENTRIES
    return f"{listed} and {unlisted_count:,} more" if unlisted_count > 0 else listed


def marked_entries(marks: Sequence[int] | None, names: Sequence[str] | None = None) -> str | None:
    """Describes the ones of a vector such as x, as in "2 of 5: 0, 3". Without names, they are numbered from 0."""
    if marks is None:
        return None
    marked = [names[position] if names else position for position, mark in enumerate(marks) if mark]
    count = f"{len(marked):,} of {len(marks):,}"
    return f"{count}: {short_list(marked)}" if marked else count


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}"
    return str(value)


def _cell(value: object) -> str:
    text = _text(value)
    if len(text) > _MAX_CELL_CHARACTERS:
        text = f"{text[:_MAX_CELL_CHARACTERS]}..."
    # A file's name may hold invalid Unicode, which a notebook cannot store.
    return escape(text.encode(errors="replace").decode())
