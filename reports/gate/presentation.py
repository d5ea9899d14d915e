"""A comparison as tables, plain text, Markdown and JSON."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from bilevel_bench.reports.elements.table import Column, Kind, Table
from bilevel_bench.reports.gate.comparison import Comparison, Difference
from bilevel_bench.reports.gate.speed import Speed
from bilevel_bench.reports.text import counted, printable

# Keeps a Markdown comparison within the size of a pull request comment.
_MAX_ROWS = 25
_SECONDS = "Seconds here are of building and solving, with the machine's own slow-down taken out."
_TASK = [Column("Instance"), Column("Model"), Column("Solver"), Column("Seed", "count")]
_GROUP = [Column("Solver"), Column("Model"), Column("Measure")]
_COUNTS = [Column("Pairs", "count"), Column("Instances", "count")]


def headline(comparison: Comparison) -> str:
    verdict = (
        "Nothing to compare" if comparison.is_vacuous else "Regression" if comparison.regressed else "No regression"
    )
    why = f" ({', '.join(comparison.reasons)})" * comparison.regressed
    return f"{verdict}: {comparison.new} against {comparison.base}, {counted(comparison.paired, 'paired task')}{why}"


def comparison_tables(comparison: Comparison) -> list[Table]:
    def table(name: str, title: str, columns: Sequence[Column], listed: Sequence[Any]) -> Table:
        return Table(f"comparison-{name}", title, columns, [list(vars(entry).values()) for entry in listed])

    def differences(name: str, title: str, listed: Sequence[Difference]) -> Table:
        return table(name, f"{title} ({len(listed):,})", [*_TASK, Column("Change", "prose")], listed)

    def speeds(name: str, title: str, verdict: str) -> Table:
        columns = [*_GROUP, *_COUNTS]
        columns += [Column("New / base [95% interval]", "ratio"), Column("Wilcoxon p", "short")]
        rows = [
            [s.solver, s.model, s.measure, s.pairs, s.instances, s.ratio, s.p_value]
            for s in comparison.speeds_judged(verdict)
        ]
        return Table(f"comparison-{name}", title, columns, rows, _SECONDS)  # type: ignore[arg-type]

    stopped_columns = [*_GROUP, *_COUNTS, *_values("percent", " (%)"), Column("Wilcoxon p", "short"), Column("Verdict")]
    pair_columns = [*_TASK, Column("Measure"), *_values("short"), Column("New / base", "ratio")]
    above = comparison.above_max_ratio
    worst_title = f"Worst pairs: {above:,} above the ratio of {comparison.max_ratio:g}" if above else "Worst pairs"
    tables = [
        differences("answers", "Wrong or changed answers", comparison.answers),
        differences("failures", "New failures and time-outs", comparison.failures),
        differences(
            "missing", "Missing tasks, allowed" if comparison.allow_missing else "Missing tasks", comparison.missing
        ),
        speeds("slowdowns", "Slow-downs", "slower"),
        table("stopped", "Stopped on both sides", stopped_columns, comparison.stopped),
        table("worst", worst_title, pair_columns, comparison.worst),
        table("milps", "Changes of the MILPs, as means", [*_GROUP, *_values("value")], comparison.milps),
        differences("fixes", "Improvements: newly solved", comparison.fixes),
        speeds("speedups", "Improvements: faster", "faster"),
        table("best", "Best pairs", pair_columns, comparison.best),
        speeds("small-slowdowns", "Slower, but below the threshold", "slower below the threshold"),
        speeds("small-speedups", "Faster, but below the threshold", "faster below the threshold"),
        speeds("unchanged", "No clear change in speed", "no clear change"),
    ]
    return [own for own in tables if own.rows]


def _values(kind: Kind, unit: str = "") -> list[Column]:
    return [Column(f"Base{unit}", kind), Column(f"New{unit}", kind)]


def as_text(comparison: Comparison) -> str:
    lines = [headline(comparison)]
    for table in comparison_tables(comparison):
        rows = [[column.title for column in table.columns], *table.shown(_MAX_ROWS)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", table.title, *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
        lines += [f"  {note}" for note in _overflow(table)]
    lines += [""] * bool(comparison.notes) + [f"Note: {note}" for note in comparison.notes]
    return "".join(f"{printable(line)}\n" for line in lines)


def as_markdown(comparison: Comparison) -> str:
    def row(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(_literal, cells))} |"

    lines = [f"## {_literal(headline(comparison))}"]
    for table in comparison_tables(comparison):
        lines += ["", f"### {table.title}", "", row([column.title for column in table.columns])]
        lines.append("|" + "".join("--:|" if column.numeric else "---|" for column in table.columns))
        lines += [*map(row, table.shown(_MAX_ROWS)), *(f"\n{note}" for note in _overflow(table))]
    lines += [""] * bool(comparison.notes) + [f"- {_literal(note)}" for note in comparison.notes]
    return "\n".join(lines) + "\n"


def as_json(comparison: Comparison) -> str:
    def speed(test: Speed) -> dict[str, object]:
        return asdict(test) | {"ratio": test.ratio.value, "low": test.ratio.low, "high": test.ratio.high}

    differences = ("answers", "failures", "missing", "fixes", "stopped", "worst", "best", "milps")
    speeds = {
        "slowdowns": ["slower"],
        "speedups": ["faster"],
        "unchanged": ["slower below the threshold", "faster below the threshold", "no clear change"],
    }
    document = {
        "regression": comparison.regressed,
        **{name: getattr(comparison, name) for name in ("base", "new", "paired", "compared", "added", "reasons")},
        **{name: list(map(asdict, getattr(comparison, name))) for name in differences},
        **{name: list(map(speed, comparison.speeds_judged(*verdicts))) for name, verdicts in speeds.items()},
        "notes": comparison.notes,
    }
    return json.dumps(document, indent=2) + "\n"


def _overflow(table: Table) -> list[str]:
    hidden = len(table.rows) - _MAX_ROWS
    return [f"... and {hidden:,} more; the JSON format lists all."] if hidden > 0 else []


def _literal(text: str) -> str:
    escaped = re.sub(r"([\\`*_\[\]|~#$])", r"\\\1", printable(text))
    # A word joiner after @ keeps a name from mentioning a person on GitHub.
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("@", "@&#8288;")
