"""The modes of saturated two-level atoms: the eigenvalues of the Jacobian at a steady state."""

import numpy as np

from cavitykit.model.batch import Batch, Points, as_records
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.response import Modes, blank
from cavitykit.solvers.semiclassical import kernels
from cavitykit.solvers.semiclassical.fast.two_level import TwoLevelKind


def jacobian_modes(
    batch: Batch, points: Points, eliminated: bool, states: np.ndarray, vectors: bool
) -> Modes:
    """Three modes for each atom, and two for a cavity that is kept."""
    atoms, field = batch.atoms, 0 if eliminated else 2
    size = 3 * atoms + field
    jacobians = blank(batch, points, size, size)
    kernels.jacobians(
        TwoLevelKind(),
        as_records(batch),
        as_records(points)[:, None],
        eliminated,
        states,
        jacobians,
    )
    rates = blank(batch, points, size, dtype=complex) + complex(np.nan, np.nan)
    dipoles = blank(batch, points, size, atoms, dtype=complex)
    counts = batch.present.sum(axis=1)
    for count in np.unique(counts):
        rows, used = counts == count, 3 * count + field
        kept = np.r_[: 2 * count, 2 * atoms : 2 * atoms + count, 3 * atoms : size]
        with serial_lapack():
            values, shapes = np.linalg.eig(jacobians[rows][:, :, kept[:, None], kept])
        # The norm counts σ and σ* once each, so that a mode of σ alone has unit length.
        shapes = shapes.swapaxes(-1, -2) / np.sqrt(2)
        rates[rows, :, :used] = values
        dipoles[rows, :, :used, :count] = (
            shapes[..., 0 : 2 * count : 2] + 1j * shapes[..., 1 : 2 * count : 2]
        )
    root = np.sqrt(batch.weight)  # a class is one mode's worth of atoms
    emitted = ((root * batch.coupling.conj())[:, None, None] * dipoles).sum(axis=-1)
    norm = np.linalg.norm(root * batch.coupling, axis=1)[:, None, None]
    dipoles /= np.where(root > 0, root, 1)[:, None, None]
    overlap = np.minimum(abs(emitted) / np.where(norm > 0, norm, 1), 1)
    return Modes(
        frequency=points.frequency[:, None] - rates.imag,
        decay_rate=-rates.real,
        cavity_overlap=np.where(np.isnan(rates), np.nan, overlap),
        vectors=dipoles * np.exp(-1j * np.angle(emitted))[..., None] if vectors else None,
    )
