import pytest

from bilevel_bench import generate, load_instance, save_instance
from bilevel_bench.instances.risk_level import intended_alpha


@pytest.mark.parametrize(
    ("computed", "meant"),
    [(1 - 0.9995, 0.0005), (1 - 0.9999, 0.0001), (1 - 0.999999999999, 1e-12), (0.000499999999999945, 0.0005)],
)
def test_a_subtraction_gives_the_decimal_that_was_meant(computed, meant):
    assert computed < meant == intended_alpha(computed)


def test_a_difference_of_fractions_allows_its_own_fraction_and_little_more():
    for count in range(101, 5000):
        assert 1 / count <= intended_alpha(1 - (count - 1) / count) * (1 + 1e-15) <= 1 / count + 1e-15


@pytest.mark.parametrize("alpha", [0, 1e-20, 1e-12 / 3, 0.0005, 0.000499999999, 1 / 3000, 1 - 0.9, 0.3333333, 1])
def test_any_other_alpha_stays_as_it_is(alpha):
    assert intended_alpha(alpha) == alpha


def test_files_and_the_checksum_keep_the_stated_alpha():
    computed = generate(n1=3).replace(alpha=1 - 0.9995)
    save_instance(computed, "instance.json")
    loaded = load_instance("instance.json")
    assert (loaded.alpha, loaded.stated_alpha) == (0.0005, 1 - 0.9995)
    assert loaded.checksum == computed.checksum != computed.replace(alpha=0.0005).checksum
