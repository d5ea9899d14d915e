"""Gives each task the same start in a worker that has run other tasks before.

`solving.py` calls it, so that a result depends on the task's seed and not on the order of the tasks.
"""

import gc
import random

import numpy as np

from bilevel_bench.backends.registry import load_backend
from bilevel_bench.tasks.task import Solver
from bilevel_bench.user_code.user_modules import user_modules


def reload_users_code(solver: Solver) -> None:
    """Makes the next use of the solver run its Python files again and create a new backend object.

    Otherwise a global variable or an attribute could carry a solution, or a generator's state, to the next task.
    """
    user_modules.cache_clear()
    load_backend.cache_clear()
    if any(files.pickled for files in solver.users_files):
        gc.collect()  # cloudpickle would reuse an earlier copy of a class that is still in memory
    seed_global_generators(solver.settings.seed)


def seed_global_generators(seed: int) -> None:
    """Seeds the generators behind `random.random()` and `numpy.random.random()`."""
    random.seed(seed)
    np.random.seed(seed)
