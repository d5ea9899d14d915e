"""What the outside world does to a run: pauses, kills and a database that is moved."""

import os
import signal
import time
from pathlib import Path

import duckdb
import pytest

from bilevel_bench import read_results

from helpers import SUPPORT, cli, finish, logged_pids, start, wait_for, write_suite
from stored import DB, select

pytestmark = pytest.mark.wide

RUN = ("run", "suite.toml", "--db", DB, "--no-report")
KILLS_ITSELF = """
import os, pathlib
def accident(problem):
    if (plan := pathlib.Path("signals")).exists() and (left := plan.read_text().split()):
        plan.write_text(" ".join(left[1:]))
        os.kill(os.getpid(), int(left[0]))
    return sound(problem)
"""


@pytest.mark.parametrize("stopped", ["runner", "worker", "both"])
def test_a_paused_task_is_run_again(stopped):
    write_suite(top="time_limit = 1.5\nparameters.faulty.sleep = 1", seeds=1, backends='"faulty"')
    process = start(*RUN)
    [worker] = wait_for(lambda: logged_pids("started.pids"))
    pids = {"runner": [process.pid], "worker": [worker], "both": [process.pid, worker]}[stopped]
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    time.sleep(3)
    for pid in pids[::-1] if stopped != "worker" else ():
        os.kill(pid, signal.SIGCONT)
    finish(process)
    [(status, seconds, cpu_seconds)] = select("SELECT status, solve_seconds, cpu_seconds FROM history")
    assert (status, len(logged_pids("started.pids")) > 1) == ("optimal", True)
    # It slept for one second, and was paused for three.
    assert 0 < cpu_seconds < seconds - 0.9 < 2


@pytest.mark.parametrize(
    ("signals", "options", "status", "code"),
    [
        ("9", (), "optimal", 0),
        ("9 15", (), "optimal", 1),
        ("9 9", ("--force",), "optimal", 1),
        ("11 11", (), "error", 1),
    ],
)
def test_only_a_crash_that_repeats_displaces_a_stored_result(signals, options, status, code):
    Path("own.py").write_text((SUPPORT / "planted_faults.py").read_text() + KILLS_ITSELF)
    write_suite(top='formulations = "own.py:accident"', seeds=1)
    cli(*RUN)
    Path("signals").write_text(signals)
    done = cli(*RUN, *options, code=code)
    assert select("SELECT status FROM results") == [(status,)]
    assert ("its earlier result is kept" in done.stderr) == (code == 1 and status == "optimal")


@pytest.mark.parametrize("moved_back", [False, True])
def test_moving_the_database_loses_no_result_and_blocks_nothing(moved_back):
    write_suite(top="parameters.faulty.sleep = 0.1", seeds=50, backends='"faulty"')
    process = start(*RUN)
    wait_for(lambda: DB.exists() and read_results(DB))
    DB.rename("moved.duckdb")
    wait_for(Path(f"{DB}.pending").exists)
    assert not DB.exists()
    if moved_back:
        Path("moved.duckdb").rename(DB)
        finish(process)
    else:
        assert "moved, replaced or deleted during the run" in finish(process, 2).stderr
        assert len(read_results(DB)) + len(read_results("moved.duckdb")) == 50
        assert select("SELECT count(*) FROM suites") == [(1,)]
        cli(*RUN)
    assert len(read_results(DB)) == 50


def test_a_database_with_nothing_in_it_does_not_block_its_path():
    duckdb.connect(DB).close()
    write_suite(seeds=1)
    cli(*RUN)
    assert len(read_results(DB)) == 1
