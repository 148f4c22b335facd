"""A vector instruction sequence that the compiler cannot find by itself.

Lines along x are contiguous, so the same node of eight lines is not. Turning an 8 x 8 block over
its diagonal makes it so. The vectors are LLVM's own, which it maps to any processor.
Numba's cache does not watch this file: touch lines.py after changing it.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hoc_petsc.arrays import LANES

_REAL, _WORD = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_REAL, LANES)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_WORD, LANES), order))


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    rows = list(rows)
    for span in 1, 2, 4:
        low = [lane - span + LANES if lane & span else lane for lane in range(LANES)]
        high = [lane + span for lane in low]
        for row in range(LANES):
            if not row & span:
                pair = rows[row], rows[row + span]
                rows[row], rows[row + span] = (
                    _shuffle(builder, *pair, each) for each in (low, high)
                )
    return rows


def _block_sweep(*, backward: bool, varies: bool) -> Any:
    @intrinsic
    def sweep_block(
        typing_context: Any, lines: Any, factors: Any, width: Any, node: Any, carry: Any
    ) -> Any:
        """Eight nodes, from `node`, of the first eight lines. Factors are [3, node, line].

        The forward sweep leaves the block transposed, and the backward sweep turns it back.
        `carry` has each line's last result.
        """

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values, factor_rows, carried = (
                context.make_array(signature.args[place])(context, builder, arguments[place])
                for place in (0, 1, 4)
            )
            width, node = arguments[2:4]

            def address(array: Any, row: int, column: Any) -> Any:
                offset = builder.add(builder.mul(width, width.type(row)), column)
                return builder.gep(array.data, [offset])

            def vector_at(pointer: Any) -> Any:
                return builder.bitcast(pointer, _VECTOR.as_pointer())

            def factor(kind: int, lane: int) -> Any:
                at = builder.add(node, node.type(lane))
                if varies:
                    place = address(factor_rows, LANES * kind, builder.mul(at, at.type(LANES)))
                    return builder.load(vector_at(place), align=8)
                value = builder.load(address(factor_rows, kind, at))
                single = builder.insert_element(_VECTOR(None), value, _WORD(0))
                return _shuffle(builder, single, single, [0] * LANES)

            places = [vector_at(address(values, row, node)) for row in range(LANES)]
            block = [builder.load(place, align=8) for place in places]
            block = block if backward else _transpose(builder, block)
            last = builder.load(vector_at(carried.data), align=8)
            fused = ("contract",)
            for lane in reversed(range(LANES)) if backward else range(LANES):
                own = builder.fmul(block[lane], factor(1, lane)) if backward else block[lane]
                other = builder.fmul(factor(2 * backward, lane), last, flags=fused)
                last = block[lane] = builder.fsub(own, other, flags=fused)
            builder.store(last, vector_at(carried.data), align=8)
            block = _transpose(builder, block) if backward else block
            for vector, place in zip(block, places, strict=True):
                builder.store(vector, place, align=8)
            if backward:  # This sweep works in cache, so have the next eight lines fetched.
                kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _WORD, _WORD, _WORD])
                fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
                ahead = builder.mul(node, node.type(-LANES))
                for row in range(LANES):
                    column = builder.add(ahead, node.type(LANES * (row - LANES)))
                    pointer = builder.bitcast(address(values, 2 * LANES, column), cgutils.voidptr_t)
                    builder.call(fetch, [pointer, _WORD(0), _WORD(2), _WORD(1)])
            return context.get_dummy_value()

        return types.void(lines, factors, types.intp, types.intp, carry), generate

    return sweep_block


forward_block = _block_sweep(backward=False, varies=False)
backward_block = _block_sweep(backward=True, varies=False)
forward_varying_block = _block_sweep(backward=False, varies=True)
backward_varying_block = _block_sweep(backward=True, varies=True)
