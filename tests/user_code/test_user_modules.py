"""Each formulation file gets its own, current neighbours."""

import pickle
import shutil
import sys
from pathlib import Path

import pytest

from bilevel_bench import InputError, generate, solve
from bilevel_bench.formulations.catalogue import Formulation

from helpers import case, cli, write_suite
from stored import DB, select

MAIN = """
from bilevel_bench.formulations.tuned import tuned
{top}
def f(problem):
    {inside}
    milp = tuned(problem)
    milp.add("cut", milp.x.sum() <= MOST)
    return milp
"""
# How the main file gets at MOST, the helpers that this needs, and whether they travel.
WAYS = {
    "import": ("from parts import MOST", "", {"parts.py": "MOST = {}"}, True),
    "late": ("", "from parts import MOST", {"parts.py": "MOST = {}"}, True),
    "chain": ("from parts import *", "", {"parts.py": "from deep import MOST", "deep.py": "MOST = {}"}, True),
    "package": ("from pack import MOST", "", {"pack/__init__.py": "from .a import *", "pack/a.py": "MOST = {}"}, True),
    "folder": ("import pack.a", "MOST = pack.a.MOST", {"pack/a.py": "MOST = {}"}, True),
    "computed": ("", "MOST = __import__('par' + 'ts').MOST", {"parts.py": "MOST = {}"}, True),
    "path": (
        "import sys; sys.path.insert(0, __file__[:-4] + 'lib')",
        "from parts import MOST",
        {"lib/parts.py": "MOST = {}", "parts.py": "MOST = 99"},
        False,
    ),
}


def write(folder, way, most):
    top, inside, helpers, _ = WAYS[way]
    for name, text in {"f.py": MAIN.format(top=top, inside=inside), **helpers}.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text.format(most))
    return f"{folder}/f.py:f"


def cut_of(formulation):
    return formulation.build(case("one-scenario")).row_upper[-1]


@pytest.mark.parametrize("way", WAYS)
def test_helpers_of_one_name_are_kept_apart_and_an_edit_is_seen(way):
    path = list(sys.path)
    old, new = (Formulation.named(write(folder, way, most)) for folder, most in (("old", 5), ("new", 1)))
    assert [cut_of(old), cut_of(new), cut_of(old)] == [5, 1, 5]
    assert cut_of(Formulation.named(write("old", way, 6))) == 6
    assert (sys.path, {"parts", "pack"} & set(sys.modules)) == (path, set())


@pytest.mark.parametrize("way", [way for way in WAYS if WAYS[way][-1]])
def test_helpers_travel_and_outrank_what_a_worker_has_on_its_disk(way):
    sent = [pickle.dumps(Formulation.named(write("own", way, 5))) for _ in range(2)]
    write("own", way, 1)
    assert cut_of(pickle.loads(sent[0])) == 5
    shutil.rmtree("own")
    assert cut_of(pickle.loads(sent[1])) == 5


def test_a_neighbour_does_not_shadow_a_library_and_a_failure_names_its_line():
    name = write("own", "import", "__import__('numpy').int64(3)\nimport colorsys, tomli_w")
    for library in ("numpy", "colorsys", "tomli_w"):
        Path(f"own/{library}.py").write_text("1 / 0")
    assert cut_of(Formulation.named(name)) == 3
    with pytest.raises(InputError, match=r"parts\.py, line 1: ZeroDivisionError"):
        Formulation.named(write("own", "import", "1 / 0")).builder()


@pytest.mark.wide
def test_an_invalid_cut_in_a_helper_is_caught_in_a_run_and_by_a_warm_worker():
    write_suite(top=f"formulations = {[write('old', 'import', 9), write('new', 'import', 0)]}", seeds=1)
    cli("run", "suite.toml", "--db", DB, "--no-report", code=1)
    assert select("SELECT status FROM results ORDER BY formulation") == [("wrong",), ("optimal",)]
    statuses = [solve(generate(n1=5), formulation=write("own", "import", most)).status for most in (9, 0)]
    assert statuses == ["optimal", "wrong"]
