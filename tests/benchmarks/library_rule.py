"""The rule that chose the problems of the library's versions 2 and 3. docs/library.md states it in words.

A *slot* is one row of library_slots.csv. It describes a problem except for its n1, and gives an *aim*, which says how
hard the problem is meant to be. The rule increases n1 until the problem meets its aim. It treats all MILP backends
alike.
"""

import csv
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from bilevel_bench import Result, solve
from bilevel_bench.backends.interface import SOLVED
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.reliability import Reliability

from helpers import MILP_BACKENDS

# The values of n1 that are tried, in this order.
SIZES = [*range(12, 20), *range(20, 52, 2), *range(52, 100, 4), *range(100, 301, 10)]
# An easy problem takes the fastest MILP backend between these two times.
TRIVIAL_SECONDS = 2
EASY_SECONDS = 30
# The reference proves a problem of the class "hard" within this time.
HARD_SECONDS = 600
# On an open problem, the reference still has this gap after this time.
OPEN_GAP = 0.03
OPEN_SECONDS = 120

# The models with fixed radii, by the last word of a problem's name.
FIXED_MODELS = {
    "det": Model(),
    "small": Model(robust=True, beta=1.0, gamma=0.1),
    "medium": Model(robust=True, beta=3.0, gamma=0.6),
    "saturated": Model(robust=True, beta=1000.0, gamma=1000.0),
    # The binomial rule does not apply to this set. The radius is an arbitrary small number.
    "wasserstein": Model(robust=True, beta=0.015, gamma=0.015, ambiguity="wasserstein"),
}
# Any other last word names an ambiguity set. Both radii are then the gamma of the binomial rule at this reliability.
RELIABILITY = 0.9


class Aim(NamedTuple):
    """The conditions that a slot's problem must meet.

    Attributes:
        milp_seconds: No MILP backend may prove the answer within this time.
        reference_limit: The reference's time limit.
        reference_seconds: The reference must need at least this time.
        reference_gap: The reference must end with at least this gap.
        is_feasible: If true, the reference must find a solution. If false, it must prove infeasibility.
    """

    milp_seconds: float
    reference_limit: float = HARD_SECONDS
    reference_seconds: float = 0
    reference_gap: float = 0
    is_feasible: bool = True

    def is_met_by_reference(self, run):
        """Returns whether the reference's run meets all the conditions except that on the MILP backends."""
        if not self.is_feasible:
            return run.status == "infeasible"
        if run.objective is None:
            return False
        return run.solve_seconds >= self.reference_seconds and run.gap >= self.reference_gap


AIMS = {
    "easy": Aim(TRIVIAL_SECONDS),
    "infeasible": Aim(TRIVIAL_SECONDS, is_feasible=False),
    "hard-for-milp": Aim(EASY_SECONDS),
    "hard": Aim(EASY_SECONDS, reference_seconds=TRIVIAL_SECONDS),
    "open": Aim(EASY_SECONDS, reference_limit=OPEN_SECONDS, reference_gap=OPEN_GAP),
}


@dataclass(frozen=True)
class Slot:
    """One row of library_slots.csv. `n2` is a number, or "wide" for twice n1. `model` is the name's last word."""

    version: int
    seed: int
    aim: str
    family: str
    first_n1: int
    n2: int | str
    K: int
    m2: int
    model: str

    def recipe(self, n1):
        n2 = 2 * n1 if self.n2 == "wide" else self.n2
        return Recipe(self.family, n1, n2, self.K, self.m2, self.seed)

    def problem(self, recipe):
        instance = recipe.generate()
        if self.model in FIXED_MODELS:
            return Problem(instance, FIXED_MODELS[self.model])
        model = Reliability(RELIABILITY, ambiguity=self.model).model(instance)
        return Problem(instance, replace(model, beta=model.gamma))

    def name(self, recipe):
        return f"{self.family}-{recipe.n1}x{recipe.n2}-K{self.K}-m{self.m2}-{self.model}"


class Choice(NamedTuple):
    """The recipe that fills a slot, and the runs on its problem."""

    recipe: Recipe
    reference_run: Result
    milp_runs: list[Result]
    fastest_milp_proof: Result | None


def slots(version):
    """Returns the slots of one version of the library."""
    found = []
    with Path(__file__).with_name("library_slots.csv").open() as file:
        for row in csv.DictReader(file):
            fields = {column: int(text) if text.isdecimal() else text for column, text in row.items()}
            found.append(Slot(**fields))
    return [slot for slot in found if slot.version == version]


def choose(slot):
    """Returns the `Choice` with the first of `SIZES`, from the slot's `first_n1` on, that meets the slot's aim."""
    aim = AIMS[slot.aim]
    for n1 in SIZES[SIZES.index(slot.first_n1) :]:
        recipe = slot.recipe(n1)
        if aim.is_feasible:
            reference_run = run_on(slot.problem(recipe), "reference", aim.reference_limit)
        else:
            recipe, reference_run = _barely_infeasible(slot, recipe)
        if not aim.is_met_by_reference(reference_run):
            continue
        milp_runs, fastest = _run_milp_backends(slot.problem(recipe), aim.milp_seconds)
        if fastest is None or fastest.solve_seconds > aim.milp_seconds:
            return Choice(recipe, reference_run, milp_runs, fastest)
    raise LookupError(f"no size suits {slot}")


def run_on(problem, backend, seconds):
    """Returns the backend's checked result on the problem. The reference does not search to confirm it."""
    result = solve(problem, backend=backend, formulation="tuned", threads=1, seed=0, time_limit=seconds, proof_limit=0)
    assert result.status not in ("wrong", "error"), result
    spent = result.solve_seconds or 0  # None if the free CPLEX has refused the problem
    print(f"  {result.instance} {problem.model}: {backend} {result.status} {spent:.1f} s", flush=True)
    return result


def _run_milp_backends(problem, too_easy_seconds):
    """Returns the MILP backends' runs, and the one with the fastest proof within `EASY_SECONDS`, or None.

    Only the fastest proof matters, which allows two shortcuts. A backend gets only the time of the fastest proof so
    far. And no more backends run after a proof within `too_easy_seconds`.
    """
    runs = []
    fastest = None
    for backend in MILP_BACKENDS:
        limit = fastest.solve_seconds if fastest else EASY_SECONDS
        run = run_on(problem, backend, limit)
        runs.append(run)
        if run.status in SOLVED and run.solve_seconds <= limit:
            fastest = run
            if run.solve_seconds <= too_easy_seconds:
                break
    return runs, fastest


def _barely_infeasible(slot, recipe):
    """Lowers the tightness in steps of 0.02 until the reference finds no solution. Returns that recipe and its run."""
    for percent in range(50, 0, -2):
        tighter = replace(recipe, tightness=percent / 100)
        run = run_on(slot.problem(tighter), "reference", HARD_SECONDS)
        if run.objective is None:
            return tighter, run
    raise LookupError(f"{recipe} is always feasible")
