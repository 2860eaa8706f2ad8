"""The steady states of mean field, as the pumps rise slowly from zero or fall from saturation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cavitykit.model.batch import pumped
from cavitykit.solvers.cumulants.equations import Equations, State
from cavitykit.solvers.cumulants.shot import Seen, Shot
from cavitykit.solvers.cumulants.steady_state import DISTINCT, Search, Settled, fastest_rate
from cavitykit.solvers.physics.atom_states import spin_windings, turned
from cavitykit.solvers.physics.open_system import levels_in
from cavitykit.solvers.physics.spin import as_if_sharp

_WEAK, _SATURATING = 1e-3, 10.0  # an atom's drive, over the fastest other rate
_LONGEST, _SHORTEST = 1.0, 0.01  # steps in the logarithm of the pumps
_LEAP = 0.15  # the change of an atom's ρ beyond which two roots may lie on different branches


class Branch(NamedTuple):
    """A steady state of mean field."""

    state: State
    seen: Seen  #: the observables; if the motion does not settle, their time average
    is_settled: bool
    is_multistable: bool
    #: Whether the light has a phase or a sign that nothing in the equations prefers.
    breaks_symmetry: bool


def steady_state(shot: Shot, branch: str) -> Branch:
    """The state on the ``"rising"``, ``"falling"`` or ``"quench"`` branch."""
    equations, start = shot.equations(), shot.start()
    variables = shot.variables([equations], start, takes_all=True)
    search, ground = Search.of(equations, variables), variables.packed(start)

    def invariants(vector: np.ndarray) -> np.ndarray:
        seen = shot.seen(equations, variables.unpacked(vector))
        return np.append(
            (abs(seen.field) ** 2).sum(), seen.populations @ levels_in(shot.batch).quanta
        )

    def ended(found: Settled, is_multistable: bool = False, is_broken: bool = False) -> Branch:
        vectors = found.vector[None] if found.visited is None else found.visited
        seen = _averaged([shot.seen(equations, variables.unpacked(each)) for each in vectors])
        seen = _without_phase(shot, seen, equations) if is_broken else seen
        return Branch(
            variables.unpacked(found.vector), seen, found.is_settled, is_multistable, is_broken
        )

    if is_symmetric(shot):
        reached = shot.variables([equations], start)
        found = search.settle(ground, invariants)
        state = variables.unpacked(found.vector)
        symmetric = variables.packed(reached.unpacked(reached.packed(state)))
        return ended(
            found,
            is_broken=not found.is_settled or search.distance(found.vector, symmetric) > DISTINCT,
        )

    def at(strength: float) -> Search:
        return Search.of(
            shot.equations(*pumped(shot.batch, shot.point, strength, strength)), variables
        )

    dark = at(0.0)
    drive = abs(equations.own - dark.equations.own).max(initial=0)
    if shot.keeps_cavity:
        drive += abs(equations.cavity.mean()).max() * abs(equations.feels_mode).max(initial=0)
    share = drive / fastest_rate(dark.equations, shot.keeps_cavity)
    if not share > 0:
        return ended(search.settle(ground))
    weak, strong = min(_WEAK / share, 1), max(_SATURATING / share, 1)
    rising = _followed(at, weak, at(weak).settle(ground))
    falling = _followed(at, strong, _saturated(at(strong), shot, start))
    found = {"rising": rising, "falling": falling}.get(branch) or search.settle(ground)
    differs = search.distance(rising.vector, falling.vector) > DISTINCT
    if differs and rising.is_settled and falling.is_settled:
        differs = search.is_isolated(rising.vector)
    else:
        differs = rising.is_settled != falling.is_settled
    return ended(found, differs)


def is_symmetric(shot: Shot) -> bool:
    """Whether nothing can give the light a mean field, if the atoms start in their ground state."""
    equations = shot.equations()
    reached = shot.variables([equations], shot.start())
    arbitrary = np.random.default_rng(0).uniform(0.1, 0.2, len(reached))
    return not shot.seen(equations, reached.unpacked(arbitrary)).field.any()


def _averaged(moments: list[Seen]) -> Seen:
    """The time average of some observables. The field's swing counts as noise."""
    *arrays, extras = zip(*moments, strict=True)
    field, noise, populations, spin = (np.mean(each, axis=0) for each in arrays)
    states = {name: np.mean([each[name] for each in extras], axis=0) for name in extras[0]}
    return Seen(field, noise + np.var(arrays[0], axis=0), populations, spin, states)


def seen_without_phase(shot: Shot, equations: Equations, state: State) -> Seen:
    """The observables of a state that has broken a symmetry."""
    return _without_phase(shot, shot.seen(equations, state), equations)


def _without_phase(shot: Shot, seen: Seen, equations: Equations) -> Seen:
    """The mean over all states that a broken symmetry allows. Their field counts as noise.

    If the coupling conserves quanta the phase is free, and otherwise only the sign is.
    """
    spin, is_free = seen.spin, not equations.sends_to_mode[..., 0].any()

    def survives(windings: np.ndarray) -> np.ndarray:
        return windings == 0 if is_free else windings % 2 == 0

    if spin.size:
        moments = as_if_sharp(spin) + spin * (np.arange(len(spin)) > 1)
        moments *= survives(spin_windings(shot.batch))
        spin = np.append(moments[:2], (moments - as_if_sharp(moments))[2:])
    noise, states = seen.noise + abs(seen.field) ** 2, turned(shot.batch, seen.extras, survives)
    return Seen(0 * seen.field, noise, seen.populations, spin, states)


def mixed_start(shot: Shot, start: State) -> State:
    """The start with all levels that the atoms can reach equally full."""
    rows, columns = np.divmod(shot.basis.elements, shot.basis.size)
    mixture = np.append(1, (rows == columns)[1:] / (rows == columns).sum())
    return start._replace(rho=np.broadcast_to(mixture, start.rho.shape))


def _saturated(search: Search, shot: Shot, start: State) -> Settled:
    state = mixed_start(shot, start)
    state = state._replace(x=search.equations.cavity.mean()[: len(start.x)])
    vector = search.variables.packed(state)
    root = search.root(vector, 1e-3 * search.fast) if search.is_dense else None
    if root is not None and search.is_stable(search.modes(root)[0]):
        return Settled(root, True)
    return search.settle(vector)


def _followed(at: Callable[[float], Search], strength: float, found: Settled) -> Settled:
    """Follow a root to the full strength of the pumps. Where it ends, the motion takes over."""
    left, step = -np.log(strength), _LONGEST
    while left:
        # An unsettled motion holds no memory of a branch, and so goes straight to the end.
        ahead = left - np.clip(left, -step, step) if found.is_settled else 0.0
        search, root = at(np.exp(-ahead)), None
        if found.is_settled and search.is_dense:
            root = search.root(found.vector, 1e-3 * search.fast)
        is_near = (
            root is not None and abs(root - found.vector)[: _atoms(search)].max(initial=0) < _LEAP
        )
        if root is not None and is_near and search.is_stable(search.modes(root)[0]):
            found, left, step = Settled(root, True), ahead, min(2 * step, _LONGEST)
        elif step > _SHORTEST and found.is_settled and search.is_dense:
            step /= 3
        else:
            found, left, step = search.settle(found.vector), ahead, _LONGEST
    return found


def _atoms(search: Search) -> int:
    """The number of variables that belong to the atoms, which come first."""
    return int((search.variables.places < search.variables.start.rho.size).sum())
