import json
import re

import pytest

import bilevel_bench

from helpers import TESTS, cli, write_suite


def test_the_public_names_are_those_of_the_manual():
    table = re.findall(r"^\| (`.*?) \|", (TESTS.parent / "docs/python.md").read_text(), re.MULTILINE)
    documented = set(re.findall(r"`(\w+)[`(]", " ".join(table)))
    imported = {}
    exec("from bilevel_bench import *", imported)
    assert set(imported) - {"__builtins__"} == set(dir(bilevel_bench)) == documented


def test_an_internal_name_of_the_api_module_is_not_public():
    with pytest.raises(AttributeError, match="no attribute 'Checker'"):
        _ = bilevel_bench.Checker


def test_query_returns_dictionaries_and_changes_nothing():
    write_suite(seeds=1)
    bilevel_bench.run_suite("suite.toml", db="own.duckdb")
    refusals = {
        "SELECT n1, K AS n1 FROM results": "2 columns named 'n1'",
        "CREATE TABLE mine (a INT)": "read-only",
        "SELECT nothing FROM results": "the query failed",
        "": "the query is empty",
    }
    for sql, message in refusals.items():
        with pytest.raises(bilevel_bench.InputError, match=message):
            bilevel_bench.query(sql, db="own.duckdb")
    assert bilevel_bench.query("FROM results", db="own.duckdb") == bilevel_bench.read_results("own.duckdb")
    assert bilevel_bench.query("FROM results WHERE false", db="own.duckdb") == []


def test_solve_changes_the_backend_only_if_the_user_chose_none():
    equal = [1 / 1024] * 1024
    data = bilevel_bench.Instance(
        D=[[[3, 0], [0, 2]]] * 1024, rho=equal, q=equal, a=[[1, 1]] * 1024, c=[1] * 1024, alpha=0
    )
    with pytest.warns(bilevel_bench.InputWarning, match="too large for the licence of cplex, so highs solves it"):
        result = bilevel_bench.solve(data, proof_limit=0)
    assert (result.backend, result.status, result.objective) == ("highs", "optimal", 3)
    assert bilevel_bench.solve(data, backend="cplex", proof_limit=0).status == "too_large"
    assert bilevel_bench.solve(data, parameters={"mip.limits.nodes": 9}, proof_limit=0).status == "too_large"

    bilevel_bench.save_instance(data, "large.json")
    done = cli("solve", "large.json", "--proof-limit", 0, "--json")
    assert json.loads(done.stdout)["backend"] == "highs" and "so highs solves it" in done.stderr
