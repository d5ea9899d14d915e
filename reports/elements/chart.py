"""The look of every chart, and saving one so that equal data gives equal bytes."""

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

from bilevel_bench.reports.elements.page import A4, Page
from bilevel_bench.reports.elements.svg import with_attributes
from bilevel_bench.reports.text import printable

Legend = dict[str, Line2D]

MAX_TICKS = 8
MAX_VECTOR_POINTS = 2000
# Okabe and Ito's palette without its yellow, then colours of Paul Tol's muted one.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
COLOURS += ["#882255", "#999933", "#332288", "#44AA99", "#888888"]
# Shapes and dashes tell solvers apart in grey print, and beyond twelve of them.
_MARKERS = "os^DvPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_STYLE: dict[str, Any] = {
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.6,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}
_WIDTH, _PLOT_HEIGHT = 4.75, 2.6  # inches; the text of an A4 article is 4.77 wide
_NO_METADATA = {"svg": ("Date", "Creator", "Format", "Type"), "pdf": ("CreationDate", "Creator", "Producer")}


class Palette:
    """One colour for each solver, throughout a report."""

    def __init__(self, solvers: Iterable[str], others: Iterable[str] = ()) -> None:
        self._numbers = {solver: number for number, solver in enumerate([*sorted(solvers), *sorted(others)])}

    def __contains__(self, solver: str) -> bool:
        return solver in self._numbers

    def colour(self, solver: str) -> str:
        return COLOURS[self._numbers[solver] % len(COLOURS)]

    def marker(self, solver: str) -> str:
        return _MARKERS[self._numbers[solver] % len(_MARKERS)]

    def line(self, solver: str) -> dict[str, Any]:
        return {"color": self.colour(solver), "linestyle": _DASHES[self._numbers[solver] % len(_DASHES)]}


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    draw: Callable[[Axes], Legend]
    """Draws on the axes, and returns the legend's entries."""
    tick_lines: int = 1

    def render(self, kind: Literal["svg", "pdf"], page: Page = A4) -> bytes:
        # Text shrinks less than the figure, and the margins follow the text.
        width, scale = _WIDTH * page.points / A4.points, max(page.narrowing, 0.75)
        style = ["default", _STYLE | {"svg.hashsalt": self.name, "font.size": 10 * scale}]
        with matplotlib.style.context(style), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure(figsize=(width, _PLOT_HEIGHT))
            entries, room = self.draw(figure.add_subplot()), int(52 * width / _WIDTH / scale)
            names = [_legend_text(name, room, page) for name in entries]
            columns = 2 if max((len(name) for name, _ in names), default=0) <= room / 2 else 1
            if entries:
                legend = figure.legend(
                    entries.values(), [name for name, _ in names], loc="lower center", ncols=columns, frameon=False
                )
                for text, (_, has_maths) in zip(legend.get_texts(), names, strict=True):
                    text.set_parse_math(has_maths)
            # Fixed margins: an automatic layout would draw every chart twice.
            below = scale * (0.4 + 0.17 * self.tick_lines + 0.215 * -(-len(names) // columns) + 0.15 * bool(names))
            figure.set_figheight(height := _PLOT_HEIGHT * page.narrowing**0.75 + below)
            margin = _WIDTH * scale / width
            figure.subplots_adjust(0.16 * margin, below / height, 1 - 0.04 * margin, 1 - 0.2 * scale / height)
            output = BytesIO()
            figure.savefig(output, format=kind, dpi=150, metadata=dict.fromkeys(_NO_METADATA[kind]))
        return with_attributes(output.getvalue().decode()).encode() if kind == "svg" else output.getvalue()


def _legend_text(name: str, room: int, page: Page) -> tuple[str, bool]:
    """With whether it holds maths."""
    if not any(is_maths for _, is_maths in page.pieces(name)):
        return shortened(name, room), False
    return "".join(own if is_maths else printable(own).replace("$", r"\$") for own, is_maths in page.pieces(name)), True


def shortened(name: str, width: int = 52) -> str:
    return printable(name if len(name) <= width else f"{name[: width // 2 - 2]}...{name[-(width // 2 - 1) :]}")


def log_axis(axes: Axes, which: Literal["x", "y"], label: str) -> None:
    """Call after drawing: the ticks depend on the range."""
    axes.set(**{f"{which}scale": "log", f"{which}label": label})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,), numticks=12))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def thinned_ticks(labels: Sequence[str]) -> tuple[range, Sequence[str]]:
    stride = -(-len(labels) // MAX_TICKS)
    return range(0, len(labels), stride), labels[::stride]
