"""Makes the table "What robustness buys", which compares the robust decision with the deterministic decision.

The paper's gap values each decision by its own model, so it is above 0 even where both models choose the same `x`.
Here both decisions are valued in the same two ways: by their expected profit, and by their worst-case profit.

An `InstanceGroup` holds instances of one kind and size, under one ambiguity set. For each pair of radii, its `prices`
hold the runs of both models on each instance, and their gaps. The gap is the relative amount by which the robust
optimum is lower.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from bilevel_bench.reports.elements.set_names import set_heading
from bilevel_bench.reports.elements.table import Cell, Column, Table, count_of
from bilevel_bench.reports.runs import DecisionEvaluator, Radii, Run
from bilevel_bench.reports.sections.robustness import PRICE_COLUMNS, InstanceGroup, Price

_COLUMNS = [
    *PRICE_COLUMNS,
    Column("Decision changes", "count"),
    Column("Expected profit given up (%)", "percent"),
    Column("Worst-case profit gained (%)", "percent"),
    Column("Chance constraint broken", "count"),
    Column("Without a percentage", "count", optional=True),
    Column("Cannot be checked", "count", optional=True),
]
_NOTE = (
    "Each robust decision is held against the deterministic one, in percent of that one's expected and worst-case "
    "profit. The worst case is over the row's own ambiguity set and radii. Broken: the deterministic decision breaks "
    "the robust chance constraint. Then the robust one may earn less even in the worst case. There is no percentage "
    "without a robust decision, or of a profit of 0."
)


class TradeOff(NamedTuple):
    """What follows from choosing the robust decision in place of the deterministic one, on one instance.

    Attributes:
        decision_changes: Whether the deterministic decision is no longer optimal in the robust model. It is also True
            if the robust model is infeasible.
        breaks_constraint: Whether the deterministic decision breaks the robust chance constraint.
        expected_loss: The expected profit given up, in percent of the deterministic decision's expected profit.
        worst_case_gain: The worst-case profit gained, in percent of the deterministic decision's worst-case profit.
            Both percentages are None if the robust model is infeasible. Each is also None if the decision changes and
            the profit that it is a percentage of is 0.
    """

    decision_changes: bool
    breaks_constraint: bool
    expected_loss: float | None = None
    worst_case_gain: float | None = None


_SAME_DECISION = TradeOff(decision_changes=False, breaks_constraint=False, expected_loss=0.0, worst_case_gain=0.0)


def trade_off(deterministic: Run, robust: Run, evaluator: DecisionEvaluator) -> TradeOff | None:
    """Returns the trade-off between two solved runs of one instance, or None if a decision cannot be evaluated."""
    if not evaluator.can_evaluate(deterministic):
        return None
    if robust.objective is None:  # the robust model is infeasible
        return TradeOff(decision_changes=True, breaks_constraint=True)
    if not evaluator.can_evaluate(robust):
        return None
    if deterministic.x == robust.x:
        return _SAME_DECISION
    beta, gamma = robust.radii
    try:
        worst_case_profit = evaluator.worst_case_profit(deterministic, robust.ambiguity, beta)
        breaks_constraint = not evaluator.is_feasible(deterministic, robust.ambiguity, gamma)
    except ArithmeticError:
        return None
    robust_earns_more = robust.exceeds(robust.objective, worst_case_profit)  # by more than the tolerance
    if not breaks_constraint and not robust_earns_more:
        # The deterministic decision is still optimal, and the solver merely returned another, tied one.
        return _SAME_DECISION
    robust_expected_profit = evaluator.expected_profit(robust)
    # `percent_above(value, base)` is 100 (value - base) / |base|, or None if `base` is 0.
    expected_change = deterministic.percent_above(robust_expected_profit, deterministic.objective)
    return TradeOff(
        decision_changes=True,
        breaks_constraint=breaks_constraint,
        expected_loss=-expected_change if expected_change else expected_change,  # keeps None, and avoids -0.0
        worst_case_gain=deterministic.percent_above(robust.objective, worst_case_profit),
    )


def trade_off_table(groups: Sequence[InstanceGroup], evaluator: DecisionEvaluator) -> Table:
    """Returns the mean trade-off for each group of instances and pair of radii."""
    rows: list[list[Cell]] = []
    for group in groups:
        heading: list[Cell] = [group.name, set_heading(group.ambiguity)]
        by_radii = _trade_offs_by_radii(group, evaluator)
        for radii, price in group.prices.items():
            trade_offs = [result for result in by_radii[radii] if result is not None]
            unchecked = len(by_radii[radii]) - len(trade_offs)
            if trade_offs:
                rows.append([*heading, *radii, *price.first_cells(), *_summary_cells(trade_offs, price), unchecked])
    return Table("trade-off", "What robustness buys", _COLUMNS, rows, _NOTE, grouped_by=2, named_by=2)


def _trade_offs_by_radii(
    group: InstanceGroup, evaluator: DecisionEvaluator
) -> defaultdict[Radii, list[TradeOff | None]]:
    """Returns the trade-off of each instance that is feasible in the deterministic model."""
    pairs = [pair for price in group.prices.values() for pair in price.pairs]
    # The evaluator keeps only a few instances in memory, so all radii of one instance are evaluated together.
    pairs.sort(key=lambda pair: pair.deterministic.instance_checksum)
    by_radii = defaultdict(list)
    for deterministic, robust in pairs:
        if deterministic.objective is not None:
            by_radii[robust.radii].append(trade_off(deterministic, robust, evaluator))
    return by_radii


def _summary_cells(trade_offs: Sequence[TradeOff], price: Price) -> list[Cell]:
    """Returns the cells from "Decision changes" to "Without a percentage"."""
    return [
        count_of(sum(result.decision_changes for result in trade_offs), len(trade_offs)),
        price.mean_cell([result.expected_loss for result in trade_offs if result.expected_loss is not None]),
        price.mean_cell([result.worst_case_gain for result in trade_offs if result.worst_case_gain is not None]),
        count_of(sum(result.breaks_constraint for result in trade_offs), len(trade_offs)),
        sum(result.expected_loss is None or result.worst_case_gain is None for result in trade_offs),
    ]
