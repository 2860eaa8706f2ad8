import numpy as np
import pytest
from scipy import constants

import cavitykit as ck
from cavitykit.lab import Hz, Line, MHz, hyperfine, kHz, ms
from cavitykit.lab.data import ISOTOPES, LINES

RUBIDIUM = Line("Rb87", "D2")


def test_the_caesium_cavity_of_the_data_sheet():
    cavity = Line("Cs133", "D2").cavity(42.2e-6, 23.4e-6, 4.2e5)
    assert cavity.g0 / MHz == pytest.approx(34.5, rel=0.005)
    assert cavity.kappa / MHz == pytest.approx(4.23, rel=0.001)
    assert cavity.waist == pytest.approx(23.4 / 0.85235, rel=1e-4)


def test_cooperativity_follows_from_finesse_and_waist_alone():
    cavity = RUBIDIUM.cavity(9.4e-3, 20e-6, 15_000)
    expected = 24 * 15_000 / np.pi / (2 * np.pi * cavity.waist) ** 2
    assert cavity.g0**2 / (cavity.kappa * RUBIDIUM.gamma) == pytest.approx(expected)


def test_familiar_numbers():
    assert RUBIDIUM.recoil / kHz == pytest.approx(3.7710, rel=1e-4)
    assert 2 * Line("Sr88", "intercombination").gamma / kHz == pytest.approx(7.5, rel=0.01)
    assert 2 * Line("Yb174", "intercombination").gamma / kHz == pytest.approx(183, rel=0.01)
    assert 1000 * Hz * ms == pytest.approx(2 * np.pi)
    levels = [hyperfine.energy(f, LINES["Rb87", "D2"], 1.5) for f in range(4)]
    np.testing.assert_allclose(np.diff(levels), [72.218, 156.947, 266.650], atol=0.01)


def test_widths_join_the_ground_state_to_equipartition():
    mass, omega = 86.909 * constants.atomic_mass, 2 * np.pi * 1e5
    rms = np.array([RUBIDIUM.width(t, 1e5) for t in (0, 1e-2)]) * RUBIDIUM.wavelength / np.sqrt(2)
    expected = [constants.hbar / (2 * mass * omega), constants.k * 1e-2 / (mass * omega**2)]
    np.testing.assert_allclose(rms**2, expected, rtol=1e-4)


def test_a_matched_empty_cavity_passes_every_photon():
    cavity = RUBIDIUM.cavity(1e-2, 3e-5, 1e4)
    pump = ck.Pump(RUBIDIUM.eta(1e-12, cavity))
    system = ck.System(cavity=cavity, state=ck.FixedPositions([np.nan]), pump=pump)
    per_second = 1e-12 * RUBIDIUM.wavelength / (constants.h * constants.c)
    assert system.steady_state(ck.LinearStochastic()).count_rate == pytest.approx(per_second / 1e6)


@pytest.mark.parametrize(("isotope", "name"), LINES)
def test_each_excited_level_decays_somewhere(isotope, name):
    lower, upper = ISOTOPES[isotope], LINES[isotope, name]
    for excited in hyperfine.levels(upper.j, lower.spin):
        grounds = [f for f in hyperfine.levels(lower.j, lower.spin) if abs(f - excited) <= 1]
        assert sum(Line(isotope, name).atom(f, excited).strength for f in grounds) == pytest.approx(
            1
        )


def test_a_line_that_does_not_cycle_couples_more_weakly():
    cycling, other = RUBIDIUM.atom(2, 3, gauss=2), RUBIDIUM.atom(2, 2)
    assert (cycling.g_ground, cycling.g_excited) == pytest.approx((1 / 2, 2 / 3), rel=2e-3)
    assert (cycling.strength, other.strength, cycling.larmor / MHz) == pytest.approx(
        (1, 0.5, 2.79925)
    )
    cavity, state = ck.Cavity(MHz, MHz), ck.FixedPositions([0.25])
    system = ck.System(cavity=cavity, state=state, atom=other, pump=ck.Pump(1e-3))
    with pytest.warns(ck.ApproximationWarning, match="optical pumping"):
        amplitude = system.steady_state(ck.LinearStochastic()).transmission_amplitude
    # Equal populations see a third of F = 2 to 2's share of the line, which is half of it.
    assert 1 / amplitude - 1 == pytest.approx(MHz / RUBIDIUM.gamma / 6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Line("Rb", "D2"), "Rb87"),
        (lambda: Line("Sr88", "D2"), "intercombination"),
        (lambda: RUBIDIUM.atom(3, 3), "ground must be one of F = 1, 2"),
        (lambda: RUBIDIUM.atom(1, 3), "forbidden"),
        (lambda: RUBIDIUM.atom(gauss=1), "Give ground and excited"),
        (lambda: RUBIDIUM.cavity(1e-2, 20, 1e4), "waist must be in metres"),
        (lambda: RUBIDIUM.width(-1, 1e3), "temperature"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


#: From the tables of the ARC package (Sibalic et al., Comput. Phys. Commun. 220, 319): the term's
#: energy in eV, and the reduced dipole element in atomic units.
SECOND_SOURCE = {
    ("Li7", "D1"): (1.847818, None),
    ("Li7", "D2"): (1.847860, None),
    ("Na23", "D1"): (2.102297159, 3.531),
    ("Na23", "D2"): (2.104429184, 4.994),
    ("K39", "D1"): (1.6099578300, 4.098),
    ("K39", "D2"): (1.6171129956, 5.794),
    ("Rb85", "D1"): (1.55959103, 4.2321),
    ("Rb87", "D2"): (1.58904906, 5.9783),
    ("Cs133", "D1"): (1.385928617528, 4.489),
    ("Cs133", "D2"): (1.454620692074, 6.3238),
    ("Sr88", "intercombination"): (14504.334 * 1.239841984e-4, None),
    ("Yb174", "intercombination"): (17992.007 * 1.239841984e-4, None),
}


@pytest.mark.parametrize("key", SECOND_SOURCE)
def test_lines_agree_with_a_second_source(key):
    (energy, dipole), term = SECOND_SOURCE[key], LINES[key]
    assert term.wavelength == pytest.approx(1239.841984 / energy, rel=3e-6)
    if dipole:
        rate = 2.02613e18 * dipole**2 / ((2 * term.j + 1) * (10 * term.wavelength) ** 3)
        assert term.lifetime == pytest.approx(1e9 / rate, rel=0.01)


def test_atoms_can_start_in_one_sublevel():
    assert RUBIDIUM.atom(2, 3, m=2).populations.tolist() == [0, 0, 0, 0, 1]
    assert RUBIDIUM.atom(1, "all", m=-1).populations.tolist() == [1] + [0] * 18
    with pytest.raises(ValueError, match="-2 to 2"):
        RUBIDIUM.atom(2, 3, m=0.5)
