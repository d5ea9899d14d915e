"""Problems by solvers: the time, or the gap that was left, with the best in bold."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from statistics import fmean

from bilevel_bench.reports.elements.table import Cell, Column, Entry, Table, three_digits
from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.ranking import problem_seconds

_WORDS = {"wrong": "wrong", "error": "failed", "too_large": "too large"}
_UNRANKED = (math.inf, math.inf)

_Score = tuple[float, float]
"""The share of runs that were not solved, then the seconds or the gap. Less is better."""


def problem_table(leagues: Leagues) -> Table:
    competing, runs = {leagues.name(run) for run in leagues.runs}, [*leagues.runs, *leagues.apart]
    solvers = sorted(leagues.lineup.names.values(), key=lambda solver: solver not in competing)
    problems = sorted(grouped(runs, lambda run: run.problem).values(), key=lambda own: _order(own[0]))
    namesakes = Counter(name for name, _ in {(run.instance, run.instance_checksum) for run in runs})
    rows: list[list[Cell]] = []
    for own in problems:
        run, scored = own[0], {name: _scored(mine, leagues.shift) for name, mine in grouped(own, leagues.name).items()}
        rivals = [found for name, found in scored.items() if name in competing]
        score, best = min(rivals, key=lambda found: found[0], default=(_UNRANKED, None))
        winning = best.text if best and score != _UNRANKED and len(rivals) > 1 else None
        entries = {name: replace(e, best=name in competing and e.text == winning) for name, (_, e) in scored.items()}
        instance = run.instance + f" ({run.instance_checksum[:6]})" * (namesakes[run.instance] > 1)
        rows.append([run.model_text, instance, _optimum(own), *map(entries.get, solvers)])
    columns = [Column("Model"), Column("Instance"), Column("Optimum", "value"), *(Column(s, "short") for s in solvers)]
    note = (
        "Solve seconds, or in brackets the solver's gap when it was stopped. The best of each row is bold. A star "
        "marks a best known answer that nothing confirms. Solver seeds are averaged, and 2/3 counts those that solved."
    )
    heuristic = " Square brackets hold a heuristic's distance from the best known answer."
    note += heuristic * any(run.status == "feasible" and run.gap is None for run in runs)
    note += " The reference does not compete." * bool(leagues.apart)
    return Table("problems", "Problems by solvers", columns, rows, note, grouped_by=1)


def _order(run: Run) -> tuple[object, ...]:
    """Seed 2 comes before seed 10."""
    name = re.sub(r"\d+", lambda digits: digits[0].zfill(20), run.instance)
    return *run.problem[1:], name, run.instance_checksum


def _optimum(runs: Sequence[Run]) -> Entry | None:
    run, denials = runs[0], [run for run in runs if run.status == "infeasible"]
    if (value := run.best_objective if run.optimum is None else run.optimum) is not None:
        text, is_confirmed = (
            format(value, "z#.7g" if value % 1 and abs(value) < 1e6 else "z.10g"),
            run.optimum is not None,
        )
    elif denials or run.library_status == "infeasible":
        text, is_confirmed = "infeasible", not denials or any(run.confirmed_by for run in denials)
    else:
        return None
    status = ("infeasible" if value is None else "optimal") if is_confirmed else "unconfirmed"
    return Entry(text + "*" * (not is_confirmed), {"value": value, "status": status})


def _scored(runs: Sequence[Run], shift: float) -> tuple[_Score, Entry]:
    """One solver on one problem, over its seeds."""
    statuses, stopped = {run.status for run in runs}, [run for run in runs if not run.solved]
    parts: dict[str, str | float | None] = {"status": ", ".join(sorted(statuses)), "seconds": None, "gap (%)": None}
    if words := [word for status, word in _WORDS.items() if status in statuses]:
        return _UNRANKED, Entry(words[0], parts)
    if not stopped:
        seconds = problem_seconds(runs, shift)
        return (0, seconds), Entry(three_digits(seconds), parts | {"seconds": seconds})
    share = len(stopped) / len(runs)
    solved = f" {len(runs) - len(stopped)}/{len(runs)}" * (share < 1)
    if all(run.status == "feasible" and run.gap is None for run in runs):
        distance = 100 * fmean(run.distance for run in runs)
        return _UNRANKED, Entry(f"[{three_digits(distance)}%]", parts | {"distance (%)": distance})
    if any(run.gap is None for run in stopped):
        lacking = "solution" if any(run.objective is None for run in stopped) else "bound"
        return (share, math.inf) if solved else _UNRANKED, Entry(f"(no {lacking}){solved}", parts)
    gap = 100 * fmean(run.gap or 0.0 for run in runs)
    return (share, gap), Entry(f"({three_digits(gap)}%){solved}", parts | {"gap (%)": gap})
