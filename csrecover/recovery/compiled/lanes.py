"""Short float32 vectors for numba loops, which LLVM maps onto the processor's SIMD registers.

numba vectorises plain loops but keeps no sums in registers across them, and that is most of the
speed of a small matrix product. Offsets count floats from a pointer or from the start of a
C-contiguous array, and are not checked: callers pad their arrays to whole vectors.
"""

import operator
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from csrecover.recovery.compiled.widths import NARROW, WIDTH

_FLOAT = ir.FloatType()
_INDEX = ir.IntType(32)
_POINTER = types.CPointer(types.float32)


def _tile_width() -> int:
    """The widest vectors of which four sums and a term stay in registers."""
    with suppress(RuntimeError):  # LLVM cannot ask every processor.
        if binding.get_host_cpu_features().get("avx512f"):
            return WIDTH
    return WIDTH // 2


TILE = _tile_width()


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"float32x{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(_FLOAT, lanes.width))


def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, start = signature.args[0], values[0]
    if isinstance(kind, types.Array):
        start = context.make_array(kind)(context, builder, start).data
    return builder.gep(start, [values[1]])


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    vector = ir.VectorType(_FLOAT, width)
    return builder.bitcast(_offset(context, builder, signature, values), vector.as_pointer())


def _is_float32_block(array: Any) -> bool:
    is_block = isinstance(array, types.Array) and array.layout == "C"
    return array == _POINTER or (is_block and array.dtype == types.float32)


@intrinsic
def pointer(_: Any, array: Any, offset: Any) -> Any:
    """A place in an array. It has one type for any number of axes, so callees compile once."""
    return (_POINTER(array, types.intp), _offset) if _is_float32_block(array) else None


def _loader(width: int) -> Any:
    def load(_: Any, array: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return builder.load(_address(context, builder, signature, values, width), align=4)

        return (Lanes(width)(array, types.intp), generate) if _is_float32_block(array) else None

    return intrinsic(load)


load = _loader(WIDTH)
load_narrow = _loader(NARROW)
load_tile = _loader(TILE)


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, lanes.width), 4)

    return (types.void(array, types.intp, lanes), generate) if _is_float32_block(array) else None


def _spread(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(ir.VectorType(_FLOAT, width), None)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, types.float32), _INDEX(0)
    )
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, width), None))


def _lanes_among(*kinds: Any) -> Lanes | None:
    return next((kind for kind in kinds if isinstance(kind, Lanes)), None)


def _generator(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an operation on two vectors, either of which may be a number for every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, width = zip(values, signature.args, strict=True), signature.return_type.width
        return emit(builder, *(_spread(context, builder, *pair, width) for pair in pairs))

    return generate


def _lanewise(emit: Callable[..., Any]) -> Any:
    def operation(_: Any, left: Any, right: Any) -> Any:
        return (_lanes_among(left, right) or Lanes(WIDTH))(left, right), _generator(emit)

    return intrinsic(operation)


def _call(builder: Any, name: str, returns: Any, *arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{arguments[-1].type.count}f32"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, name), arguments, **flags
    )


def _define_arithmetic(symbol: Any, instruction: str) -> None:
    # Lowered directly: an `overload` would compile a function for each pair of types.
    type_callable(symbol)(lambda _: lambda left, right: _lanes_among(left, right))
    generate = _generator(lambda b, x, y: getattr(b, instruction)(x, y, flags=["contract"]))
    for kinds in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
        lower_builtin(symbol, *kinds)(generate)


for _symbol, _instruction in {
    "add": "fadd",
    "sub": "fsub",
    "mul": "fmul",
    "truediv": "fdiv",
}.items():
    _define_arithmetic(getattr(operator, _symbol), _instruction)
    _define_arithmetic(getattr(operator, "i" + _symbol), _instruction)

larger = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y))
smaller = _lanewise(lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y))
# 1 in the lanes where x < y, and 0 in the others.
below = _lanewise(lambda b, x, y: b.uitofp(b.fcmp_ordered("<", x, y), x.type))


def _filler(width: int) -> Any:
    def filled(_: Any, number: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return _spread(context, builder, values[0], number, width)

        return Lanes(width)(number), generate

    return intrinsic(filled)


filled = _filler(WIDTH)
filled_tile = _filler(TILE)


@intrinsic
def root(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, "sqrt", values[0].type, values[0])

    return lanes(lanes), generate


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero = _FLOAT(0)
        return _call(builder, "vector.reduce.fadd", _FLOAT, zero, values[0], fastmath=["reassoc"])

    return types.float32(lanes), generate
