"""The `solve` command, which solves one problem or repeats one stored run, and prints the result."""

import json
import sys
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bilevel_bench.cli.options import PATH, backend_option, database_option, is_given, milp_options, proof_option
from bilevel_bench.cli.output import print_table
from bilevel_bench.instances.typed_numbers import parse_number
from bilevel_bench.reports.text import chosen_names

if TYPE_CHECKING:
    from bilevel_bench.tasks.result import Result

# The rows of the printed table, in order. They are fields of `Result`, and a few that `_print_result` adds.
_TABLE_ROWS = (
    "status",
    "message",
    "objective",
    "late_objective",
    "optimum",
    "best_known",
    "bound",
    "gap",
    "verified",
    "confirmed_by",
    "expected_profit",
    "worst_case_profit",
    "nominal_risk",
    "worst_case_risk",
    "test_scenarios",
    "test_profit",
    "test_risk",
    "instance",
    "model",
    "ambiguity",
    "beta",
    "gamma",
    "formulation",
    "backend",
    "chosen_items",
    "x",
    "y",
    "z",
    "violated_scenarios",
    "build_seconds",
    "solve_seconds",
    "untimed_seconds",
    "repair_seconds",
    "work",
    "nodes",
    "native",
    "rewritten",
    "settings",
    "stored_run",
)
# With more scenarios than this, the table lists the violated ones in place of the vector z.
_MAX_LENGTH_OF_Z = 50
# What each status claims, in the words of the note that is printed if nothing independent confirms the claim.
_CLAIM_BY_STATUS = {"optimal": "that no solution is better", "infeasible": "that there is no solution"}


def _read_parameter_flags(context: click.Context, flag: click.Parameter, entries: tuple[str, ...]) -> dict[str, Any]:
    """Returns the solver parameters that the flags `--parameter NAME=VALUE` set, by name."""
    parameters = {}
    for entry in entries:
        name, equals_sign, text = (part.strip() for part in entry.partition("="))
        if not (name and equals_sign and text):
            raise click.BadParameter(f"{entry!r} must be NAME=VALUE")
        parameters[name] = _parse_parameter_value(text)
    return parameters


def _parse_parameter_value(text: str) -> int | float | bool | str:
    """Returns the number, truth value or text that a parameter's VALUE stands for. A quoted VALUE is text."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        return parse_number(text)
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    is_quoted = text[0] in ("'", '"') and text[-1] == text[0]
    return text[1:-1] if is_quoted else text


@click.command()
@click.argument("file", type=PATH, required=False)
@click.option(
    "--run",
    "run_id",
    metavar="RUN_ID",
    help="Repeat this stored run, in place of solving FILE. Other options that you give replace the stored ones.",
)
@database_option
@milp_options
@click.option("--samples", metavar="N", help="Set both radii, given that rho and q are frequencies of N observations.")
@click.option(
    "--confidence",
    metavar="SHARE",
    help="With --samples, the probability that each ambiguity set holds the true distribution. Default: 0.95.",
)
@click.option(
    "--reliability",
    metavar="SHARE",
    help="Set gamma by the binomial rule, given that each scenario is one observation. For example 0.9 or 90%.",
)
@click.option("--test", type=PATH, metavar="FILE", help="Test the solution on the scenarios of this instance file.")
@click.option("--holdout", metavar="SHARE", help="Keep this share of the scenarios, from the last, for testing only.")
@backend_option
@click.option("--time-limit", default="60", metavar="TIME", help="The time limit, such as 60, 60s or '10 min'.")
@click.option(
    "--memory-limit", metavar="MB", help="The memory limit, such as 4000 or 4GB. Default: 80% of the machine's memory."
)
@proof_option
@click.option("--threads", default="1", metavar="N", help="The number of threads that the solver may use.")
@click.option("--seed", default="0", metavar="N", help="The seed of the solver's random choices.")
@click.option(
    "--parameter",
    "parameters",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_read_parameter_flags,
    help="Set a parameter of the solver, by the solver's name for it. Repeatable.",
)
@click.option("--log", is_flag=True, help="Show the solver's log on standard error.")
@click.option("--json", "as_json", is_flag=True, help="Print the whole result as one JSON object.")
def solve(file: Path | None, run_id: str | None, db: Path, as_json: bool, **options: Any) -> None:
    """Solve one problem and check the answer.

    FILE is an instance file or the name of a library problem. Nothing is stored. The exit code is 1 if the answer is
    wrong or the solver fails.

    If the free CPLEX refuses the problem for its size, HiGHS solves it, unless you give --backend or --parameter.
    """
    if file is not None and run_id is None:
        if is_given("db"):
            raise click.UsageError("--db is for --run; solve stores nothing")
        result = _solve_file(file, options)
        stored_run = None
    elif run_id is not None and file is None:
        if is_given("test") or is_given("holdout"):
            raise click.UsageError("--test and --holdout are for a FILE, and not for --run")
        result, stored_run = _repeat(db, run_id, options)
    else:
        raise click.UsageError("give either a FILE (or library problem), or --run RUN_ID")

    if options["reliability"] is not None:
        _print_allowed_violations(result, options["reliability"])
    if as_json:
        click.echo(json.dumps(result.as_dict(), allow_nan=False))
    else:
        _print_result(result, stored_run)
    sys.exit(1 if result.status in ("wrong", "error") else 0)


def _solve_file(file: Path, options: dict[str, Any]) -> "Result":
    """Solves the problem. The worker starts first, so that both processes import their libraries at the same time."""
    from bilevel_bench.runner.processes.fast_imports import preload
    from bilevel_bench.runner.processes.launching import launched_early

    with launched_early(["bilevel_bench.runner.single"], blocked=_unused_libraries(options)):
        preload(["bilevel_bench.api.solving"])
        from bilevel_bench import api

        return api.solve(file, **options)


def _unused_libraries(options: dict[str, Any]) -> list[str]:
    """Returns the optional libraries that would be imported for this solve, although it does not use them."""
    # docplex imports pandas if it is installed, which is slow. CP-SAT needs pandas, and a user's code may need it.
    uses_docplex = options["backend"] in (None, "cplex")
    has_users_formulation = ":" in options["formulation"]
    return ["pandas"] if uses_docplex and not has_users_formulation else []


def _repeat(db: Path, run_id: str, options: dict[str, Any]) -> tuple["Result", dict[str, Any]]:
    """Solves a stored run's task again. Returns the new result, and the columns of the stored run."""
    from bilevel_bench.runner.processes.worker import Worker
    from bilevel_bench.runner.repeat import repeat

    # The defaults of the flags must not replace the stored values.
    given_options = {name: value for name, value in options.items() if is_given(name)}
    with closing(Worker()) as worker:
        return repeat(worker, db, run_id, **given_options)


def _print_allowed_violations(result: "Result", reliability: str) -> None:
    """Prints how many violations `--reliability` allows. It uses standard error, so that `--json` prints only JSON."""
    from bilevel_bench.instances.reliability import describe_violations, read_reliability

    level = read_reliability(reliability)
    click.echo(f"At reliability {level}, {describe_violations(result.K, result.alpha, level)}.", err=True)


def _print_result(result: "Result", stored_run: dict[str, Any] | None) -> None:
    """Prints the main fields of a result, one in each row. `stored_run` is the run that was repeated, if any."""
    values = result.as_dict() | _known_answer(result) | _test_figures(result)
    if result.status in _CLAIM_BY_STATUS and result.confirmed_by is None:
        values["confirmed_by"] = f"nothing: unconfirmed, only the solver says {_CLAIM_BY_STATUS[result.status]}"
    if result.item_names and result.x:
        values["chosen_items"] = chosen_names(result.item_names, result.x)
    if result.z and len(result.z) > _MAX_LENGTH_OF_Z:
        values["violated_scenarios"] = _summarise_violations(result.z)
        del values["z"]
    if result.model == "deterministic":
        del values["ambiguity"]
    # The settings are shown only if they came from the database. Otherwise the user has just typed them.
    if stored_run:
        values["settings"] = _describe_settings(result)
        values["stored_run"] = _describe_stored_run(stored_run, result)
    else:
        del values["settings"]
    rows = [[name, _format_field(name, values[name])] for name in _TABLE_ROWS if values.get(name) not in (None, (), "")]
    # The status takes the place of the table's header, which is printed in bold.
    print_table(rows[0], rows[1:])


def _summarise_violations(z: tuple[int, ...]) -> str:
    """Returns a text such as "3 of 200: 7, 41, 160". The scenarios are numbered from 0."""
    from bilevel_bench.instances.truth.checker import scenario_listing

    violated = [k for k, is_violated in enumerate(z) if is_violated]
    count = f"{len(violated):,} of {len(z):,}"
    return f"{count}: {scenario_listing(violated)}" if violated else count


def _test_figures(result: "Result") -> dict[str, str]:
    """Returns the rows for the profit and the risk on a test set, with their confidence intervals."""
    rows = {}
    for name in ("test_profit", "test_risk"):
        low = getattr(result, f"{name}_low")
        high = getattr(result, f"{name}_high")
        if low is not None:
            rows[name] = f"{getattr(result, name):.6g} (95% confidence interval {low:.6g} to {high:.6g})"
    return rows


def _known_answer(result: "Result") -> dict[str, float | None]:
    """Returns a row with the reference's or the library's value, if the run itself did not prove the optimum."""
    if result.status == "optimal":
        return {}
    if result.reference_status == "optimal":
        return {"optimum": result.reference_objective}
    if result.library_status == "optimal":
        return {"optimum": result.library_objective}
    if result.library_status:
        return {"best_known": result.library_objective}
    return {}


def _describe_settings(result: "Result") -> str:
    """Returns a line such as `time_limit 60, threads 1, solver_seed 0`."""
    names = ("time_limit", "memory_limit", "threads", "solver_seed", "big_m", "parameters")
    values = {name: getattr(result, name) for name in names}
    # "{}" is the JSON text for no parameters.
    return _format_fields({name: value for name, value in values.items() if value not in (None, "{}")})


def _describe_stored_run(stored_run: dict[str, Any], result: "Result") -> str:
    """Returns a line with the stored run's status and figures, and its model and solver if the result's differ."""
    task_fields = ("model", "ambiguity", "beta", "gamma", "backend", "formulation")
    names = [name for name in task_fields if stored_run[name] != getattr(result, name)]
    names += ["objective", "bound", "solve_seconds", "work"]
    details = _format_fields({name: stored_run[name] for name in names if stored_run[name] is not None})
    heading = f"{stored_run['status']} in {stored_run['label']}"
    return f"{heading}: {details}" if details else heading


def _format_fields(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} {_format_field(name, value)}" for name, value in values.items())


def _format_field(name: str, value: Any) -> str:
    if isinstance(value, tuple):
        return " ".join(f"{entry:.6g}" for entry in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.3f}" if name.endswith("seconds") else f"{value:.10g}"
    return str(value)
