"""What numba must know of lanes: their types, their arithmetic, and arrays of them.

Kernels use ``numerics.lanes``, and need nothing from here.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload_attribute,
    overload_method,
    register_model,
    type_callable,
)

from cavitykit.numerics.compiling import method_options

#: The numbers that one instruction works on. Processors with shorter vectors take two or four.
LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
_ZERO, _ONE = _VECTOR([0.0] * LANES), _VECTOR([1.0] * LANES)
#: The flags that let a product and a sum become one instruction.
FUSED = ["contract"]


class Lanes(types.Type):
    """One number for each lane. A plain number converts to one that is the same in all."""

    def __init__(self, is_complex: bool) -> None:
        self.is_complex = is_complex
        super().__init__("complex_lanes" if is_complex else "real_lanes")

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        safe = typing.can_convert(types.int8, types.float64)
        return safe if self.unify(typing, other) == self else None

    def unify(self, typing: Any, other: Any) -> Any:
        return widest(self, other)


class _Records(types.Record):
    """A record with lanes in place of its floats."""

    @property
    def dtype(self) -> np.dtype:
        return np.dtype((np.void, self.size))


REAL, COMPLEX = Lanes(False), Lanes(True)

register_model(_Records)(models.RecordModel)
register_model(Lanes)(
    lambda manager, kind: models.PrimitiveModel(
        manager, kind, _PAIR if kind.is_complex else _VECTOR
    )
)


def widened(kind: Any) -> Any:
    """The type with lanes for a number or a record; None for anything else."""
    if isinstance(kind, types.Record):
        fields = [
            (name, {"type": widened(field.type), "offset": LANES * field.offset})
            for name, field in kind.fields.items()
            if field.type in (types.float64, types.complex128)
        ]
        return _Records(fields, LANES * kind.size, aligned=False)
    if isinstance(kind, types.Number | types.Boolean):
        return COMPLEX if isinstance(kind, types.Complex) else REAL
    return kind if isinstance(kind, Lanes) else None


def widest(*kinds: Any) -> Any:
    """The type that holds all these numbers, if any of them has lanes."""
    wide = [widened(kind) for kind in kinds]
    if any(isinstance(kind, Lanes) for kind in kinds) and set(wide) <= {REAL, COMPLEX}:
        return COMPLEX if COMPLEX in wide else REAL
    return None


def has_lanes(array: Any) -> bool:
    """Whether an array of this type holds lanes."""
    return isinstance(array.dtype, Lanes | _Records)


def _pair(builder: Any, real: Any, imag: Any) -> Any:
    return builder.insert_value(builder.insert_value(_PAIR(None), real, 0), imag, 1)


def _parts(builder: Any, value: Any) -> tuple[Any, Any]:
    """The real part, and the imaginary one or None."""
    if value.type == _VECTOR:
        return value, None
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


@lower_cast(types.Number, Lanes)
@lower_cast(types.IntegerLiteral, Lanes)
@lower_cast(types.Boolean, Lanes)
@lower_cast(Lanes, Lanes)
def _convert(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    def spread(number: Any) -> Any:
        first = builder.insert_element(_ZERO, number, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    if isinstance(source, types.Complex):
        return _pair(builder, *(spread(builder.extract_value(value, part)) for part in (0, 1)))
    if not isinstance(source, Lanes):
        value = spread(context.cast(builder, value, source, types.float64))
    return _pair(builder, value, _ZERO) if target.is_complex else value


def _define(function: Any, count: int, emit: Callable[..., Any], result: Any = None) -> None:
    """Let ``function`` take lanes. With a ``result`` type, it takes only real ones."""

    def signature(*kinds: Any) -> Any:
        common = widest(*kinds)
        if common is None or (result and common.is_complex):
            return None
        return (result or common)(*map(widened, kinds))

    typer = {1: lambda a: signature(a), 2: lambda a, b: signature(a, b)}[count]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[Lanes] * count)(lambda _, builder, __, values: emit(builder, *values))


def _sum(instruction: str) -> Callable[..., Any]:
    def emit(builder: Any, first: Any, second: Any) -> Any:
        (a, b), (c, d) = _parts(builder, first), _parts(builder, second)
        combine = getattr(builder, instruction)
        real = combine(a, c, flags=FUSED)
        if d is None:
            return real if b is None else _pair(builder, real, b)
        return _pair(builder, real, combine(b or _ZERO, d, flags=FUSED))

    return emit


def _product(builder: Any, first: Any, second: Any) -> Any:
    def times(x: Any, y: Any) -> Any:
        return builder.fmul(x, y, flags=FUSED)

    (a, b), (c, d) = _parts(builder, first), _parts(builder, second)
    if b is None and d is None:
        return times(a, c)
    if b is None or d is None:
        return _pair(builder, times(a, c), times(a, d) if b is None else times(b, c))
    real = builder.fsub(times(a, c), times(b, d), flags=FUSED)
    return _pair(builder, real, builder.fadd(times(a, d), times(b, c), flags=FUSED))


def is_true(builder: Any, value: Any) -> Any:
    """The bits for some truth values."""
    return builder.fcmp_unordered("!=", value, _ZERO)


def _comparison(sign: str) -> Callable[..., Any]:
    """Truth values are 1 and 0."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, a, b), _ONE, _ZERO)


def _choice(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


def _logic(instruction: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(
        getattr(builder, instruction)(is_true(builder, a), is_true(builder, b)), _ONE, _ZERO
    )


def _llvm(name: str) -> Callable[..., Any]:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{LANES}f64"
    return lambda builder, a: builder.call(
        builder.module.globals.get(name) or ir.Function(builder.module, kind, name), [a]
    )


def _define_all() -> None:
    for name, emit in {"add": _sum("fadd"), "sub": _sum("fsub"), "mul": _product}.items():
        _define(getattr(operator, name), 2, emit)
        _define(getattr(operator, f"i{name}"), 2, emit)
    for name, sign in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
        _define(getattr(operator, name), 2, _comparison(sign), REAL)
    _define(operator.truediv, 2, lambda builder, a, b: builder.fdiv(a, b), REAL)
    _define(operator.neg, 1, lambda builder, a: builder.fneg(a), REAL)
    _define(operator.and_, 2, _logic("and_"), REAL)
    _define(operator.or_, 2, _logic("or_"), REAL)
    _define(max, 2, _choice(">"), REAL)
    _define(min, 2, _choice("<"), REAL)
    _define(abs, 1, _llvm("fabs"), REAL)
    _define(math.sqrt, 1, _llvm("sqrt"), REAL)
    _define(complex, 2, _pair, COMPLEX)


_define_all()


@intrinsic
def _real(typing: Any, z: Any) -> Any:
    return REAL(z), lambda _, builder, __, values: _parts(builder, *values)[0]


@intrinsic
def _imag(typing: Any, z: Any) -> Any:
    return REAL(z), lambda _, builder, __, values: _parts(builder, *values)[1] or _ZERO


_INLINE = {"jit_options": method_options(inline=True)}
overload_attribute(Lanes, "real", **_INLINE)(lambda z: lambda z: _real(z))
overload_attribute(Lanes, "imag", **_INLINE)(lambda z: lambda z: _imag(z))
overload_method(Lanes, "conjugate", **_INLINE)(lambda z: lambda z: complex(z.real, -z.imag))
