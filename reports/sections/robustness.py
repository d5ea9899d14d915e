"""The price of robustness: the paper's gap (MIP_D - MIP_D^R) / MIP_D."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median

from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Run, Size, grouped
from bilevel_bench.reports.statistics import mean_estimate
from bilevel_bench.reports.text import counted

Radii = tuple[float, float]


@dataclass(frozen=True)
class Price:
    """One kind of instance at one pair of radii. Instances count only if both models were solved."""

    pairs: list[tuple[Run, Run]]
    unsolved: int

    @property
    def feasible(self) -> list[tuple[float, float]]:
        both = ((plain.objective, robust.objective) for plain, robust in self.pairs)
        return [(plain, robust) for plain, robust in both if plain is not None and robust is not None]

    @property
    def gaps(self) -> list[float]:
        """In percent. A zero MIP_D has no gap."""
        changes = (plain.percent_above(robust.objective, plain.objective) for plain, robust in self.pairs)
        return [0 - change for change in changes if change is not None]

    def infeasible(self, robust: bool) -> int:
        return sum(pair[robust].status == "infeasible" for pair in self.pairs)


@dataclass(frozen=True)
class Kind:
    """Instances of one size that differ only by seed, or the files of one size."""

    size: Size
    name: str
    deterministic: list[Run]
    prices: dict[Radii, Price]


def kinds(runs: Sequence[Run]) -> list[Kind]:
    """Each problem counts once, whichever solvers solved it."""
    settled = {
        key: next((run for run in own if run.solved), own[0]) for key, own in grouped(runs, lambda r: r.problem).items()
    }

    def kind_of(run: Run) -> tuple[Size, str]:
        return run.size, run.origin.rpartition("-s")[0] if run.family else f"files with {run.size}"

    found = []
    for (size, name), own in grouped(settled.values(), kind_of).items():
        plain = {run.instance_checksum: run for run in own if run.model == "deterministic"}
        comparable = (run for run in own if run.model == "robust" and run.instance_checksum in plain)
        prices = {}
        for radii, robust in grouped(comparable, lambda run: run.radii).items():
            pairs = [(plain[run.instance_checksum], run) for run in robust]
            solved = [pair for pair in pairs if pair[0].solved and pair[1].solved]
            prices[radii] = Price(solved, len(pairs) - len(solved))
        if any(price.pairs for price in prices.values()):
            found.append(Kind(size, name, [run for run in plain.values() if run.solved], prices))
    return found


def price_table(found: Sequence[Kind]) -> Table:
    rows: list[list[Cell]] = []
    for kind in found:
        for radii, price in kind.prices.items():
            means = [fmean(pair[side] for pair in price.feasible) if price.feasible else None for side in (0, 1)]
            counts = [
                len(price.gaps),
                price.infeasible(False),
                price.infeasible(True),
                len(price.feasible) - len(price.gaps),
            ]
            rows.append([kind.name, *radii, mean_estimate(price.gaps), *means, *counts, price.unsolved])
    columns = [Column("Instances"), Column("beta", "exact"), Column("gamma", "exact"), Column("Gap (%)", "percent")]
    columns += [Column("MIP_D", "value"), Column("MIP_D^R", "value")]
    columns += [Column("With a gap", "count")]
    columns += [
        Column(t, "count", optional=True) for t in ("MIP_D infeasible", "MIP_D^R infeasible", "MIP_D zero", "Unsolved")
    ]
    note = (
        "Means are over the instances that are feasible in both models, so rows with different infeasible counts "
        "describe different instances. Brackets hold 95% confidence intervals."
    )
    return Table("robustness", "Gap by radius", columns, rows, note, grouped_by=1, named_by=2)


def saturation_table(found: Sequence[Kind]) -> Table:
    rows: list[list[Cell]] = []
    for kind in found:
        radii = (
            [run.beta_saturation for run in kind.deterministic],
            [run.gamma_saturation for run in kind.deterministic],
        )
        rows.append([kind.name, *(summary(values) for values in radii for summary in (min, median, max))])
    columns = [
        Column(f"{radius}: {which}", "short") for radius in ("beta", "gamma") for which in ("least", "median", "most")
    ]
    note = "From this radius on, the ambiguity set holds every distribution, and a larger radius changes nothing."
    return Table("saturation", "Where the ambiguity set saturates", [Column("Instances"), *columns], rows, note)


def monotonicity(found: Sequence[Kind]) -> str:
    """Whether the robust optimum ever rose from one radius to the next larger."""
    robust = [pair[1] for kind in found for price in kind.prices.values() for pair in price.pairs]
    steps = rises = 0
    for fixed, growing in (("beta", "gamma"), ("gamma", "beta")):
        for line in grouped(robust, lambda run, name=fixed: (run.instance_checksum, getattr(run, name))).values():  # type: ignore[misc]
            for smaller, larger in pairwise(sorted(line, key=lambda run: getattr(run, growing))):
                steps += 1
                revived = smaller.objective is None and larger.objective is not None
                rises += revived or larger.exceeds(larger.objective, smaller.objective)
    if not steps:
        return ""
    outcome = f"rose in {rises:,}, which cannot be right" if rises else "never rose, as the theory requires"
    return f"In {counted(steps, 'step')} to a larger beta or gamma, the robust optimum {outcome}."
