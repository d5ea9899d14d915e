import numpy as np
import pytest

from bilevel_bench import InputError, generate, solve
from bilevel_bench.instances.families import Recipe
from bilevel_bench.instances.truth.follower import Follower
from bilevel_bench.suites.schema import InstanceEntry
from bilevel_bench.suites.sources import recipes

PINNED = [
    ({}, "f2bdcd6f08e98bfa492b851dc2defb94beb9adc448bc0e9f659297bc8ed02a67"),
    ({"n1": 20, "K": 30, "seed": 24}, "ee2de29ad16f2629481ab862aa59447b61d336609dd43a8c6f4f12960d087c79"),
    (
        {"n1": 3, "n2": 0, "m2": 0, "alpha": 0.3, "tightness": 0.7},
        "ece44878fd6470cd9cbb646c2dbefb57b8620b5d2f22e020561123eda6979ff5",
    ),
    ({"family": "sparse", "density": 0.5}, "f8faee7529c0eff47291658eadb0f50fe60ff38520df0060a4a9b19fa0e23363"),
    ({"family": "sparse"}, "7bd42f912f4ec0f49acc17ab7b56afee7372997f8e45ff4d53c4d6336afe5b8f"),
    ({"family": "signed"}, "aea7c5ff72ff7244436237e14b0f29ebf342c7ced97c6e9d06376cd270527128"),
    ({"family": "ties"}, "8b9c09b076f9ff838b6593421c7a8a5c88578a299187525008fb2a77300c28f6"),
    ({"family": "badly-scaled"}, "acde846d472e6b76fb91432220fe2da59e2b03bf5c44931f814f2414d870f75b"),
    ({"family": "responsive", "n1": 30}, "e675668e6bb348be82bc76834a4c4c85e36bf025affc910f57b0aa752f8fee6b"),
    ({"family": "coupled", "n1": 30}, "5199cf45882597e00e7144b7beaacd01a3868b7c4ec3ffb3b3b758bd848a88d0"),
    ({"family": "sampled", "K": 200}, "b5349d516995f79fa5229126f72221a2f22ac76c10312479380aaa7a60e49234"),
    (
        {"family": "sampled", "n1": 20, "n2": 0, "m2": 0, "noise": 0.3, "draw": 2},
        "4b219367490ea06f993f66e150cedee922516b080170c3cc5ca477f83a40b457",
    ),
]


@pytest.mark.parametrize(("parameters", "checksum"), PINNED)
def test_a_recipe_gives_the_same_instance_for_ever(parameters, checksum, monkeypatch):
    monkeypatch.setattr(np, "random", None)
    assert generate(**parameters).checksum == checksum


def test_the_paper_family_follows_the_papers_distributions():
    data = generate(n1=60, n2=200, K=20, m2=20)
    assert np.array_equal(data.D, data.D.swapaxes(1, 2))
    # Averaging two triangles would give a deviation of 2.04, not that of a uniform draw.
    assert (data.D.mean(), data.D.std()) == pytest.approx((5, 10 / 12**0.5), rel=0.01)
    assert [array.mean() for array in (data.a, data.b, data.F, data.G, data.d / 10)] == pytest.approx(
        [0.5] * 5, abs=0.05
    )
    assert data.c == pytest.approx((data.a.sum(axis=1) + data.b.sum(axis=1)) / 2)
    assert data.h == pytest.approx((data.F.sum(axis=1) + data.G.sum(axis=1)) / 2)
    assert data.alpha == 0.1


def test_each_family_has_the_trait_that_names_it():
    assert (generate("sparse", n1=60, density=0.1).D != 0).mean() == pytest.approx(0.1, abs=0.02)
    assert (generate("signed", n1=60).D < 0).mean() == pytest.approx(0.5, abs=0.05)
    assert np.ptp(np.log10(generate("badly-scaled", K=30).c)) > 6
    tied = [generate("ties", seed=seed) for seed in range(10)]
    bases = [Follower(data).respond(Follower(data).rhs(data.h / 2)[None])[1][0] for data in tied]
    assert sum(basis.max_distance > 0.1 for basis in bases) >= 5


@pytest.mark.parametrize("seed", range(3))
def test_the_responsive_follower_moves_with_the_leader_and_changes_the_optimum(seed):
    data = generate("responsive", n1=18, seed=seed)
    best, unhindered = (solve(instance, backend="reference") for instance in (data, data.replace(b=0 * data.b)))
    assert sum(best.y) > 2
    assert best.objective < unhindered.objective
    [alone], *_ = Follower(data).respond(Follower(data).rhs(data.h)[None])
    assert np.abs(alone - best.y).sum() > 2


def test_tightness_scales_only_the_capacities():
    plain, tight = generate(), generate(tightness=0.25)
    assert tight.c == pytest.approx(plain.c / 2)
    assert tight.replace(c=plain.c).checksum == plain.checksum
    assert tight.name != plain.name


@pytest.mark.parametrize(
    "parameters",
    [
        *({"n1": 0}, {"n1": 10**6}, {"n1": 2000, "K": 100}, {"seed": -1}, {"seed": 1.5}),
        *({"density": 0.5}, {"noise": 0.5}, {"draw": 0}),
        *({"family": "sampled", **bad} for bad in ({"noise": 1.1}, {"noise": -0.1}, {"draw": -1}, {"draw": 0.5})),
    ],
)
def test_bad_parameters_are_refused(parameters):
    with pytest.raises(InputError):
        generate(**parameters)


def test_coupled_is_responsive_with_the_follower_at_full_weight():
    coupled, responsive = generate("coupled", n1=30), generate("responsive", n1=30)
    assert (coupled.b == generate(n1=30).b).all()
    assert (coupled.b == 4 * responsive.b).all()
    assert (coupled.F == responsive.F).all()


def test_sampled_observes_one_system_whatever_K_and_the_draw():
    training = generate("sampled", K=4000)
    test = generate("sampled", K=3000, draw=1)
    for field in ("F", "G", "h", "d"):
        assert np.array_equal(getattr(training, field), getattr(test, field))
    for field in ("a", "b", "D"):
        assert getattr(training, field).mean(axis=0) == pytest.approx(getattr(test, field).mean(axis=0), rel=0.03)
    assert len({*training.c, *test.c}) == 1
    assert training.c[0] == pytest.approx((training.a.sum() + training.b.sum()) / 4000 / 2, rel=0.01)
    assert training.rho == pytest.approx(1 / 4000) and training.q == pytest.approx(1 / 4000)
    assert not np.isin(generate("sampled", K=4000, draw=1).a, training.a).any()
    assert not np.isin(generate("sampled", K=4000, seed=1).F, training.F).any()


@pytest.mark.parametrize("noise", [0, 0.2, 1])
def test_sampled_has_a_separate_and_a_common_noise(noise):
    data = generate("sampled", K=10_000, noise=noise)
    prices = np.diagonal(data.D, axis1=1, axis2=2)
    common_variance = 0.1**2 / 3
    variance = (1 + noise**2 / 3) * (1 + common_variance) - 1
    for values in (np.hstack([data.a, data.b]), prices):
        covariances = np.cov((values / values.mean(axis=0)).T)
        assert np.diagonal(covariances).mean() == pytest.approx(variance, rel=0.03)
        assert covariances[np.triu_indices(len(covariances), 1)].mean() == pytest.approx(common_variance, rel=0.3)
    # A pair's profit is the same linear combination of its two items' own profits in every scenario.
    factors, *_ = np.linalg.lstsq(prices[:, :2], data.D[:, 0, 1])
    assert prices[:, :2] @ factors == pytest.approx(data.D[:, 0, 1])


def test_a_name_gives_the_recipe_back():
    recipe = Recipe("sampled", K=20, noise=0.25, draw=3, seed=4)
    assert recipe.name == "sampled-10x10-K20-m5-noise0.25-draw3-s4"
    assert Recipe.named(recipe.name) == recipe
    assert Recipe("sampled", noise=0.5, draw=0) == Recipe("sampled")


def test_a_suite_gives_each_special_parameter_only_to_its_family():
    entry = InstanceEntry(family=["sparse", "sampled", "paper"], density=0.5, noise="20%", draw=[0, 1])
    assert sorted(recipes(entry)) == [
        "paper-10x10-K10-m5-s0",
        "sampled-10x10-K10-m5-noise0.2-draw1-s0",
        "sampled-10x10-K10-m5-noise0.2-s0",
        "sparse-10x10-K10-m5-density0.5-s0",
    ]
