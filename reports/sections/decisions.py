"""Makes the section "Decisions", for a *sweep*: runs of one instance at several pairs of radii.

The user of a sweep wants to choose a decision `x`, and not a solver. So this section lists each distinct optimal
decision, the radii at which it is optimal, and its expected and worst-case profit. The expected profit is the profit
at beta = 0.

The radii of different ambiguity sets are not comparable, so each set has a `Sweep` of its own. The deterministic runs
belong to all of them, with both radii 0. A decision has the same name in all of them.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from matplotlib.axes import Axes

from bilevel_bench.reports.elements.chart import COLOURS, Chart, Legend
from bilevel_bench.reports.elements.set_names import SET_HEADING_COLUMN, set_heading, set_text
from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import DecisionEvaluator, Radii, Run, grouped
from bilevel_bench.reports.text import counted, file_stem

# To stay legible, the chart has at most one line for each of _LINE_MARKERS, and it names only the first
# _MAX_NAMED_DECISIONS decisions.
_LINE_MARKERS = "os^D"
_MAX_NAMED_DECISIONS = 20


@dataclass(frozen=True)
class Decision:
    """One `x` that a solver returned as optimal, with its results under one ambiguity set.

    Attributes:
        name: "D1", "D2" and so on, by falling expected profit.
        run: A run that returned this decision.
        expected_profit: Its expected profit under rho.
        optimal_at: The pairs of radii at which it is optimal, among those that some run solved. They include pairs at
            which the solver returned another decision of equal value.
        largest_gamma: The largest gamma of the sweep at which it is feasible, or None if there is none.
    """

    name: str
    run: Run
    expected_profit: float
    optimal_at: list[Radii]
    largest_gamma: float | None


class Sweep:
    """The decisions of a sweep under one ambiguity set, with their verdict, table and chart. See `sweeps_by_set`.

    Attributes:
        ambiguity: The set to which all radii and worst-case profits refer.
        largest_beta: The largest beta that was run.
        optima: The optimal value at each pair of radii that has one.
        decisions: Those that are optimal at some of these radii, by falling expected profit.
    """

    def __init__(
        self, ambiguity: str, runs: Sequence[Run], named_runs: Mapping[str, Run], evaluator: DecisionEvaluator
    ) -> None:
        """`runs` are this set's and the deterministic ones. `named_runs` has a run for each decision of any set."""
        self.ambiguity = ambiguity
        self._evaluator = evaluator
        self._all_radii = {run.radii for run in runs}
        self._betas = sorted({beta for beta, _ in self._all_radii})
        self._gammas = sorted({gamma for _, gamma in self._all_radii})
        self.largest_beta = self._betas[-1]

        run_at = _solved_run_by_radii(runs)
        self.optima = {radii: run.objective for radii, run in run_at.items() if run.objective is not None}
        self._infeasible_radii = run_at.keys() - self.optima.keys()
        self._unsolved_radii = self._all_radii - run_at.keys()

        # A decision that was returned under another set can be tied with the optimum under this one.
        candidates = [self._decision(name, run) for name, run in named_runs.items()]
        self.decisions = [decision for decision in candidates if decision.optimal_at]

    def _decision(self, name: str, run: Run) -> Decision:
        """Returns the run's decision, with all the radii at which it is feasible and as good as the optimum."""
        feasible_gammas = [gamma for gamma in self._gammas if self._evaluator.is_feasible(run, self.ambiguity, gamma)]
        optimal_at = []
        for (beta, gamma), optimum in self.optima.items():
            if gamma in feasible_gammas and not run.exceeds(optimum, self._run_profit(run, beta)):
                optimal_at.append((beta, gamma))
        expected_profit = self._evaluator.expected_profit(run)
        return Decision(name, run, expected_profit, optimal_at, max(feasible_gammas, default=None))

    def _run_profit(self, run: Run, beta: float) -> float:
        return self._evaluator.worst_case_profit(run, self.ambiguity, beta)

    def profit(self, decision: Decision, beta: float) -> float:
        """Returns the worst-case profit over this set with the radius `beta`. The decision may be another set's."""
        return self._run_profit(decision.run, beta)

    def decision_at(self, radii: Radii) -> Decision | None:
        """Returns the decision that is optimal at these radii. Of several, it has the best expected profit."""
        return next((decision for decision in self.decisions if radii in decision.optimal_at), None)

    def verdict(self) -> str:
        """Returns a comparison of the decision with the best expected profit and the one for the largest radii."""
        radii_text = f"{counted(len(self._all_radii), 'pair')} of radii of the {set_text(self.ambiguity)}"
        if not self.decisions:
            return f"No optimal decision was found at the {radii_text}."
        first = self.decisions[0]
        if len(first.optimal_at) == len(self._all_radii):
            extent = "all" if len(self._all_radii) > 1 else "the"
            return f"One decision, {first.name}, is optimal at {extent} {radii_text}."
        # Pairs of radii are ordered by beta, and then by gamma.
        for_largest_radii = max(self.decisions, key=lambda decision: max(decision.optimal_at))
        if for_largest_radii is first:
            return f"{first.name} is optimal at {len(first.optimal_at):,} of {radii_text}."

        def earnings(decision: Decision, beta: float) -> str:
            """Returns the decision's worst-case profit at `beta`, formatted as in the table."""
            return Column("", "value").show(self.profit(decision, beta))

        beta, gamma = max(for_largest_radii.optimal_at)
        verdict = (
            f"{len(self.decisions):,} decisions over {radii_text}. "
            f"At beta = {beta:g} and gamma = {gamma:g}, {for_largest_radii.name} earns "
            f"{earnings(for_largest_radii, beta)} in the worst case and "
            f"{earnings(for_largest_radii, 0)} in expectation; "
            f"{first.name} earns {earnings(first, beta)} and {earnings(first, 0)}."
        )
        if not self._evaluator.is_feasible(first.run, self.ambiguity, gamma):
            verdict += f" {first.name} breaks the chance constraint there."
        return verdict

    def table(self, *name_suffix: str) -> Table:
        """Returns a row for each decision, and rows for the radii that are infeasible or were not solved."""
        heading = set_heading(self.ambiguity)
        rows: list[list[Cell]] = []
        for decision in self.decisions:
            rows.append(
                [
                    heading,
                    decision.name,
                    self._radii_text(decision.optimal_at),
                    decision.expected_profit,
                    self.profit(decision, self.largest_beta),
                    decision.largest_gamma,
                    decision.run.chosen_items_text,
                ]
            )
        for title, radii in (("None is feasible", self._infeasible_radii), ("Not solved", self._unsolved_radii)):
            if radii:
                rows.append([heading, title, self._radii_text(radii), None, None, None, None])
        columns = [
            SET_HEADING_COLUMN,
            Column("Decision"),
            Column("Optimal at", "prose"),
            Column("Expected profit", "value"),
            Column(f"Worst-case profit at beta = {self.largest_beta:g}", "value"),
            Column("Feasible up to gamma", "exact"),
            Column("Items" if any(each.run.item_names for each in self.decisions) else "Items, from 0", "prose"),
        ]
        note = "Only the radii that were run count, in ranges too. The deterministic model has beta = gamma = 0."
        return Table(file_stem("decisions", *name_suffix), "Each distinct decision", columns, rows, note, grouped_by=1)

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

    def chart(self, *name_suffix: str) -> Chart:
        """Returns a chart of each decision's worst-case profit against its expected profit."""
        caption = "Each line values every decision at one beta. A filled point is optimal at that beta and some gamma."
        caption += f" The worst case is over the {set_text(self.ambiguity)}."
        name = file_stem("decisions-profit", *name_suffix)
        return Chart(name, "Expected against worst-case profit", caption, self._draw)

    def _plotted_betas(self) -> list[float]:
        """Returns every n-th positive beta, counted down from the largest, in rising order. [0] if none is positive."""
        betas = [beta for beta in self._betas if beta > 0] or [0.0]
        stride = math.ceil(len(betas) / len(_LINE_MARKERS))
        return sorted(betas[::-stride])

    def _draw(self, axes: Axes) -> Legend:
        legend = {}
        betas = self._plotted_betas()
        expected = [decision.expected_profit for decision in self.decisions]
        for beta, colour, marker in zip(betas, COLOURS, _LINE_MARKERS, strict=False):
            worst_case = [self.profit(decision, beta) for decision in self.decisions]
            [line] = axes.plot(expected, worst_case, color=colour, marker=marker, markerfacecolor="white", lw=0.8)
            legend[f"{self.ambiguity}, beta = {beta:g}"] = line
            for number, decision in enumerate(self.decisions):
                if any(optimal_beta == beta for optimal_beta, _ in decision.optimal_at):
                    axes.plot(expected[number], worst_case[number], color=colour, marker=marker)
        for number, decision in enumerate(self.decisions[:_MAX_NAMED_DECISIONS]):
            # The worst-case profit is highest at the smallest beta.
            highest_point = expected[number], self.profit(decision, betas[0])
            # Neighbouring points can be close, so their names alternate between two heights.
            offset = (0, 15) if number % 2 else (0, 6)
            axes.annotate(decision.name, highest_point, offset, textcoords="offset points", ha="center", size=8)
        axes.set(xlabel="Expected profit", ylabel="Worst-case profit", ymargin=0.18, xmargin=0.08)
        axes.locator_params("x", nbins=4)
        return legend


def sweeps_by_set(runs: Sequence[Run], evaluator: DecisionEvaluator) -> list[Sweep]:
    """Returns a sweep for each ambiguity set, or none if the runs are no sweep or cannot be evaluated."""
    # With both radii 0, every set gives the deterministic problem.
    problems = {(run.ambiguity, run.radii) if any(run.radii) else None for run in runs}
    is_sweep = len({run.instance_checksum for run in runs}) == 1 and len(problems) > 1
    optimal_runs = [run for run in runs if run.status == "optimal"]
    if not is_sweep or not optimal_runs or not all(map(evaluator.can_evaluate, optimal_runs)):
        return []
    ambiguities = sorted({run.ambiguity for run in runs if run.is_robust})
    if not all(map(evaluator.describe, ambiguities)):
        return []
    runs_by_set = {name: [run for run in runs if run.ambiguity == name or not run.is_robust] for name in ambiguities}
    try:
        named_runs = _name_decisions(runs_by_set.values(), evaluator)
        sweeps = [Sweep(name, set_runs, named_runs, evaluator) for name, set_runs in runs_by_set.items()]
    except ArithmeticError:
        return []
    return sweeps if any(sweep.decisions for sweep in sweeps) else []


def _solved_run_by_radii(runs: Sequence[Run]) -> dict[Radii, Run]:
    """Returns one solved run for each pair of radii that has one. The robust runs must have the same set."""
    solved_runs = grouped((run for run in runs if run.solved), lambda run: run.radii)
    return {radii: group[0] for radii, group in solved_runs.items()}


def _name_decisions(runs_of_sets: Iterable[Sequence[Run]], evaluator: DecisionEvaluator) -> dict[str, Run]:
    """Returns a run for each distinct optimal decision, under the names "D1", "D2" and so on."""
    solved_runs = [run for runs in runs_of_sets for run in _solved_run_by_radii(runs).values()]
    runs_by_decision = grouped((run for run in solved_runs if run.objective is not None), lambda run: run.x or "")
    distinct_runs = [group[0] for group in runs_by_decision.values()]
    distinct_runs.sort(key=lambda run: (-evaluator.expected_profit(run), run.ambiguity, run.radii))
    return {f"D{number}": run for number, run in enumerate(distinct_runs, 1)}


def _ranges_text(chosen: Collection[float], all_values: Sequence[float]) -> str:
    """Returns the chosen values as a list in which three or more neighbours in `all_values` become "first to last"."""
    texts = []
    for is_chosen, neighbours in groupby(all_values, lambda value: value in chosen):
        if is_chosen:
            numbers = [f"{value:.10g}" for value in neighbours]
            texts += [f"{numbers[0]} to {numbers[-1]}"] if len(numbers) > 2 else numbers
    return ", ".join(texts)
