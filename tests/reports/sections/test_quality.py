import pytest

from bilevel_bench.reports.contents import gather
from bilevel_bench.store.reader import reading

from stored import DB, row, store


def unproved(backend, values, at=0.1, bound=None, status="feasible"):
    gaps = [bound and (bound - (value or 0)) / bound for value in values]
    fields = {"formulation": "tuned" if bound else None, "time_limit": 10.0, "solve_seconds": 10.0 if bound else at}
    return [
        row(str(i), backend, status, value, bound=bound, gap=gap, trace=((at, value, bound),), **fields)
        for i, (value, gap) in enumerate(zip(values, gaps, strict=True))
    ]


def report_of(*rows):
    store([own for listed in rows for own in listed])
    with reading(DB) as connection:
        report = gather(connection, ["label"])
    return report, {table.name: table for table in report.tables()}


def column(table, title):
    place = [own.title for own in table.columns].index(title)
    return {cells[0]: getattr(cells[place], "value", cells[place]) for cells in table.rows}


def test_heuristics_are_ranked_by_distance_and_then_by_how_soon():
    report, tables = report_of(
        unproved("poor", [90.0, 80.0, 85.0], at=0.001),
        unproved("late", [100.0] * 3, at=5),
        unproved("soon", [100.0] * 3),
    )
    quality = tables["league-by-quality"]
    assert list(column(quality, "Distance (%)").items()) == [("soon", 0), ("late", 0), ("poor", pytest.approx(15))]
    assert column(quality, "Primal integral (s)") == pytest.approx({"soon": 0.1, "late": 5, "poor": 1.50085})
    assert report.winner.startswith("soon finds solutions as good, and soonest")
    assert {*column(tables["league"], "Time (s)").values(), *column(tables["league"], "Final gap (%)").values()} == {
        None
    }
    assert "time-to-target" in [chart.name for chart in report.charts() if chart.render("svg")]


def test_stopped_solvers_with_equal_solutions_are_ranked_by_their_gaps_and_get_no_ratio():
    report, tables = report_of(
        unproved("a", [56.0] * 3, bound=100.0, status="time_limit"),
        unproved("b", [56.0] * 3, at=0.2, bound=56 / 0.86, status="time_limit"),
    )
    assert report.winner.startswith(
        "No run was solved: 6 of 6 reached a limit. "
        "b / tuned finds solutions as good, and bounds them best: a mean final gap of 14.0%"
    )
    assert list(column(tables["league"], "Ratio to best").items()) == [("b / tuned", None), ("a / tuned", None)]


def test_a_lead_that_may_be_chance_names_no_winner():
    report, _ = report_of(unproved("a", [100.0, 90.0, 100.0]), unproved("b", [85.0, 100.0, 99.0]))
    assert report.winner.startswith("Too close to call: a has a mean distance from the best known of 3.33%")


def test_quality_counts_only_the_problems_that_it_is_measured_on():
    unsolved = [row("none", name, "unknown", None, bound=None, gap=None, formulation=None) for name in "ab"]
    report, tables = report_of(unproved("a", [100.0, 90.0]), unproved("b", [85.0, 100.0]), unsolved)
    [chart] = [chart for chart in report.charts() if chart.name == "time-to-target"]
    for text in (report.winner, tables["league-by-quality"].note, chart.caption):
        assert "2 common problems with a known solution" in text
    assert "3 problems that every solver ran" in tables["league"].note


def test_beside_exact_solvers_a_heuristic_has_its_own_verdict():
    exact = [row(str(i), solve_seconds=2.0, trace=((2.0, 100.0, 100.0),)) for i in range(3)]
    report, _ = report_of(exact, unproved("tabu", [100.0] * 3))
    assert report.winner == "cplex / tuned solved 3 of 3 runs."
    assert [own.highlight[:28] for own in report.sections if own.highlight] == ["tabu finds solutions as good"]


def test_a_method_with_only_bounds_is_plotted():
    report, tables = report_of(unproved("dual", [None], bound=120.0, status="unknown"))
    [chart] = [chart for chart in report.charts() if chart.name == "progress-1"]
    assert b"dual / tuned" in chart.render("svg") and "league-by-quality" not in tables
