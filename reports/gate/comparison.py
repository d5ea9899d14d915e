"""The regression gate: pairs two sets of runs and lists what changed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bilevel_bench.reports import DEFAULT_SHIFT, DEFAULT_THRESHOLD
from bilevel_bench.reports.gate.extremes import Extreme, extremes
from bilevel_bench.reports.gate.machine import ran_out_by_chance, work_depends_on_processor
from bilevel_bench.reports.gate.milps import MilpChange, milp_changes
from bilevel_bench.reports.gate.pairing import Pair, matched, partners
from bilevel_bench.reports.gate.speed import Speed, compare_speed, efforts
from bilevel_bench.reports.gate.stopped import Quality, are_comparable, compare_stopped
from bilevel_bench.reports.runs import Run, Trace, unequal_conditions, untimed_work
from bilevel_bench.reports.text import counted

_SOUND_ENDS = ("time_limit", "feasible", "unknown")


@dataclass(frozen=True)
class Difference:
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
    compared: int = 0
    """The pairs with a new answer, or a solution or bound where both were stopped, unless the base is an error."""
    added: int = 0
    allow_missing: bool = False
    max_ratio: float | None = None
    answers: list[Difference] = field(default_factory=list)
    failures: list[Difference] = field(default_factory=list)
    missing: list[Difference] = field(default_factory=list)
    fixes: list[Difference] = field(default_factory=list)
    speeds: list[Speed] = field(default_factory=list)
    stopped: list[Quality] = field(default_factory=list)
    worst: list[Extreme] = field(default_factory=list)
    best: list[Extreme] = field(default_factory=list)
    milps: list[MilpChange] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def speeds_judged(self, *verdicts: str) -> list[Speed]:
        return [speed for speed in self.speeds if speed.verdict in verdicts]

    @property
    def above_max_ratio(self) -> int:
        return sum(pair.ratio > self.max_ratio for pair in self.worst) if self.max_ratio else 0

    @property
    def reasons(self) -> list[str]:
        """Why the gate fails."""
        found = {
            "wrong or changed answers": self.answers,
            "new failures": self.failures,
            "missing tasks": self.paired and self.missing and not self.allow_missing,
            "a slow-down": self.speeds_judged("slower"),
            "worse stopped runs": any(quality.verdict == "worse" for quality in self.stopped),
            "pairs above --max-ratio": self.above_max_ratio,
        }
        return [reason for reason, holds in found.items() if holds]

    @property
    def regressed(self) -> bool:
        return bool(self.reasons)

    @property
    def is_vacuous(self) -> bool:
        return not self.paired or not (self.compared or self.regressed)


def compare_runs(
    base: Sequence[Run],
    new: Sequence[Run],
    names: tuple[str, str],
    traces: Mapping[str, Trace] | None = None,
    *,
    pair: Sequence[tuple[str, str]] = (),
    allow_missing: bool = False,
    threshold: float = DEFAULT_THRESHOLD,
    max_ratio: float | None = None,
    shift: float = DEFAULT_SHIFT,
) -> Comparison:
    """`traces` are those of the stopped runs."""
    comparison, solvers = (
        Comparison(*names, allow_missing=allow_missing, max_ratio=max_ratio),
        partners(base, new, pair),
    )
    pairs: list[Pair] = []
    for old, now in matched(base, new, solvers):
        if now is not None:
            _classify(comparison, old, now, threshold)
            comparison.added += old is None
            pairs += [(old, now)] if old else []
        elif old is not None:
            comparison.missing.append(_difference(old, f"was {old.status}; not run in {comparison.new}"))
    comparison.paired = len(pairs)
    comparison.compared = sum(_says_something(old, now) for old, now in pairs)
    measured, paired_solvers = efforts(pairs, shift), sorted({now.solver for _, now in pairs})
    comparison.speeds, speed_notes = compare_speed(paired_solvers, measured, threshold)
    comparison.worst, comparison.best = extremes(measured, max_ratio)
    comparison.stopped = list(compare_stopped(pairs, traces or {}, threshold))
    comparison.milps = list(milp_changes(pairs))
    comparison.notes += [f"{now} is compared with {solvers[now]}." for now in paired_solvers if solvers[now] != now]
    comparison.notes += unequal_conditions([run for both in pairs for run in both]) + _changed_setup(pairs)
    comparison.notes += untimed_work(new)
    if apart := sum(work_depends_on_processor(old, now) for old, now in pairs):
        comparison.notes.append(
            f"The reference's work depends on the processor, so it is not compared in {counted(apart, 'pair')} that "
            "ran on different ones. Run both sides on one machine."
        )
    comparison.notes += speed_notes
    if silent := sum(not (old.solved or now.solved or are_comparable(old, now)) for old, now in pairs):
        comparison.notes.append(f"{counted(silent, 'pair')} had no answer, and no two gaps, to compare.")
    if failed := sum(old.status == "error" for old, _ in pairs):
        comparison.notes.append(
            f"In {counted(failed, 'pair')} the base run is an error, so there is nothing to compare."
        )
    if len({run.suite_id for run in new}) > 1:
        comparison.notes.append(f"{comparison.new} was filled by several suites; some runs may be stale.")
    if comparison.added:
        comparison.notes.append(f"{counted(comparison.added, 'task')} only in {comparison.new}.")
    return comparison


def _says_something(old: Run, now: Run) -> bool:
    return old.status != "error" and (now.solved or are_comparable(old, now))


def _difference(run: Run, detail: str) -> Difference:
    return Difference(run.instance, run.model_text, run.solver, run.solver_seed, detail)


def _answer(run: Run) -> str:
    facts = [
        f"{name} {value:.10g}"
        for name, value in (("objective", run.objective), ("bound", run.bound))
        if value is not None
    ]
    return ", ".join([run.status, *facts[: 1 if run.solved else 2]])


def _contradicts(claim: Run, witness: Run) -> bool:
    refuted = claim.status == "infeasible" and witness.objective is not None
    return refuted or claim.exceeds(witness.objective, claim.objective if claim.solved else claim.bound)


def _classify(comparison: Comparison, old: Run | None, now: Run, threshold: float) -> None:
    change = f"was {_answer(old) if old else 'not run'}; now {_answer(now)}"
    difference = _difference(now, f"{change}: {now.message}" if now.message else change)
    if now.status == "wrong" or (
        old and (_contradicts(now, old) or (old.status != "wrong" and _contradicts(old, now)))
    ):
        comparison.answers.append(difference)
    elif now.status == "error" or (old and _went_silent(old, now)):
        comparison.failures.append(difference)
    elif old is None or now.status == old.status:
        return
    elif now.solved:
        comparison.fixes.append(difference)
    elif ran_out_by_chance(old, now, threshold):
        comparison.notes.append(
            f"{now.instance}, {now.model_text}, {now.solver}: it finished close to the time limit before, and now "
            "ran out without more work, which is not counted."
        )
    elif old.solved or (old.status in _SOUND_ENDS and now.status not in _SOUND_ENDS):
        comparison.failures.append(difference)


def _went_silent(old: Run, now: Run) -> bool:
    """Both were stopped, but a changed MILP no longer yields even a solution or a bound."""
    silent = now.objective is None and now.bound is None and now.fingerprint != old.fingerprint
    return silent and now.status == old.status == "time_limit" and (old.objective, old.bound) != (None, None)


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
        if old.backend == now.backend and getattr(old, name) != getattr(now, name)
    }
    return ["The {} of {} changed from {} to {}.".format(*change) for change in sorted(changes)]
