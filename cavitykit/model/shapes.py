"""Functions of position or time that can be saved, and the safe evaluation of any function."""

import abc
import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.support.checks import (
    as_array,
    as_complex,
    as_increasing,
    as_positive,
    as_real,
    checked,
    is_number,
)
from cavitykit.support.messages import show

Function = Callable[[Any], Any]

_FEW_WINDOWS = 8  # which are quicker to add up than to tabulate


class Shape(abc.ABC):
    """A function that can be saved, and knows where it jumps, bends or peaks.

    Shapes can be added, subtracted and multiplied, with each other and with numbers.
    """

    __array_ufunc__ = None  # so that a NumPy number times a shape is a shape

    @abc.abstractmethod
    def __call__(self, x: ArrayLike) -> Any:
        """The values at ``x``."""

    def _in_space(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Any:
        """The values at points in space."""
        return self(x)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        """The places that an integrator must not step over."""
        return ()

    @property
    def is_stepwise(self) -> bool:
        """Whether it is constant between its breakpoints."""
        return False

    def __add__(self, other: Any) -> "Shape":
        return Sum([*_operands(self, Sum), *_operands(other, Sum)])

    def __radd__(self, other: Any) -> "Shape":
        return self if is_number(other) and other == 0 else Sum([other, *_operands(self, Sum)])

    def __mul__(self, other: Any) -> "Shape":
        return Product([*_operands(self, Product), *_operands(other, Product)])

    def __rmul__(self, other: Any) -> "Shape":
        return Product([other, *_operands(self, Product)])

    def __neg__(self) -> "Shape":
        return -1 * self

    def __sub__(self, other: Any) -> "Shape":
        return self + Product([-1, other])

    def __rsub__(self, other: Any) -> "Shape":
        return -self + other

    def __truediv__(self, other: Any) -> "Shape":
        return self * (1 / as_complex(other, "The divisor of a shape"))


def _operands(value: Any, kind: type["_Combination"]) -> tuple[Any, ...]:
    return value.parts if isinstance(value, kind) else (value,)


def _as_parts(value: Any) -> tuple[Any, ...]:
    return tuple(p if isinstance(p, Shape) else as_profile(p, "A shape's operand") for p in value)


@attrs.frozen
class _Combination(Shape):
    parts: tuple[Any, ...] = attrs.field(converter=_as_parts)

    _combine: ClassVar[Any]

    def __call__(self, x: ArrayLike, y: ArrayLike = 0.0, z: ArrayLike = 0.0) -> Any:
        return self._in_space(*np.broadcast_arrays(np.asarray(x, float), y, z))

    def _in_space(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Any:
        values = (evaluate(part, x, "A shape's operand", across=(y, z)) for part in self._merged)
        return functools.reduce(type(self)._combine, values)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(each for part in self.parts for each in getattr(part, "breakpoints", ()))

    @property
    def is_stepwise(self) -> bool:
        return all(is_stepwise(part) for part in self.parts)

    @property
    def _merged(self) -> tuple[Any, ...]:
        """Parts that give the same values, and may be quicker to evaluate."""
        return self.parts

    def _children(self) -> dict[str, Any]:
        """Flat names count the operands, as in ``atom_shift_0_slope``."""
        return {str(index): part for index, part in enumerate(self.parts)}

    def _with_children(self, changes: dict[str, Any]) -> "_Combination":
        return type(self)(tuple((self._children() | changes).values()))


@attrs.frozen
class Sum(_Combination):
    """What ``shape + shape`` gives."""

    _combine: ClassVar[Any] = np.add

    @functools.cached_property
    def _merged(self) -> tuple[Any, ...]:
        """A train of pulses becomes one table, in which a value is found by bisection."""
        windows = [part for part in self.parts if type(part) is Window]
        if len(windows) <= _FEW_WINDOWS:
            return self.parts
        edges = np.unique([each.breakpoints for each in windows])
        heights = np.zeros(
            len(edges) + 1, np.result_type(*{type(w.height) for w in windows}, float)
        )
        for each in windows:
            heights[slice(*np.searchsorted(edges, each.breakpoints, "right"))] += each.height
        return (_Table(edges, heights), *(part for part in self.parts if type(part) is not Window))


@attrs.frozen(eq=False)
class _Table(Shape):
    """The values below the first of some edges, between any two, and from the last on."""

    edges: np.ndarray
    heights: np.ndarray

    def __call__(self, x: ArrayLike) -> Any:
        return self.heights[np.searchsorted(self.edges, x, "right")]


@attrs.frozen
class Product(_Combination):
    """What ``shape * shape`` and ``2 * shape`` give."""

    _combine: ClassVar[Any] = np.multiply


def leaves(profile: Any) -> Iterator[Any]:
    """The numbers and functions that a sum or product is made of."""
    if isinstance(profile, _Combination):
        for part in profile.parts:
            yield from leaves(part)
    else:
        yield profile


def vanishes(profile: Any) -> bool:
    """Whether a number or a shape is known to be zero everywhere."""
    if isinstance(profile, _Combination):
        return (any if isinstance(profile, Product) else all)(map(vanishes, profile.parts))
    if not isinstance(profile, Shape):
        return not callable(profile) and profile == 0
    sizes = ("amplitude", "height", "slope", "values")
    return any(hasattr(profile, name) and not np.any(getattr(profile, name)) for name in sizes)


def is_plain(profile: Any) -> bool:
    """Whether it holds code of the user's, of which nothing is known but its values."""
    return any(
        callable(leaf) and (not isinstance(leaf, Shape) or hasattr(leaf, "function"))
        for leaf in leaves(profile)
    )


@attrs.frozen
class Gradient(Shape):
    """``slope * x``.

    >>> float(Gradient(0.5)(3.0))
    1.5
    """

    slope: complex = checked(as_complex)

    def __call__(self, x: ArrayLike) -> Any:
        return self.slope * np.asarray(x)


@attrs.frozen
class Step(Shape):
    """Zero below ``at``, and ``height`` from there on.

    >>> Step(2.0, at=1.0)([0.0, 1.0])
    array([0., 2.])
    """

    height: complex = checked(as_complex, 1.0)
    at: float = checked(as_real, 0.0)

    def __call__(self, x: ArrayLike) -> Any:
        return self.height * (np.asarray(x) >= self.at)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return (self.at,)

    @property
    def is_stepwise(self) -> bool:
        return True


@attrs.frozen
class Window(Shape):
    """``height`` for ``start <= x < stop``, and zero elsewhere.

    >>> Window(0.0, 1.0)([-1.0, 0.5, 2.0])
    array([0., 1., 0.])
    """

    start: float = checked(as_real)
    stop: float = checked(as_real)
    height: complex = checked(as_complex, 1.0)

    def __attrs_post_init__(self) -> None:
        if self.stop <= self.start:
            raise ValueError(
                f"Window.stop must lie above Window.start, but got start={self.start:g} and "
                f"stop={self.stop:g}."
            )

    def __call__(self, x: ArrayLike) -> Any:
        x = np.asarray(x)
        return self.height * ((x >= self.start) & (x < self.stop))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return (self.start, self.stop)

    @property
    def is_stepwise(self) -> bool:
        return True


@attrs.frozen
class Gaussian(Shape):
    """``height * exp(-(x - center)² / width²)``, with ``width`` meant as in :class:`Lattice`.

    >>> float(Gaussian(center=1.0, width=0.1, height=3.0)(1.0))
    3.0
    """

    center: float = checked(as_real)
    width: float = checked(as_positive)
    height: complex = checked(as_complex, 1.0)

    def __call__(self, x: ArrayLike) -> Any:
        return self.height * np.exp(-(((np.asarray(x) - self.center) / self.width) ** 2))

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(self.center + widths * self.width for widths in (-6, -2, 0, 2, 6))


def as_table_points(value: Any, name: str) -> np.ndarray:
    """At least two numbers that rise or fall strictly."""
    points = as_array(value, name)
    return (
        points if points.size > 1 and (np.diff(points) < 0).all() else as_increasing(value, name, 2)
    )


@attrs.frozen
class Interpolated(Shape):
    """Straight lines through ``values`` at rising or falling ``points``; flat beyond the ends.

    >>> float(Interpolated([0, 1, 2], [0, 4, 0])(0.25))
    1.0
    """

    points: ArrayLike = checked(as_table_points)
    values: ArrayLike = checked(as_array, real=False)

    def __attrs_post_init__(self) -> None:
        if np.size(self.points) != np.size(self.values):
            raise ValueError(
                f"Interpolated.values has {np.size(self.values)} entries for "
                f"{np.size(self.points)} points. Give one value for each point."
            )

    def __call__(self, x: ArrayLike) -> Any:
        points, values = np.asarray(self.points), np.asarray(self.values)
        direction = 1 if points[0] < points[1] else -1
        return np.interp(np.asarray(x), points[::direction], values[::direction])

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(np.asarray(self.points).tolist())


def is_stepwise(profile: Any) -> bool:
    """Whether it is a number, or a shape that is constant between its breakpoints."""
    return not callable(profile) or (isinstance(profile, Shape) and profile.is_stepwise)


def as_profile(value: Any, name: str, real: bool = False) -> complex | Function:
    """A number, or a function of one variable."""
    if is_number(value) or getattr(value, "ndim", None) == 0:
        return as_real(value, name) if real else as_complex(value, name)
    if not callable(value) or isinstance(value, type):
        raise TypeError(
            f"{name} must be a number or a function, such as Gradient(0.1), but got "
            f"{show(value)}. For tabulated values use Interpolated(points, values)."
        )
    return value


def evaluate(
    profile: complex | Function,
    x: np.ndarray,
    name: str,
    real: bool = False,
    across: tuple[Any, Any] = (0.0, 0.0),
) -> np.ndarray:
    """The finite values of a number or a function at ``x``, whether or not it takes arrays.

    ``across`` holds y and z, for shapes that depend on them.
    """
    if not callable(profile):
        return np.full(x.shape, profile)
    if not x.size:
        return np.zeros(x.shape)
    flat = x.reshape(-1)
    if isinstance(profile, Shape):
        y, z = (
            np.broadcast_to(each, x.shape).reshape(-1)
            if np.ndim(each)
            else np.broadcast_to(each, x.size)
            for each in across
        )
        values = np.asarray(profile._in_space(flat, y, z))
    else:
        values = call_safely(profile, name, flat)
    if values.shape != flat.shape:
        raise ValueError(
            f"{name} returned shape {values.shape} for an argument of shape {flat.shape}. "
            "It must return one number for each entry."
        )
    if values.dtype.kind not in "biufc":
        raise TypeError(f"{name} must return numbers, but returned {show(values[0])}.")
    if not np.isfinite(values).all():
        bad = np.flatnonzero(~np.isfinite(values))[0]
        raise ValueError(
            f"{name} returned {show(values[bad])} at {flat[bad]:g}. Make it finite there."
        )
    if real and values.dtype.kind == "c":
        if (bad_values := values[values.imag != 0]).size:
            raise ValueError(f"{name} must be real, but returned {show(bad_values[0])}.")
        values = values.real
    return values.astype(complex if values.dtype.kind == "c" else float, copy=False).reshape(
        x.shape
    )


def is_repeatable(function: Function, x: np.ndarray, name: str) -> bool:
    """Whether a function gives the same values when it is asked again."""
    first, again = (evaluate(function, x, name) for _ in range(2))
    return bool(abs(first - again).max(initial=0) <= 1e-12 * abs(first).max(initial=0))


def call_safely(function: Callable[..., Any], name: str, *arguments: np.ndarray) -> np.ndarray:
    """A user's function of some 1-D arrays, or of their entries one by one if it must be."""
    if arguments[0].size > 1:
        try:
            values = np.asarray(function(*(each.copy() for each in arguments)))
        except (TypeError, ValueError, AttributeError):
            pass  # math.sin, or an `if` on the argument: it wants one number at a time
        else:
            # One number for a whole array may be a constant or a reduction; asking again tells.
            if values.ndim:
                return values
    try:
        return np.array(list(map(function, *(each.tolist() for each in arguments))))
    except Exception as error:
        takes = "a number" if len(arguments) == 1 else "x, y and z"
        error.add_note(f"Raised by {name}, which must map {takes} to a number.")
        raise
