from pathlib import Path

import pytest

from bilevel_bench import InputWarning
from bilevel_bench.backends.model_files import model_file
from bilevel_bench.formulations.catalogue import BUILT_IN, Formulation
from bilevel_bench.instances.problem import Model, Problem

from helpers import CASES, ROBUST, case, cli, near, optimum_of, read_back

EXPORTS = [(formulation, "follower-ties", ROBUST) for formulation in BUILT_IN]
EXPORTS += [
    (formulation, name, model)
    for formulation in ("paper", "tuned")
    for name, model in (("huge-profit", ROBUST), ("large-duals", Model()), ("no-follower", Model()))
]


@pytest.mark.wide
@pytest.mark.parametrize("kind", ["lp", "mps"])
@pytest.mark.parametrize(("formulation", "name", "model"), EXPORTS)
def test_both_solvers_read_it_back_to_the_same_optimum(formulation, name, model, kind):
    problem = case(name, model)
    Path(f"model.{kind}").write_text(model_file(Formulation(formulation).build(problem), kind, "a\ntitle é").text)
    assert read_back(f"model.{kind}") == [near(optimum_of(problem))] * 2


def test_a_tiny_objective_earns_a_warning_and_can_be_scaled():
    milp = Formulation("tuned").build(case("tiny-profit", ROBUST))
    with pytest.warns(InputWarning, match="--scale-objective"):
        model_file(milp, "lp", "title")
    Path("model.lp").write_text(text := model_file(milp, "lp", "title", scale_objective=True).text)
    factor = float(text.splitlines()[1].split()[-1])
    assert [value * factor for value in read_back("model.lp")] == [near(1.256369702e-05)] * 2


def test_the_command_writes_readable_names():
    cli("export", CASES / "one-scenario.json", "--formulation", "paper", "-o", "model.MPS")
    text = Path("model.MPS").read_text()
    assert all(name in text for name in ("ENDATA", "psi_7_0", "lambda_2", "follower_dual_4", "scenario_0"))


@pytest.mark.parametrize(("factor", "model"), [(1e20, Model()), (1e18, ROBUST)])
def test_an_objective_that_solvers_would_read_as_infinite_is_scaled(factor, model):
    data = case("follower-ties").instance
    problem = Problem(data.replace(D=data.D * factor), model)
    with pytest.warns(InputWarning, match="as infinite"):
        Path("model.lp").write_text(text := model_file(Formulation("tuned").build(problem), "lp", "title").text)
    unit = float(text.splitlines()[1].split()[-1])
    assert [value * unit for value in read_back("model.lp")] == [near(optimum_of(problem))] * 2
