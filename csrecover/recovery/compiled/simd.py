"""Has numba compile the functions of `lanes` to LLVM's vectors, and so to SIMD instructions."""

import operator
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from csrecover.recovery.compiled import lanes
from csrecover.recovery.compiled.widths import WIDTH

_FLOAT = ir.FloatType()
_INDEX = ir.IntType(32)
_POINTER = types.CPointer(types.float32)


def tile_width() -> int:
    """The widest vectors of which four sums and a term stay in registers."""
    with suppress(RuntimeError):  # LLVM cannot ask every processor.
        if binding.get_host_cpu_features().get("avx512f"):
            return WIDTH
    return WIDTH // 2


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"float32x{width}")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.width))


def _define(function: Any, signature: Callable[..., Any], generate: Callable[..., Any]) -> None:
    """`signature` takes the types of a call, and gives None if they do not suit."""
    # Lowered directly: an `overload` would compile a function for each set of types.
    type_callable(function)(lambda _: signature)
    lower_builtin(function, types.VarArg(types.Any))(generate)


def _is_block(array: Any) -> bool:
    is_contiguous = isinstance(array, types.Array) and array.layout == "C"
    return array == _POINTER or (is_contiguous and array.dtype == types.float32)


def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, start = signature.args[0], values[0]
    if isinstance(kind, types.Array):
        start = context.make_array(kind)(context, builder, start).data
    return builder.gep(start, [values[1]])


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int) -> Any:
    vector = ir.VectorType(_FLOAT, width)
    return builder.bitcast(_offset(context, builder, signature, values), vector.as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    width = signature.return_type.width
    return builder.load(_address(context, builder, signature, values, width), align=4)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    width = signature.args[2].width
    builder.store(values[2], _address(context, builder, signature, values, width), 4)
    return context.get_dummy_value()


def _spread(context: Any, builder: Any, value: Any, kind: Any, width: int) -> Any:
    if isinstance(kind, Lanes):
        return value
    empty = ir.Constant(ir.VectorType(_FLOAT, width), None)
    first = builder.insert_element(
        empty, context.cast(builder, value, kind, types.float32), _INDEX(0)
    )
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, width), None))


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code for an operation on vectors, any of which may be a number for every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, width = zip(values, signature.args, strict=True), signature.return_type.width
        return emit(builder, *(_spread(context, builder, *pair, width) for pair in pairs))

    return generate


def _lanes_among(left: Any, right: Any) -> Lanes | None:
    return next((kind for kind in (left, right) if isinstance(kind, Lanes)), None)


def _call(builder: Any, name: str, returns: Any, *arguments: Any, **flags: Any) -> Any:
    kind = ir.FunctionType(returns, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{arguments[-1].type.count}f32"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, name), arguments, **flags
    )


def _define_width(width: int) -> None:
    kind = Lanes(width)
    _define(
        lanes.loader(width),
        lambda array, offset: kind(array, types.intp) if _is_block(array) else None,
        _load,
    )
    _define(lanes.filler(width), lambda number: kind, _lanewise(lambda _, x: x))


def _define_arithmetic(name: str, instruction: str) -> None:
    generate = _lanewise(lambda b, x, y: getattr(b, instruction)(x, y, flags=["contract"]))
    for symbol in getattr(operator, name), getattr(operator, f"i{name}"):
        type_callable(symbol)(lambda _: _lanes_among)
        for kinds in (Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes):
            lower_builtin(symbol, *kinds)(generate)


def _define_reduction(function: Any, name: str, *start: Any, fastmath: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(builder, f"vector.reduce.{name}", _FLOAT, *start, *values, fastmath=[fastmath])

    _define(function, lambda lanes: types.float32, generate)


def _select(order: str, builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(order, x, y), x, y)


def _below(builder: Any, x: Any, y: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered("<", x, y), x.type)


for _width in lanes.WIDTHS:
    _define_width(_width)
for _names in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    _define_arithmetic(*_names)
_define(
    lanes.pointer,
    lambda array, offset: _POINTER(array, types.intp) if _is_block(array) else None,
    _offset,
)
_define(
    lanes.store,
    lambda array, offset, kind: types.void(array, types.intp, kind) if _is_block(array) else None,
    _store,
)
_define(lanes.larger, _lanes_among, _lanewise(partial(_select, ">")))
_define(lanes.smaller, _lanes_among, _lanewise(partial(_select, "<")))
_define(lanes.below, _lanes_among, _lanewise(_below))
_define(lanes.root, lambda kind: kind, _lanewise(lambda b, x: _call(b, "sqrt", x.type, x)))
_define_reduction(lanes.total, "fadd", _FLOAT(0), fastmath="reassoc")
_define_reduction(lanes.least, "fmin", fastmath="nnan")
