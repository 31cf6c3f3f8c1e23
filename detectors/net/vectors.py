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

    Written as a Python function, it takes seconds longer to compile.
    """

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = builder.bitcast(_address(context, builder, table, *args[:2]), _FLOAT.as_pointer())
        matrix = _address(context, builder, weights, *args[2:])
        # Two sums side by side fill the pipeline.
        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(2)]
        with cgutils.for_range(builder, cgutils.intp_t(WIDTH // 2)) as loop:
            for offset, total in enumerate(sums):
                i = builder.add(builder.add(loop.index, loop.index), cgutils.intp_t(offset))
                value = _spread(builder, builder.load(builder.gep(values, [i]), typ=_FLOAT))
                row = builder.load(builder.gep(matrix, [i]), align=4, typ=_VECTOR)
                terms = value, row, builder.load(total)
                builder.store(_call("fmuladd")(context, builder, None, terms), total)
        return builder.fadd(*map(builder.load, sums))

    return _ROW(table, types.intp, weights, types.intp), emit


@intrinsic
def sqrt(_: Any, row: Any) -> Any:
    return _ROW(_ROW), _call("sqrt")


@intrinsic
def relu(_: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        zero = _VECTOR(None)
        return builder.select(builder.fcmp_ordered(">", args[0], zero), args[0], zero)

    return _ROW(_ROW), emit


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
