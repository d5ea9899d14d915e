"""Formats the gate's findings: as text, Markdown or JSON for `compare`, and as tables for a report.

`comparison.Findings` lists the changes from the *base* runs, made before a change, to the *new* runs, made after it. A
*pair* is the base run and the new run of one task.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, astuple
from typing import Any

from bilevel_bench.reports.elements.markdown import escape_markdown, markdown_table
from bilevel_bench.reports.elements.table import Cell, Column, ColumnKind, Table
from bilevel_bench.reports.gate.comparison import Difference, Findings
from bilevel_bench.reports.gate.speed import Speed
from bilevel_bench.reports.text import counted, printable, table_lines

# The most rows of a table in text and Markdown. It keeps a comparison within the size of a pull request comment.
_MAX_ROWS = 25
_TASK_COLUMNS = [Column("Instance"), Column("Model"), Column("Solver"), Column("Seed", "count")]
_GROUP_COLUMNS = [Column("Solver"), Column("Model"), Column("Measure")]
_TEST_COLUMNS = [*_GROUP_COLUMNS, Column("Pairs", "count"), Column("Instances", "count")]
_P_VALUE_COLUMN = Column("Wilcoxon p", "short")


def headline(findings: Findings) -> str:
    """Returns the verdict in one line, such as "No regression: after against before, 20 paired tasks"."""
    if findings.is_vacuous:  # no task has results on both sides that can be compared
        verdict = "Nothing to compare"
    elif findings.regressed:
        verdict = "Regression"
    else:
        verdict = "No regression"
    line = f"{verdict}: {findings.new} against {findings.base}, {counted(findings.paired, 'paired task')}"
    return f"{line} ({', '.join(findings.reasons)})" if findings.regressed else line


def comparison_tables(findings: Findings) -> list[Table]:
    """Returns a table for each kind of finding that occurred, with the regressions first."""
    stopped_columns = [*_TEST_COLUMNS, *_base_and_new("percent", " (%)"), _P_VALUE_COLUMN, Column("Verdict")]
    pair_columns = [*_TASK_COLUMNS, Column("Measure"), *_base_and_new("short"), Column("New / base", "ratio")]
    milp_columns = [*_GROUP_COLUMNS, *_base_and_new("value")]
    missing_title = "Missing tasks, allowed" if findings.allow_missing else "Missing tasks"
    worst_title = "Worst pairs"
    if findings.above_max_ratio:
        worst_title += f": {findings.above_max_ratio:,} above the ratio of {findings.max_ratio:g}"
    speeds = findings.speeds_judged  # a function that returns the tests of speed with a given verdict
    tables = [
        _difference_table("answers", "Wrong or changed answers", findings.answers),
        _difference_table("failures", "New failures and time-outs", findings.failures),
        _difference_table("missing", missing_title, findings.missing),
        _speed_table("slowdowns", "Slow-downs", speeds("slower")),
        _record_table("stopped", "Stopped on both sides", stopped_columns, findings.stopped),
        _record_table("worst", worst_title, pair_columns, findings.worst),
        _record_table("milps", "Changes of the MILPs, as means", milp_columns, findings.milps),
        _difference_table("fixes", "Improvements: newly solved", findings.fixes),
        _speed_table("speedups", "Improvements: faster", speeds("faster")),
        _record_table("best", "Best pairs", pair_columns, findings.best),
        _speed_table("small-slowdowns", "Slower, but below the threshold", speeds("slower below the threshold")),
        _speed_table("small-speedups", "Faster, but below the threshold", speeds("faster below the threshold")),
        _speed_table("unchanged", "No clear change in speed", speeds("no clear change")),
    ]
    return [table for table in tables if table.rows]


def _base_and_new(kind: ColumnKind, unit: str = "") -> list[Column]:
    return [Column(f"Base{unit}", kind), Column(f"New{unit}", kind)]


def _record_table(name: str, title: str, columns: Sequence[Column], records: Sequence[Any]) -> Table:
    """Returns a table with a row for each record, which is a dataclass with one field for each column."""
    return Table(f"comparison-{name}", title, columns, [list(astuple(record)) for record in records])


def _difference_table(name: str, title: str, differences: Sequence[Difference]) -> Table:
    columns = [*_TASK_COLUMNS, Column("Change", "prose")]
    return _record_table(name, f"{title} ({len(differences):,})", columns, differences)


def _speed_table(name: str, title: str, speeds: Sequence[Speed]) -> Table:
    columns = [*_TEST_COLUMNS, Column("New / base [95% interval]", "ratio"), _P_VALUE_COLUMN]
    rows: list[list[Cell]] = [
        [speed.solver, speed.model, speed.measure, speed.pairs, speed.instances, speed.ratio, speed.p_value]
        for speed in speeds
    ]
    note = "Seconds here are of building and solving, with the machine's own slow-down taken out."
    return Table(f"comparison-{name}", title, columns, rows, note)


def as_text(findings: Findings) -> str:
    """Returns the findings for a terminal."""
    lines = [headline(findings)]
    for table in comparison_tables(findings):
        header = [column.title for column in table.columns]
        body = table_lines([header, *table.shown(_MAX_ROWS)])
        if len(table.rows) > _MAX_ROWS:
            body.append(_omitted_rows_note(table))
        lines += ["", table.title]
        lines += [f"  {line}" for line in body]
    if findings.notes:
        lines.append("")
        lines += [f"Note: {note}" for note in findings.notes]
    return "".join(f"{printable(line)}\n" for line in lines)


def as_markdown(findings: Findings) -> str:
    """Returns the findings for a comment on a pull request."""
    lines = [f"## {escape_markdown(headline(findings))}"]
    for table in comparison_tables(findings):
        lines += ["", f"### {table.title}", ""]
        lines += markdown_table(table, _MAX_ROWS)
        if len(table.rows) > _MAX_ROWS:
            lines += ["", _omitted_rows_note(table)]
    if findings.notes:
        lines.append("")
        lines += [f"- {escape_markdown(note)}" for note in findings.notes]
    return "\n".join(lines) + "\n"


def _omitted_rows_note(table: Table) -> str:
    return f"... and {len(table.rows) - _MAX_ROWS:,} more; the JSON format lists all."


def as_json(findings: Findings) -> str:
    """Returns all the findings for a program. docs/regression-testing.md describes the fields."""
    document: dict[str, object] = {"regression": findings.regressed}
    for name in ("base", "new", "paired", "compared", "added", "reasons"):
        document[name] = getattr(findings, name)
    for name in ("answers", "failures", "missing", "fixes", "stopped", "worst", "best", "milps"):
        document[name] = [asdict(record) for record in getattr(findings, name)]
    verdicts_by_name = {
        "slowdowns": ["slower"],
        "speedups": ["faster"],
        "unchanged": ["slower below the threshold", "faster below the threshold", "no clear change"],
    }
    for name, verdicts in verdicts_by_name.items():
        document[name] = [_speed_as_dict(speed) for speed in findings.speeds_judged(*verdicts)]
    document["notes"] = findings.notes
    return json.dumps(document, indent=2) + "\n"


def _speed_as_dict(speed: Speed) -> dict[str, object]:
    return asdict(speed) | {"ratio": speed.ratio.value, "low": speed.ratio.low, "high": speed.ratio.high}
