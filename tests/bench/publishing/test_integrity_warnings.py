import shutil
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import audit, generate, report, run_suite, save_instance
from bilevel_bench.store.labels import rename_label
from bilevel_bench.store.merging import merge_databases

from stored import DB, row, store

SUITE = """
backends = ["highs", "tabu"]
formulations = ["tuned", "./own.py:mine"]

[[instances]]
family = "paper"
n1 = 4
seeds = 2

[[instances]]
files = "data/*.json"
backends = "highs"
formulations = "tuned"
models = [{ beta = [1, 2] }]
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("whole") / "data").mkdir()
    for seed in (5, 6):
        save_instance(generate(n1=3, seed=seed), folder / f"{seed}.json")
    (folder.parent / "own.py").write_text("from bilevel_bench.formulations import paper as mine")
    (suite := folder.parent / "suite.toml").write_text(SUITE)
    return run_suite(suite, db=folder.parent / DB, label="a").database


def after(whole, sql):
    shutil.copy(whole, DB)
    with duckdb.connect(DB) as connection:
        connection.execute(sql)
    return audit(DB), report(DB).read_text().partition("<nav")[0]


@pytest.mark.wide
def test_a_whole_label_raises_no_doubt_wherever_our_commands_move_it(whole):
    merge_databases(DB, [whole], into="b")
    rename_label(DB, "b", "c")
    found = audit(DB)
    assert (found.ok, found.missing) == (True, {})
    assert not any(word in report(DB).read_text().partition("<nav")[0] for word in ("missing", "a hash", "by hand"))


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("deleted", "missing"),
    [
        ("formulation = 'own.py:mine' AND seed = 1", {"highs / own.py:mine": 1}),
        ("backend = 'tabu' OR beta = 2", {"highs / tuned": 2, "tabu": 2}),
        ("origin = 'data/5.json'", {"files that left no run": 2}),
    ],
)
def test_deleted_runs_are_counted_by_solver_and_are_no_fault(whole, deleted, missing):
    found, first_screen = after(whole, f"DELETE FROM stored_runs WHERE {deleted}")
    assert found.ok and found.missing == {("a", solver): count for solver, count in missing.items()}
    for solver, count in missing.items():
        assert all(f"{count} of {solver} in a" in text for text in (found.text, first_screen))


@pytest.mark.wide
@pytest.mark.parametrize(
    ("sql", "flag"),
    [
        ("UPDATE stored_runs SET cpu_seconds = 9 WHERE beta = 2", "edited after they were stored: 2 runs"),
        ("UPDATE stored_suites SET toml = replace(toml, 'seeds = 2', 'seeds = 1')", "were stored: 10 runs"),
        ("UPDATE stored_runs SET label = 'b' WHERE beta = 2", "Moved to another label by hand: 2 runs"),
    ],
)
def test_edits_are_flagged_and_no_command_of_ours_hides_them(whole, sql, flag):
    found, first_screen = after(whole, sql)
    assert not found and flag in first_screen
    for name, is_anonymous in (("plain.duckdb", False), ("blind.duckdb", True)):
        merge_databases(Path(name), [DB], into="z", anonymous=is_anonymous)
        assert audit(name).faults.keys() == found.faults.keys()


def test_solves_that_waited_for_a_processor_are_flagged():
    times = {"starved": (10.0, 5.0), "brief": (0.1, 0.0), "sound": (10.0, 9.5)}
    store(row(backend=name, solve_seconds=wall, cpu_seconds=cpu) for name, (wall, cpu) in times.items())
    assert "1 solve got under 75% of the wall time as processor time: 1 of starved / tuned." in report(DB).read_text()
