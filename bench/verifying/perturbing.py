"""Changes a problem so that a mistreated leader matters. A fault may depend on any field, so each way keeps others."""

from collections.abc import Iterator

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.evaluation import Evaluator
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.verifying.probing import CLEARLY, Suspect
from bilevel_bench.verifying.random_choices import typed


def perturbed_problems(problem: Problem, suspect: Suspect, leaders: list[Array]) -> Iterator[Problem]:
    for base in [problem] if suspect.y is None else _exposing(problem, suspect.x, suspect.y):
        yield from _favouring(base, suspect.x, leaders)
        yield _forcing(base, suspect.x)


def _exposing(problem: Problem, x: Array, y: Array) -> Iterator[Problem]:
    """Scenarios that the false response keeps and the true one breaks."""
    data, best = problem.instance, Feasibility(problem).best_response(x)
    for weights in (np.eye(data.n2)[(best - y).argmax()], data.d):
        if weights @ (best - y) > CLEARLY * weights.max():
            c = np.full(data.K, float(f"{max(weights @ (best + y) / 2, 0):.5g}"))
            changed = data.replace(a=0 * data.a, b=np.tile(weights, (data.K, 1)), c=c, alpha=min(data.alpha, 0.5))
            yield Problem(changed, problem.model)


def _favouring(problem: Problem, x: Array, leaders: list[Array]) -> Iterator[Problem]:
    """Profits under which x is best."""
    data, signs = problem.instance, np.diag(2 * x - 1)
    if len(leaders) < 2**data.n1:
        lead = (np.abs(data.D).sum(axis=1) + np.abs(data.D).sum(axis=2)).max()
    else:
        (values, feasible), distances = Evaluator(problem)(leaders), np.abs(leaders - x).sum(axis=1)
        lead = ((values - values[distances.argmin()]) / np.maximum(distances, 1))[feasible].max(initial=0)
    unit = 10 ** np.floor(np.log10(max(data.typical_profit, lead / 100)))
    bonus = unit * (np.floor(lead / unit) + 1)
    for D in (data.D + bonus * signs, 0 * data.D + signs, data.D * np.outer(x, x) + bonus * np.diag(x)):
        yield Problem(data.replace(D=typed(D)), problem.model)


def _forcing(problem: Problem, x: Array) -> Problem:
    """A new row, in which no other item fits. Unless x fills it, a new response does, and breaks every scenario."""
    data, count = problem.instance, x.sum()
    G = np.pad(data.G, (0, 1))
    G[-1, -1] = 1
    fields = {"F": np.vstack([data.F, np.where(x, 1, count + 1)]), "G": G, "h": np.append(data.h, count)}
    fields |= {
        "d": np.append(data.d, data.d.max(initial=0) or 1),
        "b": np.column_stack([data.b, typed(2 * data.c + 1)]),
    }
    return Problem(data.replace(**fields, alpha=min(data.alpha, 0.9999)), problem.model)
