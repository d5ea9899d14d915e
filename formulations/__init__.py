"""A solver-neutral MILP and the parts that formulations are made of. Imports no solver."""

from bilevel_bench.formulations.ambiguity import compact_worst_case, worst_case
from bilevel_bench.formulations.chance import chance_constraint, tight_chance_constraint
from bilevel_bench.formulations.expression import Expression
from bilevel_bench.formulations.follower import (
    complementarity,
    complementary,
    derived_bounds,
    primal_and_dual,
    strong_duality,
)
from bilevel_bench.formulations.milp import Milp
from bilevel_bench.formulations.objective import maximize_profit
from bilevel_bench.formulations.products import centred, fortet, glover, triangular

__all__ = [
    "Expression",
    "Milp",
    "centred",
    "chance_constraint",
    "compact_worst_case",
    "complementarity",
    "complementary",
    "derived_bounds",
    "fortet",
    "glover",
    "maximize_profit",
    "primal_and_dual",
    "strong_duality",
    "tight_chance_constraint",
    "triangular",
    "worst_case",
]
