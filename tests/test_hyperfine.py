"""Whole hyperfine lines, against a Hamiltonian in the basis of m_J and m_I."""

import re

import numpy as np
import pytest
import qutip

import cavitykit as ck
from cavitykit.lab import GHz, Hz, Isotope, Line, MHz, Term
from cavitykit.lab.data import ISOTOPES, LINES

RUBIDIUM = Line("Rb87", "D2")


def uncoupled(term, isotope, gauss):
    """The energies and states of one term."""
    (j, i), unit = (term.j, isotope.spin), 1.399624493 * gauss
    of_j, of_i = (
        [np.zeros((1, 1))] * 3 if not s else [a.full() for a in qutip.jmat(s)] for s in (j, i)
    )
    both, one = sum(map(np.kron, of_j, of_i)), np.eye(round((2 * j + 1) * (2 * i + 1)))
    h = term.dipole * both + unit * term.g_j * np.kron(of_j[2], np.eye(len(of_i[2])))
    h += unit * isotope.g_i * np.kron(np.eye(len(of_j[2])), of_i[2])
    if term.quadrupole:
        shape = 3 * both @ both + 1.5 * both - i * (i + 1) * j * (j + 1) * one
        h += term.quadrupole * shape / (2 * i * (2 * i - 1) * j * (2 * j - 1))
    return np.linalg.eigh(h * MHz)


@pytest.mark.parametrize(
    "key", [("Rb87", "D2"), ("K40", "D1"), ("Li6", "D2"), ("Sr87", "intercombination")]
)
@pytest.mark.parametrize("gauss", [0.7, -300])
@pytest.mark.filterwarnings("ignore:.*D1 and D2")
def test_energies_and_strengths_in_any_field(key, gauss):
    isotope, term, atom = ISOTOPES[key[0]], LINES[key], Line(*key).atom("all", "all", gauss)
    (lower, below), (upper, above) = (uncoupled(each, isotope, gauss) for each in (isotope, term))
    ground, energies = len(lower), atom.hamiltonian.diagonal()
    rows, columns = np.argsort(energies[:ground]), ground + np.argsort(energies[ground:])
    for found, expected in ((energies[rows], lower), (energies[columns], upper)):
        np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-5 * MHz)
    for q in (-1, 0, 1):
        m_lower, m_upper = (np.arange(j, -j - 0.5, -1) for j in (isotope.j, term.j))
        block = [[qutip.clebsch(isotope.j, 1, term.j, m, q, n) for n in m_upper] for m in m_lower]
        dipole = below.conj().T @ np.kron(block, np.eye(round(2 * isotope.spin + 1))) @ above
        np.testing.assert_allclose(
            abs(atom.dipole[q + 1][np.ix_(rows, columns)]), abs(dipole), atol=1e-6
        )


@pytest.mark.parametrize("key", LINES)
def test_every_upper_level_decays_at_the_full_rate(key):
    line, isotope = Line(*key), ISOTOPES[key[0]]
    for ground in ("all", isotope.spin + isotope.j, abs(isotope.spin - isotope.j)):
        atom = line.atom(ground, "all", gauss=40)
        rates = np.einsum("kab,kac->bc", atom.collapse, atom.collapse)
        np.testing.assert_allclose(rates / (2 * line.gamma), np.diag(atom.quanta), atol=1e-12)


def test_without_a_field_each_block_is_that_of_the_zeeman_atom():
    whole, state = RUBIDIUM.atom(2, "all"), ck.FixedPositions([0.25])
    system = ck.System(
        cavity=ck.Cavity(MHz, 100 * MHz, polarization="x"),
        state=state,
        pump=ck.Pump(MHz),
        atom=whole,
    )
    found, expected = (
        each.steady_state(ck.MasterEquation())
        for each in (system, system.replace(atom=RUBIDIUM.atom(2, 3)))
    )
    np.testing.assert_allclose(found.level_population[:5], expected.ground_population, atol=2e-3)


def test_far_detuned_light_hardly_flips_the_spin_of_ytterbium():
    atom = Line("Yb171", "intercombination").atom(0.5, "all")
    excited = np.zeros(8)
    excited[2:] = atom.dipole[1, 0, 2:] / (atom.hamiltonian.diagonal()[2:] - 20 * GHz)
    stay, flip = (abs(atom.collapse @ excited) ** 2).sum(axis=0)[:2]
    assert flip / stay == pytest.approx(0.0136453, rel=1e-4)


def test_published_splittings():
    def levels(line, gauss):
        return line.atom("all", "all", gauss).hamiltonian.diagonal()

    clock = [np.subtract(*levels(RUBIDIUM, gauss)[[2, 6]]) / Hz for gauss in (0, 1)]
    assert (clock[0], clock[1] - clock[0]) == pytest.approx((6_834_682_611, 575.15), rel=1e-4)
    upper = np.sort(levels(RUBIDIUM, 100)[8:]) / MHz
    np.testing.assert_allclose(
        (upper - upper.mean())[[0, 7, 8, 15]], [-508.68, 34.86, 36.63, 473.62], atol=0.01
    )
    ytterbium = Line("Yb171", "intercombination")
    assert np.subtract(*levels(ytterbium, 1)[:2]) / Hz == pytest.approx(750, rel=1e-3)
    assert ytterbium.atom(0.5, 1.5).g_ground * 1.399624e6 == pytest.approx(-750, rel=1e-3)
    strontium = np.unique(levels(Line("Sr87", "intercombination"), 0)[10:]) / MHz
    np.testing.assert_allclose(np.diff(strontium), [1463.15, 1130.26], atol=0.01)


@pytest.mark.filterwarnings("ignore::cavitykit.ApproximationWarning")
def test_with_both_ground_levels_an_open_transition_pumps_atoms_dark():
    line = Line("Li6", "D1")
    system = ck.System(
        cavity=ck.Cavity(0, MHz),
        state=ck.FixedPositions([0.25]),
        atom=line.atom("all", "all"),
        pump=ck.Pump(transverse=MHz, polarization="pi"),
    )
    populations = system.evolve(ck.SemiclassicalStochastic(), [0, 30]).level_population
    assert populations[0, :4].sum() == pytest.approx(1)
    assert populations[1, 4:6].sum() > 0.9


def test_a_line_of_your_own():
    own = Line(
        Isotope(86.909181, 1.5, 3417.341305, -0.000995141),
        Term(1.5, 1.33411, 780.2412, 26.235, 84.7185, 12.4965),
    )
    assert own.atom(1, "all", 5) == RUBIDIUM.atom(1, "all", 5)
    with pytest.raises(ValueError, match="no dipole transition"):
        Line("Rb87", Term(2.5, 1, 500, 100))


def test_warnings_where_few_levels_are_a_poor_description():
    with pytest.warns(ck.ApproximationWarning, match="no cycling transition"):
        Line("Rb87", "D1").atom()
    with pytest.warns(ck.ApproximationWarning, match="gauss=50 mixes.*excited='all'"):
        RUBIDIUM.atom(2, 3, gauss=50)
    system = ck.System(
        cavity=ck.Cavity(0.01 * MHz, 5 * GHz),
        state=ck.FixedPositions([0.25]),
        atom=RUBIDIUM.atom(2, 3, 1, m=2),
        pump=ck.Pump(GHz, -500 * MHz),
    )
    solver = ck.SemiclassicalStochastic()
    assert not system.steady_state(solver).warnings  # the stretched transition meets no other level
    with pytest.warns(ck.ApproximationWarning, match="other hyperfine levels"):
        system.replace(cavity_polarization="pi").steady_state(solver)


def test_a_cold_trap_has_a_classical_width_too():
    width = RUBIDIUM.width(1e-7, 1e5, zero_point=False) * RUBIDIUM.wavelength
    assert 86.909 * 1.66054e-27 * (2e5 * np.pi * width) ** 2 / 2 == pytest.approx(
        1.380649e-30, rel=1e-4, abs=0
    )


@pytest.mark.filterwarnings("ignore::cavitykit.ApproximationWarning")
@pytest.mark.parametrize(
    "solver", [ck.LinearStochastic(), ck.SemiclassicalStochastic(), ck.MasterEquation(False)]
)
def test_shift_weights_move_each_level_by_its_own_amount(solver):
    atom = ck.LambdaAtom(
        0.3, 0.5, 0.1, ground_dephasing=0.05, shift=ck.Gradient(2), shift_weights=(0, 1, 0)
    )
    system = ck.System(
        cavity=ck.Cavity(0.8, 1.3),
        state=ck.FixedPositions([0.2]),
        atom=atom,
        pump=ck.Pump(0.1, 0.3),
    )
    plain = system.replace(atom_shift_weights=None, atom_control_detuning=0.1 - 0.4)
    for verb, arguments in (("steady_state", ()), ("evolve", ([0, 1, 3],))):
        found, expected = (getattr(each, verb)(solver, *arguments) for each in (system, plain))
        for name in ("field", "level_population"):
            np.testing.assert_allclose(found[name], expected[name], atol=1e-8)


@pytest.mark.parametrize("excited", ["all", 2.5])
def test_lithium_warns_of_the_shift_that_its_other_line_gives_it(excited):
    """The 2P term as L + S, with a fine structure of 10,052.8 MHz, has the true levels."""
    larmor, line = 832 * 1.399_624_49, Line("Li6", "D2")
    orbit = [np.kron(qutip.jmat(1, k).full(), np.eye(2)) for k in "xyz"]
    spin = [np.kron(np.eye(3), qutip.jmat(0.5, k).full()) for k in "xyz"]
    coupling = 10_052.8 / 1.5 * sum(a @ b for a, b in zip(orbit, spin, strict=True))
    levels = np.linalg.eigvalsh(coupling + larmor * (orbit[2] + 2.002_319 * spin[2]))[2:]
    shift = (levels[1:3].mean() - levels[[0, 3]].mean()) * MHz / line.gamma
    with pytest.warns(ck.ApproximationWarning) as caught:
        line.atom(1.5, excited, gauss=832)
    stated = re.search(r"D1 and D2.* about (\S+) gamma", str(caught[0].message))
    assert float(stated[1]) == pytest.approx(shift, rel=0.05)
    Line("Rb87", "D2").atom("all", "all", gauss=832)  # whose lines lie 7 THz apart
