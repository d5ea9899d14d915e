import json
from pathlib import Path

import pytest

from bilevel_bench.reports.gate.comparison import compare_runs
from bilevel_bench.reports.gate.presentation import as_json, as_markdown, as_text

from stored import row, stored_runs


def compare(base, new):
    """In two databases, so that the store cannot hold one against the other."""
    sides = [stored_runs(rows, "label", Path(f"{name}.duckdb")) for name, rows in (("base", base), ("new", new))]
    return compare_runs(*sides, ("base", "new"))


def many(count=10, **fields):
    return [row(str(i), **fields) for i in range(count)]


@pytest.mark.parametrize(
    ("old", "now", "listed"),
    [
        ({}, {"objective": 100.00001}, None),
        ({}, {"objective": 99.0}, "answers"),
        ({}, {"objective": 101.0}, "answers"),
        ({}, {"status": "infeasible"}, "answers"),
        ({"status": "infeasible"}, {}, "answers"),
        ({}, {"status": "time_limit", "objective": 50.0, "bound": 90.0}, "answers"),
        ({"status": "wrong"}, {"status": "wrong"}, "answers"),
        ({}, {"status": "time_limit"}, "failures"),
        ({}, {"status": "too_large"}, "failures"),
        ({"status": "time_limit"}, {"status": "error"}, "failures"),
        ({"status": "time_limit"}, {"status": "time_limit"}, None),
        ({"status": "time_limit", "bound": 120.0, "fingerprint": "f"}, {"status": "time_limit"}, "failures"),
        ({"solve_seconds": 58.0}, {"status": "time_limit"}, None),
        ({"solve_seconds": 58.0}, {"status": "time_limit", "fingerprint": "edited"}, "failures"),
        ({"status": "time_limit"}, {}, "fixes"),
        ({"status": "wrong", "objective": 90.0, "bound": 90.0}, {}, "fixes"),
    ],
)
def test_each_change_is_listed_apart(old, now, listed):
    found = compare([row(**old)], [row(**now)])
    assert [name for name in ("answers", "failures", "fixes") if getattr(found, name)] == [listed] * bool(listed)
    assert found.regressed == (listed in ("answers", "failures"))


def test_an_edited_instance_is_missing_and_a_new_wrong_task_fails():
    found = compare([row("i"), row("j")], [row("i"), row("j", status="wrong", instance_checksum="edited")])
    assert (found.paired, len(found.missing), len(found.answers)) == (1, 1, 1)


@pytest.mark.parametrize(
    ("count", "old", "now", "slower"),
    [
        (10, {"work": 100.0}, {"work": 150.0}, ["work"]),
        (10, {"work": 100.0}, {"work": 110.0}, []),
        (4, {"work": 100.0}, {"work": 900.0}, []),
        (10, {"work": 100.0, "fingerprint": "f"}, {"work": 100.0, "fingerprint": "f", "solve_seconds": 5.0}, []),
        (
            10,
            {"work": 100.0, "fingerprint": "f"},
            {"work": 100.0, "fingerprint": "f", "build_seconds": 5.0},
            ["seconds"],
        ),
        (10, {"work": 100.0}, {"work": 900.0, "solver_version": "2"}, []),
        (10, {}, {"solve_seconds": 2.0}, ["seconds"]),
        (10, {}, {"solve_seconds": 2.0, "cpu": "slower"}, []),
        (10, {}, {"solve_seconds": 2.0, "threads": 2}, []),
    ],
)
def test_a_slow_down_needs_size_significance_and_like_conditions(count, old, now, slower):
    found = compare(many(count, **old), many(count, **now))
    assert [speed.measure for speed in found.speeds_judged("slower")] == slower
    assert bool(found.notes) == (count < 5 or bool({"cpu", "threads", "solver_version"} & set(now)))


def test_one_models_slow_down_is_not_hidden_by_the_others_gain():
    robust = {"beta": 1.0, "gamma": 0.1}
    found = compare(many(work=100.0) + many(work=100.0, **robust), many(work=30.0) + many(work=300.0, **robust))
    assert [(speed.model, speed.ratio.value) for speed in found.speeds_judged("slower")] == [
        ("robust", pytest.approx(301 / 101))
    ]


def test_a_large_slow_down_of_too_few_tasks_is_noted():
    found = compare(many(work=100.0), many(4, work=1000.0) + many(work=100.0)[4:])
    assert not found.regressed
    assert "work rose 2.50 times" in found.notes[0]


def test_names_stay_text_in_every_format():
    name = "<b>a|b_*c*\n@d"
    found = compare([row(name)], [row(name, status="error")])
    assert json.loads(as_json(found))["failures"][0]["instance"] == name
    assert r"| &lt;b&gt;a\|b\_\*c\* @&#8288;d |" in as_markdown(found)
    assert "<b>a|b_*c* @d" in as_text(found)
