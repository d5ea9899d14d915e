"""The `labels` command."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, database_option, one_database
from bilevel_bench.cli.output import print_table, say
from bilevel_bench.instances.errors import InputError
from bilevel_bench.reports.text import counted, printable

_inherited_database: Callable[..., Any] = one_database("--db", "The results database, here or before the subcommand.")


def _database(given: Path | None) -> Path:
    return given or Path(click.get_current_context().obj)


def _gather(database: Path) -> None:
    from bilevel_bench.store.gathering import gather

    if taken := gather(database):
        names = " and ".join(path.name for path in taken)
        click.echo(printable(f"Took in {names}; {database} now holds everything."), err=True)


@click.group(invoke_without_command=True)
@database_option
@click.pass_context
def labels(context: click.Context, db: Path) -> None:
    """List the labels of a database, rename or delete them, or merge another's.

    Afterwards the one file holds every result, or a warning says what must be sent with it.
    """
    context.obj = db
    if context.invoked_subcommand is None:
        context.invoke(list_, db=db)


@labels.command("list")
@_inherited_database
def list_(db: Path | None) -> None:
    """List the labels, oldest first. This is the default."""
    from bilevel_bench.store.labels import list_labels

    rows = (
        [name, *(f"{count:,}" for count in counts), backends, f"{last_run:%Y-%m-%d %H:%M}"]
        for name, *counts, backends, last_run in list_labels(_database(db)).values()
    )
    print_table(["Label", "Results", "Solved", "Wrong", "Superseded", "Backends", "Last run (UTC)"], rows, range(1, 5))
    _gather(_database(db))


@labels.command()
@click.argument("old")
@click.argument("new")
@_inherited_database
def rename(old: str, new: str, db: Path | None) -> None:
    """Give a label a name that is not taken."""
    from bilevel_bench.store.labels import rename_label

    rename_label(_database(db), old, new)
    say(f"Renamed {old!r} to {new!r}.")
    _gather(_database(db))


@labels.command()
@click.argument("names", metavar="LABEL...", nargs=-1, required=True)
@_inherited_database
@click.option("-y", "--yes", is_flag=True, help="Do not ask.")
def delete(names: tuple[str, ...], db: Path | None, yes: bool) -> None:
    """Delete labels for good, with their superseded runs and whatever only they refer to."""
    from bilevel_bench.store.labels import delete_labels, find_labels

    found = find_labels(db := _database(db), *names)
    runs = counted(sum(label.results + label.superseded for label in found), "run")
    what = f"{', '.join(repr(label.name) for label in found)} ({runs})"
    if not (yes or _agrees(f"Delete {what} from {db} for good?")):
        raise InputError("nothing was deleted; answer y, or pass --yes")
    delete_labels(db, list(names))
    say(f"Deleted {what}.")
    _gather(db)


def _agrees(question: str) -> bool:
    try:
        return click.confirm(question, err=True)
    except click.Abort:  # there is nobody to ask
        click.echo(err=True)
        return False


@labels.command()
@click.argument("others", metavar="DATABASE...", nargs=-1, required=True, type=PATH)
@_inherited_database
@click.option("--label", "wanted", metavar="NAME", multiple=True, help="Repeatable. Default: all.")
@click.option("--into", metavar="LABEL", help="Put them all there, even if a later run then supersedes an earlier one.")
@click.option("--anonymous", is_flag=True, help="Write a new database with no code, messages, logs, paths or hosts.")
def merge(
    others: tuple[Path, ...], db: Path | None, wanted: tuple[str, ...], into: str | None, anonymous: bool
) -> None:
    """Copy the runs of other databases into ours. Doing it again adds only what is new."""
    from bilevel_bench.store.merging import merge_databases

    for other, label, place, added, present in merge_databases(_database(db), others, wanted, into, anonymous):
        had = f", and had {present:,} already" * bool(present)
        is_diverted = not (present or into or anonymous or place == label)
        why = f" {label!r} here has other runs of the same tasks." if is_diverted else ""
        say(f"{other}, {label!r}: added {counted(added, 'run')} to {place!r}{had}.{why}")
    if anonymous:
        say("Labels and the names of plug-ins, arguments and parameters are kept. Check that they name nobody.")
    _gather(_database(db))
