"""Separates the effect of a change to the code from the effect of a busier or slower machine.

The gate's other modules call these functions with two runs of one task: `old` from before the change, and `new` from
after it. The functions rely on two facts. A backend's work does not depend on the machine's load. A run's *processor
share*, its processor time over its wall time, falls when the run has to wait for a processor.
"""

from bilevel_bench.backend_traits import traits_of
from bilevel_bench.reports.runs import Run

# Processor time itself grows when programs share a core or a cache. So if the processor time for each unit of work
# rises or falls by up to this factor, the machine is taken as the cause. The rest of a larger rise or fall is
# attributed to the change to the code, unless both runs made the same search.
_MAX_PROCESSOR_TIME_FACTOR = 2.5
# A run with a smaller processor share was asleep or worked in another process, so its share says nothing of the load.
_MIN_PROCESSOR_SHARE = 0.2
# A run that needed more than this share of its time limit may miss the limit on a slower machine.
_CLOSE_TO_LIMIT_SHARE = 0.5
_SETUP_FIELDS = ("backend", "fingerprint", "solver_version", "time_limit", "threads", "parameters")


def same_setup(old: Run, new: Run) -> bool:
    """Returns whether both runs gave the same MILP to the same solver, with the same parameters and limit."""
    return all(getattr(old, name) == getattr(new, name) for name in _SETUP_FIELDS)


def processor_affects_work(old: Run, new: Run) -> bool:
    """Returns whether the runs used different processors, with a backend whose work depends on the processor."""
    return old.backend == new.backend and old.cpu != new.cpu and traits_of(new.backend).work_depends_on_processor


def is_work_comparable(old: Run, new: Run) -> bool:
    """Returns whether both runs report work in the same unit, and would report equal work for an equal search."""
    if old.work is None or new.work is None:
        return False
    if (old.backend, old.solver_version, old.threads) != (new.backend, new.solver_version, new.threads):
        return False
    # Some backends report different work for equal runs if they use several threads.
    is_repeatable = new.threads == 1 or traits_of(new.backend).work_repeats_on_threads
    return is_repeatable and not processor_affects_work(old, new)


def waiting_factor(old: Run, new: Run, min_share: float = _MIN_PROCESSOR_SHARE) -> float | None:
    """Returns the old run's processor share over the new run's, which is above 1 if the new run waited more.

    It is None if the thread counts differ, or if a share is not above `min_share`.
    """
    old_share = _processor_share(old)
    new_share = _processor_share(new)
    if old.threads != new.threads or min(old_share, new_share) <= min_share:
        return None
    return old_share / new_share


def _processor_share(run: Run) -> float:
    return (run.cpu_seconds or 0) / run.solve_seconds if run.solve_seconds else 0


def machine_factor(old: Run, new: Run, work_ratio: float | None) -> float:
    """Returns the factor by which the machine, and not the change, lengthened the new run. Both runs are solved.

    `work_ratio` is new work over old work, or None if work is not comparable. If it is None, the result is
    `waiting_factor`, or 1 if that is unknown. Otherwise the result is the part of the ratio of times that work does
    not explain, limited by _MAX_PROCESSOR_TIME_FACTOR. For example, if one search did equal work in both runs and took
    twice as long in the new one, the factor is 2. A factor below 1 means that the machine was faster for the new run.
    """
    if work_ratio is None or not old.solve_seconds or not new.solve_seconds:
        return waiting_factor(old, new) or 1.0
    time_ratio = new.solve_seconds / old.solve_seconds
    # The part of the ratio of times that work explains is the ratio of work, limited to between 1 and `time_ratio`.
    explained = _clipped(work_ratio, min(1.0, time_ratio), max(1.0, time_ratio))
    unexplained = time_ratio / explained
    waiting = waiting_factor(old, new, min_share=0)
    is_same_search = same_setup(old, new) and work_ratio == 1
    if waiting is None or is_same_search:
        return unexplained
    # The setup or the work differs, so the change to the code may itself have made each unit of work slower. The result
    # is therefore kept within a factor of _MAX_PROCESSOR_TIME_FACTOR of `waiting`, which was measured.
    return _clipped(unexplained, waiting / _MAX_PROCESSOR_TIME_FACTOR, waiting * _MAX_PROCESSOR_TIME_FACTOR)


def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def timed_out_by_chance(old: Run, new: Run, threshold: float) -> bool:
    """Returns whether the machine's speed explains why a task that was solved now reaches the same time limit.

    Two things must hold. First, the old run's time was close to the limit, after it is scaled up for any extra waiting
    that the new run had. Second, the new run either has the same setup, or did at most `threshold` times the old run's
    work.
    """
    if not (old.solved and new.status == "time_limit" and old.time_limit == new.time_limit):
        return False
    old_seconds_under_new_load = old.charged_seconds * max(waiting_factor(old, new) or 1, 1)
    was_close = old_seconds_under_new_load > _CLOSE_TO_LIMIT_SHARE * old.time_limit
    did_no_more_work = is_work_comparable(old, new) and (new.work or 0) <= threshold * (old.work or 0)
    return was_close and (same_setup(old, new) or did_no_more_work)
