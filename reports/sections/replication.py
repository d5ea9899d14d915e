"""Our results beside Table 1 of Adasme, Lisser and Wang (2013)."""

import csv
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import Size
from bilevel_bench.reports.sections.robustness import Kind
from bilevel_bench.reports.statistics import mean_estimate

CREDIT = (
    "Published figures: Table 1 of P. Adasme, A. Lisser and C. Wang, A Distributionally Robust Formulation for "
    "Stochastic Quadratic Bi-level Programming, ICORES 2013, doi:10.5220/0004207100240031."
)
_PUBLISHED_SAMPLE = 25
_LEAST_PAPER_RADIUS = 30
_QUANTITIES = {"mip_d": "MIP_D", "mip_dr": "MIP_D^R", "gap_percent": "Gap (%)"}


@dataclass(frozen=True)
class Replication:
    tables: list[Table]
    findings: list[str]


def replicate(found: Sequence[Kind]) -> Replication | None:
    """None unless the runs use the paper's generator, one of its sizes, and radii as large as its own."""
    ours = {
        kind.size: kind
        for kind in found
        if kind.name == "paper-{}x{}-K{}-m{}".format(*kind.size) and max(map(max, kind.prices)) >= _LEAST_PAPER_RADIUS
    }
    text = files(__package__).joinpath("published_table1.csv").read_text(encoding="utf-8")
    published = [(Size(*(int(row[key]) for key in Size._fields)), row) for row in csv.DictReader(text.splitlines())]
    if not (published := [(size, row) for size, row in published if size in ours]):
        return None
    tables, findings = [], []
    for quantity, title in _QUANTITIES.items():
        rows = [_row(ours[size], row, quantity) for size, row in sorted(published, key=lambda entry: entry[0])]
        ours_column = Column("Ours", "percent" if quantity == "gap_percent" else "value")
        columns = [Column("Size"), Column("beta", "exact"), Column("gamma", "exact"), Column("Published", "ratio")]
        columns += [
            ours_column,
            Column("Published is"),
            Column("Instances", "count"),
            Column("Infeasible", "count"),
        ]
        name = f"paper-{quantity.replace('_', '-')}"
        tables.append(Table(name, f"{title}, published and ours", columns, rows, CREDIT, grouped_by=1, named_by=2))
        findings.append(_finding(title.removesuffix(" (%)"), Counter(str(row[5]) for row in rows)))
    return Replication(tables, findings)


def _row(kind: Kind, published: dict[str, str], quantity: str) -> list[Cell]:
    radii, theirs = (float(published["beta"]), float(published["gamma"])), float(published[quantity])
    if quantity == "mip_d":
        values = [run.objective for run in kind.deterministic if run.objective is not None]
        infeasible = len(kind.deterministic) - len(values)
    elif price := kind.prices.get(radii):
        values = price.gaps if quantity == "gap_percent" else [robust for _, robust in price.feasible]
        infeasible = price.infeasible(True)
    else:
        return [str(kind.size), *radii, theirs, None, "not run", None, None]
    # The paper drew other instances, so its mean has sampling error too.
    expected = mean_estimate(values, _PUBLISHED_SAMPLE)
    if expected is None or expected.low is None or expected.high is None:
        verdict = "untested"
    else:
        verdict = "lower" if theirs < expected.low else "higher" if theirs > expected.high else "in agreement"
    return [str(kind.size), *radii, theirs, mean_estimate(values), verdict, len(values), infeasible]


def _finding(title: str, verdicts: Counter[str]) -> str:
    tested = verdicts["in agreement"] + verdicts["lower"] + verdicts["higher"]
    if not tested:
        reason = "there are too few instances" if verdicts["untested"] else "the published radii were not run"
        return f"{title}: not tested, since {reason}."
    differences = [f"{side} in {verdicts[side]}" for side in ("lower", "higher") if verdicts[side]]
    rest = f"; the published figure is {' and '.join(differences)}" if differences else ""
    return f"{title}: {verdicts['in agreement']} of {tested} published means agree with ours{rest}."
