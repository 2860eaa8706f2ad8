"""The claims of Lee et al. (arXiv:1703.00784), figure by figure."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import cavitykit as ck
from tests.systems import (
    EIGHT,
    RECOIL,
    STEPPED,
    STRONG,
    TILTED,
    TWO,
    any_regime,
    assert_same,
    may_have_tails,
    may_not_settle,
)

pytestmark = may_have_tails

LINEAR = ck.LinearStochastic()
SEMICLASSICAL = ck.SemiclassicalStochastic()
EXACT = ck.ExactHierarchy()
LONE_RATE = 0.9**2 / (1 + 100**2)


def peaks(result, variable="coherent_intensity", prominence=0.05):
    values = result[variable].values
    return result.pump_frequency.values[find_peaks(values, prominence=prominence * values.max())[0]]


def test_fig_1_the_bright_mode_and_the_cavity_avoid_each_other():
    modes = EIGHT.replace(cavity_frequency=0).modes(ck.LinearStochastic(False)).mean("realization")
    strength = 8 * 0.9**2 * (1 + np.exp(-((2 * np.pi * 0.08) ** 2))) / 2
    np.testing.assert_allclose(
        modes.frequency[[0, 8]], np.sqrt(strength - 0.25) * np.array([-1, 1]), rtol=2e-3
    )
    np.testing.assert_allclose(modes.decay_rate[[0, 8]], 0.5, rtol=1e-3)
    assert abs(modes.frequency[1:8]).max() < 3e-3


def test_fig_2_rates_and_frequencies():
    median = EIGHT.modes(LINEAR).median("realization")
    assert median.decay_rate[7] / LONE_RATE == pytest.approx(7.15, abs=0.02)
    assert median.decay_rate[3] / LONE_RATE == pytest.approx(8.46e-4, rel=0.01)
    assert median.frequency[7] == pytest.approx(0.058, abs=5e-4)
    assert median.frequency[:7].diff("mode").mean() == pytest.approx(7.3e-4, abs=1e-5)


def test_fig_3_seven_subradiant_resonances():
    system = EIGHT.replace(pump_eta=1e-6, ensemble_realizations=2**17)
    result = system.steady_state(LINEAR, {"pump_frequency": np.linspace(-3e-3, 3e-3, 201)})
    np.testing.assert_allclose(peaks(result), 7.3e-4 * np.arange(-3, 4), atol=5e-5)


def test_fig_4_a_shaped_beam_drives_the_central_mode():
    sites = np.linspace(-2.5, 2.5, 11)
    system = EIGHT.replace(
        pump=ck.Pump(transverse=ck.Window(-0.5, 0.5, 1e-9)), ensemble_realizations=2**16
    )
    theta = ck.overlap(
        system.profiles(LINEAR, sites).polarization, system.modes(LINEAR, sites).profile
    )
    assert theta[3] == pytest.approx(0.999, abs=5e-4)
    assert theta[7] < 0.01


def test_fig_5_peak_saturation_and_the_two_peaks():
    scan = {"pump_eta": [0.05, 0.1, 0.2, 0.4, 1], "pump_frequency": RECOIL * np.arange(0, 8, 0.2)}
    result = TWO.steady_state(EXACT, scan)
    saturation = result.excited_fraction.max("pump_frequency")
    np.testing.assert_allclose(saturation, [0.213, 0.323, 0.418, 0.477, 0.495], atol=1e-3)
    np.testing.assert_allclose(peaks(result.sel(pump_eta=0.1)) / RECOIL, [4.2, 5.8], atol=0.25)


@any_regime
def test_fig_5_the_semiclassical_solver_misses_the_dip_and_gets_the_wing():
    scan = {"pump_frequency": RECOIL * np.array([5, 8])}
    found, exact = (
        TWO.replace(ensemble_realizations=64)
        .compare([SEMICLASSICAL, EXACT], sweep=scan)
        .coherent_intensity
    )
    assert found[0] > 10 * exact[0]
    assert found[1] == pytest.approx(exact[1].item(), rel=0.05)


def test_fig_6_the_cusps_move_inwards_as_the_frequency_rises():
    system = TWO.replace(pump_eta=1e-8, ensemble_realizations=2**16)
    result = system.profiles(
        LINEAR,
        np.linspace(-0.75, 0.75, 151),
        sweep={"pump_frequency": RECOIL * np.array([4.2, 4.74, 5.2])},
    )
    cusp = abs(result.polarization.imag).sel(x=slice(0.25, None)).idxmax("x").values
    assert cusp[0] > cusp[1] > cusp[2] > 0.27


@any_regime
def test_fig_7_the_subradiant_peak_survives_only_in_the_exact_solution():
    weak = STEPPED.replace(pump_eta=1e-8, ensemble_realizations=2**17)
    result = weak.steady_state(LINEAR, {"pump_frequency": RECOIL * np.linspace(-0.35, -0.15, 41)})
    assert result.coherent_intensity.idxmax() / RECOIL == pytest.approx(-0.26, abs=0.006)
    saturated = STEPPED.replace(pump_frequency=-0.25 * RECOIL, ensemble_realizations=64)
    found, exact = saturated.compare([SEMICLASSICAL, EXACT]).coherent_intensity
    assert found < 0.1 * exact


@any_regime
def test_fig_8_three_levels_of_theory():
    result = STRONG.compare([ck.EffectiveSingleAtom(), SEMICLASSICAL, EXACT])
    np.testing.assert_allclose(result.coherent_intensity, [408, 150, 190], rtol=0.02)


@may_not_settle
@any_regime
def test_fig_9_factorizing_works_at_low_intensity_and_better_on_the_right_peak():
    system, bins = TWO.replace(ensemble_realizations=128), np.linspace(-0.6, 0.6, 13)
    scan = {"pump_eta": [1e-7, 0.1], "pump_frequency": RECOIL * np.array([4.2, 5.8])}
    found, exact = (system.profiles(solver, bins, True, scan) for solver in (SEMICLASSICAL, EXACT))
    assert_same(found.isel(pump_eta=0), exact.isel(pump_eta=0), 1e-5, ["ground_polarization"])
    gap = abs(found.ground_polarization - exact.ground_polarization).max(["x", "x2"])
    left, right = (gap / abs(exact.ground_polarization).max(["x", "x2"])).sel(pump_eta=0.1)
    assert left > 0.5
    assert left > 2 * right


def test_fig_10_a_superfluid_adds_much_darker_modes():
    mott, fluid = (
        EIGHT.replace(state=state).modes(LINEAR).decay_rate / LONE_RATE
        for state in (ck.MottInsulator(), ck.Superfluid(8))
    )
    assert fluid[:, 7].median() == pytest.approx(mott[:, 7].median().item(), rel=0.01)
    assert (mott[:, :7] < 1e-4).mean() < 1e-3
    assert 0.3 < (fluid[:, :7] < 1e-4).mean() < 0.5


@any_regime
def test_fig_11_a_comb_and_a_single_peak():
    scan, narrow = {"pump_frequency": np.arange(-78, 4, 0.05)}, TILTED.replace(lattice_width=0.02)
    assert peaks(narrow.steady_state(LINEAR, scan)) == pytest.approx([-72.1], abs=0.15)
    fluid = narrow.replace(state=ck.Superfluid(12), ensemble_realizations=2**15)
    comb = peaks(fluid.steady_state(LINEAR, scan), "photon_number", prominence=1e-4)
    np.testing.assert_allclose(comb, [-72.1, -60.4, -48.6, -36.6, -24.5, -12.3, 0], atol=0.2)
