"""Lists how the sizes and the LP gaps of the MILPs changed between paired runs.

Such a change never fails the gate. `compare_runs` reports it because it often explains a change in work.

A `Pair` holds the run of one task before a change (`old`, the base run) and after it (`new`). The *LP gap* is the
percentage by which the value of the LP relaxation exceeds the best known value of the problem.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from bilevel_bench.reports.gate.pairing import Pair
from bilevel_bench.reports.runs import best_known_objective, grouped

# The field of `Run` for each measure of size.
_SIZE_FIELDS = {"variables": "variables", "rows": "constraints", "nonzeros": "nonzeros"}
_LP_GAP = "LP gap (%)"
# In percentage points. A smaller change would hardly show in a gap that is printed with one decimal.
_LP_GAP_TOLERANCE = 0.05


@dataclass(frozen=True)
class MilpChange:
    """The means of one measure, such as the number of rows, over the base runs and the new runs of a solver."""

    solver: str
    model: str
    measure: str
    base: float
    new: float


def milp_changes(pairs: Sequence[Pair]) -> Iterator[MilpChange]:
    """Yields each measure whose mean changed, for each solver and model. A pair counts if both runs have a value."""
    for (solver, model), group in grouped(pairs, lambda pair: (pair.new.solver, pair.new.model_name)).items():
        for measure in (_LP_GAP, *_SIZE_FIELDS):
            values = [_old_and_new_value(pair, measure) for pair in group]
            complete = [(old, new) for old, new in values if old is not None and new is not None]
            if not complete:
                continue
            base_mean = fmean(old for old, _ in complete)
            new_mean = fmean(new for _, new in complete)
            tolerance = _LP_GAP_TOLERANCE if measure == _LP_GAP else 0.0
            if not math.isclose(base_mean, new_mean, abs_tol=tolerance):
                yield MilpChange(solver, model, measure, base_mean, new_mean)


def _old_and_new_value(pair: Pair, measure: str) -> tuple[float | None, float | None]:
    if measure == _LP_GAP:
        best = best_known_objective(pair)
        return pair.old.lp_gap(best), pair.new.lp_gap(best)
    field = _SIZE_FIELDS[measure]
    return getattr(pair.old, field), getattr(pair.new, field)
