"""A MILP solver that is a program: it reads an MPS file, and writes names with their values."""

import re
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from itertools import pairwise

import numpy as np

from bilevel_bench.backends.contract import SOLVER_GAP, Job, Outcome, Status
from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.repair import solve_exactly
from bilevel_bench.backends.model_files import model_text
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.files.temporary import temporary_folder

_PLACEHOLDER = re.compile(r"\{(model|solution|seconds|threads|seed|gap)\}")


def solve_by_command(
    job: Job, command: Sequence[str], endings: Mapping[str, Status | str], bound: str | None = None
) -> Outcome:
    """With our scaling and repair. No shell is involved, and the file minimises, which every solver takes.

    The first of the patterns `endings` that the solution file or the output holds gives the status. The last match of
    `bound` there gives a stopped search's bound, as its one group.
    """
    if job.milp is None:
        raise InputError("there is no MILP: solve_by_command belongs in the method solve of a class")
    if isinstance(command, str):
        raise InputError("the command must be a list of words")
    return solve_exactly(partial(_attempt, command, endings, bound), job)


def _attempt(command: Sequence[str], endings: Mapping[str, Status | str], bound: str | None, round: Round) -> Attempt:
    milp, settings = round.milp, round.settings
    columns = {f"c{number}": number for number in range(len(milp.objective))}
    with temporary_folder("the solver's files") as folder:
        model, solution = folder / "model.mps", folder / "solution.txt"
        rows = [f"r{number}" for number in range(len(milp.row_lower))]
        model.write_text(model_text(milp, "mps", list(columns), rows, minimize=True))
        known = {"model": model, "solution": solution, "seconds": f"{round.start():.3f}", "gap": SOLVER_GAP}
        known |= {"threads": settings.threads, "seed": settings.seed}
        words = [_PLACEHOLDER.sub(lambda found: str(known[found[1]]), str(word)) for word in command]
        done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace")
        written = solution.read_text(errors="replace") if solution.exists() else None
    if settings.log:
        sys.stdout.write(done.stdout)
    text = f"{written or ''}\n{done.stdout}"
    ending = next((pattern for pattern in endings if re.search(pattern, text, re.MULTILINE)), None)
    if ending is None:
        said = " ".join(done.stdout.split())[-200:]
        return Attempt(Status.ERROR, message=f"{words[0]} exited with {done.returncode} and no known ending: {said}")
    status, values = Status(endings[ending]), None if written is None else np.zeros(len(columns))
    # GLPK puts a star after an integer's name.
    for name, value in pairwise(word for word in (written or "").split() if word != "*"):
        if values is not None and name in columns:
            with suppress(ValueError):
                values[columns[name]] = float(value)
    if status == Status.OPTIMAL:
        return Attempt(status, ending, values, None if values is None else milp.value(values))
    stated = re.findall(bound, text, re.MULTILINE) if bound else []
    return Attempt(status, ending, values, _at_least(stated[-1]) if stated else None)


def _at_least(printed: str) -> float:
    """The negated number, raised by the last digit that was printed."""
    number = Decimal(printed)
    return float(-number + Decimal(1).scaleb(int(number.as_tuple().exponent)))
