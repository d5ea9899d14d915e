"""Says why a formulation fails on a problem: the right answer, and the rows or the rule that stand against it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import highspy
import numpy as np

from bilevel_bench.backends.highs_model import INFEASIBLE, load, run
from bilevel_bench.backends.interface import Status
from bilevel_bench.formulations.modelling.conditioning import condition
from bilevel_bench.formulations.modelling.matrices import Feature, Matrices
from bilevel_bench.formulations.modelling.rewrites import rewritten
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.tolerance import OPTIMALITY, beats
from bilevel_bench.instances.truth.reference import prepare, search
from bilevel_bench.instances.truth.search_interface import Request, Solution
from bilevel_bench.verifying.confirming import PLAY
from bilevel_bench.verifying.probing import QUICK_OPTIONS
from bilevel_bench.verifying.trial import SOLVE_SECONDS, Answer


@dataclass(frozen=True)
class Explanation:
    optimum: float | None
    lines: tuple[str, ...]
    rows: tuple[str, ...] = ()


def explain(fault: Answer) -> Explanation:
    prepare(fault.problem)
    found, outcome, milp = search(fault.problem, Request(SOLVE_SECONDS, start=fault.best)), fault.outcome, fault.milp
    best, optimum = found.best, found.best.objective if found.best and found.complete else None
    truth = _solution(best.objective, best.x, best.y) if best else "infeasible" if found.complete else "none"
    lines = [f"Right answer: {truth}" if found.complete else f"Best known:   {truth}"]
    if outcome is None or fault.status == Status.ERROR:
        return Explanation(optimum, (*lines, f"It fails: {fault.message}"))
    given = outcome.status if outcome.x is None else _solution(outcome.objective, outcome.x, outcome.y)
    lines += [f"Its answer:   {given}", f"The fault:    {fault.message}"]
    typical = fault.problem.instance.typical_profit
    if not (best and milp and (outcome.objective is None or beats(best.objective, outcome.objective, typical))):
        return Explanation(optimum, tuple(lines))
    try:
        effect, rows = _obstacles(milp, best)
    except ValueError as error:
        return Explanation(optimum, (*lines, f"The rows at fault cannot be named: {error}"))
    if effect:
        lines.append(f"The right solution is {effect} by: {', '.join(rows) or 'the objective itself'}")
    return Explanation(optimum, tuple(lines), tuple(rows))


def _solution(objective: float | None, x: Array, y: Array | None) -> str:
    def listed(values: Array) -> str:
        return f"[{', '.join(f'{value:z.6g}' for value in values.round(9).flat)}]"

    value, response = "" if objective is None else f"{objective:z.10g} at ", "" if y is None else f", y = {listed(y)}"
    return f"{value}x = {listed(x)}{response.removesuffix(', y = []')}"


def _obstacles(stated: Matrices, best: Solution) -> tuple[str | None, list[str]]:
    """Rows and bounds that together rule the solution out, none of which can be spared."""
    scaled = condition(rewritten(stated, [Feature.INTEGER]))
    milp, height = scaled.milp, len(scaled.milp.row_lower)
    names = [name for block in milp.constraints.values() for name in block.names()]
    names += [f"the {side} bound of {name}" for side in ("lower", "upper") for name in milp.variable_names()]
    floor = (best.objective - OPTIMALITY / 2 * abs(best.objective)) / scaled.objective_unit

    def rules_out(model: Matrices, kept: Sequence[int]) -> bool:
        dropped = ~np.isin(np.arange(len(names)), kept)
        rows = np.append(dropped[:height], [False] * (len(model.row_lower) - height)).astype(bool)
        free, (below, above) = np.where(milp.integer & ~milp.general, 0, np.inf), dropped[height:].reshape(2, -1)
        lower, upper = np.where(below, -free, milp.lower), np.where(above, 1 + free, milp.upper)
        lower[milp.x], upper[milp.x], lower[milp.y], upper[milp.y] = best.x, best.x, best.y - PLAY, best.y + PLAY
        row_lower, row_upper = np.where(rows, -np.inf, model.row_lower), np.where(rows, np.inf, model.row_upper)
        loose = replace(model, objective=0 * milp.objective, lower=lower, upper=upper)
        status: highspy.HighsModelStatus = run(
            load(replace(loose, row_lower=row_lower, row_upper=row_upper), QUICK_OPTIONS)
        )
        return status in INFEASIBLE

    everything = list(range(len(names)))
    for effect, model in (("cut off", milp), ("undervalued", milp.with_floor(floor))):
        if rules_out(model, everything):
            needed = _needed([], everything, lambda kept, model=model: rules_out(model, kept))  # type: ignore[misc]
            return effect, [names[number] for number in sorted(needed)]
    return None, []


def _needed(base: list[int], rest: list[int], suffice: Callable[[list[int]], bool]) -> list[int]:
    """A minimal part of `rest` that suffices together with `base`: Junker's QuickXplain."""
    if suffice(base):
        return []
    if len(rest) == 1:
        return rest
    first, second = rest[: len(rest) // 2], rest[len(rest) // 2 :]
    of_second = _needed(base + first, second, suffice)
    return _needed(base + of_second, first, suffice) + of_second
