"""The backend `scip`: an adapter for SCIP, through PySCIPOpt. Its measure of work is LP iterations.

`_attempt` calls SCIP once, which is one *round*. Repair (exact/repair.py) calls `_attempt` until the answer is *exact*:
feasible up to round-off, and not only within SCIP's tolerances.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.parameters import ParameterRules, refuse_reserved
from bilevel_bench.backends.interface import SOLVER_GAP, SOLVER_INFINITY, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.errors import InputError

_LIMITS = ("time", "node", "totalnode", "stallnode", "sol", "bestsol", "restart", "primal", "dual")
_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "inforunbd": Status.INFEASIBLE,
    "memlimit": Status.MEMORY_LIMIT,
} | {f"{limit}limit": Status.TIME_LIMIT for limit in _LIMITS}
_DEFAULTS: dict[str, Parameter] = {
    # Ctrl-C is left to Python.
    "misc/catchctrlc": False,
    # On our small, dense models, long rounds of cuts and the restarts that repeat them cost most of the time.
    "separating/maxroundsroot": 3,
    "separating/maxrounds": 0,
    "presolving/maxrestarts": 0,
}
_NODE_CUT_PARAMETERS = (
    "separating/*freq",
    "separating/*bounddist",
    "separating/*/expbackoff",
    "constraints/*/sepafreq",
    "separating/*/maxrounds",
    "constraints/*/maxrounds",
    "*/maxsepacuts",
    "separating/maxcuts",
    "separating/maxstallrounds",
    "separating/minefficacy",
)
_RESTART_PARAMETERS = (
    "presolving/*restart*",
    "estimation/restarts/*",
    "conflict/restart*",
    "limits/*restart*",
    "*/maxruns",
)
# The user's parameters that need special handling. `ParameterRules` describes each group.
_PARAMETER_RULES = ParameterRules(
    objective_values=("limits/primal", "limits/dual", "misc/referencevalue"),
    left_out=("constraints/countsols/active",),
    safeguards=("numerics/*", "lp/check*", "constraints/components/feastolfactor"),
    overridden_by_default={
        "separating/maxroundsroot": ("*/*/maxroundsroot", "separating/maxstallroundsroot"),
        "separating/maxrounds": _NODE_CUT_PARAMETERS,
        "presolving/maxrestarts": _RESTART_PARAMETERS,
    },
)


class Scip:
    """SCIP as a `Backend`."""

    sequential = True
    native = tuple(set(Feature) - {Feature.CONVEXIFICATION})

    def version(self) -> str:
        model = pyscipopt.Model()
        release = f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"
        return f"{release}, PySCIPOpt {pyscipopt.__version__}"

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        """Raises an `InputError` for a parameter that is reserved, unknown or has a bad value."""
        refuse_reserved(parameters, _common_parameters(Settings()))
        _configured(parameters)

    def solve(self, job: Job) -> Outcome:
        return _PARAMETER_RULES.solve(_attempt, job)


def _common_parameters(settings: Settings) -> dict[str, Parameter]:
    """Returns the time limit, seed and gap, which all solvers get alike, under SCIP's names. SCIP gets one thread."""
    return {
        "limits/time": settings.time_limit,
        "lp/threads": 1,
        "randomization/randomseedshift": settings.seed,
        "limits/gap": SOLVER_GAP,
        "limits/absgap": 0.0,
    }


def _configured(parameters: Mapping[str, Parameter]) -> Any:
    """Returns an empty, silent SCIP model with these parameters."""
    model = pyscipopt.Model()
    model.hideOutput()
    for name, value in parameters.items():
        try:
            model.setParam(name, value)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"SCIP has no parameter {name!r} that takes the value {value!r}") from None
    return model


def _attempt(round_: Round) -> Attempt:
    """Loads the round's MILP into SCIP, and solves it once."""
    settings = round_.settings
    model = _configured(_PARAMETER_RULES.with_defaults(_DEFAULTS, settings) | _common_parameters(settings))
    model.hideOutput(not settings.log)
    variables = _load(model, round_.milp)
    is_searching = True

    def report(_: Any, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            round_.progress.incumbent(_best_values(model, variables[round_.milp.x]))
        elif is_searching:
            bound = _dual_bound(model)
            if bound is not None:
                round_.progress.bound(bound)

    model.attachEventHandlerCallback(report, [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED])
    # `start_clock` starts timing the solve, and returns the seconds that are left.
    model.setParam("limits/time", round_.start_clock())
    model.optimize()
    # `freeProb` below sends one more bound event. Its value is the incumbent's, which is not a valid bound.
    is_searching = False
    attempt = Attempt(
        status=_STATUSES.get(model.getStatus(), Status.ERROR),
        raw_status=model.getStatus(),
        values=_best_values(model, variables) if model.getNSols() else None,
        bound=_dual_bound(model),
        work=model.getNLPIterations() if model.getStage() >= pyscipopt.SCIP_STAGE.PRESOLVING else None,
        nodes=model.getNTotalNodes(),
    )
    model.freeProb()
    return attempt


def _best_values(model: Any, variables: list[Any]) -> Array:
    """Returns the values of these variables in SCIP's incumbent."""
    incumbent = model.getBestSol()
    return np.array([model.getSolVal(incumbent, variable) for variable in variables])


def _dual_bound(model: Any) -> float | None:
    bound = model.getDualbound()
    return None if model.isInfinity(abs(bound)) else float(bound)


def _load(model: Any, milp: Matrices) -> list[Any]:
    """Adds the MILP to an empty SCIP model, and returns each column's variable, or its expression if a product."""
    variables = _add_variables(model, milp)
    _add_rows(model, milp, variables)
    for members in milp.sos1:
        model.addConsSOS1([variables[column] for column in members])
    # Each row of `products` has the column of a product, and then the columns of its two binary factors.
    product_columns = milp.products[:, 0].tolist()
    quadratic_terms = [
        milp.objective[column] * variables[column] for column in product_columns if milp.objective[column]
    ]
    if quadratic_terms:
        # SCIP's objective must be linear, so a new variable stands for its quadratic part.
        model.addCons(model.addVar(lb=None, obj=1) <= pyscipopt.quicksum(quadratic_terms))
    model.addObjoffset(milp.offset)
    model.setMaximize()
    for column, priority in milp.priorities.items():
        model.chgVarBranchPriority(variables[column], priority)
    _add_warm_start(model, milp, variables)
    return variables


def _add_variables(model: Any, milp: Matrices) -> list[Any]:
    """Returns a new SCIP variable for each column. A column that is a product of two binaries gets that expression."""
    factors_of = {column: (first, second) for column, first, second in milp.products.tolist()}
    # `general` marks the integer variables that are not binary.
    types = np.select([milp.general, milp.integer], ["I", "B"], default="C").tolist()
    variables: list[Any] = []
    for column, variable_type in enumerate(types):
        if column in factors_of:
            first, second = factors_of[column]
            variables.append(variables[first] * variables[second])
        else:
            lower = max(milp.lower[column], -SOLVER_INFINITY)
            upper = min(milp.upper[column], SOLVER_INFINITY)
            variables.append(model.addVar(vtype=variable_type, lb=lower, ub=upper, obj=milp.objective[column]))
    return variables


def _add_rows(model: Any, milp: Matrices, variables: list[Any]) -> None:
    """Adds the plain rows and the indicator rows. Each finite limit of an indicator row gives one `<=` row."""
    columns = milp.matrix.indices.tolist()
    coefficients = milp.matrix.data.tolist()
    indicator_of = {row: (binary, active_value) for row, binary, active_value in milp.indicators.tolist()}
    for row, (start, end) in enumerate(pairwise(milp.matrix.indptr.tolist())):
        body = pyscipopt.quicksum(coefficients[term] * variables[columns[term]] for term in range(start, end))
        lower = milp.row_lower[row]
        upper = milp.row_upper[row]
        if row not in indicator_of:
            model.addCons(pyscipopt.ExprCons(body, max(lower, -SOLVER_INFINITY), min(upper, SOLVER_INFINITY)))
            continue
        binary, active_value = indicator_of[row]
        # SCIP's indicators take only `<=`.
        for side, limit in ((body, upper), (-body, -lower)):
            if limit < np.inf:
                model.addConsIndicator(side <= limit, variables[binary], activeone=bool(active_value))


def _add_warm_start(model: Any, milp: Matrices, variables: list[Any]) -> None:
    """Passes on the MILP's warm start, if it has one. SCIP completes a start that lacks some of its variables."""
    product_columns = set(milp.products[:, 0].tolist())
    start = {column: value for column, value in milp.start.items() if column not in product_columns}
    if not start:
        return
    solution = model.createSol() if len(start) == model.getNVars() else model.createPartialSol()
    for column, value in start.items():
        model.setSolVal(solution, variables[column], value)
    model.addSol(solution)
