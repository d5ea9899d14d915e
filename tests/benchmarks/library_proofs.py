"""Proves the library's answers again, from nothing but the problems. Exits with 1 if one does not hold."""

import re
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

import click
import numpy as np

from bilevel_bench.instances.library.problems import selected, selector
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.contract import Request, Solution
from bilevel_bench.instances.truth.reference import prepare, search

from helpers import claims_of, near

PATIENCE_SECONDS = 1800


class BoundReachedError(Exception):
    pass


def bound_holds(listed):
    def stop_at_the_bound(bound):
        if bound <= listed.bound:
            raise BoundReachedError

    problem, x = listed.problem(), np.array(listed.x, float)
    start = Solution(x, Checker(problem).feasibility.response(x), listed.objective)
    with suppress(BoundReachedError):
        found = search(problem, Request(PATIENCE_SECONDS, start=start, on_bound=stop_at_the_bound))
        return found.complete and found.best.objective <= listed.bound
    return True


def proofs(listed):
    """Whether each method that the library names comes to the library's answer."""
    prepare(problem := listed.problem())
    if not listed.is_proved:
        return {"reference": bound_holds(listed)}
    found = search(problem, Request(PATIENCE_SECONDS))
    verdicts = {"reference": found.complete and (found.best and found.best.objective) == near(listed.objective)}
    for backend in re.findall(r"tuned on (\w+)", listed.proof):
        outcome = claims_of(problem, backend, time_limit=PATIENCE_SECONDS).outcome
        verdicts[backend] = (outcome.status, outcome.objective) == (listed.status, near(listed.objective))
    return verdicts


def holds(listed):
    started, verdicts = time.perf_counter(), proofs(listed)
    said = ", ".join(f"{who} {'agrees' if agrees else 'DOES NOT AGREE'}" for who, agrees in verdicts.items())
    print(f"{listed.name:36} {listed.status:11} {time.perf_counter() - started:6.1f} s  {said}", flush=True)
    return all(verdicts.values())


@click.command(help=__doc__)
@click.argument("problems", nargs=-1, type=selector)
@click.option("--jobs", default=2)
def main(problems, jobs):
    with ProcessPoolExecutor(jobs) as pool:
        held = list(pool.map(holds, selected(problems or ["all"])))
    print(f"{sum(held)} of {len(held)} answers were proved again.")
    sys.exit(not all(held))


if __name__ == "__main__":
    main()
