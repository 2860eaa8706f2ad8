"""How many photons each mode is given, and the field that they are counted from.

A bright cavity is displaced: a = α + b, where α is the field that it would have without atoms. That
is exact. The atoms then feel α as a classical drive, and b holds only the light that they add.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points, empty_fields
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.physics.rates import linewidth, shines

#: The most states, photons included.
MAX_STATES = 512
#: The share of the photons that may be in a mode's highest state.
CUTOFF_ERROR = 1e-7
#: The amplitude from which a field is displaced.
BRIGHT = 3.0

_FEW_QUANTA = 9  # beyond which a limit on their sum is not worth finding


class Fock(NamedTuple):
    """The basis of the modes; there are none if the cavity is eliminated."""

    cutoffs: tuple[int, ...] = ()
    is_displaced: bool = False
    #: A steady state leaves out all states with more quanta than this, in atoms and modes together.
    most_quanta: int | None = None

    def raised(self, is_low: np.ndarray, is_full: bool, room: int) -> "Fock":
        """The Fock space with higher cutoffs for the modes that need them, as far as there is room.

        ``is_full`` says that states with the most quanta matter.
        """
        cutoffs, most = list(self.cutoffs), self.most_quanta
        for m in np.flatnonzero(is_low):
            others = math.prod(n + 1 for n in cutoffs) // (cutoffs[m] + 1)
            wanted = math.ceil(1.4 * cutoffs[m] + 1) if most is None else cutoffs[m] + 1
            cutoffs[m] = min(wanted, room // others - 1)
        if most is not None and is_full:
            most = most + 1 if most < _FEW_QUANTA else None
        return Fock(tuple(cutoffs), self.is_displaced, most)


def shines_by_itself(point: Points) -> bool:
    """Whether a thermal bath or a counter-rotating coupling makes light without any pump."""
    is_warm = point.bath is not None and point.bath.any()
    return bool(is_warm or point.atom_thermal[0] or point.counter_rotating[0])


def first_bases(
    batch: Batch, row: int, point: Points, protocol: Protocol | None, room: int, error: float
) -> list[Fock]:
    """The bases to start from, in the order in which they are tried.

    Each holds the most light that there could be. Starting lower could pass a dim state as
    converged, and miss a bright one above it.
    """
    (kappa_bar,), (eta,) = point.by_mode
    response, empty = abs(np.linalg.inv(kappa_bar)), abs(empty_fields(point)[0])
    duration, is_prepared = np.inf, batch.start is not None and batch.start.excited.any()
    if protocol is not None:
        peak, is_steady = protocol.peak_of("pump_eta"), protocol.initial == "steady"
        duration = np.inf if is_steady else np.ptp(protocol.schedule.times)
        empty = np.maximum(
            is_steady * empty,
            peak * np.minimum(empty, np.linalg.norm(eta) * duration if eta.any() else 0),
        )
        empty += 0 if batch.start is None else abs(batch.start.fields(len(eta)))
    elif batch.start is not None:  # a steady state whose basis must hold that start too
        empty = np.maximum(empty, abs(batch.start.fields(len(eta))))
    plain, given = _holding(empty, room, error, False), _photons_at_start(batch, row, len(empty))
    if protocol is not None and protocol.varies_more and shines_by_itself(point):
        return [_holding(empty, room, error, False, given)]  # its Liouvillian may be built anew
    if given.any():  # which come on top of the rest, and cannot be displaced
        return [_holding(empty, room, error, False, given)]
    if empty.max() <= BRIGHT:
        # In several modes, most states of a dim cavity hold far more photons than it has in all.
        is_dim = protocol is None and len(empty) > 1 and max(plain.cutoffs) < _FEW_QUANTA
        has_gain = shines(point)[0] or (batch.levels is not None and batch.levels.has_gain)
        return [
            plain._replace(most_quanta=max(plain.cutoffs)) if is_dim and not has_gain else plain
        ]

    # No dipole exceeds 1/2, or what its drive gives it without saturation.
    g, width = abs(batch.by_mode[row]), linewidth(point)[0]
    rate = np.maximum(abs(width + 1j * (batch.shift[row] - point.detuning[0])), 1e-300)
    is_plain = batch.levels is None and not (is_prepared or shines(point)[0])
    dipoles = np.minimum((g @ empty + abs(batch.transverse[row])) / rate if is_plain else 0.5, 0.5)
    added = response @ (g.T @ (dipoles * batch.present[row]))
    displaced = _holding(added, room, error, True)
    return [displaced, plain] if added.max() < empty.max() else [plain, displaced]


def _photons_at_start(batch: Batch, row: int, modes: int) -> np.ndarray:
    """The highest Fock state that each mode is given."""
    given = np.zeros(modes, int)
    if batch.start is not None:
        given[0] = batch.start.photons
        dims = (
            () if batch.start.whole is None else batch.start.whole.dims[batch.present[row].sum() :]
        )
        given[: len(dims)] += np.array(dims[:modes], int) - 1
    return given


def _holding(
    amplitudes: np.ndarray, room: int, error: float, is_displaced: bool, given: Any = 0
) -> Fock:
    margin = math.log(error) / math.log(CUTOFF_ERROR)
    highest = amplitudes**2 + 6.5 * math.sqrt(margin) * amplitudes + 3 * margin
    cutoffs = np.minimum(np.ceil(highest + given), room).astype(int).tolist()
    while math.prod(n + 1 for n in cutoffs) > room:
        cutoffs[np.argmax(np.subtract(cutoffs, given))] -= 1
    return Fock(tuple(cutoffs), is_displaced)


def poisson_cutoff(photons: float) -> int:
    """The lowest cutoff at which coherent light of that many photons counts as converged."""
    if not photons < MAX_STATES:
        return MAX_STATES
    cutoff, share = 1, math.exp(-photons)  # the share of the photons that are in the top level
    while cutoff < photons or share > CUTOFF_ERROR:
        cutoff, share = cutoff + 1, share * photons / cutoff
    return cutoff
