"""The hierarchy as a master equation on 2ᴺ states, where bit j says whether atom j is excited."""

import functools
from typing import Any, NamedTuple

import numpy as np

from cavitykit.model.parameters import ATOM, COLUMNS
from cavitykit.numerics.lindblad import Lindblad, Matrix, dagger
from cavitykit.solvers.hierarchy.one_atom import DRIFTS, JUMPS, LIFTS
from cavitykit.solvers.physics.generators import LISTED

_DENSE_ATOMS = 3


@functools.cache
def _lowering(atoms: int) -> tuple[list[Matrix], Matrix]:
    """Each σⱼ and the identity: dense for a few atoms, and else sparse."""
    from scipy import sparse

    states, sigmas = np.arange(2**atoms), []
    for j in range(atoms):
        excited = states[states >> j & 1 == 1]
        entries = (np.ones(excited.size), (excited ^ 1 << j, excited))
        sigmas.append(sparse.csr_array(entries, shape=(states.size, states.size)))
    if is_dense(atoms):
        return [sigma.toarray() for sigma in sigmas], np.eye(states.size)
    return sigmas, sparse.eye_array(states.size, format="csr")


class _OneAtom(NamedTuple):
    """Operators of one atom among the others."""

    sigma: Matrix
    raising: Matrix
    excited: Matrix
    terms: list[tuple[str, bool, Matrix, list[Matrix]]]  #: as ``one_atom`` has them


@functools.cache
def _one_atom(atoms: int, j: int) -> _OneAtom:
    sigmas, identity = _lowering(atoms)
    sigma, raising = sigmas[j], identity @ sigmas[j].T
    elements = (sigma @ raising, sigma, raising, raising @ sigma)

    def placed(matrix: np.ndarray) -> Matrix:
        return sum(c * each for c, each in zip(matrix.flat, elements, strict=True) if c)

    terms = [
        (term.coefficient, lifts, placed(drift), list(map(placed, jumps)))
        for term, lifts, drift, jumps in zip(LISTED, LIFTS, DRIFTS, JUMPS, strict=True)
        if drift.any()
    ]
    return _OneAtom(sigma, raising, elements[-1], terms)


def is_dense(atoms: int) -> bool:
    """Whether :func:`master_equation` takes many realizations and points at once."""
    return atoms <= _DENSE_ATOMS


def quanta_of(atoms: int) -> np.ndarray:
    """The excited atoms in each state."""
    return np.bitwise_count(np.arange(2**atoms)).astype(float)


def _total(terms: list[tuple[Matrix, Any]]) -> Matrix:
    """Σ operator × coefficient. Adding sparse matrices one by one would take far longer."""
    from scipy import sparse

    if isinstance(first := terms[0][0], np.ndarray):
        return sum(operator * coefficient for operator, coefficient in terms)
    values = np.concatenate([each.data * coefficient for each, coefficient in terms])
    states = np.arange(first.shape[0])
    rows = np.concatenate([states.repeat(np.diff(each.indptr)) for each, _ in terms])
    columns = np.concatenate([each.indices for each, _ in terms])
    return sparse.csr_array((values, (rows, columns)), first.shape)


def collective_dipole(atoms: Any) -> Matrix:
    """J = Σ gⱼ*σⱼ, from the records of the atoms."""
    sigmas, identity = _lowering(len(atoms))
    terms = [(sigma, atom["coupling"].conj()) for sigma, atom in zip(sigmas, atoms, strict=True)]
    return _total(terms or [(identity, 0j)])


def master_equation(atoms: Any, point: Any) -> tuple[Lindblad, Matrix]:
    """The equation and the field a, from the records of the atoms and of a point.

    Where the operators are dense, each record may be an array that broadcasts against them.
    """
    _, identity = _lowering(len(atoms))
    response, collective = 1 / point["kappa_bar"], collective_dipole(atoms)
    empty_field = 1j * point["eta"] * response
    # The identity puts a sparse adjoint back in rows.
    drift = [(identity @ dagger(collective) @ collective, -response)]
    jumps = [collective * np.sqrt(2 * response.real)]
    for j, atom in enumerate(atoms):
        sigma, raising, excited, terms = _one_atom(len(atoms), j)
        drive = atom["coupling"] * empty_field + atom["transverse"]
        drift += [(excited, 1j * (point["detuning"] - atom["shift"]))]
        drift += [(raising, 1j * drive), (sigma, 1j * drive.conj())]
        for name, lifts, own_drift, own_jumps in terms:
            coefficient = (atom if name in COLUMNS[ATOM] else point)[name]
            coefficient = coefficient * atom["present"] if lifts else coefficient
            if coefficient.any():
                drift += [(own_drift, coefficient)]
                jumps += [jump * np.sqrt(coefficient) for jump in own_jumps]
    field = _total([(identity, empty_field), (collective, 1j * response)])
    return Lindblad(_total(drift), jumps), field
