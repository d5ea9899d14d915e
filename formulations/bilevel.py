"""The problem as general bi-level solvers take it: the leader's side is linearised, and the follower stays an LP.

`export` writes it as a pair of MPS and AUX files, and `solve_by_command` passes that pair to a solver such as MibS.

The *bi-level model* is a MILP together with a list of the follower's rows. Unlike in a formulation, no row says that y
is an optimal response, since a bi-level solver enforces that itself.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bilevel_bench.formulations.modelling.matrices import Matrices
from bilevel_bench.formulations.modelling.milp import Milp
from bilevel_bench.formulations.parts.chance import tight_chance_constraint
from bilevel_bench.formulations.parts.follower import complementarity
from bilevel_bench.formulations.parts.objective import maximize_profit
from bilevel_bench.formulations.parts.products import triangular
from bilevel_bench.formulations.parts.worst_case import compact_worst_case
from bilevel_bench.instances.arrays import Indices
from bilevel_bench.instances.errors import InputError
from bilevel_bench.instances.problem import Problem

# These are names of blocks that `complementarity` adds. All rows after the first block, and all columns from the second
# block onwards, state that y is optimal.
_FOLLOWER_ROWS = "follower_primal"
_FIRST_DUAL_VARIABLES = "lambda"


class NoFollowerError(InputError):
    """The problem has no follower, so it is not bi-level."""


class BilevelModel(NamedTuple):
    """The rows and columns of both levels, with the leader's objective.

    Attributes:
        milp: The rows and columns. The follower's variables are `milp.y`, and all others are the leader's.
        follower_rows: The rows that belong to the follower.
    """

    milp: Matrices
    follower_rows: Indices


def single_level_milp(problem: Problem) -> Matrices:
    """Returns the bi-level model's rows, followed by rows that make y optimal. `bilevel_model` removes the latter.

    Repair needs those further rows, to tell whether a solver's leader is feasible. Raises NoFollowerError if n2 is 0.
    """
    data = problem.instance
    if not data.n2:
        raise NoFollowerError(
            f"{data.name} has no follower (n2 = 0), so it is not a bi-level problem and has no AUX file. "
            "A MILP solver can solve it from an LP or MPS file"
        )
    milp = Milp(data)
    maximize_profit(milp, problem, triangular, compact_worst_case)
    tight_chance_constraint(milp, problem)
    complementarity(milp, data)
    matrices = milp.matrices()
    # `Milp.matrices` may lower y's upper bounds, and with them its typical size, by using a row of the leader. The
    # follower ignores the leader's rows, so both are restored.
    upper = matrices.upper.copy()
    upper[matrices.y] = 1
    unit = matrices.unit.copy()
    unit[matrices.y] = 1
    return replace(matrices, upper=upper, unit=unit)


def bilevel_model(milp: Matrices) -> BilevelModel:
    """Returns the MILP of `single_level_milp` without the follower's dual variables and optimality conditions.

    The MILP may have been rescaled, and repair may have appended rows to it. Such a row is dropped if it contains one
    of the follower's dual variables, and otherwise goes to the leader.
    """
    column_count = milp.variables[_FIRST_DUAL_VARIABLES].start
    primal_rows = milp.constraints[_FOLLOWER_ROWS].span
    stated_row_count = max(block.span.stop for block in milp.constraints.values())
    is_dropped = abs(milp.matrix[:, column_count:]).sum(axis=1) > 0
    is_dropped[primal_rows.stop : stated_row_count] = True
    kept = milp.without_rows(np.flatnonzero(is_dropped))

    columns = slice(column_count)
    column_fields = ("objective", "lower", "upper", "integer", "implied", "unit")
    kept = replace(
        kept,
        matrix=kept.matrix[:, columns],
        variables={name: block for name, block in kept.variables.items() if block.span.stop <= column_count},
        **{name: getattr(kept, name)[columns] for name in column_fields},
    )
    # A follower's row without y only restricts the leader, so it is given to the leader.
    has_y = abs(kept.matrix[primal_rows, kept.y]).sum(axis=1) > 0
    return BilevelModel(kept, primal_rows.start + np.flatnonzero(has_y))
