"""A stored decision under radii that it was not chosen for. The report asks, and the checker answers."""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.instances.truth.objective import Objective
from bilevel_bench.reports.runs import Run
from bilevel_bench.store.database import Connection
from bilevel_bench.store.stored_runs import stored_instance


class CheckerAppraisal:
    """The profit depends on beta alone and feasibility on gamma alone, so a grid of radii costs only its sides."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._instance = lru_cache(maxsize=8)(self._load)
        self._profits: dict[tuple[str, str | None, float], float] = {}
        self._verdicts: dict[tuple[str, str | None, float], bool] = {}

    def knows(self, run: Run) -> bool:
        instance = self._instance_of(run)
        return instance is not None and len(run.x or "") == instance.n1 and set(run.x or "") <= {"0", "1"}

    def profit(self, run: Run, beta: float) -> float:
        if (key := (run.instance_checksum, run.x, beta)) not in self._profits:
            self._profits[key] = Objective(self._problem(run, beta, 0)).value(np.array(list(run.x or ""), float))
        return self._profits[key]

    def is_feasible(self, run: Run, gamma: float) -> bool:
        if (key := (run.instance_checksum, run.x, gamma)) not in self._verdicts:
            response = Feasibility(self._problem(run, 0, gamma)).response(np.array(list(run.x or ""), float))
            self._verdicts[key] = response is not None
        return self._verdicts[key]

    def _problem(self, run: Run, beta: float, gamma: float) -> Problem:
        instance = self._instance_of(run)
        assert instance is not None
        return Problem(instance, Model.named("robust", beta, gamma))

    def _instance_of(self, run: Run) -> Instance | None:
        return self._instance(run.instance_checksum, run.family, run.origin)

    def _load(self, checksum: str, family: str | None, origin: str) -> Instance | None:
        with suppress(InputError):
            record = {"instance_checksum": checksum, "family": family, "origin": origin, "stored_format": None}
            return stored_instance(self._connection, record)
        return None
