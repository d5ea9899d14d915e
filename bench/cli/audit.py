"""The `audit` command, which prints what `auditing/` finds in a database."""

import sys
from pathlib import Path

import click

from bilevel_bench.cli.options import database_option
from bilevel_bench.cli.progress import progress


@click.command()
@database_option
@click.option("--label", "labels", metavar="NAME", multiple=True, help="A label to check. Repeatable. Default: all.")
@click.option(
    "--proof-limit",
    default="0",
    metavar="TIME",
    help="The time that the reference may spend on each problem, to prove its optimum or infeasibility again. "
    "With 0, the reference does not search.",
)
def audit(db: Path, labels: tuple[str, ...], proof_limit: str) -> None:
    """Check every stored answer again.

    The check uses nothing but the database. The exit code is 1 if it finds a fault.
    """
    from bilevel_bench.auditing.audit import audit as audit_database

    with progress("Auditing", "runs") as show_progress:
        # An audit has no estimate of the time left.
        findings = audit_database(db, labels, proof_limit, lambda done, total: show_progress(done, total, None))
    click.echo(findings.text)
    sys.exit(0 if findings.ok else 1)
