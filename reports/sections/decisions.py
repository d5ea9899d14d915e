"""Makes the section "Decisions", for a *sweep*: runs of one instance at several pairs of radii.

The user of a sweep wants to choose a decision `x`, and not a solver. So this section lists each distinct optimal
decision, the radii at which it is optimal, and its expected and worst-case profit. The expected profit is the profit
at beta = 0.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from matplotlib.axes import Axes

from bilevel_bench.reports.elements.chart import COLOURS, Chart, Legend
from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import DecisionEvaluator, Radii, Run, grouped

# To stay legible, the chart has at most one line for each of _LINE_MARKERS, and it names only the first
# _MAX_NAMED_DECISIONS decisions.
_LINE_MARKERS = "os^D"
_MAX_NAMED_DECISIONS = 20


@dataclass(frozen=True)
class Decision:
    """One `x` that a solver returned as optimal at some radii.

    Attributes:
        name: "D1", "D2" and so on, by falling expected profit.
        run: A run that returned this decision.
        optimal_at: The pairs of radii at which it is optimal, among those that some run solved. They include pairs at
            which the solver returned another decision of equal value.
        largest_gamma: The largest gamma of the sweep at which it is feasible, or None if there is none.
    """

    name: str
    run: Run
    optimal_at: list[Radii]
    largest_gamma: float | None


class Sweep:
    """The decisions of a sweep, with their verdict, table and chart. Make one with `Sweep.of`."""

    def __init__(self, runs: Sequence[Run], evaluator: DecisionEvaluator) -> None:
        self._evaluator = evaluator
        self._all_radii = {run.radii for run in runs}
        self._betas = sorted({beta for beta, _ in self._all_radii})
        self._gammas = sorted({gamma for _, gamma in self._all_radii})

        solved_runs = grouped((run for run in runs if run.solved), lambda run: run.radii)
        run_at = {radii: group[0] for radii, group in solved_runs.items()}  # one solved run for each pair of radii
        optima = {radii: run.objective for radii, run in run_at.items() if run.objective is not None}
        self._infeasible_radii = run_at.keys() - optima.keys()
        self._unsolved_radii = self._all_radii - run_at.keys()

        runs_by_decision = grouped((run_at[radii] for radii in optima), lambda run: run.x or "")
        distinct_runs = [group[0] for group in runs_by_decision.values()]
        distinct_runs.sort(key=lambda run: (-evaluator.profit(run, 0), run.radii))
        self.decisions = [self._decision(f"D{number}", run, optima) for number, run in enumerate(distinct_runs, 1)]

    @classmethod
    def of(cls, runs: Sequence[Run], evaluator: DecisionEvaluator) -> "Sweep | None":
        """Returns the sweep, or None if the runs are no sweep or their decisions cannot be evaluated."""
        is_sweep = len({run.instance_checksum for run in runs}) == 1 and len({run.radii for run in runs}) > 1
        optimal_runs = [run for run in runs if run.status == "optimal"]
        if not is_sweep or not optimal_runs:
            return None
        try:
            return cls(runs, evaluator) if all(map(evaluator.can_evaluate, optimal_runs)) else None
        except ArithmeticError:
            return None

    def _decision(self, name: str, run: Run, optima: Mapping[Radii, float]) -> Decision:
        """Returns the run's decision, with all the radii at which it is feasible and as good as the optimum."""
        feasible_gammas = [gamma for gamma in self._gammas if self._evaluator.is_feasible(run, gamma)]
        optimal_at = []
        for (beta, gamma), optimum in optima.items():
            if gamma in feasible_gammas and not run.exceeds(optimum, self._evaluator.profit(run, beta)):
                optimal_at.append((beta, gamma))
        return Decision(name, run, optimal_at, max(feasible_gammas, default=None))

    def _profit(self, decision: Decision, beta: float) -> float:
        return self._evaluator.profit(decision.run, beta)

    def verdict(self) -> str:
        """Returns a comparison of the decision with the best expected profit and the one for the largest radii."""
        first = self.decisions[0]
        radii_count = len(self._all_radii)
        if len(first.optimal_at) == radii_count:
            return f"One decision, {first.name}, is optimal at all {radii_count:,} pairs of radii."
        # Pairs of radii are ordered by beta, and then by gamma.
        for_largest_radii = max(self.decisions, key=lambda decision: max(decision.optimal_at, default=(0, 0)))
        if for_largest_radii is first:
            return f"{first.name} is optimal at {len(first.optimal_at):,} of {radii_count:,} pairs of radii."

        def earnings(decision: Decision, beta: float) -> str:
            """Returns the decision's worst-case profit at `beta`, formatted as in the table."""
            return Column("", "value").show(self._profit(decision, beta))

        beta, gamma = max(for_largest_radii.optimal_at)
        verdict = (
            f"{len(self.decisions):,} decisions over {radii_count:,} pairs of radii. "
            f"At beta = {beta:g} and gamma = {gamma:g}, {for_largest_radii.name} earns "
            f"{earnings(for_largest_radii, beta)} in the worst case and "
            f"{earnings(for_largest_radii, 0)} in expectation; "
            f"{first.name} earns {earnings(first, beta)} and {earnings(first, 0)}."
        )
        if not self._evaluator.is_feasible(first.run, gamma):
            verdict += f" {first.name} breaks the chance constraint there."
        return verdict

    def table(self) -> Table:
        """Returns a row for each decision, and rows for the radii that are infeasible or were not solved."""
        largest_beta = self._betas[-1]
        rows: list[list[Cell]] = []
        for decision in self.decisions:
            chosen_items = [str(item) for item, bit in enumerate(decision.run.x or "") if bit == "1"]
            rows.append(
                [
                    decision.name,
                    self._radii_text(decision.optimal_at),
                    self._profit(decision, 0),
                    self._profit(decision, largest_beta),
                    decision.largest_gamma,
                    " ".join(chosen_items) or "none",
                ]
            )
        for title, radii in (("None is feasible", self._infeasible_radii), ("Not solved", self._unsolved_radii)):
            if radii:
                rows.append([title, self._radii_text(radii), None, None, None, None])
        columns = [
            Column("Decision"),
            Column("Optimal at", "prose"),
            Column("Expected profit", "value"),
            Column(f"Worst-case profit at beta = {largest_beta:g}", "value"),
            Column("Feasible up to gamma", "exact"),
            Column("Items, from 0", "prose"),
        ]
        note = "Only the radii that were run count, in ranges too. The deterministic model has beta = gamma = 0."
        return Table("decisions", "Each distinct decision", columns, rows, note)

    def _radii_text(self, radii: Collection[Radii]) -> str:
        """Returns a short description of some radii, such as "beta 0 to 2 with gamma 0, 0.1; beta 0 with gamma 1"."""
        if len(radii) == len(self._all_radii):
            return "all"
        # Gammas that occur with the same betas share a clause.
        gammas_by_betas: dict[tuple[float, ...], list[float]] = {}
        for gamma in self._gammas:
            betas = tuple(beta for beta in self._betas if (beta, gamma) in radii)
            if betas:
                gammas_by_betas.setdefault(betas, []).append(gamma)
        return "; ".join(
            f"beta {_ranges_text(betas, self._betas)} with gamma {_ranges_text(gammas, self._gammas)}"
            for betas, gammas in gammas_by_betas.items()
        )

    def chart(self) -> Chart:
        """Returns a chart of each decision's worst-case profit against its expected profit."""
        caption = "Each line values every decision at one beta. A filled point is optimal at that beta and some gamma."
        return Chart("decisions-profit", "Expected against worst-case profit", caption, self._draw)

    def _plotted_betas(self) -> list[float]:
        """Returns every n-th positive beta, counted down from the largest, in rising order. [0] if none is positive."""
        betas = [beta for beta in self._betas if beta > 0] or [0.0]
        stride = math.ceil(len(betas) / len(_LINE_MARKERS))
        return sorted(betas[::-stride])

    def _draw(self, axes: Axes) -> Legend:
        legend = {}
        betas = self._plotted_betas()
        expected = [self._profit(decision, 0) for decision in self.decisions]
        for beta, colour, marker in zip(betas, COLOURS, _LINE_MARKERS, strict=False):
            worst_case = [self._profit(decision, beta) for decision in self.decisions]
            [line] = axes.plot(expected, worst_case, color=colour, marker=marker, markerfacecolor="white", lw=0.8)
            legend[f"beta = {beta:g}"] = line
            for number, decision in enumerate(self.decisions):
                if any(optimal_beta == beta for optimal_beta, _ in decision.optimal_at):
                    axes.plot(expected[number], worst_case[number], color=colour, marker=marker)
        for number, decision in enumerate(self.decisions[:_MAX_NAMED_DECISIONS]):
            # The worst-case profit is highest at the smallest beta.
            highest_point = expected[number], self._profit(decision, betas[0])
            # Neighbouring points can be close, so their names alternate between two heights.
            offset = (0, 15) if number % 2 else (0, 6)
            axes.annotate(decision.name, highest_point, offset, textcoords="offset points", ha="center", size=8)
        axes.set(xlabel="Expected profit", ylabel="Worst-case profit", ymargin=0.18, xmargin=0.08)
        axes.locator_params("x", nbins=4)
        return legend


def _ranges_text(chosen: Collection[float], all_values: Sequence[float]) -> str:
    """Returns the chosen values as a list in which three or more neighbours in `all_values` become "first to last"."""
    texts = []
    for is_chosen, neighbours in groupby(all_values, lambda value: value in chosen):
        if is_chosen:
            numbers = [f"{value:.10g}" for value in neighbours]
            texts += [f"{numbers[0]} to {numbers[-1]}"] if len(numbers) > 2 else numbers
    return ", ".join(texts)
