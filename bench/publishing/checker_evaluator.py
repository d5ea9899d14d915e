"""Evaluates a stored decision with the checker, under any ambiguity set and radii.

`write_report` passes a `CheckerEvaluator` to the report, whose sections on robustness may not import the checker.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS, DEFAULT_AMBIGUITY
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective
from bilevel_bench.reports.runs import Run
from bilevel_bench.store.database import Connection
from bilevel_bench.store.stored_runs import stored_instance

# The report evaluates one instance after another, so only a few need to stay in memory.
_CACHED_INSTANCES = 8

# (the instance's checksum, the decision, the ambiguity set, the radius: beta or gamma)
_CacheKey = tuple[str, str | None, str, float]


class CheckerEvaluator:
    """The implementation of `reports.runs.DecisionEvaluator`.

    Under one set, a decision's profit depends only on beta, and its feasibility only on gamma. Both are cached, so a
    grid of radii needs one evaluation for each beta and one for each gamma.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._cached_instance = lru_cache(maxsize=_CACHED_INSTANCES)(self._load_instance)
        self._profits: dict[_CacheKey, float] = {}
        self._feasibilities: dict[_CacheKey, bool] = {}

    def can_evaluate(self, run: Run) -> bool:
        """Returns whether the run's set and instance are known, and its decision is binary and of the right length."""
        if run.ambiguity not in AMBIGUITY_SETS:  # a later release may have stored the run
            return False
        instance = self._instance_of(run)
        bits = run.x or ""
        return instance is not None and len(bits) == instance.n1 and set(bits) <= {"0", "1"}

    def describe(self, ambiguity: str) -> str | None:
        """Returns a line that defines the named set, or None if this release does not know the set."""
        return AMBIGUITY_SETS[ambiguity].description if ambiguity in AMBIGUITY_SETS else None

    def expected_profit(self, run: Run) -> float:
        """Returns the expected profit of the run's decision under rho."""
        return self.worst_case_profit(run, DEFAULT_AMBIGUITY, 0)  # with the radius 0, every set holds only rho

    def worst_case_profit(self, run: Run, ambiguity: str, beta: float) -> float:
        """Returns the least expected profit of the run's decision over the named set with the radius `beta`."""
        key = run.instance_checksum, run.x, ambiguity, beta
        if key not in self._profits:
            self._profits[key] = Objective(self._problem(run, ambiguity, beta, 0)).value(_decision_of(run))
        return self._profits[key]

    def is_feasible(self, run: Run, ambiguity: str, gamma: float) -> bool:
        """Returns whether some response to the run's decision satisfies the chance constraint over the named set."""
        key = run.instance_checksum, run.x, ambiguity, gamma
        if key not in self._feasibilities:
            response = Feasibility(self._problem(run, ambiguity, 0, gamma)).response(_decision_of(run))
            self._feasibilities[key] = response is not None
        return self._feasibilities[key]

    def _problem(self, run: Run, ambiguity: str, beta: float, gamma: float) -> Problem:
        instance = self._instance_of(run)
        assert instance is not None
        return Problem(instance, Model.named("robust", beta, gamma, ambiguity))

    def _instance_of(self, run: Run) -> Instance | None:
        return self._cached_instance(run.instance_checksum, run.family, run.origin, run.holdout)

    def _load_instance(self, checksum: str, family: str | None, origin: str, holdout: float | None) -> Instance | None:
        """Returns the instance from the database or from its recipe, or None if that is not possible."""
        # `stored_instance` takes a run's database row. This stands in for the row, with only the columns that it needs.
        record = {
            "instance_checksum": checksum,
            "family": family,
            "origin": origin,
            "holdout": holdout,
            "stored_format": None,
        }
        try:
            return stored_instance(self._connection, record)
        except InputError:
            return None


def _decision_of(run: Run) -> NDArray[np.float64]:
    return np.array([float(bit) for bit in run.x or ""])
