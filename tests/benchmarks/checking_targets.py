"""The time and memory of all that is not solving, with many scenarios: checking, `evaluate`, files and the database."""

import itertools
import time
import tracemalloc
from functools import partial

import numpy as np

from bilevel_bench import check, evaluate, generate, load_instance, save_instance
from bilevel_bench.backends import Outcome
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.judging.claims import Claims, ReportedIncumbent, packed_leader
from bilevel_bench.judging.judge import judge
from bilevel_bench.judging.proofs import Budget

from measuring import show, suite, timed

_SCENARIO_COUNTS = (1_000, 10_000)
_N1 = 20
_EVALUATED_LEADERS = 1_000
_REPORTED_LEADERS = 30
_EMPTY_LEADER_BACKEND = "def empty(job):\n    return [0] * job.problem.instance.n1\n"


def show_cost(what, function, most_seconds):
    """Shows the processor time of a call, and the peak memory that a second call allocates, since tracing is slow."""
    started = time.process_time()
    function()
    seconds = time.process_time() - started
    tracemalloc.start()
    function()
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    show(f"{what} ({peak_bytes / 1e6:.0f} MB): seconds", seconds, at_most=most_seconds)


def improving_leaders(problem, leaders):
    """Returns the best feasible leaders in rising order of value, so that the judge must check each in full."""
    values, feasible = evaluate(problem, leaders)
    return leaders[feasible][np.argsort(values[feasible])][-_REPORTED_LEADERS:]


def checking(*_):
    leaders = np.random.default_rng(100).random((_EVALUATED_LEADERS, _N1)) < 0.35
    for K, n2, model in itertools.product(_SCENARIO_COUNTS, (0, 10), (Model(), Model(True, 1.0, 1.0))):
        problem = Problem(generate("sampled", n1=_N1, n2=n2, m2=5 if n2 else 0, K=K, seed=100), model)
        where = f"K = {K:,}, n2 = {n2}, {model.name}"
        show_cost(f"evaluate {len(leaders):,} leaders, {where}", partial(evaluate, problem, leaders), most_seconds=3)
        reported = improving_leaders(problem, leaders)
        show_cost(f"check one leader, {where}", partial(check, problem, reported[-1]), most_seconds=0.2)
        claims = Claims(Outcome("unknown"), [ReportedIncumbent(0.0, packed_leader(x)) for x in reported])
        judge_run = partial(judge, problem, claims, solve_seconds=1.0, budget=Budget(limit=0))
        show_cost(f"judge a run with {len(reported)} solutions, {where}", judge_run, most_seconds=1)


def storing(folder, _):
    (folder / "empty.py").write_text(_EMPTY_LEADER_BACKEND)
    for K in _SCENARIO_COUNTS:
        instance = generate("sampled", n1=_N1, K=K, seed=100)
        for extension, most_seconds in (("npz", 0.5), ("json", 3)):
            path = folder / f"K{K}.{extension}"
            show_cost(f"save .{extension}, K = {K:,}", partial(save_instance, instance, path), most_seconds)
            show_cost(f"load .{extension}, K = {K:,}", partial(load_instance, path), most_seconds)
        # The database keeps only the recipe of a generated instance, but all numbers of one from a file.
        entries = {
            "generated": f'family = "sampled"\nn1 = {_N1}\nK = {K}\nseeds = [100]',
            "file": f'files = ["K{K}.npz"]',
        }
        for origin, entry in entries.items():
            text = f'backends = "empty.py:empty"\nproof_limit = 0\n[[instances]]\n{entry}\n'
            seconds, _, runner_mb, worker_mb = timed("run", *suite(folder, f"{origin}-K{K}", text))
            memory = f"runner {runner_mb:.0f} MB, worker {worker_mb:.0f} MB"
            show(f"run, a backend that returns at once, {origin}, K = {K:,} ({memory}): seconds", seconds, at_most=10)
