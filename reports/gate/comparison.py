"""The regression gate: pairs two sets of runs and lists what changed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any

from bilevel_bench.reports import DEFAULT_SHIFT, DEFAULT_THRESHOLD
from bilevel_bench.reports.gate.speed import Pair, Speed, compare_speed
from bilevel_bench.reports.runs import Run, grouped, unequal_conditions
from bilevel_bench.reports.text import counted


@dataclass(frozen=True)
class Finding:
    instance: str
    model: str
    solver: str
    solver_seed: int
    detail: str


@dataclass
class Comparison:
    base: str
    new: str
    paired: int = 0
    added: int = 0
    allow_missing: bool = False
    answers: list[Finding] = field(default_factory=list)
    failures: list[Finding] = field(default_factory=list)
    missing: list[Finding] = field(default_factory=list)
    fixes: list[Finding] = field(default_factory=list)
    speeds: list[Speed] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def speeds_judged(self, verdict: str) -> list[Speed]:
        return [speed for speed in self.speeds if speed.verdict == verdict]

    @property
    def regressed(self) -> bool:
        missing = self.missing and not self.allow_missing
        return bool(self.answers or self.failures or missing or self.speeds_judged("slower"))


def compare_runs(
    base: Sequence[Run],
    new: Sequence[Run],
    names: tuple[str, str],
    *,
    across_formulations: bool = False,
    allow_missing: bool = False,
    threshold: float = DEFAULT_THRESHOLD,
    shift: float = DEFAULT_SHIFT,
) -> Comparison:
    """Runs pair when instance content, model, backend, formulation, settings name and seed agree."""

    def key(run: Run) -> tuple[Any, ...]:
        formulation = "" if across_formulations else run.formulation or ""
        return run.problem, run.backend, formulation, run.settings, run.solver_seed

    comparison = Comparison(*names, allow_missing=allow_missing)
    before, after = grouped(base, key), grouped(new, key)
    pairs: list[Pair] = []
    for task in dict.fromkeys(map(key, [*base, *new])):
        for old, now in zip_longest(before.get(task, ()), after.get(task, ())):
            if now is None:
                comparison.missing.append(_finding(old, f"was {old.status}; not run in {comparison.new}"))
                continue
            _classify(comparison, old, now)
            if old is None:
                comparison.added += 1
            else:
                pairs.append((old, now))
    comparison.paired = len(pairs)
    comparison.speeds, speed_notes = compare_speed(pairs, threshold, shift)
    comparison.notes += (
        unequal_conditions([run for pair in pairs for run in pair]) + _changed_setup(pairs) + speed_notes
    )
    if len({run.suite_id for run in new}) > 1:
        comparison.notes.append(f"{comparison.new} was filled by several suites; some runs may be stale.")
    if comparison.added:
        comparison.notes.append(f"{counted(comparison.added, 'task')} only in {comparison.new}.")
    return comparison


def _finding(run: Run, detail: str) -> Finding:
    return Finding(run.instance, run.model_text, run.solver, run.solver_seed, detail)


def _answer(run: Run) -> str:
    facts = [
        f"{name} {value:.10g}"
        for name, value in (("objective", run.objective), ("bound", run.bound))
        if value is not None
    ]
    return ", ".join([run.status, *facts[: 1 if run.solved else 2]])


def _contradicts(claim: Run, witness: Run) -> bool:
    refuted = claim.status == "infeasible" and witness.objective is not None
    return refuted or claim.exceeds(witness.objective, claim.bound)


def _classify(comparison: Comparison, old: Run | None, now: Run) -> None:
    change = f"was {_answer(old) if old else 'not run'}; now {_answer(now)}"
    finding = _finding(now, f"{change}: {now.message}" if now.message else change)
    if now.status == "wrong" or (
        old and (_contradicts(now, old) or (old.status != "wrong" and _contradicts(old, now)))
    ):
        comparison.answers.append(finding)
    elif now.status == "error" or (old and _went_silent(old, now)):
        comparison.failures.append(finding)
    elif old is None or now.status == old.status:
        return
    elif now.solved:
        comparison.fixes.append(finding)
    elif _borderline(old, now):
        comparison.notes.append(
            f"{now.instance}, {now.model_text}, {now.solver}: the same MILP and settings finished close to the "
            "time limit before and not now, which is not counted."
        )
    elif old.solved or (old.status == "time_limit" and now.status != "time_limit"):
        comparison.failures.append(finding)


def _went_silent(old: Run, now: Run) -> bool:
    """Both were stopped, but a changed MILP no longer yields even a solution or a bound."""
    silent = now.objective is None and now.bound is None and now.fingerprint != old.fingerprint
    return silent and now.status == old.status == "time_limit" and (old.objective, old.bound) != (None, None)


def _borderline(old: Run, now: Run) -> bool:
    """A time-out that only the machine's speed can explain."""
    setup = ("fingerprint", "solver_version", "time_limit", "threads", "parameters")
    unchanged = all(getattr(old, name) == getattr(now, name) for name in setup)
    return unchanged and old.solved and now.status == "time_limit" and old.charged_seconds > old.time_limit / 2


def _changed_setup(pairs: Sequence[Pair]) -> list[str]:
    titles = {
        "solver_version": "solver version",
        "parameters": "parameters",
        "big_m": "big-M",
        "memory_limit": "memory limit",
    }
    changes = {
        (title, now.backend, str(getattr(old, name) or "none"), str(getattr(now, name) or "none"))
        for old, now in pairs
        for name, title in titles.items()
        if getattr(old, name) != getattr(now, name)
    }
    return ["The {} of {} changed from {} to {}.".format(*change) for change in sorted(changes)]
