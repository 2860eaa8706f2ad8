"""One realization as QuTiP objects. QuTiP is imported on first use."""

import functools
from typing import Any

import attrs
import numpy as np

from cavitykit.model.atom import Levels
from cavitykit.model.batch import Batch, Points
from cavitykit.solvers.stationary import long_time_limit

_TWO_LEVELS = Levels(
    ground=1,
    decays=np.array([[[0.0, 1.0], [0.0, 0.0]]]),
    cavity=np.array([[0.0, 1.0], [0.0, 0.0]]),
    pump=np.array([[0.0, 1.0], [0.0, 0.0]]),
    moments=np.zeros(2),
    populations=np.array([1.0, 0.0]),
)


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
        import qutip

        self.levels = levels = batch.levels or _TWO_LEVELS
        self.count = int(batch.present[row].sum())
        self.photons = photons
        self._dimensions = [levels.size] * self.count + ([] if photons is None else [photons + 1])
        self.identity = qutip.qeye(self._dimensions or [1]).to("csr")
        self.lowering, self.excited = self.each(levels.cavity), self.each(np.diag(levels.is_excited))
        self.decays = [jump for decay in levels.decays for jump in self.each(decay)]
        self.collective = self._sum(batch.coupling[row].conj(), self.lowering)
        self.transverse = self._sum(batch.transverse[row].conj(), self.each(levels.pump))
        self.shift = self._sum(batch.shift[row], self.excited)
        self.zeeman = self._sum(batch.larmor[row], self.each(np.diag(levels.moments)))
        self.excitation = self._sum(np.ones(self.count), self.excited)
        self.photon = None if photons is None else self._embed(qutip.destroy(photons + 1), self.count)

    def each(self, matrix: np.ndarray) -> list[Any]:
        """A one-atom operator, for each atom."""
        return [self._embed(matrix, atom) for atom in range(self.count)]

    def initial_state(self, initial: str) -> Any:
        """The product state called ``"ground"`` or ``"excited"``, with no photons."""
        import qutip

        factors = [self.levels.initial_populations(initial)] * self.count
        if self.photons is not None:
            factors.append(np.eye(self.photons + 1)[0])
        diagonal = functools.reduce(np.kron, factors, np.ones(1))
        return qutip.Qobj(np.diag(diagonal), dims=self.identity.dims)

    def radiated(self, points: Points, p: int) -> Any:
        """The field operator, less the empty cavity's field if the cavity is eliminated."""
        return 1j / points.kappa_bar[p] * self.collective if self.photon is None else self.photon

    def terms(self, points: Points, p: int) -> tuple[Any, Any, list[Any]]:
        """H without drives and shift; what η couples to, as in H ∋ −(X + X†); collapse operators."""
        kappa_bar, eta, j = points.kappa_bar[p], points.eta[p], self.collective
        fixed = self.zeeman - points.detuning[p] * self.excitation
        if (a := self.photon) is None:
            fixed += (1 / kappa_bar).imag * j.dag() @ j
            axial, leak = 1j * eta / kappa_bar * j.dag(), np.sqrt(2 * (1 / kappa_bar).real) * j
        else:
            fixed += kappa_bar.imag * a.dag() @ a - j.dag() @ a - a.dag() @ j
            axial, leak = eta * a.dag(), np.sqrt(2 * kappa_bar.real) * a
        decays = self.decays if points.gamma[p] else []
        return fixed, axial, [leak, *(np.sqrt(2 * points.gamma[p]) * jump for jump in decays)]

    def model(self, points: Points, p: int) -> tuple[QutipModel, bool]:
        """The model at one sweep point, and whether its steady state is well determined."""
        fixed, axial, collapse = self.terms(points, p)
        drive = axial + self.transverse.dag()
        hamiltonian, ground = fixed + self.shift - drive - drive.dag(), self.initial_state("ground")
        offset = points.empty_field[p] if self.photon is None else 0.0
        # How fast the pumps move population sets the scale on which dark levels must be resolved.
        rabi = _norm(self.collective) * abs(points.empty_field[p]) + _norm(self.transverse)
        width = points.gamma[p] + _norm(self.collective) ** 2 * (1 / points.kappa_bar[p]).real
        fastest = width + _norm(self.shift + self.zeeman - points.detuning[p] * self.excitation)
        pumping = (width or rabi) * (rabi / (rabi + fastest)) ** 2 if rabi else 0.0
        state, is_accurate = long_time_limit(hamiltonian, collapse, ground, pumping)
        return QutipModel(
            hamiltonian=hamiltonian,
            collapse_operators=collapse,
            initial_state=ground,
            state=state,
            field=self.radiated(points, p) + offset * self.identity,
            lowering=self.lowering,
        ), is_accurate

    def _embed(self, matrix: Any, place: int) -> Any:
        import qutip

        factors = [qutip.qeye(size) for size in self._dimensions]
        factors[place] = qutip.Qobj(matrix)
        return qutip.tensor([factor.to("csr") for factor in factors])

    def _sum(self, weights: np.ndarray, operators: list[Any]) -> Any:
        terms = (weight * operator for weight, operator in zip(weights, operators, strict=False))
        return sum(terms, 0 * self.identity)


def _norm(operator: Any) -> float:
    return float(abs(operator.to("csr").data_as("csr_matrix").data).max(initial=0))
