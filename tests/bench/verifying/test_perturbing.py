import numpy as np

from bilevel_bench.instances.problem import Model, Problem
from bilevel_bench.verifying.perturbing import _largest_gain_per_flip

from helpers import TWO_ITEMS


def test_a_repeated_leader_does_not_pass_for_all_leaders():
    nothing = np.zeros(2)
    # Choosing the first item gains 5.
    assert _largest_gain_per_flip(Problem(TWO_ITEMS, Model()), nothing, [nothing] * 4) >= 5
