"""OR-Tools CP-SAT, on the outward-rounded integer model. Its work is deterministic time."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from itertools import pairwise

import numpy as np
from ortools.sat import sat_parameters_pb2
from ortools.sat.python import cp_model

from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.integer_scaling import IntegerModel, scale_to_integers
from bilevel_bench.backends.exact.parameters import Meanings, refuse_reserved
from bilevel_bench.backends.interface import SOLVER_GAP, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.instances.errors import InputError

_FIRST_STEPS = 2.0**16
_MAX_DOUBLINGS = 10
# So many solutions in a row with one leader are a climb up the grid, which repair does in one step.
_CLIMB = 8
_DEFAULTS: dict[str, Parameter] = {
    # With one worker, only the full LP relaxation proves these models in good time.
    "linearization_level": 2,
    # Of several workers, only the one of this name keeps that level, or a user's.
    "extra_subsolvers": "default",
    # The next three suit variables on a fine grid. Cuts find little there, and presolve's dual
    # reductions squeeze out the slack that lets an LP solution be rounded to the grid.
    "add_lp_constraints_lazily": False,
    "cut_level": 0,
    "keep_all_feasible_solutions_in_presolve": True,
    # Avoids a wrong optimum when Boolean coefficients sum past 2^31 (google/or-tools#5293).
    "presolve_inclusion_work_limit": 0,
    # Otherwise Ctrl-C ends the search as though it had reached a limit.
    "catch_sigint_signal": False,
}
_MEANINGS = Meanings(
    left_out=("enumerate_all_solutions", "fix_variables_to_their_hinted_value"),
    safeguards=("use_exact_lp_reason", "lp_*_tolerance", "instantiate_all_variables", "presolve_inclusion_work_limit"),
    cancels={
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
    native = tuple(set(Feature) - {Feature.SOS1, Feature.CONVEXIFICATION})

    def version(self) -> str:
        return version("ortools")

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        refuse_reserved(parameters, [*_shared(Settings()), "num_search_workers"])
        _configured(parameters)

    def solve(self, job: Job) -> Outcome:
        return _MEANINGS.solve(_attempt, job, demands_better=True)


def _shared(settings: Settings) -> dict[str, Parameter]:
    return {
        "max_time_in_seconds": settings.time_limit,
        "num_workers": settings.threads,
        "random_seed": settings.seed,
        "relative_gap_limit": SOLVER_GAP,
        "absolute_gap_limit": 0.0,
    }


def _configured(parameters: Mapping[str, Parameter]) -> cp_model.CpSolver:
    solver = cp_model.CpSolver()
    for name, value in parameters.items():
        text = f"{name}: {_as_text(name, value)}"
        if not hasattr(solver.parameters, name) or not solver.parameters.merge_text_format(text):
            raise InputError(f"CP-SAT has no parameter {name!r} that takes the value {value!r}")
    return solver


def _as_text(name: str, value: Parameter) -> str:
    """Protobuf's text format wants quotes round text, and none round the name of a choice."""
    if isinstance(value, str) and _holds_text(name) and not value.lstrip().startswith(("'", '"', "[")):
        return json.dumps(value, ensure_ascii=False)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _holds_text(name: str) -> bool:
    field = sat_parameters_pb2.SatParameters.DESCRIPTOR.fields_by_name.get(name)
    return field is not None and field.type == field.TYPE_STRING


def _load(integers: IntegerModel, milp: Matrices) -> cp_model.CpModel:
    """Filled through the proto: expressions are slower, and overflow without a word."""
    model = cp_model.CpModel()
    for top in integers.domains.tolist():
        model.proto.variables.add().domain.extend([0, top])
    columns, coefficients = integers.matrix.indices.tolist(), integers.matrix.data.tolist()
    conditions = {row: [switch if value else ~switch] for row, switch, value in milp.indicators.tolist()}
    spans, limits = pairwise(integers.matrix.indptr), integers.limits.tolist()
    for (start, end), limit, source in zip(spans, limits, integers.source_rows.tolist(), strict=True):
        constraint = model.proto.constraints.add()
        constraint.enforcement_literal.extend(conditions.get(source, []))
        row = constraint.linear
        row.vars.extend(columns[start:end])
        row.coeffs.extend(coefficients[start:end])
        row.domain.extend([cp_model.INT_MIN, limit])
    for product, *factors in milp.products.tolist():
        both = model.proto.constraints.add().int_prod
        for expression, column in ((both.target, product), *((both.exprs.add(), factor) for factor in factors)):
            expression.vars.append(column)
            expression.coeffs.append(1)
    for column, value in milp.start.items():
        model.proto.solution_hint.vars.append(column)
        model.proto.solution_hint.values.append(round((value - integers.origin[column]) * integers.steps[column]))
    # CP-SAT minimises; the negative factor makes it report the maximum, in the MILP's units.
    used = np.flatnonzero(integers.objective)
    objective = model.proto.objective
    objective.vars.extend(used.tolist())
    objective.coeffs.extend((-integers.objective[used]).tolist())
    objective.domain.extend([-(2**54), -integers.least_objective])
    objective.scaling_factor = -1.0
    objective.offset = -integers.objective_shift * integers.objective_scale
    for level in sorted(set(milp.priorities.values()), reverse=True):
        first = model.proto.search_strategy.add()
        first.variables.extend([column for column, own in milp.priorities.items() if own == level])
        first.domain_reduction_strategy = cp_model.SELECT_UPPER_HALF
    binaries, grid = model.proto.search_strategy.add(), model.proto.search_strategy.add()
    binaries.variables.extend(np.flatnonzero(integers.domains == 1).tolist())
    binaries.domain_reduction_strategy = cp_model.SELECT_MAX_VALUE
    # Halving a grid variable takes a few dozen steps, where trying its values in turn takes millions.
    grid.variables.extend(np.flatnonzero(integers.domains > 1).tolist())
    grid.variable_selection_strategy = cp_model.CHOOSE_MAX_DOMAIN_SIZE
    grid.domain_reduction_strategy = cp_model.SELECT_LOWER_HALF
    return model


class _Watcher(cp_model.CpSolverSolutionCallback):
    def __init__(self, round: Round, integers: IntegerModel) -> None:
        super().__init__()
        self._round, self._integers = round, integers
        self.bound: float | None = None
        self._leader, self._in_a_row, self.is_climbing = b"", 0, False

    def on_solution_callback(self) -> None:
        leader = self._integers.values(np.array(self.response_proto.solution))[self._round.milp.x]
        self._round.progress.incumbent(leader)
        self._leader, self._in_a_row = leader.tobytes(), 1 + self._in_a_row * (leader.tobytes() == self._leader)
        if self._in_a_row >= _CLIMB and _has_objective_on_grid(self._round.milp):
            self.is_climbing = True
            self.stop_search()

    def on_bound(self, bound: float) -> None:
        self.bound = bound / self._integers.objective_scale
        self._round.progress.bound(self.bound)


def _has_objective_on_grid(milp: Matrices) -> bool:
    return bool(milp.objective[~(milp.integer | milp.implied)].any())


def _attempt(round: Round) -> Attempt:
    # A second round is usual. More mean near ties or false leaders, which a finer grid separates.
    steps = _FIRST_STEPS * 2.0 ** min(max(round.number - 2, 0), _MAX_DOUBLINGS)
    integers = scale_to_integers(round.milp, steps, round.wanted)
    model = _load(integers, round.milp)
    # CP-SAT's own search ignores a model's strategies, and one that always follows them stalls on linked grids.
    search = "PORTFOLIO_WITH_QUICK_RESTART_SEARCH" if integers.counts_levels else "PARTIAL_FIXED_SEARCH"
    order: dict[str, Parameter] = {"search_branching": search} if round.milp.priorities else {}
    log: dict[str, Parameter] = {"log_search_progress": round.settings.log}
    solver = _configured(_MEANINGS.with_defaults(_DEFAULTS | order | log, round.settings) | _shared(round.settings))
    if integers.counts_levels or (round.number and _has_objective_on_grid(round.milp)):
        # Proving the last steps of a grid can take for ever, and repair values and excludes the leader anyway.
        solver.parameters.absolute_gap_limit = integers.coarsest_level
    watcher = _Watcher(round, integers)
    solver.best_bound_callback = watcher.on_bound
    if round.settings.log:
        print(f"bilevel-bench: on CP-SAT's grid, also divide them by {integers.objective_scale:.10g}", flush=True)
    solver.parameters.max_time_in_seconds = round.start()
    raw = solver.solve(model, watcher)
    width = len(round.milp.objective)
    found = raw in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return Attempt(
        status=Status.OPTIMAL if watcher.is_climbing else _STATUSES.get(raw, Status.ERROR),
        raw_status=raw.name,
        values=integers.values(np.array(solver.response_proto.solution))[:width] if found else None,
        # Without a solution the response's bound is a meaningless 0.
        bound=solver.best_objective_bound / integers.objective_scale if found else watcher.bound,
        work=solver.deterministic_time,
        nodes=solver.num_branches,
        message=solver.solution_info() if raw == cp_model.MODEL_INVALID else None,
        scale=steps,
    )
