import shutil
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import InputError, InputWarning
from bilevel_bench.store.labels import delete_labels, rename_label
from bilevel_bench.store.merging import merge_databases, reading_together

from helpers import cli, error_line, finish, start
from stored import DB, notebook, row, select, store

OTHER = Path("o'ther.duckdb")
COUNTS = "SELECT label, count_if(is_current), count(*) FROM history GROUP BY ALL ORDER BY ALL"


@pytest.mark.wide
def test_the_command_lists_renames_and_deletes_only_when_told():
    store([row(), row("j", status="wrong")], "a'b")
    store([row()], "a'b")
    store([row()], "kept")
    assert cli("labels", "--db", DB).stdout.splitlines()[1].split()[:6] == ["a'b", "2", "1", "1", "1", "cplex"]
    cli("labels", "--db", DB, "rename", "a'b", "new")
    for answer in (b"n\n", b""):
        Path("answer").write_bytes(answer)
        with Path("answer").open() as typed:
            assert "nothing was deleted" in cli("labels", "delete", "new", "--db", DB, stdin=typed, code=2).stderr
    assert select(COUNTS) == [("kept", 1, 1), ("new", 2, 3)]
    process = start("labels", "delete", "new", "--db", DB, stdin=subprocess.PIPE)
    process.stdin.write("y\n")
    assert "Delete 'new' (3 runs)" in finish(process).stderr
    assert select(COUNTS) == [("kept", 1, 1)]
    assert "did you mean 'kept'" in error_line("labels", "delete", "kep", "--yes", "--db", DB)


@pytest.mark.parametrize(("old", "new", "message"), [("a", "b", "exists"), ("c", "d", "unknown"), ("a", " ", "blank")])
def test_a_refused_renaming_changes_nothing(old, new, message):
    for label in "ab":
        store([row()], label)
    before = DB.read_bytes()
    with pytest.raises(InputError, match=message):
        rename_label(DB, old, new)
    assert DB.read_bytes() == before


@pytest.mark.wide
def test_waiting_results_are_renamed_too_and_a_held_file_is_refused(monkeypatch):
    monkeypatch.setattr("bilevel_bench.store.editing._PATIENCE_SECONDS", 0)
    store([row()])
    with notebook(True):
        with pytest.warns(InputWarning):
            store([row("j")])
        with pytest.raises(InputError, match="another program holds it"):
            rename_label(DB, "label", "new")
    rename_label(DB, "label", "new")
    assert select(COUNTS) == [("new", 2, 2)]


def runs_in_the_file_alone():
    return select("SELECT count(*) FROM history", shutil.copy(DB, "sent.duckdb"))[0][0]


@pytest.mark.wide
def test_labels_takes_in_the_log_that_a_kill_left():
    store([row()])
    insert = "INSERT INTO stored_runs SELECT * REPLACE ('other' AS run_id) FROM stored_runs"
    code = f"import duckdb, os; held = duckdb.connect('{DB}'); held.execute({insert!r}); os._exit(0)"
    subprocess.run([sys.executable, "-c", code], check=True)
    assert runs_in_the_file_alone() == 1
    assert cli("labels", "--db", DB).stderr == f"Took in {DB}.wal; {DB} now holds everything.\n"
    assert runs_in_the_file_alone() == 2


@pytest.mark.wide
def test_labels_says_when_the_file_alone_is_not_everything():
    store([row()])
    with notebook(True):
        assert not cli("labels", "--db", DB).stderr
        with pytest.warns(InputWarning):
            store([row("j")])
        told = cli("labels", "--db", DB).stderr
    assert f"does not hold everything: {DB}.pending beside it could not be taken in (another program" in told
    assert runs_in_the_file_alone() == 1


def test_deleting_a_witness_does_not_acquit_the_run_that_it_exposed():
    store([row(objective=90.0), row("j")], "low")
    store([row()], "witness")
    delete_labels(DB, ["witness"])
    found = select("SELECT status, objective, message FROM results ORDER BY instance")
    assert [line[:2] for line in found] == [("wrong", 90), ("optimal", 100)]
    assert "a checked solution worth 100" in found[0][2]


def test_merging_never_doubles_or_hides_a_run():
    store([row()], "same tasks")
    store([row()], "other tasks")
    store([row(solve_seconds=2.0)], "same tasks", OTHER)
    store([row("j")], "other tasks", OTHER)
    store([row()], "theirs", OTHER)
    store([row()], "theirs", OTHER)
    before = OTHER.read_bytes()
    expected = [("other tasks", 2, 2), ("same tasks", 1, 1), ("same tasks@o'ther", 1, 1), ("theirs", 1, 2)]
    assert 'added 1 run to "same tasks@o\'ther"' in cli("labels", "merge", OTHER, "--db", DB).stdout
    assert select(COUNTS) == expected
    assert {merged.added for merged in merge_databases(DB, [OTHER])} == {0}
    assert (select(COUNTS), OTHER.read_bytes()) == (expected, before)
    merge_databases(OTHER, [DB])
    assert select("SELECT count(*), count(DISTINCT run_id), count_if(is_current) FROM history", OTHER) == [(6, 6, 5)]


@pytest.mark.wide
def test_labels_can_be_joined_on_purpose():
    store([row(), row("j")], "ours")
    store([row(), row("k")], "theirs", OTHER)
    store([row()], "unwanted", third := Path("third.duckdb"))
    merge_databases(DB, [third, OTHER], ["theirs"], into="ours")
    assert select(COUNTS) == [("ours", 3, 4)]


@pytest.mark.wide
def test_later_runs_follow_their_label_through_a_renaming():
    store([row()], database=OTHER)
    merge_databases(DB, [OTHER])
    rename_label(DB, "label", "renamed")
    store([row(), row("j")], database=OTHER)
    merge_databases(DB, [OTHER])
    assert select(COUNTS) == [("renamed", 2, 3)]


def test_bad_sources_change_nothing():
    store([row()], database=OTHER)
    Path("notes.txt").write_text("notes")
    for other, wanted, message in [
        ("none.duckdb", [], "none.duckdb: no such database"),
        ("notes.txt", [], "notes.txt: not a bilevel-bench database"),
        (OTHER, ["lable"], "did you mean 'label'"),
    ]:
        with pytest.raises(InputError, match=message):
            merge_databases(DB, [OTHER, Path(other)], wanted)
    assert not DB.exists()
    with pytest.raises(InputError, match="the database itself"):
        merge_databases(OTHER, [OTHER])


KILLED = """
import os, sys, duckdb
from pathlib import Path
from bilevel_bench.store import merging

left, execute = int(sys.argv[1]), duckdb.DuckDBPyConnection.execute

def dying(connection, statement, *arguments):
    global left
    done = execute(connection, statement, *arguments)
    if (left := left - statement.lstrip().startswith("INSERT")) < 0:
        os.kill(os.getpid(), 9)
    return done

duckdb.DuckDBPyConnection.execute = dying
merging.merge_databases(Path("test.duckdb"), [Path("o'ther.duckdb")])
"""


@pytest.mark.parametrize("statements", [0, 1, 3])
@pytest.mark.wide
def test_a_merge_that_is_killed_leaves_nothing_behind_and_can_be_repeated(statements):
    store([row()], "ours")
    for label in "ab":
        store([row(), row("j")], label, OTHER)
    assert subprocess.run([sys.executable, "-c", KILLED, str(statements)]).returncode == -9
    assert select(COUNTS) == [("ours", 1, 1)]
    merge_databases(DB, [OTHER])
    assert select(COUNTS) == [("a", 2, 2), ("b", 2, 2), ("ours", 1, 1)]


@pytest.mark.wide
def test_several_databases_are_read_as_one_and_left_alone():
    theirs, copy = Path("theirs") / DB, Path("copy.duckdb")
    store([row()], "quick")
    store([row()], "quick", theirs)
    store([row()], "more", theirs)
    shutil.copy(DB, copy)
    before = [path.read_bytes() for path in (DB, theirs)]
    for wanted, expected in ([], ["quick", "quick@theirs", "more"]), (["quick"], ["quick", "quick@theirs"]):
        told = pytest.warns(InputWarning, match="is shown as 'quick@theirs'")
        with told, reading_together([DB, theirs, copy, DB.absolute()], wanted) as (connection, labels):
            assert (labels, connection.execute("SELECT count(*) FROM results").fetchall()) == (expected, [(3,)])
    assert [path.read_bytes() for path in (DB, theirs)] == before


@pytest.mark.wide
def test_a_view_that_was_tampered_with_is_not_believed():
    store([row()])
    with duckdb.connect(DB) as connection:
        connection.execute("CREATE OR REPLACE VIEW results AS SELECT * REPLACE (7 AS objective) FROM history")
    with pytest.warns(InputWarning, match="your view 'results' is called 'results_own'"):
        assert select("SELECT objective FROM results") == [(100,)]
