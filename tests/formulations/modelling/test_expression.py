import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.formulations import Milp

MATRIX = np.array([[1.0, 0, -2, 4], [0, 0, 0, 0], [3, 5, 0, 1]])


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: MATRIX @ (2 * x - 1)[::-1] + y,
        lambda x, y: 1 - (MATRIX.T @ y + x) / np.arange(1, 5),
        lambda x, y: x.sum() - np.array([1, 2, 3]) * y[1],
        lambda x, y: (x + x)[np.array([3, 3, 0])] + -y,
        lambda x, y: MATRIX[0] @ x[np.array([True, True, True, True])] + y[:0].sum(),
    ],
)
def test_expressions_compute_what_numpy_does(formula):
    milp, values = Milp(generate(n1=4, n2=3)), np.random.default_rng(0).random(7)
    milp.add("rows", formula(milp.x, milp.y) <= 0)
    milp.maximize(0)
    built = milp.matrices()
    assert built.matrix @ values - built.row_upper == pytest.approx(np.ravel(formula(values[:4], values[4:])))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda m: m.x * m.x, "not linear"),
        (lambda m: m.x + m.y, "4 and 3 entries"),
        (lambda m: 0 <= m.x <= 1, "chained comparison"),
        (lambda m: m.binary("x", 2), "used twice"),
        (lambda m: m.add("row", m.x * np.nan <= 1), "not finite"),
        (lambda m: m.maximize(m.x), "must have one"),
        (lambda m: m.matrices(), "no objective"),
    ],
)
def test_modelling_mistakes_are_explained(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake(Milp(generate(n1=4, n2=3)))
