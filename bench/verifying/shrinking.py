"""Makes a failing problem smaller and its numbers rounder, for as long as it still fails.

`fault_search` calls it when it has found a fault.

It works on the problem itself. The library Hypothesis shrinks the random choices that drew an example instead. That
would not do here, since most faults show on problems from `perturbing`, which were not drawn.

A problem is *rounder* than another if its numbers take fewer characters to write (see `_total_length`). A *candidate*
is a smaller or rounder problem that is tested for the fault. `AXES` maps the name of each array of an instance to the
sizes of its axes, as in "rho": ("K",).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import AXES, Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.verifying.drawing import is_large
from bilevel_bench.verifying.random_choices import as_typed
from bilevel_bench.verifying.tightening_limits import target_risk
from bilevel_bench.verifying.trial import SolverAnswer

FaultTest = Callable[[Problem], SolverAnswer | None]
"""Tries a problem, and returns the fault that it finds, or None."""

# The first two numbers limit the *tries*, the tests of candidates, in the whole shrinking of one fault.
# The effort is limited by counts and not by seconds, so that a seed always ends at the same instance. All these
# numbers were chosen by experiment.
_MOST_SMALLER_TRIED = 120
_MOST_ROUNDER_TRIED = 200
# Testing a rounder candidate that is large (see `drawing`) counts as this many tries.
_TRIES_PER_LARGE_ROUNDING = 5
# When a candidate keeps the fault, the candidates are listed anew. The pass resumes this many positions earlier.
_STEPS_BACK = 2
# Up to this K, a dropped scenario gives one candidate for each other scenario, which receives its probability.
_MOST_SCENARIOS_MERGED = 5
# If K, n1, n2 or m2 is at most this, each of its indices is dropped in turn. Otherwise only the first, the middle and
# the last are.
_MOST_INDICES_DROPPED_SINGLY = 7
# Entries are rounded one at a time only if the instance has at most this many.
_MOST_ENTRIES_ROUNDED_SINGLY = 150

_LEAST_SIZES = {"K": 1, "n1": 1, "n2": 0, "m2": 0}


@dataclass
class _Phase:
    """One of the two ways to shrink a problem: by its sizes, or by its numbers."""

    candidates: Callable[[Problem], Iterator[Problem]]
    test: FaultTest
    tries_left: int
    must_reduce_size: bool
    tries_if_large: int = 1
    """How many tries one large problem counts as."""
    tried: set[tuple[str, Model]] = field(default_factory=set)
    """The checksum and the model of each problem that was tried."""


def shrink(
    fault: SolverAnswer, test_with_perturbing: FaultTest, test: FaultTest, on_progress: Callable[[SolverAnswer], None]
) -> SolverAnswer:
    """Returns the fault on the simplest problem that was found to fail with the same status.

    Args:
        fault: The fault to start from.
        test_with_perturbing: The test for smaller problems. If one does not fail, it may perturb it until it does.
        test: The test for rounder problems, which takes them as they are.
        on_progress: Is called with each simpler fault.
    """
    reducing = _Phase(_smaller_problems, test_with_perturbing, _MOST_SMALLER_TRIED, must_reduce_size=True)
    rounding = _Phase(
        _rounder_problems, test, _MOST_ROUNDER_TRIED, must_reduce_size=False, tries_if_large=_TRIES_PER_LARGE_ROUNDING
    )
    while True:
        simpler = _one_pass(fault, reducing, on_progress) or _one_pass(fault, rounding, on_progress)
        if simpler is None:
            return fault
        fault = simpler


def _one_pass(start: SolverAnswer, phase: _Phase, on_progress: Callable[[SolverAnswer], None]) -> SolverAnswer | None:
    """Goes once through the phase's candidates. Returns the simplest fault found, or None if there was no progress.

    After a success the candidates are listed anew, but the pass goes on from about the same place. The earlier
    candidates did not keep the fault, and mostly would not keep it now.
    """
    fault = start
    candidates = list(phase.candidates(fault.problem))
    position = 0
    while position < len(candidates) and phase.tries_left > 0:
        simpler = _try_candidate(candidates[position], fault, phase)
        if simpler is None:
            position += 1
            continue
        fault = simpler
        on_progress(fault)
        candidates = list(phase.candidates(fault.problem))
        position = max(position - _STEPS_BACK, 0)
    return None if fault is start else fault


def _try_candidate(problem: Problem, current: SolverAnswer, phase: _Phase) -> SolverAnswer | None:
    """Returns the fault that the problem shows, if the problem is new and its fault can replace the current one."""
    key = (problem.instance.checksum, problem.model)
    if key in phase.tried:
        return None
    phase.tried.add(key)
    phase.tries_left -= phase.tries_if_large if is_large(problem) else 1
    fault = phase.test(problem)
    if fault is None or fault.status != current.status:
        return None
    # Perturbing may have added a row and a variable, so the failing problem need not be smaller.
    if phase.must_reduce_size and _size(fault.problem) >= _size(current.problem):
        return None
    return fault


def _size(problem: Problem) -> tuple[int, bool]:
    """Returns a key that orders problems by the sum of their sizes, and then puts the deterministic model first."""
    data = problem.instance
    return data.n1 + data.n2 + data.K + data.m2, problem.model.robust


# Smaller problems


def _smaller_problems(problem: Problem) -> Iterator[Problem]:
    """Yields the reductions of the problem, some of them also with an adjusted alpha.

    A fault may need a leader's risk to lie exactly at alpha. Dropping scenarios or the radii changes that risk, so
    alpha is moved by as much. That is done only if n1 is 1, and gives one candidate for each of the two leaders.
    """
    data = problem.instance
    for reduced in _reductions(problem):
        yield reduced
        changes_the_risk = reduced.model != problem.model or reduced.instance.K < data.K
        if data.n1 == 1 and changes_the_risk:
            for x in (np.ones(1), np.zeros(1)):
                alpha = round(data.alpha + _risk(reduced, x) - _risk(problem, x), 5)
                if 0 <= alpha <= 1:
                    yield Problem(reduced.instance.replace(alpha=alpha), reduced.model)


def _risk(problem: Problem, x: Array) -> float:
    """Returns the risk of x with one of its optimal responses, or 0 if x leaves the follower infeasible."""
    data = problem.instance
    feasibility = Feasibility(problem)
    # The first K entries are for the scenarios' rows, and the others for the follower's.
    if feasibility.violated_by_leader(x)[data.K :].any():
        return 0.0
    return target_risk(problem, x, feasibility.best_response(x))


def _reductions(problem: Problem) -> Iterator[Problem]:
    """Yields the problem without its radii, and then without some scenarios, items, follower's variables or rows."""
    data = problem.instance
    if problem.model.robust:
        yield Problem(data, Model())
    for axis, least_size in _LEAST_SIZES.items():
        size = getattr(data, axis)
        if size <= least_size:
            continue
        for dropped in _index_sets_to_drop(size):
            for reduced in _ways_to_drop(data, axis, dropped):
                yield Problem(reduced, problem.model)


def _index_sets_to_drop(size: int) -> Iterator[list[int]]:
    """Yields the last half, quarter, eighth and so on of the indices, the first half, and single ones from the end."""
    count = size // 2
    while count > 1:
        yield list(range(size - count, size))
        count //= 2
    if size >= 4:
        yield list(range(size // 2))
    singles = range(size) if size <= _MOST_INDICES_DROPPED_SINGLY else (0, size // 2, size - 1)
    for index in reversed(singles):
        yield [index]


def _ways_to_drop(data: Instance, axis: str, dropped: list[int]) -> Iterator[Instance]:
    """Yields the instance without these indices of `axis`, which is "K", "n1", "n2" or "m2".

    A single scenario may also be merged into each of the others, and a single variable may also be fixed at 1.
    """
    yield _without(data, axis, dropped)
    if len(dropped) > 1:
        return
    if axis == "K" and data.K <= _MOST_SCENARIOS_MERGED:
        for receiver in range(data.K - 1):
            yield _without(data, axis, dropped, receiver)
    if axis in ("n1", "n2"):
        yield _without(_with_weights_subtracted(data, axis, dropped[0]), axis, dropped)


def _without(data: Instance, axis: str, dropped: list[int], receiver: int | None = None) -> Instance:
    """Returns the instance with these indices of `axis` deleted from every array.

    The probability of dropped scenarios goes to the scenario `receiver`, or by default to the likeliest that remains.
    `receiver` is an index among the remaining scenarios, after the deletion.
    """
    fields = data.fields()
    for name, axes in AXES.items():
        for position, axis_name in enumerate(axes):
            if axis_name == axis:
                fields[name] = np.delete(fields[name], dropped, position)
    if axis == "K":
        for name in ("rho", "q"):
            distribution = fields[name]
            scenario = distribution.argmax() if receiver is None else receiver
            distribution[scenario] += 1 - distribution.sum()
            fields[name] = as_typed(distribution)
    return Instance.from_fields(fields)


def _with_weights_subtracted(data: Instance, axis: str, index: int) -> Instance:
    """Returns the instance with the capacities that are left when x[index] (axis "n1") or y[index] ("n2") is 1."""
    scenario_weights = data.a if axis == "n1" else data.b
    follower_row_weights = data.F if axis == "n1" else data.G
    c = np.maximum(data.c - scenario_weights[:, index], 0)
    h = np.maximum(data.h - follower_row_weights[:, index], 0)
    return data.replace(c=as_typed(c), h=as_typed(h))


# Rounder problems


def _rounder_problems(problem: Problem) -> Iterator[Problem]:
    """Returns problems of the same sizes whose `_total_length` is less, so that rounding cannot cycle."""
    data = problem.instance
    model = problem.model
    candidates = [Problem(data, replace(model, beta=beta)) for beta in _shorter_numbers(model.beta)]
    candidates += [Problem(data, replace(model, gamma=gamma)) for gamma in _shorter_numbers(model.gamma)]
    # Each of these yields new values for some fields. Those that change the most come first.
    for changes in (_rescalings, _simpler_arrays, _simpler_probabilities, _simpler_entries):
        candidates += [Problem(data.replace(**fields), model) for fields in changes(data)]
    current_length = _total_length(problem)
    return (candidate for candidate in candidates if _total_length(candidate) < current_length)


def _rescalings(data: Instance) -> Iterator[dict[str, Any]]:
    """Yields three rescalings each of D, of d, of the scenarios' rows and of the follower's rows.

    The first divides by the power of ten that brings the size to between 1 and 10. The second divides by 10, and the
    third multiplies by 10.
    """
    # Each group of fields comes with its size: the largest profit, or for each row its capacity.
    groups = [
        (("D",), np.abs(data.D).max(initial=0)),
        (("d",), np.abs(data.d).max(initial=0)),
        (("a", "b", "c"), data.c),
        (("F", "G", "h"), data.h),
    ]
    for names, sizes in groups:
        magnitudes = 10 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1)))
        for divisor in (magnitudes, 10, 0.1):
            yield {name: as_typed((getattr(data, name).T / divisor).T) for name in names}


def _coefficient_arrays(data: Instance) -> dict[str, Array]:
    """Returns all arrays by name, except the probabilities, which must keep their sum."""
    return {name: getattr(data, name) for name in AXES if name not in ("rho", "q")}


def _simpler_arrays(data: Instance) -> Iterator[dict[str, Any]]:
    """Yields a diagonal or triangular D, and whole arrays replaced by zeros, by their signs or by whole numbers."""
    for D in (data.D * np.eye(data.n1), np.triu(data.D), np.tril(data.D)):
        yield {"D": D}
    arrays = _coefficient_arrays(data)
    signs = {name: np.sign(array) for name, array in arrays.items()}
    yield signs
    yield signs | {"c": np.zeros_like(data.c)}
    yield {name: signs[name] for name in ("F", "G", "h")}
    for simplify in (np.zeros_like, np.sign, np.round):
        for name, array in arrays.items():
            yield {name: simplify(array)}


def _simpler_probabilities(data: Instance) -> Iterator[dict[str, Any]]:
    """Yields simpler values of rho, then of q, and then of alpha.

    A distribution is put wholly on the first or the last scenario, is made nearly uniform, or is rounded.
    """
    only_first = np.eye(data.K)[0]
    only_last = np.eye(data.K)[-1]
    uniform = np.full(data.K, 1 / data.K)
    for name in ("rho", "q"):
        for distribution in (only_first, only_last, uniform, getattr(data, name)):
            for decimals in (1, 2):
                rounded = distribution.round(decimals)
                rounded[rounded.argmax()] += 1 - rounded.sum()
                if rounded.min() >= 0:
                    yield {name: as_typed(rounded)}
    for alpha in (0.5, *_shorter_numbers(data.alpha)):
        if alpha <= 1:
            yield {"alpha": alpha}


def _simpler_entries(data: Instance) -> Iterator[dict[str, Any]]:
    """Yields arrays in which one entry is replaced by a shorter number, if the instance has few entries."""
    arrays = _coefficient_arrays(data)
    if sum(array.size for array in arrays.values()) > _MOST_ENTRIES_ROUNDED_SINGLY:
        return
    for name, array in arrays.items():
        for index in np.ndindex(array.shape):
            for value in _shorter_numbers(array.item(index)):
                changed = array.copy()
                changed[index] = value
                yield {name: changed}


def _shorter_numbers(value: float) -> list[float]:
    """Returns numbers to try in place of `value`, of its sign and shorter by `_length`.

    They are 0, 1, its half, its roundings to one and two digits, and a one-digit whole number below it.
    """
    if not value:
        return []
    size = abs(value)
    magnitude = 10 ** np.floor(np.log10(size))
    options = [0, 1, np.floor(size / 2)]
    for unit in (magnitude, magnitude / 10):
        options += [np.floor(size / unit) * unit, np.ceil(size / unit) * unit]
    options.append(np.floor(max(min(size, 10) - 1, 0)))
    # Adding 0.0 turns -0.0 into 0.0.
    signed_options = as_typed(options) * np.sign(value) + 0.0
    return [option for option in dict.fromkeys(signed_options.tolist()) if _length(option) < _length(value)]


@lru_cache(maxsize=4096)
def _length(value: float) -> float:
    """Returns how many characters the number has without its sign, plus a little that favours the smaller of two."""
    return len(np.format_float_positional(abs(value), trim="-")) + math.log1p(abs(value)) / 10


def _total_length(problem: Problem) -> float:
    """Returns the sum of `_length` over all numbers of the problem."""
    data = problem.instance
    numbers = [data.alpha, problem.model.beta, problem.model.gamma, *(getattr(data, name) for name in AXES)]
    values, counts = np.unique(np.concatenate(numbers, axis=None), return_counts=True)
    return round(float(counts @ [_length(value) for value in values]), 6)
