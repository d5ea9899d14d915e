"""The rule that chose the library's problems. docs/library.md states it in words.

A slot fixes all but the size. The size climbs a ladder until the problem is hard enough, and every MILP backend
has the same say in that.
"""

from dataclasses import dataclass, replace

from bilevel_bench import solve
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.problem import Model

from helpers import MILP_BACKENDS

LADDER = [*range(12, 50, 2), *range(52, 100, 4), *range(100, 301, 10)]
FIRST_SEED = 1000
LEAST_MILP_SECONDS, LEAST_REFERENCE_SECONDS = 2, 5
PROOF_SECONDS, OPEN_SECONDS = 300, 60
MODELS = {
    "det": Model(),
    "small": Model(True, 1.0, 0.1),
    "medium": Model(True, 3.0, 0.6),
    "saturated": Model(True, 1000.0, 1000.0),
}
# K and the radii of each slot. A third word is the first size to try.
PLAN = {
    "easy": {
        "responsive": "10 det, 10 small, 10 medium, 10 saturated, 20 det, 20 small, 20 saturated, 30 det, 30 small, "
        "50 det, 50 medium, 100 det, 100 small",
        "paper": "10 det, 10 small, 30 saturated, 100 det",
        "sparse": "10 small, 20 saturated, 50 det",
        "signed": "10 det, 20 small, 10 saturated",
        "ties": "10 small, 30 det, 10 saturated",
        "badly-scaled": "20 small, 50 saturated",
    },
    "infeasible": {"paper": "10 det, 30 small", "signed": "10 medium", "badly-scaled": "20 saturated"},
    "hard": {
        "responsive": "10 small, 10 medium, 10 saturated, 20 small, 20 medium, 30 det, 30 small, 50 small, 100 det",
        "paper": "10 det, 10 small, 10 saturated, 30 small, 50 det, 100 small",
        "sparse": "10 medium, 20 saturated, 30 small",
        "signed": "10 det 44, 10 small, 30 medium",
        "ties": "10 det, 20 small, 50 medium",
        "badly-scaled": "30 medium, 100 small",
    },
    "open": {
        "responsive": "10 det 60, 30 small 52",
        "paper": "100 det 80",
        "sparse": "10 small 80",
        "signed": "10 saturated 60",
        "ties": "30 det 100",
    },
}


@dataclass(frozen=True)
class Slot:
    aim: str
    family: str
    K: int
    radii: str
    first_n1: int
    seed: int

    def name(self, n1):
        return f"{self.family}-n{n1}-K{self.K}-{self.radii}"


def slots():
    """Each has a seed of its own, so no two problems share their numbers."""
    rows = [
        (aim, family, *entry.split())
        for aim, families in PLAN.items()
        for family, entries in families.items()
        for entry in entries.split(",")
    ]
    return [
        Slot(aim, family, int(K), radii, int(first[0]) if first else LADDER[0], seed)
        for seed, (aim, family, K, radii, *first) in enumerate(rows, FIRST_SEED)
    ]


def solved(recipe, model, backend, seconds):
    radii = {"beta": model.beta, "gamma": model.gamma} if model.robust else {}
    result = solve(recipe.generate(), **radii, backend=backend, time_limit=seconds, proof_limit=0)
    assert result.status not in ("wrong", "error"), result
    return result


def is_proved(result):
    return result.status in ("optimal", "infeasible")


def choose(slot):
    """The slot's recipe, and the reference's run on it unless it is meant to be open."""
    model, backends = MODELS[slot.radii], list(MILP_BACKENDS)
    for n1 in LADDER[LADDER.index(slot.first_n1) :]:
        recipe, proof = Recipe(slot.family, n1, K=slot.K, seed=slot.seed), None
        if slot.aim == "infeasible":
            recipe, proof = _barely_infeasible(replace(recipe, n2=30), model)
        elif slot.aim == "hard":
            proof = solved(recipe, model, "reference", PROOF_SECONDS)
            if proof.solve_seconds < LEAST_REFERENCE_SECONDS:
                continue
        if quick := next((b for b in backends if is_proved(solved(recipe, model, b, LEAST_MILP_SECONDS))), None):
            backends.sort(key=lambda backend: backend != quick)  # saves time, and changes no choice
            continue
        if slot.aim == "open":
            return recipe, None
        proof = proof or solved(recipe, model, "reference", PROOF_SECONDS)
        if (proof.status == "infeasible") == (slot.aim == "infeasible"):
            return recipe, proof
    raise LookupError(f"no size suits {slot}")


def _barely_infeasible(recipe, model):
    """At the loosest capacities that no leader can keep."""
    for percent in range(50, 0, -2):
        tighter = replace(recipe, tightness=percent / 100)
        if (proof := solved(tighter, model, "reference", PROOF_SECONDS)).objective is None:
            return tighter, proof
    raise LookupError(f"{recipe} is always feasible")
