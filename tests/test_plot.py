import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cavitykit as ck
from tests.systems import DAMPED

LINEAR = ck.LinearStochastic()
SCAN = {"pump_frequency": [0.2, 0.0, 0.1]}
BINS = np.array([-1, 0, 0.3, 1.5])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_spectrum_is_sorted_scaled_and_banded():
    result, ax = DAMPED.steady_state(LINEAR, SCAN), plt.subplots()[1]
    assert ck.plot.spectrum(result, ax=ax, scale=0.1, unit="γ") is ax
    ordered = result.sortby("pump_frequency")
    np.testing.assert_allclose(ax.lines[0].get_xydata().T, [[0, 1, 2], ordered.coherent_intensity])
    top = (ordered.coherent_intensity + ordered.coherent_intensity_error).max()
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == top
    assert ax.get_xlabel() == "pump frequency (γ)"


def test_other_sweeps_and_complex_parts_get_labelled_curves():
    ax = ck.plot.spectrum(DAMPED.steady_state(LINEAR, {"pump_eta": [1, 0.5], **SCAN}), "field")
    assert [line.get_label() for line in ax.lines][1:3] == ["η = 1, Im", "η = 0.5, Re"]


def test_comparison():
    solvers = [LINEAR, ck.EffectiveSingleAtom()]
    ax = ck.plot.comparison(DAMPED.compare(solvers, sweep=SCAN), deviation=True)
    assert [line.get_label() for line in ax.lines] == ["LinearStochastic", "EffectiveSingleAtom"]
    assert not ax.lines[1].get_ydata().any()
    assert len(ck.plot.comparison(DAMPED.compare(solvers)).lines[0].get_ydata()) == 2


def test_modes_profiles_pairs_and_evolution():
    modes, profiles = DAMPED.modes(LINEAR, BINS), DAMPED.profiles(LINEAR, BINS, pairs=True)
    assert len(ck.plot.modes(modes).collections[0].get_offsets()) == 64 * 3
    assert len(ck.plot.profile(modes, part="real").lines) == 3
    np.testing.assert_array_equal(
        ck.plot.profile(profiles).lines[1].get_ydata(), profiles.polarization.imag
    )
    mesh = ck.plot.pair_correlation(profiles).collections[0]
    np.testing.assert_array_equal(mesh.get_array(), abs(profiles.ground_polarization).T)
    np.testing.assert_allclose(mesh.get_coordinates()[0, :, 0], BINS, atol=1e-15)
    assert ck.plot.evolution(DAMPED.evolve(LINEAR, [0, 1])).get_xlabel() == "time"


def test_the_wrong_result_is_explained():
    result = DAMPED.steady_state(LINEAR)
    with pytest.raises(ValueError, match="Pass sweep="):
        ck.plot.spectrum(result)
    with pytest.raises(ValueError, match=r"System\.evolve"):
        ck.plot.evolution(result)
    with pytest.raises(ValueError, match="Did you mean 'photon_number'"):
        ck.plot.spectrum(result, "photon_num")


@pytest.mark.parametrize("run", ["run", pd.Index(["cold", "hot"], name="run")])
def test_joined_runs_get_a_curve_each(run):
    result = DAMPED.steady_state(LINEAR, {"pump_eta": [0.5, 1]})
    lines = ck.plot.spectrum(xr.concat([result, result], run)).lines
    assert [line.get_xdata().tolist() for line in lines] == [[0.5, 1]] * 2
    assert lines[1].get_label() in ("run = 1", "hot")


def test_labels_along_the_axis():
    joined = xr.concat([DAMPED.steady_state(LINEAR)] * 2, pd.Index(["cold", "hot"], name="run"))
    assert [each.get_text() for each in ck.plot.spectrum(joined).get_xticklabels()] == [
        "cold",
        "hot",
    ]


@pytest.mark.parametrize(
    ("drives", "x", "words"),
    [
        ([1j, 0.5j], [0.5, 1], "Im"),
        (np.exp([0j, 1j]), [0, 1], "phase"),
        ([0.3 + 0.4j, 1], [0.5, 1], "size"),
    ],
)
def test_a_complex_axis_shows_the_part_that_varies(drives, x, words):
    ax = ck.plot.spectrum(DAMPED.steady_state(LINEAR, {"pump_eta": drives}))
    np.testing.assert_allclose(ax.lines[0].get_xdata(), x)
    assert ax.get_xlabel().startswith(words)


def test_unreliable_bands_are_hatched():
    result = DAMPED.steady_state(LINEAR, SCAN)
    result["error_is_reliable"][0] = False
    assert [band.get_hatch() for band in ck.plot.spectrum(result).collections] == [None, "////"]


def test_maps_legends_and_counted_axes():
    system = DAMPED.replace(state=ck.Superfluid(2), pump_eta=0.01, ensemble_realizations=8)
    sweep = {"cavity_frequency": [4, 2], "pump_frequency": [-2.0, 0, 2]}
    result = system.steady_state(ck.LinearStochastic(), sweep)
    ax = ck.plot.map(result, scale=2, unit="MHz")
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.transmission[::-1])
    assert (ax.get_xlim(), ax.get_ylabel()) == ((-1.5, 1.5), "cavity frequency (MHz)")
    lines = ck.plot.spectrum(result, scale=2, unit="MHz").lines
    assert (lines[0].get_label(), lines[0].get_marker()) == ("cavity frequency = 2 MHz", "None")
    counted = system.steady_state(ck.LinearStochastic(), {"state_atoms": [1, 2, 3]})
    assert ck.plot.spectrum(counted).lines[0].get_marker() == "o"
    with pytest.raises(ValueError, match="needs two dimensions"):
        ck.plot.map(counted)


@pytest.mark.filterwarnings("ignore::cavitykit.ApproximationWarning")
def test_the_noise_ellipse_shows_the_squeezing_and_the_bars_the_populations():
    system = ck.System(cavity=ck.Cavity(1, 0.05, -30), state=ck.Cloud(20), pump=ck.Pump())
    start = ck.Prepared(np.pi / 2)
    result = system.evolve(ck.ExactSymmetric(), [0, 1, 3], initial=start, spin=True, states=True)
    ax = ck.plot.spin(result, magnify=2)
    radii = np.hypot(*ax.patches[0].get_xy().T)
    plain = np.hypot(*ax.get_lines()[-1].get_data())
    assert (radii.min() / plain[0]) ** 2 == pytest.approx(result.squeezing[-1].item(), rel=0.01)
    bars = ck.plot.populations(result.isel(time=-1)).containers[1]
    assert bars[0].get_height() == pytest.approx(result.excited_fraction[-1].item())
    with pytest.raises(ValueError, match=r"isel\(time=-1\)"):
        ck.plot.populations(result)
