"""Holds a run's claims against what the reference or the library knows of its problem."""

from collections.abc import Iterable

from bilevel_bench.backends.interface import Status
from bilevel_bench.instances.library.problems import LibraryProblem
from bilevel_bench.instances.tolerance import beats
from bilevel_bench.judging.proofs import Truth


def against_reference(
    status: Status, objective: float | None, bound: float | None, truth: Truth, typical: float
) -> list[str]:
    if truth.complete and _beats(objective, truth.objective, typical):
        return [f"its solution worth {objective:.10g} passed the checker, but the reference found none as good"]
    return against_solution(status, objective, bound, "the reference found", truth.objective, typical)


def against_library(
    status: Status, objective: float | None, bound: float | None, listed: LibraryProblem, typical: float
) -> list[str]:
    if _beats(objective, listed.bound, typical):
        proved = "infeasibility" if listed.bound is None else f"a bound of {listed.bound:.10g}"
        return [
            f"THE LIBRARY IS CONTRADICTED: a solution worth {objective:.10g} passed the checker, but {listed.name} "
            f"has a proof of {proved}. The library or the checker is at fault; please report this run"
        ]
    return against_solution(status, objective, bound, "the library has", listed.objective, typical)


def new_record(x: Iterable[float], objective: float, listed: LibraryProblem, typical: float) -> str | None:
    if not _beats(objective, listed.objective, typical) or _beats(objective, listed.bound, typical):
        return None
    return (
        f"a new best solution of {listed.name}: {objective:.10g} beats the library's {listed.objective:.10g}. "
        f'To contribute it, put x = "{"".join(f"{entry:.0f}" for entry in x)}" and objective = {objective!r} under '
        f"that name in instances/library/version{listed.version}.toml, and send the change to the project"
    )


def _beats(objective: float | None, known: float | None, typical: float) -> bool:
    return objective is not None and (known is None or beats(objective, known, typical))


def against_solution(
    status: Status, objective: float | None, bound: float | None, who: str, worth: float | None, typical: float
) -> list[str]:
    if worth is None:
        return []
    found = f"{who} a solution worth {worth:.10g}"
    if status == Status.INFEASIBLE:
        return [f"it claims infeasibility, but {found}"]
    if status == Status.OPTIMAL and objective is not None and beats(worth, objective, typical):
        return [f"it claims that {objective:.10g} is optimal, but {found}"]
    # A bound may fall short of the run's own solution by a solver's noise.
    if bound is not None and beats(worth, bound if objective is None else max(bound, objective), typical):
        return [f"it claims a bound of {bound:.10g}, but {found}"]
    return []
