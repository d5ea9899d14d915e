"""Tables as LaTeX. They need the packages booktabs and longtable, and no other."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

from bilevel_bench.reports.elements.page import A4, Page
from bilevel_bench.reports.elements.table import Bold, Table
from bilevel_bench.reports.output.latex_text import BOLD, POINTS_AN_EM, breakable, ems, latex_text
from bilevel_bench.reports.output.page_layout import COLUMN_GAP_POINTS, Layout, lay_out
from bilevel_bench.reports.text import printable

_PAGE_LINES = 45
_LINES_OF_A_HEAD = 4
_RAGGEDNESS = 1.3
_NARROW_NOTE_EMS = 30
_A4_COLUMN_POINTS = 221


def latex_table(table: Table, page: Page = A4) -> str:
    """To \\input. One that would not fit a page is a longtable; or, since two columns take none, comes in pieces."""
    layout = lay_out(table, page)
    is_long = (
        page.width is None and sum(_LINES_OF_A_HEAD + sum(_lines(layout, own)) for own in layout.panels) > _PAGE_LINES
    )
    left_out = f"Left out to fit the page, unless --columns names them: {', '.join(layout.left_out)}"
    lines = [f"% {printable(text)}" for text in (table.title, table.note, left_out * bool(layout.left_out)) if text]
    font = rf"\fontsize{{{layout.size}}}{{{layout.size + 2}}}\selectfont"
    lines.append(rf"\begingroup{font}\setlength{{\tabcolsep}}{{{COLUMN_GAP_POINTS / 2:g}pt}}%")
    pieces = [
        (own, widths) for widths in layout.panels for own in (_pieces(layout, widths) if page.width else [layout])
    ]
    for number, (piece, widths) in enumerate(pieces):
        lines += [r"\par\medskip"] * (number > 0)
        lines += _panel(piece, widths, "longtable" if is_long else "tabular")
    return "\n".join([*lines, r"\par\endgroup", ""])


def _lines(layout: Layout, widths: dict[int, float], most_rows: int | None = _PAGE_LINES) -> Iterator[float]:
    """Of each row."""
    for row in layout.table.shown(most_rows):
        shares = (ems(row[i]) / width for i, width in widths.items())
        title = ems(", ".join(row[: layout.table.grouped_by])) * _RAGGEDNESS / layout.text_width
        height = max(math.ceil(share * _RAGGEDNESS) if share > 1 else 1 for share in shares)
        yield height + (1.5 + title // 1) * any(row[: layout.table.grouped_by])


def _pieces(layout: Layout, widths: dict[int, float]) -> Iterator[Layout]:
    head = max(ems(layout.table.columns[i].title) / width for i, width in widths.items()) * _RAGGEDNESS
    starts, used = [0], 0.0
    for number, lines in enumerate(_lines(layout, widths, None)):
        if used and used + lines > _PAGE_LINES - _LINES_OF_A_HEAD - head:
            starts, used = [*starts, number], 0.0
        used += lines
    for start, end in pairwise([*starts, len(layout.table.rows)]):
        yield replace(layout, table=replace(layout.table, rows=layout.table.rows[start:end]))


def _panel(layout: Layout, widths: dict[int, float], environment: str) -> Iterator[str]:
    table, is_long = layout.table, environment == "longtable"

    def line(texts: Sequence[str], anchor: str) -> str:
        cells = (_fitted(texts[i], width, layout, anchor, table.columns[i].numeric) for i, width in widths.items())
        return " & ".join(cells) + r" \\"

    alignment = "".join("r" if table.columns[i].numeric else "l" for i in widths)
    yield r"\noindent" * (not is_long) + rf"\begin{{{environment}}}{{@{{}}{alignment}@{{}}}}"
    yield from (r"\toprule", line([column.title for column in table.columns], "b"), r"\midrule")
    yield from [r"\endhead"] * is_long
    for number, row in enumerate(table.shown()):
        if any(group := row[: table.grouped_by]):
            title = rf"\itshape {_fitted(', '.join(group), layout.text_width / 1.1, layout, 't', False)}"
            # In a longtable, a wide cell over several columns can widen the table until LaTeX has run again.
            title = rf"\rlap{{{title}}}" if is_long else title
            yield (
                r"\addlinespace" * (number > 0)
                + rf"\multicolumn{{{len(widths)}}}{{@{{}}l@{{}}}}{{{title}}} \\"
                + "*" * is_long
            )
        yield line(row, "t")
    yield from (r"\bottomrule", rf"\end{{{environment}}}%")


def _fitted(text: str, width: float, layout: Layout, anchor: str, is_right: bool) -> str:
    fits = ems(text) <= width + 1e-9
    body = _set(text, layout.page, None if fits else width / (BOLD if isinstance(text, Bold) else 1))
    body = rf"\textbf{{{body}}}" if isinstance(text, Bold) else body
    if fits:
        return body
    points, ragged = (
        math.floor(10 * width * POINTS_AN_EM[layout.size]) / 10,
        r"\raggedleft" if is_right else r"\raggedright",
    )
    return rf"\parbox[{anchor}]{{{points:g}pt}}{{{ragged}\strut {body}\strut}}"


def _set(text: str, page: Page, most_ems: float | None) -> str:
    """If a width is given, with places to break."""
    pieces = (
        piece if is_maths else latex_text(piece) if most_ems is None else breakable(piece, most_ems)
        for piece, is_maths in page.pieces(text)
    )
    return ("" if most_ems is None else r"\allowbreak{}").join(pieces)


def latex_document(tables: Sequence[Table], page: Page = A4) -> str:
    """Inputs every table into a plain article, with two columns if they are wide enough."""
    has_columns = page.points <= _A4_COLUMN_POINTS
    lines = [rf"\documentclass[a4paper{',twocolumn' * has_columns}]{{article}}", r"\usepackage{booktabs,longtable}"]
    if page.points > A4.points:
        lines.append(rf"\textwidth={page.points:.1f}pt \oddsidemargin=0pt \pdfpagewidth={page.points + 145:.1f}pt")
    lines += [r"\begin{document}", *[r"\raggedbottom"] * has_columns]
    for table in tables:
        lines += [rf"\section*{{{latex_text(table.title)}}}", rf"\input{{{table.name}.tex}}"]
        note = _set(table.note, page, _NARROW_NOTE_EMS * page.narrowing)
        lines += [rf"\medskip{{\small\raggedright {note}\par}}"] * bool(table.note)
    return "\n".join([*lines, r"\end{document}", ""])
