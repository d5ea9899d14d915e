"""Draws the price of robustness, which `robustness` computes, as heat maps over beta and gamma.

The *gap* is (deterministic optimum - robust optimum) / |deterministic optimum|, in percent. An `InstanceGroup` holds
the generated instances that differ only by their seed, or all instances of one size that came from files. It has a
`Price` for each pair of radii of one ambiguity set, which holds the gaps of its instances there.

An instance has a gap only if both models were solved to optimality, and the deterministic optimum is not 0. A cell in
which no instance has one says "no gap".
"""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes

from bilevel_bench.reports.elements.chart import MAX_TICKS, MAX_VECTOR_POINTS, Chart, Legend, thinned_ticks
from bilevel_bench.reports.elements.set_names import set_text
from bilevel_bench.reports.sections.robustness import InstanceGroup, Price
from bilevel_bench.reports.text import printable

# The most heat maps in a report, to keep it short.
_MAX_HEAT_MAPS = 6
# The colour scale reaches at least this gap, in percent, so that it has a range even if all gaps are 0.
_MIN_SCALE_TOP = 0.1


def heat_maps(groups: Sequence[InstanceGroup]) -> Iterator[Chart]:
    """Yields a heat map of the mean gap for each of the first groups that have a gap. They share one colour scale."""
    groups_with_gaps = [group for group in groups if any(price.gaps for price in group.prices.values())]
    shown = groups_with_gaps[:_MAX_HEAT_MAPS]
    mean_gaps = [fmean(price.gaps) for group in shown for price in group.prices.values() if price.gaps]
    scale_top = max([_MIN_SCALE_TOP, *mean_gaps])
    caption = "Mean gap in percent. In brackets: how many instances are infeasible in the robust model."
    for number, group in enumerate(shown, 1):
        title = f"{group.name}, {set_text(group.ambiguity)}"
        yield Chart(f"robustness-{number}", title, caption, partial(_draw_heat_map, group, scale_top))


def _draw_heat_map(group: InstanceGroup, scale_top: float, axes: Axes) -> Legend:
    betas = sorted({beta for beta, _ in group.prices})
    gammas = sorted({gamma for _, gamma in group.prices})
    mean_gaps = np.full((len(betas), len(gammas)), np.nan)
    has_room_for_text = max(mean_gaps.shape) <= MAX_TICKS
    for (beta, gamma), price in group.prices.items():
        row = betas.index(beta)
        column = gammas.index(gamma)
        if price.gaps:
            mean_gaps[row, column] = fmean(price.gaps)
        if has_room_for_text:
            is_dark_cell = mean_gaps[row, column] < scale_top / 2
            colour = "white" if is_dark_cell else "black"
            text = _cell_text(price)
            axes.text(column, row, text, ha="center", va="center", fontsize=8, color=colour, in_layout=False)

    # The cells are centred on whole numbers.
    x_edges = np.arange(len(gammas) + 1) - 0.5
    y_edges = np.arange(len(betas) + 1) - 0.5
    is_bitmap = mean_gaps.size > MAX_VECTOR_POINTS
    mesh = axes.pcolormesh(x_edges, y_edges, mean_gaps, cmap="cividis", vmin=0, vmax=scale_top, rasterized=is_bitmap)
    colour_bar = axes.figure.colorbar(mesh, label="Gap (%)")
    if colour_bar.solids:
        # Matplotlib would embed the bar as a bitmap, which a strict content security policy blocks.
        colour_bar.solids.set(rasterized=False, edgecolor="face")
    axes.set_xticks(*thinned_ticks([f"{gamma:g}" for gamma in gammas]))
    axes.set_yticks(*thinned_ticks([f"{beta:g}" for beta in betas]))
    # An exported figure has no title, so its axes name the set.
    axes.set(xlabel=printable(f"gamma ({set_text(group.ambiguity)})"), ylabel="beta")
    axes.grid(False)
    return {}


def _cell_text(price: Price) -> str:
    text = f"{fmean(price.gaps):z.1f}" if price.gaps else "no gap"
    if price.robust_infeasible:
        text += f"\n({price.robust_infeasible})"
    return text
