"""Users' solver parameters that would change what "optimal", "infeasible" or a bound means, or meet our defaults."""

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from bilevel_bench.backends.exact.attempt import Attempt, Engine, Round
from bilevel_bench.backends.exact.repair import solve_exactly
from bilevel_bench.backends.interface import SOLVED, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, InputWarning

# Solvers write "no value" with numbers of this size or more.
_NO_VALUE = 1e20


def refuse_reserved(parameters: Mapping[str, Parameter], reserved: Collection[str]) -> None:
    for name in sorted(set(parameters) & set(reserved)):
        raise InputError(
            f"parameter {name!r} is set alike for all solvers; the time limit, threads and seed "
            "have options of their own, and the gap is fixed"
        )


@dataclass(frozen=True)
class Meanings:
    """What one solver's delicate parameters do."""

    objective_values: Collection[str] = ()
    """Given in the problem's units, while the solver sees a rescaled objective. The next two are as well."""
    cutoff: str | None = None
    """The solver looks for nothing worth less."""
    margin: str | None = None
    """It looks for nothing that improves by less."""
    relative_margin: str | None = None
    left_out: Collection[str] = ()
    """With these it would solve another problem, or report false bounds."""
    safeguards: Collection[str] = ()
    """Patterns for tolerances and checks that its proofs rest on."""
    cancels: Mapping[str, Collection[str]] = field(default_factory=dict)
    """For a default of ours, patterns for the parameters that it would rob of their effect."""

    def with_defaults(self, defaults: Mapping[str, Parameter], settings: Settings) -> dict[str, Parameter]:
        """The user's parameters, and those of our defaults that cancel none of them."""
        given, kept = settings.parameters, dict(defaults)
        for name, value in defaults.items():
            if name not in given and (own := [own for own in given if _matches(own, self.cancels.get(name, ()))]):
                del kept[name]
                _warn(f"our default {name} = {value} is left out, since it could cancel {own[0]!r}")
        return kept | dict(given)

    def solve(self, engine: Engine, job: Job, demands_better: bool = False) -> Outcome:
        kept = dict(job.settings.parameters)
        for name in job.settings.parameters:
            if name in self.left_out:
                del kept[name]
                _warn(f"parameter {name!r} is left out: the solver's claims would not be about this problem")
            elif _matches(name, self.safeguards):
                _warn(f"parameter {name!r} changes a tolerance or a check that the solver's proof rests on")
        job = replace(job, settings=replace(job.settings, parameters=kept))
        return solve_exactly(lambda round: _Narrowed(self, round).attempt(engine), job, demands_better)


def _matches(name: str, patterns: Collection[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


class _Narrowed:
    """A round in which the solver may skip solutions. Its bounds are widened to cover those."""

    def __init__(self, meanings: Meanings, round: Round) -> None:
        given = self._parameters = dict(round.settings.parameters)
        self._round = round
        for name in {*meanings.objective_values, meanings.cutoff, meanings.margin}.intersection(given):
            if name and abs(value := float(given[name])) < _NO_VALUE * max(round.objective_unit, 1):
                given[name] = max(-_NO_VALUE, min(value / round.objective_unit, _NO_VALUE))
        cutoff = float(given.get(meanings.cutoff or "", -math.inf))
        self._cutoff = cutoff if cutoff > -_NO_VALUE else -math.inf
        self._margin = max(float(given.get(meanings.margin or "", 0)), 0)
        self._share = float(given.get(meanings.relative_margin or "", 0))
        self._names = [name for name in (meanings.cutoff, meanings.margin, meanings.relative_margin) if name in given]

    def incumbent(self, x: Array) -> None:
        self._round.progress.incumbent(x)

    def bound(self, value: float) -> None:
        self._round.progress.bound(self._widened(value))

    def attempt(self, engine: Engine) -> Attempt:
        settings = replace(self._round.settings, parameters=self._parameters)
        found = engine(replace(self._round, settings=settings, progress=self))
        if found.status == Status.INFEASIBLE:
            if self._cutoff <= self._round.wanted[0]:
                return found
            bound = self._cutoff
        elif found.bound is None or (bound := self._widened(found.bound)) == found.bound:
            return found
        if found.status not in SOLVED:
            return replace(found, bound=bound)
        message = f"the search skipped solutions because of {' and '.join(map(repr, self._names))}"
        return replace(found, status=Status.TIME_LIMIT, bound=bound, message=message)

    def _widened(self, bound: float) -> float:
        # A solver may take its share of the objective with or without the constant term.
        relative = self._share * (abs(bound) + abs(self._round.milp.offset)) if self._share > 0 else 0
        return max(bound + self._margin + relative, self._cutoff)
