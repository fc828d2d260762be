"""Eight float32 values as one numba value, with the arithmetic of a number.

A spot's rows are too short for LLVM to vectorise loops over them by itself. The functions here exist only in kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

LANES = 8
Vector = Any

_INT = ir.IntType(32)
_FLOATS, _INTS, _MASK = (ir.VectorType(lane, LANES) for lane in (ir.FloatType(), _INT, ir.IntType(1)))
_LANE_NUMBERS = ir.Constant(_INTS, list(range(LANES)))


class _VectorType(types.Type):
    pass


_vector = _VectorType("float32x8")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)  # type: ignore[no-untyped-call]


class _Call:
    """The arguments of one call, and the means to emit its instructions."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder, self.kinds, self.values = context, builder, signature.args, values

    def number(self, position: int, kind: Any) -> Any:
        return self.context.cast(self.builder, self.values[position], self.kinds[position], kind)

    def spread(self, value: Any) -> Any:
        empty = ir.Constant(ir.VectorType(value.type, LANES), None)
        return self.builder.shuffle_vector(self.builder.insert_element(empty, value, _INT(0)), empty, _INTS(None))

    def vector(self, position: int) -> Any:
        if self.kinds[position] == _vector:
            return self.values[position]
        return self.spread(self.number(position, types.float32))

    def llvm(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}")
        return self.builder.call(function, arguments)

    def place(self, position: int) -> tuple[Any, Any]:
        """For the array at this position and the indices after it: an address, and how much of the row is left."""
        kind = self.kinds[position]
        array = self.context.make_array(kind)(self.context, self.builder, self.values[position])
        indices = [self.number(position + 1 + axis, types.intp) for axis in range(kind.ndim)]
        address = cgutils.get_item_pointer(self.context, self.builder, kind, array, indices)
        left = self.builder.sub(self.builder.extract_value(array.shape, kind.ndim - 1), indices[-1])
        return address, left

    def lanes_within(self, left: Any) -> Any:
        return self.builder.icmp_signed("<", _LANE_NUMBERS, self.spread(self.builder.trunc(left, _INT)))

    def is_whole(self, left: Any) -> Any:
        return self.builder.icmp_signed(">=", left, left.type(LANES))


def _builtin(result: Any) -> Callable[[Callable[[_Call], Any]], Any]:
    def register(emit: Callable[[_Call], Any]) -> Any:
        type_callable(emit)(lambda _: lambda a, b=None, c=None, d=None, e=None: result)
        lower_builtin(emit, types.VarArg(types.Any))(lambda *arguments: emit(_Call(*arguments)))
        return emit

    return register


def _arithmetic(operation: Any, instruction: str) -> None:
    def emit(*arguments: Any) -> Any:
        call = _Call(*arguments)
        return getattr(call.builder, instruction)(call.vector(0), call.vector(1))

    type_callable(operation)(lambda _: lambda a, b: _vector if _vector in (a, b) else None)
    for kinds in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(operation, *kinds)(emit)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _arithmetic(getattr(operator, _name), _instruction)
    _arithmetic(getattr(operator, f"i{_name}"), _instruction)


@_builtin(_vector)
def splat(call: _Call) -> Any:
    """splat(number): in every lane."""
    return call.vector(0)


@_builtin(_vector)
def load(call: _Call) -> Any:
    """load(array, *indices): along the last axis; lanes past its end hold 1."""
    builder = call.builder
    address, left = call.place(0)
    address = builder.bitcast(address, _FLOATS.as_pointer())
    result = cgutils.alloca_once(builder, _FLOATS)
    with builder.if_else(call.is_whole(left), likely=True) as (whole, partial):
        with whole:
            builder.store(builder.load(address, align=4), result)
        with partial:
            arguments = address, _INT(4), call.lanes_within(left), _FLOATS([1.0] * LANES)
            builder.store(call.llvm("masked.load.v8f32.p0", _FLOATS, *arguments), result)
    return builder.load(result)


@_builtin(types.none)
def store(call: _Call) -> Any:
    """store(array, *indices, vector): lanes past the end of the last axis are dropped."""
    builder, vector = call.builder, call.vector(-1)
    address, left = call.place(0)
    address = builder.bitcast(address, _FLOATS.as_pointer())
    with builder.if_else(call.is_whole(left), likely=True) as (whole, partial):
        with whole:
            builder.store(vector, address, align=4)
        with partial:
            call.llvm("masked.store.v8f32.p0", ir.VoidType(), vector, address, _INT(4), call.lanes_within(left))
    return call.context.get_dummy_value()


@_builtin(types.none)
def prefetch(call: _Call) -> Any:
    """prefetch(array, *indices): start to bring that place into the cache."""
    address = call.builder.bitcast(call.place(0)[0], ir.IntType(8).as_pointer())
    call.llvm("prefetch.p0", ir.VoidType(), address, _INT(0), _INT(3), _INT(1))  # to read, to keep, as data
    return call.context.get_dummy_value()


@_builtin(_vector)
def gather(call: _Call) -> Any:
    """gather(values, table, *indices): the values at eight indices, all of which the table's row must hold."""
    builder, result = call.builder, _FLOATS(None)
    values = call.context.make_array(call.kinds[0])(call.context, builder, call.values[0]).data
    indices, _ = call.place(1)
    for lane in range(LANES):
        index = builder.load(builder.gep(indices, [_INT(lane)]))
        result = builder.insert_element(result, builder.load(builder.gep(values, [index])), _INT(lane))
    return result


@_builtin(_vector)
def within(call: _Call) -> Any:
    """within(count): 1 in the first `count` lanes, and 0 in the others."""
    return call.builder.uitofp(call.lanes_within(call.number(0, types.intp)), _FLOATS)


@_builtin(_vector)
def if_less(call: _Call) -> Any:
    """if_less(a, b, then, otherwise)."""
    less = call.builder.fcmp_ordered("<", call.vector(0), call.vector(1))
    return call.builder.select(less, call.vector(2), call.vector(3))


@_builtin(_vector)
def larger(call: _Call) -> Any:
    return call.llvm("maxnum.v8f32", _FLOATS, call.vector(0), call.vector(1))


@_builtin(_vector)
def smaller(call: _Call) -> Any:
    return call.llvm("minnum.v8f32", _FLOATS, call.vector(0), call.vector(1))


@_builtin(_vector)
def root(call: _Call) -> Any:
    return call.llvm("sqrt.v8f32", _FLOATS, call.vector(0))


@_builtin(types.float32)
def lane_sum(call: _Call) -> Any:
    return call.llvm("vector.reduce.fadd.v8f32", ir.FloatType(), ir.FloatType()(0), call.vector(0))


@_builtin(types.float32)
def lane_max(call: _Call) -> Any:
    return call.llvm("vector.reduce.fmax.v8f32", ir.FloatType(), call.vector(0))
