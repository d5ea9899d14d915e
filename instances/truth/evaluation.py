"""The checker's verdict and value for many leaders at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bilevel_bench.instances.arrays import Array, Mask
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.tolerance import RESPONSE
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective

_NUMBERS_AT_ONCE = 2**20


class Evaluation(NamedTuple):
    objective: Array
    """Of infeasible leaders too."""
    feasible: Mask


class Evaluator:
    def __init__(self, problem: Problem) -> None:
        data = problem.instance
        self._n1, self._objective, self._feasibility = data.n1, Objective(problem), Feasibility(problem)
        self._batch = _NUMBERS_AT_ONCE // max(data.K * data.n1, data.m2 * data.n2) + 1

    def __call__(self, leaders: ArrayLike) -> Evaluation:
        """One leader gives scalars."""
        given = self._binary(leaders)
        rows = given.reshape(-1, self._n1)
        objective, feasible = np.empty(len(rows)), np.empty(len(rows), bool)
        for start in range(0, len(rows), self._batch):
            own = slice(start, start + self._batch)
            objective[own], feasible[own] = self._objective.values(rows[own]), self._feasibility.are_feasible(rows[own])
        return Evaluation(objective.reshape(given.shape[:-1])[()], feasible.reshape(given.shape[:-1])[()])

    def _binary(self, leaders: ArrayLike) -> Array:
        try:
            given = np.asarray(leaders, dtype=float)
        except (TypeError, ValueError):
            raise InputError("the leaders must be rows of 0s and 1s, all of one length") from None
        if given.shape[-1:] != (self._n1,):
            raise InputError(f"the leaders have shape {given.shape}, but each must have n1 = {self._n1} entries")
        binary: Array = (given > 0.5).astype(float)
        if (odd := ~(np.abs(given - binary) <= RESPONSE)).any():
            raise InputError(f"a leader has the entry {given[odd][0]:g}, which is not 0 or 1")
        return binary
