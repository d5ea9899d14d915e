"""The league and the verdicts that close a run."""

from collections.abc import Collection
from pathlib import Path

from bilevel_bench.reports.elements.table import Table
from bilevel_bench.reports.runs import load_incumbents, load_runs
from bilevel_bench.reports.sections.correctness import correctness, new_records, unconfirmed
from bilevel_bench.reports.sections.failures import trouble_table
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.matrix import matrix
from bilevel_bench.reports.sections.quality import quality_table, quality_verdict
from bilevel_bench.store.reader import reading

_MAX_SIZE_ROWS = 40
_MAX_REASONS = 5
_COLUMNS = "Class,Size,Model,Solver,Time (s),Ratio to best,Solved,Stopped,No proof,Wrong,Failed,Too large"


def closing_summary(db: Path, label: str, task_ids: Collection[str], shift: float) -> tuple[list[Table], list[str]]:
    with reading(db) as connection:
        runs = [run for run in load_runs(connection, [label]) if run.task_id in task_ids]
        incumbents = load_incumbents(connection, [label]) if any(run.unproved for run in runs) else {}
    leagues = Leagues(runs, shift, incumbents)
    tables = leagues.tables()
    # Where solvers ran different problems, only the table by size compares them.
    table = tables[0] if leagues.overall.common or len(tables[-1].rows) > _MAX_SIZE_ROWS else tables[-1]
    table = table.trimmed()
    table = table.only(i for i, column in enumerate(table.columns) if column.title in _COLUMNS.split(","))
    lines = [f"Time is the shifted geometric mean (shift {shift:g} s) on common problems, with 95% intervals.", ""]
    lines += [leagues.winner(), *(found[1] if (found := matrix(leagues, [label])) else [])]
    shown, (league, problems) = [table], leagues.widest(for_quality=True)
    if verdict := quality_verdict(league, problems):
        shown.append(quality_table(league, problems).trimmed())
        lines += [verdict] * (verdict not in lines)
    lines += leagues.reference_lines()
    lines += [correctness(runs), *new_records(runs), *unconfirmed(runs), *leagues.cautions]
    trouble = trouble_table(runs, leagues.name)
    lines += ["  {}: {}, {}, {}: {}".format(*row) for row in trouble.shown(_MAX_REASONS)]
    if len(trouble.rows) > _MAX_REASONS:
        lines.append(f"  ... and {len(trouble.rows) - _MAX_REASONS:,} more; the report lists them.")
    return shown, lines
