"""The two steps before a suite's first task: opening a pool of workers, and finding the solvers that can run on it.

`dispatch.py` and `forecast.py` both begin with them.
"""

import warnings

from bilevel_bench.instances.errors import InputError, InputWarning
from bilevel_bench.runner.preflight import preflight
from bilevel_bench.runner.processes.pool import LocalPool, Pool
from bilevel_bench.runner.provenance import usable_cores
from bilevel_bench.suites.suite import Suite


def open_pool(suite: Suite, jobs: int, scheduler: str | None) -> Pool:
    """Returns a pool on the Dask cluster at the address `scheduler`, or else one of `jobs` workers on this machine."""
    if scheduler is not None:
        try:
            from bilevel_bench.runner.processes.cluster import ClusterPool
        except ImportError:
            raise InputError("--scheduler needs Dask; install it with pip install 'dask[distributed]'") from None
        return ClusterPool(scheduler)
    if jobs < 1:
        raise InputError(f"jobs is {jobs}; it must be at least 1")
    threads = max(solver.settings.threads for solver in suite.solvers())
    cores = usable_cores()
    if jobs * threads > cores:
        message = f"{jobs} jobs x {threads} threads exceeds the {cores} cores here, so times will be distorted"
        warnings.warn(message, InputWarning, stacklevel=3)
    return LocalPool(jobs)


def runnable_suite(suite: Suite, pool: Pool) -> Suite:
    """Returns the suite with its solvers adapted to what their backends can do on the pool's workers.

    A built-in suite leaves out each backend that is not installed, with a warning. InputError is raised instead if none
    of its backends is installed, or if the user asked for the missing backend.
    """
    solvers = suite.solvers()
    # `preflight` loads the solvers in a worker. It reports which backends are missing, which need no formulation, and
    # which are sequential, that is, limited to one thread.
    traits = pool.submit(preflight, solvers).result()
    installed_backends = {solver.backend for solver in solvers} - set(traits.missing)
    for message in traits.missing.values():
        if not (suite.backends_are_optional and installed_backends):
            raise InputError(f"{message}, or choose other backends with --backend")
        warnings.warn(f"{message}; going on without it", InputWarning, stacklevel=3)
    asked_for_threads = {solver.backend for solver in solvers if solver.settings.threads > 1}
    for name in sorted(traits.sequential & asked_for_threads):
        warnings.warn(f"{name} searches on one thread, so its runs have threads = 1", InputWarning, stacklevel=3)
    return suite.with_solvers(traits.runnable)
