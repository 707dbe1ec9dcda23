"""The innermost steps, in vector instructions.

Numba vectorises loops, but spends most of a short one on its remainder. These have none: channels come in blocks of
16, and unknowns in groups of four. All arrays are C-ordered and have two axes.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from flexp2_cli.compiled import intrinsic
from flexp2_cli.records.compounds import BLOCK

_FOUR_DOUBLES, _BLOCK_OF_FLOATS = ir.VectorType(ir.DoubleType(), 4), ir.VectorType(ir.FloatType(), BLOCK)
_ROWS, _INDEX = types.float32[:, ::1], types.intp
_FUSED = ["contract"]


class _Code:
    """Writes the instructions of one call."""

    def __init__(self, context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        self._context, self._builder, self._kinds, self._arguments = context, builder, signature.args, arguments

    def address(self, array: int, i: ir.Value, j: ir.Value, vector: ir.VectorType | None = None) -> ir.Value:
        view = self._context.make_array(self._kinds[array])(self._context, self._builder, self._arguments[array])
        pointer = cgutils.get_item_pointer(self._context, self._builder, self._kinds[array], view, [i, j])
        return self._builder.bitcast(pointer, vector.as_pointer()) if vector else pointer

    def block(self, array: int, number: ir.Value) -> ir.Value:
        """Its address, in the row that the next argument gives."""
        return self.address(
            array, self._arguments[array + 1], self._builder.mul(number, number.type(BLOCK)), _BLOCK_OF_FLOATS
        )

    def load(self, address: ir.Value) -> ir.Value:
        return self._builder.load(address, align=4)

    def add_product(self, address: ir.Value, left: ir.Value, right: ir.Value) -> None:
        builder = self._builder
        builder.store(
            builder.fadd(self.load(address), builder.fmul(left, right, flags=_FUSED), flags=_FUSED), address, align=4
        )

    def repeated(self, value: ir.Value, kind: ir.VectorType) -> ir.Value:
        vector = ir.Constant(kind, None)
        for lane in range(kind.count):
            vector = self._builder.insert_element(vector, value, ir.IntType(32)(lane))
        return vector


@intrinsic
def add_scaled(_: Any, target: Any, i: Any, source: Any, j: Any, factor: Any, blocks: Any) -> Any:
    """target[i] += factor * source[j], over so many blocks."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        code = _Code(context, builder, signature, arguments)
        factors = code.repeated(arguments[4], _BLOCK_OF_FLOATS)
        with cgutils.for_range(builder, arguments[5]) as loop:
            code.add_product(code.block(0, loop.index), factors, code.load(code.block(2, loop.index)))

    return types.void(_ROWS, _INDEX, _ROWS, _INDEX, types.float32, _INDEX), generate


@intrinsic
def sum_products(_: Any, first: Any, i: Any, second: Any, j: Any, third: Any, k: Any, blocks: Any) -> Any:
    """The sum of first[i] * second[j] * third[k], over so many blocks."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        code = _Code(context, builder, signature, arguments)
        total = cgutils.alloca_once_value(builder, ir.Constant(_BLOCK_OF_FLOATS, None))
        with cgutils.for_range(builder, arguments[6]) as loop:
            one, two, three = (code.load(code.block(array, loop.index)) for array in (0, 2, 4))
            code.add_product(total, builder.fmul(one, two), three)
        sums = code.load(total)
        while (size := sums.type.count // 2) >= 1:
            halves = (ir.Constant(ir.VectorType(ir.IntType(32), size), list(range(a, a + size))) for a in (0, size))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, half) for half in halves))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(_ROWS, _INDEX, _ROWS, _INDEX, _ROWS, _INDEX, _INDEX), generate


@intrinsic
def add_outer_product(_: Any, matrix: Any, row: Any, column: Any, factor: Any, slopes: Any, g: Any, h: Any) -> Any:
    """matrix[row : row + 4, column : column + 4] += factor * outer(slopes[g], slopes[h]), for C-ordered doubles."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        code, (_, row, column, factor, _, g, h) = _Code(context, builder, signature, arguments), arguments
        right = builder.fmul(
            code.repeated(factor, _FOUR_DOUBLES), code.load(code.address(4, h, h.type(0), _FOUR_DOUBLES))
        )
        lefts = [code.load(code.address(4, g, g.type(p))) for p in range(4)]
        for p, left in enumerate(lefts):
            target = code.address(0, builder.add(row, row.type(p)), column, _FOUR_DOUBLES)
            code.add_product(target, code.repeated(left, _FOUR_DOUBLES), right)

    table = types.float64[:, ::1]
    return types.void(table, _INDEX, _INDEX, types.float64, table, _INDEX, _INDEX), generate
