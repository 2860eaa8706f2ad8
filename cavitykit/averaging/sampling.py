"""Realization k of an experiment, as a pure function of k."""

import functools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Batch
from cavitykit.model.ensemble import Draws, Ensemble
from cavitykit.model.experiment import Experiment, make_batch, trap, unseeded_functions
from cavitykit.model.lattice import Placement
from cavitykit.model.states.recorded import FixedPositions, narrowed
from cavitykit.numerics.sobol import fill_uniform
from cavitykit.support.checks import as_array

#: Realization k belongs to group ``k % GROUPS``. Each group is an independent Sobol scrambling,
#: and their scatter gives the errors. With 32, two errors cover 94.6% of a normal mean.
GROUPS = 32

_SOBOL_DIMENSIONS = {"random": 0, "auto": 1024, "sobol": 21201}


@attrs.frozen(eq=False)
class Sampler:
    """Draws any range of an experiment's realizations."""

    experiment: Experiment
    atoms: int  #: the most atoms in a shot
    realizations: int
    is_random: bool
    columns: int | None  #: the width of a sample, where the state does not declare its atoms
    unseeded: tuple[str, ...] = ()  #: the user's functions that hold randomness of their own

    @classmethod
    def of(cls, experiment: Experiment) -> "Sampler":
        """The sampler of an experiment. A state that does not declare its size is tried out."""
        state, lattice = experiment.state, trap(experiment)
        atoms, columns = state.max_atoms(lattice), None
        if atoms is None:
            first, again = (_sample(experiment, 0, 1).positions for _ in range(2))
            if not np.array_equal(first, again, equal_nan=True):
                raise ValueError(
                    f"{type(state).__name__}.sample gave two answers for the same shot. Take all "
                    "randomness from its argument `draws`, so that runs can be reproduced."
                )
            atoms = columns = first.shape[1]
        realizations, recorded = experiment.ensemble.realizations, state.recorded_shots()
        unseeded = unseeded_functions(experiment, lambda: _sample(experiment, 0, 1).positions)
        if recorded:  # each row is used equally often
            realizations = recorded * -(-realizations // recorded) if unseeded else recorded
        is_random = state.is_random(lattice) or bool(unseeded)
        return cls(experiment, atoms, realizations, is_random, columns, unseeded)

    @property
    def is_stratified(self) -> bool:
        """Whether shots are drawn from Sobol points."""
        experiment = self.experiment
        return experiment.ensemble.method != "random" and not experiment.state.recorded_shots()

    def narrowed(self, first: int, shots: int) -> "Sampler":
        """A sampler that gives these realizations, and carries no recorded shots but theirs."""
        state = self.experiment.state
        if type(state) is not FixedPositions or shots >= state.recorded_shots():
            return self
        experiment = attrs.evolve(self.experiment, state=narrowed(state, first, shots))
        return attrs.evolve(self, experiment=experiment)

    def oddities(self) -> Iterator[Warning]:
        """Warnings of input that is valid, but hardly what was meant."""
        for name in self.unseeded:
            yield UserWarning(
                f"{name} gave two answers for the same positions, so it holds random numbers of "
                "its own. It is called anew for every realization, and this run cannot be repeated."
            )
        cavity, state = self.experiment.cavity, self.experiment.state
        is_pinned = state.recorded_shots() or not state.is_random(trap(self.experiment))
        if is_pinned and cavity.g0 and cavity.mode == "standing":
            x = self.placement(0, min(state.recorded_shots() or 1, 64)).positions
            x = x[np.isfinite(x)]
            if x.size and not (cavity.coupling(x[:8]).any() or cavity.coupling(x).any()):
                yield UserWarning(
                    f"Every atom, as at x={x[0]:g}, sits on a node of the mode sin(2 pi x), and "
                    "does not couple to the cavity. Positions are in wavelengths, with "
                    "antinodes at 0.25, 0.75 and so on."
                )

    @property
    def cost(self) -> float:
        """Rough seconds for one realization."""
        return 5e-8 + self.experiment.state.cost(trap(self.experiment), self.atoms)

    def placement(self, first: int, shots: int) -> Placement:
        """The atoms of ``shots`` realizations from ``first`` on."""
        placement = _sample(self.experiment, first, shots)
        width = placement.positions.shape[1]
        name = type(self.experiment.state).__name__
        if self.columns not in (None, width):
            raise ValueError(
                f"{name}.sample returned {width} columns after {self.columns}. Return the same "
                "number every time, with NaN for missing atoms."
            )
        if width < self.atoms or (
            width > self.atoms and np.isfinite(placement.positions).sum(axis=1).max() > self.atoms
        ):
            raise ValueError(
                f"{name}.max_atoms is {self.atoms}, which does not match its sample of {width} "
                "columns. Correct it, or remove it."
            )
        return placement

    def batch(self, first: int, shots: int) -> tuple[np.ndarray, Batch]:
        """The positions and the per-atom arrays of those realizations."""
        return make_batch(self.experiment, self.placement(first, shots), self.atoms, self.unseeded)

    def positions(self) -> np.ndarray:
        """All realizations, drawn a few at a time to bound the working memory."""
        step = max(1, 2**20 // max(self.atoms, 1))
        positions = np.empty((self.realizations, self.placement(0, 1).positions.shape[1]))
        for first in range(0, self.realizations, step):
            rows = positions[first : first + step]
            rows[:] = self.placement(first, len(rows)).positions
        return positions


def _sample(experiment: Experiment, first: int, shots: int) -> Placement:
    state, lattice = experiment.state, trap(experiment)
    source = functools.partial(_uniform, experiment.ensemble, first, shots)
    sample: Any = state.sample(lattice, Draws(first, shots, source))
    name = f"The result of {type(state).__name__}.sample"
    if not isinstance(sample, Placement):
        positions = as_array(sample, name, ndim=(2,), allow_nan=True)
        sites = (
            np.zeros(positions.shape, np.intp) if lattice is None else lattice.nearest(positions)
        )
        sample = Placement(positions, sites)
    if len(sample.positions) != shots:
        raise ValueError(
            f"{name} has {len(sample.positions)} rows for {shots} shots. "
            "Return one row for each of draws.shots."
        )
    return sample


def _uniform(ensemble: Ensemble, first: int, shots: int, dimension: int, count: int) -> np.ndarray:
    limit = _SOBOL_DIMENSIONS[ensemble.method]
    if ensemble.method == "sobol" and dimension + count > limit:
        raise ValueError(
            f"Ensemble.method='sobol' offers {limit:,} random numbers a shot, and this state needs "
            f"{dimension + count:,} or more. Use method='auto'."
        )
    directions = np.empty((0, 0), np.uint64)
    if dimension < (stop := min(dimension + count, limit)):
        bits = ((first + shots - 1) // GROUPS).bit_length()
        directions = _directions(stop, max(bits, 8))[:, dimension:].copy()
    out = np.empty((shots, count))
    fill_uniform(_key(ensemble.seed), first, dimension, directions, GROUPS, out)
    return out


@functools.lru_cache(maxsize=64)
def _key(seed: int) -> np.uint64:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


@functools.lru_cache(maxsize=64)
def _directions(dimensions: int, bits: int) -> np.ndarray:
    """Sobol's direction numbers: in SciPy's Gray-code order, number b is point 2ᵇ⁺¹ − 1."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimensions, scramble=False)
    engine.random(1)
    directions = np.empty((bits, dimensions), np.uint64)
    for bit in range(bits):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        directions[bit] = engine.random(1)[0] * 2.0**64
    return directions
