from contextlib import suppress
from copy import copy
from functools import cache
from itertools import cycle, islice

import pytest

from bilevel_bench import verify
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.problem import Problem
from bilevel_bench.instances.truth.search_interface import Solution
from bilevel_bench.tasks.task import Solver
from bilevel_bench.verifying import DEFAULT_INSTANCES, fault_search, problem_sequence, trial
from bilevel_bench.verifying.code_coverage import CodeCoverage
from bilevel_bench.verifying.problem_sequence import ProblemSequence
from bilevel_bench.verifying.schedule import Kind, round_of_kinds
from bilevel_bench.verifying.shrinking import shrink


def remembered(function):
    """Returns the function with a cache, in which problems and MILPs count by their content."""
    results = {}

    def key(argument):
        match argument:
            case Problem():
                return argument.instance.checksum, argument.model
            case Matrices():
                return argument.fingerprint()
            case Solver():
                return argument.backend
            case Solution():
                return argument.objective
            case list():
                return tuple(leader.tobytes() for leader in argument)
        return argument

    def cached(*arguments):
        keys = tuple(map(key, arguments))
        if keys not in results:
            results[keys] = function(*arguments)
        return copy(results[keys])

    return cached


# The searches of one seed share most problems, and on most of those a planted fault does not change the MILP.
SHARED_STEPS = [
    (module, name, remembered(getattr(module, name)))
    for module, name in [
        (trial, "best_known_solution"),
        (trial, "_solve_and_judge"),
        (trial, "find_mismatches"),
        (fault_search, "find_mismatches"),
    ]
]


class SimpleEnoughError(Exception):
    """Ends the shrinking."""


def shrinking_until(is_simple_enough):
    """Returns `shrink` with an early end. Most of its time would go to problems beyond what a test asks for."""

    def shrinking(fault, test_with_perturbing, test, on_progress):
        def on_progress_or_end(simpler):
            on_progress(simpler)
            if is_simple_enough(simpler.problem.instance):
                raise SimpleEnoughError

        if not is_simple_enough(fault.problem.instance):
            with suppress(SimpleEnoughError):
                shrink(fault, test_with_perturbing, test, on_progress_or_end)

    return shrinking


@cache
def near_symmetric_problems(ambiguity):
    sequence = ProblemSequence(0, DEFAULT_INSTANCES, ambiguity, CodeCoverage([]), may_be_harsh=True)
    count = round_of_kinds(DEFAULT_INSTANCES).count(Kind.NEAR_SYMMETRY)
    return list(islice(_construct_near_symmetries(sequence), count))


_construct_near_symmetries = ProblemSequence._near_symmetric_problems


@pytest.fixture
def verify_on(monkeypatch):
    """Returns `verify` for a function, with only one kind of the problems of the default search.

    It uses HiGHS, which starts faster than CPLEX, and waits less long for a solve that decides nothing anyway. It
    shrinks a fault until `is_simple_enough` accepts the instance, and by default not at all.
    """
    for step in SHARED_STEPS:
        monkeypatch.setattr(*step)
    monkeypatch.setattr(trial, "_SECONDS_IF_SMALL", 0.5)

    def restricted(kind, formulation, is_simple_enough=lambda data: True, rounds=1, ambiguity="paper"):
        kinds = [kind] * round_of_kinds(DEFAULT_INSTANCES).count(kind)
        monkeypatch.setattr(problem_sequence, "round_of_kinds", lambda count: kinds)
        monkeypatch.setattr(fault_search, "shrink", shrinking_until(is_simple_enough))
        if kind == Kind.NEAR_SYMMETRY:
            problems = cycle(near_symmetric_problems(ambiguity))
            monkeypatch.setattr(ProblemSequence, "_near_symmetric_problems", lambda self: problems)
        return verify(formulation, backend="highs", instances=rounds * len(kinds), ambiguity=ambiguity)

    return restricted
