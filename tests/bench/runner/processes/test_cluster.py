"""A real Dask scheduler and workers on loopback, each in a folder of its own."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing
from operator import attrgetter
from pathlib import Path

import psutil
import pytest

from bilevel_bench import generate, read_results, save_instance
from bilevel_bench.runner.processes.cluster import ClusterPool

from helpers import SUPPORT, all_gone, cli, error_line, finish, logged_pids, start, wait_for, write_suite
from stored import DB, select

pytestmark = pytest.mark.wide


@pytest.fixture
def cluster():
    processes = {}

    def launch(name, *arguments):
        Path(name).mkdir()
        command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"PYTHONPATH": str(SUPPORT / "plugin")}
        processes[name] = subprocess.Popen(command, cwd=name, env=environment, stderr=subprocess.DEVNULL)

    try:
        launch("scheduler", "scheduler", "--port", "0", "--scheduler-file", "address.json")
        file = Path("scheduler/address.json")
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        for name in ("one", "two"):
            launch(name, "worker", address, "--nthreads", "1", "--no-nanny")
        yield ("run", "suite.toml", "--db", DB, "--no-report", "--scheduler", address), processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def test_a_worker_killed_midway_loses_no_task(cluster):
    run, processes = cluster
    write_suite(top="parameters.faulty.sleep = 0.3", seeds=40, backends='"faulty"')
    process = start(*run)
    wait_for(lambda: logged_pids("one/solved.pids") and logged_pids("two/solved.pids"))
    children = [child.pid for child in psutil.Process(processes["one"].pid).children(recursive=True)]
    processes["one"].kill()
    finish(process)
    assert select("SELECT status, count(*) FROM history GROUP BY 1") == [("optimal", 40)]
    wait_for(lambda: all_gone(children + logged_pids("two/solved.pids")))


def test_files_travel_with_the_task_and_identity_is_the_same_as_here(cluster):
    run, _ = cluster
    save_instance(generate(n1=5), "mine.json")
    # The formulation removes its own file when first loaded, so a worker that looked for it would fail.
    source = (SUPPORT / "planted_faults.py").read_text()
    Path("own.py").write_text(f"{source}\nimport pathlib\npathlib.Path(__file__).unlink(missing_ok=True)")
    Path("suite.toml").write_text(
        'backends = "highs"\nformulations = "own.py:sound"\n[[instances]]\nfiles = "mine.json"'
    )
    cli(*run)
    assert not Path("own.py").exists()
    assert [row["status"] for row in read_results(DB)] == ["optimal"]
    Path("own.py").write_text(source)
    assert "Ran 0 tasks and reused 1" in cli(*run[:-2]).stdout


def test_a_users_algorithm_travels_with_its_neighbour(cluster):
    run, _ = cluster
    Path("helper.py").write_text("import pathlib\npathlib.Path(__file__).unlink(missing_ok=True)\nEMPTY = [0] * 5")
    Path("own.py").write_text("from helper import EMPTY\ndef idle(job):\n    return EMPTY")
    Path("suite.toml").write_text('backends = "own.py:idle"\n[[instances]]\nfamily = "paper"\nn1 = 5\nalpha = 1')
    cli(*run)
    assert not Path("helper.py").exists()
    assert {(row["status"], row["objective"]) for row in read_results(DB)} == {("feasible", 0)}


def test_limits_hold_and_an_interrupt_reaches_the_cluster(cluster):
    run, _ = cluster
    hang = 'parameters.faulty.fault = "hang"'
    write_suite(top=f"time_limit = 1\n{hang}", seeds=1, backends='"faulty"')
    cli(*run)
    assert select("SELECT status, verified FROM results") == [("time_limit", True)]
    write_suite(top=f"time_limit = 500\n{hang}", seeds=1, backends='"faulty"')
    process = start(*run)

    def stuck():
        return logged_pids("one/faulty.pids") + logged_pids("two/faulty.pids")

    wait_for(lambda: len(stuck()) == 4)
    process.send_signal(signal.SIGINT)
    finish(process, 130)
    wait_for(lambda: all_gone(stuck()))


def test_a_lost_scheduler_ends_the_run_and_keeps_its_results(cluster):
    run, processes = cluster
    write_suite(top="parameters.faulty.sleep = 0.3", seeds=400, backends='"faulty"')
    process = start(*run)
    wait_for(lambda: DB.exists() and read_results(DB))
    processes["scheduler"].kill()
    assert "the cluster at" in finish(process, 2).stderr.splitlines()[-1]
    assert {row["status"] for row in read_results(DB)} == {"optimal"}


@pytest.mark.parametrize("scheme", ["tcp", "nonsense"])
def test_a_bad_address_is_one_line(scheme):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{unanswered.getsockname()[1]}"
        assert "cannot connect" in error_line("run", write_suite(), "--scheduler", address)


def test_workers_on_one_machine_share_its_memory_and_their_loss_is_told(cluster):
    run, processes = cluster
    write_suite(top="parameters.faulty.sleep = 0.3", seeds=400, backends='"faulty"')
    process = start(*run)
    wait_for(lambda: logged_pids("one/solved.pids") and logged_pids("two/solved.pids"))
    with closing(ClusterPool(run[-1])) as pool:
        wait_for(lambda: pool.submit(attrgetter("workers_on_machine")).result() == 2)
    for name in ("one", "two"):
        processes[name].kill()
    assert any("has no workers left" in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    finish(process, 130)
