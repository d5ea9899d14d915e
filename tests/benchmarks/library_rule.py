"""The rule that chose the problems of the library's version 2. docs/library.md states it in words.

A slot fixes all but the size. The size climbs a ladder until the problem is hard enough, and every MILP backend
has the same say in that.
"""

from dataclasses import dataclass, replace

from bilevel_bench import solve
from bilevel_bench.backends.interface import SOLVED
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.problem import Model

from helpers import MILP_BACKENDS

LADDER = [*range(12, 20), *range(20, 52, 2), *range(52, 100, 4), *range(100, 301, 10)]
FIRST_SEED = 2000
QUICK_SECONDS, EASY_SECONDS, OPEN_SECONDS, HARD_SECONDS = 2, 30, 120, 600
OPEN_GAP = 0.03
MODELS = {
    "det": Model(),
    "small": Model(True, 1.0, 0.1),
    "medium": Model(True, 3.0, 0.6),
    "saturated": Model(True, 1000.0, 1000.0),
}
# K and the radii of each slot, then m2 or n2 unless they are the paper's, and last an open slot's first n1. `wide` is
# n2 = 2 n1, which would let the leader of `coupled` or `ties` take nearly every item. A new slot goes last.
PLAN = [
    ("easy", "coupled", "10 det, 10 small, 10 medium, 10 saturated, 20 det, 10 det m10, 10 small m10, 10 det m20"),
    ("easy", "coupled", "10 det n20, 10 small n20, 50 det, 100 small"),
    ("easy", "paper", "10 det wide, 10 small wide, 10 medium m10, 100 det"),
    ("easy", "signed", "10 det, 10 medium wide"),
    ("easy", "sparse", "10 small, 20 det wide"),
    ("easy", "ties", "100 det, 10 small m10"),
    ("easy", "badly-scaled", "10 small wide, 50 medium"),
    ("easy", "responsive", "10 det, 10 saturated m10"),
    ("easy", "coupled", "10 medium m10, 10 saturated m10, 50 small"),
    ("easy", "sparse", "10 det m10"),
    ("easy", "signed", "10 small m10"),
    ("infeasible", "paper", "10 saturated wide"),
    ("infeasible", "signed", "10 det wide"),
    ("infeasible", "sparse", "10 medium wide"),
    ("hard", "coupled", "10 det, 10 small, 20 medium, 30 det, 10 small m20, 100 det"),
    ("hard", "paper", "10 det wide, 50 small"),
    ("hard", "signed", "20 small"),
    ("hard", "sparse", "30 medium"),
    ("easy", "sparse", "10 small wide"),
    ("easy", "badly-scaled", "10 det wide"),
    ("open", "coupled", "10 small 150, 30 medium m10 60, 100 det 44"),
    ("open", "paper", "30 small wide 52"),
    ("open", "signed", "10 saturated 100"),
    ("open", "sparse", "20 det 100"),
    ("open", "ties", "50 small 60"),
]


@dataclass(frozen=True)
class Slot:
    aim: str
    family: str
    K: int
    radii: str
    m2: int
    n2: int | None
    stated_n1: int | None
    seed: int

    @property
    def first_n1(self):
        """36 is beyond enumeration. Many scenarios or a wide follower make a smaller problem slow."""
        is_wide = self.n2 is None
        if self.stated_n1:
            return self.stated_n1
        if not is_wide and self.K < 50:
            return 36
        if self.aim != "easy":
            return 24
        return 20 if is_wide else 12

    def recipe(self, n1):
        return Recipe(self.family, n1, self.n2 or 2 * n1, self.K, self.m2, self.seed)

    def name(self, recipe):
        return f"{self.family}-{recipe.n1}x{recipe.n2}-K{self.K}-m{self.m2}-{self.radii}"


def slots():
    """Each has a seed of its own, so no two problems share their numbers."""
    rows = [(aim, family, *entry.split()) for aim, family, entries in PLAN for entry in entries.split(",")]
    for seed, (aim, family, K, kind, *rest) in enumerate(rows, FIRST_SEED):
        sizes = {"m": 5, "n": None if "wide" in rest else 10} | {w[0]: int(w[1:]) for w in rest if w[0] in "mn"}
        yield Slot(aim, family, int(K), kind, sizes["m"], sizes["n"], int(rest[-1]) if aim == "open" else None, seed)


def radii(model):
    return {"beta": model.beta, "gamma": model.gamma} if model.robust else {}


def solved(recipe, model, backend, seconds):
    result = solve(recipe.generate(), **radii(model), backend=backend, time_limit=seconds, proof_limit=0)
    assert result.status not in ("wrong", "error"), result
    print(f"  {recipe.name} {model}: {backend} {result.status} {result.solve_seconds or seconds:.1f}", flush=True)
    return result


def is_proved(result):
    return result.status in SOLVED


def race(recipe, model, enough):
    """The MILP backends' runs, and the fastest proof among them. None needs longer than the best so far, and one
    within `enough` seconds settles the matter, so the order changes no choice.
    """
    runs, fastest = [], None
    for backend in MILP_BACKENDS:
        limit = fastest.solve_seconds if fastest else EASY_SECONDS
        runs.append(run := solved(recipe, model, backend, limit))
        fastest = run if is_proved(run) and run.solve_seconds <= limit else fastest
        if fastest and fastest.solve_seconds <= enough:
            break
    return runs, fastest


def choose(slot):
    """The slot's recipe, all runs on it with the reference's first, and the fastest proof by a MILP backend."""
    model, enough = MODELS[slot.radii], EASY_SECONDS if slot.aim in ("hard", "open") else QUICK_SECONDS
    for n1 in LADDER[LADDER.index(slot.first_n1) :]:
        recipe = slot.recipe(n1)
        if slot.aim == "infeasible":
            recipe, searched = _barely_infeasible(recipe, model)
        else:
            searched = solved(recipe, model, "reference", OPEN_SECONDS if slot.aim == "open" else HARD_SECONDS)
            is_too_easy = {"hard": searched.solve_seconds < QUICK_SECONDS, "open": (searched.gap or 0) < OPEN_GAP}
            if searched.objective is None or is_too_easy.get(slot.aim):
                continue
        runs, fastest = race(recipe, model, enough)
        if not fastest or fastest.solve_seconds > enough:
            return recipe, [searched, *runs], fastest
    raise LookupError(f"no size suits {slot}")


def _barely_infeasible(recipe, model):
    """At the loosest capacities that no leader can keep."""
    for percent in range(50, 0, -2):
        tighter = replace(recipe, tightness=percent / 100)
        if (searched := solved(tighter, model, "reference", HARD_SECONDS)).objective is None:
            return tighter, searched
    raise LookupError(f"{recipe} is always feasible")
