"""The `audit` command."""

import sys
from pathlib import Path

import click

from bilevel_bench.cli.options import database_option, seconds_or_zero
from bilevel_bench.cli.output import say
from bilevel_bench.cli.progress import progress


@click.command()
@database_option
@click.option("--label", "labels", metavar="NAME", multiple=True, help="Repeatable. Default: all.")
@click.option(
    "--proof-limit",
    default="0",
    callback=seconds_or_zero,
    metavar="S",
    help="Also prove optima and infeasibility again, with this long for each problem.",
)
def audit(db: Path, labels: tuple[str, ...], proof_limit: float) -> None:
    """Check every stored answer again, from the database alone. Exit 1 on a fault."""
    from bilevel_bench.auditing.audit import audit as audit_database
    from bilevel_bench.auditing.summary import summary

    with progress("Auditing", "runs") as on_progress:
        findings = audit_database(db, labels, proof_limit, lambda done, total: on_progress(done, total, None))
    say(*summary(findings, proof_limit))
    sys.exit(1 if any(finding.faults for finding in findings) else 0)
