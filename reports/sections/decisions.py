"""A sweep of the radii on one instance, as the decisions that its user has to choose from."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby

from matplotlib.axes import Axes

from bilevel_bench.reports.elements.chart import COLOURS, Chart, Legend
from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Appraisal, Run, grouped
from bilevel_bench.reports.sections.robustness import Radii

_MAX_LINES, _MAX_NAMED = 4, 20


@dataclass(frozen=True)
class Decision:
    name: str
    run: Run
    optimal_at: list[Radii]
    largest_gamma: float | None


class Sweep:
    def __init__(self, runs: Sequence[Run], appraisal: Appraisal) -> None:
        self._appraisal, self._tried = appraisal, sorted({run.radii for run in runs})
        self._betas, self._gammas = (sorted(set(axis)) for axis in zip(*self._tried, strict=True))
        solved = {radii: own[0] for radii, own in grouped(filter(lambda r: r.solved, runs), lambda r: r.radii).items()}
        optima = {radii: run.objective for radii, run in solved.items() if run.objective is not None}
        self._without = {"None is feasible": solved.keys() - optima, "Not solved": set(self._tried) - solved.keys()}
        distinct = [own[0] for own in grouped((solved[radii] for radii in optima), lambda run: run.x or "").values()]
        distinct.sort(key=lambda run: (-appraisal.profit(run, 0), run.radii))
        self.decisions = []
        for number, run in enumerate(distinct, 1):
            safe = [gamma for gamma in self._gammas if appraisal.is_feasible(run, gamma)]
            beaten = {at: run.exceeds(optimum, appraisal.profit(run, at[0])) for at, optimum in optima.items()}
            optimal_at = [at for at in optima if at[1] in safe and not beaten[at]]
            self.decisions.append(Decision(f"D{number}", run, optimal_at, max(safe, default=None)))

    @classmethod
    def of(cls, runs: Sequence[Run], appraisal: Appraisal) -> "Sweep | None":
        optimal = [run for run in runs if run.status == "optimal"]
        is_sweep = len({run.instance_checksum for run in runs}) == 1 and len({run.radii for run in runs}) > 1
        with suppress(ArithmeticError):
            return cls(runs, appraisal) if is_sweep and optimal and all(map(appraisal.knows, optimal)) else None
        return None

    def verdict(self) -> str:
        first = self.decisions[0]
        if len(first.optimal_at) == len(self._tried):
            return f"One decision, {first.name}, is optimal at all {len(self._tried):,} pairs of radii."
        last = max(self.decisions, key=lambda decision: max(decision.optimal_at, default=(0, 0)))
        opening = f"{len(self.decisions):,} decisions over {len(self._tried):,} pairs of radii."
        if last is first:
            return f"{first.name} is optimal at {len(first.optimal_at):,} of {len(self._tried):,} pairs of radii."
        top, show = max(last.optimal_at), Column("", "value").show
        (expected, was_expected), (worst, was_worst) = (
            [show(self._appraisal.profit(own.run, beta)) for own in (last, first)] for beta in (0, top[0])
        )
        broken = f" {first.name} breaks the chance constraint there."
        return (
            f"{opening} At beta = {top[0]:g} and gamma = {top[1]:g}, {last.name} earns {worst} in the worst case and "
            f"{expected} in expectation; {first.name} earns {was_worst} and {was_expected}."
        ) + broken * (not self._appraisal.is_feasible(first.run, top[1]))

    def table(self) -> Table:
        rows: list[list[Cell]] = []
        for decision in self.decisions:
            run = decision.run
            items = " ".join(str(item) for item, bit in enumerate(run.x or "") if bit == "1") or "none"
            profits = [self._appraisal.profit(run, beta) for beta in (0, self._betas[-1])]
            rows.append([decision.name, self._in_words(decision.optimal_at), *profits, decision.largest_gamma, items])
        rows += [[name, self._in_words(own), None, None, None, None] for name, own in self._without.items() if own]
        columns = [Column("Decision"), Column("Optimal at", "prose"), Column("Expected profit", "value")]
        columns += [Column(f"Worst-case profit at beta = {self._betas[-1]:g}", "value")]
        columns += [Column("Feasible up to gamma", "exact"), Column("Items, from 0", "prose")]
        note = "Only the radii that were run count, in ranges too. The deterministic model has beta = gamma = 0."
        return Table("decisions", "Each distinct decision", columns, rows, note)

    def _in_words(self, radii: Collection[Radii]) -> str:
        if len(radii) == len(self._tried):
            return "all"
        betas = {gamma: tuple(sorted(beta for beta, at in radii if at == gamma)) for gamma in self._gammas}
        alike = grouped(filter(betas.get, self._gammas), betas.__getitem__)
        return "; ".join(
            f"beta {', '.join(_ranges(own, self._betas))} with gamma {', '.join(_ranges(gammas, self._gammas))}"
            for own, gammas in sorted(alike.items(), key=lambda entry: entry[1])
        )

    def chart(self) -> Chart:
        caption = "Each line values every decision at one beta. A filled point is optimal at that beta and some gamma."
        return Chart("decisions-profit", "Expected against worst-case profit", caption, self._draw)

    def _draw(self, axes: Axes) -> Legend:
        betas, legend = [beta for beta in self._betas if beta] or [0.0], {}
        betas = betas[:: -1 - (len(betas) - 1) // _MAX_LINES][::-1]
        expected = [self._appraisal.profit(decision.run, 0) for decision in self.decisions]
        for beta, colour, marker in zip(betas, COLOURS, "os^D", strict=False):
            worst = [self._appraisal.profit(decision.run, beta) for decision in self.decisions]
            [legend[f"beta = {beta:g}"]] = axes.plot(expected, worst, color=colour, marker=marker, mfc="white", lw=0.8)
            for decision, *point in zip(self.decisions, expected, worst, strict=True):
                if any(beta == own for own, _ in decision.optimal_at):
                    axes.plot(*point, color=colour, marker=marker)
        for number, decision in enumerate(self.decisions[:_MAX_NAMED]):
            top = expected[number], self._appraisal.profit(decision.run, betas[0])
            # Neighbours can be close, so their names take turns in two rows.
            axes.annotate(decision.name, top, (0, 6 + number % 2 * 9), textcoords="offset points", ha="center", size=8)
        axes.set(xlabel="Expected profit", ylabel="Worst-case profit", ymargin=0.18, xmargin=0.08)
        axes.locator_params("x", nbins=4)
        return legend


def _ranges(chosen: Collection[float], axis: Sequence[float]) -> Iterator[str]:
    for is_chosen, neighbours in groupby(axis, chosen.__contains__):
        texts = [f"{value:.10g}" for value in neighbours] * is_chosen
        yield from [f"{texts[0]} to {texts[-1]}"] if len(texts) > 2 else texts
