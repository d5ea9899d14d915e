"""Chooses the problems that a search tries, one after another. `fault_search` asks for each, and reports back on it.

Most problems are drawn afresh. The others are mutations of a *parent*: an earlier problem that ran a new branch of the
user's code, or whose MILP had a new feature (see `_milp_features`). This is the method of coverage-guided fuzzing. The
probabilities of the random choices were chosen by experiment.

The method was measured on 16 of the hardest faults in tests/support, with one seed each. A search of the default
length found 14 of them when it used neither parents nor the numbers in the user's code as data. With those numbers it
found 15, and with parents too it found all 16.
"""

from collections.abc import Iterator

import numpy as np

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.verifying.code_coverage import CodeCoverage
from bilevel_bench.verifying.drawing import draw, is_large, is_tiny, large_sizes, small_sizes
from bilevel_bench.verifying.mutating import mutated
from bilevel_bench.verifying.random_choices import RandomChoices
from bilevel_bench.verifying.tightening_limits import with_tight_limits

# The problems come in *rounds*, which here are stretches of consecutive problems. A default search is one round. The
# last _LARGE_SHARE of each round are large, so that a fault which also shows on a small problem is found there first.
_MOST_PROBLEMS_PER_ROUND = 300
_LARGE_SHARE = 0.1
# This many problems at the start do not become parents, since at first every problem reaches something new.
_WARM_UP_PROBLEMS = 5


class ProblemSequence:
    """The problems of one search. They depend only on the seed, their count, and what the user's code did so far."""

    def __init__(self, seed: int, count: int, coverage: CodeCoverage, may_be_harsh: bool) -> None:
        """Prepares `count` problems. `may_be_harsh` allows badly scaled numbers (see `mutating`)."""
        self._seed = seed
        self._coverage = coverage
        self._may_be_harsh = may_be_harsh
        self._round_length = min(count, _MOST_PROBLEMS_PER_ROUND)
        self._parents: list[Problem] = []
        self._milp_features: set[tuple[str, str]] = set()
        self._previous: Problem | None = None
        self._tried_count = 0
        self._large_count = 0

    def problem(self, number: int) -> tuple[Problem, list[Array]]:
        """Returns the problem with this number, and a list that holds its target leader or is empty.

        A problem has a *target* if c, h and alpha were moved so that this leader just meets or just breaks them.
        This method must be called with the numbers 0, 1, 2 and so on, in that order.
        """
        rng = RandomChoices(f"{self._seed}/{number}")
        large = number % self._round_length >= (1 - _LARGE_SHARE) * self._round_length
        if not large and self._previous and not is_large(self._previous) and rng.chance(0.06):
            # The same instance with other radii exposes a formulation that caches by the instance alone.
            model = rng.pick(Model(), Model(robust=True, beta=1, gamma=0.1), Model(robust=True, beta=50, gamma=50))
            return Problem(self._previous.instance, model), []

        problem, mutation_count = self._starting_problem(rng, large)
        if large:
            self._large_count += 1
        may_be_harsh = self._may_be_harsh and is_tiny(problem)
        problem = mutated(rng, problem, mutation_count, self._coverage.constants, may_be_harsh)
        if rng.chance(0.85 if large else 0.6):
            problem, target = with_tight_limits(rng, problem)
            return problem, [target]
        return problem, []

    def _starting_problem(self, rng: RandomChoices, large: bool) -> tuple[Problem, int]:
        """Returns a parent or a fresh problem, and the number of mild mutations that it is to get."""
        parents = [parent for parent in self._parents if is_large(parent) == large]
        # Every second large problem is drawn afresh, so that `large_sizes` can give it extreme sizes.
        must_be_fresh = large and self._large_count % 2 == 1
        if parents and rng.chance(0.25) and not must_be_fresh:
            return parents[rng.high_index(len(parents))], rng.pick(1, 1, 2)
        if large:
            sizes = large_sizes(rng, self._large_count, self._coverage.constants)
            return draw(rng, sizes), rng.pick(0, 0, 0, 1)
        return draw(rng, small_sizes(rng)), rng.pick(0, 0, 1, 1, 2)

    def record(self, problem: Problem, milp: Matrices | None) -> None:
        """Records that the problem was tried and gave this MILP. If it reached something new, it becomes a parent."""
        self._tried_count += 1
        self._previous = problem
        features = set(_milp_features(milp)) if milp else set()
        ran_new_code = self._coverage.update()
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
