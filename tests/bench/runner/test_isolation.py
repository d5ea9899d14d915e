"""One job cannot affect another."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from bilevel_bench import InputWarning, generate, solve
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.instances.problem import Model
from bilevel_bench.runner.processes.worker import Worker
from bilevel_bench.runner.single import solve_once
from bilevel_bench.tasks.options import with_options
from bilevel_bench.tasks.task import Solver, Task

from helpers import AWKWARD, TWO_ITEMS


def task_of(backend, **options):
    solver = with_options(Solver("highs", Formulation("tuned")), backend=backend, **options)
    return Task(TWO_ITEMS, "instance", Model(), solver)


def worker_pid():
    return solve(TWO_ITEMS, backend=f"{AWKWARD}:disturbs(how='nothing')").message


def test_a_thread_that_is_left_running_reports_into_no_later_task():
    with pytest.warns(InputWarning, match="a thread of its own was still running"):
        solve(TWO_ITEMS, backend=f"{AWKWARD}:leaves_a_thread")
    assert solve(TWO_ITEMS, backend=f"{AWKWARD}:idle").status == "unknown"


def test_nor_does_a_child_process():
    solve(TWO_ITEMS, backend=f"{AWKWARD}:leaves_a_child")
    assert solve(TWO_ITEMS, backend=f"{AWKWARD}:idle").status == "unknown"


@pytest.mark.wide
@pytest.mark.parametrize("how", ["folder", "environment", "alarm", "floats", "output", "background"])
def test_a_worker_is_replaced_after_a_change_to_its_process(how):
    disturbed = solve(TWO_ITEMS, backend=f"{AWKWARD}:disturbs(how='{how}')")
    assert disturbed.status == "unknown" and worker_pid() != disturbed.message


@pytest.mark.wide
def test_our_backends_and_a_warning_filter_leave_the_worker_in_use():
    before = solve(TWO_ITEMS, backend=f"{AWKWARD}:disturbs(how='warnings')").message
    for backend in ("cplex", "cpsat", "highs", "scip", "reference", "tabu"):
        assert solve(generate(n1=6), backend=backend, log=backend == "highs").objective
    assert worker_pid() == before


def test_one_solver_seed_gives_one_start_in_any_worker_and_after_any_task():
    tasks = {seed: task_of(f"{AWKWARD}:describes_its_start", seed=seed) for seed in (0, 1)}
    with closing(Worker()) as worker:
        first, other_seed, again = (solve_once(worker, tasks[seed]).message for seed in (0, 1, 0))
    assert first == again == solve(TWO_ITEMS, backend=f"{AWKWARD}:describes_its_start").message != other_seed


def test_a_formulation_gets_seeded_generators_too():
    Path("noisy.py").write_text(
        "import random\nfrom bilevel_bench.formulations import paper\n"
        "def noisy(problem):\n milp = paper(problem)\n milp.add('slack', milp.x.sum() <= 9 + random.random())\n"
        " return milp"
    )
    built = [solve(TWO_ITEMS, formulation="noisy.py:noisy", seed=seed).fingerprint for seed in (0, 0, 1)]
    assert built[0] == built[1] != built[2]


@pytest.mark.parametrize(
    ("child_does", "objective", "exit_code"), [("return", 4, 0), ("exit", 4, 3), ("raise", 4, 1), ("report", 5, 0)]
)
def test_a_forked_child_ends_with_the_users_code_and_may_report(child_does, objective, exit_code):
    result = solve(TWO_ITEMS, backend=f"{AWKWARD}:forks(child_does='{child_does}')")
    assert (result.status, result.objective, result.message) == ("feasible", objective, f"exit code {exit_code}")


@pytest.mark.wide
@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_a_pool_can_import_the_users_files_even_if_the_disk_lacks_them(method):
    Path("code").mkdir()
    shutil.copy(AWKWARD, "code/part.py")
    Path("code/my-method.py").write_text(
        "import part\nwanted = part.first_item\n"
        "def first_item(): return wanted()\n"
        "def run(job, method):\n part.first_item = first_item\n return part.uses_a_pool(job, method)"
    )
    task = task_of(f"code/my-method.py:run(method='{method}')")
    shutil.rmtree("code")
    with closing(Worker()) as worker:
        result = solve_once(worker, task)
    assert (result.status, result.objective) == ("feasible", 5), result.message
