"""Several modes as the ladder sees them: one at a time, in the light of the others."""

from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.levels import two_levels
from cavitykit.solvers.physics.linear_response import emitted_by, loaded

_MOST = 4  # points, and modes at each, that are looked at
_DARK = 1e-6  # of the brightest mode's photons, below which errors do not count


class SingleMode(NamedTuple):
    """One mode at one point."""

    batch: Batch
    points: Points
    place: int
    photons: float  #: the least that its errors are relative to


def single_modes(batch: Batch, points: Points, excited: np.ndarray) -> Iterator[SingleMode]:
    """The brightest modes, at the points that are most excited and at the two ends."""
    places = dict.fromkeys([*np.argsort(-excited)[: _MOST - 2].tolist(), 0, len(points) - 1])
    for p in places:
        point, g = points[p : p + 1], batch.by_mode
        (kappa_bar,), (eta,) = point.by_mode
        fields = _rough_fields(batch, point, excited[p])
        photons = (abs(fields) ** 2).mean(axis=0)
        for m in np.argsort(-photons)[:_MOST]:
            others, levels = fields * (np.arange(len(eta)) != m), batch.levels
            beam = batch.transverse + np.einsum("rjm,rm->rj", g, others)
            if levels is not None:  # the beam takes the polarization of what is brightest
                other = np.argmax((abs(others) ** 2).sum(axis=0))
                is_beam = abs(batch.transverse).max() > abs(beam - batch.transverse).max()
                pump = levels.pump if is_beam else levels.modes[other]
                levels = attrs.evolve(levels, modes=levels.modes[m : m + 1], pump=pump)
            fed = eta[m] + 1j * others.mean(axis=0) @ kappa_bar[m]
            yield SingleMode(
                attrs.evolve(
                    batch, coupling=g[..., m], couplings=None, transverse=beam, levels=levels
                ),
                attrs.evolve(
                    point,
                    kappa_bar=kappa_bar[m, m, None],
                    eta=fed[None],
                    kappa_bars=None,
                    etas=None,
                ),
                p,
                _DARK * photons.max(),
            )


def _rough_fields(batch: Batch, point: Points, excited: float) -> np.ndarray:
    """Those of two-level atoms that are all equally excited (realizations × modes)."""
    levels = batch.levels or two_levels(batch.by_mode.shape[-1])
    lowering = np.array([*levels.modes, levels.pump])
    overlaps = np.einsum("a,mab,nab->mn", levels.populations, lowering, lowering.conj())[:-1]
    linewidth = np.maximum(point.linewidth, 1e-9 * abs(point.kappa_bar))
    chi = max(1 - 2 * excited, 0) / (linewidth + 1j * (batch.shift - point.detuning))
    return loaded(point, overlaps * emitted_by(batch, chi[:, None])).field[:, 0]
