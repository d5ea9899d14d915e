import numpy as np
import pytest

from bilevel_bench.backends import cpsat
from bilevel_bench.backends.exact.integer_scaling import scale_to_integers
from bilevel_bench.backends.exact.recovery import recover
from bilevel_bench.backends.highs_model import solve_subproblem
from bilevel_bench.formulations.catalogue import Formulation
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.instances.problem import Model

from helpers import ROBUST, case, claims_of, near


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


def test_repair_reaches_the_true_optimum_from_a_hopeless_grid(monkeypatch):
    monkeypatch.setattr(cpsat, "_FIRST_STEPS", 8.0)
    outcome = claims_of(case("paper-size"), "cpsat").outcome
    assert (outcome.status, outcome.objective) == ("optimal", near(302.3639343))
    assert outcome.repair_rounds > 0
    assert outcome.scale >= 8
