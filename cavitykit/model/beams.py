"""Functions of all three coordinates. x is the cavity's axis, and y and z lie across it."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cavitykit.model.shapes import Shape, call_safely
from cavitykit.support.checks import as_array, as_complex, as_flag, as_positive, checked
from cavitykit.support.messages import show


class InSpace(Shape):
    """A shape that depends on y and z too."""

    def __call__(self, x: ArrayLike, y: ArrayLike = 0.0, z: ArrayLike = 0.0) -> Any:
        x, y, z = np.broadcast_arrays(np.asarray(x, float), y, z)
        return np.reshape(self._in_space(x.ravel(), y.ravel(), z.ravel()), x.shape)


def _as_direction(value: Any, name: str) -> np.ndarray:
    vector = as_array(value, name)
    if vector.size != 3 or not vector.any():
        raise ValueError(
            f"{name} must be a non-zero vector (x, y, z), but got {show(value)}. "
            "A beam across the cavity has (0, 1, 0)."
        )
    return vector


@attrs.frozen
class Beam(InSpace):
    """A laser beam: ``amplitude`` × exp(2πi k·r), for the unit vector k.

    Parameters
    ----------
    amplitude
        The beam's value at the origin. As ``Pump.transverse`` it is half the Rabi frequency.
    direction
        The direction in which the beam runs, as a vector (x, y, z) of any length.
    standing
        True for a beam that is reflected into itself, ``amplitude`` × cos(2π k·r).
    waist
        The distance from its axis, in wavelengths, at which the amplitude has fallen by 1/e.

    Examples
    --------
    >>> float(Beam(2.0, standing=True)(0.0, y=0.5))
    -2.0
    """

    amplitude: complex = checked(as_complex)
    direction: ArrayLike = checked(_as_direction, (0, 1, 0))
    standing: bool = checked(as_flag, False)
    waist: float | None = checked(as_positive, None)

    def _in_space(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Any:
        k = np.asarray(self.direction) / abs(np.asarray(self.direction)).max()
        k = k / np.linalg.norm(k)
        along = k[0] * x + k[1] * y + k[2] * z
        phase = 2 * np.pi * (along - np.rint(along))
        wave = without_rounding(np.cos(phase), along) if self.standing else np.exp(1j * phase)
        if self.waist is not None:
            off_axis = (x - k[0] * along) ** 2 + (y - k[1] * along) ** 2 + (z - k[2] * along) ** 2
            wave = wave * np.exp(-off_axis / self.waist**2)
        return self.amplitude * wave


def _as_function(value: Any, name: str) -> Callable[..., Any]:
    if not callable(value) or isinstance(value, type):
        raise TypeError(
            f"{name} must be a function of x, y and z, but got {show(value)}. "
            "Pass lambda x, y, z: 0.1 * y, say."
        )
    return value


@attrs.frozen
class Spatial(InSpace):
    """A function of (x, y, z), wherever a function of x is taken. It cannot be saved.

    >>> float(Spatial(lambda x, y, z: x + 2 * z)(1.0, z=3.0))
    7.0
    """

    function: Callable[..., Any] = checked(_as_function)

    def _in_space(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Any:
        return call_safely(self.function, "Spatial.function", x, y, z)


# The rounding error of sin(2πx) at a node, per wavelength of distance from the origin.
_NODE = 4e-15
_MANY = 1000  # places, from which it pays to look at the extremes first


def without_rounding(wave: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A wave of order one with true zeros at its nodes.

    Without loss, a coupling of 1e-16 would let an atom at a node block the cavity.
    """
    size = abs(wave)
    if size.size > _MANY and size.min() >= _NODE * (1 + max(x.max(), -x.min())):
        return wave
    is_node = size < _NODE * (1 + abs(x))
    return np.where(is_node, 0.0, wave) if is_node.any() else wave
