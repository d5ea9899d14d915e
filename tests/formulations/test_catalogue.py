import zlib
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings

from bilevel_bench import InputError, Instance, generate
from bilevel_bench.formulations import tuned
from bilevel_bench.formulations.catalogue import BUILT_IN, Formulation
from bilevel_bench.instances.families import FAMILIES
from bilevel_bench.instances.problem import Model, Problem

from helpers import MILP_BACKENDS, ROBUST, case, expected_answers, instances, models, near, optimum_of

COMBINATIONS = [name for name in BUILT_IN if name not in ("paper", "tuned")]
SLOWEST = ("paper-size", "risk-on-the-limit")


@cache
def ways(formulation):
    """Native and, if that is another model, rewritten."""
    return (False, True) if Formulation(formulation).build(case("follower-ties")).features() else (False,)


@pytest.mark.wide
@pytest.mark.parametrize("backend", ["cplex", "cpsat"])
@pytest.mark.parametrize(("problem", "optimum"), list(expected_answers()))
def test_every_combination_of_parts_gives_the_known_answers(problem, optimum, backend, request):
    tried = [(name, way) for name in COMBINATIONS for way in ways(name)]
    if not request.config.getoption("--exhaustive"):
        # Each test takes another share, so that every combination meets about a dozen cases on each backend.
        shares = 12 if request.node.callspec.id.startswith(SLOWEST) else 5
        tried = tried[zlib.crc32(request.node.name.encode()) % shares :: shares]
    found = {(name, way): optimum_of(problem, backend, name, way) for name, way in tried}
    assert found == dict.fromkeys(found, near(optimum))


@pytest.mark.wide
@pytest.mark.parametrize("backend", MILP_BACKENDS)
@pytest.mark.parametrize("formulation", BUILT_IN)
@settings(max_examples=6)
@given(instance=instances(max_n1=5), model=models())
def test_every_formulation_on_every_backend_agrees_with_the_reference(formulation, backend, instance, model):
    problem = Problem(instance, model)
    optimum = near(optimum_of(problem), instance.typical_profit)
    for way in ways(formulation):
        assert optimum_of(problem, backend, formulation, way) == optimum


@settings(max_examples=200)
@given(instances(max_n1=9, max_K=8), models())
@pytest.mark.wide
def test_tuned_is_exact_in_all_its_choices(instance, model):
    problem = Problem(instance, model)
    assert optimum_of(problem, "cplex") == near(optimum_of(problem), instance.typical_profit)


@pytest.mark.sampled
@pytest.mark.parametrize("sizes", [{}, {"K": 30}, {"m2": 10}, {"n1": 20}, {"n2": 20}, {"n1": 30}])
@pytest.mark.parametrize("model", [Model(), ROBUST, Model(True, 50, 50)])
def test_tuned_fits_the_free_cplex(sizes, model):
    assert max(Formulation("tuned").build(Problem(generate(**sizes), model)).matrix.shape) <= 1000


def test_the_fingerprint_follows_the_milp():
    def fingerprint(model=ROBUST, big_m=None):
        return Formulation("paper").build(case("paper-size", model), big_m).fingerprint()

    assert fingerprint() == fingerprint()
    assert len({fingerprint(), fingerprint(Model()), fingerprint(big_m=1e6), fingerprint(Model(True, 1, 0.2))}) == 4


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def other(problem): pass", r"no function 'mine' \(it defines: other\)"),
        ("\ndef mine(:", "own.py, line 2"),
        ("import nowhere", "own.py, line 1: ModuleNotFoundError"),
    ],
)
def test_a_users_file_that_cannot_load_is_explained(source, message):
    Path("own.py").write_text(source)
    with pytest.raises(InputError, match=message):
        Formulation.named("own.py:mine").builder()


@pytest.mark.parametrize("backend", MILP_BACKENDS)
@pytest.mark.parametrize("formulation", ["tuned", "glover-duality", "paper"])
def test_an_item_that_dwarfs_the_followers_row_does_not_make_it_infeasible(formulation, backend):
    follower = {"F": [[1e4, 3e-3]], "G": [[0.002]], "h": [0], "d": [1], "b": [[0]]}
    data = Instance(D=[[[1, 1], [1, 1]]], rho=[1], q=[1], a=[[1, 1]], c=[2], alpha=0.1, **follower)
    assert optimum_of(Problem(data, Model()), backend, formulation) == 0


@pytest.mark.parametrize("backend", [*MILP_BACKENDS, "reference"])
def test_huge_weights_that_forbid_items_do_not_loosen_the_row(backend):
    data = Instance(D=[np.eye(5)], rho=[1], q=[1], a=[[1e12, 1e12, 1, 1, 1]], c=[2.5], alpha=0)
    assert optimum_of(Problem(data, Model()), backend) == 2
    as_follower_row = data.replace(a=[[0] * 5], b=[[0]], F=data.a, G=[[1]], h=[2.5], d=[1])
    assert optimum_of(Problem(as_follower_row, Model()), backend) == 2


def with_every_construct(problem):
    milp = tuned(problem, search=False)
    count, switch = milp.integer("count", (), 0, len(milp.x)), milp.binary("switch")
    milp.add("count", count == milp.x.sum())
    milp.priority(count, 1)
    milp.indicator("switch", switch, milp.x[0] <= 0)
    milp.sos1("pair", milp.continuous("pair", 2, 0, 1))
    return milp


@pytest.mark.wide
@pytest.mark.parametrize(
    ("formulation", "recipe", "model"),
    [
        ("centred-kkt", {"family": "signed", "seed": 78}, ROBUST),
        ("centred-kkt", {"family": "signed", "seed": 80}, ROBUST),
        ("glover-duality", {"family": "sparse", "seed": 80}, ROBUST),
        (
            "centred-duality",
            {"family": "badly-scaled", "n1": 5, "n2": 0, "K": 5, "m2": 3, "tightness": 0.7, "seed": 816574},
            Model(True, 3.0, 0.6),
        ),
        *((with_every_construct, {"family": family}, ROBUST) for family in FAMILIES),
    ],
)
def test_cpsat_does_not_stall_on_the_grid(formulation, recipe, model):
    problem = Problem(generate(**{"n1": 6} | recipe), model)
    assert optimum_of(problem, "cpsat", formulation) == near(optimum_of(problem), problem.instance.typical_profit)
