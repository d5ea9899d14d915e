import pickle

import numpy as np
import pytest

from bilevel_bench import InputError, InputWarning, Instance, generate
from bilevel_bench.instances.problem import Model

SMALL = generate(n1=3, n2=2, K=3, m2=2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": np.ones((3, 4))}, r"a has shape 3 x 4; its shape must be K x n1 = 3 x 3"),
        ({"D": np.ones((3, 2))}, "D has shape 3 x 2; it must be K x n1 x n1"),
        ({"G": []}, "G is missing or empty"),
        ({"a": [[1, 2, 3], [1, 2], [1, 2, 3]]}, r"a\[1\] has shape 2, but a\[0\] has shape 3"),
        ({"c": [1, float("nan"), 1]}, r"c\[1\] is NaN"),
        ({"d": [1, float("inf")]}, r"d\[1\] is inf"),
        ({"d": [1, None]}, r"d\[1\] is null"),
        ({"d": [1, True]}, r"d\[1\] is True"),
        ({"d": [1, "much"]}, r"d\[1\]: 'much' is not a number"),
        ({"d": [1, "1,234"]}, "ambiguous; write 1234 or 1.234"),
        ({"d": np.array([1, 2j])}, "must be a real number"),
        ({"G": [[1, 1], [-0.5, 1]]}, r"G\[1\]\[0\] is -0.5; only D may have negative"),
        ({"rho": [0.3, 0.3, 0.3]}, "rho sums to 0.9, but probabilities must sum to 1"),
        ({"rho": [0.5, 0.25, 0.2401]}, "rho sums to 0.9901"),
        ({"q": [20, 30, 50]}, "look like percentages"),
        ({"q": [2, 3, 4]}, "look like counts, so divide them by 9"),
        ({"alpha": 10}, "alpha is 10; it must be a probability"),
        ({"alpah": 0.1}, "unknown field 'alpah'; did you mean 'alpha'"),
    ],
)
def test_bad_data_is_refused_by_field_and_cause(change, message):
    with pytest.raises(InputError, match=message):
        SMALL.replace(**change)


@pytest.mark.parametrize("typed", [0.333, 0.33, np.float32(1 / 3)])
def test_rounded_probabilities_are_normalised_with_a_warning(typed):
    with pytest.warns(InputWarning, match="rho sums to .* normalised"):
        assert SMALL.replace(rho=[typed] * 3).rho == pytest.approx([1 / 3] * 3, rel=1e-15)


def test_the_follower_may_be_left_out():
    data = Instance(D=[[[1]]], rho=[1], q=[1], a=[[1]], c=[1], alpha=0)
    assert (data.n2, data.m2, data.b.shape, data.F.shape, data.G.shape) == (0, 0, (1, 0), (0, 1), (0, 0))


def test_an_instance_keeps_its_own_read_only_copy():
    profits = np.ones((3, 3, 3))
    data = SMALL.replace(D=profits)
    profits[0, 0, 0] = 5
    assert data.D[0, 0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        data.D[0, 0, 0] = 5
    with pytest.raises(AttributeError, match="use replace"):
        data.alpha = 0.5


def test_the_checksum_follows_the_numbers_and_not_the_name():
    assert SMALL.replace(name="other").checksum == SMALL.checksum
    assert SMALL.replace(alpha=0.2).checksum != SMALL.checksum


@pytest.mark.parametrize("arguments", [("robust", -1), ("robust", 0, float("nan")), ("deterministic", 1), ("rubust",)])
def test_a_bad_model_is_refused(arguments):
    with pytest.raises(InputError):
        Model.named(*arguments)


def test_a_radius_implies_the_robust_model():
    assert Model.named(None, gamma=0.1) == Model.named(" ROBUST ", None, 0.1) == Model(True, 0, 0.1)


def test_an_instance_is_still_read_only_in_a_worker():
    sent = pickle.loads(pickle.dumps(generate(n1=3)))
    assert sent.checksum == generate(n1=3).checksum
    with pytest.raises(ValueError, match="read-only"):
        sent.D[0, 0, 0] = 1
