import pytest

from bilevel_bench.reports.elements.table import Bold
from bilevel_bench.reports.output.csv_and_parquet import raw_columns
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.problems import problem_table

from stored import row, stored_runs


def stopped(backend, gap, **fields):
    return row("i", backend, "time_limit", bound=100 / (1 - gap), gap=gap, solve_seconds=0.001, **fields)


def table_of(rows):
    return problem_table(Leagues(stored_runs(rows), 0, {}))


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("rows", "line"),
    [
        ([row("i", "a", solve_seconds=2.0), row("i", "b")], "100 2.00 [1.00]"),
        ([row("i", "a", solve_seconds=1.001), row("i", "b")], "100 [1.00] [1.00]"),
        ([row("i", "a", solve_seconds=59.0), stopped("b", 0.01)], "100* [59.0] (1.00%)"),
        ([stopped("a", 0.2), stopped("b", 0.05)], "100* (20.0%) [(5.00%)]"),
        ([row("i", "a", objective=90.0, solve_seconds=0.1), stopped("b", 0.5)], "100* wrong [(50.0%)]"),
        ([row("i", "a", "time_limit"), row("i", "b", "too_large")], "- (no solution) too large"),
        ([row("i", "a", "infeasible"), row("i", "b", "error")], "infeasible* [1.00] failed"),
        ([row("i", "a"), stopped("a", 0.2, solver_seed=1), stopped("b", 0.01)], "100* [(10.0%) 1/2] (1.00%)"),
        ([row("i", "z"), row("i", "reference", solve_seconds=0.1), stopped("a", 0.1)], "100 (10.0%) [1.00] 0.100"),
    ],
)
def test_a_row_gives_the_time_or_the_gap_with_the_best_in_bold(rows, line):
    [shown] = table_of(rows).shown()
    assert " ".join(f"[{text}]" if isinstance(text, Bold) else text for text in shown[2:]) == line


def test_rows_are_in_natural_order_and_namesakes_are_told_apart():
    rows = [row("s10"), row("s2", beta=1.0, gamma=0.0), row("s2"), row("s10", instance_checksum="edited")]
    assert [line[1] for line in table_of(rows).rows] == ["s2", "s10 (edited)", "s10 (s10)", "s2"]


def test_files_get_numbers_and_not_text():
    columns = raw_columns(table_of([row("i", "a", solve_seconds=1 / 3), stopped("b", 0.25)]))
    keys = ("a / tuned seconds", "a / tuned gap (%)", "b / tuned gap (%)", "b / tuned status", "Optimum status")
    assert [columns[key] for key in keys] == [[1 / 3], [None], [25], ["time_limit"], ["unconfirmed"]]
