"""Finds the best exact solution of a MILP for a fixed leader x. Repair calls it for the leader of a solver's point.

"Exact" means feasible up to round-off, and not only within a solver's tolerance. With x fixed, a small MILP remains in
the other binaries and the continuous variables. HiGHS solves it, and `refine` then makes HiGHS's point exact. If that
is impossible or lowers the objective, the point's binaries are excluded and HiGHS solves again.
"""

from bilevel_bench.backends.exact.cuts import excluding, with_cuts
from bilevel_bench.backends.exact.refinement import refine, rounded
from bilevel_bench.backends.highs_model import solve_subproblem
from bilevel_bench.backends.interface import SOLVER_GAP
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.arrays import Array


def recover(milp: Matrices, values: Array, deadline: float) -> Array | None:
    """Returns the best exact solution with the same leader as `values`, or None if there is none.

    Args:
        milp: A rescaled MILP with only binaries, continuous variables and linear rows.
        values: One value for each column. Only the entries of x are read.
        deadline: The `time.perf_counter()` value at which a `TimeoutError` is raised.
    """
    subproblem = milp.with_fixed(milp.x, values)
    best = None
    while (point := solve_subproblem(subproblem, deadline)) is not None:
        upper_bound = milp.value(point)
        point = rounded(milp, point)
        exact = _exact_with_same_binaries(milp, point, upper_bound, deadline)
        if exact is not None and (best is None or milp.value(exact) > milp.value(best)):
            best = exact
        if best is not None and not _leaves_a_gap(milp.value(best), upper_bound):
            break
        # The first row added excludes these values of the binaries. The cuts exclude others that fail in the same way.
        subproblem = excluding(subproblem, milp.integer, point)
        subproblem = with_cuts(subproblem, milp, point, deadline)
    return best


def _exact_with_same_binaries(milp: Matrices, point: Array, upper_bound: float, deadline: float) -> Array | None:
    """Returns an exact solution with the binaries of `point`, or None if there is none.

    The solution either comes within `SOLVER_GAP` of `upper_bound`, or is the best with these values of the binaries.
    In both cases no better solution is lost if the caller excludes those values.
    """
    exact = refine(milp, point, deadline)
    if exact is None or not _leaves_a_gap(milp.value(exact), upper_bound):
        return exact
    optimised = refine(milp, exact, deadline, optimise=True)
    return exact if optimised is None else max(exact, optimised, key=milp.value)


def _leaves_a_gap(value: float, upper_bound: float) -> bool:
    """Returns whether the value is below the bound by more than the gap that solvers are asked to reach."""
    return upper_bound - value > SOLVER_GAP * max(abs(upper_bound), 1)
