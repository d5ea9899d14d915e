"""Each construct, native and rewritten, against a count of all its possibilities."""

import itertools
from pathlib import Path

import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.backends.highs_model import relaxation_bound
from bilevel_bench.backends.model_files import model_file
from bilevel_bench.formulations import Milp, paper
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.problem import Model, Problem

from helpers import MILP_BACKENDS, ROBUST, case, claims_of, near, read_back, wide

PROBLEM = Problem(generate(n1=3, n2=0, m2=0), Model())


def everything(seed):
    """A formulation with every construct, and its optimum."""
    random = np.random.default_rng(seed)
    Q, gains, prices = random.integers(-5, 6, (3, 3)), random.normal(size=2), random.normal(size=3)
    limits = random.integers(-2, 5, 2)

    def build(problem):
        milp = Milp(problem.instance)
        x, n, v = milp.x, milp.integer("n", 2, -2.5, 4), milp.continuous("v", 3, -1.5, 2.5)
        milp.indicator("cap", x[:2], n <= limits)
        milp.indicator("tie", 1 - x[2], n[0] + 2 * n[1] == 3)
        milp.sos1("one", v)
        milp.add("reach", v <= 0.5 + 2 * x)
        if seed % 2:
            milp.add("pair", n[0] >= 4 * x[0] * x[1] - 2)
        milp.maximize(x @ Q @ x + n @ gains + v @ prices)
        milp.priority(n, [2, 1])
        milp.warm_start(*((x, 1), (n, [1, 1]), (x, [0, 0, 1]))[seed % 3])
        return milp

    points = map(np.array, itertools.product(*[(0, 1)] * 3, *[range(-2, 5)] * 2))
    return build, max(
        x @ Q @ x + n @ gains + max(*prices * (0.5 + 2 * x), *prices * -1.5)
        for x, n in (np.split(point, [3]) for point in points)
        if (n <= limits)[x[:2] == 1].all() and (x[2] or n @ [1, 2] == 3) and n[0] >= seed % 2 * 4 * x[0] * x[1] - 2
    )


@pytest.mark.sampled
@pytest.mark.parametrize("rewrite", [False, True])
@pytest.mark.parametrize("backend", ["cplex", "cpsat", "highs", wide("scip")])
def test_every_construct_at_once(backend, rewrite):
    for build, optimum in map(everything, range(12)):
        outcome = claims_of(PROBLEM, backend, build, rewrite=rewrite).outcome
        assert (outcome.status, outcome.objective) == ("optimal", near(optimum))


@pytest.mark.parametrize("seed", range(4))
def test_export_and_the_lp_bound_cover_them(seed):
    build, optimum = everything(seed)
    milp = build(PROBLEM).matrices()
    assert rewritten(milp).features() == set()
    assert optimum - 1e-9 <= relaxation_bound(milp, 60) < optimum + 20
    for kind in ("lp", "mps"):
        Path(f"model.{kind}").write_text(model_file(milp, kind, "title").text)
        assert read_back(f"model.{kind}") == [near(optimum)] * 2


def test_each_construct_changes_the_fingerprint():
    changes = [
        lambda m: None,
        lambda m: m.add("row", m.y[0] <= 0),
        lambda m: m.indicator("row", m.x[0], m.y[0] <= 0),
        lambda m: m.indicator("row", 1 - m.x[0], m.y[0] <= 0),
        lambda m: m.sos1("set", m.y[:2]),
        lambda m: m.sos1("set", m.y[1:3]),
        lambda m: m.maximize(m.x[0] * m.x[1]),
        lambda m: m.maximize(m.x[0] * m.x[2]),
        lambda m: m.warm_start(m.x[0], 1),
        lambda m: m.priority(m.x[0], 1),
    ]
    milps = [paper(case("one-scenario")) for _ in changes]
    for change, milp in zip(changes, milps, strict=True):
        change(milp)
    assert len({milp.matrices().fingerprint() for milp in milps}) == len(changes)


def without_bounds(kind):
    def build(problem):
        milp = Milp(problem.instance)
        loose = milp.integer("loose", 2) if kind == "integer" else milp.continuous("loose", 2)
        if kind == "indicator":
            milp.indicator("off", 1 - milp.x[0], loose <= 2)
            milp.indicator("on", milp.x[0], loose.sum() <= 7)
        else:
            milp.add("limit", loose <= (3.5 if kind == "integer" else 6))
        if kind == "sos1":
            milp.sos1("one", loose)
        milp.maximize(loose.sum() - milp.x[0])
        return milp

    return build


@pytest.mark.parametrize("kind", ["indicator", "sos1", "integer"])
def test_only_a_rewrite_needs_bounds_and_it_names_the_variable(kind):
    for backend in ("cplex", "scip"):
        assert claims_of(PROBLEM, backend, without_bounds(kind)).outcome.objective == near(6)
    with pytest.raises(ValueError, match="loose_0 has no finite upper bound"):
        claims_of(PROBLEM, "cplex", without_bounds(kind), rewrite=True)


@pytest.mark.wide
@pytest.mark.parametrize(("backend", "model"), [*((backend, Model()) for backend in MILP_BACKENDS), ("cpsat", ROBUST)])
def test_priorities_reach_the_solver_unless_they_are_left_out(backend, model):
    def nodes(level):
        def build(problem):
            milp = paper(problem)
            milp.priority(milp["nu3"], level)
            return milp

        return claims_of(Problem(generate(n1=9, seed=1), model), backend, build).outcome.nodes

    assert (nodes(0) == nodes(1)) == (backend == "highs")


@pytest.mark.parametrize("backend", MILP_BACKENDS)
@pytest.mark.parametrize("leader", [1, 0, 0.5])
def test_a_bad_warm_start_does_no_harm(backend, leader):
    def build(problem):
        milp = paper(problem)
        milp.warm_start(milp.x, leader)
        return milp

    problem = Problem(generate(n1=5, n2=3, K=3, m2=2, tightness=0.8), Model())
    assert claims_of(problem, backend, build).outcome.objective == near(
        claims_of(problem, "reference").outcome.objective
    )
