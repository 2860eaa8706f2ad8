"""What ``evolve(initial=...)`` means for the atoms of a batch."""

from typing import Any

import numpy as np

from cavitykit.model.batch import Batch, initial_of
from cavitykit.model.experiment import Experiment, levels_of, profile_at_atoms
from cavitykit.model.initial import Initial
from cavitykit.model.lattice import Placement
from cavitykit.model.prepared import Prepared, WholeState
from cavitykit.support.messages import show


def features_of_start(initial: Any) -> frozenset[str]:
    """What a solver must be able to hold, beyond tipped atoms and a coherent field."""
    if isinstance(initial, WholeState):
        return frozenset({"whole"})
    uses = {
        name: getattr(initial, field, None)
        for name, field in (("state", "state"), ("fock", "photons"))
    }
    return frozenset(name for name, value in uses.items() if value is not None)


def atom_state(initial: Any, experiment: Experiment) -> np.ndarray | None:
    """The density matrix that every atom starts in, if one is given."""
    if not isinstance(initial, Prepared):
        return None
    levels, state = levels_of(experiment), initial.state
    if initial.angle != 0 and levels is not None:
        raise ValueError(
            f"initial={show(initial)} tips two-level atoms, and this system has more levels. "
            "Pass Prepared(state=...) with a ket, or apply the pulse with an envelope."
        )
    if state is None:
        return None
    size = 2 if levels is None else levels.size
    labels = ["g", "e"] if levels is None else list(getattr(experiment.atom, "labels", ()))
    if isinstance(state, str) and state in labels:
        state = labels.index(state)
    if isinstance(state, int) and state < size:
        state = np.eye(size)[state]
    if not isinstance(state, np.ndarray) or len(state) != size:
        names = [each for each in labels if isinstance(each, str)]
        raise ValueError(
            f"Prepared.state is {show(initial.state)}, but the atom has {size} levels. Give an "
            f"index below {size}, a ket or a density matrix of that "
            f"size{f', or one of {names}' if names else ''}."
        )
    return np.outer(state, state.conj()) if state.ndim == 1 else state


def start_of(
    initial: Any, state: np.ndarray | None, placement: Placement, batch: Batch
) -> Initial | None:
    """None for a start that has a name. ``state`` is from :func:`atom_state`."""
    if isinstance(initial, str):
        return None
    ground = initial_of(batch, "ground")
    if isinstance(initial, WholeState):
        return ground._replace(whole=initial)
    if state is not None:
        ground = Initial(np.where(batch.present[..., None, None], state, ground.atoms))
    elif batch.levels is None:
        angle, phase = (
            profile_at_atoms(getattr(initial, name), placement, f"Prepared.{name}", float)
            for name in ("angle", "phase")
        )
        dipole = np.sin(angle) / 2 * np.exp(1j * (phase + np.angle(batch.coupling)))
        ground = Initial.of_two_levels(dipole, np.sin(angle / 2) ** 2)
    return ground._replace(field=initial.field, photons=initial.photons or 0)
