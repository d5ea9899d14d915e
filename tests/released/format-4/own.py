import numpy as np

from bilevel_bench import evaluate
from bilevel_bench.formulations import paper


def own(problem, copies=1):
    milp = paper(problem)
    milp.add("nominal_risk", [problem.instance.q] * copies @ milp["z"] <= problem.instance.alpha)
    return milp


def prefixes(job, step=1):
    for x in np.tri(job.problem.instance.n1)[::step]:
        if evaluate(job.problem, x).feasible:
            job.progress.incumbent(x)
