"""A MILP solver that is a program: it reads an MPS file, and writes a solution file."""

import math
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from functools import partial
from itertools import pairwise

import numpy as np

from bilevel_bench.backends.command_solutions import read_columns
from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.repair import solve_exactly
from bilevel_bench.backends.interface import SOLVER_GAP, Job, Outcome, Status
from bilevel_bench.backends.model_files import model_text, written_columns
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.temporary import temporary_folder

_PLACEHOLDER = re.compile(r"\{(model|solution|seconds|whole_seconds|threads|seed|gap)\}")
# Options that refuse decimals, after which {seconds} stands for {whole_seconds}. This one is GLPK's.
_WHOLE_SECONDS_OPTIONS = ("--tmlim",)
# So that the 1.99 s that are left of a limit of 2 s do not become 1 s.
_MOST_SECONDS_ADDED = 0.05
_OUTPUT_CHARACTERS_SHOWN = 200
# The relative error of a sum whose terms are printed with six digits, as in GLPK's report.
_VALUES_ROUNDING = 1e-5
# The error of a stated objective value, which CBC prints with eight decimals.
_OBJECTIVE_ROUNDING = 1e-8


@dataclass(frozen=True)
class _Run:
    """What one call of the program left behind."""

    exit_code: int
    output: str
    solution: str | None
    """The solution file, if it was written."""
    used_all_its_time: bool


def solve_by_command(
    job: Job, command: Sequence[str], endings: Mapping[str, Status | str], bound: str | None = None
) -> Outcome:
    """Solves the job's MILP with a program, with our scaling and repair.

    The model file is free MPS and minimises, which every solver takes. docs/files.md lists the formats that the
    solution file may have.

    Args:
        job: The job that a backend's method `solve` was given.
        command: The program and its arguments, as a list of words; no shell is involved. In each word, {model},
            {solution}, {seconds}, {whole_seconds}, {threads}, {seed} and {gap} are replaced.
        endings: Regular expressions, each with a status. The first that is found in the solution file or the output
            gives the status. An "infeasible" that arrives after the program's time has passed is a "time_limit".
        bound: A regular expression whose one group is the lower bound of a stopped search. Its last match counts.
    """
    if job.milp is None:
        raise InputError("there is no MILP: solve_by_command belongs in the method solve of a class")
    if isinstance(command, str):
        raise InputError("the command must be a list of words")
    return solve_exactly(partial(_attempt, [str(word) for word in command], endings, bound), job)


def _attempt(command: list[str], endings: Mapping[str, Status | str], bound: str | None, round: Round) -> Attempt:
    milp = round.milp
    columns = [f"c{number}" for number in range(len(milp.objective))]
    run = _run(command, columns, round)
    text = f"{run.solution or ''}\n{run.output}"
    ending = next((pattern for pattern in endings if re.search(pattern, text, re.MULTILINE)), None)
    if ending is None:
        said = " ".join(run.output.split())[-_OUTPUT_CHARACTERS_SHOWN:]
        return Attempt(Status.ERROR, message=f"{command[0]} exited with {run.exit_code} and no known ending: {said}")
    status = Status(endings[ending])
    if status == Status.INFEASIBLE:
        # CBC prints "Integer infeasible" when its time runs out in preprocessing.
        if run.used_all_its_time:
            message = f"{command[0]} said infeasible only after its time had passed, which is no proof"
            return Attempt(Status.TIME_LIMIT, ending, message=message)
        return Attempt(status, ending)
    stopped_bound = _last_bound(bound, text) if bound and status != Status.OPTIMAL else None
    if run.solution is None:
        return Attempt(status, ending, bound=stopped_bound)
    try:
        values, stated = read_columns(run.solution, written_columns(milp, columns))
    except InputError as error:
        status = Status.ERROR if status == Status.OPTIMAL else status
        return Attempt(status, ending, bound=stopped_bound, message=f"the solution file of {command[0]}: {error}")
    if values is None:
        return Attempt(status, ending, bound=stopped_bound)
    values = values[: len(columns)]
    return Attempt(
        status, ending, values, _optimum(milp, values, stated) if status == Status.OPTIMAL else stopped_bound
    )


def _run(command: list[str], columns: list[str], round: Round) -> _Run:
    rows = [f"r{number}" for number in range(len(round.milp.row_lower))]
    with temporary_folder("the solver's files") as folder:
        model_path = folder / "model.mps"
        solution_path = folder / "solution.txt"
        model_path.write_text(model_text(round.milp, "mps", columns, rows, minimize=True))
        seconds = float(f"{round.start():.3f}")
        whole_seconds = max(math.floor(seconds + _MOST_SECONDS_ADDED), 1)
        replacements = {
            "model": model_path,
            "solution": solution_path,
            "seconds": f"{seconds:.3f}",
            "whole_seconds": whole_seconds,
            "threads": round.settings.threads,
            "seed": round.settings.seed,
            "gap": SOLVER_GAP,
        }
        templates = _with_whole_seconds_where_needed(command)
        if any("{whole_seconds}" in template for template in templates):
            seconds = min(seconds, whole_seconds)
        words = [_PLACEHOLDER.sub(lambda found: str(replacements[found[1]]), template) for template in templates]
        started = time.perf_counter()
        done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
        elapsed = time.perf_counter() - started
        solution = solution_path.read_text(errors="replace") if solution_path.exists() else None
    if round.settings.log:
        sys.stdout.write(done.stdout)
    return _Run(done.returncode, done.stdout, solution, used_all_its_time=elapsed >= seconds)


def _with_whole_seconds_where_needed(command: list[str]) -> list[str]:
    templates = command[:1]
    for previous, word in pairwise(command):
        needs_whole_seconds = previous in _WHOLE_SECONDS_OPTIONS and word == "{seconds}"
        templates.append("{whole_seconds}" if needs_whole_seconds else word)
    return templates


def _optimum(milp: Matrices, values: Array, stated: float | None) -> float:
    """The optimal value that the program claims, as a bound for our maximisation.

    A file may give its objective value with more digits than its columns. If the two disagree by more than rounding,
    the higher is the safe bound: repair then goes on until a checked point reaches it or no leader is left.
    """
    computed = milp.value(values)
    if stated is None:
        return computed
    claimed = -stated
    rounding = _OBJECTIVE_ROUNDING + _VALUES_ROUNDING * float(np.abs(milp.objective) @ np.abs(values))
    if abs(claimed - computed) > rounding:
        return max(claimed, computed)
    return float(np.clip(computed, claimed - _OBJECTIVE_ROUNDING, claimed + _OBJECTIVE_ROUNDING))


def _last_bound(pattern: str, text: str) -> float | None:
    """The last lower bound that was printed, negated, and raised by one in its last digit to cover its rounding."""
    printed = re.findall(pattern, text, re.MULTILINE)
    if not printed:
        return None
    try:
        number = Decimal(printed[-1])
    except InvalidOperation:
        raise InputError(f"the pattern for the bound matched {printed[-1]!r}, which is not a number") from None
    if not number.is_finite():
        return None
    return float(-number + Decimal(1).scaleb(int(number.as_tuple().exponent)))
