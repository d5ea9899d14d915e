"""Size limits. They lie far above real use, and are checked before memory is taken."""

from bilevel_bench.instances.errors import InputError

MAX_SIZES = {"n1": 2_000, "n2": 5_000, "K": 10_000, "m2": 5_000}
MAX_NUMBERS = 20_000_000
MAX_INSTANCE_BYTES = 512 * 2**20
MAX_MAGNITUDE = 1e100
MAX_SECONDS = 1e7
MAX_BIG_M = 1e15
MAX_TASKS = 1_000_000
MAX_THREADS = 1024
MAX_SOLVER_SEED = 2_000_000_000


def check_count(count: int, what: str) -> None:
    if count > MAX_NUMBERS:
        raise InputError(f"{what} holds {count:,} numbers; the limit is {MAX_NUMBERS:,}")


def check_sizes(n1: int, n2: int, K: int, m2: int) -> None:
    for name, size in {"n1": n1, "n2": n2, "K": K, "m2": m2}.items():
        smallest = 1 if name in ("n1", "K") else 0
        if not smallest <= size <= MAX_SIZES[name]:
            raise InputError(f"{name} is {size:,}; it must be from {smallest} to {MAX_SIZES[name]:,}")
    check_count(K * n1 * n1 + (K + m2) * (n1 + n2), "the instance")
