"""A batch as the ladder sees it: not too many atoms, each with two levels."""

import numpy as np

from cavitykit.model.batch import Batch
from cavitykit.model.levels import Levels
from cavitykit.solvers.validity.ladder import EMITTER

_EXTREMES = 16  # the most strongly coupled and driven atoms, which are never thinned out


def emitters_of(batch: Batch, ground: np.ndarray | None, most: int) -> np.ndarray:
    """At most about ``most`` emitters for each realization.

    ``ground`` holds the populations of a Zeeman atom's ground levels, if they are known.
    """
    columns, weight = _thinned(batch, most)
    emitters = np.zeros((len(batch), weight.size), EMITTER)
    for name in ("coupling", "shift", "transverse"):
        emitters[name] = getattr(batch, name)[:, columns]
    emitters["weight"] = weight * batch.weight[:, columns]
    if batch.levels is not None:
        _project(emitters, batch.levels, ground, batch.larmor[:, columns])
    return emitters


def as_one_atom(emitters: np.ndarray) -> np.ndarray:
    """The effective atom of each realization."""
    g, weight = emitters["coupling"], emitters["weight"]
    strength = weight * abs(g) ** 2
    total = strength.sum(axis=1, keepdims=True)
    safe = np.where(total > 0, total, np.inf)
    one = np.zeros(total.shape, EMITTER)
    one["coupling"], one["weight"] = np.sqrt(total), 1
    one["shift"] = (strength * emitters["shift"]).sum(axis=1, keepdims=True) / safe
    overlap = (weight * g.conj() * emitters["transverse"]).sum(axis=1, keepdims=True)
    one["transverse"] = overlap / np.sqrt(safe)
    return one


def _thinned(batch: Batch, most: int) -> tuple[np.ndarray | slice, np.ndarray]:
    """Some columns, and how many atoms each stands for."""
    if batch.atoms <= most:
        return slice(None), np.ones(batch.atoms)
    sizes = (abs(values).max(axis=0) for values in (batch.coupling, batch.transverse))
    extremes = np.unique([np.argpartition(size, -_EXTREMES)[-_EXTREMES:] for size in sizes])
    # Neighbours go together, so that light which cancels from site to site still does.
    starts = np.linspace(0, batch.atoms - 2, most // 2).astype(int)
    rest = np.setdiff1d(np.concatenate([starts, starts + 1]), extremes)
    weight = np.full(rest.size, (batch.atoms - extremes.size) / rest.size)
    return np.concatenate([extremes, rest]), np.concatenate([np.ones(extremes.size), weight])


def _project(
    emitters: np.ndarray, levels: Levels, ground: np.ndarray | None, larmor: np.ndarray
) -> None:
    """Keep the dipole along the cavity's polarization, and count the rest as Raman scattering."""
    populations = levels.populations.copy()
    if ground is not None and ground.size == levels.ground and ground.sum() > 0:
        populations[: levels.ground] = ground / ground.sum()

    def mean(left: np.ndarray, right: np.ndarray) -> complex:
        return complex(populations @ (left * right.conj()).sum(axis=1))

    cavity, beam, h2 = levels.cavity, levels.pump, abs(emitters["transverse"]) ** 2
    # Atoms that are pumped dark still pass through bright levels now and then.
    strength, overlap = max(mean(cavity, cavity).real, 1e-12), mean(cavity, beam)
    by_field, by_beam = cavity @ cavity.conj().T, beam @ cavity.conj().T
    moments = levels.moments - levels.moments[:, None]
    emitters["coupling"] *= np.sqrt(strength)
    emitters["transverse"] *= overlap / np.sqrt(strength)
    emitters["shift"] += larmor * mean(cavity * moments, cavity).real / strength
    energies = cavity @ levels.hamiltonian - levels.hamiltonian @ cavity
    emitters["shift"] += mean(energies, cavity).real / strength
    emitters["other_power"] = h2 * max(mean(beam, beam).real - abs(overlap) ** 2 / strength, 0)
    emitters["raman_by_field"] = max(mean(by_field, by_field).real / strength**2 - 1, 0)
    emitters["raman_by_beam"] = (
        h2 * max(mean(by_beam, by_beam).real - abs(overlap) ** 2, 0) / strength
    )
    # A transfer to a neighbouring ground level changes the photon's frequency by their splitting.
    by_larmor, fixed = (
        abs(np.diff(each.real[levels.quanta == 0])).max(initial=0)
        for each in (levels.moments, levels.hamiltonian.diagonal())
    )
    emitters["raman_shift"] = abs(larmor) * by_larmor + fixed
