import pytest

from bilevel_bench.reports.runs import load_runs
from bilevel_bench.reports.sections.league import Leagues
from bilevel_bench.reports.sections.matrix import matrix
from bilevel_bench.store.reader import reading

from stored import DB, row, store

TIMES = {("a", "paper"): 8.0, ("a", "tuned"): 1.0, ("b", "paper"): 18.0, ("b", "tuned"): 9.0}


def rows(times):
    return [
        row(str(scale), backend, formulation=formulation, solve_seconds=seconds * scale)
        for (backend, formulation), seconds in times.items()
        for scale in (0.5, 2)
    ]


def matrix_of(**labelled):
    for label, own in labelled.items():
        store(own, label)
    with reading(DB) as connection:
        return matrix(Leagues(load_runs(connection, list(labelled)), 0, {}), list(labelled))


def test_each_effect_is_seen_apart():
    table, sentences = matrix_of(one=[*rows(TIMES), row("0.5", "reference", formulation=None, solve_seconds=0.001)])
    assert [column.title for column in table.columns] == ["Formulation", "a", "b", "Ratio to best"]
    assert table.shown() == [
        ["paper", "8.00", "18.0", "4.00 [4.00, 4.00]"],
        ["tuned", "1.00", "9.00", "1.00"],
        ["Ratio to best", "1.00", "4.50 [4.50, 4.50]", "-"],
    ]
    assert [cell.best for line in table.rows[:2] for cell in line[1:3]] == [False, False, True, False]
    assert sentences == [
        "Formulation: the time of paper over that of tuned is 8.00 [8.00, 8.00] on a; 2.00 [2.00, 2.00] on b.",
        "Backend: the time of b over that of a is 2.25 [2.25, 2.25] with paper; 9.00 [9.00, 9.00] with tuned.",
    ]


def test_a_missing_cell_leaves_no_margins_that_would_mix_the_effects():
    refused = [entry | {"status": "too_large", "objective": None} for entry in rows(TIMES)[:2]]
    table, sentences = matrix_of(one=[*refused, *rows(TIMES)[2:]])
    assert table.trimmed().shown() == [["paper", "too large", "18.0"], ["tuned", "1.00", "9.00"]]
    assert sentences[0].endswith("paper over that of tuned is 2.00 [2.00, 2.00] on b.")


@pytest.mark.parametrize("kept", ["a", "tuned"])
def test_it_takes_several_of_each(kept):
    assert matrix_of(one=rows({place: time for place, time in TIMES.items() if kept in place})) is None


def test_labels_fill_one_matrix_only_if_no_cell_would_pool_them():
    table, _ = matrix_of(ours=rows(TIMES)[:4], theirs=rows(TIMES)[4:])
    assert table.shown()[0][:3] == ["paper", "8.00", "18.0"]
    table, _ = matrix_of(old=rows(TIMES), new=rows({place: 2 * time for place, time in TIMES.items()}))
    assert (table.shown()[0][:3], "in the label new" in table.note) == (["paper", "16.0", "36.0"], True)


def test_where_nothing_was_solved_no_effect_is_claimed():
    table, sentences = matrix_of(one=[entry | {"status": "time_limit"} for entry in rows(TIMES)])
    assert (table.trimmed().shown(), sentences) == ([[name, *["60.0 (0/2)"] * 2] for name in ("paper", "tuned")], [])


def test_a_backend_that_refused_every_problem_has_no_ratio():
    refusing = rows({("c", "paper"): 1.0, ("c", "tuned"): 1.0})
    refused = [entry | {"status": "too_large", "objective": None} for entry in refusing]
    table, _ = matrix_of(one=[*rows(TIMES), *refused])
    assert table.shown()[-1] == ["Ratio to best", "1.00", "4.50 [4.50, 4.50]", "-", "-"]
