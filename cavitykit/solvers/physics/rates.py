"""What the list of terms implies at a glance: the linewidth, and whether anything shines.

Code that only needs such a rough picture asks here, and so knows a new term without naming it.
Each term is judged by what it does to a two-level atom.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from cavitykit.model.batch import Points
from cavitykit.model.levels import two_levels
from cavitykit.solvers.physics.terms import TERMS, AtomAndMode, OnAtom, OnModes


def _jumps() -> Iterator[tuple[str, float, float, float]]:
    """Each jump's coefficient, with the half-widths at which it lowers, raises and dephases."""
    for term in TERMS:
        if isinstance(term, OnAtom) and term.is_jump:
            (gg, ge), (eg, ee) = np.moveaxis(term.operators(two_levels()), 0, -1)
            lowers, raises, dephases = ((abs(each) ** 2).sum() for each in (ge, eg, ee - gg))
            yield term.coefficient, lowers, raises, dephases


_WIDENING = [(name, sum(shares)) for name, *shares in _jumps()]
_RAISING = [(name, raises) for name, _, raises, _ in _jumps() if raises]
_DEPHASING = [(name, dephases) for name, _, _, dephases in _jumps() if dephases]
#: The couplings that hold aσ, and with it a†σ†, which makes two quanta from nothing.
_PAIRING = [
    (term.coefficient, 1.0)
    for term in TERMS
    if isinstance(term, AtomAndMode) and term.operators(two_levels())[:, 0, 1].any()
]
_HEATING = [
    (term.coefficient, 1.0)
    for term in TERMS
    if isinstance(term, OnModes) and term.is_jump and term.operator == "a†"
]


def linewidth(points: Points) -> np.ndarray:
    """The rate at which a dipole decays without the cavity, at each point."""
    return _total(_WIDENING, points)


def has_gain(points: Points) -> np.ndarray:
    """Where some jump excites the atoms, so that they may lase."""
    return _total(_RAISING, points) > 0


def conserves_quanta(points: Points) -> np.ndarray:
    """Where the atoms and the modes only exchange quanta, and make none."""
    return _total(_PAIRING, points) == 0


def shines(points: Points) -> np.ndarray:
    """Where the vacuum does not stay empty, even without a pump."""
    return _total(_RAISING + _HEATING + _PAIRING, points) > 0


def is_coherent(points: Points) -> np.ndarray:
    """Where two-level atoms give no incoherent light until the pump saturates them."""
    return ~shines(points) & (_total(_DEPHASING, points) == 0)


def _total(shares: list[tuple[str, float]], points: Points) -> np.ndarray:
    total = np.zeros(len(points))
    for coefficient, share in shares:
        total += share * abs(math.prod(_factor(name, points) for name in coefficient.split(" * ")))
    return total


def _factor(name: str, points: Points) -> Any:
    """A factor of a coefficient. One that differs between atoms or modes counts as one."""
    if name == "cavity_thermal":
        return 0.0 if points.bath is None else points.bath.max(axis=1)
    return getattr(points, name, 1.0)
