"""Tightens the bounds of subtrees on which the search has spent many nodes. `branch_and_bound` calls it.

A node's bound comes from a "plane", a linear upper bound on the profit. To make one, the profit of each pair of items
is split into two "shares", one for each item. They are "even" if each is a half. All leaders of a subtree have the same
"cardinality" `sum x`. The "cutoff" is the bound at or below which a node is pruned. A "slice" is the number of nodes
that a thread searches at a time.

A "fit" is a version of the Profits that is tuned to the root LP of one cardinality, or of one region within it. Two
kinds are tried: uneven shares (Caprara, Pisinger and Toth, 1999), and the concave function of `concave`. The one with
the lower root bound is kept if it improves enough on even shares. No node is pruned by a bound that is computed here.

The constants affect only speed, and were chosen by experiment.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.truth.search.concave import with_concave_bound
from bilevel_bench.instances.truth.search.frontier import Subtree
from bilevel_bench.instances.truth.search.profits import FINE, MAX_RELATIVE_CANCELLATION, Profits, with_uneven_shares
from bilevel_bench.instances.truth.search.regions import Regions
from bilevel_bench.instances.truth.search.root_lp import Root, RootLp, root_of
from bilevel_bench.instances.truth.search.rows import NO_GUIDE_ROW, Rows, lp_columns

# A fit is tried once the subtrees that would share it (a `_Scope`) have taken a number of slices, the "wait". A tree
# has one wait for all its scopes. It starts at _SLICES_BEFORE_FIRST_FIT, becomes _SLICES_AFTER_SUCCESS after a success,
# and doubles after each failure. A scope that has been tried before waits at least _SLICES_BEFORE_REFIT.
_SLICES_BEFORE_FIRST_FIT = 3.0
_SLICES_AFTER_SUCCESS = 0.25
_SLICES_BEFORE_REFIT = 4.0
# Up to this n1, a fit costs about one slice. Beyond it, the cost and the wait grow with the cube of n1.
_MAX_N1_FOR_CHEAP_FIT = 80
# Let B be the root's bound with even shares. A fit must lower it by this fraction of |B|, or leave only this fraction
# of `B - cutoff`. A smaller gain is lost again deeper in the tree, where the rows determine the bound.
_REQUIRED_FRACTION = 0.15
# With the quantile bound, a fit must lower B by this fraction of |B| instead. A tangent plane gives many items a
# reduced cost near 0. Each scenario's bound then exchanges many of those items, which cancels a smaller gain.
_REQUIRED_FRACTION_WITH_QUANTILES = 0.3

_FRANK_WOLFE_STEPS = 30
_MAX_SUBGRADIENT_STEPS = 300
# The subgradient method is abandoned if so many steps have made less than this fraction of the required progress.
_TRIAL_STEPS = 30
_TRIAL_PROGRESS = 0.7
# The step length is halved after so many steps without a better bound. The method ends when it is below the minimum.
_STALLED_STEPS_BEFORE_HALVING = 12
_MIN_STEP_LENGTH = 0.01
# The weight of the previous direction in the next one.
_MOMENTUM = 0.6


class _Scope(NamedTuple):
    """The subtrees that share one fit."""

    cardinality: int
    region: int | None
    """The index of the subtrees' only region, or None if they have several or the tree has no regions."""


class _Attempt(NamedTuple):
    """The latest attempt to fit a scope."""

    cutoff: float
    fit: Profits | None
    """None if no fit was good enough."""


class _Shares(NamedTuple):
    """Uneven shares and their root bound. Item i gets half the profit of the pair (i, j), plus `transfers[i, j]`."""

    bound: float
    transfers: Array


class Fits:
    """The fits of one tree. A scope gets a fit only after it has taken about as much work as a fit costs.

    Args:
        rows: The tree's rows.
        regions: The tree's regions.
        slice_nodes: The number of nodes in a slice.
        is_late: Returns whether the time limit has passed.
    """

    def __init__(self, rows: Rows, regions: Regions, slice_nodes: int, is_late: Callable[[], bool]) -> None:
        self._rows = rows
        self._regions = regions
        self._slice_nodes = slice_nodes
        self._is_late = is_late
        self._slices_to_wait = _SLICES_BEFORE_FIRST_FIT
        self._nodes_since_attempt = Counter[_Scope]()
        self._attempts: dict[_Scope, _Attempt] = {}

    def record_nodes(self, subtree: Subtree, nodes: int) -> None:
        """Records that so many nodes were visited in the subtree."""
        self._nodes_since_attempt[self._scope(subtree)] += nodes

    def profits_for(self, subtree: Subtree, unfitted: Profits, cutoff: float) -> Profits:
        """Returns the subtree's fit, after making one if it is due, or else the `unfitted` profits.

        A fit stays valid for ever. It is made again only after the cutoff has changed. The `unfitted` profits are
        expected values under a distribution that depends on the incumbent, so a new incumbent may give a tighter fit.
        If the new attempt finds no fit that is good enough, the old fit is dropped. If its LP fails, the old fit stays.
        """
        scope = self._scope(subtree)
        previous = self._attempts.get(scope)
        fit = previous.fit if previous else None
        n1 = unfitted.single.shape[1]
        is_possible = 0 < scope.cardinality < n1
        is_precise = unfitted.cancellation_error < MAX_RELATIVE_CANCELLATION * abs(cutoff)
        if is_possible and is_precise and self._is_due(scope, n1, cutoff):
            self._nodes_since_attempt[scope] = 0
            root = root_of(self._rows, n1, scope.cardinality, self._regions, scope.region)
            with suppress(ArithmeticError):  # the root LP is infeasible, or could not be solved
                fit = self._best_fit(unfitted, root, cutoff)
            self._attempts[scope] = _Attempt(cutoff, fit)
            self._slices_to_wait = _SLICES_AFTER_SUCCESS if fit else 2 * self._slices_to_wait
        return fit or unfitted

    def _scope(self, subtree: Subtree) -> _Scope:
        has_one_region = self._regions.variables.size > 0 and subtree.end_region == subtree.first_region + 1
        return _Scope(subtree.cardinality, subtree.first_region if has_one_region else None)

    def _is_due(self, scope: _Scope, n1: int, cutoff: float) -> bool:
        """Returns whether the scope has taken enough nodes for a new attempt, and was not tried at this cutoff."""
        slices = self._slices_to_wait
        if previous := self._attempts.get(scope):
            if previous.cutoff == cutoff:
                return False
            slices = max(slices, _SLICES_BEFORE_REFIT)
        relative_cost = max(n1 / _MAX_N1_FOR_CHEAP_FIT, 1) ** 3
        return self._nodes_since_attempt[scope] >= self._slice_nodes * slices * relative_cost

    def _required_bound(self, even_bound: float, cutoff: float) -> float:
        """Returns the root bound below which a fit is kept. `even_bound` is the root's bound with even shares."""
        if self._rows.guide.row != NO_GUIDE_ROW:
            return even_bound - _REQUIRED_FRACTION_WITH_QUANTILES * abs(even_bound)
        return max(
            even_bound - _REQUIRED_FRACTION * abs(even_bound), cutoff + _REQUIRED_FRACTION * (even_bound - cutoff)
        )

    def _best_fit(self, unfitted: Profits, root: Root, cutoff: float) -> Profits | None:
        """Returns the better of the two kinds of fit, or None if neither lowers the root's bound enough."""
        lp = RootLp(root, unfitted.single.shape[1])
        concave_fit = with_concave_bound(unfitted, lp_columns(self._rows), root, self._is_late)
        steps = _subgradient_steps(unfitted, lp, root.cardinality, cutoff)
        shares = next(steps)
        even_bound = shares.bound
        required_bound = self._required_bound(even_bound, cutoff)
        concave_bound = _concave_maximum(concave_fit, lp) if concave_fit else math.inf
        target = min(required_bound, concave_bound)  # the bound that uneven shares must beat
        if concave_bound > cutoff:
            for step, improved_shares in enumerate(steps):
                shares = improved_shares
                is_too_slow = even_bound - shares.bound < _TRIAL_PROGRESS * (even_bound - target)
                if self._is_late() or (step == _TRIAL_STEPS and is_too_slow):
                    break
        if shares.bound < target:
            return with_uneven_shares(unfitted, shares.transfers, _is_by_unchosen(unfitted, root.cardinality))
        return concave_fit if concave_bound < required_bound else None


def _concave_maximum(profits: Profits, lp: RootLp) -> float:
    """Returns an estimate of the concave function's maximum over the root LP, by the method of Frank and Wolfe."""
    n1 = profits.single.shape[1]
    matrix = profits.concave.matrix[:n1, :n1]
    linear = profits.concave.linear[:n1]
    x = lp.maximiser(linear)
    for _ in range(_FRANK_WOLFE_STEPS):
        gradient = 2 * matrix @ x + linear
        direction = lp.maximiser(gradient) - x
        curvature = -2 * direction @ matrix @ direction
        x += direction * min(1.0, float(gradient @ direction / (curvature or 1)))
    return float(x @ matrix @ x + linear @ x)


def _is_by_unchosen(profits: Profits, cardinality: int) -> bool:
    """Returns whether shares are fitted for `bounds.plane_by_unchosen`, which is so if most items are chosen."""
    return bool(2 * cardinality > profits.single.shape[1])


def _subgradient_steps(profits: Profits, lp: RootLp, cardinality: int, cutoff: float) -> Iterator[_Shares]:
    """Yields the best shares so far after each step of a subgradient method. The first are the even shares.

    A step makes the root's plane, as `bounds` would, and maximises it over the LP. It then transfers profit from the
    shares that count in that maximum to the other shares of the same pairs.
    """
    single = profits.single[FINE]
    pair = profits.pair[FINE]
    n1 = len(single)
    items = np.arange(n1)[:, None]
    by_unchosen = _is_by_unchosen(profits, cardinality)
    partner_count = (n1 - cardinality if by_unchosen else cardinality) - 1
    halves = np.where(np.eye(n1), -np.inf, pair / 2)  # an item is never its own partner
    transfers = np.zeros((n1, n1))
    direction = np.zeros((n1, n1))
    best = _Shares(math.inf, transfers)
    step_length = 1.0
    stalled_steps = 0
    for _ in range(_MAX_SUBGRADIENT_STEPS):
        shares = halves + transfers
        partners = np.argpartition(shares, -partner_count, axis=1)[:, n1 - partner_count :]
        largest_shares = shares[items, partners].sum(axis=1)
        if by_unchosen:
            cost = single + (pair.sum(axis=1) - largest_shares)
            constant = largest_shares.sum() - pair.sum() / 2
        else:
            cost = single + largest_shares
            constant = 0.0
        x = lp.maximiser(cost)
        bound = float(cost @ x + constant)
        if bound < best.bound:
            best = _Shares(bound, transfers)
            stalled_steps = 0
        else:
            stalled_steps += 1
        yield best

        share_weights = np.zeros((n1, n1))  # the coefficient of each share in the bound
        share_weights[items, partners] = (1 - x if by_unchosen else x)[:, None]
        direction = share_weights - share_weights.T + _MOMENTUM * direction
        if stalled_steps and stalled_steps % _STALLED_STEPS_BEFORE_HALVING == 0:
            step_length /= 2
        if best.bound <= cutoff or not direction.any() or step_length < _MIN_STEP_LENGTH:
            return
        # Polyak's step. Its target is the cutoff, or the best bound less half its absolute value if that is higher.
        aim = max(cutoff, best.bound - abs(best.bound) / 2)
        transfers = transfers - step_length * (bound - aim) / (direction * direction).sum() * direction
