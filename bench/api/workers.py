"""The worker processes of the Python interface. They outlive a call, so that only the first solve waits for one."""

import atexit

from bilevel_bench.runner.processes.pool import WarmWorkers

warm_workers = WarmWorkers()
atexit.register(warm_workers.close)
