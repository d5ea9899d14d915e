import json
from pathlib import Path

import numpy as np
import pytest

from bilevel_bench import InputError, Instance, check, generate, save_instance
from bilevel_bench.instances.files.solutions import load_solution
from bilevel_bench.instances.library.problems import library, selected
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.stated_solutions import judge_stated

from helpers import cli

DATA = generate(n1=4, n2=2)
# One item fits. The first is worth 5.126, and the follower responds to it with y = 1/6.
TWO_ITEMS = Instance(
    D=[[[5.126, 0], [0, 4]]], rho=[1], q=[1], alpha=0, a=[[2, 2]], b=[[1]], c=[3], F=[[1, 1]], G=[[6]], h=[2], d=[1]
)
PROVED = next(listed for listed in selected(["all-2"]) if listed.status == "optimal")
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
        "x   0 1 1 0",
        "x = [0, 1, 1, 0]\nobjective 2.5",
        "# Solution for model m\n# Objective value = 2.5\nx_0 0\nx_1 1\nx_2 1\nx_3 0\n",
        '{"SolutionInfo": {"Status": 2, "ObjVal": 2.5},\n'
        ' "Vars": [{"VarName": "x_1", "X": 1}, {"VarName": "x_2", "X": "1"}]}',
        "x_0 1e-4\nx_1 0.9999\nx_2 1.00001",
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
        ("=obj= 5\nC0000000 1", "none of the names x_0 to x_3, only C0000000"),
        ("objective value: 5\nC0000000 1 (obj:5)", "none of the names"),
        ("x_0 1\nX_1 1", "line 2: the problem has no X_1"),
        ("x_0 1\nx1 1", "line 2: the problem has no x1"),
        ("x_0 1\ny[1] 1", r"line 2: the problem has no y\[1\]"),
        ("x 0 1 1 0\nx_0 1", "line 2: x_0 is given as well"),
        ("=infeas=\nx_0 1", "must stand alone"),
        ("no solution available", "holds no solution"),
        ("Stopped on time (no integer solution - continuous used) - objective value 3\n0 x_0 1 0", "no solution"),
        ("s mip 1 7 o 3\nj 1 1\nj 2 0", "cut short"),
        ("s mip 1 2 o 3\nj 1 1\nj 2 0\ne o f", "it has 2 columns, but x and y alone have 6"),
        ("# Primal solution values\nObjective 0\n# Columns 9\nx_0 1", "announces 9 columns, but lists 1"),
        ("# Primal solution values\nObjective 0\n# Columns 1\nx_0 1", "lacks x_1, x_2, x_3"),
        ("<CPLEXSolution><variables>", "invalid XML"),
        ('{"y": [0, 0]}', "field 'x' is missing"),
        ('{"x": [0, 1, null, 0]}', r"x\[2\]"),
    ],
)
def test_a_bad_file_is_refused_by_its_place_and_cause(text, message):
    Path("s").write_text(text)
    with pytest.raises(InputError, match=f"^s: .*{message}"):
        load_solution("s", DATA)


@pytest.mark.sampled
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


@pytest.mark.parametrize(
    ("text", "holds", "said"),
    [
        ("# Objective value = 99\nx_0 1", False, "the objective is false: 99 was claimed"),
        ("# Objective value = -5.126\nx_0 1", True, "right, for an export with --minimize"),
        ("# the best value so far is 99\nx_0 1", True, "The value in the comment on line 1 was not checked"),
        ('{"x": [1, 0], "value": 99}', True, "Field 'value' was not checked"),
        ("x_0 1\nitem 1", True, "not entries of x or y: item"),
        ("=obj= 5\nx_0 1", True, "right to the digits given"),
        ("=obj= 5.13\nx_0 1", True, "right to the digits given"),
        ("=obj= 5.12\nx_0 1", False, "the objective is false"),
        ('{"x": [1, 0], "objective": 5.1}', True, "right to the digits given"),
        ('{"x": [1, 0], "objective": 5.10}', False, "the objective is false"),
        ("objective value: 2.563\nx_0 1", False, "--scale-objective"),
        ("c Objective: Obj = 5.126 (MINimum)\ns mip 0 3 o 5.126\nj 1 1\nj 2 0\nj 3 0.1666667\ne", False, "minimises"),
        ("objective value: 0\nu_0 1 (obj:0)", True, "so x was read as 0"),
        ("=obj= 9.126\nx_0 1\nx_1 1", False, "The stated objective value was not checked"),
        ("x_0 0.999995", True, "rounded to 0 or 1"),
        ("x_0 0.9998", False, "is not binary"),
        ("x 1 0\ny 0.16667", True, "replaced by the exact response"),
        ("x 1 0\ny 0.17", False, "With another y, this x is feasible"),
        ("=infeas=", False, "the reference has a solution worth 5.126"),
    ],
)
def test_what_a_file_states_is_checked_or_said_not_to_be(text, holds, said):
    Path("s").write_text(text)
    verdict, lines = judge_stated(Problem(TWO_ITEMS, Model()), load_solution("s", TWO_ITEMS))
    assert said in "\n".join(lines)
    assert verdict == holds


def test_a_claim_of_infeasibility_is_held_against_the_reference_or_the_library():
    Path("s").write_text("=infeas=\n")
    save_instance(generate(n1=4), "infeasible.json")
    assert "That is true: the reference" in cli("check", "infeasible.json", "s").stdout
    assert "That is false: the library" in cli("check", PROVED.name, "s", code=1).stdout


@pytest.mark.parametrize("options", [{}, {"fmt": "%d"}, {"header": "my leader", "delimiter": ","}])
@pytest.mark.parametrize("shape", [(4,), (1, 4)])
def test_it_reads_what_numpy_saves(options, shape):
    np.savetxt("s", np.reshape([0, 1, 1, 0], shape), **options)
    assert load_solution("s", DATA).x.tolist() == [0, 1, 1, 0]


def test_it_reads_what_solve_prints():
    save_instance(TWO_ITEMS, "p.json")
    Path("s").write_text(cli("solve", "p.json", "--backend", "highs").stdout)
    assert "The stated value 5.126 is right." in cli("check", "p.json", "s").stdout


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
