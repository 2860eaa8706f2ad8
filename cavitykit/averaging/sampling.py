"""Realization k of an experiment, as a pure function of k."""

import functools
import uuid
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.averaging.occupations import (
    corrected_shares,
    even_in_phase,
    has_occupations,
    is_extended,
    noise_factors,
)
from cavitykit.model.batch import Batch
from cavitykit.model.distributions import quantiles
from cavitykit.model.ensemble import Draws, Ensemble
from cavitykit.model.experiment import (
    Experiment,
    as_drawn,
    compacted,
    functions_of,
    make_batch,
    modes_of,
    trap,
    unseeded_functions,
)
from cavitykit.model.lattice import Placement, spread_across
from cavitykit.model.light import Cavity
from cavitykit.model.shapes import is_plain
from cavitykit.model.states.base import AtomicState
from cavitykit.model.states.cloud import Cloud
from cavitykit.model.states.recorded import FixedPositions, narrowed
from cavitykit.numerics.blas_threads import blas_limit
from cavitykit.numerics.directions import sobol_directions
from cavitykit.numerics.grids import grid_column
from cavitykit.numerics.sobol import fill_uniform
from cavitykit.support.checks import as_array

#: Realization k belongs to group ``k % GROUPS``. Each group is an independent Sobol scrambling,
#: and their scatter gives the errors. With 32, two errors cover 94.6% of a normal mean.
GROUPS = 32

_NOISE = 2**31 - 1  # the random number of a shot that seeds a solver, beyond those of any state
_OCCUPATIONS, _FINE = 2**30, 2**29  # the first random numbers of a cloud's weights and finer grid
_FINE_POINTS, _FINER = 4096, 4  # the least points of that grid, in all and for each sample
_MOST_CORRECTED = 2**16  # more samples than this keep equal shares
_SOBOL_DIMENSIONS = {"random": 0, "auto": 1024, "sobol": 21201}


@attrs.frozen(eq=False, slots=False)
class Sampler:
    """Draws any range of an experiment's realizations."""

    experiment: Experiment
    atoms: int  #: the most atoms in a shot
    realizations: int
    is_random: bool
    columns: int | None  #: the width of a sample, where the state does not declare its atoms
    unseeded: tuple[str, ...] = ()  #: the user's functions that hold randomness of their own
    is_noisy: bool = False  #: whether the solver adds noise of its own
    _run: uuid.UUID | None = None  # tells the samples of a cloud from others, in every worker

    @classmethod
    def of(cls, experiment: Experiment, is_noisy: bool = False) -> "Sampler":
        """The sampler of an experiment. A state that does not declare its size is tried out."""
        experiment = as_drawn(experiment)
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
        is_disordered = bool(unseeded) or experiment.atom.broadening is not None
        if recorded:  # each row is used equally often
            realizations = (
                recorded * -(-realizations // recorded) if is_disordered or is_noisy else recorded
            )
        is_spread = not recorded and lattice is not None and lattice.is_spread_across
        is_random = bool(state.is_random(lattice) or is_disordered or is_spread or is_noisy)
        run = uuid.uuid4() if state.classes() else None
        return cls(experiment, atoms, realizations, is_random, columns, unseeded, is_noisy, run)

    @property
    def is_stratified(self) -> bool:
        """Whether shots are drawn from Sobol points."""
        experiment = self.experiment
        return experiment.ensemble.method != "random" and not (
            experiment.state.recorded_shots() or experiment.state.classes() or self.is_noisy
        )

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
                "its own. It is called anew for every realization, and this run cannot be "
                "repeated. For random shifts, use Atom(broadening=Normal(rms))."
            )
        cavity, state = self.experiment.cavity, self.experiment.state
        is_pinned = state.recorded_shots() or not state.is_random(trap(self.experiment))
        if is_pinned and isinstance(cavity, Cavity) and cavity.g0 and cavity.mode == "standing":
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
        lattice, atom = trap(self.experiment), self.experiment.atom
        more = (
            2 * (len(modes_of(self.experiment)) - 1)
            + (atom.broadening is not None)
            + 2 * (lattice is not None and lattice.is_spread_across)
        )
        return 5e-8 + self.experiment.state.cost(lattice, self.atoms) + 2e-8 * more * self.atoms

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

    def batch(self, first: int, shots: int) -> tuple[Placement, Batch]:
        """The places and the per-atom arrays of ``shots`` realizations from ``first`` on."""
        is_occupied = has_occupations(self.experiment)
        if is_occupied and shots > GROUPS:
            order = np.arange(first, first + shots) % GROUPS  # the shots of a group share samples
            placement, batch = (_rows_of(each, order) for each in self._drawn(0, GROUPS))
        else:
            placement, batch = self._drawn(first, shots)
        if self.is_noisy:
            keys = _uniform(
                attrs.evolve(self.experiment.ensemble, method="random"), first, shots, _NOISE, 1
            )
            batch = attrs.evolve(batch, keys=(keys[:, 0] * 2.0**53).astype(np.uint64))
        if (state := self.experiment.state).classes():
            source = functools.partial(_uniform, self.experiment.ensemble, first, shots)
            weights = state.weights(Draws(first, shots, source))
            weights = weights * batch.present
            if is_occupied:
                weights = weights.sum(axis=1, keepdims=True) * self._occupied(first, shots)
            batch = attrs.evolve(batch, weight=weights)
        return placement, batch

    @functools.cached_property
    def first_shots(self) -> tuple[Placement, Batch]:
        """The places and the arrays of a few realizations, to see what the atoms are like."""
        shots = min(self.realizations, 8, 1 + 2**14 // max(self.atoms, 1))
        return self.batch(0, shots if self.is_random else 1)

    def _drawn(self, first: int, shots: int) -> tuple[Placement, Batch]:
        placement = compacted(self.placement(first, shots), self.atoms)
        return placement, make_batch(self.experiment, placement, self.unseeded)

    def _occupied(self, first: int, shots: int) -> np.ndarray:
        """The share of a cloud's atoms that each sample holds in each shot."""
        from scipy.special import ndtri

        groups, count = np.arange(first, first + min(shots, GROUPS)) % GROUPS, self.atoms
        shares = np.full((len(groups), count), 1 / count)
        if is_extended(trap(self.experiment)) and count <= _MOST_CORRECTED:
            shares = np.array([_shares(self._shape, group) for group in groups.tolist()])
        ensemble, rounds = (
            attrs.evolve(self.experiment.ensemble, method="random"),
            -(-shots // len(groups)),
        )
        normal, uniform = (
            _uniform(ensemble, first, rounds * len(groups), start, count).reshape(rounds, -1, count)
            for start in (_OCCUPATIONS, _OCCUPATIONS + count)
        )
        atoms = self.experiment.state.atoms  # type: ignore[attr-defined]
        found = noise_factors(atoms * shares, ndtri(normal, out=normal), uniform)
        found *= shares
        found /= found.sum(axis=-1, keepdims=True)
        return found.reshape(-1, count)[:shots]

    @functools.cached_property
    def _shape(self) -> "_CloudShape":
        experiment, state = self.experiment, self.experiment.state
        ensemble, functions = experiment.ensemble, tuple(functions_of(experiment).values())
        modes = tuple(  # only their shapes matter
            (each.g0 > 0, each.mode, each.waist) for each in modes_of(experiment).values()
        )
        parts = (experiment.lattice, modes, functions, experiment.atom.broadening)
        # A user's function may answer differently in the next run.
        is_known = type(state) is Cloud and not any(map(is_plain, functions))
        key = (self.atoms, ensemble.seed, ensemble.method, parts)
        try:
            hash(key)
        except TypeError:
            is_known = False
        return _CloudShape(key if is_known else self._run, experiment)

    @functools.cached_property
    def width(self) -> int:
        """The columns of :meth:`positions`. They are more than ``atoms`` if no shot fills all."""
        return self.placement(0, 1).positions.shape[1]

    def positions(self, axis: str) -> np.ndarray:
        """All realizations, drawn a few at a time to bound the working memory."""
        step = max(1, 2**20 // max(self.atoms, 1))
        positions = np.empty((self.realizations, self.width))
        for first in range(0, self.realizations, step):
            rows = positions[first : first + step]
            placement = self.placement(first, len(rows))
            values = {"x": placement.positions, "y": placement.y, "z": placement.z}[axis]
            rows[:] = np.where(
                np.isnan(placement.positions), np.nan, 0.0 if values is None else values
            )
        return positions


@attrs.frozen
class _CloudShape:
    """An experiment that equals any other in which a cloud's samples have the same shares."""

    key: Any
    experiment: Experiment = attrs.field(eq=False)


@functools.lru_cache(maxsize=4 * GROUPS)
def _shares(shape: _CloudShape, group: int) -> np.ndarray:
    """The mean shares of one group's samples.

    Each group has its own finer grid, so that the error of that grid is in the error bars too.
    """
    experiment, lattice = shape.experiment, trap(shape.experiment)
    samples = make_batch(experiment, _sample(experiment, group, 1))
    count = max(_FINE_POINTS, _FINER * samples.atoms)
    ensemble = attrs.evolve(experiment.ensemble, method="random")

    def column(dimension: int) -> np.ndarray:
        return grid_column(count, dimension, _uniform(ensemble, group, 1, _FINE + 2 * dimension, 2))

    state: Any = experiment.state
    if isinstance(state, Cloud):
        finer = attrs.evolve(state, samples=count)
    else:
        finer = attrs.evolve(state, state=attrs.evolve(state.state, samples=count))
    draws = Draws(group, 1, lambda used, _: column(1 + used // count))
    placement, density = _placed(experiment, finer, draws), np.ones((1, count))
    if type(state) is Cloud and lattice.width > 1:
        placement, density = even_in_phase(lattice, placement, column(0))
    with blas_limit().one_thread():
        return corrected_shares(samples, make_batch(experiment, placement), density[0])


def _rows_of(arrays: Any, order: np.ndarray) -> Any:
    """Some rows of a placement or a batch."""
    fields = attrs.asdict(arrays, recurse=False)
    chosen = {name: each[order] for name, each in fields.items() if isinstance(each, np.ndarray)}
    if (near := getattr(arrays, "free_space", None)) is not None:
        chosen["free_space"] = near._replace(places=near.places[order])
    return attrs.evolve(arrays, **chosen)


def _sample(experiment: Experiment, first: int, shots: int) -> Placement:
    state, ensemble = experiment.state, experiment.ensemble
    source = functools.partial(_uniform, ensemble, first, shots)
    if state.classes():
        is_occupied = has_occupations(experiment)
        is_repeated = is_occupied or getattr(state, "poisson", False)
        source = functools.partial(_evenly, ensemble, is_repeated, first, shots)
        if is_occupied and not is_extended(trap(experiment)):
            source = functools.partial(_interleaved, ensemble, first, shots)
    return _placed(experiment, state, Draws(first, shots, source))


def _placed(experiment: Experiment, state: AtomicState, draws: Draws) -> Placement:
    lattice, shots = trap(experiment), draws.shots
    sample: Any = state.sample(lattice, draws)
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
    if lattice is not None and not state.recorded_shots():
        sample = spread_across(lattice, sample, draws)
    if (broadening := experiment.atom.broadening) is not None:
        shares = draws.uniform(sample.positions.shape[1])
        sample = attrs.evolve(sample, disorder=quantiles(broadening, shares))
    return sample


def _evenly(
    ensemble: Ensemble, is_repeated: bool, first: int, shots: int, used: int, count: int
) -> np.ndarray:
    """Numbers that are spread evenly over the ``count`` classes of each shot.

    Where their weights vary, each group repeats one set of classes. The scatter within a group is
    then that of the numbers of atoms alone, which is light, and not that of the sampling.
    """
    dimension = used // count
    column = 1 + 2 * dimension  # the first draws the number of atoms
    if not is_repeated:
        return grid_column(count, dimension, _uniform(ensemble, first, shots, column, 2))
    by_group = _uniform(ensemble, 0, GROUPS, column, 2)
    return grid_column(count, dimension, by_group[np.arange(first, first + shots) % GROUPS])


def _interleaved(ensemble: Ensemble, first: int, shots: int, used: int, count: int) -> np.ndarray:
    """Evenly spread numbers for the samples of a cloud whose atoms differ only in frequency.

    The groups' combs fill each other's gaps, which resolves the thin wings of a line far better.
    """
    halving = np.array([int(f"{group:05b}"[::-1], 2) for group in range(GROUPS)])  # 0, 16, 8, 24, …
    shifts = (_uniform(ensemble, 0, 1, 1, 2) + halving[:, None] / GROUPS) % 1
    return grid_column(count, used // count, shifts[np.arange(first, first + shots) % GROUPS])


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
        directions = sobol_directions(stop, max(bits, 8))[:, dimension:].copy()
    out = np.empty((shots, count))
    key = np.random.SeedSequence(ensemble.seed).generate_state(1, np.uint64)[0]
    fill_uniform(key, first, dimension, directions, GROUPS, out)
    return out
