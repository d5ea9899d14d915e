import platform
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import audit, generate, read_results, run_suite, save_instance
from bilevel_bench.store.pseudonyms import Pseudonyms

from helpers import cli, error_line
from stored import DB

MINE = """# Author: Somebody Else <someone@example.org>
from bilevel_bench.formulations import tuned

def mine(problem, table="/home/qzuser/secretplace/table.csv"):
    if problem.instance.n1 == 3:
        raise OSError(f"cannot read {__file__}")
    return tuned(problem)
"""


def test_the_copy_names_no_host_user_or_folder_and_passes_the_audit():
    for folder in ("old", "new"):
        (home := Path(f"home/qzuser/secretplace/{folder}").absolute()).mkdir(parents=True)
        (home / "own.py").write_text(f"{MINE}# {folder}")
        save_instance(generate(n1=3 + (folder == "new")).replace(name="qzuser_data"), home / "i.json")
    Path("suite.toml").write_text(
        f'description = "By Somebody Else"\nbackends = "highs"\nlogs = true\n'
        f'formulations = ["{home}/own.py:mine", {{name = "./home/qzuser/secretplace/old/own.py:mine", '
        f'arguments = {{table = "{home}/t.csv"}}}}]\n'
        f'[[instances]]\nfiles = "{home.parent}/*/i.json"\n[[instances]]\nfamily = "paper"\nn1 = 4\nseeds = 1'
    )
    run_suite("suite.toml", db=DB, label="qzuser-1")
    cli("labels", "merge", DB, "--anonymous", "--db", "blind.duckdb")
    with duckdb.connect("blind.duckdb") as connection:
        tables = [
            connection.execute(f"FROM stored_{name}").fetchall() for name in ("runs", "suites", "instances", "sources")
        ]
    for secret in ("qzuser", "secretplace", "Somebody", "example.org", str(Path.cwd().parent), f"'{platform.node()}'"):
        assert secret not in repr(tables) and secret.encode() not in Path("blind.duckdb").read_bytes()
    found, (before, after) = audit("blind.duckdb"), map(read_results, (DB, "blind.duckdb"))
    assert found and not found.missing
    kept = [
        {run["run_id"]: (run["status"], run["objective"], run["solve_seconds"]) for run in own}
        for own in (before, after)
    ]
    assert kept[0] == kept[1] and len(after) == 6 and len({run["formulation"] for run in after}) == 2
    assert "a new file" in error_line("labels", "merge", DB, "--anonymous", "--db", "blind.duckdb")


@pytest.mark.parametrize(
    ("text", "cleaned"),
    [
        (r"open('C:\\Users\\Qz User\\x.csv')", "open('x.csv')"),
        ("No such file: /Users/Qz User/data/x.csv", "No such file: x.csv"),
        ("on node7.example.org, by qzuser", "on anon1, by anon2"),
        (r'print("a\n\tb", w@milp.objective, F@milp.x, (a)/b/c, a/b/c)', None),
    ],
)
def test_text_loses_its_names_and_code_keeps_its_arithmetic(text, cleaned, monkeypatch):
    monkeypatch.setattr("bilevel_bench.store.pseudonyms._this_user", list)
    monkeypatch.setattr(platform, "node", lambda: "node7")
    assert Pseudonyms(["node7.example.org"], ["/home/qzuser/x"]).code(text) == (cleaned or text)
