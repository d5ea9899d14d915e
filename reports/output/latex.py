"""Tables as LaTeX. Text stays text."""

import unicodedata
from collections.abc import Iterable, Sequence

from bilevel_bench.reports.elements.table import Table
from bilevel_bench.reports.text import printable

_PAGE_ROWS = 45
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    # Braces stop dashes from joining, and a row's first character from being read as an option of \\.
    "-": "{-}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_LATEX |= {
    letter: f"\\{name}{{}}"
    for letter, name in zip("ßøØæÆœŒłŁ", ["ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L"], strict=True)
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def latex_text(text: str) -> str:
    """Compiles with plain pdfLaTeX. A character that it cannot set is written as its code point."""

    def character(original: str) -> str:
        if original in _LATEX or original.isascii():
            return _LATEX.get(original, original)
        parts = unicodedata.normalize("NFD", original)
        if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
            return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
        return f"{{[}}U+{ord(original):04X}{{]}}"

    return "".join(map(character, unicodedata.normalize("NFC", printable(text))))


def latex_table(table: Table) -> str:
    """A booktabs table to \\input. One that would not fit a page is a longtable."""
    environment = "longtable" if len(table.rows) > _PAGE_ROWS else "tabular"
    layout = "".join("r" if column.numeric else "p{8cm}" if column.kind == "prose" else "l" for column in table.columns)

    def line(cells: Iterable[str]) -> str:
        return " & ".join(map(latex_text, cells)) + r" \\"

    lines = [f"% {text}" for text in (table.title, table.note) if text]
    lines += [
        rf"\begin{{{environment}}}{{{layout}}}",
        r"\toprule",
        line(column.title for column in table.columns),
        r"\midrule",
    ]
    lines += [r"\endhead"] * (environment == "longtable")
    return "\n".join([*lines, *map(line, table.shown()), r"\bottomrule", rf"\end{{{environment}}}", ""])


def latex_document(tables: Sequence[Table]) -> str:
    """Inputs every table, on pages wide enough for the widest."""
    lines = [r"\documentclass{article}", r"\usepackage[paperwidth=60cm,paperheight=30cm,margin=1cm]{geometry}"]
    lines += [r"\usepackage{booktabs,longtable}", r"\begin{document}"]
    for table in tables:
        lines += [
            rf"\section*{{{latex_text(table.title)}}}",
            rf"\input{{{table.name}.tex}}",
            rf"\par\medskip {latex_text(table.note)}",
        ]
    return "\n".join([*lines, r"\end{document}", ""])
