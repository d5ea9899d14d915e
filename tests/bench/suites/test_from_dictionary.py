import re
import tomllib
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import bilevel_bench as bb
from bilevel_bench.suites.suite import Suite

FAMILY = {"family": "paper", "n1": 3, "n2": 1, "K": 2, "m2": 1, "seeds": 1}


def test_python_values_are_stored_as_toml():
    bb.save_instance(bb.generate(n1=2), "own.json")
    suite = {
        "backends": ("highs",),
        "time_limit": timedelta(minutes=1),
        "memory_limit": None,
        "logs": np.False_,
        "models": [{"model": "robust", "beta": np.array([0.1, 1], dtype=np.float32)}],
        "instances": [
            {"family": np.str_("paper"), "n1": np.int64(3), "seeds": range(1, 3)},
            {"files": [Path("own.json")]},
        ],
    }
    assert tomllib.loads(Suite.load(suite).toml()) == {
        "name": "suite",
        "backends": ["highs"],
        "time_limit": 60,
        "logs": False,
        "models": [{"model": "robust", "beta": [0.1, 1]}],
        "instances": [{"family": "paper", "n1": 3, "seeds": [1, 2]}, {"files": ["own.json"]}],
    }


def test_the_stored_text_is_the_same_suite():
    suite = {"name": "mine", "backends": ["highs"], "instances": [FAMILY]}
    summary = bb.run_suite(suite)
    assert (summary.label, summary.statuses) == ("mine", {"optimal": 1})
    Path("same.toml").write_text(Suite.load(suite).toml())
    assert bb.run_suite("same.toml").reused == 1
    assert bb.audit()


def containing_itself():
    suite = {}
    suite["instances"] = suite
    return suite


@pytest.mark.parametrize(
    ("suite", "message"),
    [
        ({"instances": [FAMILY], "formulations": [len]}, "stored runs need source files"),
        ({"instances": [bb.generate()]}, "save it with save_instance"),
        ({"instances": [FAMILY | {"n1": 1j}]}, "suite: instances[0].n1 is 1j (complex)"),
        pytest.param(
            {"instances": [FAMILY | {"seeds": range(10**30)}]},
            "instances[0].seeds has more than",
            marks=pytest.mark.wide,
        ),
        ({"instances": [FAMILY], "bakends": ["highs"]}, "did you mean 'backends'"),
        ({1: 2}, "a key must be text"),
        ({}, "instances"),
        (containing_itself(), "nested too deeply"),
    ],
)
def test_a_bad_dictionary_is_refused(suite, message):
    with pytest.raises(bb.InputError, match=re.escape(message)):
        bb.run_suite(suite)
