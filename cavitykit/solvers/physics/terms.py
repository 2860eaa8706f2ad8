"""Every term of the master equation, as one list. The general path of each theory reads only this.

A term is some operators times a coefficient p. The coefficient is written as a product of names,
which are the columns of ``model.parameters`` and the few in ``open_system.numbers_of``. A jump
becomes the collapse operator √(2p) × operator, so that p is a half-width.

An atom's own ``Levels.hamiltonian`` and ``Levels.collapse`` complete the equation.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np

from cavitykit.model.batch import Batch
from cavitykit.model.free_space import distances
from cavitykit.model.levels import Levels
from cavitykit.model.parameters import PARAMETERS


class OnAtom(NamedTuple):
    """A term on each atom by itself: jumps, or else H gains the Hermitian part of p × operator."""

    coefficient: str
    operators: Callable[[Levels], Any]  #: a list of matrices, for an atom with these levels
    is_jump: bool = False


class OnModes(NamedTuple):
    """A term on the modes: a jump for each, or else H gains Σ pₘₙ aₘ†aₙ or Σ pₘaₘ† + h.c."""

    coefficient: str
    operator: Literal["a", "a†", "a†a"]
    is_jump: bool = False


class AtomAndMode(NamedTuple):
    """H gains Σ pⱼₘ aₘ Oₘ + h.c., where Oₘ acts on atom j."""

    coefficient: str
    operators: Callable[[Levels], Any]  #: one matrix for each mode


class TwoAtoms(NamedTuple):
    """ρ′ gains p Σ Wⱼₖ (Oₖ ρ Oⱼ† − Oⱼ†Oₖ ρ) + h.c., summed over j ≠ k.

    The real part of W is a shared decay, and the imaginary part adds p Σ Im Wⱼₖ Oⱼ†Oₖ to H.
    """

    coefficient: str
    operator: Callable[[Levels], np.ndarray]
    matrix: Callable[[Batch, int], np.ndarray | None]  #: W for one row of a batch, if it has any


def _adjoints(operators: np.ndarray) -> np.ndarray:
    return operators.conj().mT


def _through_free_space(batch: Batch, row: int) -> np.ndarray | None:
    return None if batch.free_space is None else batch.free_space.coupling(row)


def _over_sixth_power(batch: Batch, row: int) -> np.ndarray:
    """The sum counts each pair twice."""
    return 0.5j * distances(batch.places(row), "van_der_waals") ** -6


TERMS = (
    OnAtom("atom_detuning", lambda levels: [-np.diag(levels.quanta)]),
    # The atom's detuning holds its shift, and has already moved each level by its quanta.
    OnAtom("shift", lambda levels: [np.diag(levels.shift_weights - levels.quanta)]),
    OnAtom("larmor", lambda levels: [np.diag(levels.moments)]),
    OnAtom("transverse", lambda levels: [-2 * _adjoints(levels.pump)]),
    OnAtom("gamma", lambda levels: levels.decays, is_jump=True),
    OnAtom("dephasing", lambda levels: [np.diag(levels.is_excited)], is_jump=True),
    OnAtom("repump", lambda levels: levels.repumps, is_jump=True),
    OnAtom("gamma * atom_thermal", lambda levels: levels.decays, is_jump=True),
    OnAtom("gamma * atom_thermal", lambda levels: _adjoints(levels.decays), is_jump=True),
    OnModes("mode_energy", "a†a"),
    OnModes("mode_drive", "a†"),
    OnModes("kappa", "a", is_jump=True),
    OnModes("kappa * cavity_thermal", "a", is_jump=True),
    OnModes("kappa * cavity_thermal", "a†", is_jump=True),
    AtomAndMode("coupling", lambda levels: -_adjoints(levels.modes)),
    AtomAndMode("coupling * counter_rotating", lambda levels: -levels.modes),
    TwoAtoms("gamma", lambda levels: levels.cavity, _through_free_space),
    TwoAtoms("van_der_waals", lambda levels: levels.rydberg, _over_sixth_power),
)

_NAMES = {name for term in TERMS for name in term.coefficient.split(" * ")}
#: What a path handles if it applies every term as it is listed here.
TERM_FEATURES = frozenset(
    {each.feature for each in PARAMETERS if each.feature and each.feature in _NAMES}
    | {"free_space"}
)
#: The features that make the atoms of a class differ from each other, by their distances.
PAIR_FEATURES = TERM_FEATURES & {
    "free_space",
    *(term.coefficient for term in TERMS if isinstance(term, TwoAtoms)),
}
