"""Refutes a claim about a problem by a known solution or by a proof.

The judge (and so `verify`), the audit and the command `check` all use this module. Each of them states what was claimed
as a `Claim` and what is known as `Evidence`, and gets the faults back as clauses for a message. The database's views
and the gate refute claims by the same rule as `contradictions`, but cannot import this module.

The problem is a maximisation, so a dual bound is an upper bound. `typical_profit` is always the instance's typical
profit, which sets the tolerance for values near zero. `beats` and `exceeds` both test "greater by more than the
tolerance". Near zero `beats` has the smaller tolerance, since it is for values that the checker computed.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from bilevel_bench.backends.interface import Status
from bilevel_bench.instances.library.problems import LibraryProblem
from bilevel_bench.instances.tolerance import beats, exceeds
from bilevel_bench.judging.proofs import Truth


class Claim(NamedTuple):
    """What one run says about a problem's optimum."""

    status: Status
    objective: float | None = None
    """The checker's value of the run's best solution, or None if the run has no solution."""
    bound: float | None = None
    """The run's dual bound, or None if it has none."""


class Proof(NamedTuple):
    """A proved limit on the value of every solution."""

    bound: float | None
    """The dual bound. None means that the problem was proved infeasible."""
    conflict_message: str
    """The fault to report if a checked solution beats the bound. `{objective}` stands for that solution's value."""


@dataclass(frozen=True)
class Evidence:
    """What one source knows about a problem: the value of its best solution, and perhaps a proof."""

    subject_and_verb: str
    """The words that come before "a solution worth ..." in a message, such as "the library has"."""
    objective: float | None
    """The value of the source's best solution, or None if it has no solution."""
    proof: Proof | None = None

    @classmethod
    def of_reference(cls, answer: Truth) -> Self:
        """Returns the evidence from a search by the reference. The search is a proof only if it finished."""
        conflict = "its solution worth {objective:.10g} passed the checker, but the reference found none as good"
        proof = Proof(answer.objective, conflict) if answer.complete else None
        return cls("the reference found", answer.objective, proof)

    @classmethod
    def of_library(cls, entry: LibraryProblem) -> Self:
        """Returns the evidence in the library's entry. Even an open problem has a proved bound there."""
        proved = "infeasibility" if entry.bound is None else f"a bound of {entry.bound:.10g}"
        conflict = (
            "THE LIBRARY IS CONTRADICTED: a solution worth {objective:.10g} passed the checker, "
            f"but {entry.name} has a proof of {proved}. The library or the checker is at fault; please report this run"
        )
        return cls("the library has", entry.objective, Proof(entry.bound, conflict))

    @property
    def solution_clause(self) -> str:
        """A clause such as "the library has a solution worth 12". The evidence must have a solution."""
        return f"{self.subject_and_verb} a solution worth {self.objective:.10g}"


def contradictions(claim: Claim, evidence: Evidence, typical_profit: float) -> list[str]:
    """Returns a list with the first way in which the evidence contradicts the claim, or an empty list."""
    proof = evidence.proof
    if proof is not None and _is_better(claim.objective, proof.bound, typical_profit):
        return [proof.conflict_message.format(objective=claim.objective)]
    if evidence.objective is None:
        return []
    if claim.status == Status.INFEASIBLE:
        return [f"it claims infeasibility, but {evidence.solution_clause}"]
    claims_an_optimum = claim.status == Status.OPTIMAL and claim.objective is not None
    if claims_an_optimum and _is_better(evidence.objective, claim.objective, typical_profit):
        return [f"it claims that {claim.objective:.10g} is optimal, but {evidence.solution_clause}"]
    if claim.bound is not None and _is_better(evidence.objective, bound_without_noise(claim), typical_profit):
        return [f"it claims a bound of {claim.bound:.10g}, but {evidence.solution_clause}"]
    return []


def self_contradictions(claim: Claim, typical_profit: float) -> list[str]:
    """Returns a list with the first way in which a claim's status, solution and bound disagree, or an empty list.

    The tolerance is wider near zero than in `contradictions`, since the bound is a solver's own number.
    """
    status, objective, bound = claim
    if objective is None:
        return []
    if status == Status.INFEASIBLE:
        return [f"it claims infeasibility, but reported a solution worth {objective:.10g}"]
    if bound is not None and exceeds(objective, bound, typical_profit):
        return [f"it claims a bound of {bound:.10g}, but reported a solution worth {objective:.10g}"]
    if status == Status.OPTIMAL and (bound is None or exceeds(bound, objective, typical_profit)):
        return [f"it claims that {objective:.10g} is optimal, but its bound ({bound}) does not prove that"]
    return []


def bound_without_noise(claim: Claim) -> float | None:
    """Returns the bound, raised to the objective if it is below that, as rounding may leave a solver's bound."""
    if claim.bound is None or claim.objective is None:
        return claim.bound
    return max(claim.bound, claim.objective)


def new_best_message(x: Iterable[float], objective: float, entry: LibraryProblem, typical_profit: float) -> str | None:
    """Returns an invitation to contribute the leader `x` if it improves on the library's best solution, or else None.

    A solution that even beats the library's bound is a contradiction, and gets no invitation.
    """
    if not _is_better(objective, entry.objective, typical_profit) or _is_better(objective, entry.bound, typical_profit):
        return None
    bits = "".join(f"{chosen:.0f}" for chosen in x)
    return (
        f"a new best solution of {entry.name}: {objective:.10g} beats the library's {entry.objective:.10g}. "
        f'To contribute it, put x = "{bits}" and objective = {objective!r} under '
        f"that name in instances/library/version{entry.version}.toml, and send the change to the project"
    )


def _is_better(value: float | None, other: float | None, typical_profit: float) -> bool:
    """Returns whether `value` is above `other` by more than the tolerance. None counts as minus infinity."""
    return value is not None and (other is None or beats(value, other, typical_profit))
