"""Two vector operations for compiled code, written as SIMD instructions: `combine` and `dot`.

The search spends much of its time on vectors with one entry for each row, often about 16. For a plain loop of that
length, the compiler's checks for length and overlap take longer than the arithmetic. These operations make no checks.
So each vector must be a contiguous float64 array, and the first vector's length must be a multiple of LANES (see
`padded_length`). The other vectors must be at least as long. With plain loops in their place, the search was 8% slower
on 20 generated problems with 26 to 46 items.

Each operation is a Numba "intrinsic": a function that receives the types of the arguments, and returns a signature and
a function `generate` that emits LLVM instructions. Callers leave out the first parameter, which Numba supplies.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
"""The number of floats in a block, which is processed at once. They fill one cache line of 64 bytes."""
_BLOCK = ir.VectorType(ir.DoubleType(), LANES)
_FLOAT_BYTES = 8
# Lets the compiler fuse a multiplication with an addition.
_FLAGS = ("contract",)


def padded_length(length: int) -> int:
    """Returns the length rounded up to a multiple of LANES."""
    return (length + LANES - 1) // LANES * LANES


@contextmanager
def _loop_over_blocks(context: Any, builder: Any, vector_types: Any, vectors: Any) -> Iterator[list[Any]]:
    """Emits a loop over the vectors' blocks. The `with` body emits the loop's body, from a pointer into each vector."""
    arrays = []
    for vector_type, vector in zip(vector_types, vectors, strict=True):
        assert vector_type.layout == "C" and vector_type.dtype == types.float64
        arrays.append(context.make_array(vector_type)(context, builder, vector))
    length = builder.extract_value(arrays[0].shape, 0)
    with cgutils.for_range_slice(builder, length.type(0), length, length.type(LANES)) as (start, _):
        yield [builder.bitcast(builder.gep(array.data, [start]), _BLOCK.as_pointer()) for array in arrays]


@intrinsic  # type: ignore[untyped-decorator]
def combine(_typing_context: Any, target: Any, base: Any, added: Any, factor: Any) -> Any:
    """Sets `target = base + factor * added`. The vectors may be the same array. A factor of 0 copies `base`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        *vectors, factor_value = arguments
        factors = _BLOCK(None)  # the factor in every lane
        for lane in range(LANES):
            factors = builder.insert_element(factors, factor_value, ir.IntType(32)(lane))
        with _loop_over_blocks(context, builder, signature.args[:3], vectors) as pointers:
            target_block, base_block, added_block = pointers
            product = builder.fmul(builder.load(added_block, align=_FLOAT_BYTES), factors, flags=_FLAGS)
            total = builder.fadd(builder.load(base_block, align=_FLOAT_BYTES), product, flags=_FLAGS)
            builder.store(total, target_block, align=_FLOAT_BYTES)

    return types.void(target, base, added, types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def dot(_typing_context: Any, left: Any, right: Any) -> Any:
    """Returns the scalar product of two vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lane_sums = cgutils.alloca_once_value(builder, _BLOCK(None))  # starts at zero
        with _loop_over_blocks(context, builder, signature.args, arguments) as pointers:
            left_values, right_values = (builder.load(pointer, align=_FLOAT_BYTES) for pointer in pointers)
            product = builder.fmul(left_values, right_values, flags=_FLAGS)
            builder.store(builder.fadd(builder.load(lane_sums), product, flags=_FLAGS), lane_sums)
        # Add the block to itself rotated by 4, 2 and 1 lanes, which leaves the sum of all lanes in each.
        total = builder.load(lane_sums)
        shift = LANES // 2
        while shift:
            rotation = ir.VectorType(ir.IntType(32), LANES)([(lane + shift) % LANES for lane in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, rotation))
            shift //= 2
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(left, right), generate
