"""Crossings that the generated systems do not reach."""

import numpy as np
import pytest
import qutip

import cavitykit as ck
from tests.crossings.recipes import jump
from tests.systems import any_regime

LINEAR, ELIMINATED, KEPT = ck.LinearStochastic(), ck.MasterEquation(), ck.MasterEquation(False)
ONE = ck.System(
    cavity=ck.Cavity(2, 1),
    state=ck.FixedPositions([0.25]),
    atom=ck.Atom(gamma=0.5),
    pump=ck.Pump(1e-3),
)
RING = ONE.replace(cavity=ck.Multimode.ring(1, 2), state_positions=[0.1, 0.37])
SCAN = {"pump_frequency": np.linspace(-4, 4, 21)}


def test_a_fit_of_one_mode_beside_all():
    truth = {"cavity_kappa": 1.5, "cavity_backward_kappa": 0.5}
    data = RING.replace(**truth).steady_state(LINEAR, SCAN).transmission
    assert ck.fit(RING, LINEAR, data, list(truth)).values == pytest.approx(truth)
    sweep = {"cavity_backward_kappa": [0.5, 0.7], **SCAN}
    data = RING.replace(cavity_kappa=1.5).steady_state(LINEAR, sweep).transmission
    assert ck.fit(RING, LINEAR, data, ["cavity_kappa"]).values["cavity_kappa"] == pytest.approx(1.5)
    data = RING.steady_state(LINEAR, {"cavity_kappa": [1, 2]}).transmission
    with pytest.raises(ValueError, match="runs over cavity_kappa, which sets it too"):
        ck.fit(RING, LINEAR, data, ["cavity_backward_kappa"])


def test_a_label_may_begin_the_name_of_a_field():
    cavity = ck.Multimode({"input": ONE.cavity, "other": ONE.cavity})
    modes = ONE.replace(cavity=cavity).replace(cavity_input_share=0.2).cavity.modes
    assert [mode.input_share for mode in modes.values()] == [0.2, 0.2]


@pytest.mark.parametrize(
    "atom",
    [
        ck.MultilevelAtom(np.zeros((2, 2)), jump(0, 1, 2), [0, 1], [jump(0, 1, 2)]),
        ck.ZeemanAtom(ground=0, excited=1, gamma=0.5),
    ],
)
def test_faint_emission_of_two_levels_among_more(atom):
    expected = ONE.replace(pump_eta=1e-3).emission(KEPT, [0, 1]).emission * 1e-20
    found = ONE.replace(atom=atom, pump_eta=1e-8).emission(KEPT, [0, 1]).emission
    np.testing.assert_allclose(found, expected, rtol=1e-4)


def test_faint_raman_light_stays_of_second_order():
    system = ONE.replace(atom=ck.LambdaAtom(0.5, 1.0), pump_frequency=0.4)
    faint, weak = system.emission(KEPT, [0, 1], {"pump_eta": [1e-8, 1e-4]}).emission
    np.testing.assert_allclose(faint, 1e-8 * weak, rtol=1e-4)


def test_to_qutip_without_a_pump_stays_in_its_frame():
    system = ONE.replace(cavity=ck.Cavity(2, 20, 30), atom_frequency=30, pump=ck.Pump(frequency=1))
    model = system.to_qutip()
    np.testing.assert_allclose(model.hamiltonian.full(), np.diag([0, 29]), atol=1e-12)
    assert abs(model.collapse_operators[0][0, 1]) ** 2 == pytest.approx(2 * 2**2 / 20)


@any_regime
@pytest.mark.filterwarnings("ignore:transmission")
def test_a_scan_from_no_pump_does_not_pass_through_other_frequencies():
    system = ONE.replace(cavity=ck.Cavity(0.9, 1, -100), state_positions=[-0.27, 0.2])
    system = system.replace(atom=ck.Atom(), pump_frequency=3 / 342)
    scan = ck.SemiclassicalStochastic(branch="scan")
    from_none, from_faint = (
        system.steady_state(scan, {"pump_eta": [first, 0.05]}).field[1] for first in (0, 1e-9)
    )
    assert from_none.item() == pytest.approx(from_faint.item())


def test_a_sweep_through_no_pump_says_why_its_ratios_are_nan():
    with pytest.warns(UserWarning, match="NaN where Pump.eta is 0"):
        result = ONE.steady_state(LINEAR, {"pump_eta": [0, 1e-3]})
    assert np.isnan(result.transmission.values).tolist() == [True, False]


@pytest.mark.parametrize(
    ("solver", "g0", "beam", "words"),
    [
        (ck.EffectiveSingleAtom(), 0, 0.1, "in excited_fraction"),
        (ck.EffectiveSingleAtom(), 0.01, 0.1, "in excited_fraction"),
        (LINEAR, 0, 1.0, "saturate"),
    ],
)
@pytest.mark.judged
def test_excitation_that_the_cavity_does_not_see(solver, g0, beam, words):
    system = ONE.replace(cavity_g0=g0, state_positions=[0.25, 0.5], pump=ck.Pump(transverse=beam))
    with pytest.warns(ck.ApproximationWarning, match=words):
        system.steady_state(solver)


@pytest.mark.parametrize(
    "setting",
    [
        {"function_coefficient_style": "dict"},
        {"default_dtype": "dense"},
        {"default_dtype": "dia"},
        {"auto_real_casting": False},
        {"auto_tidyup_atol": 1e-3, "atol": 1e-3},
    ],
    ids=str,
)
def test_the_settings_of_qutip_change_nothing(setting):
    def fields():
        pulse = ONE.evolve(KEPT, [0, 2], {"pump_eta": ck.Gaussian(1, 0.3)})
        return [pulse.field[-1].item(), ONE.steady_state(KEPT).field.item()]

    expected = fields()
    with qutip.CoreOptions(**setting):
        assert fields() == pytest.approx(expected, rel=1e-7, abs=0)
