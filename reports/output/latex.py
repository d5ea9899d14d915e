"""Tables as LaTeX. They need the packages booktabs and longtable, and no other."""

import math
from collections.abc import Iterator, Sequence

from bilevel_bench.reports.elements.table import Bold, Table
from bilevel_bench.reports.output.latex_text import POINTS_AN_EM, breakable, ems, latex_text
from bilevel_bench.reports.output.page_layout import COLUMN_GAP_POINTS, Layout, lay_out
from bilevel_bench.reports.text import printable

_PAGE_LINES = 45
_LINES_OF_A_HEAD = 4
_RAGGEDNESS = 1.3
_NARROW_NOTE_EMS = 30


def latex_table(table: Table) -> str:
    """To \\input. One that would not fit a page is a longtable."""
    layout = lay_out(table)
    environment = "longtable" if _height(layout) > _PAGE_LINES else "tabular"
    left_out = f"Left out to fit the page, unless --columns names them: {', '.join(layout.left_out)}"
    lines = [f"% {printable(text)}" for text in (table.title, table.note, left_out * bool(layout.left_out)) if text]
    font = rf"\fontsize{{{layout.size}}}{{{layout.size + 2}}}\selectfont"
    lines.append(rf"\begingroup{font}\setlength{{\tabcolsep}}{{{COLUMN_GAP_POINTS / 2:g}pt}}%")
    for number, widths in enumerate(layout.panels):
        lines += [r"\par\medskip"] * (number > 0)
        lines += _panel(layout, widths, environment)
    return "\n".join([*lines, r"\par\endgroup", ""])


def _height(layout: Layout) -> float:
    """In lines. Counting stops once it is more than a page."""
    table, lines = layout.table, 0.0
    for widths in layout.panels:
        lines += _LINES_OF_A_HEAD
        for row in table.shown(_PAGE_LINES):
            shares = (ems(row[i]) / width for i, width in widths.items())
            lines += max(math.ceil(share * _RAGGEDNESS) if share > 1 else 1 for share in shares)
            lines += 1.5 * any(row[: table.grouped_by])
    return lines


def _panel(layout: Layout, widths: dict[int, float], environment: str) -> Iterator[str]:
    table, is_long = layout.table, environment == "longtable"

    def line(texts: Sequence[str], anchor: str) -> str:
        cells = (_fitted(texts[i], width, layout.size, anchor, table.columns[i].numeric) for i, width in widths.items())
        return " & ".join(cells) + r" \\"

    alignment = "".join("r" if table.columns[i].numeric else "l" for i in widths)
    yield r"\noindent" * (not is_long) + rf"\begin{{{environment}}}{{@{{}}{alignment}@{{}}}}"
    yield from (r"\toprule", line([column.title for column in table.columns], "b"), r"\midrule")
    yield from [r"\endhead"] * is_long
    for number, row in enumerate(table.shown()):
        if any(group := row[: table.grouped_by]):
            title = rf"\itshape {_fitted(', '.join(group), layout.text_width / 1.1, layout.size, 't', False)}"
            # In a longtable, a wide cell over several columns can widen the table until LaTeX has run again.
            title = rf"\rlap{{{title}}}" if is_long else title
            yield (
                r"\addlinespace" * (number > 0)
                + rf"\multicolumn{{{len(widths)}}}{{@{{}}l@{{}}}}{{{title}}} \\"
                + "*" * is_long
            )
        yield line(row, "t")
    yield from (r"\bottomrule", rf"\end{{{environment}}}%")


def _fitted(text: str, width: float, size: int, anchor: str, is_right: bool) -> str:
    fits = ems(text) <= width + 1e-9
    body = latex_text(text) if fits else breakable(text, width)
    body = rf"\textbf{{{body}}}" if isinstance(text, Bold) else body
    if fits:
        return body
    points, ragged = math.floor(10 * width * POINTS_AN_EM[size]) / 10, r"\raggedleft" if is_right else r"\raggedright"
    return rf"\parbox[{anchor}]{{{points:g}pt}}{{{ragged}\strut {body}\strut}}"


def latex_document(tables: Sequence[Table]) -> str:
    """Inputs every table into a plain A4 article."""
    lines = [r"\documentclass[a4paper]{article}", r"\usepackage{booktabs,longtable}", r"\begin{document}"]
    for table in tables:
        lines += [rf"\section*{{{latex_text(table.title)}}}", rf"\input{{{table.name}.tex}}"]
        lines += [rf"\medskip{{\small\raggedright {breakable(table.note, _NARROW_NOTE_EMS)}\par}}"] * bool(table.note)
    return "\n".join([*lines, r"\end{document}", ""])
