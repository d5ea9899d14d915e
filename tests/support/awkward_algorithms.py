"""Algorithms that test the runner. On TWO_ITEMS of helpers.py, [1, 0] is optimal and worth 5, and [0, 1] is worth 4."""

import ctypes
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from bilevel_bench.backends import Outcome

CALLS = []


def late_solution(job):
    job.progress.incumbent([0, 1])
    time.sleep(job.seconds_left + 0.3)
    job.progress.incumbent([1, 0])


def late_proof(job):
    time.sleep(job.seconds_left + 0.3)
    job.progress.bound(5)
    return [1, 0]


def punctual(job):
    job.progress.incumbent([0, 1])


def states_loading(job, stated, reports_first=False):
    if reports_first:
        job.progress.incumbent([1, 0])
    time.sleep(0.3)
    return Outcome("feasible", np.array([1, 0]), load_seconds=stated)


class SolvesInPrepare:
    needs_formulation = False

    def prepare(self, problem):
        time.sleep(0.3)

    def solve(self, job):
        return [1, 0]


def false_bound(job, true_ones_before=0, crashes=False):
    for excess in range(true_ones_before, 0, -1):
        job.progress.bound(5 + excess / 1e6)
    job.progress.bound(1)
    if crashes:
        ctypes.string_at(0)
    return Outcome("optimal", np.array([1, 0]), None, 5, 5)


def counts_beyond_a_float(job):
    return Outcome("feasible", np.array([1, 0]), work=10**400, nodes=10**400)


def reports(job, kind, code):
    getattr(job.progress, kind)(eval(code))


def leaves_a_thread(job):
    def keep_reporting():
        time.sleep(0.1)
        for _ in range(600):
            job.progress.incumbent([1, 0])
            time.sleep(0.02)

    threading.Thread(target=keep_reporting, daemon=True).start()


def leaves_a_child(job):
    if os.fork() == 0:
        time.sleep(0.1)
        for _ in range(600):
            job.progress.incumbent([1, 0])
            time.sleep(0.02)


def idle(job):
    time.sleep(0.3)


def disturbs(job, how):
    {
        "folder": lambda: os.chdir("/"),
        "environment": lambda: os.environ.update(DISTURBED="1"),
        "alarm": lambda: signal.alarm(30),
        "floats": lambda: np.seterr(all="raise"),
        "output": sys.stdout.close,
        "background": lambda: subprocess.run("sleep 30 &", shell=True),
        "warnings": lambda: warnings.simplefilter("error"),
        "nothing": lambda: None,
    }[how]()
    return Outcome("unknown", message=str(os.getpid()))


def describes_its_start(job):
    CALLS.append(job)
    facts = (len(CALLS), np.random.random(), random.random(), list({"a", "b", "c", "d", "e"}))
    return Outcome("unknown", message=repr(facts))


def forks(job, child_does):
    child = os.fork()
    if child == 0:
        if child_does == "report":
            job.progress.incumbent([1, 0])
        if child_does == "raise":
            raise RuntimeError("in the child")
        if child_does == "exit":
            sys.exit(3)
        return [1, 1]
    _, status = os.waitpid(child, 0)
    return Outcome("feasible", np.array([0, 1]), message=f"exit code {os.waitstatus_to_exitcode(status)}")


def first_item():
    return [1, 0]


def uses_a_pool(job, method):
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context(method)) as pool:
        return pool.submit(first_item).result()
