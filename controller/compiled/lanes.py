"""A number for each of a few runs, as one value in the processor's vector registers.

The matrices of one plan are too small to fill those registers, so the kernel works on several runs
at once. A table is a C-ordered array (rows, LANES). `load` and `store` move one of its rows, and
the operators +, −, * and / work between rows, or a row and a number on its right.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

# Python calls an `entry`, whose code is kept on disk. The rest compile faster without wrappers.
entry = njit(cache=True, error_model="numpy", nogil=True)
inner = njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lossympc.lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(table.data, _VECTOR.as_pointer()), [arguments[1]])


def _everywhere(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, table: Any, row: Any) -> Any:
    """table[row]"""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, signature, arguments), align=8)

    return _LANES(table, types.intp), code


@intrinsic
def store(_: Any, table: Any, row: Any, value: Any) -> Any:
    """table[row] = value"""

    def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=8)

    return types.void(table, types.intp, _LANES), code


@intrinsic
def zeros(_: Any) -> Any:
    """Zero in every lane."""
    return _LANES(), lambda *_: _VECTOR(None)


def _define(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def result(_: Any) -> Any:
        return lambda a, b: _LANES if a == _LANES and b in (_LANES, types.float64) else None

    @lower_builtin(function, _Lanes, _Lanes)
    @lower_builtin(function, _Lanes, types.Float)
    def code(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments
        b = b if signature.args[1] == _LANES else _everywhere(builder, b)
        return getattr(builder, instruction)(a, b, flags=["contract"])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
