"""Proves the library's answers again, by each method that it names. Exits with 1 if one does not hold."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import suppress

import click
import numpy as np

from bilevel_bench.backends.interface import SOLVED
from bilevel_bench.backends.registry import load_backend
from bilevel_bench.instances.library.problems import library, selected, selector
from bilevel_bench.instances.truth.checker import Checker
from bilevel_bench.instances.truth.enumeration import enumerate_leaders
from bilevel_bench.instances.truth.reference import search
from bilevel_bench.instances.truth.search.branch_and_bound import branch_and_bound, compile_search
from bilevel_bench.instances.truth.search_interface import Request, Solution

import library_files
from count_by_count import better_leader
from helpers import MILP_BACKENDS, claims_of, near

SEARCHES = {"reference": search, "tree": branch_and_bound, "enumeration": enumerate_leaders}
SECOND_METHODS = ["enumeration", "count-by-count", *MILP_BACKENDS]
VERDICTS = {True: "agrees", False: "DOES NOT AGREE", None: "came to no answer"}


class BoundReachedError(Exception):
    pass


def bound_holds(listed, problem, seconds):
    def stop_at_the_bound(bound):
        if bound <= listed.bound:
            raise BoundReachedError

    x = np.array(listed.x, float)
    start = Solution(x, Checker(problem).feasibility.response(x), listed.objective)
    with suppress(BoundReachedError):
        found = search(problem, Request(seconds, start=start, on_bound=stop_at_the_bound))
        return found.best.objective <= listed.bound if found.complete else None
    return True


def agrees(listed, problem, method, seconds):
    """Whether the method comes to the library's answer, or None if it comes to none."""
    if not listed.is_proved:
        return bound_holds(listed, problem, seconds)
    if method in SEARCHES:
        found = SEARCHES[method](problem, Request(seconds))
        return (found.best and found.best.objective) == near(listed.objective) if found.complete else None
    if method in MILP_BACKENDS:
        outcome = claims_of(problem, method, time_limit=seconds).outcome
        return outcome.objective == near(listed.objective) if outcome.status in SOLVED else None
    with suppress(TimeoutError):
        return better_leader(problem, listed.objective, seconds) is None
    return None


def timed(listed, method, seconds):
    problem = listed.problem()
    compile_search()
    load_backend(method if method in MILP_BACKENDS else "cplex")
    # The reference may itself have enumerated, so that is a second proof only beside its branch and bound alone.
    if method == "enumeration" and not (verdict := agrees(listed, problem, "tree", seconds)):
        return listed, "tree", verdict, seconds
    started = time.perf_counter()
    return listed, method, agrees(listed, problem, method, seconds), time.perf_counter() - started


def store(listed, method, seconds):
    entries = library_files.read(listed.version)
    entries[listed.name]["proofs"][method] = library_files.two_digits(seconds)
    library_files.write(entries, listed.version)


@click.command(help=__doc__)
@click.argument("problems", nargs=-1, type=selector)
@click.option("--second", type=click.Choice(SECOND_METHODS), help="Only try this on the problems that are proved once.")
@click.option("--record", is_flag=True, help="Write each proof and its time into the library's files.")
@click.option("--seconds", default=7200, help="For each proof.")
@click.option("--jobs", default=2)
def main(problems, second, record, seconds, jobs):
    chosen = selected(problems) if problems else library().values()
    if second:
        wanted = [(listed, second) for listed in chosen if len(listed.proofs) == 1]
    else:
        wanted = [(listed, method) for listed in chosen for method in listed.proofs or ["reference"]]
    verdicts = []
    with ProcessPoolExecutor(jobs) as pool:
        for done in as_completed([pool.submit(timed, *proof, seconds) for proof in wanted]):
            listed, method, verdict, spent = done.result()
            print(f"{listed.name:40} {listed.status:11} {spent:7.1f} s  {method} {VERDICTS[verdict]}", flush=True)
            verdicts.append(verdict)
            if record and verdict and listed.is_proved:
                store(listed, method, spent)
    print(f"{verdicts.count(True)} of {len(verdicts)} proofs hold.")
    sys.exit(False in verdicts if second else not all(verdicts))


if __name__ == "__main__":
    main()
