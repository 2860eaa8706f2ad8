"""States to start a motion from."""

import itertools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cavitykit.model.shapes import Function, as_profile
from cavitykit.support.checks import as_array, as_choice, as_complex, as_count, checked, is_number
from cavitykit.support.messages import show

FOLLOWING = "following"

_ROUNDING = 1e-9


def _as_state(value: Any, name: str) -> Any:
    """A label or an index as it is, and a ket or a density matrix with its norm at one."""
    if isinstance(value, str) or is_number(value):
        return value if isinstance(value, str) else as_count(value, name)
    array = as_array(
        value.full() if hasattr(value, "full") else value, name, ndim=(1, 2), real=False
    )
    array = array[:, 0] if array.shape[1:] == (1,) else array
    size = np.linalg.norm(array) if array.ndim == 1 else np.trace(array).real
    if array.ndim == 2 and size > 0:
        is_hermitian = (
            array.shape == array.T.shape and abs(array - array.conj().T).max() < _ROUNDING * size
        )
        size *= is_hermitian and np.linalg.eigvalsh(array)[0] > -_ROUNDING * size
    if not size > 0:
        raise ValueError(
            f"{name} is not a state: got {show(value)}. Pass a ket that is not zero, or a "
            "Hermitian matrix without negative eigenvalues."
        )
    return as_array(array / (size if abs(size - 1) > 1e-14 else 1), name, ndim=(1, 2), real=False)


def _as_states(value: Any, name: str) -> tuple[Any, ...]:
    if isinstance(value, str | Mapping) or hasattr(value, "full") or not np.iterable(value):
        raise TypeError(
            f"{name} must be a list with one state for each atom, but got {show(value)}. Pass "
            "['e', 'g'], say, or state=... if all atoms have the same."
        )
    return tuple(_as_state(each, f"{name}[{index}]") for index, each in enumerate(value))


def _as_field(value: Any, name: str) -> complex | str:
    is_text = isinstance(value, str)
    return as_choice(value, name, [FOLLOWING]) if is_text else as_complex(value, name)


@attrs.frozen
class Prepared:
    """Uncorrelated atoms and the light in the first mode, for ``evolve(initial=...)``.

    A two-level atom that a short pulse has tipped has
    ⟨σ⟩ = ½ sin(angle) exp(i·phase) g/abs(g), so that with one phase all radiate together.

    Parameters
    ----------
    angle
        The pulse's area, where π inverts an atom: a number or a function of position.
    phase
        The dipole's phase: a number or a function of position.
    field
        The coherent amplitude in a cavity that is kept. ``"following"`` gives each mode the
        amplitude that the prepared atoms and the pump sustain at the first time. The cavity then
        does not ring, as after a slow preparation.
    state
        In place of ``angle``, every atom's state: a level's label or index, a ket or a density
        matrix. The labels of two levels are ``"g"`` and ``"e"``.
    photons
        In place of ``field``, a Fock state of a quantized cavity.
    states
        In place of ``state``, one such state for each column of ``System.positions``.

    Examples
    --------
    >>> Prepared(angle=3.0)
    Prepared(angle=3.0, phase=0.0, field=0.0, state=None, photons=None, states=None)
    """

    angle: float | Function = checked(as_profile, 0.0, real=True)
    phase: float | Function = checked(as_profile, 0.0, real=True)
    field: complex | str = checked(_as_field, 0.0)
    state: Any = checked(_as_state, None)
    photons: int | None = checked(as_count, None)
    states: Any = checked(_as_states, None)

    def __attrs_post_init__(self) -> None:
        rivals = [*itertools.product(("angle", "phase"), ("state", "states"))]
        for usual, other in (*rivals, ("state", "states"), ("field", "photons")):
            first = getattr(self, usual)
            if (first is not None if usual == "state" else first != 0) and getattr(
                self, other
            ) is not None:
                raise ValueError(
                    f"Prepared has {usual}={show(getattr(self, usual))} and {other}="
                    f"{show(getattr(self, other))}, which set the same thing. Give one of them."
                )


@attrs.frozen
class WholeState:
    """A user's ``Qobj`` of all atoms and modes, as plain numbers."""

    state: Any = checked(_as_state)
    dims: Any = checked(lambda dims, _: tuple(dims))

    @property
    def density(self) -> np.ndarray:
        """The state as a density matrix."""
        return np.outer(self.state, self.state.conj()) if self.state.ndim == 1 else self.state


def as_initial(initial: Any) -> str | Prepared | WholeState:
    """Check the argument of ``evolve``."""
    if hasattr(initial, "full"):
        return WholeState(_as_state(initial, "initial"), initial.dims[0])
    if isinstance(initial, Prepared | WholeState):
        return initial
    return as_choice(initial, "initial", ("ground", "excited", "steady"))
