"""SCIP, through PySCIPOpt. Its work is LP iterations."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE

from bilevel_bench.backends.contract import SOLVER_GAP, Job, Outcome, Parameter, Settings, Status
from bilevel_bench.backends.exact.attempt import Attempt, Round
from bilevel_bench.backends.exact.parameters import Meanings, refuse_reserved
from bilevel_bench.formulations.modelling.matrices import Matrices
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
_MEANINGS = Meanings(
    objective_values=("limits/primal", "limits/dual", "misc/referencevalue"),
    left_out=("constraints/countsols/active",),
    safeguards=("numerics/*", "lp/check*", "constraints/components/feastolfactor"),
)


class Scip:
    sequential = True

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
    variables = [
        model.addVar(vtype="B" if integer else "C", lb=max(lower, -1e20), ub=min(upper, 1e20), obj=gain)
        for integer, lower, upper, gain in zip(milp.integer, milp.lower, milp.upper, milp.objective, strict=True)
    ]
    columns, coefficients = milp.matrix.indices.tolist(), milp.matrix.data.tolist()
    for (start, end), lower, upper in zip(
        pairwise(milp.matrix.indptr.tolist()), milp.row_lower, milp.row_upper, strict=True
    ):
        body = pyscipopt.quicksum(coefficients[term] * variables[columns[term]] for term in range(start, end))
        model.addCons(pyscipopt.ExprCons(body, max(lower, -1e20), min(upper, 1e20)))
    model.addObjoffset(milp.offset)
    model.setMaximize()
    return variables


def _attempt(round: Round) -> Attempt:
    model = _configured({"misc/catchctrlc": False, **round.settings.parameters, **_shared(round.settings)})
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
