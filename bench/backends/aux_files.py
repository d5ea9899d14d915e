"""Writes the AUX file, which turns an MPS file into a bi-level problem for MibS, BOBILib and BilevelJuMP.

The MPS file has the rows and columns of both levels, and the leader's objective. The AUX file lists the columns and
rows that are the follower's, with the follower's objective. Both levels minimise. The format is described at
coin-or.github.io/MibS/input.html.
"""

from collections.abc import Sequence
from pathlib import PurePath

from bilevel_bench.formulations.bilevel import BilevelModel
from bilevel_bench.formulations.modelling.conditioning import power_of_two
from bilevel_bench.instances.arrays import Array
from bilevel_bench.instances.files.writing import file_stem

# MibS takes these words for the keywords of an older format, wherever they stand.
_OLD_KEYWORDS = ("N", "M", "LC", "LR", "LO", "OS", "IC", "IB")
# The follower's profits are rescaled only if the largest lies outside this range, so that they stay recognisable.
_LEAST_UNSCALED_PROFIT = 2.0**-4
_MOST_UNSCALED_PROFIT = 2.0**10


def aux_text(model: BilevelModel, d: Array, columns: Sequence[str], rows: Sequence[str], mps_name: str) -> str:
    """Returns the text of the AUX file.

    Args:
        model: The bi-level model.
        d: The follower's profits, which it maximises.
        columns: The name of each column in the MPS file.
        rows: The name of each row in the MPS file.
        mps_name: The name of the MPS file, without its folder.
    """
    # A positive factor does not change the follower's responses, and keeps its costs above solvers' tolerances.
    if not _LEAST_UNSCALED_PROFIT <= d.max() <= _MOST_UNSCALED_PROFIT:
        d = d / power_of_two(d.max())
    costs = (0.0 - d).tolist()  # -d would turn 0.0 into -0.0
    name = file_stem(PurePath(mps_name).stem)
    lines = [
        "@NUMVARS",
        str(len(costs)),
        "@NUMCONSTRS",
        str(len(model.follower_rows)),
        "@VARSBEGIN",
        *(f"{column} {cost!r}" for column, cost in zip(columns[model.milp.y], costs, strict=True)),
        "@VARSEND",
        "@CONSTRSBEGIN",
        *(rows[row] for row in model.follower_rows),
        "@CONSTRSEND",
        "@NAME",
        f"_{name}" if name in _OLD_KEYWORDS else name,
        "@MPS",
        mps_name,
    ]
    return "".join(f"{line}\n" for line in lines)
