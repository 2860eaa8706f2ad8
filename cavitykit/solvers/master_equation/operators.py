"""One realization as QuTiP objects. QuTiP is imported on first use."""

import contextlib
import functools
import itertools
import threading
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, as_records, empty_fields, initial_of
from cavitykit.model.free_space import distances
from cavitykit.model.levels import two_levels
from cavitykit.model.prepared import WholeState
from cavitykit.numerics.lapack import serial_lapack
from cavitykit.numerics.lindblad import DENSE, Lindblad, dagger
from cavitykit.numerics.stationary import may_hide_slow_modes
from cavitykit.solvers.master_equation.fock import Fock, shines_by_itself
from cavitykit.solvers.master_equation.steady_state import LongTimeLimit
from cavitykit.solvers.physics.atom_states import Extras, in_columns
from cavitykit.solvers.physics.jump_map import reached_state
from cavitykit.solvers.physics.regression import Stationary

_ACCURATE = 1e-5  # the relative error above which a steady state is flagged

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


class Operators:
    """The operators of one realization that do not depend on the sweep point.

    Methods take one sweep point, as ``Points`` of length one.
    """

    def __init__(
        self,
        batch: Batch,
        row: int,
        fock: Fock,
        counter_rotating: float = 0.0,
        embedded: dict[Any, list[Any]] | None = None,
    ) -> None:
        self._counter_rotating = counter_rotating
        couplings, self.fock = batch.by_mode[row].T, fock
        self.levels = levels = batch.levels or two_levels(len(couplings))
        self.count, self._is_plain = int(batch.present[row].sum()), batch.levels is None
        self.batch, self._row, self._atoms = batch, row, as_records(batch)[row, : self.count]
        self._dimensions = [levels.size] * self.count + [n + 1 for n in fock.cutoffs]
        self._neighbours = np.zeros((0, 0), complex)  # G through free space
        if batch.free_space is not None:
            self._neighbours = batch.free_space.coupling(row)[: self.count, : self.count]
        self._embedded = {} if embedded is None else embedded
        with untidied_qutip() as qutip:
            self.identity = qutip.qeye(self._dimensions or [1]).to("csr")
            self.lowering = self._each(levels.cavity)
            self.excited = self._each(np.diag(levels.is_excited))
            #: J for each mode, in H = −J†a + h.c.
            self.collective = [
                self._sum(g.conj(), self._each(each + counter_rotating * each.conj().T))
                for g, each in zip(couplings, levels.modes, strict=True)
            ]
            #: a for each mode that is kept, or b if it is displaced.
            self.photons = [
                self._embed(qutip.destroy(n + 1), self.count + m)
                for m, n in enumerate(fock.cutoffs)
            ]
            self.transverse = self._sum(batch.transverse[row].conj(), self._each(levels.pump)).dag()
            absorbed, ones = self._each(np.diag(levels.quanta)), np.ones(self.count)
            #: The atoms' energies in the frame of ``Atom.frequency``.
            self.energies = self._sum(batch.shift[row], self._each(np.diag(levels.shift_weights)))
            for factors, operator in (
                (batch.larmor[row], np.diag(levels.moments)),
                (ones, levels.hamiltonian),
            ):
                if operator.any():
                    self.energies += self._sum(factors, self._each(operator))
            self.absorbed = self._sum(ones, absorbed)
            #: The pump's photons, in the atoms and in the modes.
            self.quanta = sum((a.dag() @ a for a in self.photons), self.absorbed)
        self.quanta_by_state = np.rint(self.quanta.diag().real)
        most = np.inf if fock.most_quanta is None else fock.most_quanta
        self._kept = np.flatnonzero(self.quanta_by_state <= most)

    def of(self, batch: Batch, point: Points) -> "Operators":
        """The operators of the same atoms with other parameters."""
        if batch is self.batch and point.counter_rotating[0] == self._counter_rotating:
            return self
        return Operators(batch, self._row, self.fock, point.counter_rotating[0], self._embedded)

    @property
    def is_classical(self) -> bool:
        """Whether the atoms feel the axial pump as a classical field."""
        return self.fock.is_displaced or not self.photons

    @property
    def is_narrow(self) -> bool:
        """Whether only the photons of one mode make the problem large."""
        return self.levels.size**self.count <= 4 and len(self.photons) <= 1

    def initial_state(self, initial: str) -> np.ndarray:
        """The product state called ``"ground"`` or ``"excited"``, or the ``"prepared"`` one."""
        batch = self.batch if initial == "prepared" else attrs.evolve(self.batch, start=None)
        start = initial_of(batch, initial)
        if start.whole is not None:
            return self._padded(start.whole)
        factors = list(start.atoms[self._row, : self.count])
        fields = start.fields(len(self.photons)) * (not self.fock.is_displaced)
        for m, cutoff in enumerate(self.fock.cutoffs):
            amplitudes = np.cumprod([1, *(fields[m] / np.sqrt(np.arange(1, cutoff + 1)))])
            amplitudes = np.roll(amplitudes, (m == 0) * start.photons)
            factors.append(
                np.outer(amplitudes, amplitudes.conj()) / np.vdot(amplitudes, amplitudes)
            )
        return functools.reduce(np.kron, factors, np.ones((1, 1), complex))

    def _padded(self, whole: WholeState) -> np.ndarray:
        """A user's state among all Fock states. Modes that it leaves out are empty."""
        dims = [*whole.dims, *[1] * (len(self._dimensions) - len(whole.dims))]
        fits = len(dims) == len(self._dimensions) and np.all(np.less_equal(dims, self._dimensions))
        if not fits or dims[: self.count] != self._dimensions[: self.count]:
            raise ValueError(
                f"initial has the dimensions {list(whole.dims)}, but this shot has "
                f"{self._dimensions}. "
                "Order it as to_qutip does, atoms first; for more photons, raise "
                "MasterEquation.photons."
            )
        room = [(0, have - given) for given, have in zip(dims, self._dimensions, strict=True)]
        size = int(np.prod(self._dimensions))
        return np.pad(whole.density.reshape(2 * dims), 2 * room).reshape(size, size) + 0j

    def populations(self, state: np.ndarray) -> list[np.ndarray]:
        """The populations of each tensor factor."""
        joint = state.diagonal().real.reshape(self._dimensions)
        return [
            np.moveaxis(joint, axis, 0).reshape(size, -1).sum(axis=1)
            for axis, size in enumerate(self._dimensions)
        ]

    def atom_states(self, state: np.ndarray) -> Extras:
        """The density matrix of each atom, and of each pair if that is asked for."""
        factors, size = len(self._dimensions), self.levels.size

        def reduced(*atoms: int) -> np.ndarray:
            bras = [factors + k if k in atoms else k for k in range(factors)]
            kept = [*atoms, *(factors + k for k in atoms)]
            whole = state.reshape(2 * self._dimensions)
            return np.einsum(whole, [*range(factors), *bras], kept).reshape(size ** len(atoms), -1)

        pairs = None
        if self.batch.readout.has_pairs:
            pairs = np.zeros((self.count, self.count, size**2, size**2), complex)
            for j, k in itertools.permutations(range(self.count), 2):
                pairs[j, k] = reduced(j, k)
        singles = np.reshape([*map(reduced, range(self.count))], (-1, size, size))
        return in_columns(self.batch, self._row, singles, pairs)

    def fields(self, point: Points) -> list[Any]:
        """a for each mode."""
        offsets = self.is_classical * empty_fields(point)[0]
        with untidied_qutip():
            own = self.photons or [
                self._sum(1j * row, self.collective) for row in np.linalg.inv(point.by_mode[0][0])
            ]
            return [a + offset * self.identity for a, offset in zip(own, offsets, strict=True)]

    def axial_drives(self) -> list[Any]:
        """The X in H ∋ −(cX + h.c.) for each mode, where c is its classical field or its η."""
        with untidied_qutip():
            return [each.dag() for each in (self.collective if self.is_classical else self.photons)]

    def local_terms(self, point: Points, keeps_zeros: bool = False) -> tuple[Any, list[Any]]:
        """H and the collapse operators, less the axial pump and an eliminated cavity's vacuum."""
        with untidied_qutip():
            hamiltonian, collapse = self._cavity_terms(point) if self.photons else (0, [])
            hamiltonian += self.energies - point.detuning[0] * self.absorbed
            hamiltonian -= self.transverse + self.transverse.dag()
            for a, j in zip(self.photons, self.collective, strict=False):
                hamiltonian -= j.dag() @ a + a.dag() @ j
            for sigma, row in zip(self.lowering, self._neighbours.imag, strict=False):
                hamiltonian += point.gamma[0] * sigma.dag() @ self._sum(row, self.lowering)
            if point.bath is not None:
                energy, heat = self._thermal_terms(point)
                hamiltonian, collapse = hamiltonian + energy, collapse + heat
            if point.van_der_waals[0]:
                apart = distances(self.batch.places(self._row), "van_der_waals")
                rydberg = self._each(self.levels.rydberg)
                for j, k in itertools.combinations(range(self.count), 2):
                    hamiltonian += (
                        point.van_der_waals[0] / apart[j, k] ** 6 * rydberg[j] @ rydberg[k]
                    )
            turns = () if point.turns is None else point.turns[0]
            for turn, operator in zip(turns, self.levels.turned, strict=False):
                hamiltonian += self._sum(np.full(self.count, turn), self._each(operator))
            for rate, jumps in self.atomic_jumps(point):
                collapse += [np.sqrt(2 * rate) * jump for jump in jumps if rate or keeps_zeros]
        return hamiltonian, collapse

    def atomic_jumps(self, point: Points) -> Iterator[tuple[float, Iterator[Any]]]:
        """Each kind's half-width, with its operators for every atom."""
        if len(self._neighbours):  # atoms in free space decay together
            rates, shapes = np.linalg.eigh(self._neighbours.real)
            rows = (shapes * np.sqrt(np.maximum(rates, 0))).T
            yield point.gamma[0], (self._sum(row, self.lowering) for row in rows)
        else:
            yield (
                point.gamma[0],
                (jump for each in self.levels.decays if each.any() for jump in self._each(each)),
            )
        for rate, operators in (
            (point.dephasing[0], [np.diag(self.levels.is_excited)]),
            (point.repump[0], self.levels.repumps),
            (point.gamma[0] * point.atom_thermal[0], self.levels.decays),
            (point.gamma[0] * point.atom_thermal[0], self.levels.decays.conj().mT),
            (0.5 if point.turns is None else (1 + point.turns[0, -1]) / 2, self.levels.collapse),
        ):
            yield rate, (jump for each in operators if each.any() for jump in self._each(each))

    def _cavity_terms(self, point: Points) -> tuple[Any, list[Any]]:
        """The modes' energy and losses, which the dipoles take over if they are eliminated."""
        kappa_bar, light = point.by_mode[0][0], self.photons or self.collective
        rates, leaks = kappa_bar, np.diag(np.sqrt(2 * kappa_bar.diagonal().real))
        if not self.photons:
            rates = np.linalg.inv(kappa_bar)
            leaks = leaks * np.exp(1j * np.angle(kappa_bar)) @ rates
        energies = zip(light, (rates - rates.conj().T) / 2j, strict=True)
        hamiltonian = sum(each.dag() @ self._sum(row, light) for each, row in energies)
        return hamiltonian, [self._sum(row, light) for row in leaks]

    def _thermal_terms(self, point: Points) -> tuple[Any, list[Any]]:
        """What the modes' bath adds. An eliminated cavity has one mode here."""
        assert point.bath is not None
        kappa_bars, light = point.by_mode[0][0].diagonal(), self.photons or self.collective
        rates = point.bath[0] * (kappa_bars if self.photons else 1 / kappa_bars)
        jumps = [
            np.sqrt(2 * rate.real) * each
            for rate, a in zip(rates, light, strict=True)
            for each in (a, a.dag())
        ]
        if self.photons:
            return 0, jumps
        return rates[0].imag * (light[0].dag() @ light[0] - light[0] @ light[0].dag()), jumps

    def rates(self, point: Points) -> tuple[float, float]:
        """A typical rate of decay, and the rough excitation that the pumps sustain."""
        kappa_bar = point.kappa_bar[0]
        coupling = max(map(largest, self.collective))
        field = abs(point.empty_field[0])
        rabi = coupling * field + largest(self.transverse)
        decay = point.gamma[0] + point.repump[0] + coupling**2 * (1 / kappa_bar).real
        detuning = abs(point.detuning[0]) + largest(self.energies)
        broadest = rabi + detuning + point.linewidth[0] + coupling**2 / abs(kappa_bar)
        excitation = (rabi / broadest) ** 2 if rabi else field**2
        if point.repump[0] and self.count:
            excitation += point.repump[0] / decay
        if (
            self.count
            and not (self._is_plain or self.levels.is_zeeman)
            and (self.levels.has_gain or not rabi)
        ):
            excitation = 1.0  # such atoms can move without any pump
        if shines_by_itself(point):
            excitation = 1.0
        if self.photons:
            decay = min(decay or np.inf, kappa_bar.real)
        return decay or rabi or kappa_bar.real, min(excitation, 1.0)

    def master_equation(self, point: Points, keeps_zeros: bool = False) -> tuple[Any, list[Any]]:
        """H and the collapse operators, with every envelope at 1."""
        hamiltonian, collapse = self.local_terms(point, keeps_zeros)
        factors = empty_fields(point)[0] if self.is_classical else point.by_mode[1][0]
        with untidied_qutip():
            energy, leaks = (0, []) if self.photons else self._cavity_terms(point)
            drive = self._sum(factors, self.axial_drives())
            return hamiltonian + energy - drive - drive.dag(), leaks + collapse

    def lindblad(self, point: Points) -> Lindblad:
        """The master equation as sparse matrices."""
        hamiltonian, collapse = self.master_equation(point)
        jumps = [matrix(jump) for jump in collapse]
        return Lindblad(-1j * matrix(hamiltonian) - sum(dagger(c) @ c for c in jumps) / 2, jumps)

    def steady_state(self, point: Points) -> tuple[np.ndarray, bool]:
        """The state reached from the ground state, and whether it is well determined."""
        ground, (decay, excitation) = self.initial_state("ground"), self.rates(point)
        if excitation == 0 or len(ground) == 1:
            return ground, True
        quanta, atoms = self.quanta_by_state, self._atoms
        oscillates = (
            (atoms["coupling"] == 0) & (atoms["transverse"] != 0)
        ).any() and not point.linewidth[0]
        is_large = ground.size > DENSE and not self.is_narrow and atoms["coupling"].any()
        if (
            self._is_plain
            and is_large
            and not (shines_by_itself(point) or point.van_der_waals[0])
            and not (oscillates or len(self._neighbours) or self.fock.most_quanta)
            and (len(self.collective) == 1 or point.linewidth[0])
        ):
            guess = excitation + abs(point.empty_field[0]) ** 2 * (not self.is_classical)
            with serial_lapack():
                state, error = reached_state(
                    self.lindblad(point), atoms[::-1], as_records(point)[0], quanta, guess
                )
            return state, error < _ACCURATE

        hamiltonian, collapse = self.master_equation(point)
        kept = np.ix_(self._kept, self._kept)
        energy, *jumps = (matrix(each)[kept] for each in (hamiltonian, *collapse))
        with untidied_qutip() as qutip:
            # ``qutip.liouvillian`` would expand each C†C on its own, at several times the cost.
            drift = qutip.Qobj(-1j * energy - sum(dagger(c) @ c for c in jumps) / 2)
            landings = sum(qutip.sprepost(c, c.dag()) for c in map(qutip.Qobj, jumps))
            liouvillian = matrix(landings + qutip.spre(drift) + qutip.spost(drift.dag()))
        # Ground levels exchange population only as fast as they scatter light.
        slow = decay * (excitation if self.levels.ground > 1 and self.count else 1)
        limit = LongTimeLimit(
            liouvillian, energy, jumps, ground[kept], quanta[self._kept], self.is_narrow
        )
        confirm = self._is_plain and len(self.collective) == 1 and not point.van_der_waals[0]
        confirm = confirm and may_hide_slow_modes(atoms, point.linewidth[0], decay)
        with serial_lapack():
            ground[kept], is_accurate = limit.find(slow, excitation, confirm)
        return ground, is_accurate

    def stationary(self, point: Points, state: np.ndarray) -> list[Stationary]:
        """The equation in its steady state, for the correlations of each mode."""
        whole, kept = self.lindblad(point), np.ix_(self._kept, self._kept)
        equation = Lindblad(whole.drift[kept], [jump[kept] for jump in whole.jumps])
        quanta = self.quanta_by_state[self._kept]
        return [
            Stationary(equation, state[kept], a.full()[kept], quanta, self.is_narrow)
            for a in self.fields(point)
        ]

    def spin_operators(self) -> list[Any]:
        """The operators whose means are the moments of ``physics.spin``, if it is asked for."""
        if self.batch.spin_phase is None:
            return []
        with untidied_qutip():
            down, up = np.eye(self.levels.size)[list(self.batch.readout.spin_levels or (0, 1))]
            lower = self._sum(self.batch.spin_phase[self._row], self._each(np.outer(down, up)))
            z, upper = (
                self._sum(np.ones(self.count) / 2, self._each(np.diag(up - down))),
                lower.dag(),
            )
            return [
                lower,
                z,
                lower @ lower,
                (upper @ lower + lower @ upper) / 2,
                (lower @ z + z @ lower) / 2,
                z @ z,
            ]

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
    return float(operator.to("csr").norm("max"))
