from pathlib import Path

import pytest

from bilevel_bench import InputError, InputWarning, read_results
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.user_code.arguments import as_call, split_call

from helpers import cli, write_suite

MINE = """
from bilevel_bench.formulations import tuned

def mine(problem, copies=0, kind="a"):
    milp = tuned(problem)
    milp.add(kind, milp.x[[0] * copies] <= 1)
    return milp
"""


@pytest.mark.wide
def test_a_suite_sweeps_arguments():
    Path("mine.py").write_text(MINE)
    entries = '["mine.py:mine", {name = "mine.py:mine", arguments = {kind = "b", copies = [1, 3]}}]'
    cli("run", write_suite(top=f"formulations = {entries}", seeds=1), "--no-report")
    rows = {row["formulation"]: row["constraints"] for row in read_results()}
    plain = rows.pop("mine.py:mine")
    assert rows == {f"mine.py:mine(copies={count}, kind='b')": plain + count for count in (1, 3)}


@pytest.mark.parametrize("name", ["tuned", "old (2)/f.py:mine", "a:b(c)/f.py:mine"])
@pytest.mark.parametrize("arguments", [{}, {"a": [1, -2.5], "b": "g.py:h(i=1)", "c": True, "d": "it's\n"}])
def test_a_name_gives_its_arguments_back(name, arguments):
    assert split_call(as_call(name, arguments)) == (name, arguments)


def test_arguments_are_taken_as_people_type_them():
    assert Formulation.named(" Tuned (search = false) ").name == "tuned(search=False)"
    assert split_call("f.py:g(kind=tight)") == ("f.py:g", {"kind": "tight"})


def test_a_decimal_comma_is_read_only_where_it_separates_nothing():
    with pytest.warns(InputWarning, match="a: '1,5' is read as the number 1.5, not as a list") as caught:
        _, arguments = split_call("f.py:g(a=1,5,b=[0,5], c='x=0,5, y=1', d=(1,2), e=3,f = -0,05)")
    assert (arguments, len(caught)) == ({"a": 1.5, "b": [0, 5], "c": "x=0,5, y=1", "d": (1, 2), "e": 3, "f": -0.05}, 1)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("tuned(serch=1)", "did you mean 'search'"),
        ("tuned(1)", "NAME=VALUE"),
        ("tuned(search=1, search=2)", "once"),
        ("tuned(search=open('made', 'w'))", "NAME=VALUE"),
        ("tuned(search=1)(search=2)", "NAME=VALUE"),
        ("tuned(search=1,000)", "search: '1,000' is ambiguous"),
        ("tuned(search=1,2,3)", "NAME=VALUE"),
        ("paper(big_m=5)", "the option"),
    ],
)
def test_bad_arguments_are_explained_and_never_run(name, message):
    with pytest.raises(InputError, match=message):
        Formulation.named(name).builder()
    assert not Path("made").exists()
