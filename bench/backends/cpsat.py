"""The backend `cpsat`: an adapter for OR-Tools CP-SAT. Its measure of work is CP-SAT's deterministic time.

CP-SAT has only integer variables, so it solves the relaxation that exact/integer_scaling.py makes. There each
continuous variable is restricted to a *grid* of equal steps. Some objectives are also rounded up to a few thousand
equally spaced values, called *levels*.

`_attempt` calls CP-SAT once, which is one *round*. Repair (exact/repair.py) calls `_attempt` until the answer is
*exact*: feasible for the original MILP up to round-off.
"""

import json
from collections.abc import Mapping
from importlib.metadata import version
from itertools import pairwise

import numpy as np
from ortools.sat import sat_parameters_pb2
from ortools.sat.python import cp_model

from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.integer_scaling import IntegerModel, scale_to_integers
from bilevel_bench.backends.exact.parameters import ParameterRules, refuse_reserved
from bilevel_bench.backends.interface import SOLVER_GAP, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.instances.errors import InputError

# The number of grid steps in one unit of a continuous variable, which is rescaled so that its typical size is about 1.
# A finer grid gives a tighter relaxation, but larger coefficients. The value was chosen by experiment.
_FIRST_STEPS = 2.0**16
# A repair round or two is usual. More are a sign of nearly tied leaders, or of infeasible ones that the grid admits. So
# in each later round the number of steps doubles, up to a limit.
_REPAIR_ROUNDS_ON_FIRST_GRID = 2
_MAX_DOUBLINGS = 10
# After this many consecutive solutions with the same leader, CP-SAT is taken to be improving only the continuous
# variables, one grid step at a time. It is then stopped, since repair finds their best values in one solve. The rule
# applies only if the objective has a continuous variable.
_MOST_SOLUTIONS_WITH_ONE_LEADER = 8
# This is beyond every objective value of an `IntegerModel`.
_OBJECTIVE_INFINITY = 2**54
_DEFAULTS: dict[str, Parameter] = {
    # On one thread, only the full LP relaxation proves our models in good time.
    "linearization_level": 2,
    # On several threads, CP-SAT's subsolvers choose their own parameters. The one named "default" keeps ours.
    "extra_subsolvers": "default",
    # The next three suit variables on a fine grid. Cuts find little there, and presolve's dual reductions remove the
    # slack that lets an LP solution be rounded to the grid.
    "add_lp_constraints_lazily": False,
    "cut_level": 0,
    "keep_all_feasible_solutions_in_presolve": True,
    # This avoids a wrong optimum when the coefficients of Booleans sum to over 2^31 (google/or-tools#5293).
    "presolve_inclusion_work_limit": 0,
    # Otherwise Ctrl-C ends the search as though it had reached a limit.
    "catch_sigint_signal": False,
}
# The user's parameters that need special handling. `ParameterRules` describes each group.
_PARAMETER_RULES = ParameterRules(
    left_out=("enumerate_all_solutions", "fix_variables_to_their_hinted_value"),
    safeguards=("use_exact_lp_reason", "lp_*_tolerance", "instantiate_all_variables", "presolve_inclusion_work_limit"),
    overridden_by_default={
        "extra_subsolvers": ("subsolvers", "filter_subsolvers", "ignore_subsolvers", "subsolver_params"),
        "cut_level": ("*_cuts*", "*cut_*"),
        "add_lp_constraints_lazily": ("new_constraints_batch_size", "*_for_lp_constraints", "*_inactive_count"),
        "keep_all_feasible_solutions_in_presolve": ("*symmetry*", "presolve_b*", "*_bva", "*_sat_presolve"),
    },
)
_STATUSES = {
    cp_model.OPTIMAL: Status.OPTIMAL,
    cp_model.INFEASIBLE: Status.INFEASIBLE,
    cp_model.FEASIBLE: Status.TIME_LIMIT,
    cp_model.UNKNOWN: Status.TIME_LIMIT,
}


class CpSat:
    """CP-SAT as a `Backend`."""

    native = tuple(set(Feature) - {Feature.SOS1, Feature.CONVEXIFICATION})

    def version(self) -> str:
        return version("ortools")

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        """Raises an `InputError` for a parameter that is reserved, unknown or has a bad value."""
        refuse_reserved(parameters, [*_common_parameters(Settings()), "num_search_workers"])
        _configured(parameters)

    def solve(self, job: Job) -> Outcome:
        return _PARAMETER_RULES.solve(_attempt, job, applies_cutoff=True)


def _attempt(round_: Round) -> Attempt:
    """Scales the round's MILP to integers, loads it into CP-SAT, and solves it once."""
    doublings = min(max(round_.repair_number - _REPAIR_ROUNDS_ON_FIRST_GRID, 0), _MAX_DOUBLINGS)
    steps = _FIRST_STEPS * 2.0**doublings
    integer_model = scale_to_integers(round_.milp, steps, (round_.cutoff, round_.dual_bound))
    model = _load(integer_model, round_.milp)
    solver = _solver_for(round_, integer_model)
    callback = _ProgressCallback(round_, integer_model)
    solver.best_bound_callback = callback.on_bound
    if round_.settings.log:
        # This follows repair's line on the objective values in the log, so "them" means those values.
        print(f"bilevel-bench: on CP-SAT's grid, also divide them by {integer_model.objective_scale:.10g}", flush=True)
    solver.parameters.max_time_in_seconds = round_.start_clock()
    cpsat_status = solver.solve(model, callback)
    if cpsat_status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        # If the objective is rounded to levels, an extra last variable holds the level's number. The slice drops it.
        values = integer_model.values(np.array(solver.response_proto.solution))[: len(round_.milp.objective)]
        bound: float | None = solver.best_objective_bound / integer_model.objective_scale
    else:
        # Without a solution, the bound in CP-SAT's response is a meaningless 0.
        values = None
        bound = callback.last_bound
    return Attempt(
        # If we stopped the search ourselves, OPTIMAL tells repair to go on. Only the bound is taken as proved.
        status=Status.OPTIMAL if callback.has_stopped_search else _STATUSES.get(cpsat_status, Status.ERROR),
        raw_status=cpsat_status.name,
        values=values,
        bound=bound,
        work=solver.deterministic_time,
        nodes=solver.num_branches,
        message=solver.solution_info() if cpsat_status == cp_model.MODEL_INVALID else None,
        scale=steps,
    )


def _solver_for(round_: Round, integer_model: IntegerModel) -> cp_model.CpSolver:
    """Returns a solver with our defaults for this round, and the user's parameters."""
    settings = round_.settings
    defaults = dict(_DEFAULTS)
    if round_.milp.priorities:
        # CP-SAT's default search ignores branching priorities. PARTIAL_FIXED_SEARCH always follows them, but stalls
        # if the objective is rounded to levels. The portfolio search alternates between the priorities and other rules.
        search = "PORTFOLIO_WITH_QUICK_RESTART_SEARCH" if integer_model.counts_levels else "PARTIAL_FIXED_SEARCH"
        defaults["search_branching"] = search
    defaults["log_search_progress"] = settings.log
    solver = _configured(_PARAMETER_RULES.with_defaults(defaults, settings) | _common_parameters(settings))
    if integer_model.counts_levels or (round_.repair_number > 0 and _has_continuous_objective(round_.milp)):
        # Closing the last few grid steps of the gap can take very long. It is also needless: repair finds the leader's
        # exact value and excludes the leader, and the next round's bound covers all others. `coarsest_level` is the
        # difference between the highest and the lowest objective value within the variables' bounds, divided by the
        # number of levels.
        solver.parameters.absolute_gap_limit = integer_model.coarsest_level
    return solver


def _has_continuous_objective(milp: Matrices) -> bool:
    """Returns whether the objective has a continuous variable, other than those that may be treated as integer."""
    return bool(milp.objective[~(milp.integer | milp.implied)].any())


def _common_parameters(settings: Settings) -> dict[str, Parameter]:
    """Returns the time limit, threads, seed and gap, which all solvers get alike, under CP-SAT's names."""
    return {
        "max_time_in_seconds": settings.time_limit,
        "num_workers": settings.threads,
        "random_seed": settings.seed,
        "relative_gap_limit": SOLVER_GAP,
        "absolute_gap_limit": 0.0,
    }


def _configured(parameters: Mapping[str, Parameter]) -> cp_model.CpSolver:
    """Returns a solver with these parameters. An unknown name or a bad value raises an `InputError`."""
    solver = cp_model.CpSolver()
    for name, value in parameters.items():
        text = f"{name}: {_as_protobuf_text(name, value)}"
        if not hasattr(solver.parameters, name) or not solver.parameters.merge_text_format(text):
            raise InputError(f"CP-SAT has no parameter {name!r} that takes the value {value!r}")
    return solver


def _as_protobuf_text(name: str, value: Parameter) -> str:
    """Returns a value in protobuf's text format, which needs quotes around a string but none around an enum's name."""
    if isinstance(value, str) and _is_string_parameter(name):
        is_formatted_already = value.lstrip().startswith(("'", '"', "["))
        return value if is_formatted_already else json.dumps(value, ensure_ascii=False)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _is_string_parameter(name: str) -> bool:
    field = sat_parameters_pb2.SatParameters.DESCRIPTOR.fields_by_name.get(name)
    return field is not None and field.type == field.TYPE_STRING


def _load(integer_model: IntegerModel, milp: Matrices) -> cp_model.CpModel:
    """Returns the CP-SAT model. The indicators, products, warm start and priorities come from `milp`.

    The model's protobuf message is filled directly. CP-SAT's Python expressions are slower, and overflow silently.
    """
    model = cp_model.CpModel()
    # `domains` holds the upper bound of each integer variable. Every lower bound is 0.
    for upper in integer_model.domains.tolist():
        model.proto.variables.add().domain.extend([0, upper])
    _add_rows(model, integer_model, milp)
    _add_products(model, milp)
    for column, value in milp.start.items():
        grid_value = round((value - integer_model.origin[column]) * integer_model.steps[column])
        model.proto.solution_hint.vars.append(column)
        model.proto.solution_hint.values.append(grid_value)
    _set_objective(model, integer_model)
    _add_search_strategies(model, integer_model, milp)
    return model


def _add_rows(model: cp_model.CpModel, integer_model: IntegerModel, milp: Matrices) -> None:
    """Adds the linear rows. An indicator row gets the literal that enforces it; `~column` is the negated literal."""
    literals_of_row = {
        row: [binary if active_value else ~binary] for row, binary, active_value in milp.indicators.tolist()
    }
    columns = integer_model.matrix.indices.tolist()
    coefficients = integer_model.matrix.data.tolist()
    limits = integer_model.limits.tolist()
    source_rows = integer_model.source_rows.tolist()
    for row, (start, end) in enumerate(pairwise(integer_model.matrix.indptr)):
        constraint = model.proto.constraints.add()
        constraint.enforcement_literal.extend(literals_of_row.get(source_rows[row], []))
        linear = constraint.linear
        linear.vars.extend(columns[start:end])
        linear.coeffs.extend(coefficients[start:end])
        linear.domain.extend([cp_model.INT_MIN, limits[row]])


def _add_products(model: cp_model.CpModel, milp: Matrices) -> None:
    """Adds a constraint `product = first * second` for each product of two binaries."""
    for product, *factors in milp.products.tolist():
        constraint = model.proto.constraints.add().int_prod
        constraint.target.vars.append(product)
        constraint.target.coeffs.append(1)
        for factor in factors:
            expression = constraint.exprs.add()
            expression.vars.append(factor)
            expression.coeffs.append(1)


def _set_objective(model: cp_model.CpModel, integer_model: IntegerModel) -> None:
    """Sets the objective and its cutoff.

    CP-SAT minimises, so the coefficients are negated. With the factor -1 and the offset, it then reports values that
    are `objective_scale` times those of the MILP.
    """
    columns = np.flatnonzero(integer_model.objective)
    objective = model.proto.objective
    objective.vars.extend(columns.tolist())
    objective.coeffs.extend((-integer_model.objective[columns]).tolist())
    objective.domain.extend([-_OBJECTIVE_INFINITY, -integer_model.least_objective])
    objective.scaling_factor = -1.0
    objective.offset = -integer_model.objective_shift * integer_model.objective_scale


def _add_search_strategies(model: cp_model.CpModel, integer_model: IntegerModel, milp: Matrices) -> None:
    """Sets the branching order: the variables with priorities, then all binaries, then those with larger domains."""
    for priority in sorted(set(milp.priorities.values()), reverse=True):
        strategy = model.proto.search_strategy.add()
        strategy.variables.extend([column for column in milp.priorities if milp.priorities[column] == priority])
        strategy.domain_reduction_strategy = cp_model.SELECT_UPPER_HALF
    binary_strategy = model.proto.search_strategy.add()
    binary_strategy.variables.extend(np.flatnonzero(integer_model.domains == 1).tolist())
    binary_strategy.domain_reduction_strategy = cp_model.SELECT_MAX_VALUE
    # Bisecting a grid takes a few dozen branches, where trying its values in turn takes millions.
    grid_strategy = model.proto.search_strategy.add()
    grid_strategy.variables.extend(np.flatnonzero(integer_model.domains > 1).tolist())
    grid_strategy.variable_selection_strategy = cp_model.CHOOSE_MAX_DOMAIN_SIZE
    grid_strategy.domain_reduction_strategy = cp_model.SELECT_LOWER_HALF


class _ProgressCallback(cp_model.CpSolverSolutionCallback):
    """Reports CP-SAT's incumbents and bounds, and stops a search whose solutions keep the same leader.

    Attributes:
        last_bound: The latest dual bound, in the MILP's units.
        has_stopped_search: Whether this callback has stopped the search.
    """

    def __init__(self, round_: Round, integer_model: IntegerModel) -> None:
        super().__init__()
        self._round = round_
        self._integer_model = integer_model
        self._last_leader = b""
        self._solutions_with_last_leader = 0
        self.last_bound: float | None = None
        self.has_stopped_search = False

    def on_solution_callback(self) -> None:
        milp = self._round.milp
        leader = self._integer_model.values(np.array(self.response_proto.solution))[milp.x]
        self._round.progress.incumbent(leader)
        if leader.tobytes() != self._last_leader:
            self._last_leader = leader.tobytes()
            self._solutions_with_last_leader = 0
        self._solutions_with_last_leader += 1
        if self._solutions_with_last_leader >= _MOST_SOLUTIONS_WITH_ONE_LEADER and _has_continuous_objective(milp):
            self.has_stopped_search = True
            self.stop_search()

    def on_bound(self, scaled_bound: float) -> None:
        self.last_bound = scaled_bound / self._integer_model.objective_scale
        self._round.progress.bound(self.last_bound)
