"""Test sets in suites: from the keys `test` and `holdout` to the database, the audit and the report."""

import csv
import html
from pathlib import Path

import duckdb
import numpy as np
import pytest

import bilevel_bench as bb
from bilevel_bench.suites.suite import Suite

from helpers import cli
from stored import DB

SIZES = {"n1": 6, "n2": 2, "m2": 2, "K": 40}
SAMPLED = 'family = "sampled"\n' + "".join(f"{key} = {value}\n" for key, value in SIZES.items())
ENTRIES = {
    "drawn": f"{SAMPLED}test = 300",
    "recipe with a holdout": f'{SAMPLED}holdout = "25%"',
    "recipe with a file": f'{SAMPLED}test = "secret.json"',
    "file with a holdout": 'files = "old.json"\nholdout = 0.25',
    "file with a file": 'files = "old.json"\ntest = "secret.json"',
}


def observed(**options):
    return bb.generate("sampled", **SIZES | options)


@pytest.fixture(autouse=True)
def files():
    bb.save_instance(observed(), "old.json")
    bb.save_instance(observed(K=300, draw=1), "secret.json")


def suite(entry, models="{}, {reliability = 0.9}", backend="reference"):
    Path("suite.toml").write_text(f'backends = "{backend}"\nmodels = [{models}]\n[[instances]]\n{entry}\n')
    return "suite.toml"


def edit(statement):
    with duckdb.connect(DB) as connection:
        connection.execute(statement)


def page_and_table(name):
    page = html.unescape(bb.report(DB, export="out").read_text())
    return page, list(csv.DictReader(Path(f"out/{name}.csv").read_text().splitlines()))


@pytest.mark.wide
@pytest.mark.parametrize("kind", ENTRIES)
def test_the_figures_are_stored_and_can_be_checked_without_the_files(kind):
    assert bb.run_suite(suite(ENTRIES[kind]), db=DB).ok
    test_set = observed() if "holdout" in kind else observed(K=300, draw=1)
    tested = slice(30, None) if "holdout" in kind else slice(None)
    rows = bb.read_results(DB)
    for row in rows:
        x = np.array(row["x"])
        loads = test_set.a[tested] @ x + test_set.b[tested] @ row["y"]
        assert row["K"] == (30 if "holdout" in kind else 40)
        assert row["test_profit"] == pytest.approx((test_set.D[tested] @ x @ x).mean())
        assert row["test_risk"] == pytest.approx((loads > test_set.c[tested]).mean())
    assert "Ran 0 tasks and reused 2" in cli("run", "suite.toml", "--db", DB).stdout

    Path("old.json").unlink()
    Path("secret.json").unlink()
    cli("labels", "merge", DB, "--db", "public.duckdb", "--anonymous")
    assert b"secret" not in Path("public.duckdb").read_bytes()
    for database in (DB, "public.duckdb"):
        output = cli("audit", "--db", database).stdout
        assert "No fault in 2 runs" in output
        assert "missing" not in output
    repeated = bb.repeat(rows[0]["run_id"], db=DB)
    assert (repeated.problem_id, repeated.test_profit) == (rows[0]["problem_id"], rows[0]["test_profit"])
    _, trade_offs = page_and_table("trade-off")
    assert trade_offs[0]["Cannot be checked"] == "0"


@pytest.mark.wide
@pytest.mark.parametrize(
    ("statement", "fault"),
    [
        ("UPDATE stored_runs SET test_profit = test_profit * 1.001", "its test_profit is"),
        ("UPDATE stored_runs SET test_risk_high = 0", "its test_risk_high is"),
        ("UPDATE stored_runs SET test_scenarios = 5000", "its test_scenarios is 5000"),
        ("UPDATE stored_runs SET test_checksum = NULL", "but no test set"),
        ("UPDATE stored_runs SET test_recipe = 'sampled-6x2-K300-m2-s0'", "the checksum differs"),
        ("DELETE FROM stored_instances WHERE instance_checksum IN (SELECT test_checksum FROM results)", "removed"),
    ],
)
def test_the_audit_finds_a_false_figure(statement, fault):
    bb.run_suite(suite(ENTRIES["file with a file"], models="{}"), db=DB)
    edit(statement)
    assert fault in cli("audit", "--db", DB, code=1).stdout


@pytest.mark.wide
def test_deleting_one_label_keeps_the_test_set_of_another():
    for label in ("kept", "deleted"):
        bb.run_suite(suite(ENTRIES["file with a holdout"], models="{}"), db=DB, label=label)
    cli("labels", "delete", "deleted", "--yes", "--db", DB)
    assert bb.audit(DB).ok


@pytest.mark.wide
def test_new_test_scenarios_give_new_figures():
    bb.run_suite(suite(ENTRIES["file with a holdout"], models="{}"), db=DB)
    instance = observed()
    bb.save_instance(instance.replace(c=np.append(instance.c[:30], np.zeros(10))), "old.json")
    bb.run_suite("suite.toml", db=DB)
    assert [row["test_risk"] for row in bb.read_results(DB)] == [1]


@pytest.mark.parametrize("kind", ENTRIES)
def test_a_worker_gets_no_test_scenario(kind):
    _, tasks = Suite.load(suite(ENTRIES[kind], models="{}")).tasks()
    [task] = tasks
    sent = task.for_worker()
    assert sent.test_set() is None
    assert (30 if "holdout" in kind else 40) == sent.source.K


def test_the_radius_follows_from_the_scenarios_that_are_solved():
    def gamma(entry):
        _, tasks = Suite.load(suite(entry, models="{reliability = 0.9}")).tasks()
        return next(tasks).model.gamma

    assert gamma(ENTRIES["file with a holdout"]) == gamma(SAMPLED.replace("K = 40", "K = 30")) != gamma(SAMPLED)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (f"{SAMPLED}test = 100\nholdout = 0.3", "either test or holdout"),
        (f"{SAMPLED}test = true", r"instances\[0\].test: it must be the path"),
        (f"{SAMPLED}test = 0", "from 1 to 10,000"),
        (f"{SAMPLED}holdout = [0.2, 0.4]", "it must be one share"),
        (f"{SAMPLED}holdout = 30", "above 0 and at most 1"),
        (f"{SAMPLED}holdout = 0.001", "0 for testing"),
        (f'{SAMPLED}seeds = [1]\ntest = "secret.json"', "the follower must be the same"),
        ('family = "paper"\ntest = 100', "only the family sampled"),
        ('files = "old.json"\ntest = 100', "cannot be drawn for files"),
        ('files = "old.json"\ntest = "lost.json"', "test: nothing matches 'lost.json'"),
        ('files = "old.json"\ntest = "*.json"', "matches 2 files"),
        ('files = "old.json"\nholdout = 0.3\n[[instances]]\nfiles = "old.json"', r"old.json: it is in two"),
    ],
)
def test_a_bad_test_set_stops_the_suite_before_it_runs(entry, message):
    with pytest.raises(bb.InputError, match=f"^suite.toml: .*{message}"):
        Suite.load(suite(entry, models="{}"))


def save_choice(name):
    """Ten scenarios to solve and ten to test. Only one item fits: a risky one earns 10, and a safe one 8.

    The risky item violates one scenario of the solve and three of the test.
    """
    a = np.zeros((20, 2))
    a[[0, 10, 11, 12], 0] = 2
    profit = [10, 8 + len(name) * 1e-9]  # so that the instances differ
    bb.save_instance(bb.Instance(profit=profit, a=a, c=1, F=[[1, 1]], h=[1], alpha=0.1), f"{name}.npz")


@pytest.mark.wide
def test_the_report_recommends_the_best_model_that_keeps_alpha():
    save_choice("a")
    save_choice("bb")
    bb.run_suite(suite('files = "*.npz"\nholdout = 0.5', models='{}, {ambiguity = "cvar", gamma = 1}'), db=DB)
    page, rows = page_and_table("out-of-sample")
    columns = ("Infeasible count", "Keep alpha count", "Keep alpha of", "Test risk", "Test profit")
    figures = [[float(row[column]) for column in columns] for row in rows]
    assert figures == [pytest.approx([0, 0, 2, 0.3, 10]), pytest.approx([0, 2, 2, 0, 8])]
    training_figures = [[float(row[column]) for column in ("Training risk", "Training profit")] for row in rows]
    assert training_figures == [pytest.approx([0.1, 10]), pytest.approx([0, 8])]
    assert float(rows[1]["Profit given up (%)"]) == pytest.approx(20)
    assert "robust cvar beta=0 gamma=1 has the highest test profit, 8. It keeps alpha in 2 of 2." in page
    assert "alpha = 0.1" in Path("out/out-of-sample-1.svg").read_text()


@pytest.mark.wide
@pytest.mark.parametrize("holdout", ["holdout = 0.5", ""])
def test_the_report_first_counts_the_instances_that_a_radius_makes_infeasible(holdout):
    for number in range(5):
        # In the first three, the follower alone violates scenario 0, whatever the leader does.
        b = np.zeros((20, 1))
        b[0] = 2 * (number < 3)
        instance = bb.Instance(profit=[1 + number], a=[0], b=b, c=1, d=[1], alpha=0.1)
        bb.save_instance(instance, f"{number}.npz")
    bb.run_suite(suite(f'files = "*.npz"\n{holdout}', models='{}, {ambiguity = "cvar", gamma = 3}'), db=DB)
    page, [row] = page_and_table("trade-off")
    assert (row["Made infeasible count"], row["Made infeasible of"]) == ("3", "5")
    assert "[0.0, 0.0]" not in page
    assert "0.0 on 2 of 5" in page
    top = page.partition("<nav")[0]
    assert ("3 of the 5 instances are infeasible" if holdout else "makes 3 of 5 instances infeasible") in top
    assert "has the highest test profit" not in top or "deterministic has the highest" in top


def test_a_decision_that_breaks_the_chance_constraint_has_a_profit_and_a_risk():
    instance = bb.Instance(profit=[3, 2], a=[[1, 1], [1, 0], [0, 0], [0, 0]], c=1, F=[[0, 1]], h=[1], alpha=0)
    verdict = bb.check(instance, [1, 1])
    assert (verdict.ok, verdict.objective, verdict.profit, verdict.risk) == (False, None, 5, 0.25)
    evaluation = bb.evaluate(instance, [[1, 0], [1, 1]], ambiguity="cvar", gamma=1)
    objective, feasible = evaluation
    assert (objective.tolist(), feasible.tolist(), evaluation.risk.tolist()) == ([3, 5], [True, False], [0, 0.5])
    assert np.isnan(bb.evaluate(instance.replace(h=[0]), [1, 1]).risk)
    bb.save_instance(instance, "plan.json")
    Path("answer.txt").write_text("1 1")
    assert "Its profit is 5, and its risk is 0.25." in cli("check", "plan.json", "answer.txt", code=1).stdout
