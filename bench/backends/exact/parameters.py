"""Handles the solver parameters that a user sets, so that the solver's claims remain true of the problem.

Most parameters go to the solver unchanged. Each adapter lists the exceptions for its solver in a `ParameterRules`, and
solves its jobs through `ParameterRules.solve`. The section "Parameters" of docs/backends.md describes the effects.

Repair (repair.py) rescales the MILP and may call the solver several times. Each call is a *round*: the solver is given
a `Round`, and returns an `Attempt`.
"""

import math
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

from bilevel_bench.backends.exact.attempt import Attempt, Round, SolveRound
from bilevel_bench.backends.exact.lazy_rows import Fits
from bilevel_bench.backends.exact.repair import always_fits, solve_exactly
from bilevel_bench.backends.interface import SOLVED, SOLVER_INFINITY, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, InputWarning


def refuse_reserved(parameters: Mapping[str, Parameter], reserved: Collection[str]) -> None:
    """Raises an `InputError` if the user has set one of the solver's names for the time limit, threads, seed or gap."""
    refused = set(parameters) & set(reserved)
    if refused:
        raise InputError(
            f"parameter {min(refused)!r} is set alike for all solvers; the time limit, threads and seed "
            "have options of their own, and the gap is fixed"
        )


@dataclass(frozen=True)
class ParameterRules:
    """The names of one solver's parameters that need special handling. A pattern is a name with the wildcard `*`.

    Attributes:
        objective_values: Parameters whose value is an objective value. The user gives it in the problem's units, so it
            is rescaled as the objective is. `cutoff` and `margin` are rescaled too.
        cutoff: The parameter that makes the solver skip all solutions below a given objective value.
        margin: The parameter that makes it skip solutions which improve on its incumbent by less than a given amount.
        relative_margin: The same, with the amount given as a share of the incumbent's value.
        left_out: Parameters with which the solver would solve another problem, or report false bounds. They are
            dropped, with a warning.
        safeguards: Patterns for the tolerances and checks that the solver's proofs rest on. They are passed on, with a
            warning.
        overridden_by_default: The keys are parameters that we set by default. Each has patterns for the other
            parameters whose effect our setting could cancel. If the user sets one of those, our default is dropped,
            with a warning. If the user sets the key itself, the user's value replaces ours without a warning.
    """

    objective_values: Collection[str] = ()
    cutoff: str | None = None
    margin: str | None = None
    relative_margin: str | None = None
    left_out: Collection[str] = ()
    safeguards: Collection[str] = ()
    overridden_by_default: Mapping[str, Collection[str]] = field(default_factory=dict)

    def with_defaults(self, defaults: Mapping[str, Parameter], settings: Settings) -> dict[str, Parameter]:
        """Returns the user's parameters, together with our defaults, except those that could cancel a user's one."""
        kept_defaults = dict(defaults)
        for default, value in defaults.items():
            patterns = self.overridden_by_default.get(default, ())
            overridden = [name for name in settings.parameters if _matches(name, patterns)]
            if overridden and default not in settings.parameters:
                del kept_defaults[default]
                _warn(f"our default {default} = {value} is left out, since it could cancel {overridden[0]!r}")
        return kept_defaults | dict(settings.parameters)

    def solve(
        self, solve_round: SolveRound, job: Job, applies_cutoff: bool = False, fits: Fits = always_fits
    ) -> Outcome:
        """Calls `solve_exactly` with these arguments, and applies the rules to the job's parameters."""
        parameters = dict(job.settings.parameters)
        for name in job.settings.parameters:
            if name in self.left_out:
                del parameters[name]
                _warn(f"parameter {name!r} is left out: the solver's claims would not be about this problem")
            elif _matches(name, self.safeguards):
                _warn(f"parameter {name!r} changes a tolerance or a check that the solver's proof rests on")
        job = replace(job, settings=replace(job.settings, parameters=parameters))
        return solve_exactly(lambda round_: _AdjustedRound(self, round_).solve(solve_round), job, applies_cutoff, fits)


def _matches(name: str, patterns: Collection[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _rescaled_parameters(rules: ParameterRules, round_: Round) -> dict[str, Parameter]:
    """Returns the user's parameters, with each objective value in the units of the round's rescaled MILP."""
    parameters = dict(round_.settings.parameters)
    for name in round_.settings.parameters:
        if name not in (*rules.objective_values, rules.cutoff, rules.margin):
            continue
        value = float(parameters[name])
        # A value that stands for infinity is left as it is.
        if abs(value) < SOLVER_INFINITY * max(round_.objective_unit, 1):
            parameters[name] = max(-SOLVER_INFINITY, min(value / round_.objective_unit, SOLVER_INFINITY))
    return parameters


class _AdjustedRound:
    """One call of the solver, with the user's objective values rescaled and the solver's bounds corrected.

    With a user's cutoff or margin the solver skips solutions, and its dual bound does not cover those. So each bound b
    becomes max(b + margin, cutoff). The class is the solver's `Progress`, so that reported bounds are corrected too.
    """

    def __init__(self, rules: ParameterRules, round_: Round) -> None:
        self._round = round_
        self._parameters = _rescaled_parameters(rules, round_)
        cutoff = self._value_of(rules.cutoff, default=-math.inf)
        self._users_cutoff = cutoff if cutoff > -SOLVER_INFINITY else -math.inf
        self._margin = max(self._value_of(rules.margin, default=0), 0)
        self._relative_margin = self._value_of(rules.relative_margin, default=0)
        skipping_parameters = (rules.cutoff, rules.margin, rules.relative_margin)
        self._skipping_parameters = [name for name in skipping_parameters if name in self._parameters]

    def incumbent(self, x: Array) -> None:
        self._round.progress.incumbent(x)

    def bound(self, value: float) -> None:
        self._round.progress.bound(self._corrected(value))

    def solve(self, solve_round: SolveRound) -> Attempt:
        """Calls the solver, and weakens its bound if it has skipped solutions.

        If the bound is weakened, an "optimal" or "infeasible" is no proof, so the attempt's status becomes TIME_LIMIT.
        """
        settings = replace(self._round.settings, parameters=self._parameters)
        attempt = solve_round(replace(self._round, settings=settings, progress=self))
        bound = self._weaker_bound(attempt)
        if bound is None:
            return attempt
        if attempt.status not in SOLVED:
            return replace(attempt, bound=bound)
        message = f"the search skipped solutions because of {' and '.join(map(repr, self._skipping_parameters))}"
        return replace(attempt, status=Status.TIME_LIMIT, bound=bound, message=message)

    def _weaker_bound(self, attempt: Attempt) -> float | None:
        """Returns the bound that covers the skipped solutions, or None if the attempt needs no correction."""
        if attempt.status == Status.INFEASIBLE:
            # Solutions below the round's cutoff would not improve on repair's incumbent, so they may be skipped.
            return None if self._users_cutoff <= self._round.cutoff else self._users_cutoff
        if attempt.bound is None:
            return None
        bound = self._corrected(attempt.bound)
        return None if bound == attempt.bound else bound

    def _corrected(self, bound: float) -> float:
        """Returns the solver's bound, raised so that it also holds for the solutions that the solver has skipped."""
        relative_part = 0.0
        if self._relative_margin > 0:
            # A solver may take the share of the objective with or without its constant term. This covers both.
            relative_part = self._relative_margin * (abs(bound) + abs(self._round.milp.offset))
        return max(bound + self._margin + relative_part, self._users_cutoff)

    def _value_of(self, name: str | None, default: float) -> float:
        """Returns the user's value of a parameter, or `default` if it is not set or the solver has no such one."""
        return default if name is None else float(self._parameters.get(name, default))
