"""The innermost step of the Gauss-Newton equations, in vector instructions.

Numba vectorises loops, but not one as short as four. Written out as sixteen sums, this takes three times as long.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from flexp2_cli.compiled import intrinsic

_FOUR_DOUBLES = ir.VectorType(ir.DoubleType(), 4)


@intrinsic
def add_outer_product(_: Any, matrix: Any, row: Any, column: Any, factor: Any, slopes: Any, g: Any, h: Any) -> Any:
    """matrix[row : row + 4, column : column + 4] += factor * outer(slopes[g], slopes[h]), for C-ordered doubles."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        def address(array: int, i: ir.Value, j: ir.Value) -> ir.Value:
            kind = signature.args[array]
            view = context.make_array(kind)(context, builder, arguments[array])
            return cgutils.get_item_pointer(context, builder, kind, view, [i, j])

        def four_from(array: int, i: ir.Value, j: ir.Value) -> ir.Value:
            return builder.bitcast(address(array, i, j), _FOUR_DOUBLES.as_pointer())

        def repeated(value: ir.Value) -> ir.Value:
            vector = ir.Constant(_FOUR_DOUBLES, None)
            for lane in range(4):
                vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
            return vector

        _, row, column, factor, _, g, h = arguments
        right = builder.fmul(repeated(factor), builder.load(four_from(4, h, h.type(0)), align=8))
        lefts = [builder.load(address(4, g, g.type(p))) for p in range(4)]
        for p, left in enumerate(lefts):
            target = four_from(0, builder.add(row, row.type(p)), column)
            term = builder.fmul(repeated(left), right, flags=["contract"])
            builder.store(builder.fadd(builder.load(target, align=8), term, flags=["contract"]), target, align=8)

    table, index = types.float64[:, ::1], types.intp
    return types.void(table, index, index, types.float64, table, index, index), generate
