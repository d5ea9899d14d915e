from bilevel_bench.formulations import paper


def own(problem, copies=1):
    milp = paper(problem)
    milp.add("nominal_risk", [problem.instance.q] * copies @ milp["z"] <= problem.instance.alpha)
    return milp
