"""Chooses the next problem: a fresh one, or a mutant of one that made the code under test do something new."""

from collections.abc import Iterator
from itertools import compress

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.verifying.tightening_limits import aimed
from bilevel_bench.verifying.drawing import draw, is_large, is_tiny, large_sizes, small_sizes
from bilevel_bench.verifying.mutating import mutated
from bilevel_bench.verifying.random_choices import Dice
from bilevel_bench.verifying.code_coverage import Reach

# Each round ends with its large problems, so that what also shows on a small one is found there.
_LONGEST_ROUND, _LARGE_SHARE = 300, 0.1
# The first problems are new whatever they hold.
_WARM_UP = 5


class Corpus:
    def __init__(self, seed: int, count: int, reach: Reach, may_be_harsh: bool) -> None:
        self._seed, self._reach, self._may_be_harsh = seed, reach, may_be_harsh
        self._seen: set[tuple[str, int]] = set()
        self._novel: list[Problem] = []
        self._last: Problem | None = None
        self._round, self._noted, self._large = min(count, _LONGEST_ROUND), 0, 0

    def problem(self, number: int) -> tuple[Problem, list[Array]]:
        """With any leader that it was aimed at."""
        dice, large = Dice(f"{self._seed}/{number}"), number % self._round >= (1 - _LARGE_SHARE) * self._round
        turn, self._large = self._large, self._large + large
        parents = [own for own in self._novel if is_large(own) == large]
        if self._last and not large and not is_large(self._last) and dice.chance(0.06):
            # As in a sweep of the radii, which shows a cache that looks at the instance alone.
            return Problem(self._last.instance, dice.pick(Model(), Model(True, 1, 0.1), Model(True, 50, 50))), []
        if parents and dice.chance(0.25) and not (large and turn % 2):
            problem, changes = parents[max(dice.index(len(parents)), dice.index(len(parents)))], dice.pick(1, 1, 2)
        elif large:
            problem, changes = draw(dice, large_sizes(dice, turn, self._reach.constants)), dice.pick(0, 0, 0, 1)
        else:
            problem, changes = draw(dice, small_sizes(dice)), dice.pick(0, 0, 1, 1, 2)
        problem = mutated(dice, problem, changes, self._reach.constants, self._may_be_harsh and is_tiny(problem))
        if dice.chance(0.85 if large else 0.6):
            problem, x = aimed(dice, problem)
            return problem, [x]
        return problem, []

    def note(self, problem: Problem, milp: Matrices | None) -> None:
        self._noted, self._last = self._noted + 1, problem
        traits = set(_traits(milp)) if milp else set()
        if (self._reach.has_grown() or traits - self._seen) and self._noted > _WARM_UP:
            self._novel.append(problem)
        self._seen |= traits


def _traits(milp: Matrices) -> Iterator[tuple[str, int]]:
    """Array code has no branches, but it shows in which blocks there are, and which are fixed or hold nothing."""
    is_fixed, is_empty = milp.lower == milp.upper, milp.matrix.indptr[1:] == milp.matrix.indptr[:-1]
    for blocks, is_idle in ((milp.variables, is_fixed), (milp.constraints, is_empty)):
        for name, block in blocks.items():
            own = is_idle[block.span]
            yield from ((name.rstrip("0123456789_"), kind) for kind in compress((0, 1), (own.any(), not own.all())))
