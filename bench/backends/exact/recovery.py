"""The best true values of a MILP's other variables, once its leader is fixed."""

from bilevel_bench.backends.exact.cuts import excluding, with_cuts
from bilevel_bench.backends.exact.refinement import refine, rounded
from bilevel_bench.backends.highs_model import solve_subproblem
from bilevel_bench.backends.interface import SOLVER_GAP
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array


def recover(milp: Matrices, values: Array, deadline: float) -> Array | None:
    """The best true solution with the same leader as `values`, or None if there is none."""
    fixed, best = milp.with_fixed(milp.x, values), None
    while (found := solve_subproblem(fixed, deadline)) is not None:
        promised, found = milp.value(found), rounded(milp, found)
        exact = refine(milp, found, deadline)
        if exact is not None and _falls_short(milp.value(exact), promised):
            # These integers are about to be excluded, and a true point need not be their best.
            better = refine(milp, exact, deadline, optimise=True)
            exact = exact if better is None else max(exact, better, key=milp.value)
        if exact is not None and (best is None or milp.value(exact) > milp.value(best)):
            best = exact
        if best is not None and not _falls_short(milp.value(best), promised):
            break
        fixed = with_cuts(excluding(fixed, milp.integer, found), milp, found, deadline)
    return best


def _falls_short(value: float, promised: float) -> bool:
    return promised - value > SOLVER_GAP * max(abs(promised), 1)
