import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cavitykit as ck
from cavitykit.solvers.choice.catalog import label
from tests.systems import (
    DAMPED,
    GENERIC,
    STEADY,
    any_regime,
    may_have_tails,
    may_not_settle,
    suited,
    tenths,
)

SCAN = {"pump_frequency": np.linspace(-0.3, 0.3, 3)}
EMPTY = GENERIC.replace(cavity_g0=0, pump_transverse=0, pump_eta=0.01j)


@any_regime
@pytest.mark.parametrize("solver", STEADY, ids=label)
@pytest.mark.parametrize(("gamma", "output_share"), [(0, None), (0.07, 0.25)])
@may_not_settle
def test_what_is_not_detected_is_scattered_or_lost(solver, gamma, output_share):
    eta = 1e-5 if solver.approximation in ("two_photon", "two_photon_eliminated") else 0.05
    system = suited(solver, GENERIC).replace(
        atom_gamma=gamma,
        pump_transverse=0,
        pump_eta=eta,
        cavity_input_share=0.6,
        cavity_output_share=output_share,
    )
    result = system.steady_state(solver, SCAN)
    incoming = eta**2 / (2 * 0.6 * 1.3)
    scattered = 2 * gamma * 2 * result.excited_fraction
    lost = 2 * 1.3 * (0.15 if output_share else 0) * result.photon_number
    np.testing.assert_allclose(
        result.transmission + result.reflection + (scattered + lost) / incoming, 1, rtol=1e-6
    )
    np.testing.assert_allclose(result.count_rate, result.transmission * incoming)


@may_have_tails
def test_shot_to_shot_noise_counts_as_power():
    system = DAMPED.replace(atom_gamma=0, pump_eta=1e-6)
    result = system.steady_state(ck.LinearStochastic(), SCAN)
    np.testing.assert_allclose(result.transmission + result.reflection, 1)
    np.testing.assert_allclose(result.transmission_error, result.reflection_error, rtol=0.5)
    assert (result.transmission > abs(result.transmission_amplitude) ** 2).all()


@given(tenths(0, 1), st.floats(-3, 3))
def test_an_empty_cavity_is_a_fabry_perot(share, detuning):
    system = EMPTY.replace(cavity_input_share=share, pump_frequency=detuning - 0.4)
    result, line = system.steady_state(ck.LinearStochastic()), 1.3 / (1.3 - 1j * detuning)
    assert result.transmission_amplitude == pytest.approx(2 * np.sqrt(share * (1 - share)) * line)
    assert result.reflection_amplitude == pytest.approx(1 - 2 * share * line)


def test_critical_coupling_reflects_nothing_until_the_pump_stops():
    system, kept = EMPTY.replace(pump_frequency=-0.4), ck.LinearStochastic(eliminate_cavity=False)
    times = np.array([-1, 0.5, 1])
    result = system.evolve(kept, times, {"pump_eta": ck.Window(-2, 0)}, initial="steady")
    np.testing.assert_allclose(result.reflection, [0, *np.exp(-2.6 * times[1:])], atol=1e-9)


@any_regime
def test_ratios_need_an_axial_pump():
    linear = ck.LinearStochastic()
    assert "transmission" not in GENERIC.replace(pump_eta=0).steady_state(linear)
    result = GENERIC.compare([linear, ck.ExactHierarchy()], sweep={"pump_eta": [0, 1]})
    assert np.isnan(result.reflection_deviation).values.tolist() == [[True, False]] * 2
    assert (result.count_rate > 0).all()


def test_mirrors_cannot_pass_more_than_all():
    with pytest.raises(ValueError, match=r"input_share=0\.7 and output_share=0\.4 add up"):
        ck.Cavity(1, 1, input_share=0.7, output_share=0.4)
    with pytest.raises(ValueError, match="input_share must lie between 0 and 1, but got 50"):
        ck.Cavity(1, 1, input_share=50)
