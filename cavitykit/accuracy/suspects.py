"""The sweep points at which a run is judged, and the cases that are drawn there.

Judging costs more than the fastest solvers do. So it is done after the run, at the points where
the results say that it matters most.
"""

from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from cavitykit.averaging.job import Job
from cavitykit.averaging.statistics import Arrays
from cavitykit.model.batch import Batch, Points

#: An experiment's index, and that of one of its shared points.
Place = tuple[int, int]


class Found(NamedTuple):
    """What a solver found over experiments × shared points; for a motion, its peak values."""

    excited: np.ndarray
    photons: np.ndarray
    #: Gives all of its variables at one place.
    variables: Callable[[Place], Arrays] | None = None


def suspects(found: Found, count: int) -> list[Place]:
    """The most excited point, those that are dim or bright for that, and then others evenly."""
    excited, photons = found.excited.ravel(), found.photons.ravel()
    with np.errstate(all="ignore"):
        scores = np.array([excited, excited**2 / photons, excited / photons, photons])
    scores = np.where(np.isnan(scores), 0, scores)
    evenly = np.linspace(0, excited.size - 1, min(count, excited.size)).round().astype(int)
    # The middle and both ends come first, for a run that has found nothing yet.
    order = [
        *scores.argmax(axis=1)[scores.any(axis=1)],
        evenly[len(evenly) // 2],
        evenly[-1],
        *evenly,
    ]
    return [divmod(int(each), found.excited.shape[1]) for each in dict.fromkeys(order)][:count]


def with_true_coupling(batch: Batch, point: Points) -> tuple[Batch, Points]:
    """The atoms at one point of a sweep that shares its sample between values of ``cavity_g0``."""
    if point.coupling_factor is None:
        return batch, point
    batch = attrs.evolve(batch, coupling=point.coupling_factor * batch.coupling)
    return batch, attrs.evolve(point, coupling_factor=None)


def nothing_found(job: Job) -> Found:
    """What is known before a run."""
    return Found(*np.zeros((2, len(job.samplers), job.grid.size)))
