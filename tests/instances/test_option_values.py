from datetime import time, timedelta

import click
import numpy as np
import pytest

from bilevel_bench import InputError, check, generate, load_instance, read_results, run_suite, solve
from bilevel_bench.cli import main
from bilevel_bench.instances.option_values import counted_seeds, megabytes, real, seconds
from bilevel_bench.tasks.options import READERS

from helpers import cli, error_line, write_suite


@pytest.mark.parametrize(
    ("read", "spellings", "meant"),
    [
        (seconds, [90, "90", "90s", " 90 Sec. ", "1.5 min", "1,5min", "1m30s", "1 min 30 s", "9e1", "0:01:30"], 90),
        (
            seconds,
            ["10 min", "10m", "10\u00a0Minutes", timedelta(minutes=10), time(0, 10), np.int64(600), "6e5ms"],
            600,
        ),
        (megabytes, [4000, "4000", "4GB", "4 gb", "4G", "4000MB", "0.004 TB", "4e6 kB"], 4000),
        (real, [0.35, "0.35", "0,35", " 0,350 ", "3,5e-1"], 0.35),
        (megabytes, ["1 GiB", "1024Mi"], 1073.741824),
        (
            counted_seeds,
            [3, "3", 3.0, "0-2", "0 \u2013 2", "0..2", "0 to 2", "0,1, 2", ["0-1", 2], range(3)],
            [0, 1, 2],
        ),
        (counted_seeds, ["7-7", [7], ["7"], "7,", "[7]", np.array([7, 7])], [7]),
    ],
)
def test_every_spelling_means_the_same(read, spellings, meant):
    assert [read("it", spelling) for spelling in spellings] == [pytest.approx(meant)] * len(spellings)


@pytest.mark.parametrize(
    ("read", "typed", "message"),
    [
        (seconds, "4GB", "unknown unit 'gb'"),
        (seconds, "1:30", "not understood"),
        (seconds, "1h30", "not understood"),
        (seconds, "-5s", "not understood"),
        (seconds, "1,500 s", "ambiguous"),
        (seconds, "0 min", "above 0"),
        (seconds, True, "not understood"),
        (real, "10,000", "ambiguous; write 10000 or 10.000"),
        (real, "1,000,000", "without thousands separators"),
        (real, "1.000,5", "without thousands separators"),
        (real, "1, 3", "write one"),
        (megabytes, "60 s", "unknown unit 's'"),
        (counted_seeds, "4-0", "backwards"),
        (counted_seeds, "0-99999999999", "more than 1,000,000"),
        (counted_seeds, "1,000", "ambiguous"),
        (counted_seeds, "0:4", "not a whole number"),
        (counted_seeds, 0, "a count from 1"),
        (counted_seeds, [1.5], "not a whole number"),
    ],
)
def test_what_is_unclear_is_refused(read, typed, message):
    with pytest.raises(InputError, match=f"^it.*{message}"):
        read("it", typed)


def test_every_option_for_a_fraction_takes_a_decimal_comma():
    options = [option for command in main.commands.values() for option in command.params]
    # Click's own type would refuse the comma. A flag must keep its text, for the reader of its name.
    assert not any(isinstance(option.type, click.types.FloatParamType) for option in options)
    fractions = {"alpha", "tightness", "density", "beta", "gamma", "big_m", "threshold", "max_ratio", "shift"}
    assert fractions <= {option.name for option in options}
    assert {READERS[name]("0,35") for name in fractions} == {0.35}
    cli("generate", "--family", "sparse", "--alpha", "0,35", "--tightness", "0,6", "--density", "0,5", "-o", "a.json")
    assert load_instance("a.json").checksum == generate("sparse", alpha=0.35, tightness=0.6, density=0.5).checksum
    assert "the big-M constant: '10,000' is ambiguous" in error_line("solve", "a.json", "--big-m", "10,000")


def test_python_takes_a_decimal_comma():
    instance = generate(n1=3, alpha="0,35", tightness="1,0")
    assert instance.checksum == generate(n1=3, alpha=0.35, tightness=1).checksum
    worth = [check(instance, [1, 0, 0], beta=beta).objective for beta in ("0,35", 0.35, 0)]
    assert worth[0] == worth[1] < worth[2]


@pytest.mark.wide
def test_suites_flags_and_python_agree():
    typed = {"time_limit": "1 min", "memory_limit": "4GB", "proof_limit": "0s", "solver_seeds": "3-4"}
    top = "\n".join(f'{key} = "{value}"' for key, value in typed.items())
    run_suite(write_suite("typed.toml", top, seeds='"5-6"', backends='"CP-SAT"'), label="all")
    assert run_suite(write_suite(), label="all", backends="cp sat", seeds=range(5, 7), **typed).reused == 4
    flags = [word for key, value in typed.items() for word in (f"--{key.replace('_', '-')}", value)]
    done = cli("run", "suite.toml", "--label", "all", "--backend", "CP_SAT", "--seeds", "5,6", "--no-report", *flags)
    assert "Ran 0 tasks and reused 4" in done.stdout
    found = {(row["time_limit"], row["memory_limit"], row["seed"], row["solver_seed"]) for row in read_results()}
    assert found == {(60, 4000, seed, solver_seed) for seed in (5, 6) for solver_seed in (3, 4)}
    result = solve(generate(n1=3, seed="2"), time_limit="1 min", memory_limit="4GB", proof_limit="0s")
    assert (result.time_limit, result.memory_limit, result.reference_status) == (60, 4000, None)
