"""Warns where measured times may mislead. The league and the gate print these sentences with their verdicts."""

from collections.abc import Sequence

from bilevel_bench.instances.tolerance import untimed_work_matters
from bilevel_bench.reports.runs import Run, grouped
from bilevel_bench.reports.text import counted, first_few

# The most names in one sentence, to keep it short.
_MAX_NAMES = 6
# A solve's waiting time is its wall time minus its processor time. The solve is reported if that exceeds both limits
# below. The first is a share of the wall time.
_MAX_WAITING_SHARE = 0.25
# The second is needed because the clock of processor time is too coarse for short solves.
_MAX_WAITING_SECONDS = 0.2


def unequal_conditions(runs: Sequence[Run]) -> list[str]:
    """Returns a sentence for each of time limit, thread count and machine that differs between the runs."""
    conditions = {
        "time limits": {f"{run.time_limit:g} s" for run in runs},
        "thread counts": {str(run.threads) for run in runs},
        "machines": {f"{run.host} ({run.cpu})" for run in runs if run.host},
    }
    return [
        f"These runs had different {name}: {first_few(sorted(values), _MAX_NAMES, ', ')}."
        for name, values in conditions.items()
        if len(values) > 1
    ]


def waits_for_processor(runs: Sequence[Run]) -> list[str]:
    """Returns one sentence if some solves got much less processor time than wall time, and otherwise none."""
    delayed = [run for run in runs if _waited_long(run)]
    if not delayed:
        return []
    by_solver = grouped(delayed, lambda run: run.solver)
    counts = [f"{len(solver_runs):,} of {solver}" for solver, solver_runs in by_solver.items()]
    return [
        f"{counted(len(delayed), 'solve')} got under {1 - _MAX_WAITING_SHARE:.0%} of the wall time as processor time: "
        f"{', '.join(counts[:_MAX_NAMES])}. The machine was busy or the solver waited, so their times may be too long."
    ]


def _waited_long(run: Run) -> bool:
    if not run.solve_seconds or run.cpu_seconds is None:
        return False
    waiting_seconds = run.solve_seconds - run.cpu_seconds
    return waiting_seconds > max(_MAX_WAITING_SHARE * run.solve_seconds, _MAX_WAITING_SECONDS)


def untimed_work(runs: Sequence[Run]) -> list[str]:
    """Returns a sentence for each solver that spent enough time outside its solve time to affect its rank.

    A run's `untimed_seconds` are those of the backend's method `prepare`, which is called before timing starts, and
    those that the backend says it needed to pass the model to its solver (`load_seconds`).
    """
    affected = [run for run in runs if untimed_work_matters(run.untimed_seconds or 0.0, run.solve_seconds or 0.0)]
    sentences = []
    for solver, solver_runs in grouped(affected, lambda run: run.solver).items():
        longest = max(run.untimed_seconds or 0.0 for run in solver_runs)
        sentences.append(
            f"In {counted(len(solver_runs), 'run')}, {solver} spent up to {longest:.3g} s in prepare or stated it as "
            "load_seconds. That time is not counted, and nothing has checked that no solving took place in it."
        )
    return sentences
