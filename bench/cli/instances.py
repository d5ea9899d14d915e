"""Commands on one instance: `solve` and `generate`."""

import json
import sys
from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, problem_options, proof_option
from bilevel_bench.cli.output import print_table, write_output

_SHOWN = ["status", "message", "objective", "optimum", "best_known", "bound", "gap", "verified", "confirmed_by"]
_SHOWN += ["instance", "model", "beta", "gamma", "formulation", "backend", "x", "y", "z", "build_seconds"]
_SHOWN += ["solve_seconds", "repair_seconds", "work", "nodes", "native", "rewritten"]
_CLAIMS = {"optimal": "that no solution is better", "infeasible": "that there is no solution"}


@click.command()
@problem_options
@click.option("--backend", metavar="NAME", help="Default: cplex, or highs where CPLEX is not installed.")
@click.option("--time-limit", default="60", metavar="S", help="Such as 60, 60s or 10 min.")
@click.option("--memory-limit", metavar="MB", help="Such as 4000 or 4GB. Default: 80% of the machine's memory.")
@proof_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def solve(file: Path, as_json: bool, **options: Any) -> None:
    """Solve one instance file or library problem, and check the answer."""
    from bilevel_bench.api import solve as solve_instance

    result = solve_instance(file, **options)
    fields = result.as_dict()
    if as_json:
        click.echo(json.dumps(fields, allow_nan=False))
    else:
        if result.status in _CLAIMS and result.confirmed_by is None:
            fields["confirmed_by"] = f"nothing: unconfirmed, only the solver says {_CLAIMS[result.status]}"
        if result.status != "optimal" and result.reference_status == "optimal":
            fields["optimum"] = result.reference_objective
        elif result.status != "optimal" and result.library_status:
            fields["optimum" if result.library_status == "optimal" else "best_known"] = result.library_objective
        first, *rest = ([name, _shown(name, fields[name])] for name in _SHOWN if fields.get(name) not in (None, (), ""))
        print_table(first, rest)
    sys.exit(1 if result.status in ("wrong", "error") else 0)


def _shown(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(f"{entry:.6g}" for entry in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return format(value, ".3f" if name.endswith("seconds") else ".10g") if isinstance(value, float) else str(value)


@click.command()
@click.option("--family", default="paper", metavar="NAME", help="A name from `list`.")
@click.option("--n1", default=10, help="Leader variables.")
@click.option("--n2", default=10, help="Follower variables.")
@click.option("--K", "--k", "-K", "K", default=10, help="Scenarios.")
@click.option("--m2", default=5, help="Follower rows.")
@click.option("--seed", default=0)
@click.option("--alpha", default=0.1, help="The risk allowed.")
@click.option("--tightness", default=0.5, help="Each capacity c as a share of its row's total weight.")
@click.option("--density", type=float, help="For the family sparse: the share of pairs with a profit. Default: 0.25.")
@click.option("-o", "--output", type=PATH, help="Default: standard output.")
def generate(output: Path | None, **parameters: Any) -> None:
    """Write an instance of a seeded family as JSON."""
    from bilevel_bench.instances.families import Recipe
    from bilevel_bench.instances.files.formats import instance_json

    write_output(instance_json(Recipe(**parameters).generate()), output)
