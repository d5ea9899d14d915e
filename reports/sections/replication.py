"""Compares our mean optima and gaps with those in Table 1 of the paper, Adasme, Lisser and Wang (2013).

The published figures are in published_table1.csv, beside this file. Each is a mean over 25 instances that we do not
have. So a figure *agrees* with ours if it lies in our 95% prediction interval for the mean of 25 new instances.

MIP_D and MIP_D^R stand for the optima of the deterministic and the robust model, and the *gap* is
(MIP_D - MIP_D^R) / |MIP_D|. An `InstanceGroup` holds our results on instances that differ only by their seed. Its
`prices` hold their optima and gaps at each pair of radii.
"""

import csv
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

from bilevel_bench.reports.elements.set_names import SET_HEADING_COLUMN, set_heading
from bilevel_bench.reports.elements.table import Cell, Column, Table
from bilevel_bench.reports.runs import PAPER_SET, Radii, Size
from bilevel_bench.reports.sections.robustness import InstanceGroup
from bilevel_bench.reports.statistics import Estimate, mean_estimate

CREDIT = (
    "Published figures: Table 1 of P. Adasme, A. Lisser and C. Wang, A Distributionally Robust Formulation for "
    "Stochastic Quadratic Bi-level Programming, ICORES 2013, doi:10.5220/0004207100240031."
)
_PUBLISHED_SAMPLE_SIZE = 25
# The paper's radii are 30 or more. Runs with only smaller ones are not meant as a replication.
_MIN_PAPER_RADIUS = 30
# The title for each column of figures in the CSV file.
_QUANTITIES = {"mip_d": "MIP_D", "mip_dr": "MIP_D^R", "gap_percent": "Gap (%)"}


@dataclass(frozen=True)
class Replication:
    """A table and a summarising sentence for each of MIP_D, MIP_D^R and the gap."""

    tables: list[Table]
    findings: list[str]


class _PublishedRow(NamedTuple):
    size: Size
    radii: Radii
    means: dict[str, float]  # by the keys of _QUANTITIES


class _OurResult(NamedTuple):
    """The last four cells of a row."""

    mean: Estimate | None
    verdict: str  # how the published mean compares with ours
    instances: int | None
    infeasible: int | None


def replicate(groups: Sequence[InstanceGroup]) -> Replication | None:
    """Returns the comparison, or None if no group is like the paper's instances.

    Such a group comes from the paper's generator, has a size that Table 1 lists, and was run under the paper's
    ambiguity set with a beta or a gamma of at least _MIN_PAPER_RADIUS.
    """
    paper_groups = {group.size: group for group in groups if group.ambiguity == PAPER_SET and _is_like_the_paper(group)}
    published_rows = [row for row in _published_rows() if row.size in paper_groups]
    if not published_rows:
        return None
    tables = []
    findings = []
    for quantity, title in _QUANTITIES.items():
        rows: list[list[Cell]] = []
        verdicts: Counter[str] = Counter()
        for published in published_rows:
            result = _our_result(paper_groups[published.size], published, quantity)
            heading: list[Cell] = [str(published.size), set_heading(PAPER_SET)]
            rows.append([*heading, *published.radii, published.means[quantity], *result])
            verdicts[result.verdict] += 1
        tables.append(_table(quantity, title, rows))
        findings.append(_finding(title.removesuffix(" (%)"), verdicts))
    return Replication(tables, findings)


def _is_like_the_paper(group: InstanceGroup) -> bool:
    """Returns whether the group is of the family "paper", with only its size set, and was run at a large radius."""
    n1, n2, scenarios, m2 = group.size
    largest_radius = max(max(radii) for radii in group.prices)
    return group.name == f"paper-{n1}x{n2}-K{scenarios}-m{m2}" and largest_radius >= _MIN_PAPER_RADIUS


def _published_rows() -> list[_PublishedRow]:
    """Returns the rows of the paper's Table 1, sorted by size."""
    text = files(__package__).joinpath("published_table1.csv").read_text(encoding="utf-8")
    rows = []
    for record in csv.DictReader(text.splitlines()):
        size = Size(*(int(record[dimension]) for dimension in Size._fields))
        radii = float(record["beta"]), float(record["gamma"])
        rows.append(_PublishedRow(size, radii, {quantity: float(record[quantity]) for quantity in _QUANTITIES}))
    return sorted(rows, key=lambda row: row.size)


def _our_result(group: InstanceGroup, published: _PublishedRow, quantity: str) -> _OurResult:
    if quantity == "mip_d":
        values = [run.objective for run in group.deterministic if run.objective is not None]
        infeasible = len(group.deterministic) - len(values)
    elif published.radii in group.prices:
        price = group.prices[published.radii]
        values = price.gaps if quantity == "gap_percent" else [robust for _, robust in price.feasible_optima]
        infeasible = price.robust_infeasible
    else:
        return _OurResult(None, "not run", None, None)
    return _OurResult(mean_estimate(values), _verdict(published.means[quantity], values), len(values), infeasible)


def _verdict(published_mean: float, our_values: Sequence[float]) -> str:
    prediction = mean_estimate(our_values, _PUBLISHED_SAMPLE_SIZE)
    if prediction is None or prediction.low is None or prediction.high is None:
        return "untested"
    if published_mean < prediction.low:
        return "lower"
    if published_mean > prediction.high:
        return "higher"
    return "in agreement"


def _table(quantity: str, title: str, rows: list[list[Cell]]) -> Table:
    columns = [
        Column("Size"),
        SET_HEADING_COLUMN,
        Column("beta", "exact"),
        Column("gamma", "exact"),
        Column("Published", "ratio"),
        Column("Ours", "percent" if quantity == "gap_percent" else "value"),
        Column("Published is"),
        Column("Instances", "count"),
        Column("Infeasible", "count"),
    ]
    name = f"paper-{quantity.replace('_', '-')}"
    return Table(name, f"{title}, published and ours", columns, rows, CREDIT, grouped_by=2, named_by=2)


def _finding(title: str, verdicts: Counter[str]) -> str:
    """Returns a sentence on how many published means of one quantity agree with ours."""
    tested = verdicts["in agreement"] + verdicts["lower"] + verdicts["higher"]
    if not tested:
        reason = "there are too few instances" if verdicts["untested"] else "the published radii were not run"
        return f"{title}: not tested, since {reason}."
    sentence = f"{title}: {verdicts['in agreement']} of {tested} published means agree with ours"
    differences = [f"{side} in {verdicts[side]}" for side in ("lower", "higher") if verdicts[side]]
    if differences:
        sentence += f"; the published figure is {' and '.join(differences)}"
    return f"{sentence}."
