"""The leader's objective."""

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.ambiguity import WorstCase, worst_case
from bilevel_bench.formulations.parts.products import Products
from bilevel_bench.instances.problem import Problem


def maximize_profit(milp: Milp, problem: Problem, products: Products, dual: WorstCase = worst_case) -> None:
    """The expected profit under rho, or in the robust model under the worst distribution near rho."""
    data, model = problem.instance, problem.model
    if not model.robust:
        milp.maximize(products(milp, np.tensordot(data.rho, data.D, 1)[None]))
        return
    low = np.minimum(data.D, 0).sum(axis=(1, 2)).min()
    high = np.maximum(data.D, 0).sum(axis=(1, 2)).max()
    profits = Expression.of(products(milp, data.D))
    milp.maximize(-Expression.of(dual(milp, "1", -profits, -high, -low, data.rho, model.beta)))  # (13)
