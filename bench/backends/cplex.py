"""The backend `cplex`: an adapter for IBM CPLEX, through docplex. Its measure of work is deterministic ticks.

`_attempt` calls CPLEX once, which is one *round*. Repair (exact/repair.py) calls `_attempt` until the answer is
*exact*: feasible up to round-off, and not only within CPLEX's tolerances.

A *product* is a column of the MILP that stands for the product of two binaries. Each row of `milp.products` has that
column, and then the columns of its two factors. To *convexify* is to add multiples of v - v^2 for binaries v, so that
the maximised objective becomes concave. `milp.squares` holds any such multiples that the formulation has chosen.
"""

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
from bilevel_bench.backends.exact.parameters import ParameterRules, refuse_reserved
from bilevel_bench.backends.interface import SOLVER_GAP, SOLVER_INFINITY, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.instances.arrays import Array, Indices
from bilevel_bench.instances.errors import InputError, InputWarning, unknown_name_message

# The most variables, and the most rows, that the free edition takes.
_FREE_LIMIT = 1000
# Our status for each of CPLEX's status codes.
_STATUSES = (
    # Optimal; optimal within the gap; optimal, but with small violations after unscaling.
    dict.fromkeys((101, 102, 115), Status.OPTIMAL)
    # Infeasible; infeasible or unbounded.
    | dict.fromkeys((103, 119), Status.INFEASIBLE)
    # Limits on solutions, nodes, seconds and ticks, with and without a solution.
    | dict.fromkeys((104, 105, 106, 107, 108, 131, 132), Status.TIME_LIMIT)
    # A stop at an objective value, by mip.limits.upperobjstop or lowerobjstop, with and without a solution.
    | dict.fromkeys((113, 114), Status.TIME_LIMIT)
    | dict.fromkeys((111, 112, 116, 117), Status.MEMORY_LIMIT)
)

# Our defaults, which `_defaults` combines.
# With CPLEX's own 1e-5, a binary that is nearly 0 loosens a big-M row too much. HiGHS and SCIP use 1e-6.
_TOLERANCES = {"mip.tolerances.integrality": 1e-6}
# With a good incumbent, most of the remaining work is to prove optimality. Heuristics then gain little, and further
# cuts slow each node.
_WITH_AN_INCUMBENT = {"mip.strategy.heuristicfreq": -1, "mip.limits.cutpasses": 1}
# Cuts at nodes slow a model with many rows more than they help. A plain knapsack, with about one row for each item,
# needs those cuts. This number of rows for each item lies between the two kinds of model.
_MANY_ROWS_PER_ITEM = 1.5
_WITH_AN_INCUMBENT_AND_MANY_ROWS = {"mip.strategy.search": 1, "mip.cuts.nodecuts": -1}
# If the objective has products of both signs, CPLEX may linearise them. That relaxation is weak, even with cuts. So
# these parameters keep the objective quadratic, and turn the cuts off.
_WITH_MIXED_PRODUCTS = {"preprocessing.qtolin": 0, "mip.limits.cutpasses": -1}
# If the model brings its own convexification, CPLEX must not replace it.
_WITH_SQUARES = _WITH_MIXED_PRODUCTS | {"preprocessing.qpmakepsd": 0}
# This applies once `Round.repair_number` is 2 or more. Each round's leader is excluded from later rounds by a row.
# If a row is violated by about the tolerance, presolve can return such an excluded leader again and again.
_IN_LATE_REPAIR = {"preprocessing.presolve": 0}

# If the user or one of our defaults changes any of these, CPLEX may refuse products of binaries as non-convex. We then
# convexify the objective ourselves.
_CONVEXIFYING_PARAMETERS = ("preprocessing.presolve", "preprocessing.reduce", "preprocessing.qpmakepsd")
# Our convexification exceeds what is needed by this share of the largest eigenvalue, to be safe from round-off.
_CONCAVITY_MARGIN = 1e-4
# CPLEX's error "Basis singular". It leaves the search tree intact.
_SINGULAR_BASIS = 1256
# With these, the resumed search can solve the node at which that error arose. They are not defaults, because numerical
# emphasis costs about 37% more ticks.
_AFTER_A_SINGULAR_BASIS = {"emphasis.numerical": 1, "simplex.limits.singularity": 1000}
# In a branching priority, this direction lets CPLEX choose which branch to take first.
_ANY_DIRECTION = 0

_CUT_PARAMETERS = (
    "mip.cuts.*",
    "mip.limits.eachcutlimit",
    "mip.limits.cutsfactor",
    "mip.limits.aggforcut",
    "mip.limits.gomory*",
)
_HEURISTIC_PARAMETERS = ("mip.strategy.*heur", "mip.strategy.heuristiceffort", "mip.submip.*")
# The user's parameters that need special handling. `ParameterRules` describes each group.
_PARAMETER_RULES = ParameterRules(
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
    overridden_by_default={
        "mip.limits.cutpasses": (*_CUT_PARAMETERS, "emphasis.mip"),
        "mip.cuts.nodecuts": (*_CUT_PARAMETERS, "emphasis.mip"),
        "mip.strategy.heuristicfreq": (*_HEURISTIC_PARAMETERS, "emphasis.mip"),
    },
)


class Cplex:
    """CPLEX as a `Backend`."""

    native = tuple(set(Feature) - {Feature.QUADRATIC_ROWS})

    def fits(self, milp: Matrices) -> bool:
        """Returns whether the licence allows a MILP of this size. The runner asks, to suggest a smaller formulation."""
        return max(_least_size(milp)) <= _FREE_LIMIT or not _is_free_edition()

    def version(self) -> str:
        return f"{cplex.__version__} {'free' if _is_free_edition() else 'full'}, docplex {version('docplex')}"

    def licence(self) -> str:
        """Returns the limits of the licence, or "none"."""
        return f"free edition: {_FREE_LIMIT} variables and {_FREE_LIMIT} rows" if _is_free_edition() else "none"

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        """Raises an `InputError` for a parameter that is reserved, unknown or has a bad value."""
        refuse_reserved(parameters, _common_parameters(Settings()))
        with Model() as model:
            _configure(model, parameters)

    def solve(self, job: Job) -> Outcome:
        if job.milp is not None and not self.fits(job.milp):
            return Outcome(Status.TOO_LARGE, message=_too_large_message(job.milp))
        return _PARAMETER_RULES.solve(_attempt, job, fits=self.fits)


@cache
def _is_free_edition() -> bool:
    return bool(Model.is_cplex_ce())


def _least_size(milp: Matrices) -> tuple[int, int]:
    """Returns the numbers of rows and of variables that CPLEX must be given. Repair can do without lazy rows."""
    if len(milp.omissible_rows):
        milp = milp.without_lazy_rows()
    row_count, _ = milp.size
    return row_count, len(_loaded_columns(milp))


def _loaded_columns(milp: Matrices) -> Indices:
    """Returns the columns that get a variable. Products get none, nor do fixed variables that appear nowhere."""
    is_loaded = ~milp.is_unused | (milp.lower < milp.upper)
    is_loaded[milp.x] = True  # The callback reads x by its columns.
    is_loaded[milp.products[:, 0]] = False
    return np.flatnonzero(is_loaded)


def _too_large_message(milp: Matrices, remark: str = "") -> str:
    rows, variables = _least_size(milp)
    return (
        f"the MILP has {variables} variables and {rows} rows{remark}, "
        f"but the free CPLEX takes {_FREE_LIMIT} of each; use the backend highs, cpsat or scip, "
        "or attach a full licence with 'docplex config --upgrade DIR'"
    )


def _attempt(round_: Round) -> Attempt:
    """Loads the round's MILP into CPLEX, and solves it once."""
    milp = round_.milp
    settings = round_.settings
    if not Cplex().fits(milp):
        return Attempt(Status.TOO_LARGE, message=_too_large_message(milp, " with its repair rows"))
    with Model(checker="off", ignore_names=True, output_level="error") as model:
        _configure(model, _PARAMETER_RULES.with_defaults(_defaults(round_), settings) | _common_parameters(settings))
        cplex_convexifies = all(attrgetter(name)(model.parameters).is_default() for name in _CONVEXIFYING_PARAMETERS)
        variables = _load(model, milp, {} if cplex_convexifies else _concavity_shift(milp))
        # The engine is CPLEX's own interface, which docplex wraps.
        engine = model.get_cplex()
        priorities = {column: level for column, level in milp.priorities.items() if column in variables}
        if priorities:
            order = [(variables[column].index, level, _ANY_DIRECTION) for column, level in priorities.items()]
            engine.order.set(order)
        engine.register_callback(_ProgressCallback).round_ = round_
        ticks_before = engine.get_dettime()
        _search(model, round_)
        details = model.solve_details
        status = _STATUSES.get(details.status_code, Status.ERROR)
        # The results come from the engine, because without a solution docplex reports no bound and 0 nodes.
        has_bound = status in (Status.OPTIMAL, Status.TIME_LIMIT, Status.MEMORY_LIMIT)
        bound = engine.solution.MIP.get_best_objective() if has_bound else SOLVER_INFINITY
        return Attempt(
            status=status,
            raw_status=f"{details.status_code} {details.status}",
            values=_best_point(engine.solution, variables, milp),
            bound=bound if abs(bound) < SOLVER_INFINITY else None,
            work=engine.get_dettime() - ticks_before,
            nodes=engine.solution.progress.get_num_nodes_processed(),
        )


def _defaults(round_: Round) -> dict[str, Parameter]:
    """Returns our default parameters for this round. The comments on the constants give the reasons."""
    milp = round_.milp
    defaults: dict[str, Parameter] = dict(_TOLERANCES)
    if round_.has_an_incumbent:
        defaults |= _WITH_AN_INCUMBENT
        row_count, _ = milp.size
        item_count = milp.x.stop - milp.x.start
        if row_count > _MANY_ROWS_PER_ITEM * item_count:
            defaults |= _WITH_AN_INCUMBENT_AND_MANY_ROWS
    if round_.repair_number > 1:
        defaults |= _IN_LATE_REPAIR
    product_coefficients = milp.objective[milp.products[:, 0]]
    if (product_coefficients > 0).any() and (product_coefficients < 0).any():
        defaults |= _WITH_MIXED_PRODUCTS
    if milp.squares:
        defaults |= _WITH_SQUARES
    return defaults


def _common_parameters(settings: Settings) -> dict[str, Parameter]:
    """Returns the time limit, threads, seed and gap, which all solvers get alike, under CPLEX's names."""
    # The time limit is set as a parameter, because docplex's own arguments for it round to whole seconds.
    return {
        "timelimit": settings.time_limit,
        "threads": settings.threads,
        "randomseed": settings.seed,
        "mip.tolerances.mipgap": SOLVER_GAP,
        "mip.tolerances.absmipgap": 0.0,
    }


def _configure(model: Model, parameters: Mapping[str, Parameter]) -> None:
    """Sets parameters by their dotted names. An unknown name or a bad value raises an `InputError`."""
    by_name = {
        parameter.qualified_name.removeprefix("parameters."): parameter
        for parameter in model.parameters.generate_params()
    }
    for name, value in parameters.items():
        if name not in by_name:
            raise InputError(unknown_name_message("CPLEX parameter", name, by_name))
        parameter = by_name[name]
        takes_integer = type(parameter.default_value) is int
        is_integer_text = isinstance(value, str) and value.lstrip("+-").isdecimal()
        try:
            parameter.set(int(value) if takes_integer and is_integer_text else value)
        except (DOcplexException, TypeError, ValueError):
            raise InputError(f"CPLEX parameter {name!r} does not take the value {value!r}") from None


def _concavity_shift(milp: Matrices) -> dict[int, float]:
    """Returns weights w, by column, such that adding w_i (v_i - v_i^2) for each i makes the objective concave.

    Those terms are 0 for binaries. The weights begin as the model's own, `milp.squares`. With Q for the symmetric
    matrix of the objective's products, all are then raised by the largest eigenvalue of Q - diag(w), if it is positive.
    """
    factor_columns, positions = np.unique(milp.products[:, 1:], return_inverse=True)
    first_factors, second_factors = positions.reshape(-1, 2).T
    # Q is this matrix plus its transpose.
    half_form = np.zeros((len(factor_columns), len(factor_columns)))
    half_form[first_factors, second_factors] = milp.objective[milp.products[:, 0]] / 2
    weights = np.array([milp.squares.get(column, 0.0) for column in factor_columns.tolist()])
    eigenvalues = np.linalg.eigvalsh(half_form + half_form.T - np.diag(weights))
    increase = eigenvalues.max(initial=0) + _CONCAVITY_MARGIN * np.abs(eigenvalues).max(initial=0)
    return dict(zip(factor_columns.tolist(), (weights + increase).tolist(), strict=True))


def _load(model: Model, milp: Matrices, concavity_weights: Mapping[int, float]) -> dict[int, Any]:
    """Adds the MILP to an empty docplex model, and returns its variables by column.

    Args:
        model: The docplex model.
        milp: The MILP. A column that is a product of two binaries gets no variable, but a term of the objective.
        concavity_weights: The result of `_concavity_shift`, or nothing if CPLEX convexifies the objective itself.
    """
    variables = _add_variables(model, milp)
    _add_rows(model, milp, variables)
    for members in milp.sos1:
        model.add_sos1([variables[column] for column in members])
    profits = milp.objective.tolist()
    linear = model.scal_prod_vars_all_different([*variables.values()], [profits[column] for column in variables])
    products = [profits[column] * variables[i] * variables[j] for column, i, j in milp.products.tolist()]
    squares = [weight * (variables[i] - variables[i] * variables[i]) for i, weight in concavity_weights.items()]
    model.maximize(model.sum([linear, *products, *squares]) + milp.offset)
    # docplex passes on only the integer variables of a warm start, and refuses a start that has none.
    start = {
        variables[column]: value for column, value in milp.start.items() if milp.integer[column] and column in variables
    }
    if start:
        model.add_mip_start(model.new_solution(start), EffortLevel.Auto, complete_vars=False)
    return variables


def _add_variables(model: Model, milp: Matrices) -> dict[int, Any]:
    """Adds a variable for each of `_loaded_columns`, and returns them by column."""
    lower = np.maximum(milp.lower, -model.infinity).tolist()
    upper = np.minimum(milp.upper, model.infinity).tolist()
    is_general_integer = milp.general.tolist()
    is_integer = milp.integer.tolist()
    variables = {}
    for column in _loaded_columns(milp).tolist():
        if is_general_integer[column]:
            variable_type = model.integer_vartype
        elif is_integer[column]:
            variable_type = model.binary_vartype
        else:
            variable_type = model.continuous_vartype
        variables[column] = model.var(variable_type, lower[column], upper[column])
    return variables


def _add_rows(model: Model, milp: Matrices, variables: dict[int, Any]) -> None:
    """Adds the indicator rows, and then the plain rows. Each row must be an equation or have only one finite limit."""
    term_variables = [variables[column] for column in milp.matrix.indices.tolist()]
    coefficients = milp.matrix.data.tolist()
    rows = {}
    for row, (start, end) in enumerate(pairwise(milp.matrix.indptr.tolist())):
        body = model.scal_prod_vars_all_different(term_variables[start:end], coefficients[start:end])
        lower = float(milp.row_lower[row])
        upper = float(milp.row_upper[row])
        if lower == upper:
            rows[row] = model.linear_constraint(body, lower, "eq")
        elif upper < np.inf:
            rows[row] = model.linear_constraint(body, upper, "le")
        else:
            rows[row] = model.linear_constraint(body, lower, "ge")
    for row, binary, active_value in milp.indicators.tolist():
        model.add_indicator(variables[binary], rows.pop(row), active_value)
    model.add_constraints_(list(rows.values()))


class _ProgressCallback(cplex.callbacks.MIPInfoCallback):  # type: ignore[misc]
    """Reports CPLEX's incumbents and bounds. It is an informational callback, so it does not change the search."""

    round_: Round
    best_value = -np.inf

    def __call__(self) -> None:
        value = self.get_incumbent_objective_value() if self.has_incumbent() else -np.inf
        if value > self.best_value:
            self.best_value = value
            x_columns = self.round_.milp.x
            self.round_.progress.incumbent(np.array(self.get_incumbent_values(x_columns.start, x_columns.stop - 1)))
        bound = self.get_best_objective_value()
        if abs(bound) < SOLVER_INFINITY:
            self.round_.progress.bound(bound)


def _search(model: Model, round_: Round) -> None:
    """Solves the loaded model. After a singular basis, it resumes the same search with the time that is left.

    It resumes only once, because a further call with unchanged parameters fails again at once.
    """
    # `start_clock` starts timing the solve if that has not begun, and returns the seconds that are left.
    model.parameters.timelimit = round_.start_clock()
    model.solve(log_output=round_.settings.log)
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
    model.parameters.timelimit = round_.start_clock()
    # Otherwise docplex would pass the warm start again.
    model.clear_mip_starts()
    model.solve(log_output=round_.settings.log)


def _best_point(solution: Any, variables: dict[int, Any], milp: Matrices) -> Array | None:
    """Returns the value of each column in CPLEX's best point, or None. Products are left at 0, for repair to fill in.

    `solution` is the engine's. docplex would withhold a point with small violations, although repair can use it.
    """
    if solution.get_solution_type() == solution.type.none:
        return None
    values = np.where(milp.lower == milp.upper, milp.lower, 0.0)
    values[list(variables)] = solution.get_values([variable.index for variable in variables.values()])
    return values
