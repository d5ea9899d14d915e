"""`help()` explains every public name, and its examples are true."""

import dataclasses
import doctest
import inspect
import re

import numpy as np
import pytest

import bilevel_bench as bb
from bilevel_bench import backends, formulations

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (bb, formulations, backends)
    for name in module.__all__
}


def public_methods(cls):
    return [member for name, member in vars(cls).items() if inspect.isfunction(member) and not name.startswith("_")]


def names_to_explain(member):
    if dataclasses.is_dataclass(member):
        return [field.name for field in dataclasses.fields(member)]
    function = vars(member).get("__init__") if inspect.isclass(member) else member
    if not inspect.isfunction(function) or not function.__module__.startswith("bilevel_bench"):
        return []
    return [name for name in inspect.signature(function).parameters if name != "self"]


@pytest.mark.parametrize("name", PUBLIC)
def test_help_names_every_parameter_and_field(name):
    public = PUBLIC[name]
    for member in [public, *(public_methods(public) if inspect.isclass(public) else [])]:
        words = set(re.findall(r"\w+", member.__doc__ or ""))
        assert words, member
        assert [name for name in names_to_explain(member) if name not in words and name[0] != "_"] == [], member


@pytest.mark.sampled
@pytest.mark.parametrize("name", PUBLIC)
def test_help_has_an_example_that_is_true(name):
    examples = doctest.DocTestFinder().find(PUBLIC[name], name, extraglobs={"bb": bb, "np": np})
    assert any(test.examples for test in examples)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert sum(runner.run(test).failed for test in examples) == 0
