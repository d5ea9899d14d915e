"""Commands on the installation: `list` and `doctor`."""

import sys

import click

from bilevel_bench.cli.output import print_table, say

_KINDS = ("suites", "families", "formulations", "backends", "problems")


@click.command("list")
@click.argument("kind", required=False, type=click.Choice(_KINDS, case_sensitive=False))
def list_(kind: str | None) -> None:
    """Show the built-in suites, families, formulations and backends, and the library's problems."""
    import tomllib

    from bilevel_bench.backends.registry import descriptions
    from bilevel_bench.formulations.catalogue import BUILT_IN
    from bilevel_bench.instances.families import FAMILIES
    from bilevel_bench.suites.suite import built_in_suites

    known = {
        "suites": {name: tomllib.loads(text)["description"] for name, text in built_in_suites().items()},
        "families": {name: (family.__doc__ or "").rstrip(".") for name, family in FAMILIES.items()},
        "formulations": {name: description for name, (_, description) in BUILT_IN.items()},
        "backends": descriptions(),
    }
    for number, shown in enumerate([kind] if kind else _KINDS):
        click.echo("\n" * (number > 0), nl=False)
        if shown == "problems":
            _print_problems()
        else:
            print_table([shown.capitalize(), ""], ([f"  {name}", text] for name, text in known[shown].items()))


def _print_problems() -> None:
    from bilevel_bench.instances.library.problems import library

    rows = []
    for name, listed in library().items():
        values = ("-" if value is None else f"{value:.10g}" for value in (listed.objective, listed.bound))
        proofs = [f"{method} {seconds:g} s" for method, seconds in listed.proofs.items()] or ["-", "-"]
        described = [listed.group(listed.difficulty), str(listed.model), listed.status]
        rows.append([f"  {name}", *described, *values, *[*proofs, "none: proved once"][:2]])
    titles = ["Problems", "Class", "Model", "Status", "Best value", "Bound", "Proved by", "And by"]
    print_table(titles, rows, right=(4, 5))
    say("", "Times are typical of one thread. A solver's name means `tuned` on it, and in easy-2 it is the fastest.")


@click.command()
def doctor() -> None:
    """Show each backend's version and licence limit, and try a solve. Exit 1 if an installed one fails."""
    from bilevel_bench.runner.doctor import diagnose, diagnose_cache

    found = diagnose()
    rows = ([entry.backend, entry.version or "-", entry.licence_limit or "-", entry.test_solve] for entry in found)
    print_table(["Backend", "Version", "Licence limit", "Test solve"], rows)
    say("", *(f"Compiled reference: {line}" for line in diagnose_cache()))
    sys.exit(1 if any(entry.broken for entry in found) else 0)
