import warnings

import pytest

from bilevel_bench import InputWarning, generate
from bilevel_bench.formulations.paper import paper
from bilevel_bench.instances.problem import Model, Problem

from helpers import ROBUST, case


@pytest.mark.parametrize("model", [Model(), ROBUST])
def test_it_has_the_papers_variables_and_rows(model):
    n1, n2, K, m2 = 7, 5, 3, 2
    milp = paper(Problem(generate(n1=n1, n2=n2, K=K, m2=m2), model)).matrices()
    binaries = n1 + n1**2 + K + m2 + 2 * n2
    rows = K + 1 + 3 * n1**2 + m2 + n2 + 2 * (m2 + 2 * n2) + 4 * K * model.robust
    assert milp.integer.sum() == binaries
    assert milp.matrix.shape == (rows, binaries + 2 * n2 + m2 + 2 * (K + 2) * model.robust)


def test_a_literal_constant_stands_in_all_six_families():
    milp = paper(case("paper-size"), big_m=12345.0).matrices()
    families = [block for name, block in milp.constraints.items() if name.startswith("nu")]
    assert [set(abs(milp.matrix[block.span]).max(axis=1).toarray().ravel()) for block in families] == [{12345.0}] * 6


def test_it_warns_only_when_the_constant_is_below_a_derived_bound():
    with pytest.warns(InputWarning, match=r"L = 10000 is below the derived bound 5.0244e\+07 on lambda"):
        paper(case("large-duals"), big_m=1e4)
    with warnings.catch_warnings(action="error"):
        paper(case("large-duals"), big_m=1e8)
