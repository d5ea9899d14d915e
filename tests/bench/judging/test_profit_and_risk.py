import re

import numpy as np
import pytest

from bilevel_bench import generate, save_instance, solve

from definitions import worst_expectation
from helpers import CASES, cli

FIGURES = ("expected_profit", "worst_case_profit", "nominal_risk", "worst_case_risk")


@pytest.mark.wide
@pytest.mark.parametrize("radii", [{}, {"beta": 1.0, "gamma": 0.1}])
def test_the_four_figures_follow_from_the_definitions(radii):
    data = generate("signed", n1=8, alpha=0.45, tightness=0.4, seed=7)
    result = solve(data, backend="highs", **radii)
    x = np.array(result.x)
    profits, violated = data.D @ x @ x, 1.0 * (data.a @ x + data.b @ result.y > data.c + 1e-6)
    true = [
        data.rho @ profits,
        -worst_expectation(-profits, data.rho, radii.get("beta", 0)),
        data.q @ violated,
        worst_expectation(violated, data.q, radii.get("gamma", 0)),
    ]
    assert len(set(np.round(true, 6))) == (4 if radii else 2) and all(true)
    assert [getattr(result, name) for name in FIGURES] == pytest.approx(true)
    save_instance(data, "data.json")
    shown = cli("solve", "data.json", "--backend", "highs", *(f"--{key}={r}" for key, r in radii.items())).stdout
    assert [float(re.search(rf"^{name} +(\S+)", shown, re.M)[1]) for name in FIGURES] == pytest.approx(true)


def test_there_are_none_without_a_solution():
    result = solve(CASES / "infeasible.json", backend="highs")
    assert [getattr(result, name) for name in FIGURES] == [None] * 4
