import re
import shutil
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import audit, generate, run_suite, save_instance
from bilevel_bench.auditing.records import misdescribed
from bilevel_bench.instances.library.problems import library
from bilevel_bench.store.labels import delete_labels
from bilevel_bench.store.merging import merge_databases
from bilevel_bench.tasks.description import problem_columns

from helpers import CASES, cli, error_line
from stored import DB, notebook, select

SUITE = """
backends = "cplex"
formulations = ["tuned", "own.py:own"]
models = [{}, {beta = 1, gamma = 0.1}]
[[instances]]
files = "*.json"
[[instances]]
family = "paper"
n1 = 6
"""
LONE = """
backends = "cplex"
formulations = "paper"
big_m = 10000
[[instances]]
files = "large-duals.json"
"""
ONE = "label = 'suite' AND origin = 'file.json' AND model = 'robust' AND formulation = 'tuned'"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Its instance files and its formulation stay behind."""
    folder = tmp_path_factory.mktemp("audited")
    save_instance(generate(n1=6, seed=1).replace(name="file"), folder / "file.json")
    shutil.copy(CASES / "infeasible.json", folder)
    (folder / "own.py").write_text("from part import own")
    (folder / "part.py").write_text("from bilevel_bench.formulations import paper as own")
    (folder / "suite.toml").write_text(SUITE)
    run_suite(folder / "suite.toml", db=folder / DB)
    return folder


@pytest.fixture(autouse=True)
def _database(made):
    shutil.copy(made / DB, DB)


def edit(*statements):
    with duckdb.connect(DB) as connection:
        for statement in statements:
            assert connection.execute(statement).fetchall() != [(0,)]


def faults(labels=(), seconds=0):
    found = audit(DB, label=labels, proof_limit=seconds)
    return {run_id: "; ".join(texts) for run_id, texts in found.faults.items()}


def test_the_command_needs_nothing_but_the_database_and_leaves_it_alone():
    before = DB.read_bytes()
    assert cli("audit", "--db", DB, "--proof-limit", "1 min").stdout.splitlines() == [
        "8 solutions passed the checker again.",
        '12 claims of "optimal" or "infeasible": 12 proved again by the reference.',
        "No fault in 12 runs.",
    ]
    assert DB.read_bytes() == before
    assert "did you mean 'suite'" in error_line("audit", "--db", DB, "--label", "suit")
    edit(f"UPDATE stored_runs SET objective = objective + 1 WHERE {ONE}")
    assert "FAILED: 1 of 12 runs" in cli("audit", "--db", DB, code=1).stdout


@pytest.mark.wide
def test_each_instance_and_source_is_stored_once_and_goes_with_its_runs(made):
    counts = "SELECT (SELECT count(*) FROM instances), (SELECT list(file ORDER BY file) FROM sources)"
    run_suite(made / "suite.toml", db=DB, label="again")
    delete_labels(DB, ["suite"])
    assert select(counts) == [(2, ["own.py", "part.py"])]
    merge_databases(Path("ours.duckdb"), [DB])
    delete_labels(DB, ["again"])
    assert select(counts) == [(0, None)]
    with notebook(True), pytest.warns(match="held by another program"):
        run_suite(made / "suite.toml", db=DB, label="waiting")
    assert faults() == {}
    merge_databases(DB, [Path("ours.duckdb")])
    assert (select(counts), faults()) == ([(2, ["own.py", "part.py"])], {})


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ("objective = objective + 1e-6", "but x is worth"),
        ("objective = objective - 1, bound = bound - 1", "but x is worth"),
        ("objective = 'NaN'", "its objective is nan"),
        ("objective = NULL", "has no objective"),
        ("x = [1 - x[1]] || x[2:]", "follower|worth"),
        ("x = x[2:]", "x has shape"),
        ("x = [NULL] || x[2:]", "not between 0 and 1"),
        ("x = NULL", "has no x"),
        ("y = list_transform(y, lambda entry: 1 - entry)", "for the follower"),
        ("z = [1 - z[1]] || z[2:]", "its z is"),
        ("expected_profit = worst_case_profit", "its expected_profit is"),
        ("worst_case_profit = expected_profit", "its worst_case_profit is"),
        ("nominal_risk = nominal_risk + 1e-6", "its nominal_risk is"),
        ("worst_case_risk = NULL", "its worst_case_risk is None"),
        ("bound = bound + 1", "its bound .* does not prove that"),
        ("bound = 'NaN'", "its bound is nan"),
        ("trace = [[0, NULL, 1]] || trace", "it claims a bound of 1, but"),
        ("late_bound = 1", "it claims a bound of 1, but"),
        ("late_objective = objective + 1", "only one of late_objective and late_x"),
        ("late_objective = objective + 1, late_x = x", "its late solution: .*worth"),
        ("time_limit = 1e-3, solve_seconds = 1, trace = []", "it counts as solved after 1 s"),
        ("gap = 0.5", "its gap is 0.5"),
        ("status = 'infeasible', objective = NULL, x = NULL", "it claims infeasibility, but run"),
        ("status = 'solved'", "none that we know"),
        ("solve_seconds = solve_seconds / 2", "its trace ends at"),
        ("beta = 2", "its problem_id is"),
        ("beta = -1", "a radius must be finite"),
        ("backend = 'cpsat'", "its task_id is that of another"),
        ("reference_status = NULL, confirmed_by = NULL", "said to be checked by the reference"),
        ("status = 'time_limit', confirmed_by = NULL", "edited after it was stored"),
        ("status = 'wrong'", "edited after it was stored"),
        ("solve_seconds = NULL", "edited after it was stored"),
        ("threads = 8, seal = NULL", "edited after it was stored"),
        ("stored_format = NULL", "edited after it was stored"),
        ("n1 = 60", "its n1 is 60"),
        ("typical_profit = 1e12", "its typical_profit is"),
        ("confirmed_by = 'library'", "no such proof"),
        ("library_status = 'optimal'", "its library_status is"),
        ("instance_checksum = 'other'", "has been removed"),
        ("family = 'paper'", "not the name of a generated instance"),
    ],
)
def test_an_edited_run_is_caught_and_no_other_is_blamed(change, fault):
    [(run_id,)] = select(f"SELECT run_id FROM results WHERE {ONE}")
    edit(f"UPDATE stored_runs SET {change} WHERE {ONE}")
    found = faults()
    assert list(found) == [run_id]
    assert re.search(fault, found[run_id])


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("statement", "count", "fault"),
    [
        ("UPDATE stored_instances SET json = replace(json, '\"alpha\": 0.', '\"alpha\": 0.9')", 8, "checksum differs"),
        ("UPDATE stored_instances SET json = 'x'", 8, "the stored instance is damaged"),
        ("DELETE FROM stored_instances", 8, "has been removed"),
        ("UPDATE stored_runs SET origin = replace(origin, '-s0', '-s1')", 4, "checksum differs"),
        ("UPDATE stored_sources SET text = text || '#' WHERE file = 'part.py'", 6, "the source of its formulation"),
        ("UPDATE stored_suites SET toml = ''", 12, "the text of its suite"),
        (f"INSERT INTO stored_runs FROM stored_runs WHERE {ONE}", 1, "stored twice"),
    ],
)
def test_edited_evidence_is_caught(statement, count, fault):
    edit(statement)
    assert [fault in text for text in faults().values()] == [True] * count


@pytest.mark.filterwarnings("ignore:.*below the derived bound")
@pytest.mark.wide
def test_a_false_optimum_takes_a_proof_or_a_witness_and_one_that_is_stored_as_wrong_is_no_fault():
    shutil.copy(CASES / "large-duals.json", ".")
    Path("lone.toml").write_text(LONE)
    assert run_suite("lone.toml", db=DB, proof_limit=0).ok
    assert faults(["lone"]) == {}
    assert "but the reference found" in "".join(faults(["lone"], seconds=60).values())
    run_suite("lone.toml", db=DB, label="caught")
    assert audit(DB, label="caught").text.splitlines()[-1] == "No fault in 1 run; 1 stored as wrong."
    run_suite("lone.toml", db=DB, label="right", backends="reference")
    assert (len(faults()), "in label right has" in "".join(faults(["lone"]).values())) == (1, True)
    delete_labels(DB, ["right", "caught"])
    assert audit(DB, label="lone").text.splitlines()[-1] == "No fault in 1 run; 1 stored as wrong."


@pytest.mark.parametrize(
    ("version", "stored_format", "faults"), [(1, 1, 0), (1, 2, 4), (2, 2, 0), (2, 3, 4), (3, 3, 0), (3, 4, 4)]
)
def test_a_run_need_not_know_a_library_that_came_after_it(version, stored_format, faults):
    listed = next(own for own in library().values() if own.version == version and own.status == "optimal")
    columns = asdict(problem_columns(listed.problem(), None))
    record = defaultdict(lambda: None, {key: value for key, value in columns.items() if "library" not in key})
    record["stored_format"] = stored_format
    assert sum("its library_" in fault for fault in misdescribed(record, listed.problem(), listed)) == faults
    record["library_objective"] = listed.objective + 1
    assert any("its library_objective" in fault for fault in misdescribed(record, listed.problem(), listed))


@pytest.mark.wide
def test_a_claim_is_held_against_the_library():
    name = next(name for name, listed in library().items() if listed.status == "optimal" and listed.recipe.n1 <= 20)
    Path("listed.toml").write_text(f'backends = "reference"\n[[instances]]\nlibrary = "{name}"')
    run_suite("listed.toml", db=DB)
    assert "1 equal to the library's" in audit(DB, label="listed").text
    edit("UPDATE stored_runs SET status = 'infeasible', objective = NULL, x = NULL WHERE label = 'listed'")
    assert "but the library has" in "".join(faults().values())


@pytest.mark.wide
def test_workers_find_what_one_process_finds(monkeypatch):
    edit(f"UPDATE stored_runs SET objective = objective + 1 WHERE {ONE}")
    alone = audit(DB, proof_limit="10s")
    monkeypatch.setattr("bilevel_bench.auditing.audit._MOST_BATCHES_WITHOUT_WORKERS", 0)
    assert audit(DB, proof_limit=10) == alone
    assert alone.text.splitlines()[-1].startswith("FAILED: 1 of 12")


@pytest.mark.wide
def test_no_emptied_column_ends_in_a_traceback():
    """One copy of every run for each column that may be NULL."""
    columns = [name for name, _, nullable, *_ in select("DESCRIBE stored_runs") if nullable == "YES"]
    copies = (f"SELECT * REPLACE (NULL AS {name}, '{name}-' || run_id AS run_id) FROM stored_runs" for name in columns)
    edit(f"INSERT INTO stored_runs {' UNION ALL '.join(copies)}")
    found = audit(DB)
    assert not found and found.text.splitlines()[-1].startswith("FAILED")
    caught = {run_id.rpartition("-")[0] for run_id in found.faults}
    assert {"objective", "bound", "x", "y", "z", "origin", "n1", "suite_id", "source_id"} <= caught
