"""The functions `check` and `evaluate`, which call the checker in the caller's process."""

import threading

from numpy.typing import ArrayLike

from bilevel_bench.api.argument_checks import check_arguments
from bilevel_bench.api.arguments import FilePath, Number
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.option_values import real
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.problem_input import resolve_problem
from bilevel_bench.instances.truth.checker import Checker, Verdict
from bilevel_bench.instances.truth.evaluation import Evaluation, Evaluator
from bilevel_bench.tasks.task import problem_id

# Each thread keeps the evaluator of its latest call of `evaluate`. An evaluator remembers optimal bases of the
# follower's LP, which makes further calls on the same problem faster.
_latest_evaluation = threading.local()


def check(
    instance: Problem | Instance | FilePath,
    x: ArrayLike,
    y: ArrayLike | None = None,
    *,
    objective: float | None = None,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    ambiguity: str | None = None,
) -> Verdict:
    """Returns the checker's verdict on one solution: whether it is feasible, and its value. Optimality is not tested.

    Args:
        instance: An instance, the path of an instance file, the name of a library problem, or the `problem` of a
            backend's job. The last two keep their model, set and radii, except for those that are given here.
        x: The leader's decision: n1 entries, each 0 or 1.
        y: The follower's response: n2 entries. By default, the checker takes the optimal response that is best for the
            leader.
        objective: A claimed objective value. If it is given and is not the true value, the verdict is negative.
        model: "deterministic" or "robust". By default the model is robust if a radius or a set is given.
        beta: The radius of the ambiguity set around the profit probabilities rho. The default is 0.
        gamma: The radius of the ambiguity set around the risk probabilities q. The default is 0.
        ambiguity: The kind of both sets: "paper", which is the default, "total-variation", "cvar" or "wasserstein".

    Returns:
        A `Verdict`, which is true if no fault was found. It has the `faults` in words, and the true `objective`.
        Its `profit` and `risk` are set even if the solution breaks the chance constraint.

    Example:
        >>> instance = bb.Instance(D=[[[3, 0], [0, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0)
        >>> verdict = bb.check(instance, [1, 0])
        >>> verdict.ok, verdict.objective
        (True, 3.0)
        >>> bb.check(instance, [1, 1]).ok  # the two items together exceed the capacity
        False
    """
    check_arguments(locals())
    return Checker(resolve_problem(instance, model, beta, gamma, ambiguity)).check(x, y, real("objective", objective))


def evaluate(
    instance: Problem | Instance | FilePath,
    leaders: ArrayLike,
    *,
    model: str | None = None,
    beta: Number | None = None,
    gamma: Number | None = None,
    ambiguity: str | None = None,
) -> Evaluation:
    """Returns the objective value and the feasibility of many leaders at once, by the same rules as `check`.

    It is much faster than a call of `check` for each leader, so it suits the inner loop of a heuristic.

    Args:
        instance: An instance, the path of an instance file, the name of a library problem, or the `problem` of a
            backend's job. The last two keep their model, set and radii, except for those that are given here.
        leaders: An array of 0s and 1s with shape (N, n1), one leader in each row; or one leader, with shape (n1,).
        model: "deterministic" or "robust". By default the model is robust if a radius or a set is given.
        beta: The radius of the ambiguity set around the profit probabilities rho. The default is 0.
        gamma: The radius of the ambiguity set around the risk probabilities q. The default is 0.
        ambiguity: The kind of both sets: "paper", which is the default, "total-variation", "cvar" or "wasserstein".

    Returns:
        A named pair (objective, feasible) of arrays with shape (N,), or of scalars for one leader. An infeasible leader
        has an objective value too. The pair's property `risk` gives each leader's risk.

    Example:
        >>> instance = bb.Instance(D=[[[3, 0], [0, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0)
        >>> objective, feasible = bb.evaluate(instance, [[1, 0], [0, 1], [1, 1]])
        >>> objective.tolist(), feasible.tolist()
        ([3.0, 2.0, 5.0], [True, True, False])
    """
    check_arguments(locals())
    problem = resolve_problem(instance, model, beta, gamma, ambiguity)
    problem_hash = problem_id(problem)
    if problem_hash != getattr(_latest_evaluation, "problem_hash", None):
        _latest_evaluation.evaluator = Evaluator(problem)
        _latest_evaluation.problem_hash = problem_hash
    evaluator: Evaluator = _latest_evaluation.evaluator
    return evaluator(leaders)
