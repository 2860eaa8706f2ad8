"""The density matrices of single atoms and of pairs, which solvers give as ``Response.extras``."""

from collections.abc import Callable, Mapping

import numpy as np

from cavitykit.model.batch import Batch
from cavitykit.solvers.physics.spin import WINDINGS

Extras = Mapping[str, np.ndarray]


def shapes_of_extras(batch: Batch) -> dict[str, tuple[int, ...]]:
    """The shape of each array that the batch's readout asks for, in one shot at one moment."""
    atoms, levels = (
        max(batch.atoms, batch.readout.width),
        2 if batch.levels is None else batch.levels.size,
    )
    shapes = {
        "atom_state": (atoms, levels, levels) * batch.readout.has_states,
        "pair_state": (atoms, atoms, levels**2, levels**2) * batch.readout.has_pairs,
        "recorded_spin": WINDINGS.shape * (batch.readout.detector is not None),
    }
    return {name: shape for name, shape in shapes.items() if shape}


def in_columns(batch: Batch, row: int, singles: np.ndarray, pairs: np.ndarray | None) -> Extras:
    """The states of the atoms that are present, with zeros for those that are not.

    A column forms a pair with itself only if it stands for several atoms.
    """
    shapes = shapes_of_extras(batch)
    found = {name: np.zeros(shapes[name], complex) for name in shapes.keys() - {"recorded_spin"}}
    present = batch.columns_of(row)
    found["atom_state"][present] = singles
    if pairs is not None:
        found["pair_state"][np.ix_(present, present)] = pairs
        alone = present[batch.weight[row, batch.present[row]] <= 1]
        found["pair_state"][alone, alone] = 0
    return found


def turned(batch: Batch, extras: Extras, factor: Callable[[np.ndarray], np.ndarray]) -> Extras:
    """The extras with each element times ``factor`` of the quanta that its coherence holds.

    If the frame turns ⟨σ⟩ by a phase, a coherence over n quanta turns by n times that phase.
    """
    quanta = np.arange(2) if batch.levels is None else batch.levels.quanta
    of_pair = np.add.outer(quanta, quanta).ravel()
    windings = {
        "atom_state": np.subtract.outer(quanta, quanta)[None],
        "pair_state": np.subtract.outer(of_pair, of_pair)[None, None],
    }
    return {name: each * factor(windings[name]) for name, each in extras.items()}


def spin_windings(batch: Batch) -> np.ndarray:
    """The quanta in each moment of the spin. A spin between two ground levels has none."""
    if batch.readout.spin_levels is None or batch.levels is None:
        return WINDINGS
    down, up = batch.levels.quanta[list(batch.readout.spin_levels)]
    return WINDINGS * round(up - down)
