"""Published times rest on these, so a change must be deliberate, and go into docs/backends.md."""

import pytest

from bilevel_bench import generate
from bilevel_bench.backends.exact.parameters import ParameterRules
from bilevel_bench.formulations import paper
from bilevel_bench.instances.problem import Model, Problem

from helpers import claims_of

LOGGING = ("output_flag", "log_search_progress")
CPLEX = {"mip.tolerances.integrality": 1e-6}
STARTED = CPLEX | {"mip.strategy.heuristicfreq": -1, "mip.limits.cutpasses": 1}
MIXED = CPLEX | {"preprocessing.qtolin": 0, "mip.limits.cutpasses": -1}
HIGHS = {"mip_allow_restart": False, "mip_allow_cut_separation_at_nodes": False}
NO_HEURISTICS = {f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")}
SCIP = {"separating/maxroundsroot": 3, "separating/maxrounds": 0, "presolving/maxrestarts": 0}
CPSAT = {
    "linearization_level": 2,
    "extra_subsolvers": "default",
    "add_lp_constraints_lazily": False,
    "cut_level": 0,
    "keep_all_feasible_solutions_in_presolve": True,
    "presolve_inclusion_work_limit": 0,
    "catch_sigint_signal": False,
}


def with_priorities(problem):
    milp = paper(problem)
    milp.priority(milp.x, 1)
    return milp


@pytest.mark.parametrize(
    ("backend", "formulation", "recipe", "defaults"),
    [
        ("cplex", "paper", {}, CPLEX),
        ("cplex", "tuned(search=True)", {"K": 1, "n2": 0, "m2": 0, "family": "signed"}, STARTED),
        ("cplex", "tuned(search=True)", {}, STARTED | {"mip.strategy.search": 1, "mip.cuts.nodecuts": -1}),
        ("cplex", "quadratic-duality", {"family": "signed"}, MIXED),
        ("cplex", "convex-duality", {}, MIXED | {"preprocessing.qpmakepsd": 0}),
        ("highs", "paper", {}, HIGHS),
        ("highs", "tuned(search=True)", {}, HIGHS | NO_HEURISTICS),
        ("scip", "paper", {}, SCIP | {"misc/catchctrlc": False}),
        ("cpsat", "paper", {}, CPSAT),
        ("cpsat", with_priorities, {}, CPSAT | {"search_branching": "PARTIAL_FIXED_SEARCH"}),
    ],
)
def test_our_defaults_are_pinned(backend, formulation, recipe, defaults, monkeypatch):
    given, merge = [], ParameterRules.with_defaults
    monkeypatch.setattr(
        ParameterRules, "with_defaults", lambda *arguments: given.append(merge(*arguments)) or given[-1]
    )
    claims_of(Problem(generate(n1=6, tightness=0.7, **recipe), Model()), backend, formulation)
    assert {name: value for name, value in given[0].items() if name not in LOGGING} == defaults
