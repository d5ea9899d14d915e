"""Computes the checker's value and feasibility for many leaders at once.

`bilevel_bench.evaluate`, the judge and `verify` call it.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import RESPONSE
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective

# Leaders are taken in batches whose largest array holds about so many numbers (8 MB), to limit the memory used.
_NUMBERS_PER_BATCH = 2**20


class _Pair(NamedTuple):
    objective: Array
    feasible: Mask


class Evaluation(_Pair):
    """The result of `evaluate`: a named pair of each leader's value and feasibility, with its `risk` on request.

    For leaders of shape (L, n1), both fields have shape (L,). For one leader of shape (n1,), both are scalars.

    Attributes:
        objective: Each leader's expected profit, in the unit of `D`. In the robust model, it is the worst case over the
            ambiguity set. It is computed for infeasible leaders too.
        feasible: Whether the follower has an optimal response to the leader that satisfies the chance constraint.

    Example:
        Two items earn 3 and 2. Each weighs 1, and the capacity is 1.

        >>> instance = bb.Instance(D=[[[3, 0], [0, 2]]], rho=[1], q=[1], a=[[1, 1]], c=[1], alpha=0)
        >>> evaluation = bb.evaluate(instance, [[1, 0], [1, 1]])
        >>> evaluation.objective.tolist()
        [3.0, 5.0]
        >>> evaluation.feasible.tolist()
        [True, False]
    """

    _problem: Problem
    _leaders: Array

    def _of(self, problem: Problem, leaders: Array) -> Self:
        """Keeps what `risk` needs, and returns this evaluation. Users unpack the pair, so it has no third field."""
        self._problem = problem
        self._leaders = leaders
        return self

    @cached_property
    def risk(self) -> Array:
        """Each leader's `risk` as `check` gives it, or NaN if the leader leaves the follower no feasible point.

        It is computed when it is first read, and takes as long as a call of `check` for each leader.

        Example:
            >>> instance = bb.Instance(profit=[3, 2], a=[[1, 1], [1, 0]], c=1, alpha=0)
            >>> bb.evaluate(instance, [[1, 0], [1, 1]]).risk.tolist()
            [0.0, 0.5]
        """
        checker = Checker(self._problem)
        leaders = self._leaders.reshape(-1, self._problem.instance.n1)
        risks = np.array([checker.check_leader(leader).risk for leader in leaders], dtype=float)  # None becomes NaN
        shaped: Array = risks.reshape(self._leaders.shape[:-1])[()]
        return shaped


class Evaluator:
    """A function that evaluates leaders of one problem. It reuses the follower's LP bases from call to call."""

    def __init__(self, problem: Problem) -> None:
        instance = problem.instance
        self._problem = problem
        self._n1 = instance.n1
        self._objective = Objective(problem)
        self._feasibility = Feasibility(problem)
        numbers_per_leader = max(min(instance.K, instance.n1) * instance.n1, instance.K, instance.m2 * instance.n2)
        self._batch_size = _NUMBERS_PER_BATCH // numbers_per_leader + 1

    def __call__(self, leaders: ArrayLike) -> Evaluation:
        """Returns the evaluation of leaders of shape (..., n1), as two arrays of shape (...)."""
        binary = self._as_binary(leaders)
        flat = binary.reshape(-1, self._n1)
        objective = np.empty(len(flat))
        feasible = np.empty(len(flat), bool)
        for start in range(0, len(flat), self._batch_size):
            batch = slice(start, start + self._batch_size)
            objective[batch] = self._objective.values(flat[batch])
            feasible[batch] = self._feasibility.are_feasible(flat[batch])
        shape = binary.shape[:-1]
        # Indexing by () turns an array without dimensions into a scalar, and leaves any other array as it is.
        evaluation = Evaluation(objective.reshape(shape)[()], feasible.reshape(shape)[()])
        return evaluation._of(self._problem, binary)

    def _as_binary(self, leaders: ArrayLike) -> Array:
        """Returns the leaders rounded to 0 and 1. Raises InputError for a wrong shape or an entry far from both."""
        try:
            entries = np.asarray(leaders, dtype=float)
        except (TypeError, ValueError):
            raise InputError("the leaders must be rows of 0s and 1s, all of one length") from None
        if entries.shape[-1:] != (self._n1,):
            raise InputError(f"the leaders have shape {entries.shape}, but each must have n1 = {self._n1} entries")
        binary: Array = (entries > 0.5).astype(float)
        # RESPONSE, the tolerance for a solver's y, also applies to x. The comparison is False for NaN.
        is_binary = np.abs(entries - binary) <= RESPONSE
        if not is_binary.all():
            raise InputError(f"a leader has the entry {entries[~is_binary][0]:g}, which is not 0 or 1")
        return binary
