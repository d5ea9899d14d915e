"""Makes a report's charts of time, from the rankings in `Leagues`.

Each public function yields only the charts for which there is data. The functions named `_draw_...` run later, when a
chart is rendered, and return its legend.

A `Standing` holds one solver's results in a league. The league's *common problems* are those that all its solvers ran.
`Leagues.widest` returns the overall league, or that of one size and model if no problem is common to all solvers. With
it comes a text that names those problems. A run's `charged_seconds` are its solve time, or its time limit if unsolved.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes

from bilevel_bench.reports.elements.chart import (
    COLOURS,
    MAX_VECTOR_POINTS,
    Chart,
    Legend,
    Palette,
    log_axis,
    thinned_ticks,
)
from bilevel_bench.reports.runs import Run, Size, Trace, grouped
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.quality import TARGET, by_quality
from bilevel_bench.reports.sections.ranking import League, Standing, problem_seconds
from bilevel_bench.reports.statistics import Array, performance_ratios
from bilevel_bench.reports.text import file_stem

PERFORMANCE_PROFILE = "performance-profile"
"""The name of that chart."""

# A chart shows no more solvers than there are colours.
_MAX_SOLVERS = len(COLOURS)
# A curve with more steps is sampled at this many points, to keep the file small.
_MAX_STEPS = 400
# Progress is plotted for the _PROGRESS_CHARTS problems with the longest mean time, among those on which some run took
# at least _MIN_SECONDS_FOR_PROGRESS.
_PROGRESS_CHARTS = 3
_MIN_SECONDS_FOR_PROGRESS = 0.5
# Shorter times are drawn at this value, since a logarithmic axis has no zero.
_MIN_SECONDS = 1e-4
# A logarithmic axis extends beyond its data by this factor.
_AXIS_MARGIN = 1.3
# The y axis of a progress chart is centred on the best known value. It extends to each side by the larger of two
# amounts: _PROGRESS_RANGE_SHARE times the size of that value, and _PROGRESS_RANGE_MARGIN times the distance from it to
# the farthest final incumbent or bound. Both numbers were chosen by eye.
_PROGRESS_RANGE_SHARE = 0.7
_PROGRESS_RANGE_MARGIN = 1.2


def speed_charts(leagues: Leagues, palette: Palette) -> Iterator[Chart]:
    """Yields the performance profile first, if there is one, and then the other charts of solve times."""
    yield from _solver_charts(leagues, palette)
    # Library problems are grouped by class instead, because nearly every one has a different size.
    if not leagues.by_class:
        yield from _size_charts(leagues, palette)


def _solver_charts(leagues: Leagues, palette: Palette) -> Iterator[Chart]:
    league, problems_text = leagues.widest()
    standings = league.ranked[:_MAX_SOLVERS]
    seconds = _solved_seconds(league, standings)
    if not np.isfinite(seconds).any():
        return
    solvers = [standing.solver for standing in standings]
    scope = f"On {problems_text}"
    if len(league.ranked) > _MAX_SOLVERS:
        scope += f", for the {_MAX_SOLVERS} fastest solvers"

    if len(standings) > 1:
        ratios = dict(zip(solvers, performance_ratios(seconds), strict=True))
        caption = f"The share of problems solved within a factor of the fastest solver; higher is better. {scope}."
        draw = partial(_draw_cumulative, palette, ratios, "Factor of the fastest time", "Problems solved (%)")
        yield Chart(PERFORMANCE_PROFILE, "Performance profile", caption, draw)

    times = dict(zip(solvers, np.maximum(seconds, _MIN_SECONDS), strict=True))
    draw = partial(_draw_cumulative, palette, times, "Solve seconds", "Problems solved (%)")
    yield Chart("solved-against-time", "Solved against time", f"Further left is faster. {scope}.", draw)

    if len(standings) > 1:
        caption = f"Each point is a problem; above the line, {solvers[0]} was faster. Unsolved runs sit at their limit."
        draw = partial(_draw_against_fastest, palette, standings, leagues.shift)
        yield Chart("pairwise", "Each solver against the fastest", caption, draw)


def _solved_seconds(league: League, standings: Sequence[Standing]) -> Array:
    """Returns the times in the shape (solvers, common problems). A time is infinite unless every seed solved."""
    is_solved = []
    for standing in standings:
        is_solved.append([all(run.solved for run in standing.problems[problem]) for problem in league.common])
    return np.where(is_solved, [standing.seconds for standing in standings], np.inf)


def _size_charts(leagues: Leagues, palette: Palette) -> Iterator[Chart]:
    """Yields a chart of time against size for each model that was run at several sizes."""
    caption = "Shifted geometric mean of solve seconds, on each size's common problems."
    for model in leagues.by_model:
        by_size = {}
        for (size, league_model), league in leagues.by_size.items():
            if league_model == model and league.ranked:
                by_size[size] = league
        if len(by_size) > 1:
            varying = [name for name in Size._fields if len({getattr(size, name) for size in by_size}) > 1]
            draw = partial(_draw_by_size, palette, by_size, varying)
            title = f"Time against size: {model}"
            yield Chart(file_stem("time-against-size", model), title, caption, draw, tick_lines=len(varying))


def target_charts(leagues: Leagues, palette: Palette) -> Iterator[Chart]:
    """Yields the chart of how soon each solver's runs came within 1% (TARGET) of the best known value."""
    league, problems_text = leagues.widest(for_quality=True)
    times = {}
    for standing in by_quality(league)[:_MAX_SOLVERS]:
        runs = [run for run in standing.runs_on(league.common) if run.best_objective is not None]
        times[standing.solver] = np.maximum([leagues.seconds_to_target(run) for run in runs], _MIN_SECONDS)
    if any(np.isfinite(seconds).any() for seconds in times.values()):
        caption = f"The share of runs that have come within {TARGET:.0%} of the best known value. On {problems_text}."
        draw = partial(_draw_cumulative, palette, times, "Solve seconds", "Runs at the target (%)")
        yield Chart("time-to-target", "Time to a good solution", caption, draw)


def progress_charts(leagues: Leagues, palette: Palette, trace_of: Callable[[Run], Trace]) -> Iterator[Chart]:
    """Yields charts of incumbent and dual bound over time on the hardest problems. `trace_of` loads a run's trace."""
    for number, runs in enumerate(_hardest_problems(leagues.runs), 1):
        traces = {}
        for solver, solver_runs in list(grouped(runs, leagues.name).items())[:_MAX_SOLVERS]:
            slowest_run = max(solver_runs, key=lambda run: run.charged_seconds)
            if trace := trace_of(slowest_run):
                traces[solver] = trace
        if traces:
            caption = f"{runs[0].instance}, {runs[0].model_text}. Solid: the best checked solution. Dotted: the bound."
            draw = partial(_draw_progress, palette, traces, runs[0].best_objective)
            yield Chart(f"progress-{number}", f"Progress on hard problem {number}", caption, draw)


def _hardest_problems(all_runs: Sequence[Run]) -> list[list[Run]]:
    """Returns the runs of each of the few problems with the longest mean time, without runs that reported nothing."""
    by_problem = grouped((run for run in all_runs if run.has_objective_or_bound), lambda run: run.problem)
    problems = [
        runs for runs in by_problem.values() if max(run.solve_seconds or 0 for run in runs) >= _MIN_SECONDS_FOR_PROGRESS
    ]
    problems.sort(key=lambda runs: -fmean(run.charged_seconds for run in runs))
    return problems[:_PROGRESS_CHARTS]


def _draw_cumulative(
    palette: Palette, values_by_solver: Mapping[str, Array], x_label: str, y_label: str, axes: Axes
) -> Legend:
    """Draws, for each solver, the percentage of its values that are at most x. Infinite values are never reached."""
    finite_values = np.concatenate([values[np.isfinite(values)] for values in values_by_solver.values()])
    start = finite_values.min()
    end = finite_values.max() * _AXIS_MARGIN
    legend = {}
    for solver, values in values_by_solver.items():
        steps = np.unique(np.concatenate([[start, end], values[np.isfinite(values)]]))
        if len(steps) > _MAX_STEPS:
            steps = np.geomspace(start, end, _MAX_STEPS)
        percentages = 100 * np.searchsorted(np.sort(values), steps, side="right") / len(values)
        [line] = axes.step(steps, percentages, where="post", **palette.line(solver))
        legend[solver] = line
    axes.set(xlim=(start, end), ylim=(0, 103), ylabel=y_label)  # a line at 100 stays clear of the edge
    log_axis(axes, "x", x_label)
    return legend


def _draw_against_fastest(palette: Palette, standings: Sequence[Standing], shift: float, axes: Axes) -> Legend:
    """Draws a point for each other solver and problem, at (the fastest solver's time, the other solver's time)."""
    fastest, *others = standings
    legend = {}
    for other in others:
        problems = [problem for problem in fastest.problems if problem in other.problems]
        fastest_seconds = [problem_seconds(fastest.problems[problem], shift) for problem in problems]
        other_seconds = [problem_seconds(other.problems[problem], shift) for problem in problems]
        [points] = axes.plot(
            np.maximum(fastest_seconds, _MIN_SECONDS),
            np.maximum(other_seconds, _MIN_SECONDS),
            linestyle="none",
            marker=palette.marker(other.solver),
            color=palette.colour(other.solver),
            markersize=4,
            markeredgewidth=0,
            alpha=0.75,
            rasterized=len(problems) * len(standings) > MAX_VECTOR_POINTS,
        )
        legend[other.solver] = points
    corners = axes.dataLim.get_points()
    limits = corners.min() / _AXIS_MARGIN, corners.max() * _AXIS_MARGIN
    axes.plot(limits, limits, color="#777777", linewidth=0.8)  # the diagonal of equal times
    axes.set(xlim=limits, ylim=limits)
    log_axis(axes, "x", "Seconds of the fastest solver")
    log_axis(axes, "y", "Seconds of the other")
    return legend


def _draw_by_size(palette: Palette, by_size: Mapping[Size, League], dimensions: Sequence[str], axes: Axes) -> Legend:
    """Draws each solver's mean time at each size. The ticks show the named dimensions, one on each line."""
    means_at_sizes = []
    for league in by_size.values():
        means_at_sizes.append({standing.solver: max(standing.mean or 0, _MIN_SECONDS) for standing in league.ranked})
    solvers = sorted({solver for means in means_at_sizes for solver in means})
    legend = {}
    for solver in solvers[:_MAX_SOLVERS]:
        seconds = [means.get(solver, np.nan) for means in means_at_sizes]
        [line] = axes.plot(seconds, marker=palette.marker(solver), markersize=5, **palette.line(solver))
        legend[solver] = line
    tick_labels = ["\n".join(str(getattr(size, name)) for name in dimensions) for size in by_size]
    axes.set_xticks(*thinned_ticks(tick_labels))
    x_label = ", ".join(dimensions)
    if len(dimensions) > 1:
        x_label += " (top to bottom)"
    axes.set_xlabel(x_label)
    log_axis(axes, "y", "Solve seconds")
    return legend


def _draw_progress(palette: Palette, traces: Mapping[str, Trace], best_known: float | None, axes: Axes) -> Legend:
    """Draws each solver's incumbent as a solid line and its dual bound as a dotted line, and marks where it ended."""
    legend = {}
    final_values = []
    for solver, trace in traces.items():
        seconds, objectives, bounds = np.array(trace, dtype=float).T  # None becomes NaN
        seconds = np.maximum(seconds, _MIN_SECONDS)
        colour = palette.colour(solver)
        marker = palette.marker(solver)
        [solid] = axes.step(
            seconds, objectives, where="post", color=colour, marker=marker, markevery=[-1], markersize=5
        )
        [dotted] = axes.step(seconds, bounds, where="post", color=colour, linestyle=":")
        legend[solver] = solid
        if np.isnan(objectives).all():
            dotted.set(marker=marker, markevery=[-1], markersize=5, markerfacecolor="white")
            legend[solver] = dotted
        final_values += [value for value in (objectives[-1], bounds[-1]) if np.isfinite(value)]
    axes.set(ylim=_objective_range(best_known, final_values), ylabel="Objective")
    log_axis(axes, "x", "Solve seconds")
    return legend


def _objective_range(best_known: float | None, final_values: Sequence[float]) -> tuple[float, float]:
    """Returns the limits of the y axis.

    They depend only on the best known value and the final incumbents and bounds. Early bounds can be so large that an
    axis which included them would make the later changes too small to see.
    """
    centre = min(final_values, default=0.0) if best_known is None else best_known
    farthest = max((abs(value - centre) for value in final_values), default=0.0)
    half_range = max(_PROGRESS_RANGE_SHARE * abs(centre), _PROGRESS_RANGE_MARGIN * farthest) or 1.0
    return centre - half_range, centre + half_range
