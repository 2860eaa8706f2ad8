"""How many atoms each sample of a ``Cloud`` stands for in a shot.

The light depends on sums over the atoms, such as Σ|g|². Those of N real atoms scatter by √N, which
far off resonance is already several linewidths. So the samples must get the mean of each sum right
to better than that, and then scatter about it as the real atoms do.
"""

import itertools
from collections.abc import Iterator

import attrs
import numpy as np

from cavitykit.model.batch import Batch
from cavitykit.model.experiment import Experiment, trap
from cavitykit.model.lattice import Lattice, Placement
from cavitykit.model.states.cloud import Cloud
from cavitykit.model.states.equilibrated import Equilibrated

_SAMPLES_PER_SUM = 6  # with fewer, the corrections would be as large as the shares
_MOST_SUMS = 128
_HARMONICS = 8  # how finely the sums resolve the atoms' frequencies
_RIDGE = 1e-7  # the variance, over its mean square, below which a term is as good as constant
_STEPS = 4
_DEEPEST_CUT = 0.75  # the most of its share that a sample may lose in one step
_LIGHTEST = 0.01  # the least weight of a sample, over its mean


def has_occupations(experiment: Experiment) -> bool:
    """Whether this is a sampled cloud whose atoms differ from each other."""
    if not (state := experiment.state).classes():
        return False
    if not isinstance(state.state if isinstance(state, Equilibrated) else state, Cloud):
        return False
    return is_extended(trap(experiment)) or experiment.atom.broadening is not None


def is_extended(lattice: Lattice) -> bool:
    """Whether an atom can be at more than one place."""
    return bool(lattice.sites > 1 or lattice.width or lattice.is_spread_across)


def even_in_phase(
    lattice: Lattice, placement: Placement, phases: np.ndarray
) -> tuple[Placement, np.ndarray]:
    """Each atom moved to the nearest place with its phase, and the weights that make up for that.

    Points that are spread evenly over a long cloud hit the standing wave as if at random. With the
    phase as a coordinate of its own, they cover both evenly.
    """
    from scipy.special import ndtr

    centers, rms = lattice.centers[placement.sites], lattice.width / np.sqrt(2)
    # The places are those of a slightly wider cloud, and so stay put as a fit varies the width.
    wider = 1.01 * 2 ** (np.ceil(4 * np.log2(rms / 1.01)) / 4)
    x = (placement.positions - centers) * wider / rms
    x += (phases - x + 0.5) % 1 - 0.5
    drawn = ndtr((0.5 - abs(x)) / wider) - ndtr((-0.5 - abs(x)) / wider)
    return attrs.evolve(placement, positions=centers + x), np.exp(-0.5 * (x / rms) ** 2) / drawn


def corrected_shares(samples: Batch, cloud: Batch, density: np.ndarray) -> np.ndarray:
    """The shares, nearest to equal, with which one row of samples has the sums of the cloud.

    ``cloud`` is one row of many more points, with the weights ``density``. Where positive shares
    cannot do it they go part of the way, and what they miss shows as scatter between the groups.
    """
    count, density = samples.atoms, density / density.sum()
    both = (
        np.concatenate([getattr(batch, name)[0] for batch in (samples, cloud)])
        for name in ("by_mode", "transverse", "shift")
    )
    rows, misses = [np.zeros(count)], [0.0]
    for term in itertools.islice(_terms(*both), min(count // _SAMPLES_PER_SUM, _MOST_SUMS)):
        if size := np.sqrt(np.vdot(term, term).real / term.size):
            for part in (term.real, term.imag) if np.iscomplexobj(term) else (term,):
                mean = part[:count].mean()
                rows.append((part[:count] - mean) / size)
                misses.append((part[count:] @ density - mean) / size)
    terms, shares = np.array(rows), np.full(count, 1 / count)
    for _ in range(_STEPS):  # one is exact, unless it must be cut short to keep the shares positive
        means = terms @ shares
        own = terms - means[:, None]
        covariance = (own * shares) @ own.T + _RIDGE * np.eye(len(own))
        change = np.linalg.solve(covariance, misses - means) @ own
        shares = shares * (1 + change / max(1, -change.min() / _DEEPEST_CUT))
    return shares


def _terms(couplings: np.ndarray, drive: np.ndarray, shift: np.ndarray) -> Iterator[np.ndarray]:
    """What each atom adds to the sums that the light depends on, with the most important first."""
    modes, h = [_scaled(g) for g in couplings.T if g.any()], _scaled(drive)
    linear = [abs(g) ** 2 for g in modes]
    strength = _scaled(sum(linear, np.zeros(len(drive))))
    linear += [g.conj() * other for g, other in itertools.combinations(modes, 2)]
    linear += [g.conj() * h for g in modes if h.any()]
    yield from linear
    for factor in _responses(strength, abs(h) ** 2, shift):
        yield from (term * factor for term in linear)
    yield abs(h) ** 2


def _responses(strength: np.ndarray, drive: np.ndarray, shift: np.ndarray) -> Iterator[np.ndarray]:
    """Functions that add up to an atom's susceptibility, however it is saturated and detuned."""
    by_light = [strength, 1 / (1 + 3 * strength), 1 / (1 + 30 * strength), strength**2]
    if np.ptp(drive) > 1e-9:
        by_light.insert(1, drive)
    if not np.ptp(shift):
        yield from by_light
        return
    # Any Lorentzian is a geometric series in this phase, which also tames a distribution's wings.
    offset = shift - np.median(shift)
    width = np.median(abs(offset)) or abs(offset).max()
    phase = power = (width + 1j * offset) / (width - 1j * offset)
    for order in range(_HARMONICS):
        yield from (power.real, power.imag, *by_light[order : order + 1])
        power = power * phase


def _scaled(values: np.ndarray) -> np.ndarray:
    values = values if values.imag.any() else values.real
    return values / (abs(values).max() or 1)


def noise_factors(mean: np.ndarray, normal: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Factors about 1, with the variance 1/mean of a count of atoms over its ``mean``.

    Unlike counts, they are positive and change smoothly with the mean. Each is a product of the
    square of a normal number, which is all that matters for many atoms, and of a power of a uniform
    one, which leaves most samples nearly empty if there are fewer atoms than samples.
    """
    variance = 1 / (np.maximum(mean, 1e-12) * (1 - _LIGHTEST) ** 2)
    first = variance / (1 + variance)
    second = variance * first / (1 + first)  # so that (1 + first)(1 + second) = 1 + variance
    spread = first / (2 + np.sqrt(4 - 2 * first))
    power = second + np.sqrt(second * (second + 1))
    factors = np.sqrt(spread) * normal
    factors += np.sqrt(1 - spread)
    factors *= factors
    factors *= uniform**power
    factors *= (1 - _LIGHTEST) * (1 + power)
    factors += _LIGHTEST
    return factors
