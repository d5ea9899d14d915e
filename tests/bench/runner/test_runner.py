"""The runner as it is left overnight: real processes, real signals, a real database."""

import os
import resource
import signal
from pathlib import Path

import duckdb
import psutil
import pytest

from bilevel_bench import audit, generate, read_results, save_instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.runner.recorder import hard_limit

from helpers import SUPPORT, all_gone, cli, finish, logged_pids, near, optimum_of, start, wait_for, write_suite
from stored import DB, select

RUN = ("run", "suite.toml", "--db", DB, "--no-report")


def faulty(top="", seeds=3, **parameters):
    table = ", ".join(f"{key} = {value!r}" for key, value in parameters.items())
    write_suite(top=f"{top}\nparameters.faulty = {{{table}}}", seeds=seeds, backends='"faulty"')


def ran(*arguments, **options):
    return int(cli(*RUN, *arguments, **options).stdout.split("Ran ")[1].split()[0])


@pytest.mark.parametrize(
    ("fault", "status", "message", "code"),
    [
        ("hang", "time_limit", "killed while solving", 0),
        ("segfault", "error", "crashed with SIGSEGV", 1),
        ("unnamed signal", "error", "crashed with signal 40", 1),
        ("memory", "memory_limit", "over the limit of 600 MB", 0),
        ("exception", "error", "the licence server is down", 1),
    ],
)
@pytest.mark.wide
def test_a_fault_costs_one_task_keeps_its_best_and_leaves_no_process(fault, status, message, code):
    faulty(f"time_limit = {1 if fault == 'hang' else 60}\nmemory_limit = 600\nlogs = true", fault=fault, on="s1")
    cli(*RUN, code=code)
    first, struck, last = read_results(DB)
    assert (first["status"], struck["status"], last["status"]) == ("optimal", status, "optimal")
    assert message in struck["message"]
    best = optimum_of(Problem(generate(n1=5, n2=3, K=3, m2=2, alpha=0.3, seed=1), Model()))
    assert (struck["objective"], struck["bound"], struck["verified"]) == (near(best), 1e4, True)
    assert select("SELECT count(*) FROM logs WHERE log LIKE '%The search ended%'") == [(3,)]
    assert "No fault in 3 runs" in audit(DB).text
    assert len(logged_pids("faulty.pids")) == 2
    wait_for(lambda: all_gone(logged_pids("faulty.pids")))
    assert ran(code=code) == (status == "error")


@pytest.mark.wide
def test_a_formulation_that_raises_or_hangs_costs_only_its_tasks():
    Path("own.py").write_text("import time\ndef raises(problem):\n    1 / 0\ndef hangs(problem):\n    time.sleep(600)")
    write_suite(top='time_limit = 3\nformulations = ["own.py:raises", "own.py:hangs", "tuned"]', seeds=1)
    cli(*RUN, code=1)
    hangs, raises, tuned = select("SELECT status, message FROM results ORDER BY formulation")
    assert raises == ("error", "own.py, line 3: ZeroDivisionError: division by zero")
    assert (hangs[0], hangs[1][:21], tuned[0]) == ("time_limit", "killed while building", "optimal")


@pytest.mark.wide
def test_workers_stay_warm_and_too_many_jobs_earn_a_warning():
    faulty("threads = 1000", seeds=12, sleep=0.3)
    assert "2 jobs x 1000 threads exceeds" in cli(*RUN, "--jobs", 2).stderr
    assert (len(logged_pids("solved.pids")), len(set(logged_pids("solved.pids")))) == (12, 2)


@pytest.mark.wide
def test_running_again_does_only_what_is_missing_or_changed():
    source = (SUPPORT / "planted_faults.py").read_text()
    Path("own.py").write_text(source)
    top = 'formulations = ["tuned", "own.py:sound"]'
    write_suite(top=top, backends='["highs", "reference"]')
    assert ran() == 2 * (2 + 1)
    Path("own.py").write_text(f"# a comment changes no MILP\n{source}")
    write_suite(top=top, backends='["reference", "highs"]', seeds=3)
    assert ran() == 3
    Path("own.py").write_text(source.replace("parts.triangular)", "parts.glover)"))
    assert ran() == 3
    assert select("SELECT count(*), sum(is_current::INT) FROM history") == [(12, 9)]
    write_suite(top=f"{top}\ntime_limit = 30", seeds=3)
    assert ran() == 6
    assert ran("--force") == 6


@pytest.mark.wide
def test_a_new_solver_version_or_an_edited_instance_runs_again():
    save_instance(generate(n1=4, seed=0).replace(name="mine"), "mine.json")
    Path("suite.toml").write_text('backends = "faulty"\n[[instances]]\nfiles = "mine.json"')
    assert [ran(), ran(), ran(env={"FAULTY_VERSION": "2"})] == [1, 0, 1]
    save_instance(generate(n1=4, seed=1).replace(name="mine"), "mine.json")
    assert ran(env={"FAULTY_VERSION": "2"}) == 1
    assert select("SELECT instance_checksum FROM results") == [(generate(n1=4, seed=1).checksum,)]


@pytest.mark.wide
def test_a_wrong_answer_fails_the_run_even_when_reused():
    faulty(fault="infeasible", seeds=1)
    assert [ran(code=1), ran(code=1)] == [1, 0]
    write_suite(seeds=1)
    other = cli(*RUN)
    assert "No wrong answer in 1 run" in other.stdout
    assert "also holds 1 results that are not in this suite" in other.stderr


@pytest.mark.wide
def test_too_large_is_a_result_and_the_suite_goes_on():
    write_suite(top='formulations = "paper"', backends='"cplex"', n1=[4, 20], seeds=1)
    assert "the free CPLEX takes 1000" in cli(*RUN).stdout
    assert select("SELECT n1, status, solve_seconds IS NULL FROM results ORDER BY 1") == [
        (4, "optimal", False),
        (20, "too_large", True),
    ]


def start_and_get_stuck():
    """A run that finishes 9 tasks and hangs in the tenth, with every process that it has started."""
    faulty(seeds=10, fault="hang", on="s3")
    process = start(*RUN, "--jobs", 2, start_new_session=True)
    wait_for(lambda: logged_pids("faulty.pids") and DB.exists() and len(read_results(DB)) == 9)
    return process, [child.pid for child in psutil.Process(process.pid).children(recursive=True)]


@pytest.mark.wide
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_stops_everything_and_stores_no_unfinished_run(number):
    process, children = start_and_get_stuck()
    os.killpg(process.pid, number)
    assert "Interrupted" in finish(process, 130).stderr
    wait_for(lambda: all_gone(children))
    assert select("SELECT status, count(*) FROM results GROUP BY 1") == [("optimal", 9)]


@pytest.mark.wide
def test_an_interrupt_stores_what_had_not_been_written_yet():
    faulty(seeds=5000, sleep=0.02)
    process = start(*RUN)
    wait_for(lambda: len(logged_pids("solved.pids")) > 10)
    process.send_signal(signal.SIGINT)
    finish(process, 130)
    # The last may have been solved and not yet checked.
    assert len(logged_pids("solved.pids")) - len(read_results(DB)) in (0, 1)


@pytest.mark.wide
def test_kill_9_leaves_a_database_that_opens_and_no_process():
    process, children = start_and_get_stuck()
    assert "9" in cli("query", "SELECT count(*) FROM results", "--db", DB).stdout
    cli("report", "--db", DB, "-o", "during.html")
    process.kill()
    process.communicate()
    wait_for(lambda: all_gone(children))
    with duckdb.connect(DB) as connection:
        assert connection.sql("SELECT count(*) FROM results").fetchall() == [(9,)]


@pytest.mark.wide
def test_two_runs_at_once_lose_nothing():
    faulty(seeds=60, sleep=0.03)
    for process in [start(*RUN, "--label", label) for label in "ab"]:
        finish(process)
    assert select("SELECT label, count(*) FROM history GROUP BY 1 ORDER BY 1") == [("a", 60), ("b", 60)]


@pytest.mark.wide
def test_a_disk_that_takes_no_more_gives_a_clear_error_and_keeps_what_it_had():
    write_suite(seeds=2)
    cli(*RUN)
    write_suite(seeds=6)
    no_bytecode = {"PYTHONDONTWRITEBYTECODE": "1"}  # it would be cut short
    full = cli(*RUN, code=2, env=no_bytecode, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert "cannot store results; is the disk full" in full.stderr.splitlines()[-1]
    assert ran() == 4


@pytest.mark.wide
def test_tuned_is_recommended_only_where_it_fits():
    write_suite(top='formulations = ["paper", "tuned"]', backends='"cplex"', n1=[20, 400], seeds=1)
    cli(*RUN)
    query = "SELECT n1, formulation, message LIKE '%tuned%' FROM results WHERE status = 'too_large' ORDER BY ALL"
    assert select(query) == [(20, "paper", True), (400, "paper", False), (400, "tuned", False)]


def test_scip_is_stored_with_the_one_thread_that_it_uses():
    write_suite(top="threads = 65", backends='"scip"', seeds=1)
    assert "scip searches on one thread" in cli(*RUN).stderr
    assert select("SELECT status, threads FROM results") == [("optimal", 1)]


SLOW_TO_LOAD = """
import time
from unittest.mock import patch

from bilevel_bench.backends import scip

class SlowToLoad(scip.Scip):
    def solve(self, job):
        load = scip._load

        def load_slowly(model, milp):
            time.sleep({seconds})
            return load(model, milp)

        with patch.object(scip, "_load", load_slowly):
            return super().solve(job)
"""


@pytest.mark.wide
def test_loading_is_neither_solving_nor_a_reason_to_kill():
    # A MILP that is slow to load by its size is also slow to stop, and on a busy machine it would be killed for that.
    time_limit = 0.01
    load_seconds = 2 * hard_limit(time_limit)
    Path("own.py").write_text(SLOW_TO_LOAD.format(seconds=load_seconds))
    top = f'formulations = "paper"\ntime_limit = {time_limit}'
    write_suite(top=top, backends='"own.py:SlowToLoad"', n1=20, seeds=1)
    cli(*RUN)
    [found] = read_results(DB)
    assert (found["status"], found["solver_status"]) == ("time_limit", "timelimit")
    assert found["solve_seconds"] < load_seconds <= found["build_seconds"]
