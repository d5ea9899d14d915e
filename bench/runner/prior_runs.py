"""What the database already knows when a suite starts, so that no work is done twice.

`dispatch.py` and `forecast.py` ask it two things about a task:

- May the task's stored result be reused? A task's key (`Task.key`) is a hash of all that decides its result, such as
  its MILP, its limits and its solver's version. A result is reused if the task still has the stored key.
- What has the reference found for the task's problem, under any label? Its search then need not be repeated.
"""

from collections import defaultdict

from bilevel_bench.instances.instance import Instance
from bilevel_bench.judging.proofs import Truth, Truths, remember
from bilevel_bench.store.database import Connection
from bilevel_bench.store.resuming import reference_searches, stored_task_keys, tasks_with_logs, unconfirmed_problems
from bilevel_bench.tasks.result import Result
from bilevel_bench.tasks.task import Task

# The judge repeats an unfinished search of the reference only if the new time limit is more than this factor times the
# seconds that the search took (judging/proofs.py).
_LONGER_SEARCH_FACTOR = 2


class PriorRuns:
    """The stored runs of one label, and the reference's answers. With `force`, every task must be repeated."""

    def __init__(self, connection: Connection, label: str, force: bool) -> None:
        self._force = force
        self._stored_keys = stored_task_keys(connection, label)
        self._unconfirmed_problems = unconfirmed_problems(connection, label)
        self._tasks_with_logs = tasks_with_logs(connection, label)
        # Each answer is listed under its instance's checksum and under each of the instance's origins. A task looks it
        # up by origin if it has a recipe or a holdout, and otherwise by checksum. The problem_id cannot serve for that:
        # it needs the solved instance's numbers, and in those two cases they are not computed until the task runs.
        self._answers_by_instance: dict[str, Truths] = defaultdict(dict)
        for search in reference_searches(connection):
            answer = Truth(search.objective, search.is_complete, search.seconds)
            for identifier in search.instance_identifiers:
                self._answers_by_instance[identifier][search.problem_id] = answer

    @property
    def stored_count(self) -> int:
        """The number of the label's tasks that have a stored key."""
        return len(self._stored_keys)

    def stored_key(self, task: Task) -> str | None:
        """Returns the key of the task's stored result, or None if there is no result or its status is `error`."""
        return self._stored_keys.get(task.id)

    def must_repeat(self, task: Task) -> bool:
        """Returns whether the task must run even if its key is unchanged.

        That is so in each of these cases:

        - `force` is set.
        - The task asks for the solver's log, and none is stored.
        - The stored claim is unconfirmed, and the task sets a proof limit of more than _LONGER_SEARCH_FACTOR times the
          reference's longest search on the problem so far. The default proof limit never causes a repeat.
        """
        if self._force:
            return True
        if task.solver.settings.log and task.id not in self._tasks_with_logs:
            return True
        unconfirmed_problem = self._unconfirmed_problems.get(task.id)
        if unconfirmed_problem is None:
            return False
        answer = self.reference_answers(task).get(unconfirmed_problem)
        searched_seconds = answer.seconds if answer else 0
        return (task.solver.proof_limit or 0) > _LONGER_SEARCH_FACTOR * searched_seconds

    def reference_answers(self, task: Task) -> Truths:
        """Returns the reference's answers for the task's instance, by problem_id. The dict is shared, not a copy."""
        identifier = task.origin
        if isinstance(task.source, Instance) and task.holdout is None:
            identifier = task.source.checksum
        return self._answers_by_instance[identifier]

    def remember_reference_answer(self, task: Task, result: Result) -> None:
        """Keeps what the reference found while this result was judged, for later tasks on the same problem."""
        remember(self.reference_answers(task), result)
