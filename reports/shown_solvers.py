"""Records which solvers a report shows, and the names that it prints for them.

`publishing` makes a `ShownSolvers` from the options `--solver` and `--baseline`. Without them, all solvers are shown.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from bilevel_bench.reports.runs import Run

REFERENCE = "reference"
"""The name of the backend that runs the reference."""


@dataclass(frozen=True)
class ShownSolvers:
    """The solvers of a report.

    Attributes:
        names: The name to print for each shown solver, by (label, the solver's stored name). The order is that of
            the tables' columns.
        part_names: The printed name of each backend, formulation or settings that the user has renamed.
        ranks_reference: Whether the reference is ranked with the other solvers. It is True if the user has chosen
            solvers with `--solver`, or has made the reference the baseline.
        baseline: The printed name of the solver that ratios of time refer to. None means the fastest solver.
    """

    names: Mapping[tuple[str, str], str]
    part_names: Mapping[str, str] = field(default_factory=dict)
    ranks_reference: bool = False
    baseline: str | None = None

    @classmethod
    def of_all(cls, runs: Sequence[Run]) -> Self:
        """Returns all solvers of the runs, under their stored names.

        With several labels, each name includes its label, so that runs of different labels are not averaged together.
        """
        has_several_labels = len({run.label for run in runs}) > 1
        names = {}
        for solver, label in sorted({(run.solver, run.label) for run in runs}):
            names[label, solver] = f"{solver} ({label})" if has_several_labels else solver
        return cls(names)

    def name(self, run: Run) -> str:
        """Returns the printed name of the run's solver."""
        return self.names[run.label, run.solver]

    def shows(self, run: Run) -> bool:
        """Returns whether the run belongs in the report."""
        return (run.label, run.solver) in self.names

    def part_name(self, stored_name: str) -> str:
        """Returns the printed name of a backend, a formulation or settings."""
        return self.part_names.get(stored_name, stored_name)

    def split_off_reference(self, runs: Sequence[Run]) -> tuple[list[Run], list[Run]]:
        """Returns the runs to rank, and the reference's runs that are listed apart from the league.

        The reference is there to check the other solvers, so it is ranked only if it is alone or has been chosen.
        """
        other_runs = [run for run in runs if run.backend != REFERENCE]
        if self.ranks_reference or not other_runs:
            return list(runs), []
        return other_runs, [run for run in runs if run.backend == REFERENCE]
