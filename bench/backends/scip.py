"""SCIP, through PySCIPOpt. Its work is LP iterations."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.parameters import Meanings, refuse_reserved
from bilevel_bench.backends.interface import SOLVER_GAP, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.instances.errors import InputError

_STATUSES = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "inforunbd": Status.INFEASIBLE,
    "memlimit": Status.MEMORY_LIMIT,
} | {
    f"{kind}limit": Status.TIME_LIMIT
    for kind in ("time", "node", "totalnode", "stallnode", "sol", "bestsol", "restart", "primal", "dual")
}
_DEFAULTS: dict[str, Parameter] = {
    "misc/catchctrlc": False,
    # On these small, dense models, long rounds of cuts and the restarts that repeat them cost most of the time.
    "separating/maxroundsroot": 3,
    "separating/maxrounds": 0,
    "presolving/maxrestarts": 0,
}
_CUTS_AT_NODES = (
    *("separating/*freq", "separating/*bounddist", "separating/*/expbackoff", "constraints/*/sepafreq"),
    *(
        "separating/*/maxrounds",
        "constraints/*/maxrounds",
        "*/maxsepacuts",
    ),
    *("separating/maxcuts", "separating/maxstallrounds", "separating/minefficacy"),
)
_RESTARTS = ("presolving/*restart*", "estimation/restarts/*", "conflict/restart*", "limits/*restart*", "*/maxruns")
_MEANINGS = Meanings(
    objective_values=("limits/primal", "limits/dual", "misc/referencevalue"),
    left_out=("constraints/countsols/active",),
    safeguards=("numerics/*", "lp/check*", "constraints/components/feastolfactor"),
    cancels={
        "separating/maxroundsroot": ("*/*/maxroundsroot", "separating/maxstallroundsroot"),
        "separating/maxrounds": _CUTS_AT_NODES,
        "presolving/maxrestarts": _RESTARTS,
    },
)


class Scip:
    sequential = True
    native = tuple(set(Feature) - {Feature.CONVEXIFICATION})

    def version(self) -> str:
        model = pyscipopt.Model()
        release = f"{model.getMajorVersion()}.{model.getMinorVersion()}.{model.getTechVersion()}"
        return f"{release}, PySCIPOpt {pyscipopt.__version__}"

    def check_parameters(self, parameters: Mapping[str, Parameter]) -> None:
        refuse_reserved(parameters, _shared(Settings()))
        _configured(parameters)

    def solve(self, job: Job) -> Outcome:
        return _MEANINGS.solve(_attempt, job)


def _shared(settings: Settings) -> dict[str, Parameter]:
    return {
        "limits/time": settings.time_limit,
        "lp/threads": 1,
        "randomization/randomseedshift": settings.seed,
        "limits/gap": SOLVER_GAP,
        "limits/absgap": 0.0,
    }


def _configured(parameters: Mapping[str, Parameter]) -> Any:
    model = pyscipopt.Model()
    model.hideOutput()
    for name, value in parameters.items():
        try:
            model.setParam(name, value)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"SCIP has no parameter {name!r} that takes the value {value!r}") from None
    return model


def _load(model: Any, milp: Matrices) -> list[Any]:
    """A variable for each column, or for a product the expression."""
    products, variables = {column: pair for column, *pair in milp.products.tolist()}, list[Any]()
    kinds = np.where(milp.general, "I", np.where(milp.integer, "B", "C"))
    for column, (kind, lower, upper, gain) in enumerate(
        zip(kinds, milp.lower, milp.upper, milp.objective, strict=True)
    ):
        if pair := products.get(column):
            variables.append(variables[pair[0]] * variables[pair[1]])
        else:
            variables.append(model.addVar(vtype=str(kind), lb=max(lower, -1e20), ub=min(upper, 1e20), obj=gain))
    columns, coefficients = milp.matrix.indices.tolist(), milp.matrix.data.tolist()
    conditions = {row: condition for row, *condition in milp.indicators.tolist()}
    for row, (start, end) in enumerate(pairwise(milp.matrix.indptr.tolist())):
        body = pyscipopt.quicksum(coefficients[term] * variables[columns[term]] for term in range(start, end))
        lower, upper = milp.row_lower[row], milp.row_upper[row]
        if row not in conditions:
            model.addCons(pyscipopt.ExprCons(body, max(lower, -1e20), min(upper, 1e20)))
            continue
        switch, value = conditions[row]
        for side, limit in ((body, upper), (-body, -lower)):
            if limit < np.inf:
                model.addConsIndicator(side <= limit, variables[switch], activeone=bool(value))
    for members in milp.sos1:
        model.addConsSOS1([variables[column] for column in members])
    hints = [(variables[column], value) for column, value in milp.start.items() if column not in products]
    if gains := [milp.objective[column] * variables[column] for column in products if milp.objective[column]]:
        model.addCons(model.addVar(lb=None, obj=1) <= pyscipopt.quicksum(gains))
    model.addObjoffset(milp.offset)
    model.setMaximize()
    for column, level in milp.priorities.items():
        model.chgVarBranchPriority(variables[column], level)
    if hints:
        guess = model.createSol() if len(hints) == model.getNVars() else model.createPartialSol()
        for variable, value in hints:
            model.setSolVal(guess, variable, value)
        model.addSol(guess)
    return variables


def _attempt(round: Round) -> Attempt:
    model = _configured(_MEANINGS.with_defaults(_DEFAULTS, round.settings) | _shared(round.settings))
    model.hideOutput(not round.settings.log)
    variables = _load(model, round.milp)

    def best_values(chosen: list[Any]) -> Any:
        best = model.getBestSol()
        return np.array([model.getSolVal(best, variable) for variable in chosen])

    def dual_bound() -> float | None:
        bound = model.getDualbound()
        return None if model.isInfinity(abs(bound)) else float(bound)

    def on_event(_: Any, event: Any) -> None:
        if event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND:
            round.progress.incumbent(best_values(variables[round.milp.x]))
        elif searching and (bound := dual_bound()) is not None:
            round.progress.bound(bound)

    model.attachEventHandlerCallback(on_event, [SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.DUALBOUNDIMPROVED])
    model.setParam("limits/time", round.start())
    searching = True
    model.optimize()
    # Freeing the problem fires the bound event once more, with the incumbent's value.
    searching = False
    attempt = Attempt(
        status=_STATUSES.get(model.getStatus(), Status.ERROR),
        raw_status=model.getStatus(),
        values=best_values(variables) if model.getNSols() else None,
        bound=dual_bound(),
        work=model.getNLPIterations() if model.getStage() >= pyscipopt.SCIP_STAGE.PRESOLVING else None,
        nodes=model.getNTotalNodes(),
    )
    model.freeProb()
    return attempt
