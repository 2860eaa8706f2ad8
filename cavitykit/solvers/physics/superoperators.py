"""An atom's level matrices as the sparse, real generators that the kernels apply."""

import functools
from typing import Any, NamedTuple

import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.levels import Levels
from cavitykit.model.parameters import ATOM, COLUMNS
from cavitykit.numerics.lindblad import dagger
from cavitykit.numerics.stationary import reachable
from cavitykit.solvers.physics.generators import LISTED, Generators
from cavitykit.solvers.physics.terms import OnAtom


class Dipoles(NamedTuple):
    """The fewest lowering operators σ_q that those of all modes are made of; at most three."""

    operators: np.ndarray  #: the first is that of the first mode
    shares: np.ndarray  #: mode m drives dipole q with g × shares[q, m]

    @classmethod
    def of(cls, levels: Levels) -> "Dipoles":
        """Each mode's own operator joins them, unless it is made of those before."""
        rows, chosen = levels.modes.reshape(len(levels.modes), -1), [0]
        for m in range(1, len(rows)):
            rank = np.linalg.matrix_rank(rows[chosen], rtol=1e-12)
            if np.linalg.matrix_rank(rows[[*chosen, m]], rtol=1e-12) > rank:
                chosen.append(m)
        shares = np.linalg.lstsq(rows[chosen].T, rows.T)[0].conj()
        return cls(levels.modes[chosen], np.where(abs(shares) < 1e-14, 0, shares).astype(complex))


def sandwich(left: np.ndarray, right: np.ndarray) -> Any:
    """ρ ↦ left ρ right, as a sparse matrix on the rows of ρ, one after the other."""
    from scipy import sparse

    return sparse.kron(sparse.csr_array(left + 0j), sparse.csr_array(right.T + 0j), "csr")


def commutator(operator: np.ndarray) -> Any:
    """ρ ↦ i[operator, ρ], which is what −operator does as a term of H."""
    unit = np.eye(len(operator))
    return 1j * (sandwich(operator, unit) - sandwich(unit, operator))


def superoperators(levels: Levels, used: frozenset[str]) -> list[Any]:
    """The generators as they act on ρ. Those of parameters that are not ``used`` are zero."""
    unit, dipoles = np.eye(levels.size), Dipoles.of(levels).operators

    def exchange(first: np.ndarray, second: np.ndarray) -> Any:
        """ρ ↦ second ρ first† − first† second ρ + h.c."""
        rate = dagger(first) @ second
        jumps = sandwich(second, dagger(first)) + sandwich(first, dagger(second))
        return jumps - sandwich(rate, unit) - sandwich(unit, dagger(rate))

    def decay(jumps: Any) -> Any:
        return sum((exchange(jump, jump) for jump in jumps), sandwich(0 * unit, unit))

    def drive(lowering: np.ndarray) -> list[Any]:
        return [commutator(each + dagger(each)) for each in (lowering, -1j * lowering)]

    def generator(term: OnAtom) -> Any:
        operators = term.operators(levels) if term.coefficient in used else []
        return decay(operators) if term.is_jump else commutator(-sum(operators, 0 * unit))

    return [
        commutator(np.diag(levels.quanta)),
        commutator(-levels.hamiltonian) + decay(levels.collapse) / 2,
        *map(generator, LISTED),
        *drive(levels.pump * ("transverse" in used)),
        *(
            exchange(first, part * second)
            for first in dipoles
            for second in dipoles
            for part in (1, 1j)
        ),
        *(each for lowering in dipoles for each in drive(lowering)),
        *(commutator(-each) for each in levels.turned),
        *[decay(levels.collapse) / 2] * bool(levels.knobs),
    ]


def used_columns(batch: Batch, points: Points) -> frozenset[str]:
    """The parameters of the generators that are not zero everywhere."""
    names = ("transverse", *(term.coefficient for term in LISTED))
    return frozenset(name for name in names if coefficient_of(name, batch, points).any())


def coefficient_of(name: str, batch: Batch, points: Points) -> np.ndarray:
    """A parameter's values, which broadcast against realizations × points × atoms."""
    return getattr(batch if name in COLUMNS[ATOM] else points, name)[:, None]


def on_real_vectors(operator: Any) -> Any:
    """A superoperator as it acts on y = Re ρ + Im ρ, without what is only rounding."""
    size = round(operator.shape[0] ** 0.5)
    real = (
        operator.real + operator.imag[:, np.arange(size**2).reshape(size, size).T.ravel()]
    ).tocsr()
    real.data[abs(real.data) <= 1e-14 * abs(operator.data).max(initial=0)] = 0
    real.eliminate_zeros()
    return real


@functools.lru_cache(maxsize=16)
def generators_of(
    levels: Levels, filled: tuple[bool, ...], used: frozenset[str]
) -> tuple[np.ndarray, Generators]:
    """The elements of ρ that can become non-zero, most excited first, and their equations.

    ``filled`` says which are so at the start.
    """
    operators = [on_real_vectors(each) for each in superoperators(levels, used)]
    start = np.array(filled)
    order = np.add.outer(levels.quanta, levels.quanta).ravel()
    elements = np.flatnonzero(reachable(sum(map(abs, operators)), start))
    elements = elements[np.argsort(-order[elements], kind="stable")]
    operators = [each[elements][:, elements] for each in operators]
    return elements, packed(levels, operators, np.zeros((start.size, 0)), elements, order[elements])


def packed(
    levels: Levels,
    operators: list[Any],
    constant: np.ndarray,
    elements: np.ndarray,
    order: np.ndarray,
) -> Generators:
    """Generators for a state that holds the given elements of y.

    If ``constant`` has a column, the state ends with a 1 that stands for that whole y.
    """

    def rows(observables: list[np.ndarray]) -> np.ndarray:
        """Re tr(Oρ), with ρ = [(1 + i) y + (1 − i) yᵀ]/2."""
        full = np.array(
            [((1 + 1j) * each.T + (1 - 1j) * each).real.ravel() / 2 for each in observables]
        )
        return np.ascontiguousarray(np.hstack([full[:, elements], full @ constant]))

    dipoles = Dipoles.of(levels).operators
    entries = [each.tocoo() for each in operators]
    return Generators(
        starts=np.cumsum([0, *(each.nnz for each in entries)]),
        rows=np.concatenate([each.row for each in entries]).astype(np.uint32),
        columns=np.concatenate([each.col for each in entries]).astype(np.uint32),
        values=np.concatenate([each.data for each in entries]),
        excited=rows([np.diag(levels.is_excited)])[0],
        populations=rows([np.diag(each) for each in np.eye(levels.size)]),
        dipoles=rows([part * each for each in dipoles for part in (1, -1j)]),
        products=rows(
            [part * dagger(a) @ b for a in dipoles for b in dipoles for part in (1, -1j)]
        ),
        order=np.minimum(order, 2).astype(np.int8),
        splitting=float(np.ptp(levels.moments)),
        spread=float(np.ptp(np.linalg.eigvalsh(levels.hamiltonian))),
    )
