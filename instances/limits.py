"""Upper limits on the sizes and settings that a user may give.

The limits lie far above real use, and their exact values are arbitrary unless a comment says otherwise. The readers of
files and options check them before allocating memory, so that a typing error gives a message and not a crash.
"""

from bilevel_bench.instances.errors import InputError

MAX_SIZES = {"n1": 2_000, "n2": 5_000, "K": 10_000, "m2": 5_000}
"""The most items, follower's variables, scenarios and follower's rows in one instance."""
MAX_NUMBERS = 20_000_000
"""The most numbers in one instance."""
MAX_INSTANCE_BYTES = 512 * 2**20
"""The size of the largest instance file: 512 MiB."""
MAX_TABLE_BYTES = 128 * 2**20
"""The size of the largest file with a table: 128 MiB. For a workbook, it also limits the unpacked size."""
MAX_TABLE_CELLS = 5_000_000
"""The most cells in a table, including blank ones."""
MAX_MAGNITUDE = 1e100
"""The largest absolute value of a number in an instance.

decimals.py adds such numbers with a fixed number of digits, which would have to rise with this limit.
"""
MAX_SECONDS = 1e7
"""The longest time limit."""
MAX_BIG_M = 1e15
"""The largest value of L, the big-M constant in the paper's complementarity rows for the follower."""
MAX_TASKS = 1_000_000
"""The most tasks in a suite, and so also the most seeds."""
MAX_THREADS = 1024
"""The most threads for one solve."""
MAX_SOLVER_SEED = 2_000_000_000
"""The largest seed for a solver. It fits a signed 32-bit integer."""


def check_count(count: int, what: str) -> None:
    """Raises InputError if `count` numbers are too many. `what` names their container, such as "the file"."""
    if count > MAX_NUMBERS:
        raise InputError(f"{what} holds {count:,} numbers; the limit is {MAX_NUMBERS:,}")


def check_sizes(n1: int, n2: int, K: int, m2: int) -> None:
    """Raises InputError if an instance of these sizes would be too large, or would have no item or no scenario."""
    for name, size in {"n1": n1, "n2": n2, "K": K, "m2": m2}.items():
        smallest = 1 if name in ("n1", "K") else 0
        if not smallest <= size <= MAX_SIZES[name]:
            raise InputError(f"{name} is {size:,}; it must be from {smallest} to {MAX_SIZES[name]:,}")
    profit_count = K * n1 * n1
    row_coefficient_count = (K + m2) * (n1 + n2)
    check_count(profit_count + row_coefficient_count, "the instance")
