"""How the MILPs themselves changed. That fails nothing, but often says why the work did."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from bilevel_bench.reports.gate.pairing import Pair
from bilevel_bench.reports.runs import Run, grouped

_SIZES = {"variables": "variables", "rows": "constraints", "nonzeros": "nonzeros"}
_LP_GAP = "LP gap (%)"


@dataclass(frozen=True)
class MilpChange:
    solver: str
    model: str
    measure: str
    base: float
    new: float


def milp_changes(pairs: Sequence[Pair]) -> Iterator[MilpChange]:
    """Of the means over the pairs that have the measure on both sides."""
    for (solver, model), own in grouped(pairs, lambda pair: (pair[1].solver, pair[1].model)).items():
        for measure in (_LP_GAP, *_SIZES):
            both = [values for old, now in own if len(values := _values(measure, old, now)) == 2]
            base, new = (fmean(values[side] for values in both) if both else 0 for side in (0, 1))
            if not math.isclose(base, new, abs_tol=0.05 * (measure == _LP_GAP)):
                yield MilpChange(solver, model, measure, base, new)


def _values(measure: str, *pair: Run) -> list[float]:
    best = max((run.best_objective for run in pair if run.best_objective is not None), default=None)
    values = (run.lp_gap(best) if measure == _LP_GAP else getattr(run, _SIZES[measure]) for run in pair)
    return [value for value in values if value is not None]
