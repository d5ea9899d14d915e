"""An argument of a wrong type gives an InputError that names it."""

import inspect
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import bilevel_bench as bb

INSTANCE = bb.Instance(D=[[3, 0], [0, 2]], a=[1, 1], c=1, alpha=0)
FUNCTIONS = [name for name in bb.__all__ if inspect.isfunction(getattr(bb, name))]
REQUIRED_ARGUMENTS = {
    "instance": INSTANCE,
    "source": INSTANCE,
    "x": [1, 0],
    "leaders": [[1, 0]],
    "output": "out.lp",
    "path": "out.json",
    "run_id": "abc",
    "base": "old",
    "new": "new",
    "sql": "SELECT 1",
}
# No argument takes any of these.
WRONG_VALUES = [object(), [object()], np.array([object()]), [[None, [1]]]]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_refuses_a_wrong_type_by_its_name(name):
    function = getattr(bb, name)
    parameters = inspect.signature(function).parameters
    required = {key: REQUIRED_ARGUMENTS[key] for key in parameters.keys() & REQUIRED_ARGUMENTS}
    for key in parameters.keys() - {"options"}:
        for value in WRONG_VALUES:
            with pytest.raises(bb.InputError, match=key.replace("_", "[_ ]").removesuffix("s")):
                function(**required | {key: value})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: bb.solve(INSTANCE, beta=[1, 2]),
            "beta is [1, 2] (list); it must be one number. To solve with several values, use run_suite",
        ),
        (lambda: bb.solve(INSTANCE, gamma=np.array([0.1, 0.2])), "use run_suite"),
        (lambda: bb.solve(None), "instance is None; it must be an Instance"),
        (lambda: bb.solve(INSTANCE, log=[1]), "log is [1] (list); it must be True or False"),
        (lambda: bb.repeat("abc", beta={}), "beta is {} (dict)"),
        (lambda: bb.run_suite(seeds=np.array(2)), "the seeds: array(2)"),
        (lambda: bb.run_suite(backends=[lambda job: None]), "save a function to a file and pass 'FILE.py:NAME'"),
        (lambda: bb.check(INSTANCE, [1, 0], beta=10**400), "beta is inf"),
        (lambda: INSTANCE.replace(item_names=np.array("a")), "item_names is array"),
        (lambda: bb.report(iter([1])), "db is [1] (list)"),
        (lambda: bb.Instance.from_fields([1]), "fields is [1] (list)"),
    ],
)
def test_the_message_gives_the_cause(call, message):
    with pytest.raises(bb.InputError, match=re.escape(message)):
        call()


@pytest.mark.parametrize("number", [np.int64, np.float32, np.array, Decimal, Fraction])
def test_every_kind_of_real_number_is_taken(number):
    assert bb.check(INSTANCE, [1, 0], objective=number(3), beta=number(1)).ok


@pytest.mark.wide
def test_unusual_values_that_release_0_3_took_still_work():
    assert bb.solve(INSTANCE, backend=False, beta=True).beta == 1
    [path] = bb.export(INSTANCE, "out.lp", minimize="yes", format=False)
    assert "minimises the negated objective" in path.read_text()
    suite = {"instances": {"family": "paper", "n1": 2}}
    assert bb.run_suite(suite, db="runs.duckdb", backends={"highs": "HiGHS"}, jobs=np.array(1)).ok
