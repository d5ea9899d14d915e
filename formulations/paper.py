"""MIP_D and MIP_D^R as Adasme, Lisser and Wang (2013) state them in their section 4."""

from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.chance import chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import fortet
from bilevel_bench.instances.problem import Problem


def paper(problem: Problem, big_m: float | None = None) -> Milp:
    """The paper's MILP: all Fortet products, and complementarity with derived bounds or a literal L."""
    milp = Milp(problem.instance)  # (3), (16)
    maximize_profit(milp, problem, fortet)  # (13), (32) to (35)
    chance_constraint(milp, problem)  # (7), (14)
    complementarity(milp, problem.instance, big_m)  # (15) to (31)
    return milp
