"""What a run knows beforehand: the label's stored results, and all that the reference has found."""

from collections import defaultdict

from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.problem import Problem
from bilevel_bench.judging.proofs import Truth, Truths, remember
from bilevel_bench.store.database import Connection
from bilevel_bench.store.reader import logged, reusable_keys, stored_truths, unconfirmed
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Task, problem_id


class PriorRuns:
    def __init__(self, connection: Connection, label: str, force: bool) -> None:
        self._keys, self._unconfirmed, self._force = (
            reusable_keys(connection, label),
            unconfirmed(connection, label),
            force,
        )
        self._logged = logged(connection, label)
        # By instance, since only the worker generates one from its recipe and so learns the problem's id.
        self._truths: dict[str, Truths] = defaultdict(dict)
        for names, key, objective, complete, seconds in stored_truths(connection):
            for name in names:
                self._truths[name][key] = Truth(objective, complete, seconds)

    def has_result(self, task: Task) -> bool:
        return task.id in self._keys

    @property
    def stored(self) -> int:
        return len(self._keys)

    def arguments(self, task: Task) -> tuple[Task, str | None, bool, Truths]:
        """For `run_task`."""
        return task, self._keys.get(task.id), self._must_repeat(task), self._of(task)

    def reusable_key(self, task: Task) -> str | None:
        return None if self._must_repeat(task) else self._keys.get(task.id)

    def truth(self, task: Task, problem: Problem) -> Truth | None:
        return self._of(task).get(problem_id(problem))

    def learn(self, task: Task, result: Result) -> None:
        remember(self._of(task), result)

    def _must_repeat(self, task: Task) -> bool:
        """An unconfirmed claim is run again if the reference now has far longer for it, and so is a missing log."""
        if task.solver.settings.log and task.id not in self._logged:
            return True
        truths, key = self._of(task), self._unconfirmed.get(task.id)
        tried = truths[key].seconds if key in truths else 0
        return self._force or (key is not None and (task.solver.proof_limit or 0) > 2 * tried)

    def _of(self, task: Task) -> Truths:
        return self._truths[task.source.checksum if isinstance(task.source, Instance) else task.origin]
