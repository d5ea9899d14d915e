import itertools

import numpy as np
import pytest

from bilevel_bench import InputError, check, evaluate, generate
from bilevel_bench.instances.truth.checker import Checker

from harsh import KINDS
from varied import FAMILIES, varied_problem


@pytest.mark.sampled
@pytest.mark.parametrize("kind", [*FAMILIES, *KINDS])
def test_it_says_of_every_leader_what_the_checker_says(kind):
    for problem in (varied_problem(kind, seed, 5) for seed in range(700, 706)):
        leaders, checker = np.array(list(itertools.product([0.0, 1.0], repeat=problem.instance.n1))), Checker(problem)
        values, feasible = evaluate(problem, leaders)
        assert feasible.tolist() == [checker.check_leader(x).ok for x in leaders]
        assert values.tolist() == [pytest.approx(checker.objective(x), rel=1e-10, abs=0) for x in leaders]


def test_one_leader_gives_scalars_and_none_gives_nothing():
    data, x = generate(n1=4, tightness=1), [0, 1, 1, 0]
    assert evaluate(data, x, beta=2) == (pytest.approx(check(data, x, beta=2).objective), True)
    assert evaluate(data, x).objective > evaluate(data, x, beta=2).objective
    assert evaluate(data, np.zeros((0, 4))).feasible.shape == (0,)


@pytest.mark.parametrize("leaders", [[1, 0], [[0, 1, 0, 0], [1]], [0, 0.5, 1, 1], [0, 2, 0, 0], [np.nan] * 4, 1])
def test_what_is_no_leader_is_refused(leaders):
    with pytest.raises(InputError, match="leader"):
        evaluate(generate(n1=4), leaders)
