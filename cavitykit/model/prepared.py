"""States to start a motion from."""

from typing import Any

import attrs
import numpy as np

from cavitykit.model.shapes import Function, as_profile
from cavitykit.support.checks import as_array, as_choice, as_complex, as_count, checked, is_number
from cavitykit.support.messages import show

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
        The coherent amplitude in a cavity that is kept.
    state
        In place of ``angle``, every atom's state: a level's label or index, a ket or a density
        matrix. The labels of two levels are ``"g"`` and ``"e"``.
    photons
        In place of ``field``, a Fock state of a quantized cavity.

    Examples
    --------
    >>> Prepared(angle=3.0)
    Prepared(angle=3.0, phase=0.0, field=0.0, state=None, photons=None)
    """

    angle: float | Function = checked(as_profile, 0.0, real=True)
    phase: float | Function = checked(as_profile, 0.0, real=True)
    field: complex = checked(as_complex, 0.0)
    state: Any = checked(_as_state, None)
    photons: int | None = checked(as_count, None)

    def __attrs_post_init__(self) -> None:
        for usual, other in (("angle", "state"), ("phase", "state"), ("field", "photons")):
            if getattr(self, usual) != 0 and getattr(self, other) is not None:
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
