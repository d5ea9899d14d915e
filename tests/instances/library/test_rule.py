"""The slots from which the library was built must describe the problems that it holds."""

import importlib

import pytest

from bilevel_bench.instances.library.problems import selected

from helpers import TESTS


@pytest.mark.parametrize("version", [2, 3])
def test_each_problem_fills_the_slot_with_its_seed(version, monkeypatch):
    monkeypatch.syspath_prepend(TESTS / "benchmarks")
    slots = {slot.seed: slot for slot in importlib.import_module("library_rule").slots(version)}
    problems = selected([f"all-{version}"])
    assert sorted(listed.recipe.seed for listed in problems) == sorted(slots)
    for listed in problems:
        slot = slots[listed.recipe.seed]
        assert slot.name(slot.recipe(listed.recipe.n1)) == listed.name
        assert listed.recipe.n1 >= slot.first_n1
        # The radii do not depend on n1, and a small instance is generated faster.
        assert slot.problem(slot.recipe(n1=1)).model == listed.model
