import pytest

from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.timing_warnings import unequal_conditions

from stored import row, runs_of


def leagues(*rows):
    return Leagues(runs_of(rows), 0, {})


def means(found):
    return {standing.solver.split()[0]: standing.mean for standing in found.overall.standings}


@pytest.mark.parametrize("status", ["wrong", "time_limit", "memory_limit", "error"])
def test_a_quick_failure_is_charged_the_limit(status):
    found = leagues(row("i", "a", solve_seconds=2.0), row("i", "b", status, solve_seconds=0.001))
    assert means(found) == pytest.approx({"a": 2, "b": 60})


def test_too_large_is_counted_and_only_common_problems_are_compared():
    found = leagues(
        *(row("small", "a", solve_seconds=1.0), row("large", "a", solve_seconds=50.0)),
        *(row("small", "b", solve_seconds=2.0), row("large", "b", "too_large")),
        *(row("small", "c", "too_large"), row("large", "c", "too_large")),
    )
    assert means(found) == {"a": 1, "b": 2, "c": None}
    assert [standing.statuses["too_large"] for standing in found.overall.standings] == [0, 1, 2]


def test_giving_up_early_does_not_win():
    found = leagues(row("i", "a", solve_seconds=5.0), row("i", "b", "time_limit", time_limit=0.1))
    assert means(found) == pytest.approx({"a": 5, "b": 60})
    assert found.cautions == ["These runs had different time limits: 0.1 s, 60 s."]


def test_solver_seeds_are_averaged_within_a_problem():
    found = leagues(row(solve_seconds=1.0), row(solve_seconds=9.0, solver_seed=1), row("j", solve_seconds=27.0))
    assert means(found) == pytest.approx({"cplex": 9})


@pytest.mark.parametrize(
    ("times", "verdict"),
    [
        ([2.0, 2.0, 2.0], "a / tuned is fastest: 2.00 times as fast as b / tuned (95% interval 2.00 to 2.00, 3 common"),
        ([0.5, 2.0, 8.0], "Too few instances to tell"),
        ([0.9, 1.1, 1.2], "Too close to call"),
        ([1.0, 1.0, 1.0], "cannot be told apart"),
        ([5.0], "too few to tell"),
    ],
)
def test_the_verdict_claims_no_more_than_the_data(times, verdict):
    rows = [
        row(str(i), backend, solve_seconds=t)
        for i, time in enumerate(times)
        for backend, t in (("a", 1.0), ("b", time))
    ]
    assert verdict in leagues(*rows).winner()


def test_nobody_wins_when_nothing_is_solved():
    assert leagues(row("i", "a", "time_limit"), row("i", "b", "error")).winner().startswith("No run was solved")


def test_unequal_conditions_are_flagged():
    runs = runs_of([row("i"), row("j", time_limit=5.0, threads=2, host="other")])
    assert [note.split(":")[0].split("different ")[1] for note in unequal_conditions(runs)] == [
        "time limits",
        "thread counts",
        "machines",
    ]


def test_library_runs_are_grouped_by_class_and_not_by_size():
    rows = [row(str(n1), n1=n1, library_class="easy" if n1 < 30 else "hard") for n1 in (10, 20, 30)]
    _, by_class = Leagues(runs_of(rows), 0.01, {}).tables()
    assert [(line[0], line[4].text) for line in by_class.rows] == [("easy", "2 of 2"), ("hard", "1 of 1")]


def test_the_reference_competes_only_when_it_is_alone():
    def rows(*backends):
        return [row(str(i), backend, solve_seconds=time) for backend, time in backends for i in range(3)]

    check = [entry | {"formulation": None, "time_limit": 900.0} for entry in rows(("reference", 0.01))[:2]]
    assert leagues(*check).winner() == "reference solved 2 of 2 runs."
    with_a_stop = [row("0", "c", "time_limit"), row("1", "c"), row("2", "c")]
    found = leagues(*check, *rows(("a", 1.0), ("b", 2.0)), *with_a_stop)
    assert means(found) == pytest.approx({"a": 1, "b": 2, "c": 60 ** (1 / 3)})
    assert found.winner().startswith("a / tuned is fastest: 2.00 times as fast as b / tuned")
    assert found.reference_table().shown()[0][:4] == ["reference", "0.0100", "-", "2 of 2"]


@pytest.mark.parametrize(
    ("ranked_on", "time"), [("i", ", with a time of 2.00 s on 1 problem"), ("another", "")], ids=["shared", "none"]
)
def test_the_reference_has_a_time_only_on_the_problems_of_the_league(ranked_on, time):
    own = [row(name, "reference", formulation=None, solve_seconds=seconds) for name, seconds in (("i", 2), ("j", 8))]
    found = leagues(row(ranked_on), *own)
    assert found.reference_lines() == [f"Apart from the league: reference solved 2 of 2 runs{time}."]


def test_a_league_without_the_reference_does_not_mention_it():
    assert leagues(row()).reference_lines() == []


def test_readers_are_spared_columns_of_zeros():
    [table] = leagues(row(), row("j", status="error")).tables()
    titles = {column.title for column in table.trimmed().columns}
    assert titles & {"Solved", "Failed", "Stopped", "Wrong", "Too large"} == {"Solved", "Failed"}


def test_time_outside_the_clock_earns_a_caution_if_it_could_change_a_rank():
    rows = [row(backend="brief", untimed_seconds=0.05), row(backend="long", untimed_seconds=0.5)]
    [caution] = Leagues(runs_of(rows), 1.0, {}).cautions
    assert caution.startswith("In 1 run, long / tuned spent up to 0.5 s in prepare")
