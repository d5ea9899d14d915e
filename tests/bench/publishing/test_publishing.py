import csv
import json
from importlib.metadata import version
from pathlib import Path

import duckdb
import pytest

import bilevel_bench as bb
from bilevel_bench.publishing.columns import with_columns
from bilevel_bench.publishing.solvers import chosen_solvers
from bilevel_bench.reports.sections.league import Leagues

from helpers import cli, error_line
from stored import DB, row, store, stored_runs

SOLVERS = [("cplex", "paper"), ("cplex", "tuned(search=False)"), ("cpsat", "paper"), ("reference", None)]
ROWS = [
    row(str(i), backend, formulation=formulation, solve_seconds=4.0 - number)
    for number, (backend, formulation) in enumerate(SOLVERS)
    for i in range(2)
]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return stored_runs(ROWS, "old", tmp_path_factory.mktemp("runs") / DB)


def lines(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize(
    ("solvers", "names"),
    [
        (["CP-SAT", "cplex/paper = IBM"], ["cpsat / paper", "IBM"]),
        (["cplex=IBM", "cpsat=Google"], ["IBM / paper", "IBM / tuned(search=False)", "Google"]),
        (["paper=(1)"], ["cplex / (1)", "cpsat / (1)"]),
        (["tuned(search=False)=L=5", "reference"], ["L=5", "reference"]),
        ({"cplex / tuned(search=False)": "a=b", "cpsat": None}, ["a=b", "cpsat / paper"]),
    ],
)
def test_solvers_are_chosen_ordered_and_named(runs, solvers, names):
    assert list(chosen_solvers(runs, solvers).names.values()) == names


def test_names_keep_labels_apart(runs):
    both = [*runs, *(run._replace(label="new") for run in runs)]
    assert list(chosen_solvers(both, ["cpsat=G"]).names.values()) == ["G (new)", "G (old)"]
    assert list(chosen_solvers(both, ["cpsat (old)=Then", "cpsat / paper (new)=Now"]).names.values()) == ["Then", "Now"]


@pytest.mark.parametrize(
    ("solvers", "message"),
    [
        (["cplx=IBM"], "did you mean 'cplex'"),
        (["cplex/paper=X", "cpsat=X"], "called 'X'"),
        (["cplex=cpsat", "cpsat"], "called"),
    ],
)
def test_a_bad_choice_of_solvers_is_refused(runs, solvers, message):
    with pytest.raises(bb.InputError, match=message):
        chosen_solvers(runs, solvers)


def test_columns_are_chosen_by_a_part_of_their_title(runs):
    tables = Leagues(runs, 0, {}).tables()
    for columns in (["solved, time", "wrong,gap"], ["league=Solved,Time (s),wrong,final gap"]):
        titles = [column.title for column in with_columns(tables, columns)["league"].trimmed().columns]
        assert titles == ["Solver", "Solved", "Time (s)", "Wrong", "Final gap (%)"]
    for columns, message in (["tim3"], "unknown column"), (["r"], "could be"), (["leage=time"], "did you mean"):
        with pytest.raises(bb.InputError, match=message):
            with_columns(tables, columns)


@pytest.mark.wide
def test_a_second_export_has_the_choices_and_nothing_of_the_first():
    store(ROWS)
    assert bb.report(DB, export="out") == Path("test.html")
    assert [line[0] for line in lines("out/league.csv")[1:]] == [
        "cpsat / paper",
        "cplex / tuned(search=False)",
        "cplex / paper",
        "virtual best",
    ]
    assert len(lines("out/league.csv")[0]) == 20
    Path("out/mine.tex").touch()
    name = '=A "b" <c>'
    choices = ["--solver", f"cpsat={name}", "--solver", "reference", "--columns", "time"]
    done = cli("report", "--db", DB, "--export", "out", "-o", "r.pdf", *choices)
    assert "r.pdf: written as HTML, not as pdf" in done.stderr
    assert lines("out/league.csv") == [["Solver", "Time (s)"], ["reference", "1.0"], [f"'{name}", "2.0"]]
    assert f"{name} seconds" in duckdb.read_parquet("out/problems.parquet").columns
    assert "4 runs of other solvers left out" in Path("r.pdf").read_text()
    assert {"matrix", "reference", "mine"} & {path.stem for path in Path("out").iterdir()} == {"mine"}


@pytest.mark.wide
def test_a_report_reads_every_database_and_other_commands_refuse_two():
    store(ROWS[:2], "ours")
    store(ROWS[4:6], "theirs", Path("theirs.duckdb"))
    cli("report", "--db", DB, "--db", "theirs.duckdb", "-o", "both.html")
    assert (
        "cpsat / paper (theirs) is fastest: 2.00 times as fast as cplex / paper (ours)" in Path("both.html").read_text()
    )
    assert "takes one --db" in error_line("audit", "--db", DB, "--db", "theirs.duckdb")


@pytest.mark.wide
def test_python_compares_as_the_command_does_and_the_extension_chooses_the_format():
    store(ROWS, "old")
    store(ROWS[1:], "new")
    found = bb.compare("old", "new", db=DB)
    assert (bool(found), found.reasons) == (False, ("missing tasks",))
    cli("compare", "old", "new", "--db", DB, "-o", "c.json", code=1)
    assert json.loads(Path("c.json").read_text()) == found.as_dict()
    assert bb.compare("old", "new", db=DB, allow_missing=True, shift="10 s").markdown.startswith("## No regression")
    assert bb.compare("CPLEX", "CP-SAT", db=DB, label="old", allow_missing=True).as_dict()["paired"] == 2
    with pytest.raises(bb.InputError, match="the threshold is nan"):
        bb.compare("old", "new", db=DB, threshold=float("nan"))
    assert bb.__version__ == version("bilevel-bench")
