"""Gathers a report's sections from the database."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from duckdb import DuckDBPyConnection

from bilevel_bench.reports import DEFAULT_SHIFT
from bilevel_bench.reports.elements.chart import Chart, Palette
from bilevel_bench.reports.elements.table import Table, three_digits
from bilevel_bench.reports.gate.comparison import compare_runs
from bilevel_bench.reports.gate.presentation import comparison_tables, headline
from bilevel_bench.reports.runs import (
    Appraisal,
    Run,
    Trace,
    load_incumbents,
    load_runs,
    load_stopped_traces,
    load_trace,
)
from bilevel_bench.reports.sections.all_runs import run_table
from bilevel_bench.reports.sections.correctness import correctness, new_records, unconfirmed
from bilevel_bench.reports.sections.decisions import Sweep
from bilevel_bench.reports.sections.failures import trouble_table
from bilevel_bench.reports.sections.formulations import formulation_table
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.matrix import matrix
from bilevel_bench.reports.sections.problems import problem_table
from bilevel_bench.reports.sections.provenance import provenance_table, suite_files
from bilevel_bench.reports.sections.quality import quality_table, quality_verdict
from bilevel_bench.reports.sections.replication import replicate
from bilevel_bench.reports.sections.robustness import kinds, monotonicity, price_table, saturation_table
from bilevel_bench.reports.sections.robustness_maps import heat_maps
from bilevel_bench.reports.sections.speed import progress_charts, speed_charts, target_charts
from bilevel_bench.reports.sections.stopped import stopped_table
from bilevel_bench.reports.sections.trade_off import trade_off_table
from bilevel_bench.reports.sections.trend import trend
from bilevel_bench.reports.shown_solvers import Lineup
from bilevel_bench.reports.text import counted


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    paragraphs: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    highlight: str = ""
    """Repeated under the verdict."""


@dataclass(frozen=True)
class Report:
    labels: Sequence[str]
    winner: str
    shift: float
    palette: Palette
    correctness: str
    has_trouble: bool
    cautions: list[str]
    sections: list[Section]
    unshown: list[Table]
    runs: Table
    provenance: Table
    suites: list[tuple[str, str]]

    def tables(self) -> list[Table]:
        shown = [table for section in self.sections for table in section.tables]
        return [*self.unshown, *shown, self.runs, self.provenance]

    def charts(self) -> list[Chart]:
        return [chart for section in self.sections for chart in section.charts]


def gather(
    connection: DuckDBPyConnection,
    labels: Sequence[str],
    shift: float = DEFAULT_SHIFT,
    choose: Callable[[Sequence[Run]], Lineup] = Lineup.of_all,
    order: str = "as given",
    appraisal: Appraisal | None = None,
) -> Report:
    """Reads all that is needed, so that the database is free again before any chart is drawn."""
    stored = load_runs(connection, labels)
    lineup = choose(stored)
    runs = [run for run in stored if lineup.shows(run)]
    labels = [label for label in labels if any(label == shown for shown, _ in lineup.names)]
    leagues = Leagues(runs, shift, load_incumbents(connection, labels), lineup)
    palette = Palette(*({lineup.name(run) for run in side} for side in (leagues.runs, leagues.apart)))
    charts = [*speed_charts(leagues, palette), *progress_charts(leagues, palette, partial(load_trace, connection))]
    overview = _overview(leagues, labels, charts)
    charts = charts[len(overview.charts) if overview else 0 :]
    traces = load_stopped_traces(connection, labels) if len(labels) > 1 else {}
    overall, *by_group = leagues.tables()
    failures = _of_table("failures", trouble_table(runs, leagues.name))
    has_trouble = any(run.status in ("wrong", "error") for run in runs)
    quality, leads = _quality(leagues, palette), not any(standing.ratio for standing in leagues.overall.standings)
    # One row ranks nothing, so the verdict gives its time, and only the export has the table.
    is_alone, time = len(overall.rows) == 1, leagues.overall.standings[0].mean
    league = [overall] * (not is_alone) + ([leagues.reference_table()] if leagues.apart else [])
    mean = f" Its shifted geometric mean is {three_digits(time)} s." if is_alone and time else ""
    robustness, sweep = _robustness(runs, appraisal), appraisal and Sweep.of(runs, appraisal)
    # Whoever sweeps the radii on one instance asks what to decide, and not which solver is fast.
    opening = [Section("decisions", "Decisions", (), [sweep.chart()], [sweep.table()]), *robustness] if sweep else []
    timing = leagues.winner() + mean
    sections = [
        *opening,
        overview,
        quality if leads else None,
        Section("league", "League", [timing] * bool(sweep), tables=league) if league or sweep else None,
        None if leads else quality,
        failures if has_trouble else None,
        _comparison(runs, labels, traces, shift, order),
        _trend(runs, labels, traces, shift, order),
        _of_table("problems", problem_table(leagues)),
        None if has_trouble else failures,
        _of_table("stopped", stopped_table(runs, leagues.name)),
        Section("speed", "Speed in detail", charts=charts, tables=by_group) if charts or by_group else None,
        _of_table("formulations", formulation_table(runs, leagues.name)),
        *([] if sweep else robustness),
    ]
    hidden = len(stored) - len(runs)
    return Report(
        labels=labels,
        winner=sweep.verdict() if sweep else timing,
        shift=shift,
        palette=palette,
        correctness=correctness(runs) + f" {counted(hidden, 'run')} of other solvers left out." * bool(hidden),
        has_trouble=has_trouble,
        cautions=[*new_records(runs), *unconfirmed(runs), *leagues.cautions],
        sections=[section for section in sections if section],
        unshown=[overall] * is_alone,
        runs=run_table(runs),
        provenance=provenance_table(connection, runs),
        suites=suite_files(connection, labels),
    )


def _overview(leagues: Leagues, labels: Sequence[str], charts: Sequence[Chart]) -> Section | None:
    """The first screen has room for two things. The performance profile, if there is one, is the first chart."""
    has_profile = any(chart.name == "performance-profile" for chart in charts)
    if found := matrix(leagues, labels):
        return Section("overview", "Overview", found[1], charts[:has_profile], [found[0]])
    return Section("overview", "Overview", charts=charts[:2]) if has_profile else None


def _quality(leagues: Leagues, palette: Palette) -> Section | None:
    league, problems = leagues.widest(for_quality=True)
    if not (verdict := quality_verdict(league, problems)):
        return None
    has_heuristics = any(standing.is_heuristic for standing in leagues.overall.standings)
    own = [verdict] * (verdict != leagues.winner())
    charts, tables = list(target_charts(leagues, palette)), [quality_table(league, problems)]
    return Section(
        "quality", "Quality of solutions", own * (not has_heuristics), charts, tables, "".join(own * has_heuristics)
    )


def _of_table(name: str, table: Table) -> Section | None:
    return Section(name, table.title, tables=[table]) if table.rows else None


def _comparison(
    runs: Sequence[Run], labels: Sequence[str], traces: Mapping[str, Trace], shift: float, order: str
) -> Section | None:
    if len(labels) != 2:
        return None
    base, new = ([run for run in runs if run.label == label] for label in labels)
    comparison = compare_runs(base, new, (labels[0], labels[1]), traces, shift=shift)
    if not comparison.paired:
        return None
    verdict, tables = f"{headline(comparison)}.", comparison_tables(comparison)
    return Section(
        "comparison",
        "The two labels compared",
        [verdict, f"The labels are ordered {order}.", *comparison.notes],
        (),
        tables,
        verdict,
    )


def _trend(
    runs: Sequence[Run], labels: Sequence[str], traces: Mapping[str, Trace], shift: float, order: str
) -> Section | None:
    if len(labels) < 3 or not (found := trend(runs, labels, traces, shift)):
        return None
    return Section("history", "Trend", tables=found[1], highlight=f"{found[0]} The labels are ordered {order}.")


def _robustness(runs: Sequence[Run], appraisal: Appraisal | None) -> list[Section]:
    if not (found := kinds(runs)):
        return []
    meaning = (
        "The paper's gap is (MIP_D - MIP_D^R) / MIP_D. It sets a worst case against an expectation, so it is above 0 "
        f"even where both models choose alike. {monotonicity(found)}"
    )
    bought = [trade_off_table(found, appraisal)] if appraisal else []
    tables = [*(table for table in bought if table.rows), price_table(found), saturation_table(found)]
    sections = [Section("robustness", "The price of robustness", [meaning], list(heat_maps(found)), tables)]
    if replication := replicate(found):
        method = (
            "Our means are over feasible instances, with 95% confidence intervals. The paper drew 25 other instances, "
            "so a published mean counts as agreeing if it lies in the 95% prediction interval for a mean of 25 new "
            "draws. About one in twenty would fall outside by chance."
        )
        paragraphs, highlight = [*replication.findings, method], " ".join(replication.findings)
        sections.append(Section("paper", "Beside the paper", paragraphs, (), replication.tables, highlight))
    return sections
