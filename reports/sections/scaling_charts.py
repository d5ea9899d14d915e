"""Plots time against size, with one chart for each sweep of a scaling study.

In this module, a *sweep* is over sizes and not over radii. It is a list of sizes that differ in one dimension, such as
n1, while the others are held fixed. scaling.py defines a *series*, and computes its results at each size.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from numpy.typing import NDArray

from bilevel_bench.reports.elements.chart import COLOURS, MIN_SECONDS, Chart, Legend, Palette, log_axis
from bilevel_bench.reports.runs import Size, grouped
from bilevel_bench.reports.sections.scaling import Series, SizeResults, varying_dimensions
from bilevel_bench.reports.statistics import Array
from bilevel_bench.reports.text import file_stem

# The most charts, to keep the report short. The table has all sizes.
_MAX_CHARTS = 12
# The axis of sizes is logarithmic if the largest is at least this many times the smallest.
_LEAST_LOGARITHMIC_SPAN = 10
# A size is not labelled if it is nearer to the last labelled one than this share of the axis.
_MIN_TICK_DISTANCE = 0.1
_CAPTION = (
    "Shifted geometric mean of solve seconds, on each size's common problems. At a hollow marker some runs are "
    "unsolved, and count as the time limit."
)


def scaling_charts(series: Sequence[Series], solvers: Sequence[str], palette: Palette) -> Iterator[Chart]:
    """Yields a chart for each of the first sweeps. `solvers` gives the order of the legend."""
    sweeps = []
    for one in series:
        timed_sizes = [size for size, results in one.by_size.items() if results.league.ranked]
        sweeps += [(one, sizes) for sizes in _sweeps(timed_sizes)]
    counts_so_far: Counter[str] = Counter()
    for one, sizes in sweeps[:_MAX_CHARTS]:
        dimensions = varying_dimensions(sizes)
        fixed = [name for name in varying_dimensions(list(one.by_size)) if name not in dimensions]
        fixed_text = ", ".join(f"{name} = {getattr(sizes[0], name)}" for name in fixed)
        conditions = f"{one.name}, {fixed_text}" if fixed else one.name
        # A model's first chart has no number.
        counts_so_far[one.model] += 1
        number = [str(counts_so_far[one.model])] if counts_so_far[one.model] > 1 else []
        name = file_stem("time-against-size", one.model, *number)
        results = {size: one.by_size[size] for size in sizes}
        has_several_families = one.name != one.model
        axis_text = ", ".join(filter(None, (one.family, fixed_text))) if has_several_families else fixed_text
        draw = partial(_draw, results, solvers, palette, axis_text)
        title = f"Time against {' and '.join(dimensions)}: {conditions}"
        yield Chart(name, title, _CAPTION, draw, tick_lines=len(dimensions))


def _sweeps(sizes: Sequence[Size]) -> list[list[Size]]:
    """Returns the sweeps among these ascending sizes.

    If there is none, but the dimensions grow together, as n1 and n2 may, all sizes form one list.
    """
    sweeps = []
    for dimension in Size._fields:
        with_others_fixed = grouped(sizes, partial(_without_dimension, dimension))
        sweeps += [group for group in with_others_fixed.values() if len(group) > 1]
    grow_together = all(np.less_equal(smaller, larger).all() for smaller, larger in pairwise(sizes))
    if not sweeps and len(sizes) > 1 and grow_together:
        return [list(sizes)]
    return sweeps


def _without_dimension(dimension: str, size: Size) -> Size:
    return size._replace(**{dimension: 0})


def _draw(
    results: Mapping[Size, SizeResults], solvers: Sequence[str], palette: Palette, fixed_text: str, axes: Axes
) -> Legend:
    """Draws each solver's mean time against the first dimension that varies."""
    dimensions = varying_dimensions(list(results))
    positions = np.array([getattr(size, dimensions[0]) for size in results])
    legend: Legend = {}
    for solver in solvers:
        seconds, is_solved = _times_of(solver, list(results.values()))
        if np.isnan(seconds).all() or len(legend) == len(COLOURS):
            continue
        style = palette.line(solver)
        style.update(marker=palette.marker(solver), markersize=5)
        [legend[solver]] = axes.plot(positions, seconds, **style)
        style.update(linestyle="none", markerfacecolor="white")
        axes.plot(positions[~is_solved], seconds[~is_solved], **style)
    log_axis(axes, "y", "Solve seconds")
    _label_sizes(axes, list(results), dimensions)
    # An exported figure has no title, so its axis says what is held fixed.
    remark = "top to bottom" if len(dimensions) > 1 else fixed_text
    axes.set_xlabel(", ".join(dimensions) + (f" ({remark})" if remark else ""))
    return legend


def _times_of(solver: str, all_results: Sequence[SizeResults]) -> tuple[Array, NDArray[np.bool_]]:
    """Returns the solver's mean time at each size, or NaN, and whether it solved all the runs in that mean."""
    seconds = np.full(len(all_results), np.nan)
    is_solved = np.ones(len(all_results), dtype=bool)
    for number, results in enumerate(all_results):
        standing = results.standings.get(solver)
        if standing and standing.mean is not None:
            seconds[number] = max(standing.mean, MIN_SECONDS)
            is_solved[number] = all(run.solved for run in standing.runs_on(results.league.common))
    return seconds, is_solved


def _label_sizes(axes: Axes, sizes: Sequence[Size], dimensions: Sequence[str]) -> None:
    """Puts a tick at each size that has room for a label. A label has one line for each dimension."""
    positions = np.array([getattr(size, dimensions[0]) for size in sizes], dtype=float)
    places = positions
    if 0 < _LEAST_LOGARITHMIC_SPAN * positions[0] <= positions[-1]:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
        places = np.log(positions)
    labelled = [0]
    for number, place in enumerate(places):
        if place - places[labelled[-1]] >= _MIN_TICK_DISTANCE * np.ptp(places):
            labelled.append(number)
    labels = ["\n".join(str(getattr(sizes[number], name)) for name in dimensions) for number in labelled]
    axes.set_xticks(positions[labelled], labels)
