"""Computes the stored runs' profit and risk on their test sets again, and compares them with the stored figures.

`audit.py` calls it for the runs of one instance, after their solutions have been through the checker.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from bilevel_bench.auditing.problems import AuditedRun
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.instance import Instance
from bilevel_bench.instances.out_of_sample import OutOfSample, out_of_sample, split
from bilevel_bench.instances.tolerance import ZERO, checked_scale
from bilevel_bench.reports.runs import grouped
from bilevel_bench.store.database import Connection
from bilevel_bench.store.stored_runs import Record, stored_test_set

# The relative error allowed in a stored figure. Another machine, or another version of SciPy, may round differently.
_ROUNDING = 1e-8
_FIGURES = tuple(OutOfSample.__annotations__)
_TEST_SET_COLUMNS = ("test_checksum", "test_recipe", "holdout", "family", "origin")


def add_test_faults(connection: Connection, instance: Instance, runs: Sequence[AuditedRun]) -> None:
    """Adds a fault to each run of this instance whose test set is lost, or whose test figures are false."""
    by_test_set = grouped(runs, lambda run: repr([run.record[column] for column in _TEST_SET_COLUMNS]))
    for same_test_set in by_test_set.values():
        try:
            # `split` raises InputError if the test set has other items or another follower than the instance.
            test_set = split(instance, stored_test_set(connection, same_test_set[0].record), None).test
        except InputError as error:
            for run in same_test_set:
                run.faults.append(str(error))
            continue
        for run in same_test_set:
            # Figures are computed again only for a solution that the checker could examine, and found no fault in.
            if not run.faults and not run.unchecked:
                run.faults += _false_figures(run, test_set)


def _false_figures(run: AuditedRun, test_set: Instance | None) -> list[str]:
    """Returns a list with the first false figure of a run that has no other fault, or an empty list."""
    if test_set is None or run.record["x"] is None:
        for column in _FIGURES:
            if run.record[column] is not None:
                return [f"it has a {column}, but no test set or no solution"]
        return []
    if run.solution is None:  # the run is stored as wrong, and its solution does not count
        return []
    figures = out_of_sample(test_set, run.solution.x.tolist(), run.solution.y.tolist())
    return list(_differences(run.record, figures, test_set.typical_profit))[:1]


def _differences(record: Record, figures: Mapping[str, object], typical_profit: float) -> Iterator[str]:
    for column, computed in figures.items():
        stored = record[column]
        if isinstance(computed, float) and stored is not None:
            # A profit near zero has the absolute tolerance of all values that the checker computes.
            absolute_error = ZERO * checked_scale(typical_profit) if "profit" in column else 0.0
            is_same = math.isclose(stored, computed, rel_tol=_ROUNDING, abs_tol=absolute_error)
        else:
            is_same = stored == computed
        if not is_same:
            yield f"its {column} is {stored}, but x and y give {computed} on its test set"
