import re

import pytest

import bilevel_bench

from helpers import TESTS


def test_the_public_names_are_those_of_the_manual():
    table = re.findall(r"^\| (`.*?) \|", (TESTS.parent / "docs/python.md").read_text(), re.MULTILINE)
    documented = set(re.findall(r"`(\w+)[`(]", " ".join(table)))
    imported = {}
    exec("from bilevel_bench import *", imported)
    assert set(imported) - {"__builtins__"} == set(dir(bilevel_bench)) == documented


def test_an_internal_name_of_the_api_module_is_not_public():
    with pytest.raises(AttributeError, match="no attribute 'Checker'"):
        _ = bilevel_bench.Checker
