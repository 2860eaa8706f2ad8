"""What ``evolve(initial=...)`` means for the atoms of a batch."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from cavitykit.averaging.sampling import Sampler
from cavitykit.model.batch import NO_LOSS, Batch, Points, initial_of, part_of
from cavitykit.model.experiment import (
    Experiment,
    level_index,
    level_labels,
    levels_of,
    profile_at_atoms,
)
from cavitykit.model.initial import Initial
from cavitykit.model.lattice import Placement
from cavitykit.model.prepared import Prepared, WholeState
from cavitykit.model.schedule import Protocol
from cavitykit.solvers.contract.response import Response, joined
from cavitykit.solvers.physics.open_system import levels_in
from cavitykit.support.messages import show


def features_of_start(initial: Any) -> frozenset[str]:
    """What a solver must be able to hold, beyond tipped atoms and a coherent field."""
    if isinstance(initial, WholeState):
        return frozenset({"whole"})
    if not isinstance(initial, Prepared):
        return frozenset()
    has_state = initial.state is not None or initial.states is not None
    return frozenset(["state"] * has_state + ["fock"] * (initial.photons is not None))


def atom_state(initial: Any, experiment: Experiment) -> np.ndarray | None:
    """The density matrix that every atom starts in, or one for each atom, if any is given."""
    if not isinstance(initial, Prepared):
        return None
    if initial.angle != 0 and levels_of(experiment) is not None:
        raise ValueError(
            f"initial={show(initial)} tips two-level atoms, and this system has more levels. "
            "Pass Prepared(state=...) with a ket, or apply the pulse with an envelope."
        )
    if initial.states is None:
        state = initial.state
        return None if state is None else _density(state, experiment, "Prepared.state")
    if (atoms := Sampler.of(experiment).width) != len(initial.states):
        raise ValueError(
            f"Prepared.states holds {len(initial.states)} state(s), but System.positions has "
            f"{atoms:,} column(s). Give one state for each, or pass state=... for all alike."
        )
    named = ((each, f"Prepared.states[{k}]") for k, each in enumerate(initial.states))
    return np.array([_density(each, experiment, name) for each, name in named])


def _density(state: Any, experiment: Experiment, name: str) -> np.ndarray:
    size = len(level_labels(experiment))
    if not isinstance(state, np.ndarray):
        state = np.eye(size)[level_index(state, experiment, name)]
    if len(state) != size:
        raise ValueError(
            f"{name} is {show(state)}, but the atom has {size} levels. Give an index below "
            f"{size}, or a ket or a density matrix of that size."
        )
    return np.outer(state, state.conj()) if state.ndim == 1 else state


def start_of(
    initial: Any, state: np.ndarray | None, placement: Placement, batch: Batch
) -> Initial | None:
    """None for a start that has a name. ``state`` is from :func:`atom_state`."""
    if isinstance(initial, str):
        return None
    ground = initial_of(batch, "ground")
    if isinstance(initial, WholeState):
        return ground._replace(whole=initial)
    if state is not None:
        if state.ndim == 3:  # one for each column of the positions
            state = state[: batch.atoms] if batch.columns is None else state[batch.columns]
        ground = Initial(np.where(batch.present[..., None, None], state, ground.atoms))
    elif batch.levels is None:
        angle, phase = (
            profile_at_atoms(getattr(initial, name), placement, f"Prepared.{name}", float)
            for name in ("angle", "phase")
        )
        dipole = np.sin(angle) / 2 * np.exp(1j * (phase + np.angle(batch.coupling)))
        ground = Initial.of_two_levels(dipole, np.sin(angle / 2) ** 2)
    field = 0j if isinstance(initial.field, str) else initial.field  # which depends on the point
    return ground._replace(field=field, photons=initial.photons or 0)


def with_following_field(
    evolve: Callable[[Batch, Points, Protocol], Response],
    batch: Batch,
    points: Points,
    protocol: Protocol,
) -> Response:
    """The motion of each shot at each point, from the field that it sustains at the first time."""
    by_point = []
    for p in range(len(points)):
        point = points[p : p + 1]
        fields = sustained_fields(*protocol.at(batch, point, protocol.at_times[:, 0]))
        distinct, kinds = np.unique(fields, axis=0, return_inverse=True)
        rows, parts = [np.flatnonzero(kinds.ravel() == k) for k in range(len(distinct))], []
        for own, each in zip(rows, distinct, strict=True):
            parts.append(evolve(with_fields(part_of(batch, own), each), point, protocol))
        by_point.append(joined(parts, rows, axis=0))
    return joined(by_point, list(np.arange(len(points))[:, None]))


def with_fields(batch: Batch, fields: np.ndarray) -> Batch:
    """The batch whose modes start with these coherent fields."""
    assert batch.start is not None
    first, *others = fields.tolist()
    return attrs.evolve(batch, start=batch.start._replace(field=first, other_fields=tuple(others)))


def sustained_fields(batch: Batch, point: Points) -> np.ndarray:
    """The fields a = i(η + ⟨J⟩)/κ̄ that do not change, over realizations × modes."""
    assert batch.start is not None
    (kappa_bar,), (eta,) = point.by_mode
    if abs(np.linalg.eigvals(kappa_bar)).min() <= 2 * NO_LOSS:
        raise ValueError(
            "Prepared(field='following') needs a cavity with a loss or a detuning, or else its "
            "field grows for ever. Give a number as the field."
        )
    dipoles = np.einsum("mab,rjba->rjm", levels_in(batch).modes, batch.start.atoms)
    dipoles = dipoles + point.counter_rotating[0] * dipoles.conj()
    source = np.einsum("rj,rjm,rjm->rm", batch.weight, batch.by_mode.conj(), dipoles)
    return 1j * np.linalg.solve(kappa_bar, (eta + source).T).T
