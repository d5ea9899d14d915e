"""What robustness buys: the robust decision against the deterministic one, under the same distributions.

The paper's gap values each decision by its own model, so it is above 0 even where both choose alike.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from bilevel_bench.reports.elements.table import Cell, Column, Entry, Table
from bilevel_bench.reports.runs import Appraisal, Run
from bilevel_bench.reports.sections.robustness import Kind, Radii
from bilevel_bench.reports.statistics import mean_estimate


class TradeOff(NamedTuple):
    changes: bool
    breaks: bool
    given_up: float | None = None
    gained: float | None = None


def trade_off(plain: Run, robust: Run, appraisal: Appraisal) -> TradeOff | None:
    """In percent. A deterministic decision that is still optimal is kept, whichever tied one the solver returned."""
    if not appraisal.knows(plain) or (robust.objective is not None and not appraisal.knows(robust)):
        return None
    beta, gamma = robust.radii
    if robust.objective is None:
        return TradeOff(True, True)
    if plain.x == robust.x:
        return TradeOff(False, False, 0.0, 0.0)
    try:
        worst, breaks = appraisal.profit(plain, beta), not appraisal.is_feasible(plain, gamma)
    except ArithmeticError:
        return None
    if not (breaks or robust.exceeds(robust.objective, worst)):
        return TradeOff(False, False, 0.0, 0.0)
    change = plain.percent_above(appraisal.profit(robust, 0), plain.objective)
    return TradeOff(True, breaks, change and -change, plain.percent_above(robust.objective, worst))


def trade_off_table(found: Sequence[Kind], appraisal: Appraisal) -> Table:
    rows: list[list[Cell]] = []
    for kind in found:
        pairs = [pair for price in kind.prices.values() for pair in price.pairs if pair[0].objective is not None]
        by_radii: dict[Radii, list[TradeOff | None]] = defaultdict(list)
        # Instance by instance, so that each is made once.
        for plain, robust in sorted(pairs, key=lambda pair: pair[0].instance_checksum):
            by_radii[robust.radii].append(trade_off(plain, robust, appraisal))
        for radii, price in kind.prices.items():
            if not (known := list(filter(None, by_radii[radii]))):
                continue
            changes, breaks, *shares = zip(*known, strict=True)
            means = [mean_estimate([share for share in own if share is not None]) for own in shares]
            counts = [sum(None in own for own in known), len(by_radii[radii]) - len(known)]
            rows.append(
                [kind.name, *radii, mean_estimate(price.gaps), _so_many(changes), *means, _so_many(breaks), *counts]
            )
    columns = [Column("Instances"), Column("beta", "exact"), Column("gamma", "exact"), Column("Gap (%)", "percent")]
    columns += [Column("Decision changes", "count"), Column("Expected profit given up (%)", "percent")]
    columns += [Column("Worst-case profit gained (%)", "percent"), Column("Chance constraint broken", "count")]
    columns += [
        Column("Without a percentage", "count", optional=True),
        Column("Cannot be checked", "count", optional=True),
    ]
    note = (
        "Each robust decision is held against the deterministic one, in percent of that one's expected and worst-case "
        "profit. Broken: the deterministic decision breaks the robust chance constraint. Then the robust one may earn "
        "less even in the worst case. There is no percentage without a robust decision, or of a profit of 0."
    )
    return Table("trade-off", "What robustness buys", columns, rows, note, grouped_by=1, named_by=2)


def _so_many(holds: Sequence[bool]) -> Entry:
    return Entry(f"{sum(holds):,} of {len(holds):,}", {"count": sum(holds), "of": len(holds)})
