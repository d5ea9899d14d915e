"""Makes the summary that the command `run` prints at its end: a short league table and the report's verdicts.

A verdict is a sentence that states a conclusion, such as which solver is fastest. The common problems of a league are
those that all its solvers ran.
"""

from collections.abc import Collection, Sequence
from pathlib import Path

from bilevel_bench.reports.elements.table import Table
from bilevel_bench.reports.runs import Run, load_incumbents, load_runs
from bilevel_bench.reports.sections import model_choice, model_choice_output
from bilevel_bench.reports.sections.correctness import correctness, new_records, unconfirmed
from bilevel_bench.reports.sections.failures import failure_table
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.matrix import matrix
from bilevel_bench.reports.sections.quality import quality_table, quality_verdict
from bilevel_bench.store.reader import reading

# These limits keep the summary to about one screen. The report has the rest.
_MAX_GROUPED_ROWS = 40
_MAX_FAILURES = 5
_LEAGUE_COLUMNS = {
    *("Class", "Size", "Model", "Solver", "Time (s)", "Ratio to best"),
    *("Solved", "Stopped", "No proof", "Wrong", "Failed", "Too large"),
}


def closing_summary(db: Path, label: str, task_ids: Collection[str], shift: float) -> tuple[list[Table], list[str]]:
    """Returns the tables to print, and the lines to print below them, for these tasks of the label.

    `shift` is that of the geometric means, in seconds.
    """
    with reading(db) as connection:
        runs = [run for run in load_runs(connection, [label]) if run.task_id in task_ids]
        # Only the league by quality needs the incumbents, and it is shown only if some run has no proof.
        incumbents = load_incumbents(connection, [label]) if any(run.unproved for run in runs) else {}
    leagues = Leagues(runs, shift, incumbents)

    tables = [_league_table(leagues)]
    lines = [f"Time is the shifted geometric mean (shift {shift:g} s) on common problems, with 95% intervals.", ""]
    lines.append(leagues.winner())
    # The matrix compares backends across formulations. There is none unless the runs have several of each.
    if time_matrix := matrix(leagues, [label]):
        lines += time_matrix.sentences
    # This is the overall league if it has a common problem. Otherwise it is the league of one size and model that has
    # the largest product of solvers and common problems.
    league, problems_text = leagues.widest(for_quality=True)
    if verdict := quality_verdict(league, problems_text):
        tables.append(quality_table(league, problems_text).trimmed())
        if verdict not in leagues.winner():
            lines.append(verdict)
    lines += leagues.reference_lines()
    lines += model_choice_output.verdicts(model_choice.studies(runs))
    # A new record is a solution that beats the library's best known value.
    lines += [correctness(runs), *new_records(runs), *unconfirmed(runs), *leagues.cautions]
    lines += _failure_lines(runs, leagues)
    return tables, lines


def _league_table(leagues: Leagues) -> Table:
    """Returns the overall league with its main columns.

    If no problem was run by every solver, that table has no times. The last of the league's tables then takes its
    place, unless it has more than _MAX_GROUPED_ROWS rows. That is the table by size or by class if there is one, and
    otherwise the table by model if there is one.
    """
    tables = leagues.tables()
    table = tables[0]
    if not leagues.overall.common and len(tables[-1].rows) <= _MAX_GROUPED_ROWS:
        table = tables[-1]
    table = table.trimmed()  # drops the columns that are hidden by default, and optional ones that are zero or empty
    return table.only(position for position, column in enumerate(table.columns) if column.title in _LEAGUE_COLUMNS)


def _failure_lines(runs: Sequence[Run], leagues: Leagues) -> list[str]:
    failures = failure_table(runs, leagues.name)
    lines = [
        f"  {status}: {instance}, {model}, {solver}: {reason}"
        for status, instance, model, solver, reason in failures.shown(_MAX_FAILURES)
    ]
    if len(failures.rows) > _MAX_FAILURES:
        lines.append(f"  ... and {len(failures.rows) - _MAX_FAILURES:,} more; the report lists them.")
    return lines
