import math

import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.backends.exact import lazy_rows
from bilevel_bench.backends.exact.lazy_rows import LazyRows
from bilevel_bench.formulations import Milp
from bilevel_bench.instances.problem import Model, Problem

from helpers import MILP_BACKENDS, claims_of

DATA = generate(n1=6, n2=0)


def least_of(profits):
    """Returns the MILP that maximises the least entry of `profits @ x`, with a lazy row for each entry."""
    milp = Milp(DATA)
    least = milp.continuous("least", (), -100, 100)
    with milp.lazily():
        milp.add("least_below", least <= profits @ milp.x)
    milp.maximize(least)
    return milp


def random_profits(count):
    return np.random.default_rng(0).uniform(-1, 2, (count, 6))


@pytest.mark.parametrize(("count", "most_rows", "rows_given"), [(50, 99, 1), (8, 99, 8), (8, 7, 0)])
def test_a_round_gets_the_binding_row_or_a_small_block_if_that_fits(count, most_rows, rows_given):
    profits = random_profits(count)
    milp = least_of(profits).matrices()
    rows = LazyRows(milp, fits=lambda relaxation: relaxation.size[0] <= most_rows)
    assert rows.relaxation(milp).size[0] == 0

    rows.add_needed(np.append(np.ones(6), 100), rounds_so_far=99, deadline=math.inf)
    relaxation = rows.relaxation(milp)
    assert relaxation.size[0] == rows_given
    if rows_given:
        assert (-relaxation.matrix[:, :6].sum(axis=1)).min() == pytest.approx(profits.sum(axis=1).min())


@pytest.mark.sampled
@pytest.mark.parametrize("rounds_without", [1, 5])
@pytest.mark.parametrize("backend", MILP_BACKENDS)
def test_row_generation_solves_a_milp_with_more_rows_than_the_free_cplex_takes(backend, rounds_without, monkeypatch):
    monkeypatch.setattr(lazy_rows, "_ROUNDS_WITHOUT_LAZY_ROWS", rounds_without)
    profits = random_profits(1200) + np.array([1, 0.9, 0.8, 0.7, 0, 0])
    leaders = np.array(list(np.ndindex((2,) * 6)))
    outcome = claims_of(Problem(DATA, Model()), backend, lambda _: least_of(profits)).outcome
    assert (outcome.status, outcome.objective) == ("optimal", pytest.approx((leaders @ profits.T).min(axis=1).max()))
    assert 0 < outcome.repair_rounds < len(leaders) / 2


def test_a_relaxation_fixes_the_variables_that_only_the_omitted_rows_needed():
    milp = Milp(DATA)
    excess = milp.continuous("excess", 2, 0, 5)
    milp.add("excess_above", excess >= milp.x[:2])
    milp.add("budget", excess.sum() + milp.x[2] <= 2)
    milp.maximize(milp.x.sum())
    relaxation = milp.matrices().relaxation_without(np.array([1]))
    assert relaxation.upper[6:].tolist() == [5, 0]
    assert relaxation.is_unused[6:].tolist() == [False, True]
