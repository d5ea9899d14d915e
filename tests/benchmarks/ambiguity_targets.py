"""The ambiguity sets beside each other: speed at radii that cost the same profit, and agreement on harsh data."""

import itertools
import statistics

import numpy as np
from scipy.optimize import brentq

from bilevel_bench import evaluate, generate, solve
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.ambiguity import risk_set
from bilevel_bench.judging.judge import judge

from harsh import KINDS, exact_optimum, harsh_robust_problem
from helpers import MILP_BACKENDS, ROBUST, claims_of, near
from measuring import show

_LARGEST_RADIUS = 100


def matching_model(instance, name):
    """Returns the model with this set whose radii have about the effect of ROBUST's.

    At beta, the deterministic optimum has the same worst-case profit. At gamma, the rarest scenario has the same risk.
    """
    x = solve(instance, backend="reference").x
    rarest = np.arange(instance.K) == instance.q.argmin()

    def profit(beta, ambiguity):
        return evaluate(instance, x, beta=beta, ambiguity=ambiguity).objective

    def risk(gamma, ambiguity):
        return risk_set(Problem(instance, Model(True, 0.0, gamma, ambiguity))).event_risk(rarest[None])[0]

    beta = brentq(lambda radius: profit(radius, name) - profit(ROBUST.beta, "paper"), 0, _LARGEST_RADIUS)
    gamma = brentq(lambda radius: risk(radius, name) - risk(ROBUST.gamma, "paper"), 0, _LARGEST_RADIUS)
    return Model(True, float(f"{beta:.3g}"), float(f"{gamma:.3g}"), name)


def ambiguity_speed(*_, seeds=range(100, 120)):
    seconds = {key: [] for key in itertools.product(("cplex", "reference"), AMBIGUITY_SETS)}
    costs = {name: [] for name in AMBIGUITY_SETS}
    for seed in seeds:
        instance = generate("coupled", n1=20, seed=seed)
        deterministic_optimum = solve(instance, backend="reference").objective
        if deterministic_optimum is None:
            continue
        for name in AMBIGUITY_SETS:
            model = matching_model(instance, name)
            for backend in ("cplex", "reference"):
                result = solve(instance, backend=backend, beta=model.beta, gamma=model.gamma, ambiguity=name)
                assert result.confirmed_by or backend == "reference", result
                seconds[backend, name].append(result.solve_seconds)
            if result.objective is not None:
                costs[name].append(100 * (1 - result.objective / deterministic_optimum))
    for name, percentages in costs.items():
        show(f"{name}: mean loss of objective on {len(percentages)} feasible problems, %", statistics.mean(percentages))
    for (backend, name), times in seconds.items():
        if name == "paper":
            continue
        mean = statistics.geometric_mean(times)
        paper_mean = statistics.geometric_mean(seconds[backend, "paper"])
        show(
            f"{name} / paper, {backend}, coupled, n1 = 20 ({mean:.3g} s / {paper_mean:.3g} s)",
            mean / paper_mean,
            at_most=2,
        )


def ambiguity_agreement(*_, seeds=range(200, 210)):
    solvers = [("reference", "tuned"), *((backend, "tuned") for backend in MILP_BACKENDS), ("cplex", "paper")]
    for name in AMBIGUITY_SETS:
        right = dict.fromkeys(solvers, 0)
        false_and_unflagged = 0
        for kind, seed in itertools.product(KINDS, seeds):
            problem = harsh_robust_problem(kind, seed, name)
            optimum = near(exact_optimum(problem))
            for backend, formulation in solvers:
                time_limit = 10 if formulation == "tuned" else 2
                judged = judge(problem, claims_of(problem, backend, formulation, time_limit=time_limit), 0.0)
                if judged.status in ("optimal", "infeasible"):
                    right[backend, formulation] += judged.objective == optimum
                    false_and_unflagged += judged.objective != optimum
                elif formulation == "tuned":
                    print(f"{name}, {problem.instance.name}, {backend}: {judged.status}")
        count = len(KINDS) * len(seeds)
        for (backend, formulation), right_count in right.items():
            target = count if formulation == "tuned" else None
            show(f"{name}, harsh data, {formulation} on {backend}: right of {count}", right_count, at_least=target)
        show(f"{name}, harsh data: false answers that were not flagged", false_and_unflagged, at_most=0)
