"""Chooses names for the columns and rows of an exported LP or MPS file, for model_files.py.

A formulation may use any name. Some would make a solver misread the file, such as the keyword `end`, or `e1`, which
looks like the exponent of a number. Those are changed.
"""

import re

from bilevel_bench.instances.files.listings import resembles_x_or_y

MAX_NAME_LENGTH = 90
"""CBC drops all names of an LP file if one has over 100 characters. This limit leaves room to add underscores."""

# Readers of LP files may take these for an exponent, for infinity or for NaN.
_LIKE_A_NUMBER = r"e(\d.*)?|ee.*|inf.*|nan.*"
_LP_KEYWORDS = (
    r"m(ax|in)(imi[sz]e|imum)?|s\.?t\.?|subject|such|bounds?|free|bin(ary|aries)?|gen(erals?)?|int(egers?)?|semis?|sos"
    r"|end|obj|lazy|user|pwl"
)
_MPS_KEYWORDS = (
    r"name|objsense|objname|rows|columns|rhs|ranges|marker|endata|q(matrix|cmatrix|section|uadobj)|csection|indicators"
)
# In a solution file, our reader takes this name for the objective value.
_SOLUTION_KEYWORDS = "objective"
_RESERVED = re.compile("|".join([_LIKE_A_NUMBER, _LP_KEYWORDS, _MPS_KEYWORDS, _SOLUTION_KEYWORDS]), re.IGNORECASE)


def portable_names(names: list[str], x_and_y_count: int | None = None) -> list[str]:
    """Returns distinct names to write. Each is the formulation's name, unless that is too long, reserved or taken.

    A long name is shortened, and its index in `names` is appended, as in `very_long_na_17`. Any other name that must
    change gets leading underscores, as many as make it distinct. `names` may hold a name twice, because entry 0 of a
    block `a`, and a single variable `a_0`, are both called `a_0`. The later of the two is then changed.

    Args:
        names: The formulation's names of all columns, or of all rows.
        x_and_y_count: For columns, the number n1 + n2 of entries of x and y, which come first. None for rows. A
            later name that resembles those of x and y, such as X_1, is changed too. The command `check` would otherwise
            take it for a misspelt entry of x or y when it reads a solution file.
    """
    original_names = set(names)
    # A dictionary serves as a set that keeps its order.
    written: dict[str, None] = {}
    for position, name in enumerate(names):
        candidate = name
        if len(name) > MAX_NAME_LENGTH:
            suffix = f"_{position}"
            candidate = name[: MAX_NAME_LENGTH - len(suffix)] + suffix
        is_auxiliary = x_and_y_count is not None and position >= x_and_y_count
        if _RESERVED.fullmatch(candidate) or (is_auxiliary and resembles_x_or_y(candidate)):
            candidate = f"_{candidate}"
        while candidate in written or (candidate != name and candidate in original_names):
            candidate = f"_{candidate}"
        written[candidate] = None
    return list(written)
