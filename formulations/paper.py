"""MIP_D and MIP_D^R as Adasme, Lisser and Wang (2013) state them in their section 4, with their equation numbers."""

from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.chance import chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import fortet
from bilevel_bench.instances.problem import Problem


def paper(problem: Problem, big_m: float | None = None) -> Milp:
    """Returns the paper's MILP: MIP_D for the deterministic model, and MIP_D^R for the robust one.

    Args:
        problem: The instance and the model.
        big_m: The paper's constant L in the follower's complementarity rows. By default each L is replaced by a bound
            that is derived from the data and keeps the optimum. That bound differs from row to row.

    Example:
        >>> from bilevel_bench.formulations import paper
        >>> from bilevel_bench.instances.problem import Model, Problem
        >>> milp = paper(Problem(bb.generate(n1=4), Model()))
        >>> milp["psi"].shape
        (4, 4)
    """
    milp = Milp(problem.instance)  # (3), (16)
    maximize_profit(milp, problem, fortet)  # (13), (32) to (35)
    chance_constraint(milp, problem)  # (7), (14)
    complementarity(milp, problem.instance, big_m)  # (15) to (31)
    return milp
