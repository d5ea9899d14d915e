"""What each built-in backend is good at, and how its work behaves.

The formulation `tuned`, `verify` and `compare` ask for a trait here, and never test a backend's name. This module
imports no solver, so stored results can be compared where a solver is not installed. A plug-in or a user's backend has
the default traits.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class BackendTraits:
    """The properties of one backend. Those that steer `tuned` were found by timing it on the generated families.

    Attributes:
        solves_milps: It is an adapter for a MILP solver, so `verify` can ask it for a second opinion.
        free_size_limit: The most rows, and the most variables, that its free edition takes. None if there is no limit.
        is_fast_on_quadratic_objectives: On larger problems, its own handling of products of binaries beats our
            linearisations.
        prefers_pair_variables: It is faster with a binary for each pair of items than with Glover's long rows.
        prefers_few_rows: Where a guessed worst-case distribution already bounds the objective, it is fastest on the
            linearisation with the fewest rows.
        gains_from_lazy_rows: It is nearly always faster if it first solves without the rows of the scenarios' profits.
        needs_robust_warm_start: In the robust model, it needs a second solve unless its warm start is optimal.
        work_repeats_on_threads: Equal runs report equal work, even on several threads.
        work_depends_on_processor: Equal runs report different work on different models of processor.
    """

    solves_milps: bool = False
    free_size_limit: int | None = None
    is_fast_on_quadratic_objectives: bool = False
    prefers_pair_variables: bool = False
    prefers_few_rows: bool = False
    gains_from_lazy_rows: bool = True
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
    ),
    "cpsat": BackendTraits(
        solves_milps=True,
        prefers_pair_variables=True,
        needs_robust_warm_start=True,
        work_repeats_on_threads=False,
    ),
    "scip": BackendTraits(solves_milps=True),
    # The reference is compiled for each processor, and that processor's rounding steers its search.
    "reference": BackendTraits(work_repeats_on_threads=False, work_depends_on_processor=True),
    "tabu": BackendTraits(),
}


def traits_of(backend: str | None) -> BackendTraits:
    """Returns the traits of the backend with this name, or the default ones if it is None or not built in."""
    return BUILT_IN_TRAITS.get(backend or "", BackendTraits())
