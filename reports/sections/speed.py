"""Makes a report's charts of time, from the rankings in `Leagues`.

Each public function yields only the charts for which there is data. The functions named `_draw_...` run later, when a
chart is rendered, and return its legend.

A `Standing` holds one solver's results in a league. The league's *common problems* are those that all its solvers ran.
`Leagues.widest` returns the overall league, or that of one size and model if no problem is common to all solvers. With
it comes a text that names those problems. A run's `charged_seconds` are its solve time, or its time limit if unsolved.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from statistics import fmean

import numpy as np
from matplotlib.axes import Axes

from bilevel_bench.reports.elements.chart import (
    COLOURS,
    MAX_VECTOR_POINTS,
    MIN_SECONDS,
    Chart,
    Legend,
    Palette,
    log_axis,
)
from bilevel_bench.reports.elements.table import three_digits
from bilevel_bench.reports.runs import Run, Trace, grouped
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.quality import TARGET, by_quality
from bilevel_bench.reports.sections.ranking import League, Standing, problem_seconds
from bilevel_bench.reports.statistics import Array, performance_ratios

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
# A logarithmic axis extends beyond its data by this factor.
_AXIS_MARGIN = 1.3
# The y axis of a progress chart includes the final values that are within this distance of the best known value, and
# extends beyond them by the margin. Both are shares of that value's size, and were chosen by eye.
_MAX_PROGRESS_DISTANCE = 1.0
_PROGRESS_MARGIN = 0.15


def speed_charts(leagues: Leagues, palette: Palette) -> Iterator[Chart]:
    """Yields the performance profile first, if there is one, and then the other charts of solve times."""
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

    times = dict(zip(solvers, np.maximum(seconds, MIN_SECONDS), strict=True))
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


def target_charts(leagues: Leagues, palette: Palette) -> Iterator[Chart]:
    """Yields the chart of how soon each solver's runs came within 1% (TARGET) of the best known value."""
    league, problems_text = leagues.widest(for_quality=True)
    times = {}
    for standing in by_quality(league)[:_MAX_SOLVERS]:
        runs = [run for run in standing.runs_on(league.common) if run.best_objective is not None]
        times[standing.solver] = np.maximum([leagues.seconds_to_target(run) for run in runs], MIN_SECONDS)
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
            caption = (
                f"{runs[0].instance}, {runs[0].model_text}. Solid: the best checked solution. Dotted: the bound. "
                "The legend gives any final value that is off the chart."
            )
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
            np.maximum(fastest_seconds, MIN_SECONDS),
            np.maximum(other_seconds, MIN_SECONDS),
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


def _draw_progress(palette: Palette, traces: Mapping[str, Trace], best_known: float | None, axes: Axes) -> Legend:
    """Draws each solver's incumbent as a solid line and its dual bound as a dotted line, and marks where it ended."""
    legend = {}
    low, high = _objective_range(best_known, traces.values())
    for solver, trace in traces.items():
        seconds, objectives, bounds = np.array(trace, dtype=float).T  # None becomes NaN
        seconds = np.maximum(seconds, MIN_SECONDS)
        colour = palette.colour(solver)
        marker = palette.marker(solver)
        [solid] = axes.step(
            seconds, objectives, where="post", color=colour, marker=marker, markevery=[-1], markersize=5
        )
        [dotted] = axes.step(seconds, bounds, where="post", color=colour, linestyle=":")
        name = solver + _off_chart_text(objectives[-1], bounds[-1], low, high)
        legend[name] = solid
        if np.isnan(objectives).all():
            dotted.set(marker=marker, markevery=[-1], markersize=5, markerfacecolor="white")
            legend[name] = dotted
    axes.set(ylim=(low, high), ylabel="Objective")
    log_axis(axes, "x", "Solve seconds")
    return legend


def _off_chart_text(objective: float, bound: float, low: float, high: float) -> str:
    """Returns words for the legend, such as " (bound 20,000)", with each final value that lies outside the axis."""
    final_values = {"solution": objective, "bound": bound}
    outside = [f"{name} {three_digits(value)}" for name, value in final_values.items() if value < low or value > high]
    return f" ({', '.join(outside)})" if outside else ""


def _objective_range(best_known: float | None, traces: Iterable[Trace]) -> tuple[float, float]:
    """Returns the limits of the y axis, which is scaled to the solutions.

    It has the best known value, and the final incumbents and bounds that are near it. A weak bound can be so large
    that an axis which included it would make the differences between the solutions too small to see.
    """
    final_values = [value for trace in traces for value in trace[-1][1:] if value is not None and math.isfinite(value)]
    centre = min(final_values, default=0.0) if best_known is None else best_known
    # If the best value is 0, the nearest other value gives the scale.
    scale = abs(centre) or min((abs(value) for value in final_values if value), default=1.0)
    near_values = [value for value in final_values if abs(value - centre) <= _MAX_PROGRESS_DISTANCE * scale]
    margin = _PROGRESS_MARGIN * scale
    return min([centre, *near_values]) - margin, max([centre, *near_values]) + margin
