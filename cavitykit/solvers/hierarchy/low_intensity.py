"""The hierarchy to first order in the drive, as a dense N×N system."""

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.solvers.contract.paths import Cost
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import AtomStates, Response

MAX_ATOMS = 200


def steady_state(batch: Batch, points: Points, pairs: bool = False) -> Response:
    """The equations for P_N, the polarization of each atom with all others in the ground state."""
    g, kappa_bar = batch.coupling[:, None], points.kappa_bar[:, None]
    rates = points.gamma[:, None] - 1j * (points.detuning[:, None] - batch.shift[:, None])
    matrix = (g / kappa_bar)[..., None] * g.conj()[..., None, :] + rates[..., None] * np.eye(
        batch.atoms
    )
    drive = 1j * (g * points.empty_field[:, None] + batch.transverse[:, None])[..., None]
    resonant = (rates == 0).any(axis=-1)
    coherence, undamped = np.zeros_like(drive), np.zeros_like(resonant)
    with serial_lapack():
        coherence[~resonant] = np.linalg.solve(matrix[~resonant], drive[~resonant])
        if resonant.any():
            # Dark modes are orthogonal to the rest, so the least norm leaves them empty.
            singular, source = matrix[resonant], drive[resonant]
            coherence[resonant] = np.linalg.pinv(singular, rtol=1e-14) @ source
            miss = abs(singular @ coherence[resonant] - source).max(axis=(1, 2))
            undamped[resonant] = miss > 1e-8 * abs(source).max(axis=(1, 2))
    coherence = np.where(undamped[..., None], np.nan, coherence[..., 0])
    excited = abs(coherence) ** 2
    return Response(
        field=points.empty_field + (g.conj() * coherence).sum(axis=-1) * (1j / points.kappa_bar),
        excited=excited.sum(axis=-1),
        atoms=AtomStates(coherence=coherence, excited=excited, saturates=False),
        marks={"undamped": undamped},
    )


def cost(request: Request) -> Cost:
    """The rough cost of any verb at low intensity."""
    return Cost(
        (2e-6 + 2e-7 * request.atoms**2) * (1 + request.steps / 10), 200 + 100 * request.atoms**2
    )
