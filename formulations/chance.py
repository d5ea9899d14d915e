"""The leader's chance constraint."""

from bilevel_bench.formulations.ambiguity import worst_case
from bilevel_bench.formulations.milp import Milp
from bilevel_bench.instances.problem import Problem


def chance_constraint(milp: Milp, problem: Problem) -> None:
    """Scenario k may be violated where z_k = 1, and those scenarios carry a risk of at most alpha."""
    data, model = problem.instance, problem.model
    z = milp.binary("z", data.K)
    M = data.a.sum(axis=1) + data.b.sum(axis=1) - data.c
    milp.add("scenario", data.a @ milp.x + data.b @ milp.y <= data.c + M * z)
    if model.robust:
        milp.add("risk", worst_case(milp, "2", z, 0, 1, data.q, model.gamma) <= data.alpha)  # (14)
    else:
        milp.add("risk", data.q @ z <= data.alpha)  # (7)
