"""An atom's level matrices as the sparse, real generators that the kernels apply."""

import functools

import numpy as np

from cavitykit.model.levels import Levels
from cavitykit.numerics.stationary import reachable
from cavitykit.solvers.multilevel.generators import Generators, Terms


@functools.lru_cache(maxsize=16)
def generators_of(
    levels: Levels, initial: str, has_transverse: bool, has_repump: bool
) -> tuple[np.ndarray, Generators]:
    """The elements of ρ that can become non-zero, and the equations among them."""
    operators = _superoperators(levels, has_transverse, has_repump)
    start = np.diag(levels.initial_populations(initial)).ravel() > 0
    order = np.add.outer(levels.is_excited, levels.is_excited).ravel()
    elements = np.flatnonzero(reachable(operators.any(axis=0), start))
    elements = elements[np.argsort(-order[elements], kind="stable")]
    operators = operators[:, elements[:, None], elements]
    kinds, rows, columns = np.nonzero(operators)
    dipole = levels.cavity
    observables = [
        *(dipole, -1j * dipole, dipole.conj().T @ dipole, np.diag(levels.is_excited)),
        *map(np.diag, np.eye(levels.size)),
    ]
    # Re tr(Oρ), with ρ = [(1 + i) y + (1 − i) yᵀ]/2.
    readout = [((1 + 1j) * each.T + (1 - 1j) * each).real.ravel() / 2 for each in observables]
    generators = Generators(
        starts=np.searchsorted(kinds, np.arange(len(operators) + 1)),
        rows=rows.astype(np.uint32),
        columns=columns.astype(np.uint32),
        values=operators[kinds, rows, columns],
        readout=np.ascontiguousarray(np.array(readout)[:, elements]),
        order=order[elements].astype(np.int8),
        splitting=float(np.ptp(levels.moments)),
    )
    return elements, generators


def _superoperators(levels: Levels, has_transverse: bool, has_repump: bool) -> np.ndarray:
    """The generators of all terms, as dense real matrices that act on Re ρ + Im ρ."""
    size = levels.size
    unit = np.eye(size)

    def coherent(hamiltonian: np.ndarray) -> np.ndarray:
        return -1j * (np.kron(hamiltonian, unit) - np.kron(unit, hamiltonian.T))

    def decay(jump: np.ndarray) -> np.ndarray:
        rate = jump.conj().T @ jump
        return 2 * np.kron(jump, jump.conj()) - np.kron(rate, unit) - np.kron(unit, rate.T)

    def drive(lowering: np.ndarray) -> np.ndarray:
        return coherent(-lowering - lowering.conj().T)

    beam = levels.pump * has_transverse
    terms = Terms(
        detuning=coherent(-np.diag(levels.is_excited)),
        larmor=coherent(np.diag(levels.moments)),
        gamma=sum(map(decay, levels.decays)),
        dephasing=decay(np.diag(levels.is_excited)),
        repump=sum(map(decay, levels.repumps * has_repump)),
        cavity_decay=decay(levels.cavity),
        lamb_shift=coherent(levels.cavity.conj().T @ levels.cavity),
        transverse_real=drive(beam),
        transverse_imag=drive(-1j * beam),
        drive_real=drive(levels.cavity),
        drive_imag=drive(-1j * levels.cavity),
    )
    operators = np.array(terms)
    transposed = np.arange(size**2).reshape(size, size).T.ravel()
    real = operators.real + operators.imag[:, :, transposed]
    return np.where(abs(real) > 1e-14 * abs(real).max(axis=(1, 2), keepdims=True), real, 0)
