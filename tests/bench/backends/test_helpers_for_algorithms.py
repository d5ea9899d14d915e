from dataclasses import replace

import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.backends import Job, Settings, solve_by_command, solve_milp
from bilevel_bench.backends.registry import as_taken
from bilevel_bench.formulations import Milp, paper, tuned
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.claims import Claims, Reports
from bilevel_bench.judging.judge import judge

from helpers import MILP_BACKENDS, ROBUST, case, documented_cbc_source, expected_answers, near, optimum_of, require


def job_of(problem, seconds=60):
    return Job(problem, as_taken(tuned(problem).matrices(), None), Settings(seconds), Reports())


def documented_cbc():
    require("cbc")
    names = {}
    exec(documented_cbc_source(), names)
    return names["Cbc"]()


@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_solve_milp_gives_every_block_in_its_own_shape_and_units(backend):
    problem = Problem(generate(n1=3), Model())
    milp = Milp(problem.instance)
    tiny, count = milp.continuous("tiny", (2, 3), 0, 1e-6), milp.integer("count", (), 0, 50)
    milp.add("tiny", tiny <= 1e-7 * np.arange(6).reshape(2, 3))
    milp.add("count", 2 * count + milp.x.sum() <= 15)
    milp.maximize(1e6 * tiny.sum() + count + 0.4 * milp.x[1])
    found = solve_milp(job_of(problem), milp, backend)
    assert (found.status, found.objective, found.bound) == ("optimal", near(8.9), near(8.9))
    assert (found["count"], found["x"].tolist()) == (7, [0, 1, 0])
    assert found["tiny"] == pytest.approx(1e-7 * np.arange(6).reshape(2, 3), rel=1e-5)
    milp.add("none", count >= 8)
    with pytest.raises(LookupError, match="ended as infeasible"):
        solve_milp(job_of(problem), milp, backend)["x"]


def test_solve_milp_has_only_what_is_left_of_the_jobs_time(monkeypatch):
    job = job_of(problem := Problem(generate(n1=30), Model()), seconds=1000)
    monkeypatch.setattr(job.clock, "seconds", lambda: 999.9)
    assert solve_milp(job, paper(problem)).status == "time_limit"
    with pytest.raises(RuntimeError, match="too_large"):
        solve_milp(job, paper(problem), "cplex")


@pytest.mark.sampled
@pytest.mark.parametrize(("problem", "optimum"), list(expected_answers()))
def test_cbc_reaches_the_known_answers(problem, optimum):
    judged = judge(problem, Claims(documented_cbc().solve(job_of(problem))), 0.0)
    assert (judged.status, judged.objective) == ("infeasible" if optimum is None else "optimal", near(optimum))


def test_a_stopped_cbc_has_a_true_bound():
    problem = Problem(generate(n1=20), Model())
    outcome = documented_cbc().solve(replace(job_of(problem, 0.5), milp=paper(problem).matrices()))
    assert outcome.status == "time_limit" and optimum_of(problem) < outcome.bound < 1e5


def test_glpk_joins_in_the_same_way_and_an_unknown_ending_is_an_error():
    problem, command = case("follower-ties", ROBUST), [require("glpsol"), "--freemps", "{model}", "-o", "{solution}"]
    outcome = solve_by_command(job_of(problem), command, {"^Status: +INTEGER OPTIMAL": "optimal"})
    assert judge(problem, Claims(outcome), 0.0).objective == near(optimum_of(problem))
    failed = solve_by_command(job_of(problem), [*command, "--nonsense"], {"OPTIMAL": "optimal"})
    assert failed.status == "error" and "--nonsense" in failed.message
