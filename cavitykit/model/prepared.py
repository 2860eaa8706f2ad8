"""A state to start a motion from."""

import attrs

from cavitykit.model.shapes import Function, as_profile
from cavitykit.support.checks import as_complex, checked


@attrs.frozen
class Prepared:
    """Atoms that a short pulse has tipped from the ground state, for ``evolve(initial=...)``.

    Each has ⟨σ⟩ = ½ sin(angle) exp(i·phase) g/abs(g), so that with one phase all radiate together.

    Parameters
    ----------
    angle
        The pulse's area, where π inverts an atom: a number or a function of position.
    phase
        The dipole's phase: a number or a function of position.
    field
        The coherent amplitude in a cavity that is kept.

    Examples
    --------
    >>> Prepared(angle=3.0)
    Prepared(angle=3.0, phase=0.0, field=0.0)
    """

    angle: float | Function = checked(as_profile, 0.0, real=True)
    phase: float | Function = checked(as_profile, 0.0, real=True)
    field: complex = checked(as_complex, 0.0)
