"""Reports on real runs of one instance under all ambiguity sets. Equal radii make a mix-up of sets show."""

import shutil
from pathlib import Path

import duckdb
import pytest
from matplotlib.figure import Figure

import bilevel_bench as bb
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.publishing.checker_evaluator import CheckerEvaluator
from bilevel_bench.reports.contents import gather
from bilevel_bench.reports.elements.page import A4
from bilevel_bench.reports.gate.comparison import compare_runs
from bilevel_bench.reports.output.csv_and_parquet import raw_columns
from bilevel_bench.reports.output.html import render_page
from bilevel_bench.reports.output.latex import latex_table
from bilevel_bench.reports.runs import load_runs
from bilevel_bench.store.reader import reading

SETS = sorted(AMBIGUITY_SETS)
BETAS = [0.1, 0.6]
GAMMA = 0.2
INSTANCE = bb.generate(n1=8, alpha=0.25, seed=1)


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sets")
    bb.save_instance(INSTANCE, folder / "data.json")
    models = f"[{{}}, {{ ambiguity = {SETS}, beta = {BETAS}, gamma = {GAMMA} }}]"
    (folder / "sets.toml").write_text(f'backends = "reference"\nmodels = {models}\n[[instances]]\nfiles = "data.json"')
    assert bb.run_suite(folder / "sets.toml", db=folder / "sets.duckdb").ok
    return folder / "sets.duckdb"


def read(database):
    with reading(database) as connection:
        return load_runs(connection, ["sets"]), gather(connection, ["sets"], evaluator=CheckerEvaluator(connection))


def read_after(database, statement):
    with duckdb.connect(shutil.copy(database, "edited.duckdb")) as connection:
        connection.execute(statement)
    return read(Path("edited.duckdb"))[1]


@pytest.fixture(scope="module")
def runs_and_report(database):
    return read(database)


def records(report, name):
    [table] = [table for table in report.tables() if table.name == name]
    columns = raw_columns(table)
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]


def evaluate(run, ambiguity=None, beta=0, gamma=0):
    return bb.evaluate(INSTANCE, [int(bit) for bit in run.x], ambiguity=ambiguity, beta=beta, gamma=gamma)


def run_at(runs, ambiguity, beta):
    [run] = [run for run in runs if (run.ambiguity, run.beta) == (ambiguity, beta)]
    return run


def test_each_set_is_held_against_the_deterministic_decision(runs_and_report):
    runs, report = runs_and_report
    baseline = run_at(runs, "paper", None)
    rows = records(report, "trade-off")
    assert [(row["Ambiguity set"], row["beta"]) for row in rows] == [(name, beta) for name in SETS for beta in BETAS]
    for row in rows:
        robust = run_at(runs, row["Ambiguity set"], row["beta"])
        worst_case, is_feasible = evaluate(baseline, robust.ambiguity, robust.beta, GAMMA)
        loss = 1 - evaluate(robust).objective / baseline.objective
        assert row["Gap (%)"] == pytest.approx(100 * (1 - robust.objective / baseline.objective))
        assert row["Expected profit given up (%)"] == pytest.approx(100 * loss, abs=1e-9)
        assert row["Worst-case profit gained (%)"] == pytest.approx(100 * (robust.objective / worst_case - 1), abs=1e-9)
        assert row["Chance constraint broken count"] == (not is_feasible)
    assert {row["Chance constraint broken count"] for row in rows} == {0, 1}, "the sets must differ on this instance"


def test_radii_are_compared_only_within_a_set(runs_and_report):
    runs, report = runs_and_report
    saturation = {row["Ambiguity set"]: row["beta: median"] for row in records(report, "saturation")}
    assert saturation == {name: run_at(runs, name, BETAS[0]).beta_saturation for name in SETS}
    [section] = [section for section in report.sections if section.name == "robustness"]
    assert f"In {len(SETS)} steps to a larger beta or gamma, the robust optimum never rose" in section.paragraphs[0]
    assert [chart.title.rpartition(" ")[2] for chart in section.charts] == SETS


def test_every_decision_is_valued_under_every_set(runs_and_report):
    runs, report = runs_and_report
    by_profit = sorted({run.x: run for run in runs}.values(), key=lambda run: -evaluate(run).objective)
    assert len(by_profit) > 1
    for row, run in zip(records(report, "decisions-by-set"), by_profit, strict=True):
        choosers = {other.ambiguity if other.is_robust else other.model for other in runs if other.x == run.x}
        assert set(row["Optimal under"].split(", ")) == choosers
        for name in SETS:
            worst_case = pytest.approx(evaluate(run, name, BETAS[-1]).objective)
            assert row[f"Worst case: {name}, beta = {BETAS[-1]}"] == worst_case
            own_rows = [own for own in records(report, f"decisions-{name}") if own["Decision"] == row["Decision"]]
            is_listed = name in choosers or "deterministic" in choosers
            assert [own[f"Worst-case profit at beta = {BETAS[-1]}"] for own in own_rows] == [worst_case] * is_listed


def test_each_set_has_a_curve_of_its_optimal_decisions(runs_and_report):
    runs, report = runs_and_report
    legend = report.charts()[0].draw(Figure().add_subplot())
    assert len(legend) == len(SETS) + 1
    for name in SETS:
        expected, worst_case = legend[f"{name}: beta 0.1 to 0.6, gamma 0.2"].get_data()
        set_runs = [run_at(runs, name, beta) for beta in BETAS]
        assert list(expected) == pytest.approx([evaluate(run).objective for run in set_runs])
        assert list(worst_case) == pytest.approx([evaluate(run, name, run.beta).objective for run in set_runs])


def test_each_set_is_a_model_of_its_own(runs_and_report):
    runs, report = runs_and_report
    models = ["deterministic", *(f"robust {name}" for name in SETS)]
    assert [row["Model"] for row in records(report, "league-by-model")] == models
    optima = {row["Model"]: row["Optimum value"] for row in records(report, "problems")}
    assert len(optima) == len(runs)
    assert optima["robust cvar beta=0.6 gamma=0.2"] == pytest.approx(run_at(runs, "cvar", 0.6).objective)
    [table] = [table for table in report.tables() if table.name == "robustness"]
    assert latex_table(table, A4).count("ambiguity set ") == len(SETS)


def test_compare_pairs_only_runs_of_the_same_set(runs_and_report):
    runs, _ = runs_and_report
    findings = compare_runs(runs, [run for run in runs if run.ambiguity != "cvar"], ("base", "new"), {})
    assert not findings.answers
    assert [run.model for run in findings.missing] == [f"robust cvar beta={beta} gamma={GAMMA}" for beta in BETAS]


def test_the_papers_set_alone_keeps_its_names_and_columns(database):
    report = read_after(database, "DELETE FROM stored_runs WHERE ambiguity <> 'paper'")
    assert [chart.name for chart in report.charts()][:2] == ["decisions-profit", "robustness-1"]
    assert [row["Model"] for row in records(report, "league-by-model")] == ["deterministic", "robust"]
    assert list(records(report, "robustness")[0])[:3] == ["Instances", "beta", "gamma"]
    for name in ("decisions", "trade-off", "robustness", "saturation"):
        assert list(records(report, name)[0].items())[-1] == ("Ambiguity set", "paper")
    assert [list(row.values())[-1] for row in records(report, "runs")] == [None, "paper", "paper"]


def test_a_set_without_a_solved_run_is_said_to_have_no_decision(database):
    unsolved = "status = 'time_limit' WHERE ambiguity = 'cvar'"
    report = read_after(database, f"DELETE FROM stored_runs WHERE beta IS NULL; UPDATE stored_runs SET {unsolved}")
    assert "none for cvar" in report.winner
    assert [row["Decision"] for row in records(report, "decisions-cvar")] == ["Not solved"]
    assert "decisions-profit-cvar" not in [chart.name for chart in report.charts()]


def test_an_unknown_set_is_named_as_text_and_not_evaluated(database):
    keep_one_set = "DELETE FROM stored_runs WHERE beta IS NOT NULL AND ambiguity <> 'cvar'"
    report = read_after(database, f"{keep_one_set}; UPDATE stored_runs SET ambiguity = '<new>' WHERE beta IS NOT NULL")
    assert not {"decisions", "trade-off"} & {table.name for table in report.tables()}
    page = render_page(report)
    assert "ambiguity set &lt;new&gt;" in page and "<new>" not in page
