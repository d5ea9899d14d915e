"""Turns the options `--solver` and `--baseline` into the `ShownSolvers` of a report, for `write_report`.

Each `--solver` is NAME or NAME=PRINTED. NAME is a whole solver, or a backend, a formulation, a name of settings or a
label. A whole solver is written BACKEND/FORMULATION, as in "cplex/tuned", with /SETTINGS added unless its settings are
"default". A NAME that ends with "(LABEL)" selects only that label's solvers. PRINTED is the name to print.

In this module, `examples` holds one run for each solver in each label. A part of a solver's name is the name of its
backend, of its formulation or of its settings. A name as the database has it is called stored.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from bilevel_bench.instances.errors import InputError
from bilevel_bench.publishing.names import find_name, plain_name, unknown_name_error
from bilevel_bench.reports.runs import Run
from bilevel_bench.reports.shown_solvers import REFERENCE, ShownSolvers

Solvers = Sequence[str] | Mapping[str, str | None]
"""Entries NAME or NAME=PRINTED, or a mapping from NAME to PRINTED or None."""

# The most solvers that the message on an ambiguous baseline names, to keep it short.
_MAX_NAMED_CANDIDATES = 6


class _Choice(NamedTuple):
    """What one `--solver` means.

    Attributes:
        part: The stored backend, formulation or settings that it names. It is None if NAME is a whole solver, is a
            label, or ends with "(LABEL)".
        examples: One run of each solver that it selects, in each label.
        printed: The name to print, if the user gave one.
    """

    part: str | None
    examples: list[Run]
    printed: str | None = None


def chosen_solvers(runs: Sequence[Run], solvers: Solvers) -> ShownSolvers:
    """Returns the solvers that the user has chosen, in the order of the choices, with their printed names."""
    examples = sorted(_one_run_per_solver(runs), key=lambda run: (run.solver, run.label))
    if isinstance(solvers, Mapping):
        choices = [_require(examples, name, "--solver")._replace(printed=printed) for name, printed in solvers.items()]
    else:
        choices = [_parse_entry(examples, entry) for entry in solvers]
    shown = _one_run_per_solver([run for choice in choices for run in choice.examples])
    has_several_labels = len({run.label for run in shown}) > 1
    part_names = {choice.part: choice.printed for choice in choices if choice.part and choice.printed}
    names = {(run.label, run.solver): _printed_name(run, choices, part_names, has_several_labels) for run in shown}
    result = ShownSolvers(names, part_names, ranks_reference=True)
    _refuse_equal_names(result, shown)
    return result


def _one_run_per_solver(runs: Sequence[Run]) -> list[Run]:
    return list({(run.label, run.solver): run for run in runs}.values())


def _refuse_equal_names(solvers: ShownSolvers, examples: Sequence[Run]) -> None:
    """Raises InputError if two solvers, or two parts of solvers' names, would be printed alike and so be mixed up."""
    stored_parts = {part for run in examples for part in run.solver_parts}
    counts = Counter(solvers.names.values()) | Counter(map(solvers.part_name, stored_parts))
    for name, count in counts.items():
        if count > 1:
            raise InputError(f"--solver: {count} different solvers would be called {name!r}, and none is ever pooled")


def _printed_name(run: Run, choices: Sequence[_Choice], part_names: Mapping[str, str], has_several_labels: bool) -> str:
    """Returns the name to print for the run's solver.

    If a choice selects just this solver, its printed name replaces the whole name. If it selects several solvers, its
    printed name replaces only the backend, formulation or settings that it names. If it selects several solvers and
    names no such part, as a label does, its printed name is not used.
    """
    label_suffix = f" ({run.label})" if has_several_labels else ""
    # The choice that selects the fewest solvers comes first. In a tie, a choice that names a part comes last.
    narrowest_first = sorted(choices, key=lambda choice: (len(choice.examples), choice.part is not None))
    for choice in narrowest_first:
        selects_one_solver = len({example.solver for example in choice.examples}) == 1
        if choice.printed and selects_one_solver and run in choice.examples:
            spans_labels = len(choice.examples) > 1
            return choice.printed + label_suffix if spans_labels else choice.printed
    return " / ".join(part_names.get(part, part) for part in run.solver_parts) + label_suffix


def _find(examples: Sequence[Run], name: str) -> _Choice | None:
    """Returns what a NAME selects, or None if it matches nothing."""
    if stored_name := find_name(examples, name):
        part = None if stored_name.field == "solver" else stored_name.value
        return _Choice(part, stored_name.select(examples))
    for label in sorted({run.label for run in examples}):
        label_examples = [run for run in examples if run.label == label]
        suffix = f"({label})"
        if name.strip().endswith(suffix):
            choice = _find(label_examples, name.strip().removesuffix(suffix))
            if choice:
                return _Choice(None, choice.examples)
        if plain_name(name) == plain_name(label):
            return _Choice(None, label_examples)
    return None


def _require(examples: Sequence[Run], name: str, option: str) -> _Choice:
    choice = _find(examples, name)
    if choice is None:
        raise unknown_name_error(examples, name, option)
    return choice


def _parse_entry(examples: Sequence[Run], entry: str) -> _Choice:
    """Returns the meaning of NAME or NAME=PRINTED.

    A NAME may itself hold "=", as "tuned(search=False)" does. So NAME is the whole entry if that is a known name.
    Otherwise it is the longest known name that starts the entry and is followed by "=".
    """
    equals_signs = [position for position, character in enumerate(entry) if character == "="]
    for name_length in [len(entry), *reversed(equals_signs)]:
        if choice := _find(examples, entry[:name_length]):
            return choice._replace(printed=entry[name_length + 1 :].strip() or None)
    name, _, _ = entry.rpartition("=")
    raise unknown_name_error(examples, name or entry, "--solver")


def with_baseline(solvers: ShownSolvers, runs: Sequence[Run], name: str) -> ShownSolvers:
    """Returns `solvers` with a baseline, which is the solver that the report's ratios of time refer to.

    `name` is a printed name, or a NAME that selects one shown solver.
    """
    shown_runs = [run for run in runs if solvers.shows(run)]
    examples = _one_run_per_solver(shown_runs)
    candidates = [run for run in examples if solvers.name(run) == name]
    if not candidates:
        candidates = _require(examples, name, "--baseline").examples
    if len(candidates) != 1:
        candidate_names = sorted(map(solvers.name, candidates))[:_MAX_NAMED_CANDIDATES]
        raise InputError(f"--baseline: {name!r} could be {' or '.join(candidate_names)}")

    baseline = solvers.name(candidates[0])
    baseline_runs = [run for run in shown_runs if solvers.name(run) == baseline]
    if not any(run.solved or run.bound is not None for run in baseline_runs):
        raise InputError(f"--baseline: {name!r} proves and bounds nothing, so it has no time to refer to")
    # The reference is ranked with the other solvers only if the user has chosen solvers, or made it the baseline.
    ranks_reference = solvers.ranks_reference or candidates[0].backend == REFERENCE
    return replace(solvers, baseline=baseline, ranks_reference=ranks_reference)
