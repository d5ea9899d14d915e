"""IBM CPLEX, through docplex. Its work is deterministic ticks."""

import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from itertools import pairwise
from operator import attrgetter
from typing import Any

import cplex
import numpy as np
from docplex.mp.constants import EffortLevel
from docplex.mp.model import Model
from docplex.mp.utils import DOcplexException

from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.parameters import Meanings, refuse_reserved
from bilevel_bench.backends.interface import SOLVER_GAP, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError, InputWarning, unknown

FREE_LIMIT = 1000
_NO_BOUND = 1e20
_STATUSES = (
    dict.fromkeys((101, 102, 115), Status.OPTIMAL)
    | dict.fromkeys((103, 119), Status.INFEASIBLE)
    # Limits on solutions, nodes, seconds and ticks, with and without a solution.
    | dict.fromkeys((104, 105, 106, 107, 108, 131, 132), Status.TIME_LIMIT)
    # A stop at an objective value, by mip.limits.upperobjstop or lowerobjstop, with and without a solution.
    | dict.fromkeys((113, 114), Status.TIME_LIMIT)
    | dict.fromkeys((111, 112, 116, 117), Status.MEMORY_LIMIT)
)
# The default of 1e-5 lets a big-M row leak; this is the default of HiGHS and SCIP.
_TOLERANCES = {"mip.tolerances.integrality": 1e-6}
_WITH_A_SOLUTION = {"mip.strategy.heuristicfreq": -1, "mip.limits.cutpasses": 1}
# Cuts at nodes slow a tall model more than they help. A plain knapsack, with one row an item, needs them.
_ROWS_AN_ITEM = 1.5
_WITH_MANY_ROWS_TOO = {"mip.strategy.search": 1, "mip.cuts.nodecuts": -1}
# Left alone, CPLEX may linearise products of both signs, whose relaxation is weak, and then cut in vain.
_WITH_MIXED_PRODUCTS = {"preprocessing.qtolin": 0, "mip.limits.cutpasses": -1}
# Or it would replace the model's own convexification.
_WITH_SQUARES = _WITH_MIXED_PRODUCTS | {"preprocessing.qpmakepsd": 0}
_CONCAVITY_MARGIN = 1e-4
# Where a row is missed by about the tolerance, presolve can return an excluded leader again and again.
_IN_LATE_REPAIR = {"preprocessing.presolve": 0}
# With any of these changed, CPLEX may refuse products of binaries as non-convex.
_CONVEXIFYING = ("preprocessing.presolve", "preprocessing.reduce", "preprocessing.qpmakepsd")
# CPLEX's error "Basis singular". It leaves the search tree intact.
_SINGULAR_BASIS = 1256
# These get past the node that failed. They are no defaults, because numerical emphasis costs about 37% more ticks.
_AFTER_A_SINGULAR_BASIS = {"emphasis.numerical": 1, "simplex.limits.singularity": 1000}
_CUTS = ("mip.cuts.*", "mip.limits.eachcutlimit", "mip.limits.cutsfactor", "mip.limits.aggforcut", "mip.limits.gomory*")
_HEURISTICS = ("mip.strategy.*heur", "mip.strategy.heuristiceffort", "mip.submip.*")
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
    cancels={
        "mip.limits.cutpasses": (*_CUTS, "emphasis.mip"),
        "mip.cuts.nodecuts": (*_CUTS, "emphasis.mip"),
        "mip.strategy.heuristicfreq": (*_HEURISTICS, "emphasis.mip"),
    },
)


class Cplex:
    native = tuple(set(Feature) - {Feature.QUADRATIC_ROWS})

    def fits(self, milp: Matrices) -> bool:
        return max(milp.size) <= FREE_LIMIT or not _is_free_edition()

    def version(self) -> str:
        return f"{cplex.__version__} {'free' if _is_free_edition() else 'full'}, docplex {version('docplex')}"

    def licence(self) -> str:
        return f"free edition: {FREE_LIMIT} variables and {FREE_LIMIT} rows" if _is_free_edition() else "none"

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        refuse_reserved(parameters, _shared(Settings()))
        with Model() as model:
            _configure(model, parameters)

    def solve(self, job: Job) -> Outcome:
        if job.milp is not None and not self.fits(job.milp):
            return Outcome(Status.TOO_LARGE, message=_too_large(job.milp))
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
            is_whole = (
                isinstance(value, str) and value.lstrip("+-").isdecimal() and type(known[name].default_value) is int
            )
            known[name].set(int(value) if is_whole else value)
        except (DOcplexException, TypeError, ValueError):
            raise InputError(f"CPLEX parameter {name!r} does not take the value {value!r}") from None


def _concavity_shift(milp: Matrices) -> dict[int, float]:
    """Weights of x - x^2, which is 0 for a binary, that make the objective concave: the model's, topped up."""
    factors, places = np.unique(milp.products[:, 1:], return_inverse=True)
    form = np.zeros((len(factors), len(factors)))
    form[*places.reshape(-1, 2).T] = milp.objective[milp.products[:, 0]] / 2
    stated = np.array([milp.squares.get(column, 0.0) for column in factors.tolist()])
    eigenvalues = np.linalg.eigvalsh(form + form.T - np.diag(stated))
    lacking = eigenvalues.max(initial=0) + _CONCAVITY_MARGIN * np.abs(eigenvalues).max(initial=0)
    return dict(zip(factors.tolist(), (stated + lacking).tolist(), strict=True))


def _load(model: Model, milp: Matrices, shift: Mapping[int, float]) -> dict[int, Any]:
    """The variable of each column that is not a product."""
    lower, upper = np.maximum(milp.lower, -model.infinity).tolist(), np.minimum(milp.upper, model.infinity).tolist()
    kinds = (model.continuous_vartype, model.binary_vartype, model.integer_vartype)
    kind_of = (milp.integer.astype(int) + milp.general).tolist()
    declared = np.delete(np.arange(len(lower)), milp.products[:, 0]).tolist()
    variables = {column: model.var(kinds[kind_of[column]], lower[column], upper[column]) for column in declared}
    terms, coefficients = [variables[column] for column in milp.matrix.indices.tolist()], milp.matrix.data.tolist()
    rows = {}
    for row, (start, end) in enumerate(pairwise(milp.matrix.indptr.tolist())):
        body = model.scal_prod_vars_all_different(terms[start:end], coefficients[start:end])
        least, most = float(milp.row_lower[row]), float(milp.row_upper[row])
        sense, limit = ("eq", least) if least == most else ("le", most) if most < np.inf else ("ge", least)
        rows[row] = model.linear_constraint(body, limit, sense)
    for row, switch, value in milp.indicators.tolist():
        model.add_indicator(variables[switch], rows.pop(row), value)
    model.add_constraints_(list(rows.values()))
    for members in milp.sos1:
        model.add_sos1([variables[column] for column in members])
    gains = milp.objective.tolist()
    linear = model.scal_prod_vars_all_different([*variables.values()], [gains[column] for column in declared])
    quadratic = [gains[product] * variables[a] * variables[b] for product, a, b in milp.products.tolist()]
    quadratic += [weight * (variables[a] - variables[a] * variables[a]) for a, weight in shift.items()]
    model.maximize(model.sum([linear, *quadratic]) + milp.offset)
    # docplex passes on only the integers of a start, and refuses one that has none.
    if hints := {variables[column]: value for column, value in milp.start.items() if milp.integer[column]}:
        model.add_mip_start(model.new_solution(hints), EffortLevel.Auto, complete_vars=False)
    return variables


def _values(solution: Any, variables: dict[int, Any], milp: Matrices) -> Array | None:
    """Asked of CPLEX directly: docplex withholds a point with unscaled infeasibilities, which repair can use."""
    if solution.get_solution_type() == solution.type.none:
        return None
    values = np.zeros(len(milp.objective))
    values[list(variables)] = solution.get_values([variable.index for variable in variables.values()])
    return values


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


def _defaults(round: Round) -> dict[str, Parameter]:
    milp, defaults = round.milp, dict[str, Parameter](_TOLERANCES)
    if round.has_an_incumbent:
        defaults |= _WITH_A_SOLUTION
        if milp.size[0] > _ROWS_AN_ITEM * (milp.x.stop - milp.x.start):
            defaults |= _WITH_MANY_ROWS_TOO
    if round.number > 1:
        defaults |= _IN_LATE_REPAIR
    gains = milp.objective[milp.products[:, 0]]
    if (gains > 0).any() and (gains < 0).any():
        defaults |= _WITH_MIXED_PRODUCTS
    if milp.squares:
        defaults |= _WITH_SQUARES
    return defaults


def _too_large(milp: Matrices, remark: str = "") -> str:
    rows, variables = milp.size
    return (
        f"the MILP has {variables} variables and {rows} rows{remark}, "
        f"but the free CPLEX takes {FREE_LIMIT} of each; use the backend highs, cpsat or scip, "
        "or attach a full licence with 'docplex config --upgrade DIR'"
    )


def _search(model: Model, round: Round) -> None:
    """Solves the loaded model. After a singular basis, it resumes the same search with the time that is left.

    It resumes only once, because a further call with unchanged parameters fails again at once.
    """
    model.parameters.timelimit = round.start()
    model.solve(log_output=round.settings.log)
    if model.solve_details.status_code != _SINGULAR_BASIS:
        return
    message = (
        f"CPLEX met a singular basis (error {_SINGULAR_BASIS}), and its search resumed with emphasis.numerical = 1"
    )
    warnings.warn(message, InputWarning, stacklevel=2)
    _configure(model, _AFTER_A_SINGULAR_BASIS)
    # CPLEX counts its limits anew for each call, so what is already spent is taken off.
    ticks_left = model.parameters.dettimelimit.get() - model.solve_details.deterministic_time
    model.parameters.dettimelimit = max(ticks_left, 0)
    model.parameters.timelimit = round.start()
    # docplex would pass the warm start again.
    model.clear_mip_starts()
    model.solve(log_output=round.settings.log)


def _attempt(round: Round) -> Attempt:
    if not Cplex().fits(round.milp):
        return Attempt(Status.TOO_LARGE, message=_too_large(round.milp, " with its repair rows"))
    with Model(checker="off", ignore_names=True, output_level="error") as model:
        parameters = _MEANINGS.with_defaults(_defaults(round), round.settings) | _shared(round.settings)
        _configure(model, parameters)
        convexifies = all(attrgetter(name)(model.parameters).is_default() for name in _CONVEXIFYING)
        variables = _load(model, round.milp, {} if convexifies else _concavity_shift(round.milp))
        engine = model.get_cplex()
        if order := round.milp.priorities:
            engine.order.set([(variables[column].index, level, 0) for column, level in order.items()])
        engine.register_callback(_Watcher).round = round
        ticks = engine.get_dettime()
        _search(model, round)
        details = model.solve_details
        status = _STATUSES.get(details.status_code, Status.ERROR)
        # Asked directly: without a solution, docplex reports no bound and 0 nodes.
        stopped = status in (Status.OPTIMAL, Status.TIME_LIMIT, Status.MEMORY_LIMIT)
        bound = engine.solution.MIP.get_best_objective() if stopped else _NO_BOUND
        return Attempt(
            status=status,
            raw_status=f"{details.status_code} {details.status}",
            values=_values(engine.solution, variables, round.milp),
            bound=bound if abs(bound) < _NO_BOUND else None,
            work=engine.get_dettime() - ticks,
            nodes=engine.solution.progress.get_num_nodes_processed(),
        )
