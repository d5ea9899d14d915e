"""The tolerances of instances/tolerance.py as SQL expressions, for views.sql.

They are written out in each statement, because a macro would need a name in the user's database.
"""

import re

from bilevel_bench.instances.tolerance import LEAST_TIME_ALLOWANCE, OPTIMALITY, ROUND_OFF, TIME_ALLOWANCE_SHARE, ZERO

# {0} and {1} stand for the arguments, which must be names of columns.
_EXPRESSIONS = {
    "BEATS": (
        f"{{0}} - {{1}} > greatest({OPTIMALITY:e} * greatest(abs({{0}}), abs({{1}})), "
        f"{ROUND_OFF:e} * least(typical_profit, 1))"
    ),
    "GAP": (
        f"CASE WHEN {{1}} - {{0}} <= {ZERO:e} * typical_profit THEN 0 "
        "ELSE ({1} - {0}) / greatest(abs({0}), abs({1})) END"
    ),
    "LAST_COUNTED_SECOND": f"{{0}} + greatest({LEAST_TIME_ALLOWANCE:e}, {TIME_ALLOWANCE_SHARE:e} * {{0}})",
}
_CALL = re.compile(rf"\b({'|'.join(_EXPRESSIONS)})\(([\w, ]+)\)")


def with_tolerances(sql: str) -> str:
    """Returns the SQL with each call of BEATS, GAP and LAST_COUNTED_SECOND written out.

    They compute what `beats`, `relative_gap` and `last_counted_second` do, with the row's `typical_profit`.
    """
    return _CALL.sub(lambda call: f"({_EXPRESSIONS[call[1]].format(*call[2].replace(',', ' ').split())})", sql)
