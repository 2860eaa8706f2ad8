import lmfit
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cavitykit as ck
from cavitykit.fitting import problem, search
from cavitykit.measurements import single_variable
from tests.systems import DAMPED, any_regime, may_have_tails

LINEAR = ck.LinearStochastic()
SCAN = np.linspace(-12, 12, 150)
TRUTH = {
    "cavity_g0": 4.0,
    "cavity_kappa": 2.0,
    "cavity_frequency": 0.5,
    "atom_gamma": 0.7,
    "atom_frequency": -0.4,
}
START = {
    "cavity_g0": 3.3,
    "cavity_kappa": 2.6,
    "cavity_frequency": 0.0,
    "atom_gamma": 1.0,
    "atom_frequency": 0.0,
}
EMITTER = ck.System(
    cavity=ck.Cavity(1, 1, input_share=0.7), state=ck.FixedPositions([0.25]), pump=ck.Pump(1e-3)
).replace(**TRUTH)


def formula(x, cavity_g0, cavity_kappa, cavity_frequency, atom_gamma, atom_frequency):
    """The reflection amplitude of one emitter."""
    atom = cavity_g0**2 / (atom_gamma - 1j * (x - atom_frequency))
    return 1 - 1.4 * cavity_kappa / (cavity_kappa - 1j * (x - cavity_frequency) + atom)


def trace(values, x=SCAN, noise=0.01, seed=0):
    noisy = values + noise * np.random.default_rng(seed).standard_normal(len(x))
    return pd.Series(noisy, pd.Index(x, name="pump_frequency"))


POWER = abs(formula(SCAN, **TRUTH)) ** 2


def test_values_and_errors_are_those_of_lmfit_on_the_formula():
    data = trace(POWER)
    found = ck.fit(EMITTER, LINEAR, data, START, "reflection")
    bare = lmfit.minimize(
        lambda p: abs(formula(SCAN, **p.valuesdict())) ** 2 - data, lmfit.create_params(**START)
    )
    for name, each in bare.params.items():
        assert found.values[name] == pytest.approx(each.value, abs=1e-3 * each.stderr)
        assert found.errors[name] == pytest.approx(each.stderr, rel=1e-3)
        assert found.lmfit.params[name].value == found.values[name]
    assert (found.reduced_chi_square, found.lmfit.aic) == pytest.approx((bare.redchi, bare.aic))
    pair = found.correlations.loc["cavity_kappa", "atom_gamma"]
    assert pair == pytest.approx(bare.params["cavity_kappa"].correl["atom_gamma"], abs=1e-3)
    assert found.system.cavity.g0 == found.values["cavity_g0"]
    assert "cavity_g0        = 4.00" in str(found) or "cavity_g0        = 3.99" in str(found)
    assert "cavity_kappa" in lmfit.fit_report(found.lmfit)


@pytest.mark.filterwarnings("ignore:The residuals")  # which show the few samples of the model
def test_the_number_and_temperature_of_a_cloud():
    """A trap shifts hot atoms further, which skews the line. The width is the root of T."""
    truth = {"state_atoms": 1e4, "lattice_width": 0.08}
    cloud = EMITTER.replace(
        lattice=ck.Lattice(1, 0.08),
        state=ck.Cloud(1e4, samples=256),
        cavity_g0=0.05,
        atom_shift=ck.Gradient(20.0),
        atom_frequency=-5,
        ensemble_realizations=4,
    )
    x = SCAN[::3]
    fine = (
        cloud.replace(state_samples=8192)
        .steady_state(LINEAR, {"pump_frequency": x})
        .transmission.values
    )
    start = {"state_atoms": 8e3, "lattice_width": 0.1}
    fit = ck.fit(cloud, LINEAR, trace(fine, x), start)
    for name, value in truth.items():
        assert fit.values[name] == pytest.approx(value, abs=3 * fit.errors[name])
        assert fit.errors[name] < 0.15 * value


@pytest.mark.parametrize(("unit", "zero"), [(1e6 / (2 * np.pi), 0), (1e-9, 0), (1, 2.4e9)])
def test_the_unit_and_the_zero_do_not_matter(unit, zero):
    data = trace(3e4 * POWER + 100, noise=300)
    plain = ck.fit(EMITTER, LINEAR, data, START, "reflection", scale=True, background=True)
    offsets = {name: zero * name.endswith("frequency") for name in START}
    start = {name: unit * value + offsets[name] for name, value in START.items()}
    moved = data.set_axis(unit * data.index + zero)
    other = ck.fit(
        EMITTER.replace(pump_eta=1e-3 * unit), LINEAR, moved, start, "reflection", None, True, True
    )
    for name in START:
        assert (other.values[name] - offsets[name]) / unit == pytest.approx(
            plain.values[name], abs=0.01 * plain.errors[name]
        )
        assert other.errors[name] / unit == pytest.approx(plain.errors[name], rel=0.01)
    assert plain.values["scale"] == pytest.approx(3e4, abs=3 * plain.errors["scale"])


def test_complex_unsorted_repeated_and_missing_rows():
    x = np.random.default_rng(1).permutation(np.tile(SCAN[::5], 2))
    data = trace(0.8j * formula(x, **TRUTH) + 0.1 - 0.2j, x, noise=0)
    data.iloc[3] = np.nan
    found = ck.fit(
        EMITTER, LINEAR, data, START, "reflection_amplitude", scale=True, background=True
    )
    expected = TRUTH | {
        "scale": 0.8,
        "phase": np.pi / 2,
        "background": 0.1,
        "background_imag": -0.2,
    }
    assert found.values == pytest.approx(expected, abs=1e-6)
    assert len(found.rows) == 59


@any_regime
@pytest.mark.parametrize("rows", [None, 40])
def test_two_swept_names_and_a_saturating_solver(rows):
    solver = ck.ExactHierarchy()
    sweep = {"cavity_g0": [2, 3, 4], "pump_eta": [0.5, 3], "pump_frequency": SCAN[::10]}
    data = EMITTER.steady_state(solver, sweep).transmission
    data = data if rows is None else data.to_series().sample(rows, random_state=0)
    found = ck.fit(EMITTER, solver, data, {"atom_gamma": 1.5, "cavity_input_share": (0.9, 0.5, 1)})
    assert found.values == pytest.approx({"atom_gamma": 0.7, "cavity_input_share": 0.7})


@may_have_tails
def test_a_chance_of_filling_and_a_tolerance():
    array = EMITTER.replace(lattice=ck.Lattice(4, 0), state=ck.RandomFilling(0.55), cavity_g0=3)
    data = trace(array.steady_state(LINEAR, {"pump_frequency": SCAN}).transmission.values)
    found = ck.fit(
        array.replace(ensemble_tolerance=0.001), LINEAR, data, {"state_probability": 0.3}
    )
    assert found.values["state_probability"] == pytest.approx(
        0.55, abs=3 * found.errors["state_probability"]
    )
    assert found.system.ensemble.tolerance is None


def test_constraints_pass_on_their_errors():
    free = lmfit.create_params(
        ratio=2.0, cavity_kappa=2.5, cavity_g0={"expr": "ratio * cavity_kappa"}
    )
    found = ck.fit(EMITTER, LINEAR, trace(POWER), free, "reflection")
    direct = ck.fit(EMITTER, LINEAR, trace(POWER), ["cavity_g0", "cavity_kappa"], "reflection")
    assert found.errors["cavity_g0"] == pytest.approx(direct.errors["cavity_g0"], rel=1e-3)
    assert free["cavity_kappa"].value == 2.5


@pytest.mark.parametrize(
    ("changes", "free", "message"),
    [
        ({"atom_gamma": 1.5}, ["atom_dephasing"], "atom_dephasing on its bound of 0"),
        ({}, {"cavity_g0": (3, 1, 3.5)}, r"cavity_g0 on its bound of 3\.5"),
        ({}, ["cavity_g0", "pump_eta"], "cannot determine pump_eta"),
        ({}, {"atom_frequency": 0, "atom_shift": 0.1}, "tell atom_frequency and atom_shift apart"),
        (
            {
                "lattice": ck.Lattice(1, 0.1),
                "state": ck.MottInsulator(),
                "ensemble_realizations": 3,
            },
            ["cavity_g0"],
            "sampling error",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The residuals|The model explains")
def test_doubts_are_raised_and_reported(changes, free, message):
    with pytest.warns(ck.ConvergenceWarning, match=message):
        found = ck.fit(EMITTER.replace(**changes), LINEAR, trace(POWER), free, "reflection")
    assert "Warning" in str(found)


def test_keeping_the_slopes_after_a_short_step_changes_no_value_and_no_error(monkeypatch):
    data = trace(POWER + 0.01 * np.random.default_rng(0).standard_normal(POWER.shape))
    places, fresh = [], problem.Problem._slopes_of_models
    monkeypatch.setattr(
        problem.Problem, "_slopes_of_models", lambda it, x: places.append(x) or fresh(it, x)
    )
    kept, count = ck.fit(EMITTER, LINEAR, data, START, "reflection"), len(places)
    monkeypatch.setattr(problem, "_SHORT_STEP", (0, 0))
    anew = ck.fit(EMITTER, LINEAR, data, START, "reflection")
    assert len(places) - count > count
    assert kept.errors == pytest.approx(anew.errors, rel=1e-3)
    for name, error in anew.errors.items():
        assert kept.values[name] == pytest.approx(anew.values[name], abs=1e-3 * error)


@pytest.mark.filterwarnings("ignore:The residuals")
def test_running_out_of_steps_is_a_warning(monkeypatch):
    monkeypatch.setattr(search, "MAX_STEPS", 2)
    with pytest.warns(ck.ConvergenceWarning, match="did not converge"):
        ck.fit(EMITTER, LINEAR, trace(POWER), START, "reflection")


def test_the_solver_warns_once_and_progress_shows(capsys):
    with pytest.warns(ck.ApproximationWarning) as caught:
        ck.fit(
            EMITTER.replace(pump_eta=5),
            LINEAR,
            trace(POWER),
            START,
            "reflection",
            execution=ck.Execution(progress=True),
        )
    assert len(caught) == 1
    assert "Fitting" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"system": DAMPED, "free": ["lattice_sites"]}, "whole number.*Cloud"),
        (
            {"system": DAMPED.replace(state=ck.Cloud(3)), "free": ["state_atoms"]},
            "whole number.*Cloud",
        ),
        ({"free": ["cavity_g"]}, "Did you mean 'cavity_g0'"),
        ({"free": ["pump_frequency"]}, "the data runs over it"),
        ({"free": ["cavity_waist"]}, "needs a start"),
        ({"free": {"cavity_g0": (1, 2, 3)}}, "not within its range"),
        ({"free": []}, "Free at least one"),
        ({"data": trace(POWER).rename_axis("MHz")}, "'MHz', which is not a flat name"),
        ({"data": xr.DataArray(POWER, dims="pump_frequency")}, "no coordinate"),
        ({"variable": "field"}, "is complex, but the data is real"),
        ({"variable": "transmision"}, "Did you mean 'transmission'"),
        ({"sigma": np.ones(3)}, "match data"),
        ({"sigma": 0 * POWER}, "must be positive"),
        ({"system": EMITTER.replace(pump_eta=0)}, "Pump.eta is 0"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        ck.fit(
            **{"system": EMITTER, "solver": LINEAR, "data": trace(POWER), "free": ["cavity_g0"]}
            | arguments
        )


def test_a_map_over_g0_knows_that_its_dephasing_is_free():
    """Without dephasing, one sample would serve all values of g0."""
    sweep = {"cavity_g0": [1.0, 2.0, 4.0], "pump_frequency": SCAN[::5]}
    data = EMITTER.replace(atom_dephasing=0.8).steady_state(LINEAR, sweep).transmission
    found = ck.fit(EMITTER, LINEAR, data, ["atom_dephasing"])
    assert found.values["atom_dephasing"] == pytest.approx(0.8, rel=1e-6)


def test_slopes_solved_together_are_those_solved_one_by_one(monkeypatch):
    data, free = trace(POWER), START | {"atom_shift": 0.2, "cavity_input_share": 0.75}
    del free["atom_frequency"]
    together = ck.fit(EMITTER, LINEAR, data, free, "reflection")
    monkeypatch.setattr(single_variable.Estimator, "is_one_shot", False)
    apart = ck.fit(EMITTER, LINEAR, data, free, "reflection")
    assert together.values == pytest.approx(apart.values, rel=1e-5)
    assert together.errors == pytest.approx(apart.errors, rel=1e-4)
