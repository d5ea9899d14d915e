"""A backend that really solves, and then misbehaves as its parameters say."""

import ctypes
import os
import subprocess
import time
from pathlib import Path

import numpy as np

from bilevel_bench.backends import Outcome, Status
from bilevel_bench.backends.reference import Reference


def note(name, *pids):
    with Path(name).open("a") as file:
        print(*pids, file=file)


class Faulty:
    needs_formulation = False

    def version(self):
        return os.environ.get("FAULTY_VERSION", "1")

    def solve(self, job):
        parameters = job.settings.parameters
        note("started.pids", os.getpid())
        outcome = Reference().solve(job)
        job.progress.bound(1e4)
        # Every leader at once is infeasible, and must not be kept as the best.
        job.progress.incumbent([1] * job.problem.instance.n1)
        time.sleep(parameters.get("sleep", 0))
        fault = parameters.get("fault") if job.problem.instance.name.endswith(parameters.get("on", "")) else None
        if fault:
            note("faulty.pids", os.getpid(), subprocess.Popen(["sleep", "600"]).pid)
        if fault == "hang":
            ctypes.PyDLL(None).sleep(600)  # holds the interpreter lock, as a solver may
        if fault == "segfault":
            ctypes.string_at(0)
        if fault == "unnamed signal":
            os.kill(os.getpid(), 40)
        if fault == "memory":
            hoard = []
            for _ in range(200):
                hoard.append(b"x" * 10**7)
                time.sleep(0.005)
        if fault == "exception":
            raise RuntimeError("the licence server is down")
        if fault == "infeasible":
            return Outcome(Status.INFEASIBLE)
        note("solved.pids", os.getpid())
        return outcome


class Plain:
    """No faults, and no word of what it takes natively: it knows only rows and binaries."""

    def version(self):
        return "1"

    def solve(self, job):
        from scipy.optimize import Bounds, LinearConstraint, milp

        model = job.milp
        rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
        bounds = Bounds(model.lower, np.where(model.integer, np.minimum(model.upper, 1), model.upper))
        found = milp(
            -model.objective, integrality=model.integer, bounds=bounds, constraints=rows, options={"mip_rel_gap": 1e-7}
        )
        return Outcome(Status.OPTIMAL, found.x[model.x], found.x[model.y], *[model.offset - found.fun] * 2)
