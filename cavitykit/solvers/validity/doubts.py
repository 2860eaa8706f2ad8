"""The error that each approximation is expected to make, and the reason for it."""

import sys
from collections.abc import Iterator

import attrs
import numpy as np

from cavitykit.model.batch import Batch
from cavitykit.model.initial import Initial
from cavitykit.model.levels import Levels
from cavitykit.solvers.contract.flags import atomic_pace
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.validity.bursts import (
    few_excited,
    gain_doubt,
    source_doubt,
    spin_doubt,
    start_doubts,
)
from cavitykit.solvers.validity.emitters import as_one_atom
from cavitykit.solvers.validity.ladder import CORRELATED, LINEAR, MEAN_FIELD, OWN_DECAY, QUANTIZED
from cavitykit.solvers.validity.sample import NO_DOUBT, SATURATION, Doubt, Sample, photon_number
from cavitykit.solvers.validity.single_modes import single_modes
from cavitykit.solvers.validity.unjudged import UNKNOWN, is_unjudged
from cavitykit.accuracy.weak_drive import weak_drive_bound

#: The expected relative error above which a result is not trusted.
TOLERATED = 0.1
_MOST_LAG = 5.0  # the error of elimination, over the atoms' rates as a share of |κ̄|
_FAINT = 1e-20  # a factor on the pumps that leaves no saturation
_CERTAIN = 2e-3  # an estimate below which even a rough one leaves no doubt
_EXCITATION = "excited_fraction"
_APART = 0.2  # how much the errors of coherent and incoherent light count one by one

#: The values of ``Solver.approximation``, with their rungs.
RUNGS = {
    "linear": LINEAR,
    "two_photon": LINEAR,
    "two_photon_eliminated": LINEAR,
    "maxwell_bloch": MEAN_FIELD,
    "semiclassical": OWN_DECAY,
    "one_atom": OWN_DECAY,
    "pairs": CORRELATED,
    "pairs_and_field": QUANTIZED,
    "wigner": QUANTIZED,
    "eliminated": CORRELATED,
}

_FROZEN = (
    "The ground populations of the atom are frozen, which misses optical pumping and Raman "
    "scattering"
)
_NOT_WEAK = "The drive is not weak: atoms saturate, and more than two photons take part"
_TWO_TIMES = (
    "The spectrum of PairCorrelated follows each atom's fluctuations in the mean field only"
)
_UNEQUAL = "The linear solver gives the incoherent light of unequal, dephased atoms only roughly"
_NO_PURCELL = (
    "Mean field with the cavity kept drops each atom's own decay into the cavity, and all "
    "incoherent and Raman light"
)
_CORRELATIONS = (
    "Mean field drops the correlations between atoms, which share their incoherent light"
)
_CLOSURE = "Pair correlations drop those between three atoms, which saturation makes strong"
_FIELD_CLOSURE = (
    "Pair correlations drop those between three of the atoms and photons, which strong coupling "
    "and saturation make large"
)
_ELIMINATION = "Eliminating the cavity is not justified: it does not follow the atoms fast enough"
_ONE_ATOM = (
    "One effective atom saturates sooner than many, and has no spread of shifts or positions"
)
_UNSEEN = (
    "One effective atom has only the excitation that the cavity sees, so its excited_fraction "
    "misses that of dark modes and of atoms that do not couple"
)

_NEGLECTS = {
    "linear": "The linear theory drops saturation, optical pumping and most incoherent light",
    "two_photon": _NOT_WEAK,
    "two_photon_eliminated": _NOT_WEAK,
    "maxwell_bloch": _NO_PURCELL,
    "semiclassical": _CORRELATIONS,
    "one_atom": _ONE_ATOM,
    "pairs": _CLOSURE,
    "pairs_and_field": _FIELD_CLOSURE,
    "wigner": "Truncated Wigner keeps only the first order of quantum noise",
    "eliminated": _ELIMINATION,
}


def doubts_of(solver: Solver, sample: Sample) -> list[Doubt]:
    """All that is expected to be wrong with a solver, in the steady state or in its motion."""
    if (approximation := solver.approximation) is None:
        return []
    if is_unjudged(solver, sample.request):
        return [Doubt(np.inf, UNKNOWN)]
    doubts = _doubts(approximation, sample)
    if "spin" in sample.request.features:
        doubts.append(spin_doubt(approximation, sample))
    if sample.request.follows_motion and not solver.keeps_cavity:
        doubts += [_lag_doubt(sample, RUNGS[approximation] != LINEAR), sample.ringing()]
    return doubts


def needs_trial(solver: Solver, sample: Sample, error: float) -> bool:
    """Whether the rough estimates, of which ``error`` is the largest, may well be wrong."""
    verb, levels = sample.request.verb, sample.batch.levels
    if solver.approximation is None or verb == "modes":
        return False
    # The ladder knows neither light that starts from noise, nor interference between levels.
    if sample.points.repump.any() or (levels is not None and not levels.is_zeeman):
        return True
    if (
        sample.request.initial in ("excited", "prepared")
        or {"spin", "free_space"} & sample.request.features
    ):
        return True
    is_plain = (
        verb in ("steady_state", "profiles") and levels is None and sample.batch.couplings is None
    )
    return error > _CERTAIN and not is_plain


def neglect_of(solver: Solver) -> str:
    """What its theory leaves out, in general."""
    reason = _NEGLECTS[str(solver.approximation)]
    if solver.keeps_cavity or reason == _ELIMINATION:
        return reason
    return f"{reason}. An eliminated cavity may also lag behind the atoms"


def _doubts(approximation: str, sample: Sample) -> list[Doubt]:
    if not sample.batch.coupling.any():
        return [_uncoupled_doubt(approximation, sample)]
    if sample.batch.couplings is not None:
        return list(_mode_doubts(approximation, sample))
    if approximation == "wigner":
        return [few_excited(sample)]
    doubts: list[Doubt] = []
    if "inversion" in sample.request.features or sample.batch.start is not None:
        doubts += start_doubts(approximation, sample)
    elif (approximation, sample.request.verb) != ("linear", "modes"):  # those need no pump
        doubts += _steady_doubts(approximation, sample)
    levels = sample.batch.levels
    if approximation in ("semiclassical", "maxwell_bloch") and sample.points.repump.any():
        doubts.append(gain_doubt(sample))
    elif levels is not None and _shines_alone(levels, sample.batch.start):
        doubts.append(source_doubt(approximation, sample))
    if approximation == "linear" and _is_pumped_optically(sample.batch):
        doubts.append(Doubt(np.inf, _FROZEN))
    return doubts


def _shines_alone(levels: Levels, start: Initial | None) -> bool:
    """Whether an atom emits without a pump: by gain, or from the quanta that it starts with."""
    populations = levels.populations if start is None else start.atoms[0, 0].diagonal().real
    return levels.has_gain or bool(populations @ levels.quanta)


def _uncoupled_doubt(approximation: str, sample: Sample) -> Doubt:
    """Atoms that the cavity does not see are each alone, so only the roughest theories fail."""
    excited = sample.start.excited
    if approximation == "one_atom":
        is_excited = sample.batch.transverse.any() or excited.any()
        return Doubt(1.0, _UNSEEN, 0, _EXCITATION) if is_excited else NO_DOUBT
    if RUNGS[approximation] != LINEAR or sample.request.verb == "modes":
        return NO_DOUBT
    if _is_pumped_optically(sample.batch) and sample.batch.transverse.any():
        return Doubt(np.inf, _FROZEN, 0, _EXCITATION)
    errors = np.maximum(
        _excitation_error(*sample.light(LINEAR, QUANTIZED)), 2 * excited.max(initial=0)
    )
    return Doubt(float(errors.max()), SATURATION, int(errors.argmax()), _EXCITATION)


def _excitation_error(rough: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """The relative error of one rung's excited atoms against another's, at each point."""
    excited, true = rough["excited"].sum(axis=0), fine["excited"].sum(axis=0)
    return abs(excited - true) / np.where(true > 0, true, np.inf)


def _mode_doubts(approximation: str, sample: Sample) -> Iterator[Doubt]:
    for batch, points, p, photons in single_modes(sample.batch, sample.points, sample.excited):
        excited, floor = sample.excited[p : p + 1], np.array([photons])
        one = attrs.evolve(sample, batch=batch, points=points, excited=excited, photons=floor)
        yield from (each._replace(point=p) for each in _doubts(approximation, one))


def _lag_doubt(sample: Sample, is_driven: bool) -> Doubt:
    """An eliminated cavity lags behind the atoms' motion by the share that their rates are of κ̄."""
    pace = atomic_pace(sample.batch, sample.points, is_driven).max(axis=0)
    verb = sample.request.verb
    variable = {"coherence": "g2", "emission": verb, "modes": "decay_rate"}.get(
        verb, "photon_number"
    )
    return Doubt(float(pace.max()), _ELIMINATION, int(pace.argmax()), variable)


def _steady_doubts(approximation: str, sample: Sample) -> Iterator[Doubt]:
    def doubt(errors: np.ndarray, reason: str, variable: str = "photon_number") -> Doubt:
        errors = np.where(np.isnan(errors), 0.0, np.minimum(errors, sys.float_info.max))
        return Doubt(float(errors.max()), reason, int(errors.argmax()), variable)

    def gap(rough: np.ndarray, fine: np.ndarray) -> np.ndarray:
        return _relative_gap(rough, fine, sample.photons)

    rung = RUNGS[approximation]
    if approximation.startswith("two_photon"):
        own, best = sample.light(LINEAR, QUANTIZED)
        yield doubt(_saturation_error(own, best, sample.photons), _NOT_WEAK)
        yield doubt(_excitation_error(own, best), _NOT_WEAK, _EXCITATION)
        if approximation.endswith("eliminated"):
            yield from _steady_doubts("eliminated", sample)
        return
    if rung == LINEAR:
        bound = weak_drive_bound(sample)
        if bound[worst := int(bound.argmax())] < _CERTAIN:
            yield Doubt(float(bound[worst]), SATURATION, worst)
            return
    if rung < OWN_DECAY:
        own, best = sample.light(rung, QUANTIZED)
        if rung == LINEAR and _has_incoherent_light(sample):
            own = _at_first_order(sample)
            share = own["noise"].sum(axis=0) / np.maximum(photon_number(own).sum(axis=0), 1e-300)
            yield doubt(share * _unequal_error(sample), _UNEQUAL)
        reason = SATURATION if rung == LINEAR else _NO_PURCELL
        if sample.points.dephasing.any() and not _has_incoherent_light(sample):
            reason = _NEGLECTS[approximation]
        yield doubt(gap(own, best), reason)
        yield doubt(_excitation_error(own, best), reason, _EXCITATION)
        return

    own, correlated, best = sample.light(OWN_DECAY, CORRELATED, QUANTIZED)
    # Without decay the iteration can be chaotic, and would blow up any difference at all.
    pace = atomic_pace(sample.batch, sample.points).max(axis=0)
    lag, shared = np.minimum(gap(correlated, best), _MOST_LAG * pace), gap(own, correlated)
    if approximation in ("eliminated", "pairs", "semiclassical"):
        excitation = np.minimum(_excitation_error(correlated, best), _MOST_LAG * pace)
        yield doubt(excitation, _ELIMINATION, _EXCITATION)
    if approximation == "eliminated":
        yield doubt(lag, _ELIMINATION)
        return
    if sample.request.verb == "emission":  # of pairs
        yield doubt(_spectrum_error(sample, own, correlated, approximation), _TWO_TIMES, "emission")
    if approximation == "pairs_and_field":
        yield doubt(_closure_error(sample, best, shared), _FIELD_CLOSURE)
        return
    if approximation == "pairs":
        is_many = (sample.batch.weight * (sample.batch.coupling != 0)).sum(axis=1).max() > 2
        # Pairs miss none of the correlations at weak drive, and ever more with saturation.
        shared = is_many * np.minimum(2 * correlated["saturation"].mean(axis=0), 1) * shared
        total, reason = lag + shared, _CLOSURE
    elif approximation == "one_atom":
        (one,) = sample.light(OWN_DECAY, emitters=as_one_atom(sample.emitters))
        spread = best["field"].var(axis=0) / np.maximum(photon_number(best).mean(axis=0), 1e-300)
        shared = gap(one, correlated) + spread
        total, reason = gap(one, best) + spread, _ONE_ATOM
        yield doubt(_excitation_error(one, best), _UNSEEN, _EXCITATION)
    else:
        total, reason = gap(own, best), _CORRELATIONS
    found = doubt(total, reason)
    yield found._replace(reason=_ELIMINATION) if lag[found.point] > shared[found.point] else found


def _closure_error(sample: Sample, best: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Pairs hold most of what mean field lacks, unless one photon saturates or atoms share much."""
    (mean_field,), points = sample.light(MEAN_FIELD), sample.points
    strongest = abs(sample.emitters["coupling"]).max() ** 2
    blockade = strongest / (strongest + (abs(points.kappa_bar) + points.linewidth) ** 2)
    is_many = (sample.batch.weight * (sample.batch.coupling != 0)).sum(axis=1).max() > 1
    crowding = is_many * np.minimum(2 * best["saturation"].mean(axis=0) + _cooperative(sample), 1)
    return blockade * _relative_gap(mean_field, best, sample.photons) + crowding * shared


def _spectrum_error(
    sample: Sample, own: np.ndarray, correlated: np.ndarray, approximation: str
) -> np.ndarray:
    """The incoherent light that atoms share, and with the cavity kept each one's decay into it."""
    noise = correlated["noise"].sum(axis=0)
    shared = abs(own["noise"].sum(axis=0) - noise) / np.maximum(noise, 1e-300)
    shared *= sample.points.repump == 0
    return shared + (approximation == "pairs_and_field") * _cooperative(sample)


def _cooperative(sample: Sample) -> np.ndarray:
    """The share of the most strongly coupled atom's decay that is into the cavity."""
    own = abs(sample.emitters["coupling"]).max() ** 2 / abs(sample.points.kappa_bar)
    return own / (own + sample.points.linewidth + 1e-300)


def _saturation_error(own: np.ndarray, best: np.ndarray, photons: np.ndarray) -> np.ndarray:
    """How much saturation changes the coherent light."""
    change = abs(abs(own["field"]) ** 2 - abs(best["field"]) ** 2).mean(axis=0)
    # The ladder can overstate the noise of many atoms by far, so it counts only where all else
    # cancels.
    expected = (abs(own["field"]) ** 2 + 1e-3 * best["noise"]).mean(axis=0)
    return change / np.maximum(np.maximum(photons, expected), 1e-300)


def _has_incoherent_light(sample: Sample) -> bool:
    """Whether the linear solver gives any."""
    request, levels = sample.request, sample.batch.levels
    if not sample.points.dephasing.any() or "free_space" in request.features:
        return False
    if levels is not None and not levels.is_zeeman:
        return False
    is_coupled = levels is not None and levels.has_coupled_transitions
    return request.verb != "evolve" or (request.mode_count == 1 and not is_coupled)


def _at_first_order(sample: Sample) -> np.ndarray:
    """The linear rung, with the incoherent light that dephasing scatters even at weak drive."""
    (light,) = attrs.evolve(sample.pumped(_FAINT, _FAINT), excited=0 * sample.excited).light(
        QUANTIZED
    )
    for name, power in (("field", 1), ("noise", 2), ("excited", 2)):
        light[name] /= _FAINT**power
    return light


def _unequal_error(sample: Sample) -> np.ndarray:
    """The error of the linear solver's incoherent light, from trials with four atoms."""
    emitters, points = sample.emitters[0], sample.points
    strength = emitters["weight"] * abs(emitters["coupling"]) ** 2 + 1e-300
    center = np.average(emitters["shift"], weights=strength)
    spread = np.average(abs(emitters["shift"] - center), weights=strength)
    if (levels := sample.batch.levels) is not None and levels.has_coupled_transitions:
        spread += abs(sample.batch.larmor[0]).mean() * np.ptp(levels.moments) / 2
    unequal = spread / (spread + 2 * points.linewidth + 1e-300)
    others = (strength.sum() - strength.max()) / (spread + points.linewidth + 1e-300)
    return 0.5 * unequal * others / (others + points.kappa_bar.real + points.linewidth)


def _relative_gap(rough: np.ndarray, fine: np.ndarray, photons: np.ndarray) -> np.ndarray:
    """The error of one rung's photon number against another's, at each point."""
    coherent = abs(rough["field"]) ** 2 - abs(fine["field"]) ** 2
    noise = rough["noise"] - fine["noise"]
    # The two parts often cancel, but the estimates are too rough to rely on that entirely.
    gap = (1 - _APART) * abs(coherent + noise) + _APART * (abs(coherent) + abs(noise))
    scale = np.maximum(photon_number(fine).mean(axis=0), photons)
    return gap.mean(axis=0) / np.maximum(scale, 1e-300)


def _is_pumped_optically(batch: Batch) -> bool:
    """Whether the light can take an atom from one ground level to another."""
    if (levels := batch.levels) is None:
        return False
    absorbs = abs(levels.cavity) + abs(levels.pump) * batch.transverse.any()
    transfers = (absorbs * levels.populations[:, None]) @ abs(levels.decays).sum(axis=0).T
    transfers *= levels.quanta == 0  # from levels with quanta, a control field brings atoms back
    return bool((transfers - np.diag(transfers.diagonal())).any())
