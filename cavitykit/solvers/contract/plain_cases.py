"""One mode and two levels, however a user has written them.

A ``Multimode`` of one mode is a cavity, and matrices for two levels are the plain atom with some
rates. Put in those forms, they take the same paths, and the answer is then put back in the user's.
"""

import functools
from typing import Any, NamedTuple

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.levels import Levels
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.response import AtomStates, Modes, Response, pool

_LIGHT = ("field", "quantum_noise", "field_variance", "position_noise", "brightest", "darkest")


class TwoLevels(NamedTuple):
    """What the matrices of two levels amount to. The rates are over ``Points.gamma``."""

    order: list[int]  #: the ground level's index, and the excited one's
    dipoles: np.ndarray  #: the element of the lowering operator that each mode meets
    beam: complex  #: and the transverse beam
    energy: float
    decay: float
    repump: float
    dephasing: float
    shift: float  #: from a jump whose two elements differ in phase


@functools.lru_cache(maxsize=16)
def as_two_levels(levels: Levels | None) -> TwoLevels | None:
    """None unless two levels with a dipole are one quantum apart, and atoms start in the lower."""
    if levels is None or sorted(levels.quanta) != [0, 1] or levels.collapse.any() or levels.knobs:
        return None
    g, e = np.argsort(levels.quanta).tolist()
    if (levels.shift_weights != levels.quanta).any():
        return None
    if levels.populations[e] or not levels.modes.any(axis=(1, 2)).all():
        return None
    jumps = levels.decays
    return TwoLevels(
        order=[g, e],
        dipoles=levels.modes[:, g, e],
        beam=levels.pump[g, e],
        energy=(levels.hamiltonian[e, e] - levels.hamiltonian[g, g]).real,
        decay=(abs(jumps[:, g, e]) ** 2).sum(),
        repump=(abs(jumps[:, e, g]) ** 2).sum(),
        dephasing=(abs(jumps[:, e, e] - jumps[:, g, g]) ** 2).sum(),
        shift=-2 * (jumps[:, e, e] * jumps[:, g, g].conj()).imag.sum(),
    )


def has_one_labelled_mode(points: Points) -> bool:
    """Whether the points are those of a ``Multimode`` that has one mode."""
    return points.etas is not None and points.etas.shape[1] == 1


def plain_points(points: Points, atom: TwoLevels | None) -> Points:
    """The points of the ``Cavity`` and the ``Atom`` that are the same."""
    if has_one_labelled_mode(points):
        kappa_bars, etas = points.by_mode
        single = {"kappa_bar": kappa_bars[:, 0, 0], "eta": etas[:, 0]}
        points = attrs.evolve(points, kappa_bars=None, etas=None, **single)
    if atom is None:
        return points
    return attrs.evolve(
        points,
        detuning=points.detuning - atom.energy - atom.shift * points.gamma,
        gamma=atom.decay * points.gamma,
        repump=atom.repump * points.gamma,
        dephasing=atom.dephasing * points.gamma,
    )


def plain_batch(batch: Batch, atom: TwoLevels | None) -> Batch:
    """The atoms in the form of a plain ``Atom`` and ``Cavity``, where they amount to that."""
    if atom is None and (batch.couplings is None or batch.couplings.shape[-1] > 1):
        return batch
    couplings = batch.by_mode
    changes: dict[str, Any] = {}
    if atom is not None:
        couplings = couplings * atom.dipoles.conj()
        changes = {"levels": None, "transverse": batch.transverse * np.conj(atom.beam)}
        if (start := batch.start) is not None:
            changes["start"] = start._replace(
                atoms=start.atoms[..., atom.order, :][..., atom.order]
            )
    if (scan := batch.scan) is not None:
        batches = tuple(plain_batch(each, atom) for each in scan.batches)
        points = tuple(plain_points(each, atom) for each in scan.points)
        changes["scan"] = scan._replace(batches=batches, points=points)
    if couplings.shape[-1] == 1:
        return attrs.evolve(batch, coupling=couplings[..., 0] + 0j, couplings=None, **changes)
    lengths = np.linalg.norm(couplings, axis=-1) * np.exp(1j * np.angle(couplings[..., 0]))
    return attrs.evolve(batch, coupling=lengths, couplings=couplings, **changes)


def plain_request(request: Request, atom: TwoLevels | None) -> Request:
    """The request in the form of a plain ``Atom`` and ``Cavity``, where it amounts to that."""
    features = request.features - ({"modes"} if has_one_labelled_mode(request.points) else set())
    if atom is None and features == request.features:
        return request
    if atom is not None:
        rates = {"repump": atom.repump, "dephasing": atom.dephasing}
        features = features - {"levels"} | {name for name, rate in rates.items() if rate}
    levels, points = None if atom else request.levels, plain_points(request.points, atom)
    return attrs.evolve(
        request,
        features=features,
        levels=levels,
        points=points,
        first_shots=lambda: plain_batch(request.first_shots(), atom),
    )


def as_asked(answer: Any, batch: Batch, points: Points, atom: TwoLevels | None) -> Any:
    """The answer for the plain forms of this batch and these points, in their own terms."""
    if isinstance(answer, Modes):
        if atom is None or answer.vectors is None:
            return answer
        return attrs.evolve(answer, vectors=atom.dipoles[0] * answer.vectors)
    if not isinstance(answer, Response):  # a response, and arrays with a last axis of their own
        response, *arrays = answer
        if has_one_labelled_mode(points):
            arrays = [np.expand_dims(each, 2) if np.ndim(each) else each for each in arrays]
        return type(answer)(as_asked(response, batch, points, atom), *arrays)
    if has_one_labelled_mode(points):
        light = {name: getattr(answer, name) for name in _LIGHT}
        answer = attrs.evolve(answer, **{k: v[..., None] for k, v in light.items() if np.ndim(v)})
    return answer if atom is None else _with_levels(answer, batch, atom)


def _with_levels(response: Response, batch: Batch, atom: TwoLevels) -> Response:
    excited, states, dipole = response.excited, response.atoms, atom.dipoles[0]
    atoms = pool(batch.weight.sum(axis=1), len(excited)).reshape(-1, *[1] * (excited.ndim - 1))
    populations = np.stack([atoms - excited, excited], axis=-1)[..., atom.order]
    if isinstance(states, AtomStates):
        factors = dict.fromkeys(("coherence", "ground_coherence", "unlocked"), dipole)
        factors["exchange"] = abs(dipole) ** 2
        known = {name: getattr(states, name) for name in factors}
        scaled = {name: factors[name] * each for name, each in known.items() if each is not None}
        states = attrs.evolve(states, **scaled)
    return attrs.evolve(response, populations=populations, atoms=states)
