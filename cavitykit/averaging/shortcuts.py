"""Names that change the atoms, but whose values one sample can serve all the same.

A shift that is one number acts as a detuning. With the cavity eliminated, a stronger coupling acts
as a narrower cavity; see ``measurements.coupling_sweep``. Like a solver's path, each names the
features that it holds for.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from cavitykit.model.parameters import PARAMETERS

_G0_RANGE = 1e4


class Shortcut(NamedTuple):
    """What one name needs."""

    handles: frozenset[str]
    suits: Callable[[float, float], bool]  #: whether it holds from one value up to another
    drawn_at: Callable[[np.ndarray], float]  #: the value that the sample has, given all


SHORTCUTS = {
    # Dephased atoms would feel κ itself.
    "cavity_g0": Shortcut(
        frozenset({"zeeman", "levels", "repump", "weights"}),
        lambda least, most: 0 < most <= _G0_RANGE * least,
        np.max,
    ),
    # Other levels may shift by weights of their own.
    "atom_shift": Shortcut(
        frozenset({"zeeman", "modes", "dephasing", "repump", "weights", "free_space"}),
        lambda least, most: True,
        lambda values: 0.0,
    ),
}


def shortcuts_for(features: frozenset[str], varied: Collection[str]) -> frozenset[str]:
    """The shortcuts that hold with these features, whatever values the varied names take."""
    features |= {each.feature for each in PARAMETERS if each.feature and each.name in varied}
    return frozenset(name for name, each in SHORTCUTS.items() if features <= each.handles)
