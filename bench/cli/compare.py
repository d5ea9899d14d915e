"""The `compare` command."""

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bilevel_bench.cli.options import PATH, database_option, finite, shift_option
from bilevel_bench.instances.errors import InputError, unknown
from bilevel_bench.instances.files.writing import write_output
from bilevel_bench.reports import DEFAULT_THRESHOLD

if TYPE_CHECKING:
    from bilevel_bench.reports.runs import Run, Trace


@click.command()
@click.argument("base")
@click.argument("new")
@database_option
@click.option("--base-db", type=PATH, help="The database that holds BASE. Default: --db.")
@click.option("--label", metavar="NAME", help="BASE and NEW are formulations, backends or settings within this label.")
@click.option("--pair", nargs=2, multiple=True, metavar="OLD NEW", help="Pair two such names. Repeatable.")
@click.option("--format", "kind", type=click.Choice(["text", "markdown", "json"], case_sensitive=False), default="text")
@click.option("-o", "--output", type=PATH, help="Default: standard output.")
@click.option(
    "--threshold",
    type=click.FloatRange(min=1),
    default=DEFAULT_THRESHOLD,
    callback=finite,
    help="The least mean ratio of work that is a slow-down.",
)
@click.option(
    "--max-ratio",
    type=click.FloatRange(min=1),
    callback=finite,
    metavar="R",
    help="Fail if one task takes R times the work.",
)
@click.option("--allow-missing", is_flag=True, help="List tasks missing from NEW without failing.")
@shift_option
def compare(
    base: str,
    new: str,
    db: Path,
    base_db: Path | None,
    label: str | None,
    pair: tuple[tuple[str, str], ...],
    kind: str,
    output: Path | None,
    **options: Any,
) -> None:
    """Compare two labels, or two solvers within one. Exit 1 on a regression, 2 if there is nothing to compare."""
    from bilevel_bench.reports.gate import presentation
    from bilevel_bench.reports.gate.comparison import compare_runs

    before, old_traces = _read(base_db or db, base if label is None else label)
    after, traces = _read(db, new if label is None else label)
    if label is not None:
        before, after = _within(before, after, base, new, f"{db}: label {label!r}")
    stated = [(_named(before, old, "--pair")[1], _named(after, now, "--pair")[1]) for old, now in pair]
    comparison = compare_runs(before, after, (base, new), old_traces | traces, pair=stated, **options)
    if not comparison.paired:
        raise InputError(
            f"nothing to compare: {base!r} and {new!r} share no task. Instance content, model and solver seed must "
            "agree; if the solvers' names differ, say which belong together with --pair OLD NEW"
        )
    if comparison.is_vacuous:
        endings = f"{base!r} has {_statuses(before)}; {new!r} has {_statuses(after)}"
        raise InputError(f"nothing to compare: no pair has an answer, or a gap on both sides. {endings}")
    write_output(getattr(presentation, f"as_{kind}")(comparison), output, db, base_db or db)
    if output and str(output) != "-":
        click.echo(presentation.headline(comparison))
    sys.exit(1 if comparison.regressed else 0)


def _statuses(runs: "Sequence[Run]") -> str:
    return ", ".join(f"{count:,} {status}" for status, count in Counter(run.status for run in runs).items())


def _read(db: Path, label: str) -> "tuple[list[Run], dict[str, Trace]]":
    from bilevel_bench.reports.runs import load_runs, load_stopped_traces
    from bilevel_bench.store.reader import known_labels, reading

    with reading(db) as connection:
        labels = known_labels(connection, db, [label])
        return load_runs(connection, labels), load_stopped_traces(connection, labels)


def _named(runs: "Sequence[Run]", name: str, place: str) -> tuple[str, str]:
    """The field that `name` is a value of, and that value as it is stored."""
    from bilevel_bench.reports.gate.pairing import NAMING_FIELDS

    present = {value: field for field in NAMING_FIELDS[::-1] for run in runs if (value := getattr(run, field))}
    for plain in (str, lambda text: text.casefold().removeprefix("./").replace(" ", "")):
        for value, field in present.items():
            if plain(value) == plain(name):
                return field, value
    raise InputError(f"{place}: {unknown('formulation, backend or settings', name, sorted(present))}")


def _within(before: "list[Run]", after: "list[Run]", base: str, new: str, place: str) -> "tuple[list[Run], list[Run]]":
    (old_field, old), (field, now) = _named(before, base, place), _named(after, new, place)
    before, after = [r for r in before if getattr(r, old_field) == old], [r for r in after if getattr(r, field) == now]
    # Settings belong to one backend, and every other backend has some that are called "default".
    if field == "settings" and (shared := {run.backend for run in before} & {run.backend for run in after}):
        before, after = ([run for run in side if run.backend in shared] for side in (before, after))
    return before, after
