"""The queries that tell the runner (`runner/prior_runs.py`) which stored work it need not do again."""

from typing import NamedTuple

from bilevel_bench.instances.risk_level import intended_alpha
from bilevel_bench.store.database import Connection


class ReferenceSearch(NamedTuple):
    """What the reference has found for one problem, over all stored runs."""

    instance_identifiers: list[str]
    """All origins under which the problem's instance was run, followed by the instance's checksum."""
    problem_id: str
    objective: float | None
    """The best value, or None if it found no solution."""
    is_complete: bool
    """Whether any of the searches ran to its end, and so proved the optimum or infeasibility."""
    seconds: float
    """The time of the longest search."""


def stored_task_keys(connection: Connection, label: str) -> dict[str, str]:
    """Returns the task_key of each result of the label, by task_id. Errors are left out, so that they run again.

    A task_id is a hash of a task's origin, its model, and its solver's names and seed. A task_key is a hash of all that
    decides the task's result, and the runner reuses a stored result while the task_key is unchanged.
    """
    query = "SELECT task_id, task_key FROM results WHERE label = ? AND status <> 'error' AND task_key IS NOT NULL"
    return dict(connection.execute(query, [label]).fetchall())


def reference_searches(connection: Connection) -> list[ReferenceSearch]:
    """Returns the stored results of the reference that this release can rely on, from all labels.

    Those from before format 3 are left out, because a proof could then be false if some profits were huge. Those from
    format 3 are left out if their alpha is now read as a slightly larger number, since they answer a problem with the
    smaller alpha. For example, 1 - 0.9995 is just below 0.0005 in floating point, and `intended_alpha` raises it to
    0.0005. Those from format 4 onwards are all used.
    """
    alphas = connection.execute("SELECT DISTINCT alpha FROM stored_runs WHERE alpha IS NOT NULL").fetchall()
    reinterpreted_alphas = [alpha for (alpha,) in alphas if intended_alpha(alpha) != alpha]
    query = """
        SELECT
            list(DISTINCT origin) || [any_value(instance_checksum)] AS instance_identifiers,
            problem_id,
            max(reference_objective) AS objective,
            bool_or(reference_status <> 'time_limit') AS is_complete,
            coalesce(max(reference_seconds), 0) AS seconds
        FROM stored_runs
        WHERE reference_status IS NOT NULL AND stored_format >= if(list_contains(?::DOUBLE[], alpha), 4, 3)
        GROUP BY problem_id
    """
    return [ReferenceSearch(*row) for row in connection.execute(query, [reinterpreted_alphas]).fetchall()]


def unconfirmed_problems(connection: Connection, label: str) -> dict[str, str]:
    """Returns, by task_id, the problem_id of each result whose "optimal" or "infeasible" is not confirmed."""
    query = """
        SELECT task_id, problem_id FROM results
        WHERE label = ? AND status IN ('optimal', 'infeasible') AND confirmed_by IS NULL
    """
    return dict(connection.execute(query, [label]).fetchall())


def tasks_with_logs(connection: Connection, label: str) -> set[str]:
    """Returns the task_id of each result of the label that has the solver's log stored."""
    query = "SELECT task_id FROM results JOIN logs USING (run_id) WHERE label = ?"
    return {task_id for (task_id,) in connection.execute(query, [label]).fetchall()}
