import json
from pathlib import Path

import pytest

from bilevel_bench import InputError, check, generate, save_instance
from bilevel_bench.instances.files.solutions import load_solution
from bilevel_bench.instances.library.problems import library

from helpers import cli

DATA = generate(n1=4, n2=2)
PROVED = next(listed for listed in library().values() if listed.status == "optimal")
BITS = "".join(map(str, PROVED.x))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "=obj= 2.5\nx_1 1\nx_2 1.0\npsi_1_2 1\n",
        "# mine\r\n\r\n=OBJ=\t2,5\r\n  x_2   1e0  (obj:3)\r\nx_0 -0\r\nx_1\u00a01 # chosen",
        '=obj=;2,5\n"x_1",1\nx_2, 1\n',
        '{"x": [0, 1, true, 0], "objective": 2.5, "y": null, "status": "feasible"}',
        '// mine\n{"x": "0110"}',
        "0110\n",
        "[0. 1. 1. 0.]",
        "0.0, 1.0,\n1, 0",
    ],
)
def test_every_way_of_saving_it_gives_one_solution(text, encoding, recwarn):
    Path("s").write_bytes(text.encode(encoding))
    found = load_solution("s", DATA)
    assert (found.x.tolist(), found.y, found.objective) == ([0, 1, 1, 0], None, 2.5 if "obj" in text.lower() else None)


def test_a_missing_name_is_zero_once_y_is_given():
    Path("s").write_text("y_1 0.5")
    assert (load_solution("s", DATA).x.tolist(), load_solution("s", DATA).y.tolist()) == ([0] * 4, [0, 0.5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("011", "x has 3 entries, but the problem has 4"),
        ("x_4 1", "line 1: the problem has no x_4"),
        ("=obj= 0\nx[1] 1", r"line 2: the problem has no x\[1\]"),
        ("x_1 1\nx_1 0", "line 2: x_1 is given twice"),
        ("x_1 one", "line 1: x_1: 'one' is not a number"),
        ("=obj= nan", "must be finite"),
        ("x_1", "should be a name and its value"),
        ("item 1", "none of the names"),
        ('{"y": [0, 0]}', "field 'x' is missing"),
        ('{"x": [0, 1, null, 0]}', r"x\[2\]"),
    ],
)
def test_a_bad_file_is_refused_by_its_place_and_cause(text, message):
    Path("s").write_text(text)
    with pytest.raises(InputError, match=f"^s: .*{message}"):
        load_solution("s", DATA)


@pytest.mark.parametrize(
    ("solution", "code", "said"),
    [
        ({"x": BITS, "objective": PROVED.objective}, 0, "It equals the library's proven optimum"),
        ({"x": BITS, "objective": 1.001 * PROVED.objective}, 1, "the objective is false"),
        ({"x": BITS, "objective": -PROVED.objective}, 1, "--minimize"),
        ({"x": "1" * len(BITS)}, 1, "Infeasible: "),
    ],
)
def test_the_verdict_and_the_standing_in_the_library(solution, code, said):
    Path("s.json").write_text(json.dumps(solution))
    assert said in cli("check", PROVED.name, "s.json", code=code).stdout


def test_a_poorer_solution_passes_and_is_told_its_distance():
    listed = library()["paper-n24-K10-small"]
    value = check(
        listed.instance(), x := [1] * 2 + [0] * 22, beta=listed.model.beta, gamma=listed.model.gamma
    ).objective
    said = cli("check", listed.name, "".join(map(str, x))).stdout
    assert f"It is {100 * (1 - value / listed.objective):.3g}% below the library's" in said


def test_a_file_is_known_by_its_numbers_and_radii():
    save_instance(PROVED.instance(), "p.json")
    radii = ["--beta", PROVED.model.beta, "--gamma", PROVED.model.gamma]
    assert "It equals" in cli("check", "p.json", BITS, *radii).stdout
    assert "does not have this problem" in cli("check", "p.json", BITS, *radii, "--beta", 0.123).stdout
