"""The `audit` command."""

import sys
from pathlib import Path

import click

from bilevel_bench.cli.options import database_option
from bilevel_bench.cli.progress import progress


@click.command()
@database_option
@click.option("--label", "labels", metavar="NAME", multiple=True, help="Repeatable. Default: all.")
@click.option(
    "--proof-limit",
    default="0",
    metavar="S",
    help="Also prove optima and infeasibility again, with this long for each problem.",
)
def audit(db: Path, labels: tuple[str, ...], proof_limit: str) -> None:
    """Check every stored answer again, from the database alone. Exit 1 on a fault."""
    from bilevel_bench.auditing.audit import audit as audit_database

    with progress("Auditing", "runs") as on_progress:
        found = audit_database(db, labels, proof_limit, lambda done, total: on_progress(done, total, None))
    click.echo(found.text)
    sys.exit(0 if found.ok else 1)
