"""The time of `bilevel-bench solve` from start to exit, on a problem with two items.

To compare it with release 0.3.0, set BILEVEL_BENCH_BASE_COMMAND to the path of that release's `bilevel-bench`.
"""

import json
import os
import resource
import statistics
import subprocess
import time
from typing import NamedTuple

from bilevel_bench import Instance, save_instance

from helpers import COMMAND
from measuring import show

RUNS = 21
FLAGS_BY_BACKEND = {"default": [], "highs": ["--backend", "highs"], "reference": ["--backend", "reference"]}


class Seconds(NamedTuple):
    wall: float
    processor: float


def children_processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed_solve(command, environment):
    """The processor time includes that of the worker."""
    processor_before = children_processor_seconds()
    started = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    seconds = Seconds(time.perf_counter() - started, children_processor_seconds() - processor_before)
    result = json.loads(done.stdout)
    assert (result["status"], result["objective"]) == ("optimal", 3)
    assert result["confirmed_by"] == "reference" or result["backend"] == "reference"
    return seconds


def median_seconds(commands, environment):
    """The commands take turns, so that a change in the machine's load affects all alike."""
    for command in commands:
        timed_solve(command, environment)  # compiles the modules
    rounds = [[timed_solve(command, environment) for command in commands] for _ in range(RUNS)]
    medians = []
    for runs in zip(*rounds, strict=True):
        wall = statistics.median(run.wall for run in runs)
        processor = statistics.median(run.processor for run in runs)
        medians.append(Seconds(wall, processor))
    return medians


def start_up(folder, qkp):
    file = folder / "two-items.json"
    save_instance(Instance(D=[[3, 0], [0, 2]], a=[1, 1], c=1, alpha=0), file)
    # Both releases get compiled modules, as after `pip install`, whatever their own folders hold.
    environment = os.environ | {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), "PYTHONDONTWRITEBYTECODE": ""}
    base_program = os.environ.get("BILEVEL_BENCH_BASE_COMMAND")
    programs = [COMMAND, base_program] if base_program else [COMMAND]
    for backend, flags in FLAGS_BY_BACKEND.items():
        commands = [[program, "solve", file, "--json", *flags] for program in programs]
        medians = median_seconds(commands, environment)
        what = f"solve on two items, {backend} backend"
        for release, seconds in zip(("this release", "base release"), medians, strict=False):
            show(f"{what}: {release}, wall s", seconds.wall)
            show(f"{what}: {release}, processor s", seconds.processor)
        if base_program:
            new, base = medians
            show(f"{what}: ratio of wall times", new.wall / base.wall, at_most=0.5 if backend == "default" else None)
            show(f"{what}: ratio of processor times", new.processor / base.processor)
