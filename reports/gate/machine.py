"""Tells what a change did from what the machine did meanwhile."""

from bilevel_bench.reports.runs import Run

# On a shared core or cache, even processor time stretches.
_MOST_STRETCH = 2.5
# A run that had less of a processor than this was asleep, or did its work elsewhere.
_LEAST_SHARE = 0.2
_SETUP = ("backend", "fingerprint", "solver_version", "time_limit", "threads", "parameters")


def same_setup(old: Run, now: Run) -> bool:
    return all(getattr(old, name) == getattr(now, name) for name in _SETUP)


def work_depends_on_processor(old: Run, now: Run) -> bool:
    """The reference is compiled for each processor, whose rounding then steers its search."""
    return old.backend == now.backend == "reference" and old.cpu != now.cpu


def same_work_unit(old: Run, now: Run) -> bool:
    # On several threads, the work of these two varies between equal runs.
    repeatable = now.threads == 1 or now.backend not in ("cpsat", "reference")
    alike = (old.backend, old.solver_version, old.threads) == (now.backend, now.solver_version, now.threads)
    return repeatable and alike and None not in (old.work, now.work) and not work_depends_on_processor(old, now)


def waiting(old: Run, now: Run, least_share: float = _LEAST_SHARE) -> float | None:
    """How many times longer the new run had to wait for each second of processor time."""
    shares = [(run.cpu_seconds or 0) / run.solve_seconds if run.solve_seconds else 0 for run in (old, now)]
    return shares[0] / shares[1] if min(shares) > least_share and old.threads == now.threads else None


def slowness(old: Run, now: Run, work_ratio: float | None) -> float:
    """The factor in a solved pair's seconds that is the machine's: with work to go by, all that it cannot explain."""
    if work_ratio is None or not (old.solve_seconds and now.solve_seconds):
        return waiting(old, now) or 1.0
    ratio = now.solve_seconds / old.solve_seconds
    unexplained = ratio / sorted((1.0, ratio, work_ratio))[1]
    if (waited := waiting(old, now, 0)) is None or (same_setup(old, now) and work_ratio == 1):
        return unexplained
    return sorted((waited / _MOST_STRETCH, unexplained, waited * _MOST_STRETCH))[1]


def ran_out_by_chance(old: Run, now: Run, threshold: float) -> bool:
    """Whether only the machine's speed can explain that a solved task now meets its time limit."""
    if not (old.solved and now.status == "time_limit" and old.time_limit == now.time_limit):
        return False
    no_more_work = same_work_unit(old, now) and (now.work or 0) <= threshold * (old.work or 0)
    was_close = old.charged_seconds * max(waiting(old, now) or 1, 1) > old.time_limit / 2
    return was_close and (same_setup(old, now) or no_more_work)
