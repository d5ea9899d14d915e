"""What each built-in backend is good at, and whether its work, its deterministic measure of effort, is reproducible.

The formulation `tuned`, `verify` and `compare` ask for a trait here, and never test a backend's name. This module
imports no solver, so stored results can be compared where a solver is not installed. A plug-in or a user's backend has
the default traits.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class BackendTraits:
    """The properties of one backend. Those that steer `tuned` were found by timing it on the generated families.

    Attributes:
        solves_milps: It is an adapter for a MILP solver, so `verify` can use it to solve a MILP again, and compare
            the answer with that of another solver.
        free_size_limit: The most rows, and the most variables, that its free edition takes. None if there is no limit.
        is_fast_on_quadratic_objectives: On larger problems, its own handling of products of binaries beats our
            linearisations.
        prefers_pair_variables: It is faster with a binary for each pair of items than with Glover's
            linearisation, which has one variable for each item and rows that hold all of that item's pair profits.
        prefers_few_rows: It is fastest on the linearisation with the fewest rows, if the MILP has a *cap*. The cap is
            the expected profit under the one distribution that the tabu search guesses to be the worst case. No leader
            earns more in its true worst case, so the cap is an upper bound on the robust objective.
        gains_from_lazy_rows: In a MILP with a cap, it is nearly always faster if it first solves without the rows that
            define each scenario's profit. If the cap of the solution found is above that solution's true worst-case
            profit, the MILP is solved again.
        gains_from_priorities: With many scenarios, it is faster if told to branch on the items before the scenarios.
        needs_robust_warm_start: In the robust model, it must solve the MILP a second time unless its warm start is
            optimal. So `tuned` runs the tabu search for it even on small problems.
        work_repeats_on_threads: Two runs of the same task report equal work, even on several threads.
        work_depends_on_processor: Runs of the same task report different work on different models of processor.
    """

    solves_milps: bool = False
    free_size_limit: int | None = None
    is_fast_on_quadratic_objectives: bool = False
    prefers_pair_variables: bool = False
    prefers_few_rows: bool = False
    gains_from_lazy_rows: bool = True
    gains_from_priorities: bool = False
    needs_robust_warm_start: bool = False
    work_repeats_on_threads: bool = True
    work_depends_on_processor: bool = False


BUILT_IN_TRAITS = {
    "highs": BackendTraits(solves_milps=True),
    "cplex": BackendTraits(
        solves_milps=True,
        free_size_limit=1000,
        is_fast_on_quadratic_objectives=True,
        prefers_few_rows=True,
        gains_from_lazy_rows=False,
        gains_from_priorities=True,
    ),
    "cpsat": BackendTraits(
        solves_milps=True,
        prefers_pair_variables=True,
        needs_robust_warm_start=True,
        work_repeats_on_threads=False,
    ),
    "scip": BackendTraits(solves_milps=True),
    # The reference is compiled for each processor, and rounding that differs between processors changes its search.
    "reference": BackendTraits(work_repeats_on_threads=False, work_depends_on_processor=True),
    "tabu": BackendTraits(),
}


def traits_of(backend: str | None) -> BackendTraits:
    """Returns the traits of the backend with this name, or the default ones if it is None or not built in."""
    return BUILT_IN_TRAITS.get(backend or "", BackendTraits())
