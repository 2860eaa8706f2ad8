"""Points that stop on their own keep every promise of the sampler."""

import concurrent.futures

import numpy as np
import pytest
import xarray as xr

import cavitykit as ck
from cavitykit.averaging.progress import Progress
from tests.systems import DAMPED, EIGHT, TILTED, any_regime, may_have_tails

pytestmark = [any_regime, may_have_tails]

LINEAR = ck.LinearStochastic()
SCAN = {"pump_frequency": np.linspace(-0.3, 0.3, 9)}
SOME = DAMPED.replace(ensemble=ck.Ensemble(2**14, tolerance=2e-4, pointwise=True))


@pytest.mark.parametrize(
    ("verb", "arguments"),
    [
        ("steady_state", {"sweep": SCAN | {"lattice_width": [0.03, 0.1]}}),
        ("evolve", {"times": [0, 9], "sweep": SCAN | {"lattice_width": [0.01, 0.1]}}),
        ("profiles", {"bins": [-1, 0, 1], "sweep": SCAN}),
    ],
)
@pytest.mark.filterwarnings("ignore:Ensemble.tolerance")
def test_each_point_is_the_plain_run_with_its_own_shots(verb, arguments):
    solver = ck.SemiclassicalStochastic()
    found = getattr(SOME, verb)(solver, **arguments)
    assert len(np.unique(found.shots)) > 1
    assert found.attrs["realizations"] == found.shots.max()
    for shots in np.unique(found.shots):
        plain = getattr(SOME.replace(ensemble=ck.Ensemble(shots)), verb)(solver, **arguments)
        for name in found.keys() - {"error_is_reliable"}:
            own, other = (each[name].where(found.shots == shots, 0) for each in (found, plain))
            np.testing.assert_allclose(own, other, rtol=1e-6, atol=1e-12)


def test_every_error_is_within_the_tolerance_or_a_warning_says_so():
    found = SOME.steady_state(LINEAR, SCAN)
    assert found.field_error.max() <= 2e-4 * abs(found.field).max()
    with pytest.warns(ck.ConvergenceWarning, match="was not reached"):
        SOME.replace(ensemble_realizations=300).steady_state(LINEAR, SCAN)
    with pytest.raises(ValueError, match="Pass tolerance"):
        ck.Ensemble(pointwise=True)


def test_it_is_the_same_on_any_executor_after_a_resume_and_from_a_file(tmp_path, monkeypatch):
    def run(**options):
        return SOME.steady_state(ck.SemiclassicalStochastic(), SCAN, ck.Execution(**options))

    expected, add = run(threads=1), Progress.add
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        xr.testing.assert_identical(run(executor=pool), expected)

    def until_some_rest(progress, *arguments):
        solves = add(progress, *arguments)
        if any(block.is_resting for block in progress.blocks):
            raise KeyboardInterrupt
        return solves

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "add", until_some_rest)
        with pytest.raises(KeyboardInterrupt):
            run(checkpoint=tmp_path / "run.npz")
    xr.testing.assert_identical(run(checkpoint=tmp_path / "run.npz"), expected)
    ck.save(expected, tmp_path / "result.nc")
    xr.testing.assert_identical(ck.load(tmp_path / "result.nc"), expected)
    assert ck.rebuild(expected.isel(pump_frequency=0))[0].ensemble.pointwise


@pytest.mark.parametrize("last", ["pump_frequency", "lattice_width"])
def test_the_points_of_a_scan_stop_together(last):
    sweep = {"cavity_g0": [0.01, 2], last: [0.02, 0.1, 0.2]}
    shots = (
        SOME.replace(ensemble_tolerance=1e-4, ensemble_realizations=2**17)
        .steady_state(ck.SemiclassicalStochastic(branch="scan"), sweep)
        .shots
    )
    assert (shots == shots.isel({last: 0})).all()
    assert shots[0, 0] < shots[1, 0]


def pulls(system, sweep, exact, seeds):
    """The distance of each reliable point from the truth, over its own error."""
    runs = (system.replace(ensemble_seed=seed).steady_state(LINEAR, sweep) for seed in seeds)
    gaps = [(abs(each.field - exact) / each.field_error)[each.error_is_reliable] for each in runs]
    return np.concatenate(gaps)


def test_errors_cover_the_values_that_have_no_noise():
    """Those solve the low-intensity hierarchy by quadrature."""
    exact = np.array([0.311720 + 0.076326j, 0.018100 + 0.519984j, -0.145315 + 0.018634j])
    system = TILTED.replace(ensemble=ck.Ensemble(2**16, tolerance=0.015, pointwise=True))
    found = pulls(system, {"pump_frequency": [-72.7, -66, -50]}, exact, range(40))
    assert len(found) > 100
    assert np.mean(found < 2) > 0.92


@pytest.mark.filterwarnings("ignore:Ensemble.tolerance")
def test_errors_cover_a_long_run_on_narrow_peaks():
    sweep = {"pump_frequency": np.linspace(-0.0035, 0.0035, 40)}
    exact = EIGHT.replace(ensemble=ck.Ensemble(2**22, seed=99)).steady_state(LINEAR, sweep).field
    system = EIGHT.replace(ensemble=ck.Ensemble(2**16, tolerance=0.01, pointwise=True))
    found = pulls(system, sweep, exact, range(16))
    assert len(found) > 100
    assert np.mean(found < 2) > 0.92
