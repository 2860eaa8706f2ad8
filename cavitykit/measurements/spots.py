"""The few realizations and sweep points on which a run's approximation is checked.

The estimates need no solver, but cost more than the fastest solvers do. So they are made after the
run, where its results say that they matter most, and on as many shots as a small share of its time
pays for. That share follows from the declared costs, so warnings do not depend on the machine.
"""

import math
import sys
from collections.abc import Iterator
from typing import NamedTuple

import attrs
import numpy as np

from cavitykit.averaging.job import Job
from cavitykit.averaging.sampling import Sampler
from cavitykit.model.batch import Points
from cavitykit.solvers.contract.plain_cases import as_two_levels, plain_batch, plain_points
from cavitykit.solvers.validity.sample import Sample

_ATOM_SECONDS, _EXPERIMENT_SECONDS = 1e-6, 3e-4  # to check an atom at a point, and to draw a sample
_LEAST_WORK = 200  # atoms times points that any run can afford
_SHOTS, _ATOMS = (2, 32), (128, 4096)  # the fewest and the most
#: The seconds for a check before a run.
FORESIGHT = 0.005
_MOST_POINTS = 1000


class Found(NamedTuple):
    """What a solver found over experiments × shared points; for a motion, its peak values."""

    excited: np.ndarray
    photons: np.ndarray
    ground: np.ndarray | None = None  #: the populations of ground levels, along a last axis


class Spot(NamedTuple):
    """A sample, and where it lies in the sweep."""

    sample: Sample
    experiment: int
    points: np.ndarray
    sampler: Sampler
    true_points: Points  #: as the solver got them


def spots(job: Job, number: int, found: Found | None, seconds: float) -> Iterator[Spot]:
    """The samples for one of a job's measurements, to be checked in about ``seconds``."""
    grid, work = job.grid, max(seconds / _ATOM_SECONDS, _LEAST_WORK)
    largest = max(1, *[sampler.atoms for sampler in job.samplers])
    atoms = int(min(largest, _within(work / 8, *_ATOMS)))
    shots = int(_within(math.sqrt(work / atoms), *_SHOTS))
    shots = min(shots, max(map(job.count, job.samplers)), max(1, 2**18 // largest))
    count = min(work / (atoms * shots), _MOST_POINTS)
    is_absorbed = job.requests[0][number].points.coupling_factor is not None
    if grid.size == 1 or is_absorbed:
        count = min(count, seconds / _EXPERIMENT_SECONDS)
    if found is None:
        found = Found(*np.zeros((2, len(job.samplers), grid.size)))
    for index, where in _by_experiment(_suspects(found, int(count)), job).items():
        sampler = job.samplers[index]
        placement, batch = sampler.batch(0, min(shots, job.count(sampler)))
        if job.measurements:
            batch = job.measurements[number].started(placement, batch)
        # A few shots do not show the mean of many, which a motion's peak differs from as well.
        is_partial = sampler.is_random or job.requests[index][number].verb == "evolve"
        # Optical pumping differs from point to point, and a sample has one set of populations.
        for part in where[:, None] if found.ground is not None or is_absorbed else [where]:
            is_all = len(part) == grid.size
            points = true = (
                grid.points(index, 0, grid.size) if is_all else grid.points_at(index, part)
            )
            own = batch
            if points.coupling_factor is not None:
                own = attrs.evolve(batch, coupling=points.coupling_factor * batch.coupling)
            atom = as_two_levels(own.levels)
            own, points = plain_batch(own, atom), plain_points(points, atom)
            sample = Sample(
                request=job.requests[index][number],
                batch=own,
                points=points,
                most_atoms=atoms,
                excited=_usable(found.excited[index][part]),
                photons=_usable(found.photons[index][part]) if is_partial else np.zeros(len(part)),
                ground=None if found.ground is None else found.ground[index, part[0]],
            )
            yield Spot(sample, index, part, sampler, true)


def _within(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def _by_experiment(suspects: np.ndarray, job: Job) -> dict[int, np.ndarray]:
    """The shared points that some flat indices give in each experiment."""
    if len(job.samplers) == 1:
        return {0: suspects}
    experiments, places = np.divmod(suspects, job.grid.size)
    return {index: places[experiments == index] for index in dict.fromkeys(experiments.tolist())}


def _usable(values: np.ndarray) -> np.ndarray:
    """A noisy estimate can be negative, and a failed one not finite."""
    return np.fmin(np.fmax(values, 0), sys.float_info.max)


def _suspects(found: Found, count: int) -> np.ndarray:
    """Flat indices: where atoms are most excited, light is dim or bright for that, and evenly."""
    excited, photons = found.excited.ravel(), found.photons.ravel()
    if excited.size <= max(count, 4):
        return np.arange(excited.size)
    with np.errstate(all="ignore"):
        scores = np.array([excited, excited**2 / photons, excited / photons, photons])
    worst = np.where(np.isnan(scores), 0, scores).argmax(axis=1)
    return np.union1d(worst, np.linspace(0, excited.size - 1, max(count - 4, 0)).astype(int))
