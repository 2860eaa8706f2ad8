"""Data as laboratories take it and hold it."""

import math
import pickle

import lmfit
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cavitykit as ck
from tests.fitting import kinds
from tests.fitting.kinds import KINDS, LINEAR, noise, series, system_of
from tests.systems import any_regime

X = np.linspace(-6, 6, 81)
ONE = system_of(ck.Cavity(2, 1), atom=ck.Atom(gamma=0.25))
AMPLITUDE = 1 / (1 - 1j * X + 4 / (0.25 - 1j * X))
CLEAN = pd.Series(abs(AMPLITUDE) ** 2 + noise(0, 0.003, 81), pd.Index(X, name="pump_frequency"))
FREE = {"cavity_g0": 1.8, "cavity_kappa": 1.2}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_data_gives_the_truth_within_its_errors_and_no_warning(kind):
    pulls = kinds.pulls(kind, range(5)).to_numpy()
    assert abs(pulls).max() < 3.5
    assert pulls.std() > 0.5


def test_few_counts_do_not_bias_the_width():
    widths = [kinds.few_counts(seed)[0].values["cavity_kappa"] for seed in range(40)]
    assert np.mean(widths) == pytest.approx(1, abs=3 * np.std(widths) / 40**0.5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_is_kept_and_drawn_whole(kind, tmp_path):
    fit, _ = kind(0)
    ck.save(fit, tmp_path / "fit.nc")
    loaded, label = ck.load(tmp_path / "fit.nc"), "far" if kind is kinds.joint else None
    rows = fit.rows if label is None else fit.rows[fit.rows.trace == label]
    for other in (loaded, pickle.loads(pickle.dumps(fit))):
        assert (repr(other), other.system, other.instrument) == (
            repr(fit),
            fit.system,
            fit.instrument,
        )
        pd.testing.assert_frame_equal(other.rows, fit.rows)
        results = (each.result[label] if label else each.result for each in (other, fit))
        for found, expected in zip(
            *(r if isinstance(r, list) else [r] for r in results), strict=True
        ):
            xr.testing.assert_identical(found, expected)
        assert next(iter(fit.values)) in lmfit.fit_report(other.lmfit)
        if other is loaded and kind is kinds.crossing:
            with pytest.raises(ValueError, match="code is never saved"):
                other.model()
        elif kind is kinds.lifetime:  # whose rows are averages over bins
            xr.testing.assert_allclose(other.model(), fit.model())
        else:
            np.testing.assert_allclose(other.model(label).values.ravel(), rows.model, rtol=1e-8)

    figure, (ax, _) = plt.subplots(2, figsize=(12, 7))
    room = ax.get_window_extent()
    assert ck.plot.fit(loaded, ax=ax) is ax
    figure.canvas.draw()
    for panel in ax.child_axes:
        assert all(
            room.padded(1).contains(*corner) for corner in panel.get_window_extent().corners()
        )
    plt.close(figure)


def test_the_model_on_another_grid():
    fit = ck.fit(ONE, LINEAR, CLEAN, FREE, scale=True)
    expected = fit.system.steady_state(LINEAR, {"pump_frequency": [7, 0.1]}).transmission
    np.testing.assert_allclose(fit.model(pump_frequency=[7, 0.1]), fit.values["scale"] * expected)


def test_an_emission_spectrum_of_an_atom_that_is_built_from_free_rates():
    system, offsets = ONE.replace(cavity_kappa=200, pump_transverse=2), np.linspace(-7, 7, 30)
    data = system.emission(ck.ExactHierarchy(), offsets - 0.2).emission.assign_coords(
        offset=offsets
    )
    fit = ck.fit(
        system, ck.ExactHierarchy(), data, {"lifetime": 1.5, "instrument_offset": 0},
        derived={"atom": lambda lifetime: ck.Atom(gamma=0.5 / lifetime)},
    )  # fmt: skip
    assert fit.values == pytest.approx({"lifetime": 2, "instrument_offset": 0.2}, rel=1e-5)


def test_a_whole_part_and_a_formula_for_single_numbers_may_depend_on_an_axis():
    volts = np.array([1.0, 2.0, 4.0])
    data = abs(1 / (1 - 1j * X + 4 / (0.25 - 1j * (X - 0.7 * np.sqrt(volts)[:, None])))) ** 2
    data = series(data, volts=volts, pump_frequency=X).sample(frac=1, random_state=0)
    for derived in (
        {"atom": lambda volts, slope: ck.Atom(slope * volts**0.5, 0.25)},
        {"atom_frequency": lambda volts, slope: slope * math.sqrt(volts)},
    ):
        fit = ck.fit(ONE, LINEAR, data, {"slope": 0.5}, derived=derived)
        assert fit.values["slope"] == pytest.approx(0.7)


def test_a_blurred_magnitude():
    fine = np.linspace(-12, 12, 4001)
    blur = np.exp(-0.5 * ((X[:, None] - fine) / 0.3) ** 2)
    power = blur @ abs(1 - 1 / (1 - 1j * fine + 4 / (0.25 - 1j * fine))) ** 2 / blur.sum(axis=1)
    data, instrument = (
        series(2 * np.sqrt(power), pump_frequency=X),
        ck.Instrument(reading="magnitude"),
    )
    for variable in ("reflection", "reflection_amplitude"):
        free = {"instrument_resolution": 0.5, **FREE}
        fit = ck.fit(ONE, LINEAR, data, free, variable, scale=True, instrument=instrument)
        assert list(fit.values.values()) == pytest.approx([0.3, 2, 1, 2], rel=1e-5)


def test_the_mixing_of_a_ring_is_swept_and_fitted():
    ring = system_of(ck.Multimode.ring(0, 1), atoms=0)
    doublet = abs(0.5 / (1 - 1j * (X - 2)) + 0.5 / (1 - 1j * (X + 2))) ** 2
    for name in ("cavity_backscatter", "cavity_mixing_forward_backward"):
        fit = ck.fit(ring, LINEAR, series(doublet, pump_frequency=X), {name: 1.5})
        assert fit.system.cavity.mixing == pytest.approx(np.array([[0, 2], [2, 0]]))
        swept = ring.steady_state(LINEAR, {name: [0, 2], "pump_frequency": X}).transmission
        np.testing.assert_allclose(swept.sel(cavity_mode="forward")[1], doublet)
    split = ck.Multimode.polarized(ONE.cavity, splitting=0.4)
    assert (
        ONE.replace(cavity=ck.Multimode.polarized(ONE.cavity), cavity_splitting=0.4).cavity == split
    )


SIGMA = pd.Series(np.geomspace(0.003, 0.03, 81), CLEAN.index)
SPOILED = CLEAN.where(np.arange(81) != 40, 30)


@pytest.mark.parametrize(
    ("data", "sigma"),
    [
        (CLEAN.drop(0.0)[::-1], SIGMA),
        (CLEAN.drop(0.0).to_xarray(), SIGMA[::-1]),
        (CLEAN.drop(0.0).sample(frac=1, random_state=0), SIGMA.to_xarray()),
        (SPOILED, np.ma.array(SIGMA, mask=SPOILED > 10)),
        (SPOILED, SIGMA.where(SPOILED < 10)),
        (CLEAN.astype(str).where(SPOILED < 10, " "), SIGMA),
        (CLEAN.astype("Float64").where(SPOILED < 10, pd.NA), SIGMA.rename_axis(None)[::-1]),
        (pd.concat([CLEAN.drop(0.0)] * 2), SIGMA * 2**0.5),
    ],
)
def test_data_gives_one_fit_however_it_is_held(data, sigma):
    clean = ck.fit(ONE, LINEAR, CLEAN.drop(0.0), FREE, sigma=SIGMA.drop(0.0).to_numpy())
    found = ck.fit(ONE, LINEAR, data, FREE, sigma=sigma)
    assert found.values == pytest.approx(clean.values, rel=1e-6)
    assert found.errors == pytest.approx(clean.errors, rel=1e-4)


@any_regime
@pytest.mark.parametrize("dropped", [[], [3]], ids=["alike", "ragged"])
def test_scans_up_and_down_at_two_settings(dropped):
    system = ck.System(
        cavity=ck.Cavity(0.1, 1),
        lattice=ck.Lattice(1, 0),
        state=ck.Cloud(4000, samples=1),
        atom=ck.Atom(gamma=1),
        pump=ck.Pump(1),
    )
    solver, way = ck.SemiclassicalStochastic(False, "scan"), np.linspace(60, 180, 7)
    data = system.steady_state(solver, {"atom_gamma": [1, 1.1], "pump_eta": [*way, *way[::-1]]})
    data = series(data.transmission, atom_gamma=[1, 1.1], pump_eta=data.pump_eta.values)
    fit = ck.fit(
        system, solver, data.iloc[np.delete(np.arange(28), dropped)], {"state_atoms": 3990}
    )
    assert fit.values["state_atoms"] == pytest.approx(4000)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_helper_that_starts_at_zero_in_any_unit(unit):
    free = lmfit.create_params(
        split=0.0, atom_frequency={"expr": f"split / {unit}"}, twice={"expr": "2 * split"}
    )
    data = series(abs(1 / (1 - 1j * X + 4 / (0.25 - 1j * (X - 0.3)))) ** 2, pump_frequency=X)
    assert ck.fit(ONE, LINEAR, data, free).values["twice"] == pytest.approx(0.6 * unit)


EMPTY = system_of(ck.Cavity(0, 1, input_share=0.3), atoms=0)
DIP = series(abs(1 - 1.6 / (1 - 1j * X)) ** 2 + noise(0, 0.003, 81), pump_frequency=X)
FAR = system_of(ck.Cavity(0, 1, 3e4), atoms=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ck.fit(ONE.replace(atom_gamma=2), LINEAR, CLEAN, FREE, scale=True), "structure"),
        (lambda: ck.fit(ONE, LINEAR, CLEAN, FREE, sigma=0.001), "times sigma"),
        (
            lambda: ck.fit(ONE, LINEAR, CLEAN + noise(1, 9, 81), ["cavity_g0"], scale=True),
            "explains only",
        ),
        (
            lambda: ck.fit(EMPTY, LINEAR, DIP, ["cavity_input_share"], "reflection"),
            r"=0\.8.* as well",
        ),
        (lambda: kinds.resonator(0, conjugate=False), "conjugate=True"),
        (
            lambda: ck.fit(
                ONE,
                LINEAR,
                20 * np.log10(series(abs(AMPLITUDE), pump_frequency=X)) - 9,
                FREE,
                scale=True,
            ),
            "decibels",
        ),
        (
            lambda: ck.fit(
                ONE.replace(atom_gamma=0.04),
                LINEAR,
                CLEAN.rename(lambda x: x / math.tau),
                {"cavity_g0": 2, "cavity_kappa": 1},
            ),
            "hertz",
        ),
        (
            lambda: ck.fit(
                FAR,
                LINEAR,
                series(1 / (1 + X**2), pump_frequency=(3e4 + X) / math.tau * 1e6),
                ["cavity_kappa"],
                scale=True,
            ),
            r"by 6\.28319e-06.*hertz",
        ),
    ],
)
def test_a_wrong_fit_doubts_itself(call, message):
    with pytest.warns(ck.ConvergenceWarning) as caught:
        call()
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any(), (
        caught.list
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"data": CLEAN.astype(object).where(SPOILED < 10, "overload")},
            "'overload', which is not a number",
        ),
        ({"sigma": "poisson"}, "needs raw counts"),
        ({"sigma": SIGMA.set_axis(X + 1)}, "labels of data"),
        ({"derived": {"atom_frequency": lambda volts: volts}}, "takes 'volts', which is neither"),
        (
            {"derived": {"atom_frequncy": lambda pump_frequency: pump_frequency}},
            "would change nothing. Did you mean 'atom_frequency'",
        ),
        ({"derived": {"cavity_g0": lambda: 1}}, "in derived, and is also free"),
        ({"separate": ["cavity_g0"]}, "for a joint fit"),
        ({"data": {"a b": CLEAN}}, "letters, digits"),
        ({"arguments": {"initial": "steady"}}, "fitted with steady_state"),
        ({"free": ["instrument_asymmetry"]}, "acts on the reflection"),
        ({"free": ["instrument_offset"]}, "the data has none of them"),
        ({"free": ["instrument_dealy"]}, "Did you mean 'instrument_delay'"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        ck.fit(**{"system": ONE, "solver": LINEAR, "data": CLEAN, "free": FREE} | arguments)
