"""The search of `tuned` stops when its time is up, and the MILP stays exact wherever it stops."""

import time
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import pytest

from bilevel_bench import generate, solve
from bilevel_bench.formulations import tuned
from bilevel_bench.formulations.modelling import search_clock
from bilevel_bench.formulations.modelling.search_clock import SearchClock
from bilevel_bench.instances.problem import Problem

from helpers import ROBUST, TWO_ITEMS, near, optimum_of


@pytest.fixture
def _one_second_for_each_look_at_the_clock(monkeypatch):
    ticking = SimpleNamespace(perf_counter=count().__next__, process_time=time.process_time)
    monkeypatch.setattr(search_clock, "time", ticking)


@pytest.mark.wide
@pytest.mark.usefixtures("_one_second_for_each_look_at_the_clock")
@pytest.mark.parametrize("share", [0, 0.1, 0.3, 0.6, 0.9])
def test_a_stopped_search_leaves_an_exact_milp(share):
    problem = Problem(generate("coupled", n1=18, n2=6, m2=3, seed=1), ROBUST, backend="cplex")
    with SearchClock().activated() as unlimited:
        tuned(problem)
    with SearchClock(share * unlimited.seconds).activated() as limited:
        optimum = optimum_of(problem, "cplex")
    assert limited.was_stopped and not unlimited.was_stopped
    assert limited.seconds < share * unlimited.seconds + 30
    assert optimum == near(optimum_of(problem))


def test_the_processor_time_of_a_search_is_not_its_wall_time():
    Path("waiting.py").write_text(
        "import time\nfrom bilevel_bench.formulations import paper\n"
        "def waiting(problem):\n milp = paper(problem)\n with milp.searching(): time.sleep(0.5)\n return milp"
    )
    result = solve(TWO_ITEMS, formulation="waiting.py:waiting", backend="highs")
    assert result.solve_seconds - result.cpu_seconds > 0.4
