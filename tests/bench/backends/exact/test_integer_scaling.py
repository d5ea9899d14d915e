import numpy as np
import pytest

from bilevel_bench import Instance
from bilevel_bench.backends import cpsat
from bilevel_bench.backends.exact.integer_scaling import scale_to_integers
from bilevel_bench.backends.exact.recovery import recover
from bilevel_bench.backends.highs_model import solve_subproblem
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.instances.problem import Model, Problem

from helpers import ROBUST, case, claims_of, near, optimum_of


@pytest.mark.sampled
@pytest.mark.parametrize("steps", [4.0, 2.0**16])
@pytest.mark.parametrize("model", [Model(), ROBUST])
@pytest.mark.parametrize("formulation", ["paper", "tuned"])
@pytest.mark.parametrize("name", ["large-duals", "follower-ties", "tiny-profit"])
def test_a_true_solution_has_an_image_that_is_worth_no_less(name, formulation, model, steps):
    milp = condition(Formulation(formulation).build(case(name, model))).milp
    values = recover(milp, solve_subproblem(milp, np.inf).round(), np.inf)
    integers = scale_to_integers(milp, steps, (-np.inf, np.inf))
    width = len(values)
    image = np.round((values - integers.origin[:width]) * integers.steps[:width]).astype(np.int64)
    if len(integers.steps) > width:
        level = integers.objective[-1] / integers.objective_scale
        image = np.append(image, int(np.ceil((milp.value(values) - integers.objective_shift) / level)))
    assert ((image >= 0) & (image <= integers.domains)).all()
    assert (integers.matrix @ image <= integers.limits).all()
    assert integers.objective @ image / integers.objective_scale + integers.objective_shift >= milp.value(values) - 1e-9
    assert (abs(integers.matrix).astype(float) @ integers.domains).max() < 2**62


@pytest.mark.wide
def test_repair_reaches_the_true_optimum_from_a_hopeless_grid(monkeypatch):
    monkeypatch.setattr(cpsat, "_FIRST_STEPS", 8.0)
    outcome = claims_of(case("paper-size"), "cpsat").outcome
    assert (outcome.status, outcome.objective) == ("optimal", near(302.3639343))
    assert outcome.repair_rounds > 0
    assert outcome.scale >= 8


@pytest.mark.parametrize("formulation", ["glover-duality", "centred-duality", "triangular-duality"])
def test_whole_data_is_passed_exactly(formulation):
    random = np.random.default_rng(0)
    D, a = np.triu(random.integers(0, 100, (8, 8))), random.integers(1, 50, (1, 8))
    problem = Problem(Instance(D=[D], rho=[1], q=[1], a=a, c=[100], alpha=0), Model())
    milp = condition(Formulation(formulation).build(problem)).milp
    integers = scale_to_integers(milp, 2.0**16, (-np.inf, np.inf))
    assert max(integers.domains.max(), np.abs(integers.objective).max(), np.abs(integers.matrix.data).max()) < 10**4
    outcome = claims_of(problem, "cpsat", formulation).outcome
    assert (outcome.objective, outcome.bound, outcome.repair_rounds) == (*[optimum_of(problem)] * 2, 0)
