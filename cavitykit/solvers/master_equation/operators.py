"""One realization as QuTiP objects. QuTiP is imported on first use."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, as_records
from cavitykit.model.levels import Levels
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.lindblad import Lindblad, dagger
from cavitykit.numerics.stationary import may_hide_slow_modes
from cavitykit.solvers.master_equation.steady_state import LongTimeLimit
from cavitykit.solvers.regression import Stationary

_TWO_LEVELS = Levels(
    ground=1,
    decays=np.array([[[0.0, 1.0], [0.0, 0.0]]]),
    cavity=np.array([[0.0, 1.0], [0.0, 0.0]]),
    pump=np.array([[0.0, 1.0], [0.0, 0.0]]),
    moments=np.zeros(2),
    populations=np.array([1.0, 0.0]),
)
_lock = threading.RLock()


@contextlib.contextmanager
def untidied_qutip() -> Iterator[Any]:
    """QuTiP, without its habit of dropping elements below 1e-14 whatever their unit.

    That setting is global, so only one thread at a time may hold it.
    """
    with _lock:
        import qutip

        # Entering ``CoreOptions`` would rebuild QuTiP's dispatch tables, at 10 ms each time.
        before, qutip.settings.core["auto_tidyup"] = qutip.settings.core["auto_tidyup"], False
        try:
            yield qutip
        finally:
            qutip.settings.core["auto_tidyup"] = before


@attrs.frozen(eq=False, kw_only=True, repr=False)
class QutipModel:
    """The master equation of one realization, as ``qutip.Qobj``, in the frame of the pump.

    The tensor factors are the atoms that are present, in the order of ``System.positions``, and
    then the cavity if it is kept. Each atom's ground levels come first, by rising m.
    """

    hamiltonian: Any  #: H
    collapse_operators: list[Any]  #: with their rates included
    initial_state: Any  #: the ground state, with an empty cavity, as a density matrix
    state: Any  #: the steady state reached from there
    field: Any  #: a; with the cavity eliminated, iη/κ̄ + iJ/κ̄
    lowering: list[Any]  #: σⱼ for each atom, along the cavity's polarization

    def __repr__(self) -> str:
        return (
            f"<QutipModel: dimensions {self.hamiltonian.dims[0]}, "
            f"{len(self.collapse_operators)} collapse operator(s)>"
        )


class Operators:
    """The operators of one realization that do not depend on the sweep point."""

    def __init__(self, batch: Batch, row: int, photons: int | None) -> None:
        self.levels = levels = batch.levels or _TWO_LEVELS
        self.count = int(batch.present[row].sum())
        self.photons, self._atoms = photons, as_records(batch)[row, : self.count]
        self._dimensions = [levels.size] * self.count + ([] if photons is None else [photons + 1])
        self._embedded: dict[Any, list[Any]] = {}
        self._start = (
            None
            if batch.start is None
            else (batch.start.dipole[row], batch.start.excited[row], batch.start.field)
        )
        with untidied_qutip() as qutip:
            self.identity = qutip.qeye(self._dimensions or [1]).to("csr")
            self.lowering = self._each(levels.cavity)
            self.excited = self._each(np.diag(levels.is_excited))
            self.collective = self._sum(batch.coupling[row].conj(), self.lowering)
            self.transverse = self._sum(batch.transverse[row].conj(), self._each(levels.pump)).dag()
            self.shift = self._sum(batch.shift[row] - batch.fixed_shift[row], self.excited)
            self.fixed_shift = self._sum(batch.fixed_shift[row], self.excited)
            self.fixed_shift += self._sum(batch.larmor[row], self._each(np.diag(levels.moments)))
            self.excitation = self._sum(np.ones(self.count), self.excited)
            self.photon: Any = photons and self._embed(qutip.destroy(photons + 1), self.count)

    def initial_state(self, initial: str) -> np.ndarray:
        """The product state called ``"ground"`` or ``"excited"``, or the ``"prepared"`` one."""
        factors, field = [np.diag(self.levels.initial_populations(initial))] * self.count, 0j
        if initial == "prepared" and self._start is not None:
            dipoles, excitations, field = self._start
            if self.levels is _TWO_LEVELS:
                pairs = zip(dipoles[: self.count], excitations, strict=False)
                factors = [np.array([[1 - n, sigma.conjugate()], [sigma, n]]) for sigma, n in pairs]
        if self.photons:
            amplitudes = np.cumprod([1, *(field / np.sqrt(np.arange(1, self.photons + 1)))])
            factors.append(
                np.outer(amplitudes, amplitudes.conj()) / np.vdot(amplitudes, amplitudes)
            )
        return functools.reduce(np.kron, factors, np.ones((1, 1), complex))

    @property
    def quanta(self) -> Any:
        """The number of excited atoms and photons."""
        with untidied_qutip():
            return self.excitation + (self.photon.dag() @ self.photon if self.photons else 0)

    def populations(self, state: np.ndarray) -> list[np.ndarray]:
        """The populations of each tensor factor."""
        joint = state.diagonal().real.reshape(self._dimensions)
        return [
            np.moveaxis(joint, axis, 0).reshape(size, -1).sum(axis=1)
            for axis, size in enumerate(self._dimensions)
        ]

    def radiated(self, points: Points, p: int) -> Any:
        """The field operator, less the empty cavity's field if the cavity is eliminated."""
        return self.photon if self.photons else 1j / points.kappa_bar[p] * self.collective

    def terms(self, points: Points, p: int) -> tuple[Any, Any, list[Any]]:
        """H without drives and shift; the axial drive X in H ∋ −(X + X†); collapse operators."""
        kappa_bar, eta, j, a = points.kappa_bar[p], points.eta[p], self.collective, self.photon
        with untidied_qutip():
            fixed = self.fixed_shift - points.detuning[p] * self.excitation
            if self.photons:
                fixed += kappa_bar.imag * a.dag() @ a - j.dag() @ a - a.dag() @ j
                axial, leak = eta * a.dag(), np.sqrt(2 * kappa_bar.real) * a
            else:
                fixed += (1 / kappa_bar).imag * j.dag() @ j
                axial, leak = 1j * eta / kappa_bar * j.dag(), np.sqrt(2 * (1 / kappa_bar).real) * j
            collapse = [leak]
            for rate, operators in (
                (points.gamma[p], self.levels.decays),
                (points.dephasing[p], [np.diag(self.levels.is_excited)]),
                (points.repump[p], self.levels.repumps),
            ):
                for operator in operators if rate else ():
                    collapse += [np.sqrt(2 * rate) * jump for jump in self._each(operator)]
        return fixed, axial, collapse

    def rates(self, points: Points, p: int) -> tuple[float, float]:
        """A typical rate of decay, and the rough excitation that the pumps sustain."""
        kappa_bar, coupling = points.kappa_bar[p], largest(self.collective)
        rabi = coupling * abs(points.empty_field[p]) + largest(self.transverse)
        decay = points.gamma[p] + points.repump[p] + coupling**2 * (1 / kappa_bar).real
        detuning = abs(points.detuning[p]) + largest(self.shift) + largest(self.fixed_shift)
        broadest = rabi + detuning + points.linewidth[p] + coupling**2 / abs(kappa_bar)
        excitation = (rabi / broadest) ** 2 if rabi else abs(points.empty_field[p]) ** 2
        if points.repump[p] and self.count:
            excitation += points.repump[p] / decay
        if self.photons:
            decay = min(decay or np.inf, kappa_bar.real)
        return decay or rabi or kappa_bar.real, min(excitation, 1.0)

    def master_equation(self, points: Points, p: int) -> tuple[Any, list[Any]]:
        """H and the collapse operators, with every envelope at 1."""
        fixed, axial, collapse = self.terms(points, p)
        with untidied_qutip():
            drive = axial + self.transverse
            return fixed + self.shift - drive - drive.dag(), collapse

    def steady_state(self, points: Points, p: int) -> tuple[np.ndarray, bool]:
        """The state reached from the ground state, and whether it is well determined."""
        ground, (decay, excitation) = self.initial_state("ground"), self.rates(points, p)
        if excitation == 0 or len(ground) == 1:
            return ground, True
        hamiltonian, collapse = self.master_equation(points, p)
        with untidied_qutip() as qutip:
            liouvillian = matrix(qutip.liouvillian(hamiltonian, collapse))
        quanta = np.rint(self.quanta.diag().real)
        # Ground levels exchange population only as fast as they scatter light.
        slow = decay * (excitation if self.levels.ground > 1 and self.count else 1)
        jumps = [matrix(jump) for jump in collapse]
        is_narrow = self.levels.size**self.count <= 4
        limit = LongTimeLimit(liouvillian, matrix(hamiltonian), jumps, ground, quanta, is_narrow)
        # Confirming would take minutes for several atoms beside a bright field.
        confirm = self.levels is _TWO_LEVELS and (is_narrow or not self.photons)
        confirm = confirm and may_hide_slow_modes(self._atoms, points.linewidth[p], decay)
        with serial_lapack():
            return limit.find(slow, excitation, confirm)

    def stationary(self, points: Points, p: int, state: np.ndarray) -> Stationary:
        """The equation in its steady state, for correlations in time."""
        model = self.model(points, p, state)
        jumps = [matrix(jump) for jump in model.collapse_operators]
        drift = -1j * matrix(model.hamiltonian) - sum(dagger(jump) @ jump for jump in jumps) / 2
        quanta, is_narrow = np.rint(self.quanta.diag().real), self.levels.size**self.count <= 4
        return Stationary(Lindblad(drift, jumps), state, model.field.full(), quanta, is_narrow)

    def model(self, points: Points, p: int, state: np.ndarray) -> QutipModel:
        """The model at one sweep point, given its steady state."""
        hamiltonian, collapse = self.master_equation(points, p)
        offset = 0.0 if self.photons else points.empty_field[p]
        with untidied_qutip() as qutip:
            return QutipModel(
                hamiltonian=hamiltonian,
                collapse_operators=collapse,
                initial_state=qutip.Qobj(self.initial_state("ground"), dims=self.identity.dims),
                state=qutip.Qobj(state, dims=self.identity.dims),
                field=self.radiated(points, p) + offset * self.identity,
                lowering=self.lowering,
            )

    def _each(self, operator: np.ndarray) -> list[Any]:
        key = (operator.dtype, operator.tobytes())
        if key not in self._embedded:
            self._embedded[key] = [self._embed(operator, atom) for atom in range(self.count)]
        return self._embedded[key]

    def _embed(self, operator: Any, place: int) -> Any:
        import qutip

        factors = [qutip.qeye(size) for size in self._dimensions]
        factors[place] = qutip.Qobj(operator)
        return qutip.tensor([factor.to("csr") for factor in factors])

    def _sum(self, weights: np.ndarray, operators: list[Any]) -> Any:
        terms = (weight * operator for weight, operator in zip(weights, operators, strict=False))
        return sum(terms, 0 * self.identity)


def matrix(operator: Any) -> Any:
    """A ``Qobj`` as a SciPy sparse matrix."""
    return operator.to("csr").data_as("csr_matrix")


def largest(operator: Any) -> float:
    """The size of a ``Qobj``'s largest element."""
    return float(abs(matrix(operator).data).max(initial=0))
