"""What comes before a suite's first task: a pool, and the solvers that can run on it."""

import warnings

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.runner.preflight import preflight
from bilevel_bench.runner.processes.pool import LocalPool, Pool
from bilevel_bench.runner.provenance import usable_cores
from bilevel_bench.suites.suite import Suite


def open_pool(suite: Suite, jobs: int, scheduler: str | None) -> Pool:
    if scheduler is not None:
        try:
            from bilevel_bench.runner.processes.cluster import ClusterPool
        except ImportError:
            raise InputError("--scheduler needs Dask; install it with pip install 'dask[distributed]'") from None
        return ClusterPool(scheduler)
    if jobs < 1:
        raise InputError(f"jobs is {jobs}; it must be at least 1")
    threads = max(solver.settings.threads for solver in suite.solvers())
    if jobs * threads > (cores := usable_cores()):
        message = f"{jobs} jobs x {threads} threads exceeds the {cores} cores here, so times will be distorted"
        warnings.warn(message, InputWarning, stacklevel=3)
    return LocalPool(jobs)


def runnable(suite: Suite, pool: Pool) -> Suite:
    """A built-in suite goes on without a missing solver. A backend that the user asked for must be there."""
    traits = pool.submit(preflight, suite.solvers()).result()
    others = {solver.backend for solver in suite.solvers()} - set(traits.missing)
    for message in traits.missing.values():
        if not (suite.backends_are_optional and others):
            raise InputError(f"{message}, or choose other backends with --backend")
        warnings.warn(f"{message}; going on without it", InputWarning, stacklevel=3)
    for name in sorted(traits.sequential & {s.backend for s in suite.solvers() if s.settings.threads > 1}):
        warnings.warn(f"{name} searches on one thread, so its runs have threads = 1", InputWarning, stacklevel=3)
    return suite.with_solvers(traits.runnable)
