"""Commands on the installation: `list` and `doctor`."""

import sys

import click

from bilevel_bench.cli.output import print_table

_KINDS = ("suites", "families", "formulations", "backends")


@click.command("list")
@click.argument("kind", required=False, type=click.Choice(_KINDS, case_sensitive=False))
def list_(kind: str | None) -> None:
    """Show the built-in suites, families, formulations and backends."""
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
        print_table([shown.capitalize(), ""], ([f"  {name}", text] for name, text in known[shown].items()))


@click.command()
def doctor() -> None:
    """Show each backend's version and licence limit, and try a solve. Exit 1 if an installed one fails."""
    from bilevel_bench.runner.doctor import diagnose

    found = diagnose()
    rows = ([entry.backend, entry.version or "-", entry.licence_limit or "-", entry.test_solve] for entry in found)
    print_table(["Backend", "Version", "Licence limit", "Test solve"], rows)
    sys.exit(1 if any(entry.broken for entry in found) else 0)
