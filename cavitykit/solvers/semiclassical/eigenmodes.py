"""The modes of saturated atoms: the eigenvalues of the Jacobian at a steady state.

A deviation has the squared length |δa|² + Σ tr(δρ²)/2, summed over all atoms. For two levels an
atom's part is |δσ|² + δn². A class of a sampled cloud moves as one, and counts with all its atoms.
"""

import numpy as np

from cavitykit.model.batch import Points
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.response import Modes, blank
from cavitykit.solvers.semiclassical import kernels
from cavitykit.solvers.semiclassical.states import Medium, Variables
from cavitykit.solvers.semiclassical.steady_state import is_free_running


def mode_count(atoms: int, levels: int, kept_modes: int) -> int:
    """One for each real number in ρ but its trace, and two for each field."""
    return atoms * (levels**2 - 1) + 2 * kept_modes


@serial_lapack()
def jacobian_modes(
    medium: Medium, points: Points, eliminated: bool, states: np.ndarray, vectors: bool
) -> Modes:
    """The modes of each realization at each point, padded with NaN."""
    batch, variables = medium.batch, medium.variables
    variables = variables._replace(fields=variables.fields[: 0 if eliminated else None])
    jacobians = blank(batch, points, states.shape[-1], states.shape[-1])
    kernels.jacobians(medium.kind, *medium.records(batch, points), eliminated, states, jacobians)
    frames = points.frequency + blank(batch, points)
    for cell in zip(*np.nonzero(is_free_running(batch, points)), strict=True):
        turning = _turning(variables, batch.coupling[cell[0]] != 0, states.shape[-1])
        frequency = _laser_frequency(jacobians[cell], turning, states[cell])
        jacobians[cell] -= frequency * turning
        frames[cell] += frequency

    size = mode_count(batch.atoms, medium.levels or 2, len(variables.fields) // 2)
    rates = blank(batch, points, size, dtype=complex) + complex(np.nan, np.nan)
    overlaps, dipoles = rates.real.copy(), blank(batch, points, size, batch.atoms, dtype=complex)
    counts, inner = batch.present.sum(axis=1), variables.deviations.shape[1]
    readings = variables.dipoles @ variables.deviations
    for count in np.unique(counts):
        rows, own = np.flatnonzero(counts == count), count * inner
        roots = np.sqrt(batch.weight[rows, :count])
        values, shapes = np.linalg.eig(_reduced(jacobians[rows], variables, roots))
        used, shapes = values.shape[-1], shapes[..., :own, :]

        # Each row of this takes a deviation to the Σ G†δσ of one mode.
        couplings = (roots[..., None] * batch.by_mode[rows, :count])[:, :, None] * variables.shares
        emission = np.einsum("rjqm,qk->rmjk", couplings.conj(), readings)
        emission = emission.reshape(len(rows), 1, couplings.shape[-1], own)
        emitted = emission @ shapes
        rates[rows, :, :used] = values
        overlaps[rows, :, :used] = np.linalg.norm(np.linalg.pinv(emission) @ emitted, axis=-2)
        sigmas = shapes.mT.reshape(*values.shape, count, inner) @ readings[0]
        # The length counts σ and σ* once each, so that a mode of σ alone has Σ|σ|² = 1.
        sigmas = sigmas * np.exp(-1j * np.angle(emitted[..., 0, :, None])) / np.sqrt(2)
        dipoles[rows, :, :used, :count] = sigmas / roots[:, None, None]
    return Modes(
        frequency=frames[..., None] - rates.imag,
        decay_rate=-rates.real,
        cavity_overlap=np.minimum(overlaps, 1),
        vectors=dipoles if vectors else None,
    )


def _reduced(jacobians: np.ndarray, variables: Variables, roots: np.ndarray) -> np.ndarray:
    """The Jacobians of the atoms that are present and the fields, on deviations of unit length."""
    (rows, count), fields = roots.shape, len(variables.fields)
    places = np.concatenate([variables.atoms[:count].ravel(), variables.fields])
    matrices = jacobians[..., places[:, None], places]
    for change in (variables.deviations, np.linalg.pinv(variables.deviations).T):
        lead, end = matrices.shape[:-1], matrices.shape[-1] - fields
        by_atom = matrices[..., :end].reshape(*lead, count, len(change)) @ change
        atoms = by_atom.reshape(*lead, count * change.shape[1])
        matrices = np.concatenate([atoms, matrices[..., end:]], axis=-1).mT
    sizes = np.hstack([roots.repeat(change.shape[1], axis=1), np.ones((rows, fields))])
    return matrices * (sizes[:, None, :, None] / sizes[:, None, None])


def _turning(variables: Variables, is_coupled: np.ndarray, size: int) -> np.ndarray:
    """R, such that a state whose light turns as exp(−iνt) changes by νR × state."""
    turning, (real, imag) = np.zeros((size, size)), variables.fields.reshape(-1, 2).T
    turning[real, imag], turning[imag, real] = 1, -1
    for places in variables.atoms[is_coupled]:
        turning[np.ix_(places, places)] = variables.turning
    return turning


def _laser_frequency(jacobian: np.ndarray, turning: np.ndarray, state: np.ndarray) -> float:
    """ν. Only in the frame that turns with it does a laser stand still, with a free phase."""
    phase = turning @ state
    turned = turning @ phase
    return float(turned @ jacobian @ phase / (turned @ turned)) if turned.any() else 0.0
