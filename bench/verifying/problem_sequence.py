"""Chooses the problems that a search tries, one after another. `fault_search` asks for each, and reports back on it.

`schedule` says which problems are constructed, and which are random. Most random problems are drawn afresh. The others
are mutations of a *parent*: an earlier problem that ran a new branch of the user's code, or whose MILP had a new
feature (see `_milp_features`). This is the method of coverage-guided fuzzing. The probabilities of the random choices
were chosen by experiment.

The method was measured on 16 of the hardest faults in tests/support, with one seed each. A search of the default
length found 14 of them when it used neither parents nor the numbers in the user's code as data. With those numbers it
found 15, and with parents too it found all 16.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.ambiguity_sets import AMBIGUITY_SETS
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.verifying.code_coverage import CodeCoverage
from bilevel_bench.verifying.drawing import draw, is_large, is_tiny, large_sizes, small_sizes
from bilevel_bench.verifying.many_scenarios import many_scenario_plans, many_scenario_problem
from bilevel_bench.verifying.mutating import mutated
from bilevel_bench.verifying.near_symmetries import NEAR_SYMMETRIES, near_symmetric_problems
from bilevel_bench.verifying.random_choices import RandomChoices
from bilevel_bench.verifying.schedule import Kind, round_of_kinds
from bilevel_bench.verifying.tied_responses import interior_response_problem
from bilevel_bench.verifying.tightening_limits import with_tight_limits

# This many problems at the start do not become parents, since at first every problem reaches something new.
_WARM_UP_PROBLEMS = 5
# A problem with many scenarios is robust only if its MILP is expected to have at most this many rows. Some ambiguity
# sets need a row for each pair of scenarios, so the rows of the last such MILP are scaled by the square of K.
_MOST_ROWS_WITH_MANY_SCENARIOS = 6000


class Candidate(NamedTuple):
    """A problem to try."""

    problem: Problem
    kind: Kind
    target: Array | None = None
    """A leader that just meets or just breaks the limits c, h and alpha, if they were moved to one."""


class ProblemSequence:
    """The problems of one search. They depend only on its arguments, and on what the user's code did so far."""

    def __init__(self, seed: int, count: int, ambiguity: str, coverage: CodeCoverage, may_be_harsh: bool) -> None:
        """Prepares `count` problems. The robust ones have the set `ambiguity`.

        `may_be_harsh` allows badly scaled numbers (see `mutating`).
        """
        self._seed = seed
        self._count = count
        self._ambiguity = ambiguity
        self._coverage = coverage
        self._may_be_harsh = may_be_harsh
        self._round = round_of_kinds(count)
        self._parents: list[Problem] = []
        self._milp_features: set[tuple[str, str]] = set()
        self._previous: Problem | None = None
        self._tried_count = 0
        self._large_count = 0
        self._rows_per_scenario_pair = 0.0

    def __iter__(self) -> Iterator[Candidate]:
        """Yields the problems. Each is made only when it is asked for, so it can depend on those recorded before."""
        constructed = {
            Kind.NEAR_SYMMETRY: self._near_symmetric_problems(),
            Kind.INTERIOR_RESPONSE: self._interior_response_problems(),
            Kind.MANY_SCENARIOS: self._many_scenario_problems(),
        }
        random_numbers = itertools.count()
        for kind in itertools.islice(itertools.cycle(self._round), self._count):
            if kind.is_constructed:
                problem, target = next(constructed[kind])
                yield Candidate(problem, kind, target)
            else:
                yield self._random_problem(RandomChoices(f"{self._seed}/{next(random_numbers)}"), kind)

    def _near_symmetric_problems(self) -> Iterator[tuple[Problem, Array]]:
        rng = RandomChoices(f"{self._seed}/near symmetries")
        while True:
            for plan in rng.shuffled(list(NEAR_SYMMETRIES)):
                yield from near_symmetric_problems(rng, plan, self._ambiguity)

    def _interior_response_problems(self) -> Iterator[tuple[Problem, Array]]:
        rng = RandomChoices(f"{self._seed}/interior responses")
        while True:
            yield interior_response_problem(rng, self._ambiguity)

    def _many_scenario_problems(self) -> Iterator[tuple[Problem, Array]]:
        rng = RandomChoices(f"{self._seed}/many scenarios")
        while True:
            for plan in many_scenario_plans(rng, self._round.count(Kind.MANY_SCENARIOS)):
                is_robust = plan.is_robust and self._can_be_robust(plan.K)
                yield many_scenario_problem(rng, plan._replace(is_robust=is_robust), self._ambiguity)

    def _can_be_robust(self, K: int) -> bool:
        """Returns whether the ambiguity set takes K scenarios, and the MILP should stay small enough."""
        most_scenarios = AMBIGUITY_SETS[self._ambiguity].max_scenarios or K
        return most_scenarios >= K and self._rows_per_scenario_pair * K**2 <= _MOST_ROWS_WITH_MANY_SCENARIOS

    def _random_problem(self, rng: RandomChoices, kind: Kind) -> Candidate:
        large = kind == Kind.LARGE
        if not large and self._previous and not is_large(self._previous) and rng.chance(0.06):
            # The same instance with other radii exposes a formulation that caches by the instance alone.
            models = [Model(True, beta, gamma, self._ambiguity) for beta, gamma in ((1, 0.1), (50, 50))]
            return Candidate(Problem(self._previous.instance, rng.pick(Model(), *models)), kind)

        problem, mutation_count = self._starting_problem(rng, large)
        if large:
            self._large_count += 1
        may_be_harsh = self._may_be_harsh and is_tiny(problem)
        problem = mutated(rng, problem, self._ambiguity, mutation_count, self._coverage.constants, may_be_harsh)
        if rng.chance(0.85 if large else 0.6):
            problem, target = with_tight_limits(rng, problem)
            return Candidate(problem, kind, target)
        return Candidate(problem, kind)

    def _starting_problem(self, rng: RandomChoices, large: bool) -> tuple[Problem, int]:
        """Returns a parent or a fresh problem, and the number of mild mutations that it is to get."""
        parents = [parent for parent in self._parents if is_large(parent) == large]
        # Every second large problem is drawn afresh, so that `large_sizes` can give it extreme sizes.
        must_be_fresh = large and self._large_count % 2 == 1
        if parents and rng.chance(0.25) and not must_be_fresh:
            return parents[rng.high_index(len(parents))], rng.pick(1, 1, 2)
        if large:
            sizes = large_sizes(rng, self._large_count, self._coverage.constants)
            return draw(rng, sizes, self._ambiguity), rng.pick(0, 0, 0, 1)
        return draw(rng, small_sizes(rng), self._ambiguity), rng.pick(0, 0, 1, 1, 2)

    def record(self, candidate: Candidate, milp: Matrices | None) -> None:
        """Records that the problem was tried and gave this MILP. If it reached something new, it becomes a parent."""
        problem = candidate.problem
        ran_new_code = self._coverage.update()
        if candidate.kind == Kind.MANY_SCENARIOS:
            # It does not become a parent, since its mutations would be too slow.
            if milp and problem.model.robust:
                self._rows_per_scenario_pair = len(milp.row_lower) / problem.instance.K**2
            return
        self._tried_count += 1
        self._previous = problem
        features = set(_milp_features(milp)) if milp else set()
        has_new_feature = not features <= self._milp_features
        if (ran_new_code or has_new_feature) and self._tried_count > _WARM_UP_PROBLEMS:
            self._parents.append(problem)
        self._milp_features |= features


def _milp_features(milp: Matrices) -> Iterator[tuple[str, str]]:
    """Yields pairs that say which *blocks* of the MILP, its named groups of variables or of rows, are in use.

    A block yields (name, "unused") if it has a fixed variable or an empty row. It yields (name, "used") if it has any
    other member, so it may yield both pairs.

    Vectorised code has no branches for coverage to see, but its different cases show in these features. Numbers at the
    end of a block's name are ignored.
    """
    is_fixed = milp.lower == milp.upper
    is_empty = np.diff(milp.matrix.indptr) == 0
    for blocks, is_unused in ((milp.variables, is_fixed), (milp.constraints, is_empty)):
        for name, block in blocks.items():
            stem = name.rstrip("0123456789_")
            if is_unused[block.span].any():
                yield stem, "unused"
            if not is_unused[block.span].all():
                yield stem, "used"
