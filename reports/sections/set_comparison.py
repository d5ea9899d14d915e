"""Compares the ambiguity sets of a sweep, which is one instance that was run at several radii of several sets.

The same radius means something else in each set, so nothing here has a radius on an axis, or matches equal radii. The
sets are compared by their decisions, and by those decisions' profits. `decisions` makes the `Sweep` of each set.
"""

from collections.abc import Sequence
from functools import partial
from itertools import cycle

from matplotlib.axes import Axes

from bilevel_bench.reports.elements.chart import Chart, Legend, Palette
from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Radii, grouped
from bilevel_bench.reports.sections.decisions import Decision, Sweep
from bilevel_bench.reports.text import counted, span_text

_NO_RADII = (0.0, 0.0)
# Sets often share points and lines. Hollow markers of different sizes stay visible there.
_MARKER_SIZES = (8, 6.5, 5, 4)
# The chart leaves out a decision's name if it is nearer to the previous name than this share of the axis.
_MIN_NAME_DISTANCE = 0.07


def _all_decisions(sweeps: Sequence[Sweep]) -> list[Decision]:
    """Returns each decision once, in the order of the names."""
    by_name = {decision.name: decision for sweep in sweeps for decision in sweep.decisions}
    return sorted(by_name.values(), key=lambda decision: (len(decision.name), decision.name))


def sets_verdict(sweeps: Sequence[Sweep]) -> str:
    """Returns the best expected profit, and the decision that each set chooses at its largest feasible radii."""
    decisions = _all_decisions(sweeps)
    first = decisions[0]
    choices = [f"{name} for {', '.join(sets)}" for name, sets in _sets_by_last_decision(sweeps).items()]
    return (
        f"{counted(len(decisions), 'decision')} under {len(sweeps)} ambiguity sets. "
        f"{first.name} has the best expected profit, {Column('', 'value').show(first.expected_profit)}. "
        f"At each set's largest radii with an optimum: {'; '.join(choices)}."
    )


def _sets_by_last_decision(sweeps: Sequence[Sweep]) -> dict[str, list[str]]:
    """Returns the sets by the name of the decision at the end of their curve, or by "none" if they have no curve."""
    sets: dict[str, list[str]] = {}
    for sweep in sweeps:
        names = [decision.name for decision in _curve(sweep).values()]
        sets.setdefault(names[-1] if names else "none", []).append(sweep.ambiguity)
    return sets


def sets_table(sweeps: Sequence[Sweep]) -> Table:
    """Returns a row for each decision, with its worst-case profit under every set."""
    rows: list[list[Cell]] = []
    for decision in _all_decisions(sweeps):
        worst_cases = [sweep.profit(decision, sweep.largest_beta) for sweep in sweeps]
        rows.append([decision.name, decision.expected_profit, *worst_cases, _choosers_text(decision.name, sweeps)])
    columns = [
        Column("Decision"),
        Column("Expected profit", "value"),
        *(Column(f"Worst case: {sweep.ambiguity}, beta = {sweep.largest_beta:g}", "value") for sweep in sweeps),
        Column("Optimal under", "prose"),
    ]
    note = (
        "Each worst-case profit is over the set of its column, at the largest beta that was run with that set. "
        "Compare within a column: the same radius means something else in each set. A decision has a profit "
        "even where it breaks the chance constraint."
    )
    return Table("decisions-by-set", "Each decision under each ambiguity set", columns, rows, note)


def _choosers_text(name: str, sweeps: Sequence[Sweep]) -> str:
    """Returns the sets under which the decision is optimal at some positive radius, after "deterministic" if it is."""
    is_deterministic_optimum = False
    ambiguities = []
    for sweep in sweeps:
        all_radii = [radii for decision in sweep.decisions if decision.name == name for radii in decision.optimal_at]
        is_deterministic_optimum |= _NO_RADII in all_radii
        if any(radii != _NO_RADII for radii in all_radii):
            ambiguities.append(sweep.ambiguity)
    return ", ".join(["deterministic", *ambiguities] if is_deterministic_optimum else ambiguities)


def sets_chart(sweeps: Sequence[Sweep]) -> Chart:
    """Returns a chart with each set's curve of its optimal decisions' worst-case against their expected profit."""
    caption = (
        "Each point is the optimal decision at one pair of radii, with its worst case over that line's own set. "
        "Only the radii in the legend are drawn, and they grow from top to bottom. The lines have different worst "
        "cases, so a lower line is not a worse set."
    )
    return Chart(
        "decisions-profit-by-set", "Expected against worst-case profit, by set", caption, partial(_draw, sweeps)
    )


def _curve(sweep: Sweep) -> dict[Radii, Decision]:
    """Returns the optimal decision at each beta with its largest feasible gamma, or at each gamma if beta is fixed."""
    all_radii = sorted(radii for radii in sweep.optima if any(radii))
    by_beta = grouped(all_radii, lambda radii: radii[0])
    curve_radii = [group[-1] for group in by_beta.values()] if len(by_beta) > 1 else all_radii
    return {radii: decision for radii in curve_radii if (decision := sweep.decision_at(radii))}


def _draw(sweeps: Sequence[Sweep], axes: Axes) -> Legend:
    legend = {}
    plotted: dict[str, float] = {}  # the expected profit of each decision in the chart
    palette = Palette(sweep.ambiguity for sweep in sweeps)
    for sweep, size in zip(sweeps, cycle(_MARKER_SIZES)):
        points = _curve(sweep)
        if not points:
            continue
        expected = [decision.expected_profit for decision in points.values()]
        worst_case = [sweep.profit(decision, beta) for (beta, _), decision in points.items()]
        style = palette.line(sweep.ambiguity)
        style.update(marker=palette.marker(sweep.ambiguity), markersize=size)
        [line] = axes.plot(expected, worst_case, lw=1.1, markerfacecolor="none", **style)
        betas, gammas = zip(*points, strict=True)
        legend[f"{sweep.ambiguity}: beta {span_text(betas)}, gamma {span_text(gammas)}"] = line
        plotted |= {decision.name: decision.expected_profit for decision in points.values()}
    if baseline := next(filter(None, (sweep.decision_at(_NO_RADII) for sweep in sweeps)), None):
        profit = baseline.expected_profit
        [legend["deterministic"]] = axes.plot(profit, profit, "*", color="black", markersize=9)
        plotted[baseline.name] = profit
    axes.set(xlabel="Expected profit", ylabel="Worst case over the line's set", ymargin=0.08, xmargin=0.08)
    axes.locator_params("x", nbins=4)
    _name_decisions_above(axes, plotted)
    return legend


def _name_decisions_above(axes: Axes, expected_profits: dict[str, float]) -> None:
    """Writes each decision's name above the plot, since all its points have the same expected profit."""
    low, high = axes.get_xlim()
    previous_profit = None
    for name, profit in sorted(expected_profits.items(), key=lambda item: -item[1]):
        if previous_profit is None or previous_profit - profit >= _MIN_NAME_DISTANCE * (high - low):
            axes.text(profit, 1, name, transform=axes.get_xaxis_transform(), ha="center", va="bottom", size=8)
            previous_profit = profit
