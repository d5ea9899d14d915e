"""The `labels` command and its subcommands `list`, `rename`, `delete` and `merge`. `store/` does their work.

Each subcommand ends by moving any pending results into the database, so that the one file can be copied or sent.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, database_option, single_database_option
from bilevel_bench.cli.output import print_table, say
from bilevel_bench.instances.errors import InputError
from bilevel_bench.reports.text import counted, printable

# Both `labels --db FILE list` and `labels list --db FILE` work, so the group and each subcommand have the flag.
_subcommand_database_option: Callable[..., Any] = single_database_option(
    "--db", "The results database. The option may also come before the subcommand."
)


def _chosen_database(db: Path | None) -> Path:
    """Returns the subcommand's --db if it has one, and otherwise the --db that `labels` saved in `context.obj`."""
    return db or Path(click.get_current_context().obj)


def _take_in_pending_results(database: Path) -> None:
    """Moves the results in files beside the database into it, and names those files."""
    from bilevel_bench.store.gathering import gather

    moved_files = gather(database)
    if moved_files:
        names = " and ".join(path.name for path in moved_files)
        click.echo(printable(f"Took in {names}; {database} now holds everything."), err=True)


@click.group(invoke_without_command=True)
@database_option
@click.pass_context
def labels(context: click.Context, db: Path) -> None:
    """List, rename, delete or merge the labels of a database.

    The command also moves pending results into the database file, so that you can copy or send that file alone. If it
    cannot, a warning says which other files must go with it.
    """
    context.obj = db
    if context.invoked_subcommand is None:
        context.invoke(list_, db=db)


@labels.command("list")
@_subcommand_database_option
def list_(db: Path | None) -> None:
    """List the labels, oldest first. This is the default."""
    from bilevel_bench.store.labels import list_labels

    database = _chosen_database(db)
    rows = []
    for label in list_labels(database).values():
        counts = [f"{count:,}" for count in (label.results, label.solved, label.wrong, label.superseded)]
        rows.append([label.name, *counts, label.backends, f"{label.last_run:%Y-%m-%d %H:%M}"])
    count_columns = range(1, 5)
    print_table(
        ["Label", "Results", "Solved", "Wrong", "Superseded", "Backends", "Last run (UTC)"], rows, count_columns
    )
    _take_in_pending_results(database)


@labels.command()
@click.argument("old")
@click.argument("new")
@_subcommand_database_option
def rename(old: str, new: str, db: Path | None) -> None:
    """Rename the label OLD to NEW, which must not exist yet."""
    from bilevel_bench.store.labels import rename_label

    database = _chosen_database(db)
    rename_label(database, old, new)
    say(f"Renamed {old!r} to {new!r}.")
    _take_in_pending_results(database)


@labels.command()
@click.argument("names", metavar="LABEL...", nargs=-1, required=True)
@_subcommand_database_option
@click.option("-y", "--yes", is_flag=True, help="Do not ask for confirmation.")
def delete(names: tuple[str, ...], db: Path | None, yes: bool) -> None:
    """Delete labels permanently.

    This also deletes their superseded runs, and any stored data that no other label uses.
    """
    from bilevel_bench.store.labels import delete_labels, find_labels

    database = _chosen_database(db)
    labels_to_delete = find_labels(database, *names)
    run_count = sum(label.results + label.superseded for label in labels_to_delete)
    quoted_names = ", ".join(repr(label.name) for label in labels_to_delete)
    description = f"{quoted_names} ({counted(run_count, 'run')})"
    if not yes and not _user_confirms(f"Delete {description} from {database} for good?"):
        raise InputError("nothing was deleted; answer y, or pass --yes")
    delete_labels(database, list(names))
    say(f"Deleted {description}.")
    _take_in_pending_results(database)


def _user_confirms(question: str) -> bool:
    try:
        return click.confirm(question, err=True)
    except click.Abort:  # standard input has ended, as in a script, or the user pressed Ctrl-C
        click.echo(err=True)
        return False


@labels.command()
@click.argument("others", metavar="DATABASE...", nargs=-1, required=True, type=PATH)
@_subcommand_database_option
@click.option("--label", "names", metavar="NAME", multiple=True, help="A label to copy. Repeatable. Default: all.")
@click.option(
    "--into", metavar="LABEL", help="Put all runs in this label, even if a later run then supersedes an earlier one."
)
@click.option("--anonymous", is_flag=True, help="Write a new database with no code, messages, logs, paths or hosts.")
def merge(others: tuple[Path, ...], db: Path | None, names: tuple[str, ...], into: str | None, anonymous: bool) -> None:
    """Copy the runs of other databases into the database of --db.

    Runs that are there already are skipped, so the command can be repeated.
    """
    from bilevel_bench.store.merging import merge_databases

    database = _chosen_database(db)
    merged_labels = merge_databases(database, others, names, into, anonymous)
    for source, label, target_label, added_count, skipped_count in merged_labels:
        line = f"{source}, {label!r}: added {counted(added_count, 'run')} to {target_label!r}"
        if skipped_count:
            line += f", and had {skipped_count:,} already"
        elif target_label != label and not into and not anonymous:
            # The merge chose another label so as not to supersede runs. The user did not ask for that, so say why.
            line += f". {label!r} here has other runs of the same tasks"
        say(f"{line}.")
    if anonymous:
        say("Labels and the names of plug-ins, arguments and parameters are kept. Check that they name nobody.")
    _take_in_pending_results(database)
