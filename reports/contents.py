"""Decides which sections a report has, and in which order.

`publishing.report` calls `gather` with an open database, and passes the `Report` to the modules in `output`. The
modules in `sections` make the tables, charts and sentences. A section without data is left out.

A *verdict* is a sentence that states a conclusion, such as which solver is fastest. A *sweep* is a set of runs of one
instance at several pairs of radii. The *matrix* is the table of mean times by formulation and backend.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from duckdb import DuckDBPyConnection

from bilevel_bench.reports import DEFAULT_SHIFT
from bilevel_bench.reports.elements.chart import Chart, Palette
from bilevel_bench.reports.elements.table import Table, three_digits
from bilevel_bench.reports.gate.comparison import compare_runs
from bilevel_bench.reports.gate.presentation import comparison_tables, headline
from bilevel_bench.reports.runs import (
    DecisionEvaluator,
    Run,
    Trace,
    load_incumbents,
    load_runs,
    load_stopped_traces,
    load_trace,
)
from bilevel_bench.reports.sections import model_choice, model_choice_output
from bilevel_bench.reports.sections.all_runs import RunTable, run_table
from bilevel_bench.reports.sections.correctness import correctness, new_records, unconfirmed
from bilevel_bench.reports.sections.decisions import Sweep, sweeps_by_set
from bilevel_bench.reports.sections.failures import failure_table
from bilevel_bench.reports.sections.formulations import formulation_table
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.matrix import matrix
from bilevel_bench.reports.sections.problems import problem_table
from bilevel_bench.reports.sections.provenance import provenance_table, suite_files
from bilevel_bench.reports.sections.quality import quality_table, quality_verdict
from bilevel_bench.reports.sections.replication import Replication, replicate
from bilevel_bench.reports.sections.robustness import (
    infeasibility,
    instance_groups,
    monotonicity,
    price_table,
    saturation_table,
)
from bilevel_bench.reports.sections.robustness_maps import heat_maps
from bilevel_bench.reports.sections.scaling import all_series, scaling_tables
from bilevel_bench.reports.sections.scaling_charts import scaling_charts
from bilevel_bench.reports.sections.set_comparison import sets_chart, sets_table, sets_verdict
from bilevel_bench.reports.sections.speed import PERFORMANCE_PROFILE, progress_charts, speed_charts, target_charts
from bilevel_bench.reports.sections.stopped import stopped_table
from bilevel_bench.reports.sections.trade_off import trade_off_table
from bilevel_bench.reports.sections.trend import trend
from bilevel_bench.reports.shown_solvers import ShownSolvers
from bilevel_bench.reports.text import counted, file_stem


@dataclass(frozen=True)
class Section:
    """One section of a report.

    Attributes:
        name: Its id in the HTML page.
        title: Its heading.
        paragraphs: Its text.
        charts: Its charts, in order.
        tables: Its tables, in order.
        highlight: A finding that is printed at the top of the report, with a link to the section.
        side_by_side: Whether the page sets its tables beside its charts.
    """

    name: str
    title: str
    paragraphs: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    highlight: str = ""
    side_by_side: bool = False


@dataclass(frozen=True)
class Report:
    """All that a report says, in no particular file format.

    Attributes:
        labels: The labels that it covers, in order.
        winner: The verdict at the top, on the fastest solver, on the decisions of a sweep, or on the model to use.
        shift: The shift of its geometric means, in seconds.
        palette: Each solver's colour.
        correctness: A summary of wrong, failed and confirmed answers.
        has_trouble: Whether some run is wrong or failed.
        cautions: Warnings that are printed under the verdict.
        sections: The sections between the verdict and the table of all runs.
        export_only: Tables that are exported, but are not in the HTML page.
        runs: The table of all runs.
        provenance: The table of machines, limits and software.
        ambiguity_sets: The line that defines each set of the robust runs, by name. It is None for an unknown set.
        suites: The (label, TOML text) of the suites that made the runs.
    """

    labels: Sequence[str]
    winner: str
    shift: float
    palette: Palette
    correctness: str
    has_trouble: bool
    cautions: list[str]
    sections: list[Section]
    export_only: list[Table]
    runs: RunTable
    provenance: Table
    ambiguity_sets: dict[str, str | None]
    suites: list[tuple[str, str]]

    def tables(self) -> list[Table]:
        """Returns every table, for the export."""
        section_tables = [table for section in self.sections for table in section.tables]
        return [*self.export_only, *section_tables, self.runs, self.provenance]

    def charts(self) -> list[Chart]:
        """Returns every chart, for the export."""
        return [chart for section in self.sections for chart in section.charts]


def gather(
    connection: DuckDBPyConnection,
    labels: Sequence[str],
    shift: float = DEFAULT_SHIFT,
    choose_solvers: Callable[[Sequence[Run]], ShownSolvers] = ShownSolvers.of_all,
    order: str = "as given",
    evaluator: DecisionEvaluator | None = None,
) -> Report:
    """Returns the report on these labels. It draws no chart yet, so that the database can be closed sooner.

    Args:
        connection: The open database.
        labels: The labels to cover, oldest first.
        shift: The shift of the geometric means, in seconds.
        choose_solvers: Gives the solvers to show, from all runs of the labels.
        order: How the labels were put in order. It completes the sentence "The labels are ordered ...".
        evaluator: Computes the profit and the feasibility of a run's decision at other radii. Without it, the report
            has no section "Decisions" and no table "What robustness buys".
    """
    stored_runs = load_runs(connection, labels)
    solvers = choose_solvers(stored_runs)
    runs = [run for run in stored_runs if solvers.shows(run)]
    shown_labels = {label for label, _ in solvers.names}
    labels = [label for label in labels if label in shown_labels]
    leagues = Leagues(runs, shift, load_incumbents(connection, labels), solvers)
    ranked_names = set(map(solvers.name, leagues.runs))
    reference_names = set(map(solvers.name, leagues.reference_runs))
    palette = Palette(ranked_names, reference_names)
    ambiguities = sorted({run.ambiguity for run in runs if run.is_robust})
    sweeps = sweeps_by_set(runs, evaluator) if evaluator else []

    overall_table, *group_tables = leagues.tables()  # the latter are by model, and by size or class
    export_only = [overall_table] if _has_one_solver(leagues) else []
    # On the page, the section "Scaling" takes the place of the leagues by size.
    export_only += [table for table in group_tables if table.name == "league-by-size"]
    group_tables = [table for table in group_tables if table.name != "league-by-size"]
    charts = [*speed_charts(leagues, palette), *progress_charts(leagues, palette, partial(load_trace, connection))]
    overview = _overview_section(leagues, labels, charts)
    charts_after_overview = charts[len(overview.charts) :] if overview else charts
    studies = model_choice.studies(runs)
    model_verdicts = model_choice_output.verdicts(studies)
    # A user who compares models asks what to decide, and not which solver is fast. So that verdict goes to the top.
    leads_with_test = bool(model_verdicts) and (_has_one_solver(leagues) or bool(sweeps))
    compares_models = leads_with_test or bool(sweeps)
    if leads_with_test:
        winner, *model_verdicts = model_verdicts
    elif sweeps:
        winner = _sweep_verdict(sweeps)
    else:
        winner = _time_verdict(leagues)
    sections = [
        overview,
        _league_section(leagues, overall_table, has_time_verdict=compares_models),
        _quality_section(leagues, palette),
        _scaling_section(leagues, palette),
        _labels_section(connection, runs, labels, shift, order),
        _table_section(problem_table(leagues)),
        _table_section(failure_table(runs, solvers.name)),
        _table_section(stopped_table(runs, solvers.name)),
        _speed_section(charts_after_overview, group_tables),
        _table_section(formulation_table(runs, solvers.name)),
        *_decisions_sections(sweeps),
        _out_of_sample_section(studies, model_verdicts),
        *_robustness_sections(runs, evaluator, highlights_infeasibility=not compares_models),
    ]
    has_trouble = any(run.status in ("wrong", "error") for run in runs)
    # `new_records` tells of solutions that are better than the library's best known values.
    cautions = [*new_records(runs), *unconfirmed(runs), *leagues.cautions]
    return Report(
        labels=labels,
        winner=winner,
        shift=shift,
        palette=palette,
        correctness=_correctness_text(runs, hidden_count=len(stored_runs) - len(runs)),
        has_trouble=has_trouble,
        cautions=cautions,
        sections=_in_order(sections, leagues, compares_models, has_trouble),
        export_only=export_only,
        runs=run_table(runs),
        provenance=provenance_table(connection, runs),
        ambiguity_sets={name: evaluator.describe(name) if evaluator else None for name in ambiguities},
        suites=suite_files(connection, labels),
    )


def _in_order(
    sections: Sequence[Section | None], leagues: Leagues, compares_models: bool, has_trouble: bool
) -> list[Section]:
    """Returns the sections that exist. They keep their order, but those that matter most for these runs move up."""
    by_name = {section.name: section for section in sections if section}
    first_names = []
    if compares_models:
        decisions = [name for name in by_name if name.startswith("decisions")]
        first_names += ["out-of-sample", *decisions, "robustness", "paper"]
    first_names.append("overview")
    has_times_to_compare = any(standing.ratio for standing in leagues.overall.standings)
    first_names += ["league", "scaling", "quality"] if has_times_to_compare else ["quality", "league"]
    if has_trouble:
        first_names.append("failures")
    first_sections = [by_name.pop(name) for name in first_names if name in by_name]
    return [*first_sections, *by_name.values()]


def _has_one_solver(leagues: Leagues) -> bool:
    """Returns whether the league has one row. The page then omits its table, and the verdict gives the mean time."""
    return len(leagues.overall.standings) == 1


def _time_verdict(leagues: Leagues) -> str:
    verdict = leagues.winner()
    mean = leagues.overall.standings[0].mean
    if _has_one_solver(leagues) and mean and leagues.overall.standings[0].solved:
        verdict += f" Its shifted geometric mean is {three_digits(mean)} s."
    return verdict


def _correctness_text(runs: Sequence[Run], hidden_count: int) -> str:
    text = correctness(runs)
    if hidden_count:
        text += f" {counted(hidden_count, 'run')} of other solvers left out."
    return text


def _table_section(table: Table) -> Section | None:
    """Returns a section that holds just this table, or None if the table is empty."""
    return Section(table.name, table.title, tables=[table]) if table.rows else None


def _sweep_verdict(sweeps: Sequence[Sweep]) -> str:
    return sweeps[0].verdict() if len(sweeps) == 1 else sets_verdict(sweeps)


def _out_of_sample_section(studies: Sequence[model_choice.Study], verdicts: Sequence[str]) -> Section | None:
    if not studies:
        return None
    charts = model_choice_output.charts(studies)
    paragraphs = [*verdicts, *model_choice_output.summary(studies)]
    return Section("out-of-sample", "Out of sample", paragraphs, charts, [model_choice_output.table(studies)])


def _decisions_sections(sweeps: Sequence[Sweep]) -> list[Section]:
    """Returns the section "Decisions". With several ambiguity sets it compares them, and a section on each follows."""
    if len(sweeps) <= 1:
        return [
            Section("decisions", "Decisions", [], [one.chart()], [one.table()], side_by_side=True) for one in sweeps
        ]
    sections = [Section("decisions", "Decisions", [], [sets_chart(sweeps)], [sets_table(sweeps)], side_by_side=True)]
    for sweep in sweeps:
        name = file_stem("decisions", sweep.ambiguity)
        title = f"Decisions under {sweep.ambiguity}"
        charts = [sweep.chart(sweep.ambiguity)] if sweep.decisions else []
        tables = [sweep.table(sweep.ambiguity)]
        sections.append(Section(name, title, [sweep.verdict()], charts, tables, side_by_side=True))
    return sections


def _overview_section(leagues: Leagues, labels: Sequence[str], charts: Sequence[Chart]) -> Section | None:
    """Returns the section "Overview". It has at most two tables or charts, so that it fits on the first screen.

    The performance profile, if there is one, is `charts[0]`. If there is a matrix, the section holds it and any
    profile. With a profile but no matrix, it holds the first two of `charts`. With neither, the result is None.
    """
    has_profile = bool(charts) and charts[0].name == PERFORMANCE_PROFILE
    time_matrix = matrix(leagues, labels)
    if time_matrix:
        profile = charts[:1] if has_profile else []
        return Section("overview", "Overview", time_matrix.sentences, profile, [time_matrix.table], side_by_side=True)
    return Section("overview", "Overview", charts=charts[:2], side_by_side=True) if has_profile else None


def _league_section(leagues: Leagues, overall_table: Table, has_time_verdict: bool) -> Section | None:
    """Returns the league. It holds the verdict on time if the top of the report is taken by a verdict on models."""
    paragraphs = [_time_verdict(leagues)] if has_time_verdict else []
    tables = [] if _has_one_solver(leagues) else [overall_table]
    if leagues.reference_runs:
        tables.append(leagues.reference_table())
    return Section("league", "League", paragraphs, tables=tables) if paragraphs or tables else None


def _quality_section(leagues: Leagues, palette: Palette) -> Section | None:
    """Returns the section that ranks solvers by their solutions, or None if there is no such ranking."""
    # This is the overall league, or that of one size and model if no problem was run by every solver.
    league, problems_text = leagues.widest(for_quality=True)
    verdict = quality_verdict(league, problems_text)
    if not verdict:
        return None
    section = Section(
        "quality",
        "Quality of solutions",
        charts=list(target_charts(leagues, palette)),
        tables=[quality_table(league, problems_text)],
    )
    if verdict in leagues.winner():  # the top of the report already says it
        return section
    if any(standing.is_heuristic for standing in leagues.overall.standings):
        return replace(section, highlight=verdict)
    return replace(section, paragraphs=[verdict])


def _scaling_section(leagues: Leagues, palette: Palette) -> Section | None:
    series = all_series(leagues)
    if not series:
        return None
    charts = list(scaling_charts(series, leagues.solvers_in_order(), palette))
    return Section("scaling", "Scaling", charts=charts, tables=scaling_tables(series, leagues))


def _speed_section(charts: Sequence[Chart], tables: Sequence[Table]) -> Section | None:
    return Section("speed", "Speed in detail", charts=charts, tables=tables) if charts or tables else None


def _labels_section(
    connection: DuckDBPyConnection, runs: Sequence[Run], labels: Sequence[str], shift: float, order: str
) -> Section | None:
    """Returns the gate's comparison of two labels, or the trend over three or more.

    The result is None for a single label, or if the labels have no task in common.
    """
    if len(labels) < 2:
        return None
    traces = load_stopped_traces(connection, labels)
    order_sentence = f"The labels are ordered {order}."
    if len(labels) == 2:
        return _comparison_section(runs, labels, traces, shift, order_sentence)
    history = trend(runs, labels, traces, shift)
    if history is None:
        return None
    return Section("history", "Trend", tables=history.tables, highlight=f"{history.verdict} {order_sentence}")


def _comparison_section(
    runs: Sequence[Run], labels: Sequence[str], traces: Mapping[str, Trace], shift: float, order_sentence: str
) -> Section | None:
    base_label, new_label = labels
    base_runs = [run for run in runs if run.label == base_label]
    new_runs = [run for run in runs if run.label == new_label]
    findings = compare_runs(base_runs, new_runs, (base_label, new_label), traces, shift=shift)
    if not findings.paired:
        return None
    verdict = f"{headline(findings)}."
    paragraphs = [verdict, order_sentence, *findings.notes]
    tables = comparison_tables(findings)
    return Section("comparison", "The two labels compared", paragraphs, tables=tables, highlight=verdict)


def _robustness_sections(
    runs: Sequence[Run], evaluator: DecisionEvaluator | None, highlights_infeasibility: bool
) -> list[Section]:
    """Returns the price of robustness if an instance was solved in both models, and the comparison with the paper."""
    groups = instance_groups(runs)
    if not groups:
        return []
    explanation = (
        "The paper's gap is (MIP_D - MIP_D^R) / MIP_D. It sets a worst case against an expectation, so it is above 0 "
        f"even where both models choose alike. {monotonicity(groups)}"
    )
    if len({group.ambiguity for group in groups}) > 1:
        explanation += " The same radius means something else in each ambiguity set."
    tables = [price_table(groups), saturation_table(groups)]
    trade_offs = trade_off_table(groups, evaluator) if evaluator else None
    if trade_offs and trade_offs.rows:
        tables.insert(0, trade_offs)
    warning = infeasibility(groups)
    paragraphs = [warning, explanation] if warning else [explanation]
    highlight = warning if highlights_infeasibility else ""
    sections = [
        Section("robustness", "The price of robustness", paragraphs, list(heat_maps(groups)), tables, highlight)
    ]
    if replication := replicate(groups):  # compares our means with the paper's Table 1, and solves nothing
        sections.append(_paper_section(replication))
    return sections


def _paper_section(replication: Replication) -> Section:
    method = (
        "Our means are over feasible instances, with 95% confidence intervals. The paper drew 25 other instances, "
        "so a published mean counts as agreeing if it lies in the 95% prediction interval for a mean of 25 new "
        "draws. About one in twenty would fall outside by chance."
    )
    paragraphs = [*replication.findings, method]
    highlight = " ".join(replication.findings)
    return Section("paper", "Beside the paper", paragraphs, tables=replication.tables, highlight=highlight)
