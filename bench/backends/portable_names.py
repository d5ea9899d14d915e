"""Names for the columns and rows of an export that every reader of LP and MPS files takes for names."""

import re

from bilevel_bench.instances.files.listings import resembles_x_or_y

MAX_NAME_LENGTH = 90
"""CBC drops all names of an LP file if one has over 100 characters. The difference leaves room for underscores."""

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


def portable_names(names: list[str], x_and_y: int | None = None) -> list[str]:
    """The names to write. Each is the stated name, unless that is too long, reserved or taken.

    A long name is cut, and ends in its position. Any other that must change gets a leading underscore. A name can be
    taken because the blocks `a` and `a_0` both give `a_0`.

    Args:
        names: The stated names of all columns, or of all rows.
        x_and_y: For columns, how many of the first are x and y. A later name that resembles theirs, such as X_1, is
            changed too, since `check` would take it for a misspelling.
    """
    stated = set(names)
    written: dict[str, None] = {}
    for position, name in enumerate(names):
        candidate = name
        if len(name) > MAX_NAME_LENGTH:
            suffix = f"_{position}"
            candidate = name[: MAX_NAME_LENGTH - len(suffix)] + suffix
        is_auxiliary = x_and_y is not None and position >= x_and_y
        if _RESERVED.fullmatch(candidate) or (is_auxiliary and resembles_x_or_y(candidate)):
            candidate = f"_{candidate}"
        while candidate in written or (candidate != name and candidate in stated):
            candidate = f"_{candidate}"
        written[candidate] = None
    return list(written)
