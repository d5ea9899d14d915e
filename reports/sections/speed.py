"""Speed in detail, as charts. Each function returns only those that have data."""

from collections.abc import Callable, Iterator, Sequence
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

_MAX_SOLVERS = len(COLOURS)
_MAX_STEPS = 400
_HARDEST, _WORTH_A_PLOT_SECONDS = 3, 0.5
# A logarithmic axis has no place for zero.
_LEAST_SECONDS = 1e-4


def speed_charts(leagues: Leagues, palette: Palette) -> Iterator[Chart]:
    league, problems = leagues.widest()
    ranked, where = league.ranked[:_MAX_SOLVERS], f"On {problems}"
    where += f", for the {_MAX_SOLVERS} fastest solvers." if len(league.ranked) > _MAX_SOLVERS else "."
    names, seconds = [standing.solver for standing in ranked], _solved_seconds(league, ranked)
    if np.isfinite(seconds).any():
        if len(ranked) > 1:
            caption = f"The share of problems solved within a factor of the fastest solver; higher is better. {where}"
            draw = partial(_cumulative, palette, names, performance_ratios(seconds), "Factor of the fastest time")
            yield Chart("performance-profile", "Performance profile", caption, draw)
        draw = partial(_cumulative, palette, names, np.maximum(seconds, _LEAST_SECONDS), "Solve seconds")
        yield Chart("solved-against-time", "Solved against time", f"Further left is faster. {where}", draw)
        if len(ranked) > 1:
            caption = (
                f"Each point is a problem; above the line, {names[0]} was faster. Unsolved runs sit at their limit."
            )
            yield Chart(
                "pairwise",
                "Each solver against the fastest",
                caption,
                partial(_pairwise, palette, ranked, leagues.shift),
            )
    for model in leagues.by_model:
        by_size = {size: own for (size, kind), own in leagues.by_size.items() if kind == model and own.ranked}
        if len(by_size) > 1 and not leagues.by_class:
            caption = "Shifted geometric mean of solve seconds, on each size's common problems."
            varying = [field for field in Size._fields if len({getattr(size, field) for size in by_size}) > 1]
            draw = partial(_by_size, palette, by_size, varying)
            yield Chart(f"time-against-size-{model}", f"Time against size: {model}", caption, draw, len(varying))


def target_charts(leagues: Leagues, palette: Palette) -> Iterator[Chart]:
    league, problems = leagues.widest(for_quality=True)
    standings = by_quality(league)[:_MAX_SOLVERS]
    judged = [[run for key in league.common for run in own.problems[key]] for own in standings]
    seconds = [np.array([leagues.reached(run) for run in own if run.best_objective is not None]) for own in judged]
    if any(np.isfinite(own).any() for own in seconds):
        caption = f"The share of runs that have come within {TARGET:.0%} of the best known value. On {problems}."
        names, values = [own.solver for own in standings], [np.maximum(own, _LEAST_SECONDS) for own in seconds]
        draw = partial(_cumulative, palette, names, values, "Solve seconds", share_of="Runs at the target")
        yield Chart("time-to-target", "Time to a good solution", caption, draw)


def progress_charts(leagues: Leagues, palette: Palette, trace_of: Callable[[Run], Trace]) -> Iterator[Chart]:
    found = grouped(
        (run for run in leagues.runs if (run.objective, run.bound) != (None, None)), lambda run: run.problem
    )
    lasting = [runs for runs in found.values() if max(run.solve_seconds or 0 for run in runs) >= _WORTH_A_PLOT_SECONDS]
    hardest = sorted(lasting, key=lambda runs: -fmean(run.charged_seconds for run in runs))
    for number, runs in enumerate(hardest[:_HARDEST], 1):
        slowest = sorted(runs, key=lambda run: -run.charged_seconds)
        chosen = {solver: own[0] for solver, own in grouped(slowest, leagues.name).items()}
        traces = {solver: trace for solver, run in list(chosen.items())[:_MAX_SOLVERS] if (trace := trace_of(run))}
        if traces:
            caption = f"{runs[0].instance}, {runs[0].model_text}. Solid: the best checked solution. Dotted: the bound."
            draw = partial(_progress, palette, traces, runs[0].best_objective)
            yield Chart(f"progress-{number}", f"Progress on hard problem {number}", caption, draw)


def _solved_seconds(league: League, ranked: Sequence[Standing]) -> Array:
    solved = [[all(run.solved for run in standing.problems[key]) for key in league.common] for standing in ranked]
    return np.where(solved, [standing.seconds for standing in ranked], np.inf)


def _cumulative(
    palette: Palette,
    names: Sequence[str],
    values: Array | list[Array],
    label: str,
    axes: Axes,
    share_of: str = "Problems solved",
) -> Legend:
    finite = np.concatenate([own[np.isfinite(own)] for own in values])
    start, end = finite.min(), finite.max() * 1.3
    legend = {}
    for name, own in zip(names, map(np.sort, values), strict=True):
        points = np.unique(np.concatenate([[start, end], own[np.isfinite(own)]]))
        points = points if len(points) <= _MAX_STEPS else np.geomspace(start, end, _MAX_STEPS)
        share = 100 * np.searchsorted(own, points, side="right") / len(own)
        [legend[name]] = axes.step(points, share, where="post", **palette.line(name))
    axes.set(xlim=(start, end), ylim=(0, 103), ylabel=f"{share_of} (%)")
    log_axis(axes, "x", label)
    return legend


def _pairwise(palette: Palette, ranked: Sequence[Standing], shift: float, axes: Axes) -> Legend:
    best, legend = ranked[0], {}
    for other in ranked[1:]:
        shared = [key for key in best.problems if key in other.problems]
        times = [[problem_seconds(standing.problems[key], shift) for key in shared] for standing in (best, other)]
        [legend[other.solver]] = axes.plot(
            *np.maximum(times, _LEAST_SECONDS),
            linestyle="none",
            marker=palette.marker(other.solver),
            color=palette.colour(other.solver),
            markersize=4,
            markeredgewidth=0,
            alpha=0.75,
            rasterized=len(shared) * len(ranked) > MAX_VECTOR_POINTS,
        )
    ends = axes.dataLim.get_points().min() / 1.3, axes.dataLim.get_points().max() * 1.3
    axes.plot(ends, ends, color="#777777", linewidth=0.8)
    axes.set(xlim=ends, ylim=ends)
    log_axis(axes, "x", "Seconds of the fastest solver")
    log_axis(axes, "y", "Seconds of the other")
    return legend


def _by_size(palette: Palette, by_size: dict[Size, League], varying: list[str], axes: Axes) -> Legend:
    means = [{s.solver: max(s.mean or 0, _LEAST_SECONDS) for s in league.ranked} for league in by_size.values()]
    legend = {}
    for solver in sorted({solver for own in means for solver in own})[:_MAX_SOLVERS]:
        values = [own.get(solver, np.nan) for own in means]
        [legend[solver]] = axes.plot(values, marker=palette.marker(solver), markersize=5, **palette.line(solver))
    labels = ["\n".join(str(getattr(size, field)) for field in varying) for size in by_size]
    axes.set_xticks(*thinned_ticks(labels))
    axes.set_xlabel(", ".join(varying) + " (top to bottom)" * (len(varying) > 1))
    log_axis(axes, "y", "Solve seconds")
    return legend


def _progress(palette: Palette, traces: dict[str, Trace], best: float | None, axes: Axes) -> Legend:
    legend, last = {}, [] if best is None else [best]
    for solver, trace in traces.items():
        seconds, objective, bound = np.array(trace, dtype=float).T
        seconds, colour = np.maximum(seconds, _LEAST_SECONDS), palette.colour(solver)
        [legend[solver]] = axes.step(
            seconds, objective, where="post", color=colour, marker=palette.marker(solver), markevery=[-1], markersize=5
        )
        [dotted] = axes.step(seconds, bound, where="post", color=colour, linestyle=":")
        if np.isnan(objective).all():
            dotted.set(marker=palette.marker(solver), markevery=[-1], markersize=5, markerfacecolor="white")
            legend[solver] = dotted
        last += [value for value in (objective[-1], bound[-1]) if np.isfinite(value)]
    best = min(last, default=0.0) if best is None else best
    # Early bounds can be far off, and would flatten all that matters.
    reach = max(0.7 * abs(best), 1.2 * max(abs(value - best) for value in [best, *last])) or 1.0
    axes.set(ylim=(best - reach, best + reach), ylabel="Objective")
    log_axis(axes, "x", "Solve seconds")
    return legend
