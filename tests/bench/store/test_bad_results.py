"""No value in a result, and no damage to a pending file, keeps other results out or a command from working."""

import json
import math
import shutil
import warnings
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import InputWarning, audit, generate, read_results, run_suite, save_instance
from bilevel_bench.store.batches import KEYS
from bilevel_bench.store.database import create_if_missing
from bilevel_bench.store.gathering import gather
from bilevel_bench.store.reader import as_dicts
from bilevel_bench.store.run_hashes import seal
from bilevel_bench.store.writer import Writer
from bilevel_bench.tasks.task import source_id

from stored import DB, notebook, row, select, store

PENDING = Path(f"{DB}.pending")
REJECTED = Path(f"{DB}.rejected")
UNDECODABLE = b"r\xe9solu".decode(errors="surrogateescape")
ALGORITHM = r"""
from bilevel_bench.backends import Outcome

def odd(job):
    status = b"r\xe9solu".decode(errors="surrogateescape")
    return Outcome("unknown", raw_status=status, message="a\0b", nodes=10**30, repair_rounds=2**40)
"""


@contextmanager
def told():
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        yield messages
    messages += [str(warning.message) for warning in caught]


def stored_rows(table, database=DB):
    with duckdb.connect(database, read_only=True) as connection:
        return as_dicts(connection.execute(f"FROM {table}"))


@pytest.fixture(scope="module")
def odd_runs(tmp_path_factory):
    """A database with three real runs of an algorithm that returns unstorable values, and the warnings given."""
    folder = tmp_path_factory.mktemp("odd")
    (folder / "algorithm.py").write_text(ALGORITHM)
    save_instance(generate(n1=3), folder / "i.json")
    suite = folder / "suite.toml"
    suite.write_text('backends = "algorithm.py:odd"\nsolver_seeds = 3\n[[instances]]\nfiles = "i.json"')
    with told() as messages:
        run_suite(suite, db=folder / DB)
    return folder / DB, messages


@pytest.fixture
def batch(odd_runs):
    """Those runs as a batch for a new, empty database."""
    create_if_missing(DB)
    PENDING.mkdir()
    return json.loads(json.dumps({table: stored_rows(table, odd_runs[0]) for table in KEYS}, default=str))


@pytest.mark.wide
def test_unstorable_values_are_changed_with_a_warning_and_a_note_and_pass_the_audit(odd_runs):
    database, messages = odd_runs
    runs = read_results(database)
    assert [(run["solver_status"], run["nodes"], run["repair_rounds"]) for run in runs] == [("r?solu", None, None)] * 3
    for column in ("solver_status", "nodes", "repair_rounds"):
        assert sum(f"a run's {column} " in message for message in messages) == 1
    for part in ("a\0b", str(10**30), str(2**40), ascii(UNDECODABLE)):
        assert part in runs[0]["message"]
    assert audit(database)


@pytest.mark.parametrize(
    ("column", "given", "stored"),
    [
        ("log", UNDECODABLE, "r?solu"),
        ("label", UNDECODABLE, "r?solu"),
        ("message", UNDECODABLE, None),
        ("work", math.nan, None),
        pytest.param("work", 10**5000, None, id="huge"),
        ("cores", 1.5, None),
        ("x", (1, 2**40), [1, None]),
        ("trace", ((1.0, math.nan, 2.0),), [[1.0, None, 2.0]]),
    ],
)
def test_any_column_is_made_to_fit_and_the_seal_holds(column, given, stored):
    with pytest.warns(InputWarning, match=f"{DB}: a run's {column} "):
        store([row() | {column: given}], label=given if column == "label" else "label")
    [run] = stored_rows("stored_runs")
    assert f"{column} " in run["message"] and run["seal"] == seal(run)
    assert run["message"].startswith("r?solu; ") if column == "message" else run[column] == stored


def test_an_undecodable_suite_is_stored():
    with pytest.warns(InputWarning, match="text of the suite"), closing(Writer(DB, "a", UNDECODABLE)) as writer:
        writer.add(row())
    assert select("SELECT toml FROM results JOIN suites USING (suite_id)") == [("r?solu",)]


def test_a_run_without_a_required_value_is_kept_aside_and_the_others_are_stored():
    with pytest.warns(InputWarning, match="its threads is 1099511627776"):
        store([row("bad", threads=2**40), row("good")])
    assert select("SELECT instance FROM results") == [("good",)]
    [kept] = REJECTED.iterdir()
    assert json.loads(kept.read_text())["stored_runs"][0]["threads"] == 2**40


def test_a_pending_batch_with_unstorable_values_opens_whole_and_only_an_edited_run_fails_the_audit(batch):
    [source] = batch["stored_sources"]
    source["text"] += f"# {UNDECODABLE}"
    source["source_id"] = source_id({source["file"]: source["text"]})
    for run in batch["stored_runs"]:
        run |= {"solver_status": UNDECODABLE, "source_id": source["source_id"], "warnings": [UNDECODABLE]}
        run["seal"] = seal(run)
    sound, _, edited = batch["stored_runs"]
    sound["nodes"] = 10**30
    sound["seal"] = seal(sound)
    edited["cpu_seconds"] = 9.0
    (PENDING / "1.json").write_text(json.dumps(batch))
    with pytest.warns(InputWarning, match="a run's (solver_status|nodes|source code) "):
        assert len(read_results(DB)) == 3
    assert not PENDING.exists() and not REJECTED.exists()
    assert list(audit(DB).faults) == [edited["run_id"]]


def with_second_run(batch, run):
    first, _, last = batch["stored_runs"]
    return json.dumps(batch | {"stored_runs": [first, run, last]})


DAMAGE = {
    "cut off in the last run": (lambda batch: json.dumps(batch)[:-50], 2, "cut off"),
    "cut off before the suite": (lambda batch: json.dumps(dict(reversed(batch.items())))[:-50], 0, "is lost"),
    "not JSON": (lambda batch: "\0\x89PNG", 0, "not JSON"),
    "nested too deeply": (lambda batch: "[" * 100_000, 0, "not JSON"),
    "a list": (lambda batch: json.dumps([batch]), 3, "not a list of stored_runs"),
    "no list of runs": (lambda batch: '{"stored_runs": 7}', 0, "not a list of stored_runs"),
    "a number as a run": (lambda batch: with_second_run(batch, 7), 2, "run 2: it is not a JSON object"),
    "a run without columns": (lambda batch: with_second_run(batch, {"run_id": "a"}), 2, "run 2: its label is None"),
    "text as a number": (
        lambda batch: with_second_run(batch, batch["stored_runs"][1] | {"objective": "high"}),
        2,
        "run 2: its objective is damaged",
    ),
    "a later format": (
        lambda batch: with_second_run(batch, batch["stored_runs"][1] | {"stored_format": 99}),
        2,
        "newer bilevel-bench",
    ),
    "an edited source": (lambda batch: json.dumps(batch).replace("def odd", "def even"), 0, "source_id"),
}


@pytest.mark.sampled
@pytest.mark.parametrize(("damage", "recovered", "cause"), DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_pending_file_gives_its_good_runs_and_is_kept(batch, damage, recovered, cause):
    content = damage(batch)
    (PENDING / "1.json").write_text(content)
    with pytest.warns(InputWarning, match=f"1.json: this file is damaged .*{cause}.* kept as .*{REJECTED}"):
        assert select("SELECT count(*) FROM results") == [(recovered,)]
    assert (REJECTED / "1.json").read_text() == content and not PENDING.exists()
    assert not recovered or audit(DB)


def test_a_reader_of_a_held_database_reads_past_damage_and_changes_no_file(batch):
    first, *others = batch["stored_runs"]
    (PENDING / "1.json").write_text(json.dumps({"stored_runs": others})[:-1])
    (PENDING / "2.json").write_text(json.dumps(batch | {"stored_runs": [first]}))
    shutil.copy(PENDING / "2.json", PENDING / "3.json")

    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    before = files()
    with notebook(read_only=False), pytest.warns(InputWarning, match="2 runs could be recovered.*file is unchanged"):
        assert len(read_results(DB)) == 3
    assert files() == before
    with told() as messages:
        assert gather(DB) == []
    assert f"{REJECTED} beside it holds files with results that could not be stored" in messages[-1]
    assert len(stored_rows("stored_runs")) == 3
