"""Chooses the options of the commands that a report's page offers, for `write_report`.

Paths stay as the user gave them. An absolute path would tell readers about the author's folders, and would be wrong on
another machine.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from bilevel_bench.instances.errors import InputError
from bilevel_bench.reports.output.html import Commands
from bilevel_bench.reports.runs import Run
from bilevel_bench.store.merging import databases_by_run
from bilevel_bench.user_code.named_code import names_a_file


def page_commands(databases: Sequence[Path], labels: Sequence[str]) -> Commands:
    """Returns the options that export the report on these databases and labels, and those that repeat each run."""
    report_options = []
    for database in databases:
        report_options += ["--db", str(database)]
    for label in labels:
        report_options += ["--label", label]
    database_by_run = databases_by_run(databases) if len(databases) > 1 else {}

    def repeat_options(run: Run) -> list[str]:
        options = ["--db", str(database_by_run.get(run.run_id, databases[0]))]
        # `solve --run` never runs stored code, so a user's file must be named again.
        if _is_users_code(run.backend):
            options += ["--backend", run.backend]
        if run.formulation and _is_users_code(run.formulation):
            options += ["--formulation", run.formulation]
        return options

    return Commands(report_options, repeat_options)


@cache
def _is_users_code(name: str) -> bool:
    try:
        return names_a_file(name)
    except InputError:  # a malformed name in an edited database must not prevent the report
        return False
