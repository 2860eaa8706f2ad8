"""The systems of Lee et al. (arXiv:1703.00784), and small ones with known answers."""

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

import cavitykit as ck
from cavitykit.solvers.choice.catalog import SOLVERS

RECOIL = 1 / 342

#: For tests of the equations themselves, whether or not they describe a real cavity well.
any_regime = pytest.mark.filterwarnings("ignore::cavitykit.ApproximationWarning")
may_have_tails = pytest.mark.filterwarnings("ignore:.*Rare, bright shots")
may_not_settle = pytest.mark.filterwarnings("ignore::cavitykit.ConvergenceWarning")

GENERIC = ck.System(
    cavity=ck.Cavity(g0=0.8, kappa=1.3, frequency=-0.4),
    state=ck.FixedPositions([-0.21, 0.33]),
    atom=ck.Atom(frequency=0.1, gamma=0.07, shift=ck.Gradient(0.5)),
    pump=ck.Pump(eta=0.6, frequency=0.3, transverse=0.05),
)
IDENTICAL = GENERIC.replace(
    state=ck.FixedPositions([-0.25, 0.25]), atom=ck.Atom(frequency=0.1), pump_transverse=0
)
#: Figs. 1 to 4.
EIGHT = ck.System(
    cavity=ck.Cavity(g0=0.9, kappa=1.0, frequency=-100.0),
    lattice=ck.Lattice(sites=8, width=0.08),
    state=ck.MottInsulator(),
    atom=ck.Atom(shift=ck.Gradient(-1.4e-3)),
    pump=ck.Pump(eta=1e-4),
)
#: Figs. 5, 6 and 9.
TWO = EIGHT.replace(lattice_sites=2, atom=ck.Atom(), pump_eta=0.1)
#: Fig. 7.
STEPPED = TWO.replace(atom_shift=ck.Step(-0.5 * RECOIL))
#: Fig. 8.
STRONG = TWO.replace(cavity=ck.Cavity(g0=42, kappa=1), atom_frequency=4.2, pump_eta=40)
#: Fig. 11.
TILTED = ck.System(
    cavity=ck.Cavity(g0=168, kappa=1),
    lattice=ck.Lattice(sites=12, width=0.08, site_coupling=[1] * 6 + [0] * 6),
    state=ck.MottInsulator(),
    atom=ck.Atom(frequency=2257.92),
    pump=ck.Pump(eta=2),
)
#: A bad cavity and damped atoms, where every solver is at ease.
DAMPED = ck.System(
    cavity=ck.Cavity(g0=2.0, kappa=100.0),
    lattice=ck.Lattice(sites=3, width=0.08),
    state=ck.MottInsulator(),
    atom=ck.Atom(gamma=0.1, shift=ck.Gradient(0.05)),
    pump=ck.Pump(eta=1.0, frequency=0.02),
    ensemble=ck.Ensemble(realizations=64),
)


def pinned(
    coupling,
    shift=0.0,
    transverse=0.0,
    gamma=0.0,
    eta=0.0,
    frequency=0.0,
    cavity=0.0,
    kappa=1.0,
    unit=1.0,
    dephasing=0.0,
    repump=0.0,
):
    """Atoms at x = 0, 1, 2, … with the given values, and with all rates multiplied by ``unit``."""
    count = len(coupling)

    def by_atom(values):
        return ck.Interpolated(np.arange(count + 1), np.append(np.broadcast_to(values, count), 0))

    return ck.System(
        cavity=ck.Cavity(unit, unit * kappa, unit * cavity, mode=by_atom(coupling)),
        state=ck.FixedPositions(np.arange(count)),
        atom=ck.Atom(
            gamma=unit * gamma,
            shift=by_atom(unit * np.asarray(shift)),
            dephasing=unit * dephasing,
            repump=unit * repump,
        ),
        pump=ck.Pump(unit * eta, unit * frequency, by_atom(unit * np.asarray(transverse))),
    )


def suited(solver, system):
    """The system, with its atoms made alike if the solver takes only such."""
    if not isinstance(solver, ck.ExactSymmetric):
        return system
    if isinstance(system.state, ck.FixedPositions):
        positions = np.asarray(system.state.positions)
        return system.replace(state_positions=0 * positions + np.nanmin(positions))
    alike = ck.Lattice(system.lattice.sites, 0, spacing=1, offset=0.21)
    return system.replace(lattice=alike, atom_shift=0.01)


def tenths(low, high):
    """Values on a grid, so that exact zeros and ties are common and near misses are absent."""
    return st.integers(round(10 * low), round(10 * high)).map(lambda tenth: tenth / 10)


COMPLEX = st.builds(complex, tenths(-1, 1), tenths(-1, 1))


@st.composite
def settings_of(draw, atoms, gamma=None, coupling=COMPLEX):
    """Keyword arguments for :func:`pinned`."""
    count = draw(atoms if isinstance(atoms, st.SearchStrategy) else st.just(atoms))

    def by_atom(values):
        return np.array(draw(st.lists(values, min_size=count, max_size=count)))

    return {
        "coupling": by_atom(coupling),
        "shift": by_atom(tenths(-1, 1)),
        "transverse": by_atom(COMPLEX) * draw(st.sampled_from([0.0, 0.3])),
        "gamma": draw(tenths(0.1, 0.5) if gamma is None else gamma),
        "eta": draw(COMPLEX.filter(bool)),
        "frequency": draw(tenths(-1, 1)),
        "cavity": draw(tenths(-2, 2)),
        "kappa": draw(tenths(0.5, 2)),
    }


def in_sixteen_modes(atoms):
    """A wide, saturated cloud whose collective coupling does not depend on its size."""
    g0 = 2 / np.sqrt(atoms)
    modes = {f"m{m}": ck.Cavity(g0, 1, m / 4, lambda x, m=m: np.cos(m * x)) for m in range(16)}
    return ck.System(
        cavity=ck.Multimode(modes),
        lattice=ck.Lattice(1, 20),
        state=ck.Cloud(atoms),
        atom=ck.Atom(gamma=1),
        pump=ck.Pump(1 / g0),
        ensemble=ck.Ensemble(2),
    )


OBSERVABLES = ("field", "photon_number", "excited_fraction")


def assert_same(found, expected, tolerance, names=OBSERVABLES):
    """Each variable agrees, to ``tolerance`` times its largest value."""
    for name in names:
        limit = tolerance * float(abs(expected[name]).max()) + 1e-4 * tolerance**2
        np.testing.assert_allclose(
            found[name], expected[name], rtol=0, atol=limit, equal_nan=False, err_msg=name
        )


#: The solvers that give steady states, and those of them that also evolve.
STEADY = [solver for solver in SOLVERS if solver.offer("steady_state")]
EVOLVING = [solver for solver in STEADY if solver.offer("evolve")]


@attrs.frozen
class EvenClasses(ck.AtomicState):
    """The same number of atoms in each well, as one class to a well."""

    atoms: float
    wells: int

    def sample(self, lattice, draws):
        return lattice.place(np.arange(self.wells), draws)

    def classes(self):
        return self.wells

    def weights(self, draws):
        return np.full((draws.shots, 1), self.atoms / self.wells)
