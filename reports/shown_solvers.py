"""Which solvers a report shows, and what it calls them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from bilevel_bench.reports.runs import Run

REFERENCE = "reference"


@dataclass(frozen=True)
class Lineup:
    names: Mapping[tuple[str, str], str]
    """The printed name for a label and a solver, in the order of a table's columns."""
    parts: Mapping[str, str] = field(default_factory=dict)
    """Printed names of backends, formulations and settings."""
    is_chosen: bool = False
    baseline: str | None = None
    """The printed name of the solver that ratios refer to, if not the fastest."""

    @classmethod
    def of_all(cls, runs: Sequence[Run]) -> Self:
        """Labels are never pooled: with several, the label is part of a solver's name."""
        several, keys = len({run.label for run in runs}) > 1, {(run.solver, run.label) for run in runs}
        return cls({(label, solver): f"{solver} ({label})" if several else solver for solver, label in sorted(keys)})

    def name(self, run: Run) -> str:
        return self.names[run.label, run.solver]

    def shows(self, run: Run) -> bool:
        return (run.label, run.solver) in self.names

    def part(self, name: str) -> str:
        return self.parts.get(name, name)

    def split(self, runs: Sequence[Run]) -> tuple[list[Run], list[Run]]:
        """The competitors, and the reference. As the yardstick for truth, it competes only alone or if it is chosen."""
        others = [run for run in runs if run.backend != REFERENCE]
        if self.is_chosen or not others:
            return list(runs), []
        return others, [run for run in runs if run.backend == REFERENCE]
