"""`Lanes`: 32 numbers that kernels compute with as if they were one.

A lane is usually one data set of a batch. The type is an LLVM vector, so every operation on it is a
vector instruction by construction, on any processor, and nothing rests on a compiler's guess.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, lower_cast, models, register_model

from service.stats.arrays import Floats

WIDTH = 32


class Mask(Protocol):
    """A truth value for each lane."""

    def __and__(self, other: "Mask", /) -> "Mask": ...
    def __or__(self, other: "Mask", /) -> "Mask": ...


class Lanes(Protocol):
    """A number for each lane. A plain number on either side of an operator goes to every lane."""

    def __add__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __radd__(self, other: float, /) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __rsub__(self, other: float, /) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __rmul__(self, other: float, /) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float", /) -> "Lanes": ...
    def __rtruediv__(self, other: float, /) -> "Lanes": ...
    def __neg__(self) -> "Lanes": ...
    def __abs__(self) -> "Lanes": ...
    def __lt__(self, other: "Lanes | float", /) -> Mask: ...
    def __le__(self, other: "Lanes | float", /) -> Mask: ...
    def __gt__(self, other: "Lanes | float", /) -> Mask: ...
    def __ge__(self, other: "Lanes | float", /) -> Mask: ...


class LanesType(types.Type):  # type: ignore[misc]
    """`Lanes`, to numba."""


class MaskType(types.Type):  # type: ignore[misc]
    """`Mask`, to numba."""


_LANES = LanesType("Lanes")
_MASK = MaskType("Mask")
_ROW = types.Array(types.float64, 1, "C")
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), WIDTH)
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def _spread(context: Any, builder: Any, source: Any, _: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * WIDTH))


lower_cast(types.Number, LanesType)(_spread)


def _define(key: Any, result: Any, wanted: tuple[Any, ...], emit: Callable[..., Any]) -> None:
    """Teach numba that `key`, on arguments of the wanted types, is the instructions that `emit` writes."""
    is_operator = key.__module__ != __name__

    def typing(_: Any, given: tuple[Any, ...], __: Any) -> Any:
        fits = len(given) == len(wanted) and all(
            g == w or (w in (_LANES, types.intp) and isinstance(g, types.Number))
            for g, w in zip(given, wanted, strict=True)
        )
        return signature(result, *wanted) if fits and (wanted[0] in given or not is_operator) else None

    def lowering(context: Any, builder: Any, _: Any, values: list[Any]) -> Any:
        if wanted[0] == _ROW:
            address = context.make_array(_ROW)(context, builder, values[0]).data
            values = [builder.bitcast(address, _VECTOR.as_pointer()), *values[1:]]
        value = emit(builder, *values)
        return context.get_dummy_value() if result == types.none else value

    template = type("LanesTemplate", (AbstractTemplate,), {"key": key, "generic": typing})
    infer_global(key, types.Function(template))
    lower_builtin(key, *wanted)(lowering)


def _instruction(result: Any, wanted: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def name() -> None:
        raise TypeError("Lanes exist only inside kernels.")

    _define(name, result, wanted, emit)
    return name


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, [value])

    return emit


def _arithmetic(name: str) -> Callable[..., Any]:
    # "contract" lets a multiplication and an addition fuse. No other rule of IEEE 754 is relaxed.
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


def _power_of_two(builder: Any, exponent: Any) -> Any:
    # Adding 2^52 leaves a small whole number in the low bits.
    low_bits = builder.bitcast(builder.fadd(exponent, _VECTOR([2.0**52 + 1023] * WIDTH)), _WORDS)
    return builder.bitcast(builder.shl(low_bits, _WORDS([52] * WIDTH)), _VECTOR)


def _binary_exponent(builder: Any, value: Any) -> Any:
    field = builder.lshr(builder.bitcast(value, _WORDS), _WORDS([52] * WIDTH))
    shifted = builder.bitcast(builder.or_(field, _WORDS([0x433 << 52] * WIDTH)), _VECTOR)
    return builder.fsub(shifted, _VECTOR([2.0**52 + 1023] * WIDTH))


_ONE = (_LANES,)
_TWO = (_LANES, _LANES)
for _name, _method in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _LANES, _TWO, _arithmetic(_method))
    _define(getattr(operator, f"i{_name}"), _LANES, _TWO, _arithmetic(_method))
for _name, _sign in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
    _define(getattr(operator, _name), _MASK, _TWO, _comparison(_sign))
_define(operator.neg, _LANES, _ONE, lambda builder, a: builder.fneg(a))
_define(abs, _LANES, _ONE, _llvm("fabs"))
_define(operator.and_, _MASK, (_MASK, _MASK), lambda builder, a, b: builder.and_(a, b))
_define(operator.or_, _MASK, (_MASK, _MASK), lambda builder, a, b: builder.or_(a, b))

Number = Lanes | float

spread: Callable[[float], Lanes] = _instruction(_LANES, _ONE, lambda _, a: a)
load: Callable[[Floats], Lanes] = _instruction(_LANES, (_ROW,), lambda builder, row: builder.load(row, align=8))
store: Callable[[Floats, Number], None] = _instruction(
    types.none, (_ROW, _LANES), lambda builder, row, a: builder.store(a, row, align=8)
)
lane: Callable[[Lanes, int], float] = _instruction(
    types.float64, (_LANES, types.intp), lambda builder, a, index: builder.extract_element(a, index)
)
with_lane: Callable[[Lanes, int, float], Lanes] = _instruction(
    _LANES,
    (_LANES, types.intp, types.float64),
    lambda builder, a, index, value: builder.insert_element(a, value, index),
)
where: Callable[[Mask, Number, Number], Lanes] = _instruction(
    _LANES, (_MASK, *_TWO), lambda builder, mask, a, b: builder.select(mask, a, b)
)
anywhere: Callable[[Mask], bool] = _instruction(
    types.boolean,
    (_MASK,),
    lambda builder, mask: builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0)),
)
# Where either argument is NaN, these two give the second.
least: Callable[[Number, Number], Lanes] = _instruction(
    _LANES, _TWO, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b)
)
most: Callable[[Number, Number], Lanes] = _instruction(
    _LANES, _TWO, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b)
)
sqrt: Callable[[Lanes], Lanes] = _instruction(_LANES, _ONE, _llvm("sqrt"))
floor: Callable[[Lanes], Lanes] = _instruction(_LANES, _ONE, _llvm("floor"))
power_of_two: Callable[[Lanes], Lanes] = _instruction(_LANES, _ONE, _power_of_two)
binary_exponent: Callable[[Lanes], Lanes] = _instruction(_LANES, _ONE, _binary_exponent)
