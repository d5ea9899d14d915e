"""Each plane's data against every leader."""

import itertools

import numpy as np
import pytest

from bilevel_bench import generate
from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.instances.truth import reference
from bilevel_bench.instances.truth.search import concave, fitting
from bilevel_bench.instances.truth.search.incumbent import Incumbent
from bilevel_bench.instances.truth.search.regions import NO_REGIONS
from bilevel_bench.instances.truth.search.root_lp import RootLp, root_of
from bilevel_bench.instances.truth.search.rows import rows_of
from bilevel_bench.instances.truth.search_interface import Request

from helpers import near, optimum_of


def prepared(family, n1, count):
    problem = Problem(generate(family, n1=n1), Model())
    incumbent = Incumbent(problem, print)
    rows = rows_of(problem, incumbent.feasibility)
    return incumbent, rows, root_of(rows, n1, count, NO_REGIONS, None)


@pytest.mark.parametrize("family", ["signed", "sparse", "badly-scaled"])
@pytest.mark.parametrize("count", [1, 4, 7])
def test_the_concave_function_is_concave_and_equals_the_profit_at_its_count(family, count):
    incumbent, rows, root = prepared(family, 8, count)
    fit = concave.with_concave_bound(incumbent.profits, rows.columns, root, lambda: False)
    assert np.linalg.eigvalsh(fit.concave.matrix).max() < 0
    for chosen in itertools.combinations(range(8), count):
        x = np.isin(range(8), chosen) * 1.0
        excess = x @ fit.concave.matrix @ x + fit.concave.linear @ x - incumbent.objective.value(x)
        assert -fit.cancellation_error <= excess <= 1e-9 * np.abs(incumbent.profits.pair).sum()


def test_a_diagonal_that_leaves_it_convex_is_refused(monkeypatch):
    incumbent, rows, root = prepared("signed", 8, 4)
    diagonal = concave._diagonal
    monkeypatch.setattr(concave, "_diagonal", lambda *arguments: 0.9 * diagonal(*arguments))
    assert concave.with_concave_bound(incumbent.profits, rows.columns, root, lambda: False) is None


@pytest.mark.parametrize("count", [10, 18])
def test_uneven_shares_lower_the_bound_of_sparse_profits(count):
    incumbent, _, root = prepared("sparse", 30, count)
    steps = fitting._subgradient_steps(incumbent.profits, RootLp(root, 30), count, 0)
    (first, _), *_, (last, moved) = steps
    assert last < 0.85 * first
    assert (moved == -moved.T).all()


@pytest.mark.wide
def test_signed_profits_get_their_fit_unasked_and_cplex_agrees():
    found = reference.search(Problem(generate("signed", n1=46), Model()), Request(200))
    assert found.complete and found.work < 10**6
    problem = Problem(generate("signed", n1=33, K=2), Model())
    assert optimum_of(problem) == near(optimum_of(problem, "cplex"))
