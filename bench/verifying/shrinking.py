"""Makes a failing problem smaller and rounder for as long as it still fails.

Hypothesis shrinks the choices that drew a problem, but most failures show on perturbed ones, which no choices draw.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.instance import AXES, Instance
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth.feasibility import Feasibility
from bilevel_bench.verifying.drawing import is_large
from bilevel_bench.verifying.random_choices import typed
from bilevel_bench.verifying.trial import Answer

Test = Callable[[Problem], Answer | None]

# Counts and not seconds, so that a seed always ends at the same instance.
_MOST_CUTS, _MOST_ROUNDINGS = 120, 200
_LARGE_ROUNDING_COSTS = 5
_MOST_MERGED, _MOST_SINGLES, _MOST_ENTRIES = 5, 7, 150
_UNITS = (("D",), ("d",), ("a", "b", "c"), ("F", "G", "h"))


def shrink(fault: Answer, examine: Test, solve: Test, on_progress: Callable[[Answer], None]) -> Answer:
    """`examine` may perturb a problem to make it fail; `solve` takes it as it is."""
    left = {examine: _MOST_CUTS, solve: _MOST_ROUNDINGS}
    tried: set[tuple[str, Model, bool]] = set()

    def improved(candidates: Callable[[Problem], Iterator[Problem]], test: Test) -> bool:
        """Goes on from the same place after a success, since what failed before it will mostly fail again."""
        nonlocal fault
        before, place, listed = fault, 0, list(candidates(fault.problem))
        while place < len(listed) and left[test] > 0:
            problem, place = listed[place], place + 1
            if (key := (problem.instance.checksum, problem.model, test is examine)) in tried:
                continue
            tried.add(key)
            left[test] -= _LARGE_ROUNDING_COSTS if test is solve and is_large(problem) else 1
            found = test(problem)
            if found and found.status == fault.status and (test is solve or _size(found) < _size(fault)):
                on_progress(fault := found)
                place, listed = max(place - 3, 0), list(candidates(fault.problem))
        return fault is not before

    while improved(_smaller, examine) or improved(_rounder, solve):
        pass
    return fault


def _size(fault: Answer) -> tuple[int, bool]:
    data = fault.problem.instance
    return data.n1 + data.n2 + data.K + data.m2, fault.problem.model.robust


def _smaller(problem: Problem) -> Iterator[Problem]:
    for cut in _cuts(problem):
        yield cut
        # A fault at the limit of the risk survives only if alpha moves with that risk.
        if problem.instance.n1 == 1 and (cut.model != problem.model or cut.instance.K < problem.instance.K):
            for x in (np.ones(1), np.zeros(1)):
                if 0 <= (alpha := round(problem.instance.alpha + _risk(cut, x) - _risk(problem, x), 5)) <= 1:
                    yield Problem(cut.instance.replace(alpha=alpha), cut.model)


def _risk(problem: Problem, x: Array) -> float:
    data, feasibility = problem.instance, Feasibility(problem)
    if feasibility.violated_by_leader(x)[data.K :].any():
        return 0.0
    loads = data.a @ x + data.b @ feasibility.best_response(x)
    return float(feasibility.ambiguity.event_risk((loads > data.c * (1 + 1e-9))[None])[0])


def _cuts(problem: Problem) -> Iterator[Problem]:
    data, model = problem.instance, problem.model
    if model.robust:
        yield Problem(data, Model())
    for axis, least in (("K", 1), ("n1", 1), ("n2", 0), ("m2", 0)):
        size = getattr(data, axis)
        ends = [range(size - size // parts, size) for parts in (2, 4) if size >= 2 * parts]
        ends += [range(size // 2)] * (size > 3)
        singles = range(size) if size <= _MOST_SINGLES else (0, size // 2, size - 1)
        for dropped in [*ends, *([index] for index in reversed(singles))] if size > least else []:
            yield Problem(_without(data, axis, list(dropped)), model)
            if axis == "K" and len(dropped) == 1 and size <= _MOST_MERGED:
                yield from (Problem(_without(data, axis, list(dropped), heir), model) for heir in range(size - 1))
            if axis in ("n1", "n2") and len(dropped) == 1:
                yield Problem(_without(_with_room_taken(data, axis, dropped[0]), axis, list(dropped)), model)


def _without(data: Instance, axis: str, dropped: list[int], heir: int | None = None) -> Instance:
    """The probability of dropped scenarios goes to `heir`, or else to the likeliest."""
    fields = data.fields()
    for key, axes in AXES.items():
        for position in (position for position, name in enumerate(axes) if name == axis):
            fields[key] = np.delete(fields[key], dropped, position)
    for key in ("rho", "q") if axis == "K" else ():
        fields[key][fields[key].argmax() if heir is None else heir] += 1 - fields[key].sum()
        fields[key] = typed(fields[key])
    return Instance.from_fields(fields)


def _with_room_taken(data: Instance, axis: str, index: int) -> Instance:
    """As if that variable were 1."""
    scenarios, rows = (data.a, data.F) if axis == "n1" else (data.b, data.G)
    c, h = (typed(np.maximum(room, 0)) for room in (data.c - scenarios[:, index], data.h - rows[:, index]))
    return data.replace(c=c, h=h)


def _rounder(problem: Problem) -> Iterator[Problem]:
    """Every candidate is plainer than the problem, so shrinking ends."""
    data, model, now = problem.instance, problem.model, _awkwardness(problem)
    models = [replace(model, **{key: v}) for key in ("beta", "gamma") for v in _plainer(getattr(model, key))]  # type: ignore[arg-type]
    candidates = [Problem(data, own) for own in models] + [Problem(data.replace(**c), model) for c in _changes(data)]
    return (candidate for candidate in candidates if _awkwardness(candidate) < now)


def _changes(data: Instance) -> Iterator[dict[str, Any]]:
    for keys in _UNITS:
        fields = {key: getattr(data, key) for key in keys}
        # The last of the keys is a row's capacity, or the only array.
        sizes = fields[keys[-1]] if len(keys) > 1 else np.abs(fields[keys[-1]]).max(initial=0)
        for unit in (10 ** np.floor(np.log10(np.where(sizes > 0, sizes, 1))), 10, 0.1):
            yield {key: typed((value.T / unit).T) for key, value in fields.items()}
    yield from ({"D": D} for D in (data.D * np.eye(data.n1), np.triu(data.D), np.tril(data.D)))
    arrays = {key: getattr(data, key) for key in AXES if key not in ("rho", "q")}
    signs = {key: np.sign(array) for key, array in arrays.items()}
    yield from (signs, signs | {"c": 0 * data.c}, {key: signs[key] for key in ("F", "G", "h")})
    for simplify in (np.zeros_like, np.sign, np.round):
        yield from ({key: simplify(array)} for key, array in arrays.items())
    for key in ("rho", "q"):
        for shares in (np.eye(data.K)[0], np.eye(data.K)[-1], np.full(data.K, 1 / data.K), getattr(data, key)):
            for digits in (1, 2):
                rounded = shares.round(digits)
                rounded[rounded.argmax()] += 1 - rounded.sum()
                yield from [{key: typed(rounded)}] * bool(rounded.min() >= 0)
    yield from ({"alpha": alpha} for alpha in (0.5, *_plainer(data.alpha)) if alpha <= 1)
    for key, array in arrays.items() if sum(own.size for own in arrays.values()) <= _MOST_ENTRIES else ():
        for index in np.ndindex(array.shape):
            for value in _plainer(array[index]):
                changed = array.copy()
                changed[index] = value
                yield {key: changed}


def _plainer(value: float) -> list[float]:
    if not value:
        return []
    size = abs(value)
    step = 10 ** np.floor(np.log10(size))
    near = [way(size / unit) * unit for unit in (step, step / 10) for way in (np.floor, np.ceil)]
    options = typed([0, 1, np.floor(size / 2), *near, max(min(size, 10) - 1, 0) // 1]) * np.sign(value) + 0.0
    return [option for option in dict.fromkeys(options.tolist()) if _weight(option) < _weight(value)]


@lru_cache(maxsize=4096)
def _weight(value: float) -> float:
    """The length of a number as it is typed, and then its size."""
    return len(np.format_float_positional(abs(value), trim="-")) + math.log1p(abs(value)) / 10


def _awkwardness(problem: Problem) -> float:
    data = problem.instance
    numbers = [data.alpha, problem.model.beta, problem.model.gamma, *(getattr(data, key) for key in AXES)]
    values, counts = np.unique(np.concatenate(numbers, axis=None), return_counts=True)
    return round(float(counts @ list(map(_weight, values))), 6)
