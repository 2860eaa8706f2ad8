"""One realization at one sweep point: its classes of equal atoms, its start and its observables."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points, initial_of
from cavitykit.model.features import features_in
from cavitykit.model.parameters import ATOM, COLUMNS
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.stationary import reachable
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.cumulants.basis import Basis
from cavitykit.solvers.cumulants.equations import Equations, State
from cavitykit.solvers.cumulants.variables import Variables
from cavitykit.solvers.physics.atom_states import Extras, in_columns
from cavitykit.solvers.physics.open_system import OpenSystem, eliminated, levels_in, open_system
from cavitykit.solvers.physics.terms import PAIR_FEATURES

#: The most numbers in the correlations of all pairs of classes. A step holds about fifty copies.
MAX_CORRELATIONS = 2_000_000
_MOST_LEVELS = 32

# How negative a state of two atoms may get, as a share of the largest excitation. With the cavity
# kept even two atoms are not exact, and reach 0.07 where the field is right to 6%.
_NEGATIVITY = {False: 0.02, True: 0.15}


def objection(request: Request) -> str | None:
    """Why the general equations cannot serve a request, as words that follow a solver's name."""
    if request.level_count > _MOST_LEVELS:
        return (
            f"takes at most {_MOST_LEVELS} levels with these terms, and not {request.level_count}"
        )
    if "weights" in request.features and request.features & PAIR_FEATURES:
        return "needs every atom's own position for a term on two atoms, and not a Cloud's samples"
    return None


class Classes(NamedTuple):
    """The atoms of one realization, with equal ones gathered."""

    atoms: np.ndarray  #: the column of the batch that each class is taken from
    weights: np.ndarray
    of_column: np.ndarray  #: the class of each atom that is present

    @classmethod
    def of(cls, batch: Batch, row: int, points: Points) -> "Classes":
        """Atoms are equal if all their numbers are, and no term depends on their distances."""
        atoms = np.flatnonzero(batch.present[row])
        arrays = [getattr(batch, name) for name in (*COLUMNS[ATOM], "by_mode", "fixed_shift")]
        arrays += [] if batch.start is None else [batch.start.atoms]
        if not len(atoms) or features_in(batch, points) & PAIR_FEATURES:
            return cls(atoms, batch.weight[row, atoms], atoms)
        numbers = np.hstack([each[row, atoms].reshape(len(atoms), -1) + 0j for each in arrays])
        # Equal atoms in different wells may differ by rounding.
        numbers = np.round(numbers / abs(numbers).max(axis=0).clip(1e-300), 13) + 0
        _, first, of_column = np.unique(numbers, True, True, axis=0)
        return cls(
            first, np.bincount(of_column.ravel(), batch.weight[row, atoms]), of_column.ravel()
        )


class Seen(NamedTuple):
    """The observables of a state."""

    field: np.ndarray  #: ⟨a⟩ of each mode
    noise: np.ndarray  #: each mode's ⟨a†a⟩ − |⟨a⟩|²
    populations: np.ndarray  #: the atoms in each level
    spin: np.ndarray  #: the means and then the covariances of ``physics.spin``, if it is asked for
    extras: Extras = {}  # noqa: RUF012  #: the states of atoms and pairs, if they are asked for


@attrs.frozen(eq=False)
class Shot:
    """Makes the equations and the states of one realization at one point, and reads them."""

    batch: Batch
    row: int
    point: Points
    classes: Classes
    keeps_cavity: bool
    is_correlated: bool  #: False for mean field
    basis: Basis

    @classmethod
    def each(
        cls,
        batch: Batch,
        points: Points,
        keeps_cavity: bool,
        is_correlated: bool,
        protocol: Protocol | None = None,
    ) -> Iterator[tuple[tuple[int, int], "Shot"]]:
        """Every realization at every point, in a basis of the elements that its atoms can reach."""
        whole = Basis.whole(levels_in(batch).size)
        for row in range(len(batch)):
            classes = Classes.of(batch, row, points)
            for p in range(len(points)):
                shot = cls(
                    batch, row, points[p : p + 1], classes, keeps_cavity, is_correlated, whole
                )
                yield (row, p), attrs.evolve(shot, basis=shot._reached(protocol))

    @classmethod
    def plain(cls, batch: Batch, point: Points) -> "Shot":
        """The first realization in mean field, eliminated, with a class for each atom."""
        atoms, basis = np.flatnonzero(batch.present[0]), Basis.whole(levels_in(batch).size)
        return cls(
            batch, 0, point, Classes(atoms, batch.weight[0, atoms], atoms), False, False, basis
        )

    def system(self, batch: Batch | None = None, point: Points | None = None) -> OpenSystem:
        """The terms with the cavity kept, or those of the same atoms with other parameters."""
        batch = self.batch if batch is None else batch
        point = self.point if point is None else point
        return open_system(batch, self.row, self.classes.atoms, self.classes.weights, point)

    def equations(self, batch: Batch | None = None, point: Points | None = None) -> Equations:
        """The equations, or those of the same atoms with other parameters."""
        system = self.system(batch, point)
        return Equations.of(system if self.keeps_cavity else eliminated(system), self.basis)

    def typical_equations(self, protocol: Protocol | None) -> list[Equations]:
        """Equations that between them have every term that a motion can meet."""
        if protocol is None:
            return [self.equations()]
        peaks = zip(protocol.parameters, protocol.schedule.peaks, strict=True)
        values = [peak * (0.6 + 0.8j if each.dtype is complex else 1) for each, peak in peaks]
        return [self.equations(), self.equations(*protocol.at(self.batch, self.point, values))]

    def start(self, initial: str = "ground") -> State:
        """The uncorrelated state that a motion starts from. A search starts from the ground."""
        batch = self.batch if initial == "prepared" else attrs.evolve(self.batch, start=None)
        start, count = initial_of(batch, initial), len(self.classes.atoms)
        rho = self.basis.vectors(start.atoms[self.row, self.classes.atoms] + 0j)
        modes, size = self.point.by_mode[1].shape[1] * self.keeps_cavity, len(self.basis.elements)
        x = np.sqrt(2) * np.append(start.fields(modes).real, start.fields(modes).imag)
        count *= self.is_correlated
        if (count * size) ** 2 > MAX_CORRELATIONS:
            raise ValueError(
                f"PairCorrelated holds at most {int(MAX_CORRELATIONS**0.5 / size)} kinds of such "
                f"atoms, and this system has {count:,} that differ. Use SemiclassicalStochastic(), "
                "or a Cloud with fewer samples."
            )
        shapes = (len(x), len(x)), (count, len(x), size), (count, count, size, size)
        return State(rho, x, *map(np.zeros, shapes))

    def variables(
        self, equations: list[Equations], start: State, takes_all: bool = False
    ) -> Variables:
        """The entries of a state that can change, or else all."""
        return Variables.of(equations, start, self.orders, takes_all)

    @property
    def orders(self) -> np.ndarray:
        """The power of a weak drive at which each element of an atom's vector appears."""
        quanta = levels_in(self.batch).quanta
        orders = np.add.outer(quanta, quanta).ravel()[self.basis.elements].astype(int)
        return orders * (self.basis.elements > 0)

    def with_light(self, equations: Equations, state: State) -> State:
        """The state with x, s and u. Those of an eliminated cavity are steady under the atoms."""
        if self.keeps_cavity:
            return state
        cavity = equations.cavity
        u = np.linalg.solve(-cavity.drift, equations.source_of_u(state, cavity.covariance()))
        s = cavity.covariance(equations.source_of_s(u))
        return state._replace(x=cavity.mean(equations.emitted(state.rho)), s=s, u=u)

    def seen(self, equations: Equations, state: State) -> Seen:
        """The observables of a state."""
        state, weights = self.with_light(equations, state), self.classes.weights
        (x, p), variances = state.x.reshape(2, -1), state.s.diagonal().reshape(2, -1)
        populations = weights @ state.rho @ self.basis.matrices.diagonal(0, 1, 2).real
        spin = np.zeros(0) if self.batch.spin_phase is None else self._spin(equations, state)
        extras = self._states(state) if self.batch.readout.has_states else {}
        return Seen((x + 1j * p) / np.sqrt(2), variances.mean(axis=0), populations, spin, extras)

    def is_physical(self, state: State, peak: float) -> bool:
        """Whether no state of two atoms is clearly negative, beside the largest excitation."""
        j, k = np.triu_indices(len(state.c))
        is_pair = (j != k) | (self.classes.weights[j] > 1)
        pairs = self._pair_densities(state, j[is_pair], k[is_pair])
        if not (np.isfinite(pairs).all() and np.isfinite(state.s).all()):
            return False
        least = min(
            np.linalg.eigvalsh(pairs).min(initial=0),
            np.linalg.eigvalsh(self.densities(state)).min(initial=0),
        )
        allowed = _NEGATIVITY[self.keeps_cavity] * peak + 1e-12
        photons = state.s.diagonal().reshape(2, -1).mean(axis=0)
        return bool(least > -allowed and (photons > -allowed * (1 + state.x @ state.x)).all())

    def densities(self, state: State) -> np.ndarray:
        """The density matrix of each class."""
        return np.tensordot(state.rho, self.basis.matrices, 1)

    def excitation(self, state: State) -> float:
        """The largest chance that an atom is not in its first level."""
        return float((1 - self.densities(state)[:, 0, 0].real).max(initial=0))

    def spin_operators(self) -> tuple[np.ndarray, np.ndarray]:
        """Each class's part of S⁻ and of Sz, for one of its atoms."""
        phases: Any = self.batch.spin_phase
        down, up = np.eye(self.basis.size)[list(self.batch.readout.spin_levels or (0, 1))]
        lower = phases[self.row, self.classes.atoms, None, None] * np.outer(down, up)
        return lower, np.diag(up - down) / 2 + 0 * lower

    def _pair_densities(self, state: State, j: np.ndarray, k: np.ndarray) -> np.ndarray:
        """The density matrix of an atom of class j and another of class k, for each j and k."""
        matrices = self.basis.matrices
        pairs = state.c[j, k] + state.rho[j, :, None] * state.rho[k, None]
        pairs = np.tensordot(np.tensordot(pairs, matrices, (1, 0)), matrices, (1, 0))
        return pairs.swapaxes(2, 3).reshape(len(j), *[self.basis.size**2] * 2)

    def _states(self, state: State) -> Extras:
        kinds, pairs = self.classes.of_column, None
        if self.batch.readout.has_pairs:
            pairs = self._pair_densities(
                state, kinds.repeat(len(kinds)), np.tile(kinds, len(kinds))
            )
            pairs = pairs.reshape(len(kinds), len(kinds), *pairs.shape[1:])
        return in_columns(self.batch, self.row, self.densities(state)[kinds], pairs)

    def _spin(self, equations: Equations, state: State) -> np.ndarray:
        (lower, z), weights = self.spin_operators(), self.classes.weights

        def mean(operators: np.ndarray) -> np.ndarray:
            return (self.basis.means(operators) * state.rho).sum(axis=-1)

        def covariance(first: np.ndarray, second: np.ndarray) -> complex:
            own = weights @ (mean(first @ second + second @ first) / 2 - mean(first) * mean(second))
            if not self.is_correlated:
                return own
            rows, pairs = (
                map(self.basis.means, (first, second)),
                weights[:, None] * equations.others,
            )
            return own + np.einsum("jk,jkab,ja,kb", pairs, state.c, *rows)

        partners = (lower, lower), (lower.conj().mT, lower), (lower, z), (z, z)
        means = weights @ mean(lower), weights @ mean(z)
        return np.array([*means, *(covariance(*each) for each in partners)])

    def _reached(self, protocol: Protocol | None) -> Basis:
        """The basis without the elements that no term can fill."""
        if self.basis.size < 4:
            return self.basis
        plain, feeds = attrs.evolve(self, is_correlated=False), np.eye(self.basis.size**2)
        for each in self.typical_equations(protocol):
            for maps in (
                each.own,
                each.feels_mode,
                each.sends_to_mode,
                each.feels_atom,
                each.sends_to_atom,
            ):
                feeds += abs(maps).reshape(-1, *feeds.shape).sum(axis=0)
        starts = {"ground", "ground" if protocol is None else protocol.initial}
        filled = np.vstack([np.eye(1, len(feeds)), *(plain.start(each).rho for each in starts)])
        is_filled = np.count_nonzero(filled, axis=0) > 0
        return Basis(self.basis.size, np.flatnonzero(reachable(feeds, is_filled)))
