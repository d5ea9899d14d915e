"""The leader's objective: the expected profit, or in the robust model its worst case. Every formulation adds it."""

import numpy as np

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.products import Products, profit_bounds
from bilevel_bench.formulations.parts.worst_case import WorstCase, building, worst_case
from bilevel_bench.instances.problem import Problem


def maximize_profit(milp: Milp, problem: Problem, products: Products, dual: WorstCase = worst_case) -> None:
    """Sets the objective: the expected profit under rho, or in the robust model the least one over H(rho, beta).

    Args:
        milp: The MILP to add to.
        problem: The instance and the model.
        products: The linearisation of the profits, such as `glover`. It receives all `K` matrices in the robust model,
            and only their mean in the deterministic one.
        dual: The form of the worst case, `worst_case` or `compact_worst_case`. Only the robust model uses it.

    Example:
        >>> from bilevel_bench.formulations import Milp, glover, maximize_profit
        >>> from bilevel_bench.instances.problem import Model, Problem
        >>> problem = Problem(bb.generate(n1=4), Model())
        >>> milp = Milp(problem.instance)
        >>> maximize_profit(milp, problem, glover)
    """
    data = problem.instance
    if not problem.model.robust:
        milp.maximize(products(milp, np.tensordot(data.rho, data.D, 1)[None]))
        return
    lowest, highest = profit_bounds(data.D)
    profits = Expression.of(products(milp, data.D))
    # The least expected profit is minus the largest expected loss. "1" is a suffix for the names of the dual variables.
    with building(problem):
        worst_loss = dual(milp, "1", -profits, -highest.max(), -lowest.min(), data.rho, problem.model.beta)
    milp.maximize(-Expression.of(worst_loss))  # The paper's equation (13).
