"""Whether the atoms of a shot are equal, but for a phase of each that can be gauged away."""

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.parameters import ATOM, COLUMNS
from cavitykit.solvers.physics.atom_states import Extras
from cavitykit.solvers.physics.open_system import open_system

_ROUNDING = 1e-11  # of a quantity's largest value
_OTHER_COLUMNS = [each for each in COLUMNS[ATOM].items() if each[0] not in ("shift", "transverse")]


def difference(batch: Batch, points: Points) -> str | None:
    """What the atoms of some shot differ in, in words; None if they are alike in every shot."""
    if batch.atoms < 2:
        return None
    turning = _turning(batch)
    fixed = {"frequency": np.stack([batch.shift, batch.fixed_shift], axis=-1)}
    fixed |= {each.label: getattr(batch, name)[..., None] for name, each in _OTHER_COLUMNS}
    if batch.start is not None and batch.levels is None:
        fixed["initial excitation"] = batch.start.excited[..., None]
    for name, values in (fixed | {name: abs(each) for name, each in turning.items()}).items():
        if _differs(values, batch):
            return f"their {name}"
    phases = _phases(turning)
    for name, values in turning.items():
        if _differs(phases * values, batch):
            return f"the phase of their {name}, beside that of their coupling"
    if _differs(phases, batch) and not _can_be_gauged(batch, points, phases[..., 0]):
        return "the phase of their coupling, which a term such as the counter-rotating one feels"
    return None


def fingerprint(batch: Batch, row: int) -> list[bytes]:
    """Numbers that two shots of equal atoms share only if they have the same state."""
    arrays = [getattr(batch, name) for name in (*COLUMNS[ATOM], "by_mode", "fixed_shift")]
    arrays += [] if batch.start is None else [batch.start.atoms]
    return [
        np.rint(batch.weight[row].sum()).tobytes(),
        *(each[row, :1].tobytes() for each in arrays),
        *[batch.weight[row].tobytes(), batch.columns_of(row).tobytes()] * batch.readout.has_states,
    ]


def with_own_phases(batch: Batch, row: int, extras: Extras) -> Extras:
    """The states of all atoms, from those in which each has the phase of the first."""
    if not extras:
        return extras
    phases = _phases(_turning(batch))[row, batch.present[row], 0]
    kets = np.ones((len(extras["atom_state"]), 2), complex)
    kets[batch.columns_of(row), 1] = phases[:1] / phases
    pairs = np.einsum("ja,kb->jkab", kets, kets).reshape(len(kets), len(kets), 4)
    turns = {"atom_state": kets, "pair_state": pairs}
    return {
        name: turns[name][..., None] * each * turns[name][..., None, :].conj()
        for name, each in extras.items()
    }


def _turning(batch: Batch) -> dict[str, np.ndarray]:
    """The numbers that turn with σⱼ, if that is turned by a phase."""
    turning = {"coupling": batch.by_mode, "transverse drive": batch.transverse[..., None]}
    if batch.start is not None and batch.levels is None:
        turning["initial dipole"] = batch.start.dipole[..., None]
    if batch.spin_phase is not None:
        turning["share in the spin"] = batch.spin_phase.conj()[..., None] * batch.present[..., None]
    return turning


def _phases(turning: dict[str, np.ndarray]) -> np.ndarray:
    """The phase that makes each atom's first number positive, of those that are not zero."""
    values = np.concatenate(list(turning.values()), axis=-1)
    first = np.take_along_axis(values, (values != 0).argmax(axis=-1)[..., None], axis=-1)
    return np.exp(-1j * np.angle(first))


def _differs(values: np.ndarray, batch: Batch) -> bool:
    """Whether any atom that is present differs from the first of its shot."""
    gaps = abs(values - values[:, :1]) * batch.present[..., None]
    return bool((gaps.max(axis=(1, 2)) > _ROUNDING * abs(values).max(axis=(1, 2))).any())


def _can_be_gauged(batch: Batch, points: Points, phases: np.ndarray) -> bool:
    """Whether the terms themselves come out equal, once each atom is turned by its phase."""
    twisted = abs((phases / phases[:, :1]).imag) + abs(phases - phases[:, :1]) / 100
    row, atom = np.unravel_index((twisted * batch.present).argmax(), phases.shape)
    atoms = np.array([0, atom])
    turn = np.stack([np.ones(2), phases[row, atoms]], axis=-1)
    turn = (turn[:, :, None] * turn[:, None].conj())[:, None]
    for p in range(len(points)):
        system = open_system(batch, int(row), atoms, np.ones(2), points[p : p + 1])
        jumps = (turn * system.jumps).reshape(2, -1, 4)
        # The phase of a jump as a whole means nothing, so products of its elements are compared.
        parts = (
            turn * system.hamiltonians[:, None],
            turn * system.couplings,
            jumps.mT @ jumps.conj(),
        )
        if any(abs(first - other).max() > _ROUNDING * abs(first).max() for first, other in parts):
            return False
    return True
