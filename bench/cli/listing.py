"""The `list` command, which prints the names that the other commands and suite files accept."""

import click

from bilevel_bench.cli.output import print_table, say

_KINDS = ("suites", "families", "sets", "formulations", "backends", "problems")


@click.command("list")
@click.argument("kind", required=False, type=click.Choice(_KINDS, case_sensitive=False))
def list_(kind: str | None) -> None:
    """List the built-in names.

    They are the suites, families, ambiguity sets, formulations and backends, and the library's problems. Name one kind
    to list only it.
    """
    kinds = [kind] if kind else _KINDS
    for number, current_kind in enumerate(kinds):
        if number > 0:
            click.echo()
        if current_kind == "problems":
            _print_library()
        else:
            rows = [[f"  {name}", description] for name, description in _descriptions(current_kind).items()]
            print_table([current_kind.capitalize(), ""], rows)


def _descriptions(kind: str) -> dict[str, str]:
    """Returns a one-line description of each suite, family, ambiguity set, formulation or backend, by name."""
    import tomllib

    from bilevel_bench.backends.registry import descriptions as backend_descriptions
    from bilevel_bench.formulations.catalogue import BUILT_IN
    from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
    from bilevel_bench.instances.families import FAMILIES
    from bilevel_bench.suites.suite_text import built_in_suites

    if kind == "suites":
        return {name: tomllib.loads(text)["description"] for name, text in built_in_suites().items()}
    if kind == "families":
        return {name: (family.__doc__ or "").rstrip(".") for name, family in FAMILIES.items()}
    if kind == "sets":
        return {name: entry.description for name, entry in AMBIGUITY_SETS.items()}
    if kind == "formulations":
        return {name: description for name, (_builder, description) in BUILT_IN.items()}
    return backend_descriptions()


def _print_library() -> None:
    """Prints a table of the library's problems with their known answers."""
    from bilevel_bench.instances.library.problems import library

    rows = []
    for name, problem in library().items():
        # The table has two columns for the methods that proved the answer, each with the time that it took.
        proofs = [f"{method} {seconds:g} s" for method, seconds in problem.proofs.items()]
        if not proofs:
            proofs = ["-", "-"]
        elif len(proofs) == 1:
            proofs.append("none: proved once")
        rows.append(
            [
                f"  {name}",
                problem.group(problem.difficulty),  # the class with the library's version, such as "easy-2"
                str(problem.model),
                problem.status,
                _format_value(problem.objective),
                _format_value(problem.bound),
                proofs[0],
                proofs[1],
            ]
        )
    titles = ["Problems", "Class", "Model", "Status", "Best value", "Bound", "Proved by", "And by"]
    print_table(titles, rows, right=(titles.index("Best value"), titles.index("Bound")))
    say(
        "",
        "Times are typical of one thread. A solver's name means the formulation `tuned` on that solver.",
        "In the classes easy-2 and easy-3, the solver that is named is the fastest.",
    )


def _format_value(value: float | None) -> str:
    return "-" if value is None else f"{value:.10g}"
