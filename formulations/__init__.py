"""The names for writing a formulation: a solver-neutral `Milp`, the parts to add to it, and `paper` and `tuned`.

A formulation is a function that takes a problem and returns a `Milp`. The problem has the fields `instance`, `model`
and `backend`. The manual's pages "Formulations" and "Modelling" show how to write one. This package imports no solver.
"""

from bilevel_bench.formulations.modelling.expression import Expression
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.paper import paper
from bilevel_bench.formulations.parts.chance import chance_constraint, tight_chance_constraint
from bilevel_bench.formulations.parts.follower import (
    complementarity,
    complementary,
    derived_bounds,
    indicator,
    primal_and_dual,
    sos1,
    strong_duality,
)
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import centred, convex, fortet, glover, quadratic, triangular
from bilevel_bench.formulations.parts.quantile import quantile_big_m
from bilevel_bench.formulations.parts.regions import regions
from bilevel_bench.formulations.parts.worst_case import compact_worst_case, worst_case
from bilevel_bench.formulations.tuned import tuned

__all__ = [
    "Expression",
    "Milp",
    "centred",
    "chance_constraint",
    "compact_worst_case",
    "complementarity",
    "complementary",
    "convex",
    "derived_bounds",
    "fortet",
    "glover",
    "indicator",
    "maximize_profit",
    "paper",
    "primal_and_dual",
    "quadratic",
    "quantile_big_m",
    "regions",
    "sos1",
    "strong_duality",
    "tight_chance_constraint",
    "triangular",
    "tuned",
    "worst_case",
]
