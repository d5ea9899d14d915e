"""Which runs are held against which."""

from collections.abc import Callable, Sequence
from itertools import zip_longest

from bilevel_bench.reports.runs import Run, grouped

Pair = tuple[Run, Run]
NAMING_FIELDS = ("formulation", "backend", "settings", "solver")


def _function(run: Run) -> str:
    return (run.formulation or "").rpartition(".py:")[2]


# From the surest to the loosest. Two solvers pair if each is the only one of its side with that likeness.
_LIKENESSES: tuple[Callable[[list[Run]], object], ...] = (
    lambda own: (own[0].backend, own[0].settings, _function(own[0])),
    lambda own: (own[0].backend, own[0].settings, sorted({run.fingerprint or run.solver for run in own})),
    lambda own: (own[0].backend, own[0].settings),
    lambda own: (own[0].backend, own[0].formulation),
    lambda own: (own[0].formulation, own[0].settings),
    lambda own: own[0].formulation,
    lambda own: None,
)


def partners(base: Sequence[Run], new: Sequence[Run], stated: Sequence[tuple[str, str]] = ()) -> dict[str, str]:
    """For each solver of `new` that has one, its solver in `base`. `stated` pairs names of any naming field."""
    before, after = (grouped(side, lambda run: run.solver) for side in (base, new))
    found: dict[str, str] = {}

    def join(old: str, now: str) -> None:
        if old in before and now in after and now not in found and old not in found.values():
            found[now] = old

    for old, (run, *_) in before.items():
        renamed = {field: to for name, to in stated for field in NAMING_FIELDS if getattr(run, field) == name}
        if renamed:
            join(old, renamed.get("solver") or run._replace(**renamed).solver)  # type: ignore[arg-type]
    for solver in before:
        join(solver, solver)
    for likeness in _LIKENESSES:
        olds, nows = (grouped(side, lambda s, side=side, by=likeness: repr(by(side[s]))) for side in (before, after))  # type: ignore[misc]
        for key in olds:
            if len(olds[key]) == len(nows.get(key, ())) == 1:
                join(olds[key][0], nows[key][0])
    return found


def matched(base: Sequence[Run], new: Sequence[Run], solvers: dict[str, str]) -> list[tuple[Run | None, Run | None]]:
    """By the problem's numbers, the solver and its seed. None stands for a run that one side lacks."""
    before = grouped(base, lambda run: (run.problem, run.solver, run.solver_seed))
    after = grouped(new, lambda run: (run.problem, solvers.get(run.solver, f"new {run.solver}"), run.solver_seed))
    pairs = [pair for key in before | after for pair in zip_longest(before.get(key, ()), after.get(key, ()))]
    return sorted(pairs, key=lambda pair: (pair[0] is None, (run := pair[0] or pair[1]).instance, run.model_text))
