"""Fits that would be wrong in silence: other minima, models that miss, and motions before zero."""

import tracemalloc

import lmfit
import numpy as np
import pandas as pd
import pytest
from scipy.special import erf, erfc

import cavitykit as ck
from cavitykit.fitting import descent
from tests.fitting import kinds
from tests.fitting.kinds import LINEAR, flops, noise, qubit, series, system_of

EXACT, X = ck.ExactHierarchy(), np.linspace(-8, 8, 161)
EMPTY = system_of(ck.Cavity(0, 1.2, 0.2), atoms=0)
ATOM = system_of(ck.Cavity(2, 1), atom=ck.Atom(gamma=0.5))
LINE = ["cavity_kappa", "cavity_frequency"]


def doublet(seed=0, g=2):
    power = abs(1 / (1 - 1j * X + g**2 / (0.5 - 1j * X))) ** 2
    return series(power + noise(seed, 1e-3, X.size), pump_frequency=X)


def rabi_fit(times, truth, start, free):
    data = series(flops(times, *truth) + noise(0, 0.01, times.size), time=times)
    return ck.fit(qubit(start[0], frequency=start[1]), EXACT, data, free, "excited_fraction")


def test_the_other_sign_of_a_detuning_is_an_alternative_until_a_range_excludes_it(tmp_path):
    times, free = np.linspace(0, 6, 61), {"pump_transverse": None, "pump_frequency": 1.4}
    with pytest.warns(ck.ConvergenceWarning, match=r"pump_frequency=-1\.\d+ fits as well"):
        fit = rabi_fit(times, (2, -1.5), (2.05, 0), free)
    (other,) = fit.alternatives
    assert other.values["pump_frequency"] == pytest.approx(-1.5, abs=0.02)
    assert other.chi_square == pytest.approx(fit.lmfit.chisqr, rel=1e-4)
    ck.save(fit, tmp_path / "fit.nc")
    assert ck.load(tmp_path / "fit.nc").alternatives == fit.alternatives
    free["pump_frequency"] = (-1.4, -5, 0)
    assert not rabi_fit(times, (2, -1.5), (2.05, 0), free).alternatives


@pytest.mark.parametrize(("truth", "start"), [(1, 5.2), (3.7, 2.6)])
def test_an_alias_is_found_and_drawn(truth, start):
    with pytest.warns(ck.ConvergenceWarning, match="fits as well"):
        fit = rabi_fit(np.linspace(0, 6, 13), (truth, 0), (start, 0), ["pump_transverse"])
    drives = np.array([each.values["pump_transverse"] for each in fit.alternatives])
    index = abs(abs(drives) - truth).argmin()
    assert abs(drives[index]) == pytest.approx(truth, abs=0.01)
    lines = {line.get_label(): line for line in ck.plot.fit(fit, alternatives=True).get_lines()}
    times, drawn = lines[f"alternative {index}"].get_data()
    np.testing.assert_allclose(drawn, flops(times, truth, 0), atol=0.05)


def test_a_twin_that_fits_better_takes_the_place_of_the_first_minimum():
    system, data = qubit(2, frequency=1.5).replace(atom_frequency=0.01), {}
    times = np.linspace(0, 6, 61)
    for label, offset in (("a", 0), ("b", 0.05)):
        values = series(flops(times, 2, -1.5 - offset) + noise(0, 0.005, 61), time=times)
        data[label] = ck.Trace(values, system=system.replace(atom_frequency=offset))
    fit = ck.fit(system, EXACT, data, ["pump_frequency"], "excited_fraction", sigma=0.005)
    assert fit.values["pump_frequency"] == pytest.approx(-1.5, abs=0.01)


def test_more_starts_find_what_one_misses():
    with pytest.warns(ck.ConvergenceWarning):
        found = kinds.outcomes(kinds.far_start, range(6)).drop(columns="misses")
    is_lost = found.pop("has_warned")
    assert is_lost.sum() > 0
    assert (found[~is_lost].abs() < 4).all(axis=None)
    assert (kinds.pulls(kinds.many_starts, np.flatnonzero(is_lost)[:2]).abs() < 4).all(axis=None)


R = 1 / (1 - 1j * X)


@pytest.mark.parametrize(
    ("data", "variable", "cause"),
    [
        ((1 - R) * np.exp(0.004j * X), "reflection_amplitude", "instrument_delay"),
        ((1 - R) * np.exp(0.5j * X), "reflection_amplitude", "instrument_delay"),
        (abs(1 - R * np.exp(0.1j)) ** 2, "reflection", "instrument_(asymmetry|leakage)"),
        (abs(R + 0.03j) ** 2, "transmission", "instrument_(leakage|slope)"),
        (abs(R + 0.3j) ** 2, "transmission", "instrument_leakage"),
        (abs(R) ** 2 + 0.01, "transmission", "background=True"),
        (abs(1 - R) ** 2 * (1 + 0.002 * X), "reflection", "instrument_slope"),
    ],
)
@pytest.mark.filterwarnings("ignore:The fit ends")
def test_a_model_that_misses_names_the_part_that_it_lacks(data, variable, cause):
    data = data + noise(0, 2e-3, (X.size, 2)) @ [1, 1j if np.iscomplexobj(data) else 0]
    with pytest.warns(ck.ConvergenceWarning, match=f"unused parts, (a free )?{cause}"):
        ck.fit(EMPTY, LINEAR, series(data, pump_frequency=X), LINE, variable, scale=True)


@pytest.mark.parametrize("sigma", [None, 0.01])
@pytest.mark.filterwarnings("ignore:The residuals")
def test_errors_allow_for_noise_that_drifts(sigma):
    pulls = []
    for seed in range(30):
        drift = np.convolve(noise(seed, 0.01 / 3, X.size + 8), np.ones(9), "valid")
        fit = ck.fit(
            EMPTY, LINEAR, series(abs(R) ** 2 + drift, pump_frequency=X), LINE, sigma=sigma
        )
        pulls.append((fit.values["cavity_kappa"] - 1) / fit.errors["cavity_kappa"])
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.4  # independent noise would give 3


def test_a_sigma_that_is_too_small_widens_the_errors():
    with pytest.warns(ck.ConvergenceWarning, match="times sigma"):
        tight = ck.fit(ATOM, LINEAR, doublet(), ["cavity_g0"], sigma=1e-4)
    assert tight.errors == pytest.approx(ck.fit(ATOM, LINEAR, doublet(), ["cavity_g0"]).errors)


def test_weights_that_have_not_converged_are_reported(monkeypatch):
    monkeypatch.setattr(descent, "_REWEIGHTINGS", 1)
    with pytest.warns(ck.ConvergenceWarning, match="weights of the traces"):
        kinds.joint(0)


def lifetime_fit(times, data, **instrument):
    emitter = system_of(ck.Cavity(1400, 1e7), atom=ck.Atom(gamma=0.25), pump=ck.Pump())
    return ck.fit(
        *(emitter, EXACT, series(data, time=times), ["cavity_g0"], "excited_fraction"),
        **{"instrument": ck.Instrument(**instrument), "arguments": {"initial": "excited"}},
        sigma=0.003,
    )


def blurred_decay(times):
    return 0.5 * np.exp(0.045 - times) * erfc((0.3 - times / 0.3) / np.sqrt(2))


@pytest.mark.parametrize("blur", [{"resolution": 0.3}, {"response": ck.Gaussian(0, 0.18**0.5, 7)}])
def test_nothing_shines_before_it_is_excited(blur):
    times = np.arange(-2, 8, 0.05)
    fit = lifetime_fit(times, blurred_decay(times), **blur)
    assert fit.values["cavity_g0"] == pytest.approx(np.sqrt(2.5e6), rel=1e-3)
    np.testing.assert_allclose(fit.rows["model"], blurred_decay(times), atol=1e-3)


def test_a_response_as_long_as_the_data_takes_no_memory_for_their_square():
    times = np.linspace(-4, 8, 4001)
    response = pd.Series(np.exp(-(times**2) / 0.18), times)
    lifetime_fit(times[::40], blurred_decay(times[::40]), resolution=0.3)  # which loads all code
    tracemalloc.start()
    fit = lifetime_fit(times, blurred_decay(times), response=response)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.values["cavity_g0"] == pytest.approx(np.sqrt(2.5e6), rel=1e-3)
    assert peak < 8 * times.size**2 / 4


def test_a_pulse_may_begin_before_time_zero():
    times = np.linspace(-3, 5, 81)
    field = 0.3 * np.sqrt(np.pi) * np.exp(0.59 - times) * (1 + erf((times - 0.68) / 0.6))
    fit = ck.fit(
        *(EMPTY.replace(pump_eta=1, cavity_frequency=0), ck.LinearStochastic(False)),
        *(series(field**2, time=times), ["cavity_kappa"], "photon_number"),
        arguments={"envelopes": {"pump_eta": ck.Gaussian(0.5, 0.6)}},
    )
    assert fit.values["cavity_kappa"] == pytest.approx(1, rel=1e-6)


def half_of_kappa():
    free = lmfit.Parameters()
    free.add("cavity_kappa", 1.1)
    free.add("atom_gamma", expr="cavity_kappa / 2")
    return free


@pytest.mark.parametrize("separate", [["atom_gamma"], ["cavity_kappa", "atom_gamma"]])
def test_a_constraint_holds_in_each_trace(separate):
    fit = ck.fit(
        ATOM, LINEAR, {"a": doublet(), "b": doublet(1)}, half_of_kappa(), separate=separate
    )
    for system in fit.system.values():
        assert system.atom.gamma == system.cavity.kappa / 2 == pytest.approx(0.5, rel=0.01)


def test_one_that_cannot_hold_is_refused():
    with pytest.raises(ValueError, match="Add 'atom_gamma' to separate"):
        ck.fit(
            ATOM,
            LINEAR,
            {"a": doublet(), "b": doublet()},
            half_of_kappa(),
            separate=["cavity_kappa"],
        )


@pytest.mark.parametrize(("text", "is_kept"), [("cavity_kappa / 2", True), ("abs(0.5)", False)])
def test_a_loaded_fit_has_its_correlations_and_runs_no_text(text, is_kept, tmp_path):
    free = half_of_kappa()
    free["atom_gamma"].expr = text
    ck.save(fit := ck.fit(ATOM, LINEAR, doublet(), free, scale=True), tmp_path / "fit.nc")
    loaded = ck.load(tmp_path / "fit.nc").lmfit
    assert (text in lmfit.fit_report(loaded)) == is_kept
    assert loaded.params["scale"].correl == fit.lmfit.params["scale"].correl
    assert loaded.params["atom_gamma"].value == pytest.approx(fit.values["atom_gamma"])


@pytest.mark.parametrize(
    "function", [lambda cavity_g0: 1 / (0 * cavity_g0), lambda: [][0], lambda: 1j]
)
def test_a_derived_quantity_that_fails_loses_no_fit(function):
    with pytest.warns(ck.ConvergenceWarning, match=r"derived\['mine'\].*NaN"):
        fit = ck.fit(ATOM, LINEAR, doublet(g=2.2), ["cavity_g0"], derived={"mine": function})
    assert fit.values["cavity_g0"] == pytest.approx(2.2, rel=0.01)
    assert np.isnan([fit.values["mine"], fit.errors["mine"]]).all()


def test_a_start_beside_a_bound_and_a_range_in_si_units():
    derived = {"cavity_g0": lambda volume: 2 * np.sqrt(2e-14 / volume)}
    fit = ck.fit(
        ATOM, LINEAR, doublet(), {"volume": (3e-14 - 1e-27, 1e-14, 3e-14)}, derived=derived
    )
    assert fit.values["volume"] == pytest.approx(2e-14, rel=0.01, abs=0)


def test_the_solver_is_chosen_at_the_start_and_again_at_the_end():
    system = system_of(ck.Cavity(3, 100), atom=ck.Atom(gamma=1), pump=ck.Pump(transverse=0.8))
    data = system.steady_state(EXACT, {"pump_frequency": X[::8]}).excited_fraction
    fit = ck.fit(
        system, None, data + noise(0, 1e-3, 21), {"pump_transverse": 0.02}, "excited_fraction"
    )
    assert fit.values["pump_transverse"] == pytest.approx(0.8, rel=0.02)
    assert ck.rebuild(fit.result)[1].approximation != "linear"
    weak = ck.fit(ATOM, None, doublet(), ["cavity_g0"])
    assert ck.rebuild(weak.result)[1].approximation == "linear"


def test_many_traces_give_the_same_fit_with_their_slopes_compressed(monkeypatch):
    data = {f"t{k}": (1 + k) * doublet(k, 1.5 + k / 10) for k in range(10)}
    fits = []
    for few in (8, 100):
        monkeypatch.setattr(descent, "_FEW_TRACES", few)
        free = ["cavity_g0", "cavity_kappa"]
        fits.append(ck.fit(ATOM, LINEAR, data, free, scale=True, separate=["cavity_g0"]))
    assert fits[0].values == pytest.approx(fits[1].values, rel=1e-6)
    assert fits[0].errors == pytest.approx(fits[1].errors, rel=1e-3)
    assert fits[0].values["cavity_g0_t7"] == pytest.approx(2.2, rel=0.01)
