"""IBM CPLEX, through docplex. Its work is deterministic ticks."""

from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from itertools import pairwise
from typing import Any

import cplex
import numpy as np
from docplex.mp.model import Model
from docplex.mp.utils import DOcplexException

from bilevel_bench.backends.contract import SOLVER_GAP, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.parameters import Meanings, refuse_reserved
from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.instances.errors import InputError, unknown

FREE_LIMIT = 1000
_NO_BOUND = 1e20
_STATUSES = (
    dict.fromkeys((101, 102, 115), Status.OPTIMAL)
    | dict.fromkeys((103, 119), Status.INFEASIBLE)
    # Limits on solutions, nodes, seconds and ticks, with and without a solution.
    | dict.fromkeys((104, 105, 106, 107, 108, 131, 132), Status.TIME_LIMIT)
    | dict.fromkeys((111, 112, 116, 117), Status.MEMORY_LIMIT)
)
# The default of 1e-5 lets a big-M row leak; this is the default of HiGHS and SCIP.
_TOLERANCES = {"mip.tolerances.integrality": 1e-6}
_MEANINGS = Meanings(
    objective_values=(
        "mip.tolerances.uppercutoff",
        "mip.limits.lowerobjstop",
        "mip.limits.upperobjstop",
        "mip.polishafter.absmipgap",
        "mip.pool.absgap",
    ),
    cutoff="mip.tolerances.lowercutoff",
    margin="mip.tolerances.objdifference",
    relative_margin="mip.tolerances.relobjdifference",
    left_out=("simplex.limits.lowerobj", "simplex.limits.upperobj"),
    safeguards=("simplex.tolerances.*", "barrier.*convergetol", "*.integrality", "*.linearization", "benders.tol*"),
)


class Cplex:
    def fits(self, milp: Matrices) -> bool:
        return max(milp.matrix.shape) <= FREE_LIMIT or not _is_free_edition()

    def version(self) -> str:
        return f"{cplex.__version__} {'free' if _is_free_edition() else 'full'}, docplex {version('docplex')}"

    def licence(self) -> str:
        return f"free edition: {FREE_LIMIT} variables and {FREE_LIMIT} rows" if _is_free_edition() else "none"

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        refuse_reserved(parameters, _shared(Settings()))
        with Model() as model:
            _configure(model, parameters)

    def solve(self, job: Job) -> Outcome:
        return _MEANINGS.solve(_attempt, job)


@cache
def _is_free_edition() -> bool:
    return bool(Model.is_cplex_ce())


def _shared(settings: Settings) -> dict[str, Parameter]:
    # docplex's own time-limit arguments round to whole seconds; the parameter does not.
    return {
        "timelimit": settings.time_limit,
        "threads": settings.threads,
        "randomseed": settings.seed,
        "mip.tolerances.mipgap": SOLVER_GAP,
        "mip.tolerances.absmipgap": 0.0,
    }


def _configure(model: Model, parameters: Mapping[str, Parameter]) -> None:
    known = {p.qualified_name.removeprefix("parameters."): p for p in model.parameters.generate_params()}
    for name, value in parameters.items():
        if name not in known:
            raise InputError(unknown("CPLEX parameter", name, known))
        try:
            known[name].set(value)
        except (DOcplexException, TypeError, ValueError):
            raise InputError(f"CPLEX parameter {name!r} does not take the value {value!r}") from None


def _load(model: Model, milp: Matrices) -> list[Any]:
    variables = [
        model.binary_var() if integer and (lower, upper) == (0, 1) else model.continuous_var(lower, upper)
        for integer, lower, upper in zip(
            milp.integer.tolist(),
            np.maximum(milp.lower, -model.infinity).tolist(),
            np.minimum(milp.upper, model.infinity).tolist(),
            strict=True,
        )
    ]
    terms, coefficients = [variables[column] for column in milp.matrix.indices], milp.matrix.data.tolist()
    rows = []
    for (start, end), lower, upper in zip(
        pairwise(milp.matrix.indptr.tolist()), milp.row_lower.tolist(), milp.row_upper.tolist(), strict=True
    ):
        body = model.scal_prod_vars_all_different(terms[start:end], coefficients[start:end])
        sense, limit = ("eq", lower) if lower == upper else ("le", upper) if upper < np.inf else ("ge", lower)
        rows.append(model.linear_constraint(body, limit, sense))
    model.add_constraints_(rows)
    model.maximize(model.scal_prod_vars_all_different(variables, milp.objective.tolist()) + milp.offset)
    return variables


class _Watcher(cplex.callbacks.MIPInfoCallback):  # type: ignore[misc]
    """An informational callback: unlike a control callback, it leaves the search as it is."""

    round: Round
    best = -np.inf

    def __call__(self) -> None:
        if self.has_incumbent() and (value := self.get_incumbent_objective_value()) > self.best:
            self.best, x = value, self.round.milp.x
            self.round.progress.incumbent(np.array(self.get_incumbent_values(x.start, x.stop - 1)))
        if abs(bound := self.get_best_objective_value()) < _NO_BOUND:
            self.round.progress.bound(bound)


def _too_large(round: Round) -> Attempt:
    rows, variables = round.milp.matrix.shape
    message = (
        f"the MILP has {variables} variables and {rows} rows{' with its repair rows' if round.number else ''}, "
        f"but the free CPLEX takes {FREE_LIMIT} of each; use the backend highs, cpsat or scip, "
        "or attach a full licence with 'docplex config --upgrade DIR'"
    )
    return Attempt(Status.TOO_LARGE, message=message)


def _attempt(round: Round) -> Attempt:
    if not Cplex().fits(round.milp):
        return _too_large(round)
    with Model(checker="off", ignore_names=True) as model:
        variables = _load(model, round.milp)
        _configure(model, {**_TOLERANCES, **round.settings.parameters, **_shared(round.settings)})
        engine = model.get_cplex()
        engine.register_callback(_Watcher).round = round
        model.parameters.timelimit, ticks = round.start(), engine.get_dettime()
        solution = model.solve()
        details = model.solve_details
        status = _STATUSES.get(details.status_code, Status.ERROR)
        # Asked directly: without a solution, docplex reports no bound and 0 nodes.
        stopped = status in (Status.OPTIMAL, Status.TIME_LIMIT, Status.MEMORY_LIMIT)
        bound = engine.solution.MIP.get_best_objective() if stopped else _NO_BOUND
        return Attempt(
            status=status,
            raw_status=f"{details.status_code} {details.status}",
            values=None if solution is None else np.array(solution.get_values(variables), dtype=float),
            bound=bound if abs(bound) < _NO_BOUND else None,
            work=engine.get_dettime() - ticks,
            nodes=engine.solution.progress.get_num_nodes_processed(),
        )
