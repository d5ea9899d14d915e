import pytest

from bilevel_bench.reports.sections.replication import replicate
from bilevel_bench.reports.sections.robustness import instance_groups, monotonicity, price_table

from stored import row, runs_of


def pair(seed, plain, robust, beta=50.0, **fields):
    fields |= {"origin": f"paper-10x10-K10-m5-s{seed}", "family": "paper"}
    return [
        row(str(seed), **fields, **model, **({"status": value} if isinstance(value, str) else {"objective": value}))
        for value, model in ((plain, {}), (robust, {"beta": beta, "gamma": 50.0}))
    ]


def test_infeasible_zero_and_unsolved_instances_are_counted_and_never_averaged():
    answers = [
        (100.0, 90.0),
        (200.0, 140.0),
        (0.0, 0.0),
        (50.0, "infeasible"),
        ("infeasible",) * 2,
        (70.0, "time_limit"),
    ]
    rows = [entry for seed, values in enumerate(answers) for entry in pair(seed, *values)]
    table = price_table(instance_groups(runs_of(rows + pair(0, 100.0, 90.0, backend="twice"))))
    [found] = [dict(zip((column.title for column in table.columns), cells, strict=True)) for cells in table.rows]
    assert found["Gap (%)"].value == pytest.approx(20)
    counts = ("With a gap", "MIP_D infeasible", "MIP_D^R infeasible", "MIP_D zero", "Unsolved")
    assert [found[title] for title in counts] == [2, 1, 2, 1, 1]


def test_an_optimum_that_rises_with_the_radius_is_reported():
    assert "rose in 1" in monotonicity(instance_groups(runs_of(pair(0, 100.0, 80.0, beta=1.0) + pair(0, 100.0, 90.0))))


def test_agreement_with_the_paper_is_read_from_the_data():
    # Published at this size: MIP_D 300.09, 313.29 and 290.98; at beta = gamma = 50, 267.31 and 10.85%.
    rows = [entry for seed in range(25) for entry in pair(seed, 288.0 + seed, 220.0 + seed)]
    assert replicate(instance_groups(runs_of(rows))).findings == [
        "MIP_D: 1 of 3 published means agree with ours; the published figure is lower in 1 and higher in 1.",
        "MIP_D^R: 0 of 1 published means agree with ours; the published figure is higher in 1.",
        "Gap: 0 of 1 published means agree with ours; the published figure is lower in 1.",
    ]


def test_runs_at_other_radii_are_not_set_beside_the_paper():
    rows = [entry | {"gamma": entry["gamma"] and 0.1} for entry in pair(0, 100.0, 90.0, beta=1.0)]
    assert replicate(instance_groups(runs_of(rows))) is None


def test_only_the_papers_set_is_set_beside_the_paper():
    paper_rows = [entry for seed in range(3) for entry in pair(seed, 288.0 + seed, 220.0 + seed)]
    other_rows = [pair(seed, 288.0 + seed, 100.0 + seed, ambiguity="wasserstein")[1] for seed in range(3)]
    assert replicate(instance_groups(runs_of(paper_rows + other_rows))) == replicate(
        instance_groups(runs_of(paper_rows))
    )
    assert replicate(instance_groups(runs_of(paper_rows[::2] + other_rows))) is None
