"""Row generation: decides which of a MILP's lazy rows the solver gets in each round of repair.

A formulation marks rows as *lazy* if they seldom bind. Without some of them the MILP is a relaxation, so the solver's
dual bound stays valid. Repair evaluates each leader with all rows, and then excludes it. So the choice of rows affects
only the speed, and repair would end even if no lazy row were ever added.
"""

from collections.abc import Callable

import numpy as np

from bilevel_bench.backends.highs_model import binding_rows
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.rewrites import settled
from bilevel_bench.instances.arrays import Array, Mask

# The first rounds get no lazy row, and only exclude leaders. Such a round takes about a fifth of the time of one with
# all rows. So after this many of them, adding rows at once would have been no slower.
_ROUNDS_WITHOUT_LAZY_ROWS = 5
# If one leader needs this share of a block's rows, other leaders are likely to need the rest, so all of them are added.
_SHARE_FOR_WHOLE_BLOCK = 0.1

Fits = Callable[[Matrices], bool]
"""Says whether a solver's licence allows a MILP of this size."""


class LazyRows:
    """The lazy rows of one MILP, and which of them have turned out to be needed.

    Args:
        milp: The rescaled MILP with all its rows.
        fits: The solver's test of a MILP's size.

    Attributes:
        rounds_lacking_rows: The number of rounds so far that may have failed for lack of lazy rows. Such a failure is
            no sign of numerical trouble.
    """

    def __init__(self, milp: Matrices, fits: Fits) -> None:
        self._milp = milp
        self._fits = fits
        self._is_lazy = np.zeros(len(milp.row_lower), dtype=bool)
        self._is_lazy[milp.omissible_rows] = True
        self._is_wanted = ~self._is_lazy
        self._was_given = ~self._is_lazy
        self.rounds_lacking_rows = 0

    @property
    def were_omitted(self) -> bool:
        """Whether the last result of `relaxation` lacked some lazy rows."""
        return not self._was_given.all()

    def relaxation(self, milp: Matrices) -> Matrices:
        """Returns `milp` with only the lazy rows needed so far, or with none if the solver would refuse so many.

        `milp` must be the constructor's MILP, with any further rows after its own.
        """
        if not self._is_lazy.any():
            return milp
        relaxation = milp.relaxation_without(np.flatnonzero(~self._is_wanted))
        if self._fits(relaxation):
            self._was_given = self._is_wanted
            return relaxation
        self._was_given = ~self._is_lazy
        return milp.without_lazy_rows()

    def add_needed(self, point: Array, rounds_so_far: int, deadline: float) -> None:
        """Notes which rows the next round should get, after a round that ended at `point` without closing the gap.

        Args:
            point: The solver's point, with its integer variables rounded.
            rounds_so_far: The number of rounds, including that one.
            deadline: The `time.perf_counter()` value at which a `TimeoutError` is raised.
        """
        if not self.were_omitted:
            return
        if rounds_so_far < _ROUNDS_WITHOUT_LAZY_ROWS:
            self.rounds_lacking_rows += 1
            return
        is_needed = self._needed_at(point, deadline)
        if (is_needed & ~self._was_given).any():
            self.rounds_lacking_rows += 1
        for block in self._milp.constraints.values():
            in_block = is_needed[block.span]
            if in_block.sum() >= _SHARE_FOR_WHOLE_BLOCK * len(in_block):
                is_needed[block.span] = True
        self._is_wanted = self._is_wanted | is_needed

    def _needed_at(self, point: Array, deadline: float) -> Mask:
        """Returns the rows that limit the objective if the integer variables keep their values in `point`.

        They are the rows with a nonzero dual value in the LP that remains. If that LP is infeasible, they are the rows
        that the point violates.
        """
        # `settled` drops the indicator rows whose condition does not hold.
        indicator_rows, binaries, active_values = self._milp.indicators.T
        is_in_lp = np.ones(len(self._is_lazy), dtype=bool)
        is_in_lp[indicator_rows] = point[binaries] == active_values
        linear, point = settled(self._milp, point)

        is_needed_in_lp = binding_rows(linear.with_fixed(linear.integer, point).relaxed(), deadline)
        if is_needed_in_lp is None:
            activity = linear.matrix @ point
            is_needed_in_lp = (activity < linear.row_lower) | (activity > linear.row_upper)
        is_needed = np.zeros(len(self._is_lazy), dtype=bool)
        is_needed[is_in_lp] = is_needed_in_lp
        return is_needed
