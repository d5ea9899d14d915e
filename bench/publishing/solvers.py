"""The solvers that a user has chosen for a report, and their printed names."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from bilevel_bench.instances.errors import InputError
from bilevel_bench.publishing.names import find_name, plain_name, require_name
from bilevel_bench.reports.runs import Run
from bilevel_bench.reports.shown_solvers import REFERENCE, Lineup

Solvers = Sequence[str] | Mapping[str, str | None]


class _Choice(NamedTuple):
    field: str
    value: str
    runs: list[Run]
    """One for each solver and label that it means."""
    printed: str | None = None


def chosen_lineup(runs: Sequence[Run], solvers: Solvers) -> Lineup:
    """Each entry is NAME or NAME=PRINTED, where NAME is a whole solver, a backend, a formulation or settings."""
    examples = sorted({(run.solver, run.label): run for run in runs}.values(), key=lambda run: (run.solver, run.label))
    if isinstance(solvers, Mapping):
        choices = [_require(examples, name)._replace(printed=printed) for name, printed in solvers.items()]
    else:
        choices = [_parsed(examples, entry) for entry in solvers]
    shown = list({(run.label, run.solver): run for choice in choices for run in choice.runs}.values())
    several = len({run.label for run in shown}) > 1
    parts = {choice.value: choice.printed for choice in choices if choice.printed and choice.field != "solver"}
    names = {(run.label, run.solver): _printed(run, choices, parts, several) for run in shown}
    renamed = Counter(parts.get(part, part) for part in {part for run in shown for part in run.solver_parts})
    for name, count in (Counter(names.values()) | renamed).items():
        if count > 1:
            raise InputError(f"--solver: {count} different solvers would be called {name!r}, and none is ever pooled")
    return Lineup(names, parts, is_chosen=True)


def _printed(run: Run, choices: Sequence[_Choice], parts: Mapping[str, str], several: bool) -> str:
    """A name for a single solver replaces all of its name, and one for several only their common part."""
    label = f" ({run.label})" * several
    for choice in sorted(choices, key=lambda choice: (len(choice.runs), choice.field != "solver")):
        if choice.printed and run in choice.runs and len({other.solver for other in choice.runs}) == 1:
            return choice.printed + label * (len(choice.runs) > 1)
    return " / ".join(parts.get(part, part) for part in run.solver_parts) + label


def _find(examples: Sequence[Run], name: str) -> _Choice | None:
    if found := find_name(examples, name):
        return _Choice(*found, [run for run in examples if getattr(run, found[0]) == found[1]])
    for label in sorted({run.label for run in examples}):
        own, ending = [run for run in examples if run.label == label], f"({label})"
        if name.strip().endswith(ending) and (choice := _find(own, name.strip().removesuffix(ending))):
            return choice._replace(field="solver")
        if plain_name(name) == plain_name(label):
            return _Choice("solver", label, own)
    return None


def _require(examples: Sequence[Run], name: str) -> _Choice:
    return _find(examples, name) or _Choice(*require_name(examples, name, "--solver"), [])


def _parsed(examples: Sequence[Run], entry: str) -> _Choice:
    """Names may hold = themselves, as tuned(search=False) does."""
    for end in reversed([match.start() for match in re.finditer("=|$", entry)]):
        if choice := _find(examples, entry[:end]):
            return choice._replace(printed=entry[end + 1 :].strip() or None)
    return _require(examples, entry.rpartition("=")[0] or entry)


def with_baseline(lineup: Lineup, runs: Sequence[Run], name: str) -> Lineup:
    """By its printed name, or by any that `--solver` takes."""
    examples = list({(run.label, run.solver): run for run in runs if lineup.shows(run)}.values())
    meant = [run for run in examples if lineup.name(run) == name]
    meant = meant or (_find(examples, name) or _Choice(*require_name(examples, name, "--baseline"), [])).runs
    if len(meant) != 1:
        raise InputError(f"--baseline: {name!r} could be {' or '.join(sorted(map(lineup.name, meant))[:6])}")
    if not any(
        run.solved or run.bound is not None
        for run in runs
        if lineup.shows(run) and lineup.name(run) == lineup.name(meant[0])
    ):
        raise InputError(f"--baseline: {name!r} proves and bounds nothing, so it has no time to refer to")
    return replace(lineup, baseline=lineup.name(meant[0]), is_chosen=lineup.is_chosen or meant[0].backend == REFERENCE)
