"""Operations on short contiguous vectors whose length is a multiple of LANES.

The compiler's own vectorising spends longer on its checks than on a loop of 16 entries.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_BLOCK = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = ("contract",)


def padded_length(length: int) -> int:
    return -(-length // LANES) * LANES


@contextmanager
def _each_block(context: Any, builder: Any, kinds: Any, vectors: Any) -> Iterator[list[Any]]:
    arrays = [context.make_array(kind)(context, builder, value) for kind, value in zip(kinds, vectors, strict=False)]
    assert all(kind.layout == "C" and kind.dtype == types.float64 for kind in kinds[: len(arrays)])
    length = builder.extract_value(arrays[0].shape, 0)
    with cgutils.for_range_slice(builder, length.type(0), length, length.type(LANES)) as (start, _):
        yield [builder.bitcast(builder.gep(array.data, [start]), _BLOCK.as_pointer()) for array in arrays]


@intrinsic  # type: ignore[untyped-decorator]
def combine(_: Any, target: Any, base: Any, added: Any, factor: Any) -> Any:
    """target = base + factor * added"""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        factors = _BLOCK(None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[3], ir.IntType(32)(lane))
        with _each_block(context, builder, signature.args, arguments[:3]) as (into, first, second):
            product = builder.fmul(builder.load(second, align=8), factors, flags=_FLAGS)
            builder.store(builder.fadd(builder.load(first, align=8), product, flags=_FLAGS), into, align=8)

    return types.void(target, base, added, types.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def dot(_: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums = cgutils.alloca_once_value(builder, _BLOCK(None))
        with _each_block(context, builder, signature.args, arguments) as blocks:
            product = builder.fmul(*(builder.load(block, align=8) for block in blocks), flags=_FLAGS)
            builder.store(builder.fadd(builder.load(sums), product, flags=_FLAGS), sums)
        total, width = builder.load(sums), LANES
        while width := width // 2:
            turned = ir.VectorType(ir.IntType(32), LANES)([(lane + width) % LANES for lane in range(LANES)])
            total = builder.fadd(total, builder.shuffle_vector(total, total, turned))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(left, right), generate
