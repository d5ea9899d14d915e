"""The tolerances of instances/tolerance.py as SQL expressions, for views.sql.

views.sql uses BEATS, GAP and LAST_COUNTED_SECOND as if they were functions, and `schema.py` has each call replaced by
its expression. They are not DuckDB macros, because each macro would take up a name in the user's database.
"""

import re

from bilevel_bench.instances.tolerance import LEAST_TIME_ALLOWANCE, OPTIMALITY, ROUND_OFF, TIME_ALLOWANCE_SHARE, ZERO

# {0} and {1} stand for the arguments, which must be names of columns.
_EXPRESSIONS = {
    # Whether the objective value {0} exceeds {1} by more than the tolerance. That is the larger of a relative tolerance
    # and an absolute one for values near zero. `checked_scale` in tolerance.py explains least(typical_profit, 1).
    "BEATS": (
        f"{{0}} - {{1}} > greatest({OPTIMALITY:e} * greatest(abs({{0}}), abs({{1}})), "
        f"{ROUND_OFF:e} * least(typical_profit, 1))"
    ),
    # The relative gap between the objective value {0} and the upper bound {1}. It is 0 if {1} is at most {0} plus the
    # absolute tolerance.
    "GAP": (
        f"CASE WHEN {{1}} - {{0}} <= {ZERO:e} * typical_profit THEN 0 "
        "ELSE ({1} - {0}) / greatest(abs({0}), abs({1})) END"
    ),
    # The time limit {0} with its allowance. What a backend reports after that time is late.
    "LAST_COUNTED_SECOND": f"{{0}} + greatest({LEAST_TIME_ALLOWANCE:e}, {TIME_ALLOWANCE_SHARE:e} * {{0}})",
}
_CALL = re.compile(rf"\b({'|'.join(_EXPRESSIONS)})\(([\w, ]+)\)")


def with_tolerances(sql: str) -> str:
    """Returns the SQL with each call of BEATS, GAP and LAST_COUNTED_SECOND written out.

    They compute what `beats`, `relative_gap` and `last_counted_second` do, with the row's `typical_profit`.
    """
    return _CALL.sub(_expanded, sql)


def _expanded(call: re.Match[str]) -> str:
    name, argument_list = call.groups()
    arguments = argument_list.replace(",", " ").split()
    return f"({_EXPRESSIONS[name].format(*arguments)})"
