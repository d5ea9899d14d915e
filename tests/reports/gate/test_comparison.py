import json
from itertools import product

import pytest

from bilevel_bench.reports.gate.comparison import compare_runs
from bilevel_bench.reports.gate.presentation import as_json, as_markdown, as_text

from stored import row, runs_of


def compare(base, new, **options):
    sides = [runs_of(base), runs_of(new)]
    traces = {
        run.run_id: own["trace"]
        for side, rows in zip(sides, (base, new), strict=True)
        for run, own in zip(side, rows, strict=True)
    }
    return compare_runs(*sides, ("base", "new"), traces, **options)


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
        (4, {"work": 100.0}, {"work": 900.0}, ["work"]),
        (3, {"work": 100.0}, {"work": 140.0}, ["work"]),
        (2, {"work": 100.0}, {"work": 140.0}, []),
        (2, {"work": 100.0}, {"work": 300.0}, ["work"]),
        (1, {"work": 100.0}, {"work": 900.0}, []),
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


@pytest.mark.parametrize(
    ("backend", "cpu", "fails"), [("reference", "cpu", True), ("reference", "other", False), ("cplex", "other", True)]
)
def test_the_references_work_counts_only_on_one_processor(backend, cpu, fails):
    found = compare(many(backend=backend, work=100.0), many(backend=backend, work=400.0, cpu=cpu), max_ratio=2)
    assert found.reasons == ["a slow-down", "pairs above --max-ratio"] * fails
    assert ("depends on the processor, so it is not compared in 10 pairs" in as_text(found)) != fails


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


def first_gate(measure, ratios):
    """The first release's example: three seeds, each in two families and two models."""
    tasks = product(range(3), ("paper", "ties"), ({}, {"beta": 3.0, "gamma": 0.6}))
    return [
        row(f"{family} {seed}", family=family, seed=seed, **model, **{measure: 100.0 * ratio})
        for (seed, family, model), ratio in zip(tasks, ratios, strict=True)
    ]


@pytest.mark.sampled
@pytest.mark.parametrize("measure", ["work", "build_seconds"])
@pytest.mark.parametrize(
    ("ratios", "verdict"),
    [
        ([3] * 12, "slower"),
        ([3] * 11 + [0.9], "slower"),
        ([3] * 8 + [1] * 4, "slower"),
        ([3] * 8 + [0.5] * 4, "no clear change"),
        ([9, 0.5] * 2 + [0.5, 9, 0.4, 3] + [4, 0.3] * 2, "no clear change"),
        ([1.1] * 12, "slower below the threshold"),
        ([1 / 3] * 12, "faster"),
    ],
)
def test_a_consistent_change_needs_no_five_instances(measure, ratios, verdict):
    found = compare(first_gate(measure, [1] * 12), first_gate(measure, ratios))
    assert (found.speeds[0].verdict, found.speeds[0].instances) == (verdict, 3)
    assert found.regressed == (verdict == "slower") == ("consistently over 12 pairs" in as_text(found))


@pytest.mark.parametrize(("work", "word"), [(110.0, "slower"), (90.0, "faster")])
def test_a_clear_change_below_the_threshold_is_called_that_and_passes(work, word):
    found = compare(many(work=100.0, cpu="a"), many(work=work, cpu="b"))
    assert not found.regressed
    assert f"{word.title()}, but below the threshold" in as_text(found)
    assert "No clear change" not in as_text(found)
    assert [speed["verdict"] for speed in json.loads(as_json(found))["unchanged"]] == [f"{word} below the threshold"]


def test_names_stay_text_in_every_format():
    name = "<b>a|b_*c*\n@d"
    found = compare([row(name)], [row(name, status="error")])
    assert json.loads(as_json(found))["failures"][0]["instance"] == name
    assert r"| &lt;b&gt;a\|b\_\*c\* @&#8288;d |" in as_markdown(found)
    assert "<b>a|b_*c* @d" in as_text(found)


def stopped(gap, objective=100.0, **fields):
    return {"status": "time_limit", "objective": objective, "bound": objective / (1 - gap), "gap": gap, **fields}


@pytest.mark.parametrize(
    ("old", "now", "is_vacuous"),
    [
        ({"status": "too_large"}, {"status": "too_large"}, True),
        ({"status": "time_limit"}, {"status": "time_limit"}, True),
        ({"status": "too_large"}, stopped(0.2), True),
        ({"status": "error"}, {"status": "memory_limit"}, True),
        (stopped(0.2), stopped(0.2), False),
        ({"status": "too_large"}, {}, False),
        ({"status": "error"}, {}, True),
        ({"status": "error"}, {"status": "error"}, False),
    ],
)
def test_it_never_passes_on_nothing(old, now, is_vacuous):
    found = compare(many(3, **old), many(3, **now))
    assert found.is_vacuous == is_vacuous == as_text(found).startswith("Nothing to compare")


EARLY = ((10.0, 100.0, 100 / 0.7), (50.0, 100.0, 100 / 0.79))
FULL_SPEED = {"solve_seconds": 60.0, "cpu_seconds": 60.0, "trace": EARLY, "fingerprint": "old"}


@pytest.mark.parametrize(
    ("count", "now", "worse"),
    [
        (6, stopped(0.30), ["final gap"]),
        (3, stopped(0.30), ["final gap"]),
        (1, stopped(0.30), []),
        (6, stopped(0.23), []),
        (6, stopped(0.10), []),
        (6, stopped(0.21, 95.0), ["distance of the incumbent"]),
        (6, stopped(0.30, solve_seconds=60.0, cpu_seconds=30.0), []),
        (6, stopped(0.50, solve_seconds=60.0, cpu_seconds=30.0), ["final gap"]),
        (6, stopped(0.30, time_limit=20.0), []),
        (6, stopped(0.30, fingerprint="old", work=5.0), []),
    ],
)
def test_stopped_runs_are_compared_after_equal_processor_time(count, now, worse):
    found = compare(many(count, **stopped(0.21, work=10.0, **FULL_SPEED)), many(count, **now))
    assert [quality.measure for quality in found.stopped if quality.verdict == "worse"] == worse
    assert found.regressed == bool(worse)


def test_a_small_clear_rise_of_the_gap_is_named_and_passes():
    found = compare(many(6, **stopped(0.21, **FULL_SPEED)), many(6, **stopped(0.23)))
    assert (found.stopped[0].verdict, found.regressed) == ("worse below the threshold", False)


@pytest.mark.parametrize(("max_ratio", "fails"), [(None, False), (40, False), (20, True)])
def test_the_worst_and_best_pairs_are_named(max_ratio, fails):
    new = [row(str(i), work=100.0 * {3: 18, 7: 34, 9: 25, 11: 0.1}.get(i, 1)) for i in range(40)]
    found = compare(many(40, work=100.0), new, max_ratio=max_ratio)
    assert ([pair.instance for pair in found.worst], [pair.instance for pair in found.best]) == (
        ["7", "9", "3"],
        ["11"],
    )
    assert (found.regressed, "2 above the ratio of 20" in as_text(found)) == (fails, fails)


def test_changes_of_lp_gap_and_size_are_shown():
    size = {"variables": 10, "nonzeros": 50}
    found = compare(
        many(relaxation_bound=145.0, constraints=9, **size), many(relaxation_bound=215.0, constraints=7, **size)
    )
    assert [(c.measure, round(c.base), round(c.new)) for c in found.milps] == [("LP gap (%)", 45, 115), ("rows", 9, 7)]
    assert not found.regressed


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("old", "now", "slower"),
    [
        ({}, {"solve_seconds": 2.0, "build_seconds": 1.0}, []),
        ({}, {"solve_seconds": 3.0, "build_seconds": 1.5, "fingerprint": "edited"}, []),
        ({"cpu_seconds": 1.0}, {"solve_seconds": 6.0, "cpu_seconds": 2.0, "fingerprint": "edited"}, []),
        ({"cpu_seconds": 1.0}, {"solve_seconds": 9.0, "cpu_seconds": 9.0, "fingerprint": "edited"}, ["seconds"]),
        ({}, {"solve_seconds": 2.0, "build_seconds": 9.0}, ["seconds"]),
        ({}, {"solve_seconds": 4.0, "work": 200.0}, ["work"]),
        ({"work": None, "cpu_seconds": 1.0}, {"solve_seconds": 2.0, "cpu_seconds": 1.0}, []),
        ({"work": None, "cpu_seconds": 1.0}, {"solve_seconds": 20.0, "cpu_seconds": 1.0}, ["seconds"]),
    ],
)
@pytest.mark.parametrize("backend", ["cplex", "reference"])
def test_a_busy_machine_raises_no_alarm_and_hides_nothing(old, now, slower, backend):
    usual = {"backend": backend, "work": 100.0, "build_seconds": 0.5}
    found = compare(many(**usual | old), many(**usual | now))
    assert [speed.measure for speed in found.speeds_judged("slower")] == slower


@pytest.mark.parametrize(("work", "fails"), [(80.0, False), (300.0, True)])
def test_a_time_out_with_no_more_work_is_the_machines(work, fails):
    old = row(solve_seconds=25.0, cpu_seconds=25.0, work=100.0)
    now = row(status="time_limit", solve_seconds=60.0, cpu_seconds=30.0, work=work, fingerprint="edited")
    assert compare([old], [now]).regressed == fails


@pytest.mark.parametrize(
    "varied",
    [
        lambda i: {"instance": "one", "solver_seed": i},
        lambda i: {"instance": "one", "beta": float(i), "gamma": 0.0},
        lambda i: {"instance": str(i), "family": f"family {i}", "seed": 3},
    ],
)
def test_runs_that_share_their_numbers_are_one_observation(varied):
    found = compare(*([row(work=work + i, **varied(i)) for i in range(8)] for work in (100.0, 300.0)))
    assert (found.speeds[0].pairs, found.speeds[0].instances, found.speeds[0].p_value) == (8, 1, 0.5)
