import numpy as np
import pytest

from bilevel_bench import InputWarning, generate
from bilevel_bench.formulations import Milp, maximize_profit
from bilevel_bench.instances.problem import Model, Problem

from helpers import ROBUST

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
        (lambda m: m.x * m.x * m.x, "more than two"),
        (lambda m: m.maximize(m.x[0] * m.y[1]), "must be binary, but y_1 is not"),
        (lambda m: m.indicator("i", m.y, m.y <= 0), "must be binary, but y_0 is not"),
        (lambda m: m.indicator("i", 2 * m.x, m.x <= 0), "a binary b, or 1 - b"),
        (lambda m: m.sos1("s", 1 - m.y), "takes variables"),
        (lambda m: m.sos1("s", m.x, m.y), "one length"),
        (lambda m: m.priority(m.y, 1), "binary or integer"),
        (lambda m: m.warm_start(m.x, [1, 0]), "each of its 4"),
        (lambda m: m["xx"], "did you mean 'x'"),
        (lambda m: m.x + m.y, "4 and 3 entries"),
        (lambda m: 0 <= m.x <= 1, "chained comparison"),
        (lambda m: m.binary("x", 2), "used twice"),
        (lambda m: m.add("row", m.x * np.nan <= 1), "not finite"),
        (lambda m: m.maximize(m.x), "must have one"),
        (lambda m: m.matrices(), "no objective"),
        (lambda m: m.maximize([m.x.sum()]), "one expression .* not a list"),
        (lambda m: np.array([m.x[0], m.x[1]]), "not a list"),
        (lambda m: m.y <= (m.x[0], 1, m.x[1]), "not a list"),
        (lambda m: [[m.x[0]] * 4] @ m.x, "not a list"),
        (lambda m: m.warm_start([m.x[0], m.x[1]], 0), "not a list"),
        (lambda m: m.sos1("s", [m.y[0], m.y[1]]), "not a list"),
        (lambda m: m.indicator("i", [m.x[0]], m.y <= 0), "not a list"),
        (lambda m: m.add("rows", [m.x[0] <= 0]), "rows is a list, where one constraint is wanted"),
    ],
)
def test_modelling_mistakes_are_explained(mistake, message):
    with pytest.raises((LookupError, TypeError, ValueError), match=message):
        mistake(Milp(generate(n1=4, n2=3)))


@pytest.mark.parametrize("model", [Model(), ROBUST])
def test_products_that_return_a_list_are_explained(model):
    problem = Problem(generate(n1=3), model)
    with pytest.raises(TypeError, match="not a list"):
        maximize_profit(Milp(problem.instance), problem, lambda milp, D: [milp.x @ own @ milp.x for own in D])


@pytest.mark.parametrize(
    ("stated", "whole"),
    [((0.1 * 3 / 0.1, 0.3 / 0.1), (3, 3)), ((-0.3 / 0.1, 3e9 * 0.7 / 0.07), (-3, 3e10)), ((0.001, 2.999), (1, 2))],
)
def test_an_integers_bounds_forgive_round_off_and_no_more(stated, whole):
    milp = Milp(generate(n1=4, n2=3))
    milp.integer("n", (), *stated)
    milp.maximize(milp["n"])
    assert (milp.matrices().lower[-1], milp.matrices().upper[-1]) == whole


def evaluated(formula):
    """What the formula gives on blocks x (4) and w (3 by 4), and what it gives on NumPy's arrays."""
    milp, values = Milp(generate(n1=4, n2=0)), np.random.default_rng(3).integers(0, 2, 16).astype(float)
    expression = formula(milp.x, milp.binary("w", (3, 4)))
    milp.add("rows", expression <= 0)
    milp.maximize(0)
    built = milp.matrices()
    point = np.append(values, values[built.products[:, 1]] * values[built.products[:, 2]])
    return (built.matrix @ point - built.row_upper).reshape(expression.shape), (values[:4], values[4:].reshape(3, 4))


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, w: w[2, 1] + w[-1, :] + w[:, 1:3].sum(),
        lambda x, w: w[[0, 2], [1, 3]] - (2 * w + 1)[0, ::2],
        lambda x, w: w[MATRIX > 0],
        lambda x, w: x @ MATRIX.T + np.sum(x) + np.sum(w, axis=1),
        lambda x, w: (w * MATRIX).sum(axis=0) + w.T @ np.arange(3) + np.arange(3) @ w,
        lambda x, w: w - x + np.arange(3)[:, None],
        lambda x, w: MATRIX.T @ w,
        lambda x, w: x @ (MATRIX.T @ MATRIX) @ x,
        lambda x, w: np.arange(32).reshape(2, 4, 4) @ x @ x,
        lambda x, w: (1 - x[:, None]) * (2 * x[None, :] + 3),
        lambda x, w: w @ (x - 1) + (x * x).sum(),
    ],
)
def test_blocks_and_products_have_numpys_values_and_shapes(formula):
    found, arrays = evaluated(formula)
    assert found.shape == formula(*arrays).shape
    assert found == pytest.approx(formula(*arrays))


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, w: w[5] + w[np.array([11, 0])] + w[3:5],
        lambda x, w: w[MATRIX.ravel() > 0],
        lambda x, w: MATRIX.ravel() @ w + len(w) + sum(w),
        lambda x, w: w * MATRIX.ravel(),
    ],
)
def test_one_index_is_still_flat(formula):
    found, (x, w) = evaluated(formula)
    assert found.ravel() == pytest.approx(np.ravel(formula(x, w.ravel())))


def test_a_column_plus_a_row_keeps_its_flat_meaning_with_a_warning():
    with pytest.warns(InputWarning, match="entry by entry"):
        found, (x, _) = evaluated(lambda x, w: x[:, None] + x[None, :])
    assert found.ravel() == pytest.approx(2 * x)
