"""Decides which base run each new run is compared with, for the gate and for a report's trend.

First each new solver gets a *partner* among the base solvers, which may have another name: a user may have renamed a
formulation, or may compare two backends. Then the runs of partners are paired by problem and solver seed.

The *base* runs, also called old, are those before a change, and the *new* runs are those after it. They are the two
*sides* of the comparison.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import NamedTuple

from bilevel_bench.reports.runs import Run, grouped

NAMING_FIELDS = ("formulation", "backend", "settings", "solver")
"""The attributes of a run by which a user can refer to solvers."""


class Pair(NamedTuple):
    """The base run and the new run of one task."""

    old: Run
    new: Run


def _function_name(run: Run) -> str:
    """Returns the formulation's name without its file, such as "build" for "mine.py:build"."""
    return (run.formulation or "").rpartition(".py:")[2]


# Each rule makes a key from the runs of one solver. Two solvers become partners if they have the same key, and no
# other solver on either side has it, not even one that already has a partner. The rules are tried in order, from the
# strictest to the loosest, and a solver keeps the first partner that it gets.
_MATCHING_RULES: tuple[Callable[[list[Run]], object], ...] = (
    # The formulation's file was moved.
    lambda runs: (runs[0].backend, runs[0].settings, _function_name(runs[0])),
    # The formulation was renamed, and builds the same MILPs.
    lambda runs: (runs[0].backend, runs[0].settings, sorted({run.fingerprint or run.solver for run in runs})),
    # Only the formulation differs.
    lambda runs: (runs[0].backend, runs[0].settings),
    # Only the settings differ.
    lambda runs: (runs[0].backend, runs[0].formulation),
    # Only the backend differs.
    lambda runs: (runs[0].formulation, runs[0].settings),
    # Only the formulation is the same.
    lambda runs: runs[0].formulation,
    # Each side has just one solver.
    lambda runs: None,
)


def partners(base: Sequence[Run], new: Sequence[Run], stated: Sequence[tuple[str, str]] = ()) -> dict[str, str]:
    """Returns the name of the base solver for each new solver that has a partner. No solver has two.

    `stated` holds the user's (old name, new name) from `--pair`, each a value of one of NAMING_FIELDS. Those pairs
    come first, then solvers with equal names, and then the matching rules.
    """
    old_solvers = grouped(base, lambda run: run.solver)
    new_solvers = grouped(new, lambda run: run.solver)
    candidates = _stated_candidates(old_solvers, stated)
    candidates += [(solver, solver) for solver in old_solvers]
    for rule in _MATCHING_RULES:
        new_by_key = _solvers_by_key(new_solvers, rule)
        for key, old_names in _solvers_by_key(old_solvers, rule).items():
            new_names = new_by_key.get(key, [])
            if len(old_names) == len(new_names) == 1:
                candidates.append((old_names[0], new_names[0]))

    partner_of: dict[str, str] = {}
    for old_name, new_name in candidates:
        are_both_free = new_name not in partner_of and old_name not in partner_of.values()
        if new_name in new_solvers and are_both_free:
            partner_of[new_name] = old_name
    return partner_of


def _stated_candidates(
    old_solvers: Mapping[str, list[Run]], stated: Sequence[tuple[str, str]]
) -> list[tuple[str, str]]:
    """Returns (old name, new name) for each base solver whose name, or a part of it, the user has paired."""
    candidates = []
    for solver, runs in old_solvers.items():
        new_values: dict[str, str] = {}  # by field, the new name of each part of this solver that the user has paired
        for old_name, new_name in stated:
            new_values |= {field: new_name for field in NAMING_FIELDS if getattr(runs[0], field) == old_name}
        if "solver" in new_values:
            candidates.append((solver, new_values["solver"]))
        elif new_values:
            renamed_run = runs[0]._replace(**new_values)  # type: ignore[arg-type]
            candidates.append((solver, renamed_run.solver))
    return candidates


def _solvers_by_key(solvers: Mapping[str, list[Run]], rule: Callable[[list[Run]], object]) -> dict[str, list[str]]:
    # A key may hold None or a list, so its repr is used for sorting and hashing.
    return grouped(solvers, lambda solver: repr(rule(solvers[solver])))


def matched_runs(
    base: Sequence[Run], new: Sequence[Run], partner_of: Mapping[str, str]
) -> list[tuple[Run | None, Run | None]]:
    """Returns (base run, new run) for each task, with None where one side lacks the task.

    `partner_of` is the result of `partners`. Tasks are sorted by instance and model, with those that are only new last.
    """

    def base_solver(new_run: Run) -> str:
        # A solver without a partner gets a name that no base solver has.
        return partner_of.get(new_run.solver, f"new {new_run.solver}")

    old_by_task = grouped(base, lambda run: (run.problem, run.solver, run.solver_seed))
    new_by_task = grouped(new, lambda run: (run.problem, base_solver(run), run.solver_seed))
    matches: list[tuple[Run | None, Run | None]] = []
    for task in old_by_task | new_by_task:
        matches += zip_longest(old_by_task.get(task, ()), new_by_task.get(task, ()))
    return sorted(matches, key=_listing_order)


def _listing_order(match: tuple[Run | None, Run | None]) -> tuple[bool, str, str]:
    old, new = match
    run = old or new
    assert run is not None
    return old is None, run.instance, run.model_text
