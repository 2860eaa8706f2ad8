"""Coupled oscillators under piecewise constant envelopes, at a cost that stiffness does not change.

On each piece the vector (σ, a, 1) has one linear motion, which is solved by its exponential.
"""

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.linear_motion import reduced_states, states_at
from cavitykit.solvers.linear.transitions import as_oscillators
from cavitykit.solvers.physics.observables import Observables

_DENSE = 24  # the most oscillators whose motion is taken as a dense matrix
#: Oscillators times observables at all times, that an exponential may hold.
MOST_VALUES = 2e8


def evolve_states(
    batch: Batch, points: Points, protocol: Protocol, states: np.ndarray, out: Observables
) -> bool:
    """Move the oscillators and a kept cavity by exponentials; False if too many modes take part."""
    root, kinds = np.sqrt(as_oscillators(batch).weight)[:, None], out.populations.shape[-1]
    x = states.view(complex) * np.concatenate([root, np.ones((len(batch), 1, 1))], axis=-1)
    for values, own, elapsed in protocol.schedule.stretches():
        now, at = protocol.at(batch, points, values)
        now, (rates, drives) = as_oscillators(now), np.zeros((2, *x.shape), complex)
        rates[..., :-1] = at.gamma[:, None] + 1j * (now.shift[:, None] - at.detuning[:, None])
        drives[..., :-1] = 1j * root * now.transverse[:, None]
        rates[..., -1], drives[..., -1] = at.kappa_bar, 1j * at.eta
        g = root * now.coupling[:, None] + 0 * x[..., :-1]
        for where in [np.s_[:, :]] if now.atoms <= _DENSE else np.ndindex(x.shape[:2]):
            if (moved := _moved(rates[where], g[where], drives[where], x[where], elapsed)) is None:
                return False
            x[where], excited = moved[..., -1, :], abs(moved[..., :-1, :-1]) ** 2
            out.field[*where, own, 0] = moved[..., :-1, -1]
            out.excited[*where, own, 0] = excited.sum(axis=-1)
            for kind in range(kinds):
                out.populations[*where, own, kind] = excited[..., kind::kinds].sum(axis=-1)
    return True


def _moved(
    rates: np.ndarray, g: np.ndarray, drives: np.ndarray, x: np.ndarray, times: np.ndarray
) -> np.ndarray | None:
    """x at the times. The constant that carries the drives is made about as large as x gets."""
    shift = 30 / (times[-1] or 1)
    size = np.maximum(
        abs(_solve(rates + shift, g, drives + shift * x)).max(axis=-1, keepdims=True), 1e-150
    )
    start, drives = np.concatenate([x, size], axis=-1), drives / size
    if x.ndim > 1:
        count = x.shape[-1]
        motion = np.zeros((*x.shape[:-1], count + 1, count + 1), complex)
        motion[..., :-1, :-1], motion[..., :-1, -1] = -rates[..., None] * np.eye(count), drives
        motion[..., :-2, -2], motion[..., -2, :-2] = 1j * g, 1j * g.conj()
        return states_at(motion, start[..., None, :], times)[..., 0, :, :-1]

    def solve(source: np.ndarray) -> np.ndarray:
        constant = source[-1] / shift
        return np.append(_solve(rates + shift, g, source[:-1] + constant * drives), constant)

    found = reduced_states(solve, shift, start, times)
    return None if found is None else found[0] @ found[1][:, :-1]


def _solve(rates: np.ndarray, g: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The steady state of oscillators with the given rates and drives, the cavity last."""
    emission = 1j * g.conj() / rates[..., :-1]
    load = rates[..., -1:] - 1j * (emission * g).sum(axis=-1, keepdims=True)
    field = (source[..., -1:] + (emission * source[..., :-1]).sum(axis=-1, keepdims=True)) / load
    return np.concatenate([(source[..., :-1] + 1j * g * field) / rates[..., :-1], field], axis=-1)
