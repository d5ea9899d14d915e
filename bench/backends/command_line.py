"""`solve_by_command`, with which a user's backend runs a solver that is a program, such as CBC, GLPK or MibS.

Repair may call the solver several times, and each call is a *round*. In each round, we write an MPS file, run the
program, and read its output and its solution file. Our MILPs are maximised, but the file minimises the negated
objective. So every objective value and bound that the program states is negated here.

A bi-level solver such as MibS also gets an AUX file, and its MPS file lacks the rows that make y an optimal response.
Repair works on the MILP that has those rows, so both kinds of solver have their answers made exact in the same way.
"""

import math
import re
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from functools import partial
from itertools import pairwise

import numpy as np

from bilevel_bench.backends.aux_files import aux_text
from bilevel_bench.backends.command_solutions import read_columns
from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.refinement import refine, rounded
from bilevel_bench.backends.exact.repair import solve_exactly
from bilevel_bench.backends.interface import SOLVER_GAP, Job, Outcome, Status
from bilevel_bench.backends.model_files import model_text, written_columns
from bilevel_bench.formulations.bilevel import NoFollowerError, bilevel_model, single_level_milp
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.listings import StatedValue
from bilevel_bench.instances.files.temporary import temporary_folder

_PLACEHOLDER = re.compile(r"\{(model|aux|solution|seconds|whole_seconds|threads|seed|gap)\}")
_MODEL_FILE = "model.mps"
# These options take only whole numbers, so a {seconds} after one is treated as {whole_seconds}. --tmlim is GLPK's.
_WHOLE_SECONDS_OPTIONS = ("--tmlim",)
# This is added before rounding down to whole seconds, so that the 1.99 s left of a limit of 2 s do not become 1 s.
# The result is never below 1 s.
_MOST_SECONDS_ADDED = 0.05
_OUTPUT_CHARACTERS_SHOWN = 200
# The relative error of a sum whose terms are printed with six digits, as in GLPK's report.
_VALUES_ROUNDING = 1e-5
# The error of a stated objective value, which CBC prints with eight decimals.
_OBJECTIVE_ROUNDING = 1e-8
# The time for the LP that computes a solution's value again. It is generous, since the integers are fixed.
_REFINING_SECONDS = 5.0


@dataclass(frozen=True)
class _Program:
    """The arguments of `solve_by_command`, which describe the program."""

    command: list[str]
    status_by_pattern: Mapping[str, Status | str]
    bound_pattern: str | None

    @property
    def is_bilevel(self) -> bool:
        return any("{aux}" in word for word in self.command)


@dataclass(frozen=True)
class _ProgramResult:
    """The results of one call of the program. `output` has its standard output and its standard error."""

    exit_code: int
    output: str
    solution: str | None
    """The solution file, if it was written."""
    used_all_its_time: bool


def solve_by_command(
    job: Job, command: Sequence[str], endings: Mapping[str, Status | str], bound: str | None = None
) -> Outcome:
    r"""Solves the job's MILP with a program. As for a built-in backend, it is rescaled and its answer repaired.

    The model file is in free MPS format and minimises, which every solver takes. Its columns are called c0, c1 and so
    on. The solution file may have any format that `check` reads (docs/files.md), or any other in which each name is
    followed by its value. The program's start and its reading of the model count as solve time.

    If the command has the placeholder {aux}, the program is a bi-level solver. It then gets the bi-level problem, as an
    MPS file in {model} and an AUX file in {aux}. Such a backend uses no formulation, so it must be a function, or a
    class with `needs_formulation = False`.

    Args:
        job: The job that the backend was given. It must have a MILP, unless the command has {aux}.
        command: The program and its arguments, as a list of words; no shell is involved. In each word, {model} and
            {solution} are replaced by the paths of the two files, {seconds} and {whole_seconds} by the time that is
            left, {threads} and {seed} by the job's settings, and {gap} by the relative gap to reach.
        endings: Regular expressions for the messages with which the program can end, each with a status. The first
            expression that matches the solution file or the output gives the status. If none matches, the status is
            "error". An "infeasible" that arrives after the program's time has passed is a "time_limit".
        bound: A regular expression for the lower bound on the file's minimised objective that the program prints if it
            is stopped. It must have one pair of capturing parentheses, around the number. Its last match counts.

    Returns:
        The outcome, which `solve` can return as it is.

    Example:
        >>> from bilevel_bench.backends import solve_by_command
        >>> class Cbc:
        ...     def solve(self, job):
        ...         command = "cbc {model} seconds {seconds} ratio {gap} increment 0 solve solution {solution}"
        ...         endings = {"^Optimal": "optimal", "^Stopped on time": "time_limit"}
        ...         endings["^(Integer i|I)nfeasible"] = "infeasible"
        ...         return solve_by_command(job, command.split(), endings, bound=r"^Lower bound: +(\S+)")
    """
    if isinstance(command, str):
        raise InputError("the command must be a list of words")
    program = _Program([str(word) for word in command], endings, bound)
    if not program.is_bilevel:
        if job.milp is None:
            raise InputError("there is no MILP: call solve_by_command from the method solve of a class, or use {aux}")
        return solve_exactly(partial(_milp_attempt, program), job)

    if job.milp is not None:
        raise InputError("a command with {aux} uses no formulation, so its class needs needs_formulation = False")
    job.clock.loading()  # building a formulation does not count as solving either
    try:
        milp = single_level_milp(job.problem)
    except NoFollowerError as error:
        return Outcome(Status.ERROR, message=str(error))
    finally:
        job.clock.solving()
    outcome = solve_exactly(partial(_bilevel_attempt, program, job.problem.instance.d), replace(job, milp=milp))
    return replace(outcome, values=None)  # x and y stay, but the job has no MILP to which other columns could belong


def _milp_attempt(program: _Program, round_: Round) -> Attempt:
    return _attempt(program, round_.milp, None, round_)


def _bilevel_attempt(program: _Program, follower_profits: Array, round_: Round) -> Attempt:
    """Runs a bi-level solver on the round's MILP without the follower's optimality conditions."""
    model = bilevel_model(round_.milp)
    aux = aux_text(model, follower_profits, _column_names(model.milp), _row_names(model.milp), _MODEL_FILE)
    attempt = _attempt(program, model.milp, aux, round_)
    if attempt.values is None:
        return attempt
    # The columns of those conditions come last. Repair finds their values for the solver's leader.
    missing_count = len(round_.milp.objective) - len(attempt.values)
    return replace(attempt, values=np.append(attempt.values, np.zeros(missing_count)))


def _column_names(milp: Matrices) -> list[str]:
    return [f"c{number}" for number in range(len(milp.objective))]


def _row_names(milp: Matrices) -> list[str]:
    return [f"r{number}" for number in range(len(milp.row_lower))]


def _attempt(program: _Program, milp: Matrices, aux: str | None, round_: Round) -> Attempt:
    """Runs the program once on the MILP, with the text of an AUX file if the program is a bi-level solver.

    The pattern that matches the program's final message becomes the attempt's `raw_status`.
    """
    program_name = program.command[0]
    columns = _column_names(milp)
    run = _run(program.command, milp, aux, round_)
    text = f"{run.solution or ''}\n{run.output}"
    ending = next((pattern for pattern in program.status_by_pattern if re.search(pattern, text, re.MULTILINE)), None)
    if ending is None:
        last_output = " ".join(run.output.split())[-_OUTPUT_CHARACTERS_SHOWN:]
        message = f"{program_name} exited with {run.exit_code} and no known ending: {last_output}"
        return Attempt(Status.ERROR, message=message)
    status = Status(program.status_by_pattern[ending])
    if status == Status.INFEASIBLE:
        # CBC prints "Integer infeasible" when its time runs out in preprocessing.
        if run.used_all_its_time:
            message = f"{program_name} said infeasible only after its time had passed, which is no proof"
            return Attempt(Status.TIME_LIMIT, ending, message=message)
        return Attempt(status, ending)
    bound = None
    if program.bound_pattern and status != Status.OPTIMAL:
        bound = _last_bound(program.bound_pattern, text)
    if run.solution is None:
        return Attempt(status, ending, bound=bound)
    try:
        values, stated_objective = read_columns(run.solution, written_columns(milp, columns))
    except InputError as error:
        status = Status.ERROR if status == Status.OPTIMAL else status
        return Attempt(status, ending, bound=bound, message=f"the solution file of {program_name}: {error}")
    if values is None:
        return Attempt(status, ending, bound=bound)
    # The model file may have one more column, fixed at 1, which carries the objective's constant and fills empty rows.
    values = values[: len(columns)]
    if status == Status.OPTIMAL:
        bound = _claimed_optimum(milp, values, stated_objective)
    return Attempt(status, ending, values, bound)


def _run(command: list[str], milp: Matrices, aux: str | None, round_: Round) -> _ProgramResult:
    """Writes the MILP and any AUX file, fills in the placeholders of the command, and runs it."""
    with temporary_folder("the solver's files") as folder:
        model_path = folder / _MODEL_FILE
        aux_path = model_path.with_suffix(".aux")
        solution_path = folder / "solution.txt"
        model_path.write_text(model_text(milp, "mps", _column_names(milp), _row_names(milp), minimize=True))
        if aux is not None:
            aux_path.write_text(aux)
        seconds = float(f"{round_.start_clock():.3f}")
        whole_seconds = max(math.floor(seconds + _MOST_SECONDS_ADDED), 1)
        replacements = {
            "model": model_path,
            "aux": aux_path,
            "solution": solution_path,
            "seconds": f"{seconds:.3f}",
            "whole_seconds": whole_seconds,
            "threads": round_.settings.threads,
            "seed": round_.settings.seed,
            "gap": SOLVER_GAP,
        }
        templates = _with_whole_seconds_where_needed(command)
        if any("{whole_seconds}" in template for template in templates):
            seconds = min(seconds, whole_seconds)
        words = [_PLACEHOLDER.sub(lambda match: str(replacements[match[1]]), template) for template in templates]
        started = time.perf_counter()
        done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
        elapsed = time.perf_counter() - started
        solution = solution_path.read_text(errors="replace") if solution_path.exists() else None
    if round_.settings.log:
        sys.stdout.write(done.stdout)
    return _ProgramResult(done.returncode, done.stdout, solution, used_all_its_time=elapsed >= seconds)


def _with_whole_seconds_where_needed(command: list[str]) -> list[str]:
    """Returns the command with {whole_seconds} in place of a {seconds} whose option refuses decimals."""
    templates = command[:1]
    for previous, word in pairwise(command):
        needs_whole_seconds = previous in _WHOLE_SECONDS_OPTIONS and word == "{seconds}"
        templates.append("{whole_seconds}" if needs_whole_seconds else word)
    return templates


def _claimed_optimum(milp: Matrices, values: Array, stated: StatedValue | None) -> float:
    """Returns the optimal value that the program claims, which serves as the upper bound of our maximisation.

    The value can be computed from the columns, and the solution file may also state it, often with more digits. If the
    two agree up to rounding, the computed value is clipped to within `_OBJECTIVE_ROUNDING` of the stated one. Otherwise
    the higher value is returned, since a bound that is too high is still valid, and only makes repair run more rounds.
    A stated value with few digits, such as MibS's six, can only confirm the computed one.
    """
    computed = milp.value(values)
    rounding = _OBJECTIVE_ROUNDING + _VALUES_ROUNDING * float(np.abs(milp.objective) @ np.abs(values))
    if stated is None:
        return _value_with_all_digits(milp, values, rounding)
    claimed = -stated.value
    has_few_digits = stated.rounding > max(SOLVER_GAP * abs(claimed), _OBJECTIVE_ROUNDING)
    if has_few_digits and abs(claimed - computed) <= rounding + stated.rounding:
        return _value_with_all_digits(milp, values, rounding)
    if abs(claimed - computed) > rounding:
        return max(claimed, computed)
    return float(np.clip(computed, claimed - _OBJECTIVE_ROUNDING, claimed + _OBJECTIVE_ROUNDING))


def _value_with_all_digits(milp: Matrices, values: Array, rounding: float) -> float:
    """Returns the objective value of a solution whose continuous values may have been printed with few digits.

    An LP computes those values again. Its result is used only if it changes the objective by at most `rounding`.
    """
    computed = milp.value(values)
    if not (values[milp.objective != 0] % 1).any():
        return computed
    with suppress(TimeoutError, ArithmeticError):
        refined = refine(milp, rounded(milp, values), time.perf_counter() + _REFINING_SECONDS, optimise=True)
        if refined is not None and abs(milp.value(refined) - computed) <= rounding:
            return milp.value(refined)
    return computed


def _last_bound(pattern: str, text: str) -> float | None:
    """Returns the last lower bound in the text as our upper bound, or None if there is none.

    The number is negated, and raised by one in its last digit to cover the rounding with which it was printed.
    """
    printed = re.findall(pattern, text, re.MULTILINE)
    if not printed:
        return None
    try:
        number = Decimal(printed[-1])
    except InvalidOperation:
        raise InputError(f"the pattern for the bound matched {printed[-1]!r}, which is not a number") from None
    if not number.is_finite():
        return None
    last_digit = Decimal(1).scaleb(int(number.as_tuple().exponent))
    return float(-number + last_digit)
