"""The price of robustness as heat maps over the two radii."""

from collections.abc import Iterator, Sequence
from functools import partial
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes

from bilevel_bench.reports.elements.chart import MAX_TICKS, MAX_VECTOR_POINTS, Chart, Legend, thinned_ticks
from bilevel_bench.reports.sections.robustness import Kind

_MAX_HEAT_MAPS = 6


def heat_maps(found: Sequence[Kind]) -> Iterator[Chart]:
    shown = [kind for kind in found if any(price.gaps for price in kind.prices.values())][:_MAX_HEAT_MAPS]
    top = max((fmean(price.gaps) for kind in shown for price in kind.prices.values() if price.gaps), default=1.0)
    caption = "Mean gap in percent. In brackets: how many instances are infeasible in the robust model."
    for number, kind in enumerate(shown, 1):
        yield Chart(f"robustness-{number}", kind.name, caption, partial(_heat_map, kind, max(top, 0.1)))


def _heat_map(kind: Kind, top: float, axes: Axes) -> Legend:
    betas, gammas = (sorted({radii[axis] for radii in kind.prices}) for axis in (0, 1))
    grid = np.full((len(betas), len(gammas)), np.nan)
    for (beta, gamma), price in kind.prices.items():
        row, column = betas.index(beta), gammas.index(gamma)
        grid[row, column] = fmean(price.gaps) if price.gaps else np.nan
        if max(grid.shape) <= MAX_TICKS:
            text = f"{grid[row, column]:z.1f}" if price.gaps else "no gap"
            text += f"\n({price.infeasible(True)})" if price.infeasible(True) else ""
            colour = "white" if grid[row, column] < top / 2 else "black"
            axes.text(column, row, text, ha="center", va="center", fontsize=8, color=colour, in_layout=False)
    edges = np.arange(len(gammas) + 1) - 0.5, np.arange(len(betas) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, grid, cmap="cividis", vmin=0, vmax=top, rasterized=grid.size > MAX_VECTOR_POINTS)
    # As a picture, the scale would be lost under a strict content policy.
    if scale := axes.figure.colorbar(mesh, label="Gap (%)").solids:
        scale.set(rasterized=False, edgecolor="face")
    axes.set_xticks(*thinned_ticks([f"{gamma:g}" for gamma in gammas]))
    axes.set_yticks(*thinned_ticks([f"{beta:g}" for beta in betas]))
    axes.set(xlabel="gamma", ylabel="beta")
    axes.grid(False)
    return {}
