"""Gives all charts the same look, and renders them so that equal data gives equal bytes.

A section makes a `Chart` with a function that draws on Matplotlib axes. The output modules call `Chart.render`.
Lengths are in inches. The sizes and margins were chosen by eye.
"""

import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any, Literal

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from bilevel_bench.reports.elements.page import A4, Page, Piece
from bilevel_bench.reports.elements.svg import styles_as_attributes
from bilevel_bench.reports.text import printable

Legend = dict[str, Line2D]
"""The drawn line for each name in a chart's legend."""

MAX_TICKS = 8
"""The most labels on an axis of categories."""
MAX_VECTOR_POINTS = 2000
"""More points than this are drawn as a bitmap, to keep the file small."""
MIN_SECONDS = 1e-4
"""Shorter times are drawn at this value, since a logarithmic axis has no zero."""
COLOURS = [
    # Okabe and Ito's palette for colour-blind readers, without its yellow.
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    # From Paul Tol's "muted" palette.
    *("#882255", "#999933", "#332288", "#44AA99", "#888888"),
]
# Markers and dashes distinguish solvers in grey print, and where there are more solvers than colours.
_MARKERS = "os^DvPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))  # the last is dash-dot-dot
_STYLE: dict[str, Any] = {
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.6,
    "text.parse_math": False,
    "svg.fonttype": "none",  # text stays text
    "pdf.fonttype": 42,  # TrueType
}
# These would make the bytes depend on the date or on Matplotlib's version.
_OMITTED_METADATA = {"svg": ("Date", "Creator", "Format", "Type"), "pdf": ("CreationDate", "Creator", "Producer")}

# The sizes on an A4 page, whose text is 4.77 inches wide.
_WIDTH = 4.75
_PLOT_HEIGHT = 2.6
_FONT_POINTS = 10
_LEGEND_CHARACTERS = 52  # how many characters fit in one line of the legend
_TOP_MARGIN = 0.2
_LEFT_MARGIN_SHARE = 0.16  # of _WIDTH
_TICK_CHARACTERS = 4  # the left margin has room for tick labels of this length
_CHARACTER_WIDTH = 0.09  # the left margin grows by this much for each further character
_RIGHT_MARGIN_SHARE = 0.04  # of _WIDTH
_AXIS_LABEL_HEIGHT = 0.4
_TICK_LINE_HEIGHT = 0.17
_LEGEND_ROW_HEIGHT = 0.215
_LEGEND_PADDING = 0.15
# On a narrower page, the text and the height shrink less than the width, so that the chart stays legible.
_MIN_TEXT_SCALE = 0.75
_HEIGHT_EXPONENT = 0.75  # the plot's height is proportional to the page's relative width to this power
# A logarithmic axis also has ticks at 2 and 5 times each power of ten if its upper limit over its lower is below this.
_MAX_SPAN_OF_FINE_TICKS = 300


class Palette:
    """Gives each solver one colour, marker and dash pattern for the whole report.

    `ranked_solvers` are those in the league, and get the first colours. `other_solvers` are those listed apart from it.
    """

    def __init__(self, ranked_solvers: Iterable[str], other_solvers: Iterable[str] = ()) -> None:
        solvers = [*sorted(ranked_solvers), *sorted(other_solvers)]
        self._numbers = {solver: number for number, solver in enumerate(solvers)}

    def __contains__(self, solver: str) -> bool:
        return solver in self._numbers

    def colour(self, solver: str) -> str:
        return COLOURS[self._numbers[solver] % len(COLOURS)]

    def marker(self, solver: str) -> str:
        return _MARKERS[self._numbers[solver] % len(_MARKERS)]

    def line(self, solver: str) -> dict[str, Any]:
        """Returns Matplotlib's keyword arguments for the solver's line."""
        return {"color": self.colour(solver), "linestyle": _DASHES[self._numbers[solver] % len(_DASHES)]}


@dataclass(frozen=True)
class Chart:
    """A chart that has not been drawn yet.

    Attributes:
        name: The name of its exported files.
        title: The heading, which HTML prints above the chart.
        caption: An explanation, which HTML prints below the chart.
        draw: Draws on the axes, and returns the legend's entries.
        tick_lines: How many lines of text each tick label of the x axis has.
    """

    name: str
    title: str
    caption: str
    draw: Callable[[Axes], Legend]
    tick_lines: int = 1

    def render(self, file_format: Literal["svg", "pdf"], page: Page = A4) -> bytes:
        """Returns the chart as the content of a file, as wide as the page's text."""
        width = _WIDTH * page.points / A4.points
        text_scale = max(page.relative_width, _MIN_TEXT_SCALE)
        # Without a fixed salt, the ids in an SVG are random.
        style = _STYLE | {"svg.hashsalt": self.name, "font.size": _FONT_POINTS * text_scale}
        output = BytesIO()
        with matplotlib.style.context(["default", style]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure(figsize=(width, _PLOT_HEIGHT))
            legend = self.draw(figure.add_subplot())
            line_length = int(_LEGEND_CHARACTERS * width / _WIDTH / text_scale)
            legend_rows = _add_legend(figure, legend, line_length, page)
            self._set_height_and_margins(figure, legend_rows, text_scale, page)
            metadata = dict.fromkeys(_OMITTED_METADATA[file_format])
            figure.savefig(output, format=file_format, dpi=150, metadata=metadata)
        if file_format == "svg":
            return styles_as_attributes(output.getvalue().decode()).encode()
        return output.getvalue()

    def _set_height_and_margins(self, figure: Figure, legend_rows: int, text_scale: float, page: Page) -> None:
        """Makes room for the text around the plot. Matplotlib's automatic layout would draw each chart twice."""
        text_height = _AXIS_LABEL_HEIGHT + _TICK_LINE_HEIGHT * self.tick_lines + _LEGEND_ROW_HEIGHT * legend_rows
        if legend_rows:
            text_height += _LEGEND_PADDING
        bottom_margin = text_scale * text_height
        height = _PLOT_HEIGHT * page.relative_width**_HEIGHT_EXPONENT + bottom_margin
        figure.set_figheight(height)
        # The side margins scale with the text, and Matplotlib takes them as shares of the figure's width.
        margin_scale = _WIDTH * text_scale / figure.get_figwidth()
        further_characters = max(_longest_y_tick(figure.axes[0]) - _TICK_CHARACTERS, 0)
        figure.subplots_adjust(
            left=(_LEFT_MARGIN_SHARE + further_characters * _CHARACTER_WIDTH / _WIDTH) * margin_scale,
            bottom=bottom_margin / height,
            right=1 - _RIGHT_MARGIN_SHARE * margin_scale,
            top=1 - _TOP_MARGIN * text_scale / height,
        )


def _longest_y_tick(axes: Axes) -> int:
    """Returns the number of characters in the longest tick label that the y axis shows."""
    ticks = axes.get_yticks().tolist()
    labels = axes.yaxis.get_major_formatter().format_ticks(ticks)
    low, high = sorted(axes.get_ylim())
    return max((len(label) for tick, label in zip(ticks, labels, strict=True) if low <= tick <= high), default=0)


def _add_legend(figure: Figure, legend: Legend, line_length: int, page: Page) -> int:
    """Puts the legend below the plot, and returns its number of rows. `line_length` is in characters."""
    if not legend:
        return 0
    names = [_legend_name(name, line_length, page) for name in legend]
    texts = [name.text for name in names]
    columns = 2 if max(map(len, texts)) <= line_length / 2 else 1
    box = figure.legend(legend.values(), texts, loc="lower center", ncols=columns, frameon=False)
    for drawn_text, name in zip(box.get_texts(), names, strict=True):
        drawn_text.set_parse_math(name.is_maths)
    return math.ceil(len(names) / columns)


def _legend_name(name: str, line_length: int, page: Page) -> Piece:
    """Returns the text for a name in the legend, and whether Matplotlib must parse formulas in it."""
    pieces = list(page.pieces(name))  # the name, split into formulas and ordinary text
    if not any(piece.is_maths for piece in pieces):
        return Piece(printable(_without_middle(name, line_length)), is_maths=False)
    texts = [piece.text if piece.is_maths else printable(piece.text).replace("$", r"\$") for piece in pieces]
    return Piece("".join(texts), is_maths=True)


def _without_middle(name: str, max_length: int) -> str:
    """Returns the name, with "..." in place of its middle if it has more than `max_length` characters."""
    if len(name) <= max_length:
        return name
    half = max_length // 2
    return f"{name[: half - 2]}...{name[-(half - 1) :]}"


def log_axis(axes: Axes, which: Literal["x", "y"], label: str) -> None:
    """Makes an axis logarithmic, and labels it. Call it after drawing, since the ticks depend on the axis limits."""
    axes.set(**{f"{which}scale": "log", f"{which}label": label})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    multiples = (1, 2, 5) if high / low < _MAX_SPAN_OF_FINE_TICKS else (1,)
    axis.set_major_locator(LogLocator(subs=multiples, numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def thinned_ticks(labels: Sequence[str]) -> tuple[range, Sequence[str]]:
    """Returns the positions and the texts of at most MAX_TICKS of the labels, evenly spaced."""
    stride = math.ceil(len(labels) / MAX_TICKS)
    return range(0, len(labels), stride), labels[::stride]
