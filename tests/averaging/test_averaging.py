import math

import numpy as np
import pytest
import xarray as xr

import cavitykit as ck
from tests.references import Atoms
from tests.systems import DAMPED, EIGHT, TILTED, any_regime, assert_same, may_have_tails

LINEAR = ck.LinearStochastic()


@pytest.mark.parametrize("method", ["sobol", "random"])
@any_regime
@may_have_tails
def test_error_bars_are_honest(method):
    """Against the noise-free field of Fig. 11's Mott insulator."""
    exact = np.array([0.311720 + 0.076326j, 0.018100 + 0.519984j, -0.145315 + 0.018634j])
    scan, pulls = {"pump_frequency": [-72.7, -66, -50]}, []
    for seed in range(200):
        result = TILTED.replace(ensemble=ck.Ensemble(2048, seed, method)).steady_state(LINEAR, scan)
        pulls.append((abs(result.field - exact) / result.field_error).values)
    # For a complex value, two errors cover from 95% to 98%, with the shape of its scatter.
    assert 0.92 < np.mean(np.array(pulls) < 2) < 0.99
    assert np.mean(np.square(pulls)) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("count", [2, 7, 33, 1000])
def test_exactly_the_stated_realizations_are_used(count):
    system = DAMPED.replace(ensemble_realizations=count)
    each = [Atoms.of(system, x) for x in system.positions()]
    fields = np.array([atoms.field(atoms.linear_steady_state()) for atoms in each])
    result = system.steady_state(LINEAR)
    assert len(fields) == result.attrs["realizations"] == count
    assert complex(result.field) == pytest.approx(fields.mean(), rel=1e-12)
    assert result.position_noise == pytest.approx(fields.var(), rel=1e-9)
    if count <= 32:
        assert result.field_error == pytest.approx(fields.std(ddof=1) / np.sqrt(count))


def test_one_random_realization_has_an_unknown_error():
    assert np.isnan(DAMPED.replace(ensemble_realizations=1).steady_state(LINEAR).field_error)


def test_a_realization_does_not_depend_on_how_many_there_are():
    few, many = (DAMPED.replace(ensemble_realizations=n).positions() for n in (5, 40_000))
    np.testing.assert_array_equal(few, many[:5])


def test_a_grid_of_sweeps_equals_separate_calls():
    sweep = {"pump_frequency": (0.3, -0.1), "lattice_sites": np.array([2, 3]), "pump_eta": [1, 1j]}
    result = DAMPED.steady_state(LINEAR, sweep)
    assert result.field.dims == tuple(sweep)
    for index in np.ndindex(2, 2, 2):
        point = {name: values[k] for (name, values), k in zip(sweep.items(), index, strict=True)}
        assert_same(result.sel(point), DAMPED.replace(**point).steady_state(LINEAR), 1e-12)


def test_scalar_callables_and_numpy_scalars_just_work():
    scalar = DAMPED.replace(atom_shift=math.sin, cavity_g0=np.float32(2), lattice_sites=np.int8(3))
    assert_same(
        scalar.steady_state(LINEAR), DAMPED.replace(atom_shift=np.sin).steady_state(LINEAR), 1e-13
    )


def test_compare_pairs_its_errors():
    solvers = [LINEAR, ck.SemiclassicalStochastic(), ck.ExactHierarchy()]
    result = DAMPED.replace(ensemble_method="random").compare(solvers)
    assert result.solver.values.tolist() == [type(solver).__name__ for solver in solvers]
    assert_same(
        result.isel(solver=0), DAMPED.replace(ensemble_method="random").steady_state(LINEAR), 1e-13
    )
    np.testing.assert_array_equal(result.field_deviation, result.field - result.field[-1])
    assert 0 < result.field_deviation_error[1] < 0.1 * result.field_error[1]


@pytest.mark.parametrize("reference", [0, "LinearStochastic", LINEAR])
@any_regime
def test_compare_tells_settings_apart_and_takes_any_reference(reference):
    result = DAMPED.compare(
        [LINEAR, ck.LinearStochastic(False), ck.EffectiveSingleAtom()], reference
    )
    assert result.solver[1] == "LinearStochastic(eliminate_cavity=False)"
    assert (result.field_deviation == 0).values.tolist() == [True, True, False]


def test_sampling_stops_at_the_tolerance():
    system = EIGHT.replace(pump_frequency=0.06, ensemble=ck.Ensemble(10**6, tolerance=3e-3))
    result = system.steady_state(LINEAR)
    assert result.field_error <= 3e-3 * abs(result.field)
    assert 256 < result.attrs["realizations"] < 10**6
    fixed = system.replace(ensemble=ck.Ensemble(result.attrs["realizations"]))
    xr.testing.assert_allclose(result, fixed.steady_state(LINEAR), rtol=1e-9, atol=0)


def test_a_cap_before_the_tolerance_is_warned_of():
    system = DAMPED.replace(ensemble=ck.Ensemble(300, tolerance=1e-9))
    with pytest.warns(ck.ConvergenceWarning, match="tolerance=1e-09 was not reached"):
        assert system.steady_state(LINEAR).attrs["realizations"] == 300


def test_the_progress_bar_is_silent_on_short_runs(capsys):
    DAMPED.steady_state(LINEAR)
    assert capsys.readouterr().err == ""
    DAMPED.steady_state(LINEAR, execution=ck.Execution(progress=True))
    assert "100%" in capsys.readouterr().err
