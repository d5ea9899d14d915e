"""Commands on one instance: `solve` and `generate`."""

import json
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bilevel_bench.cli.options import PATH, SHARE, database_option, is_given, problem_options, proof_option
from bilevel_bench.cli.output import print_table
from bilevel_bench.instances.files.writing import write_output
from bilevel_bench.instances.typed_limits import listed_seeds
from bilevel_bench.instances.typed_numbers import parse_number

if TYPE_CHECKING:
    from bilevel_bench.tasks.result import Result

_SHOWN = ["status", "message", "objective", "late_objective", "optimum", "best_known", "bound", "gap"]
_SHOWN += ["verified", "confirmed_by", "expected_profit", "worst_case_profit", "nominal_risk", "worst_case_risk"]
_SHOWN += ["instance", "model", "beta", "gamma", "formulation", "backend", "x", "y", "z", "build_seconds"]
_SHOWN += ["solve_seconds", "untimed_seconds", "repair_seconds", "work", "nodes", "native", "rewritten"]
_SHOWN += ["settings", "stored_run"]
_STORED = ("objective", "bound", "solve_seconds", "work")
_SETTINGS = ("time_limit", "memory_limit", "threads", "solver_seed", "big_m", "parameters")
_CLAIMS = {"optimal": "that no solution is better", "infeasible": "that there is no solution"}


def _parameters(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, Any]:
    parameters = {}
    for entry in given:
        name, equals, text = (part.strip() for part in entry.partition("="))
        if not (name and equals and text):
            raise click.BadParameter(f"{entry!r} must be NAME=VALUE")
        parameters[name] = _value(text)
    return parameters


def _value(text: str) -> Any:
    for read in (int, parse_number):
        with suppress(ValueError):
            return read(text)
    return {"true": True, "false": False}.get(text.lower(), text[1:-1] if text[0] == text[-1] in "'\"" else text)


@click.command()
@click.argument("file", type=PATH, required=False)
@click.option("--run", "run_id", metavar="RUN_ID", help="Repeat this stored run, with any options in place of its own.")
@database_option
@problem_options
@click.option("--samples", metavar="N", help="Set both radii, given that rho and q are frequencies of N observations.")
@click.option("--confidence", metavar="C", help="How often each set then holds the true distribution. Default: 0.95.")
@click.option("--backend", metavar="NAME", help="Or FILE.py:NAME. Default: cplex if installed, else highs.")
@click.option("--time-limit", default="60", metavar="S", help="Such as 60, 60s or 10 min.")
@click.option("--memory-limit", metavar="MB", help="Such as 4000 or 4GB. Default: 80% of the machine's memory.")
@proof_option
@click.option("--threads", default="1", metavar="N")
@click.option("--seed", default="0", metavar="N", help="The solver's seed.")
@click.option(
    "--parameter",
    "parameters",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_parameters,
    help="One of the solver's own. Repeatable.",
)
@click.option("--log", is_flag=True, help="Show the solver's own log, on standard error.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def solve(file: Path | None, run_id: str | None, db: Path, as_json: bool, **options: Any) -> None:
    """Solve an instance file, a library problem or a stored run's task, and check the answer. Nothing is stored."""
    if (file is None) == (run_id is None):
        raise click.UsageError("give either a FILE (or library problem), or --run RUN_ID")
    stored = None
    if file is None:
        result, stored = _repeat(db, run_id or "", {key: value for key, value in options.items() if is_given(key)})
    elif is_given("db"):
        raise click.UsageError("--db is for --run; solve stores nothing")
    else:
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
        if stored:
            fields |= {"stored_run": stored, "settings": _settings(result)}
        else:
            del fields["settings"]
        first, *rest = ([name, _shown(name, fields[name])] for name in _SHOWN if fields.get(name) not in (None, (), ""))
        print_table(first, rest)
    sys.exit(1 if result.status in ("wrong", "error") else 0)


def _repeat(db: Path, run_id: str, options: dict[str, Any]) -> tuple["Result", str]:
    """The result, and a line on the stored run."""
    from bilevel_bench.runner.processes.worker import Worker
    from bilevel_bench.runner.repeat import repeat

    with closing(Worker()) as worker:
        result, record = repeat(worker, db, run_id, **options)
    changed = [
        key for key in ("model", "beta", "gamma", "backend", "formulation") if record[key] != getattr(result, key)
    ]
    facts = (f"{name} {_shown(name, record[name])}" for name in (*changed, *_STORED) if record[name] is not None)
    return result, f"{record['status']} in {record['label']}: {', '.join(facts)}".removesuffix(": ")


def _settings(result: "Result") -> str:
    values = {name: getattr(result, name) for name in _SETTINGS}
    return ", ".join(f"{name} {_shown(name, value)}" for name, value in values.items() if value not in (None, "{}"))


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
@click.option("--seed", "--seeds", default="0", metavar="N", help="With several, as in 0-4, -o names a folder.")
@click.option("--alpha", type=SHARE, default=0.1, help="The risk allowed.")
@click.option("--tightness", type=SHARE, default=0.5, help="Each capacity c as a share of its row's total weight.")
@click.option("--density", type=SHARE, help="For the family sparse: the share of pairs with a profit. Default: 0.25.")
@click.option("-o", "--output", type=PATH, help="A .json, .npz or .mat file. Default: JSON on standard output.")
def generate(output: Path | None, seed: str, **parameters: Any) -> None:
    """Write an instance of a seeded family."""
    from bilevel_bench.instances.families import Recipe
    from bilevel_bench.instances.files.formats import instance_file

    seeds = listed_seeds(seed)
    if len(seeds) == 1:
        write_output(instance_file(Recipe(seed=seeds[0], **parameters).generate(), output), output)
        return
    if not seeds or output is None or str(output) == "-" or output.suffix.lower() in (".json", ".npz", ".mat"):
        raise click.UsageError(f"--seed {seed!r} is not one seed, so -o must name a folder")
    for recipe in (Recipe(seed=number, **parameters) for number in seeds):
        write_output(instance_file(recipe.generate(), None), output / f"{recipe.name}.json")
    click.echo(f"Wrote {len(seeds):,} instances to {output}.")
