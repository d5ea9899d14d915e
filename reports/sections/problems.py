"""Makes the report's table with a row for each problem and a column for each solver.

A cell holds the solve time, or the gap that remained if the solver was stopped. The best cell of a row is bold.
"""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from bilevel_bench.reports.elements.table import Cell, Column, Entry, Table, three_digits
from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.ranking import problem_seconds

# What a cell says if any solver seed has that status. The first that applies is shown.
_FAILURE_WORDS = {"wrong": "wrong", "error": "failed", "too_large": "too large"}
# So many characters of the checksum distinguish instances that have the same name.
_CHECKSUM_CHARACTERS = 6


class _Score(NamedTuple):
    """How well one solver did on one problem. Less is better, and the first field decides first."""

    unsolved_share: float  # of its solver seeds
    seconds_or_gap: float  # the seconds if every seed solved the problem, and otherwise the mean gap in percent


_CANNOT_WIN = _Score(math.inf, math.inf)


class _Result(NamedTuple):
    score: _Score
    entry: Entry


def problem_table(leagues: Leagues) -> Table:
    """Returns the table. If the reference is listed apart, it has the last column and is never bold."""
    runs = [*leagues.runs, *leagues.reference_runs]
    ranked_solvers = {leagues.name(run) for run in leagues.runs}
    solvers = leagues.solvers_in_order()
    instances = {(run.instance, run.instance_checksum) for run in runs}
    instances_per_name = Counter(name for name, _ in instances)

    rows: list[list[Cell]] = []
    for problem_runs in sorted(grouped(runs, lambda run: run.problem).values(), key=_row_order):
        example = problem_runs[0]
        name = example.instance
        if instances_per_name[name] > 1:
            name += f" ({example.instance_checksum[:_CHECKSUM_CHARACTERS]})"
        entries = _entries_by_solver(problem_runs, leagues, ranked_solvers)
        rows.append([example.model_text, name, _optimum_entry(problem_runs), *map(entries.get, solvers)])

    columns = [Column("Model"), Column("Instance"), Column("Optimum", "value")]
    columns += [Column(solver, "short") for solver in solvers]
    note = (
        "Solve seconds, or in brackets the solver's gap when it was stopped. The best of each row is bold. A star "
        "marks a best known answer that nothing confirms. Solver seeds are averaged, and 2/3 counts those that solved."
    )
    if any(_is_heuristic_solution(run, leagues) for run in runs):
        note += " Square brackets hold a heuristic's distance from the best known answer."
    if leagues.reference_runs:
        note += " The reference does not compete."
    return Table("problems", "Problems by solvers", columns, rows, note, grouped_by=1)


def _row_order(problem_runs: Sequence[Run]) -> tuple[object, ...]:
    """Returns a key that sorts by model and then by name. Numbers are padded, so that seed 2 precedes seed 10."""
    run = problem_runs[0]
    padded_name = re.sub(r"\d+", lambda digits: digits[0].zfill(20), run.instance)
    return run.model_name, run.radii, padded_name, run.instance_checksum


def _is_heuristic_solution(run: Run, leagues: Leagues) -> bool:
    """Returns whether the run has a solution but no bound, and either ended by itself or is a stopped heuristic's."""
    is_stopped_heuristic = run.stopped and run.objective is not None and leagues.name(run) in leagues.heuristics
    return is_stopped_heuristic or (run.status == "feasible" and run.gap is None)


def _optimum_entry(problem_runs: Sequence[Run]) -> Entry | None:
    """Returns the problem's best known answer, with a star unless it is confirmed. None if nothing is known."""
    example = problem_runs[0]
    # `optimum` is set only if it is confirmed, while `best_objective` is the best known value from any source.
    value = example.best_objective if example.optimum is None else example.optimum
    infeasible_runs = [run for run in problem_runs if run.status == "infeasible"]
    if value is not None:
        # A value that is not whole and is below 1e6 in size gets seven significant digits, with trailing zeros. Any
        # other value gets up to ten.
        is_small_fraction = value % 1 != 0 and abs(value) < 1e6
        text = format(value, "z#.7g" if is_small_fraction else "z.10g")
        status = "optimal"
        is_confirmed = example.optimum is not None
    elif infeasible_runs or example.library_status == "infeasible":
        text = status = "infeasible"
        # If no run claims it, the answer is the library's.
        is_confirmed = not infeasible_runs or any(run.confirmed_by for run in infeasible_runs)
    else:
        return None
    if not is_confirmed:
        return Entry(f"{text}*", {"value": value, "status": "unconfirmed"})
    return Entry(text, {"value": value, "status": status})


def _entries_by_solver(
    problem_runs: Sequence[Run], leagues: Leagues, ranked_solvers: Collection[str]
) -> dict[str, Entry]:
    """Returns the cells of one problem. Every ranked solver whose text equals the winner's is marked as best."""
    results = {solver: _result(runs, leagues) for solver, runs in grouped(problem_runs, leagues.name).items()}
    ranked_results = [result for solver, result in results.items() if solver in ranked_solvers]
    winning_text = None
    if len(ranked_results) > 1:
        winner = min(ranked_results, key=lambda result: result.score)
        if winner.score != _CANNOT_WIN:
            winning_text = winner.entry.text
    return {
        solver: replace(result.entry, best=solver in ranked_solvers and result.entry.text == winning_text)
        for solver, result in results.items()
    }


def _result(runs: Sequence[Run], leagues: Leagues) -> _Result:
    """Returns the score and the cell of one solver on one problem, given its run for each solver seed."""
    statuses = {run.status for run in runs}
    parts: dict[str, str | float | None] = {"status": ", ".join(sorted(statuses)), "seconds": None, "gap (%)": None}
    for status, word in _FAILURE_WORDS.items():
        if status in statuses:
            return _Result(_CANNOT_WIN, Entry(word, parts))

    unsolved = [run for run in runs if not run.solved]
    if not unsolved:
        seconds = problem_seconds(runs, leagues.shift)  # the shifted geometric mean over the solver seeds
        return _Result(_Score(0, seconds), Entry(three_digits(seconds), parts | {"seconds": seconds}))
    if all(_is_heuristic_solution(run, leagues) for run in runs):
        distance = 100 * fmean(run.distance for run in runs)  # relative, from the best known value
        return _Result(_CANNOT_WIN, Entry(f"[{three_digits(distance)}%]", parts | {"distance (%)": distance}))

    unsolved_share = len(unsolved) / len(runs)
    solved_count = len(runs) - len(unsolved)
    count_text = f" {solved_count}/{len(runs)}" if solved_count else ""
    if any(run.gap is None for run in unsolved):
        lacking = "solution" if any(run.objective is None for run in unsolved) else "bound"
        score = _Score(unsolved_share, math.inf) if solved_count else _CANNOT_WIN
        return _Result(score, Entry(f"(no {lacking}){count_text}", parts))
    gap = 100 * fmean(run.gap or 0.0 for run in runs)
    return _Result(_Score(unsolved_share, gap), Entry(f"({three_digits(gap)}%){count_text}", parts | {"gap (%)": gap}))
