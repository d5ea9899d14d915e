"""Measures the price of robustness: how much lower the robust optimum is than the deterministic one.

As in the paper, MIP_D and MIP_D^R also stand for the two optimal values, and the *gap* in this module is
(MIP_D - MIP_D^R) / |MIP_D|. `instance_groups` pairs the runs of the two models. The tables here are made from its
result, and so are those of `trade_off`, `robustness_maps` and `replication`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

from bilevel_bench.reports.elements.set_names import SET_HEADING_COLUMN, set_heading, set_text
from bilevel_bench.reports.elements.table import Cell, Column, Table, count_of, with_instance_count
from bilevel_bench.reports.runs import Radii, Run, Size, grouped
from bilevel_bench.reports.statistics import Estimate, mean_estimate
from bilevel_bench.reports.text import counted

PRICE_COLUMNS = [
    Column("Instances"),
    SET_HEADING_COLUMN,
    Column("beta", "exact"),
    Column("gamma", "exact"),
    Column("Made infeasible", "count", optional=True, exported_last=True),
    Column("Gap (%)", "percent"),
]
"""The first columns of a table with one row for each group of instances and pair of radii."""


class ModelPair(NamedTuple):
    """A run of each model on the same instance."""

    deterministic: Run
    robust: Run


@dataclass(frozen=True)
class Price:
    """The results of one group of instances at one pair of radii, which give the price of robustness there.

    Attributes:
        pairs: The runs of each instance that was solved in both models. Solved means proved optimal or infeasible.
        unsolved: The number of instances that were run in both models, but are unsolved in at least one.
    """

    pairs: list[ModelPair]
    unsolved: int

    @property
    def feasible_optima(self) -> list[tuple[float, float]]:
        """(MIP_D, MIP_D^R) of each instance that is feasible in both models."""
        return [
            (deterministic.objective, robust.objective)
            for deterministic, robust in self.pairs
            if deterministic.objective is not None and robust.objective is not None
        ]

    @property
    def gaps(self) -> list[float]:
        """The gap in percent of each instance that is feasible in both models, unless its MIP_D is 0."""
        gaps = []
        for deterministic, robust in self.pairs:
            # This is 100 (MIP_D^R - MIP_D) / |MIP_D|, or None if a value is missing or MIP_D is 0.
            change = deterministic.percent_above(robust.objective, deterministic.objective)
            if change is not None:
                gaps.append(0 - change)  # -change would turn 0.0 into -0.0
        return gaps

    @property
    def deterministic_infeasible(self) -> int:
        """The number of instances that are infeasible in the deterministic model."""
        return sum(pair.deterministic.status == "infeasible" for pair in self.pairs)

    @property
    def robust_infeasible(self) -> int:
        """The number of instances that are infeasible in the robust model."""
        return sum(pair.robust.status == "infeasible" for pair in self.pairs)

    @property
    def deterministic_feasible(self) -> int:
        """The number of instances that are feasible in the deterministic model."""
        return len(self.pairs) - self.deterministic_infeasible

    @property
    def made_infeasible(self) -> int:
        """The number of instances that are feasible in the deterministic model, but not in the robust model."""
        return self.deterministic_feasible - len(self.feasible_optima)

    def mean_cell(self, values: Sequence[float]) -> Estimate | None:
        """Returns the mean of the instances' values. The cell says so if some instances were made infeasible."""
        mean = mean_estimate(values)
        return with_instance_count(mean, len(values), self.deterministic_feasible) if self.made_infeasible else mean

    def first_cells(self) -> list[Cell]:
        """Returns the cells "Made infeasible" and "Gap (%)" of `PRICE_COLUMNS`."""
        return [count_of(self.made_infeasible, self.deterministic_feasible), self.mean_cell(self.gaps)]


@dataclass(frozen=True)
class InstanceGroup:
    """The results of similar instances under one ambiguity set.

    They are the generated instances that differ only by their seed, or all instances of one size that came from files.

    Attributes:
        size: The instances' dimensions.
        name: Their recipe without its seed, or "files with" and the size.
        ambiguity: The set of all the robust runs.
        deterministic: One solved run of the deterministic model, for each instance that has one. The groups that
            differ only by their set have the same runs here.
        robust: One run of the robust model, for each instance that was run in both models.
        prices: The results at each pair of radii.
    """

    size: Size
    name: str
    ambiguity: str
    deterministic: list[Run]
    robust: list[Run]
    prices: dict[Radii, Price]


def instance_groups(runs: Sequence[Run]) -> list[InstanceGroup]:
    """Returns the groups in which some instance is solved in both models. A problem counts once, whoever solved it."""
    one_run_per_problem = []
    for problem_runs in grouped(runs, lambda run: run.problem).values():
        solved = [run for run in problem_runs if run.solved]
        one_run_per_problem.append(solved[0] if solved else problem_runs[0])

    groups = []
    for (size, name), group_runs in grouped(one_run_per_problem, _group_key).items():
        deterministic = {run.instance_checksum: run for run in group_runs if not run.is_robust}
        solved_deterministic = [run for run in deterministic.values() if run.solved]
        robust = [run for run in group_runs if run.is_robust and run.instance_checksum in deterministic]
        for ambiguity, set_runs in grouped(robust, lambda run: run.ambiguity).items():
            prices = _prices(deterministic, set_runs)
            one_run_per_instance = list({run.instance_checksum: run for run in set_runs}.values())
            if any(price.pairs for price in prices.values()):
                groups.append(InstanceGroup(size, name, ambiguity, solved_deterministic, one_run_per_instance, prices))
    return groups


def _prices(deterministic: Mapping[str, Run], robust: Sequence[Run]) -> dict[Radii, Price]:
    """Pairs the robust runs of one set with the deterministic runs, which are given by their instance's checksum."""
    prices = {}
    for radii, robust_runs in grouped(robust, lambda run: run.radii).items():
        pairs = [ModelPair(deterministic[run.instance_checksum], run) for run in robust_runs]
        solved_pairs = [pair for pair in pairs if pair.deterministic.solved and pair.robust.solved]
        prices[radii] = Price(solved_pairs, unsolved=len(pairs) - len(solved_pairs))
    return prices


def _group_key(run: Run) -> tuple[Size, str]:
    if not run.family:
        return run.size, f"files with {run.size}"
    recipe_without_seed, _, _ = run.origin.rpartition("-s")  # a recipe ends with its seed, as in "-s3"
    return run.size, recipe_without_seed


def infeasibility(groups: Sequence[InstanceGroup]) -> str:
    """Returns a sentence on the radii that make feasible instances infeasible, or "" if there are none."""
    affected = [
        (group, gamma, price) for group in groups for (_, gamma), price in group.prices.items() if price.made_infeasible
    ]
    if not affected:
        return ""
    infeasible_shares = [price.made_infeasible / price.deterministic_feasible for _, _, price in affected]
    worst_position = infeasible_shares.index(max(infeasible_shares))
    group, gamma, price = affected[worst_position]
    worst = (
        f"gamma = {gamma:g} in the {set_text(group.ambiguity)} makes {price.made_infeasible:,} of "
        f"{counted(price.deterministic_feasible, 'instance')} infeasible ({group.name})"
    )
    if len(affected) == 1:
        return f"A radius leaves instances with no decision: {worst}."
    return f"Large radii leave instances with no decision. In the worst case, {worst}."


def price_table(groups: Sequence[InstanceGroup]) -> Table:
    """Returns the mean gap and the mean optima, for each group and pair of radii."""
    rows: list[list[Cell]] = [
        [group.name, set_heading(group.ambiguity), *radii, *_price_cells(price)]
        for group in groups
        for radii, price in group.prices.items()
    ]
    columns = [
        *PRICE_COLUMNS,
        Column("MIP_D", "value"),
        Column("MIP_D^R", "value"),
        Column("With a gap", "count"),
        Column("MIP_D infeasible", "count", optional=True),
        Column("MIP_D^R infeasible", "count", optional=True),
        Column("MIP_D zero", "count", optional=True),
        Column("Unsolved", "count", optional=True),
    ]
    note = (
        "Means are over the instances that are feasible in both models, so rows with different infeasible counts "
        "describe different instances. Brackets hold 95% confidence intervals."
    )
    return Table("robustness", "Gap by radius", columns, rows, note, grouped_by=2, named_by=2)


def _price_cells(price: Price) -> list[Cell]:
    optima = price.feasible_optima
    gaps = price.gaps
    return [
        *price.first_cells(),
        fmean(deterministic for deterministic, _ in optima) if optima else None,
        fmean(robust for _, robust in optima) if optima else None,
        len(gaps),
        price.deterministic_infeasible,
        price.robust_infeasible,
        len(optima) - len(gaps),
        price.unsolved,
    ]


def saturation_table(groups: Sequence[InstanceGroup]) -> Table:
    """Returns the least, the median and the largest saturation radius of each group, for beta and for gamma."""
    rows: list[list[Cell]] = []
    for group in groups:
        betas = [run.beta_saturation for run in group.robust]
        gammas = [run.gamma_saturation for run in group.robust]
        statistics = [min(betas), median(betas), max(betas), min(gammas), median(gammas), max(gammas)]
        rows.append([group.name, group.ambiguity, *statistics])
    columns = [Column("Instances"), Column("Ambiguity set", exported_last=True)]
    for radius in ("beta", "gamma"):
        columns += [Column(f"{radius}: {statistic}", "short") for statistic in ("least", "median", "most")]
    note = "From this radius on, the ambiguity set holds every distribution, and a larger radius changes nothing."
    return Table("saturation", "Where the ambiguity set saturates", columns, rows, note, named_by=2)


def monotonicity(groups: Sequence[InstanceGroup]) -> str:
    """Returns a sentence on whether the robust optimum ever rose with a radius, or "" if no radius was varied.

    A larger radius gives a larger ambiguity set, so a rise would show that some result is wrong.
    """
    runs = [pair.robust for group in groups for price in group.prices.values() for pair in price.pairs]
    steps_to_larger_gamma = _radius_steps(runs, fixed_radius=lambda run: run.beta)
    steps_to_larger_beta = _radius_steps(runs, fixed_radius=lambda run: run.gamma)
    steps = [*steps_to_larger_gamma, *steps_to_larger_beta]
    if not steps:
        return ""
    rises = 0
    for smaller, larger in steps:
        became_feasible = smaller.objective is None and larger.objective is not None
        if became_feasible or larger.exceeds(larger.objective, smaller.objective):
            rises += 1
    outcome = f"rose in {rises:,}, which cannot be right" if rises else "never rose, as the theory requires"
    return f"In {counted(len(steps), 'step')} to a larger beta or gamma, the robust optimum {outcome}."


def _radius_steps(runs: Sequence[Run], fixed_radius: Callable[[Run], float | None]) -> Iterator[tuple[Run, Run]]:
    """Yields the pairs of runs of one instance and set in which one radius stays and the other takes its next value.

    `fixed_radius` gives the radius that stays the same, beta or gamma. The run with the smaller other radius is first.
    """
    for series in grouped(runs, lambda run: (run.instance_checksum, run.ambiguity, fixed_radius(run))).values():
        yield from pairwise(sorted(series, key=lambda run: run.radii))
