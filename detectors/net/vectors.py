"""A row of `WIDTH` float32 values that numba keeps in vector registers.

Left to itself, the compiler moves a layer's sums through memory at every input, at several times
the cost. These operations also fix the order of the arithmetic, so that results do not depend on
how a stream is cut into chunks. LLVM maps them to whatever vectors the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from detectors.net.layout import WIDTH

_FLOAT = ir.FloatType()
_VECTOR = ir.VectorType(_FLOAT, WIDTH)
_PLACES = ir.VectorType(ir.IntType(32), WIDTH)


class _RowType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Row")


_ROW = _RowType()


@register_model(_RowType)
class _RowModel(models.PrimitiveModel):
    def __init__(self, manager: Any, row_type: _RowType) -> None:
        super().__init__(manager, row_type, _VECTOR)


@intrinsic
def load(_: Any, table: Any, index: Any) -> Any:
    """Row `index` of a C-ordered float32 table of `WIDTH` columns. Bounds are not checked."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, table, *args), align=4, typ=_VECTOR)

    return _ROW(table, types.intp), emit


@intrinsic
def store(_: Any, table: Any, index: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, table, *args[:2]), align=4)

    return types.void(table, types.intp, _ROW), emit


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """A row with `value` in every place."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _spread(builder, args[0])

    return _ROW(types.float32), emit


@intrinsic
def shift_in(_: Any, row: Any, value: Any) -> Any:
    """The row without its first value, and with `value` as its last."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        places = _PLACES(list(range(1, WIDTH + 1)))
        return builder.shuffle_vector(args[0], _spread(builder, args[1]), places)

    return _ROW(_ROW, types.float32), emit


@intrinsic
def multiply_add(_: Any, first: Any, second: Any, total: Any) -> Any:
    return _ROW(_ROW, _ROW, _ROW), _call("fmuladd")


@intrinsic
def product(_: Any, table: Any, index: Any, weights: Any, at: Any) -> Any:
    """Row `index` of `table`, times the matrix that starts at row `at` of `weights`.

    The even and the odd inputs are summed apart, side by side, which fills the pipeline.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(*_half_sums(context, builder, signature, args, [(0, 0), (0, 1)]))

    return _ROW(table, types.intp, weights, types.intp), emit


@intrinsic
def two_products(_: Any, table: Any, index: Any, weights: Any, at: Any) -> Any:
    """`product` of a row and the next, to the last bit, in half the loads of the weights."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        even = _half_sums(context, builder, signature, args, [(0, 0), (1, 0)])
        odd = _half_sums(context, builder, signature, args, [(0, 1), (1, 1)])
        return cgutils.pack_array(builder, list(map(builder.fadd, even, odd)))

    return types.UniTuple(_ROW, 2)(table, types.intp, weights, types.intp), emit


@intrinsic
def sqrt(_: Any, row: Any) -> Any:
    return _ROW(_ROW), _call("sqrt")


@intrinsic
def relu(_: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        zero = _VECTOR(None)
        return builder.select(builder.fcmp_ordered(">", args[0], zero), args[0], zero)

    return _ROW(_ROW), emit


def _half_sums(
    context: Any, builder: Any, signature: Any, args: Any, halves: list[tuple[int, int]]
) -> list[Any]:
    """For each row and first input, the sum over every second input, all in one loop."""
    values = _address(context, builder, signature.args[0], *args[:2])
    values = builder.bitcast(values, _FLOAT.as_pointer())
    matrix = _address(context, builder, signature.args[2], *args[2:])
    sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in halves]
    with cgutils.for_range(builder, cgutils.intp_t(WIDTH // 2)) as loop:
        for (row, first), total in zip(halves, sums, strict=True):
            i = builder.add(builder.add(loop.index, loop.index), cgutils.intp_t(first))
            value = builder.gep(values, [builder.add(i, cgutils.intp_t(row * WIDTH))])
            weights = builder.load(builder.gep(matrix, [i]), align=4, typ=_VECTOR)
            terms = _spread(builder, builder.load(value, typ=_FLOAT)), weights, builder.load(total)
            builder.store(_call("fmuladd")(context, builder, None, terms), total)
    return [builder.load(total) for total in sums]


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _PLACES(None))


def _address(context: Any, builder: Any, table_type: Any, table: Any, index: Any) -> Any:
    data = context.make_array(table_type)(context, builder, table).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [index])


def _call(name: str) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32")
        return builder.call(function, args)

    return emit


def _define_operator(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def choose(_: Any) -> Any:
        return lambda left, right: _ROW if left == right == _ROW else None

    @lower_builtin(operation, _RowType, _RowType)
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
