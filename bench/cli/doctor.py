"""The `doctor` command, which prints the diagnosis of the installation from `runner/doctor.py`."""

import sys

import click

from bilevel_bench.cli.output import print_table, say


@click.command()
def doctor() -> None:
    """Test the installation.

    The command shows each backend's version and licence limit, and tries a small solve with it. It also shows the state
    of the reference's compiled code. The exit code is 1 if an installed backend fails.
    """
    from bilevel_bench.runner.doctor import diagnose, diagnose_cache

    diagnoses = diagnose()
    rows = [[entry.backend, entry.version or "-", entry.licence_limit or "-", entry.test_solve] for entry in diagnoses]
    print_table(["Backend", "Version", "Licence limit", "Test solve"], rows)
    say("", *(f"Compiled reference: {line}" for line in diagnose_cache()))
    sys.exit(1 if any(entry.broken for entry in diagnoses) else 0)
