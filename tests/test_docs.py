"""Runs the manual. On each page, in order: a block with title="FILE" is saved, `sh` blocks are run by the
shell, `python` blocks by Python, and `sql` blocks by `query`. Commands that need more than this package
and a few seconds are in `console` blocks.
"""

import inspect
import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from bilevel_bench import formulations, generate, read_results

from helpers import COMMAND, SUPPORT, TESTS, cli, require, write_suite

PAGES = [TESTS.parent / "README.md", *sorted((TESTS.parent / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
PATH = f"{Path(COMMAND).parent}:{os.environ['PATH']}"


@pytest.fixture(scope="module")
def forking_command(tmp_path_factory):
    """A folder with a `bilevel-bench` that runs the command as a fork, and so saves its imports."""
    script = tmp_path_factory.mktemp("bin") / "bilevel-bench"
    script.write_text(f'#!/bin/sh\nexec {shlex.join([sys.executable, "-IS", str(SUPPORT / "forking.py")])} "$@"\n')
    script.chmod(0o755)
    return script.parent


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, title, code) for kind, title, code in found if title or kind in ("sh", "python", "sql")]


def shell(code, exit_code=0, program=("sh", "-ec"), **variables):
    variables = {"PATH": PATH, "PYTHONPATH": str(Path.cwd())} | variables
    done = subprocess.run([*program, code], env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == exit_code, code + done.stdout + done.stderr


def declare_entry_points(project):
    """What `pip install` would do for a documented plug-in."""
    metadata = Path("plugin-1.dist-info")
    metadata.mkdir()
    (metadata / "METADATA").write_text("Name: plugin\nVersion: 1\n")
    groups = tomllib.loads(project)["project"]["entry-points"]
    lines = [f"[{group}]\n{name} = {target}\n" for group, points in groups.items() for name, target in points.items()]
    (metadata / "entry_points.txt").write_text("".join(lines))


@pytest.mark.wide
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_run(page, forking_command):
    if page.name in ("database.md", "evidence.md", "reports.md"):
        cli("run", write_suite(top='models = [{}, {beta = 1}]\nformulations = ["paper", "tuned"]'), "--label", "quick")
    if page.name == "algorithms.md":
        require("cbc")
    session = ""
    # A long table may stand at the end of its page, so tables are saved first.
    for kind, title, code in sorted(blocks(page), key=lambda block: block[0] != "csv"):
        if title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(code)
            if title == "pyproject.toml":
                declare_entry_points(code)
        elif kind == "sql":
            cli("query", code)
        elif kind == "python":
            session += code
        else:
            shell(code, PATH=f"{forking_command}:{PATH}")
    subprocess.run([sys.executable, "-c", session], check=True)
    if page.name == "formulations.md":
        own = [row["status"] for row in read_results() if row["formulation"] == "mine.py:mine"]
        assert own == ["optimal"] * 8
    if page.name == "tutorial-data.md":
        figures = {(round(row["test_profit"]), round(row["test_risk"], 2)) for row in read_results()}
        assert {(169, 0.3), (164, 0.2), (162, 0.05)} <= figures
        assert "the confidence interval reaches 0.437" in Path("results/bench-study.html").read_text()
    if page.name == "algorithms.md":
        ends = {(row["backend"].partition("(")[0], row["status"]) for row in read_results()}
        assert {("cbc.py:Cbc", "optimal"), ("anneal.py:anneal", "feasible"), ("tabu", "feasible")} <= ends
        assert any(row["backend"] == "cuts.py:no_good" and row["bound"] for row in read_results())
        assert "League by the quality of solutions" in Path("league.html").read_text()


@pytest.mark.wide
@pytest.mark.parametrize(
    ("change", "exit_code", "said"),
    [("", 0, "No regression"), ('milp.add("few", milp.x.sum() <= 1); ', 1, "Wrong or changed answers")],
    ids=["harmless", "faulty"],
)
def test_the_workflow_gates_a_change_in_a_shallow_clone(change, exit_code, said):
    # Both have a gate.toml, and the tutorial's must win.
    pages = (TESTS.parent / "docs" / name for name in ("regression-testing.md", "tutorial-formulation.md"))
    files = {title: code for page in pages for _, title, code in blocks(page)}
    commit = "git add . && git -c user.name=test -c user.email=test@localhost commit --allow-empty -m change"
    Path("origin").mkdir()
    Path("origin/gate.toml").write_text(files["gate.toml"])
    Path("origin/mine.py").write_text(files["mine.py"])
    shell(f"cd origin && git init -b main && {commit} && git rev-parse HEAD > ../base && git switch -c change")
    Path("origin/mine.py").write_text(files["mine.py"].replace("return milp", f"{change}return milp"))
    shell(f'cd origin && {commit} && git clone --depth 1 "file://$PWD" ../clone')
    shell('cd clone && git cat-file -e "$(cat ../base)"', exit_code=1)

    step = yaml.safe_load(files[".github/workflows/gate.yml"])["jobs"]["gate"]["steps"][-1]["run"]
    runner = {"RUNNER_TEMP": str(Path("temp").absolute()), "GITHUB_STEP_SUMMARY": str(Path("summary").absolute())}
    shell(
        f"cd clone\n{step}",
        exit_code,
        ("bash", "-eo", "pipefail", "-c"),
        BASE=Path("base").read_text().strip(),
        **runner,
    )
    assert said in Path("summary").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page_and_the_database_page_every_column():
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
    cli("run", write_suite(seeds=1), "--no-report")
    manual = (TESTS.parent / "docs/database.md").read_text()
    assert [column for column in read_results()[0] if f"`{column}`" not in manual] == []


def test_the_architecture_page_lists_the_folders_that_there_are():
    root = TESTS.parent
    top_folders = ("bench", "formulations", "instances", "reports", "user_code")
    sources = (path for top in top_folders for path in (root / top).rglob("*.*"))
    folders = {f"{path.parent.relative_to(root)}/" for path in sources if "__pycache__" not in path.parts}
    listed = re.findall(r"^\| `(\S+/)` \|", (root / "docs/architecture.md").read_text(), re.MULTILINE)
    assert {folder for folder in listed if not folder.startswith("tests/")} == folders
    assert all((root / folder).is_dir() for folder in listed)


def test_the_modelling_page_gives_every_public_name_with_its_signature():
    def call(function):
        listed = []
        for parameter in inspect.signature(function).parameters.values():
            default = getattr(parameter.default, "__name__", repr(parameter.default))
            star = "*" * (parameter.kind is parameter.VAR_POSITIONAL)
            listed.append(star + parameter.name + f"={default}" * (parameter.default is not parameter.empty))
        return f"`{function.__name__}({', '.join(listed)})`"

    milp = formulations.Milp(generate())
    functions = [getattr(formulations, name) for name in formulations.__all__ if name != "Expression"]
    functions += [
        getattr(milp, name) for name, member in vars(type(milp)).items() if name[0] != "_" and callable(member)
    ]
    page = (TESTS.parent / "docs/modelling.md").read_text()
    assert [text for text in map(call, functions) if text not in page] == ["`matrices()`"]
