"""``format_3`` was written by commit 04d1238, release 0.3.0."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cavitykit as ck
from tests.released.programs import PAIR
from tests.released.programs_2 import SOLVERS
from tests.released.programs_3 import FAULTY, FITS, PROGRAMS, RESULTS, STUDIES, SYSTEMS
from tests.released.test_release import (
    assert_as_recorded,
    assert_refused_and_kept,
    recorded,
    share_left_to_solve,
)
from tests.systems import any_regime, may_not_settle

pytestmark = [any_regime, may_not_settle]

FORMAT_3 = Path(__file__).parent / "format_3"
NUMBERS = recorded("numbers", FORMAT_3)


@pytest.mark.parametrize("name", NUMBERS)
def test_a_program_gives_the_numbers_that_it_gave(name):
    assert_as_recorded(PROGRAMS[name](), NUMBERS[name])


@pytest.mark.parametrize("name", STUDIES)
def test_a_half_finished_checkpoint_resumes(name, tmp_path):
    assert 0 < share_left_to_solve(name, STUDIES[name], FORMAT_3, tmp_path) < 0.6


@pytest.mark.parametrize("name", FAULTY)
def test_a_checkpoint_with_wrong_numbers_is_refused_and_kept(name, tmp_path):
    assert_refused_and_kept(name, FAULTY[name], FORMAT_3, "0.3.0", tmp_path)


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_opens(name):
    assert ck.System.from_json((FORMAT_3 / f"{name}.json").read_bytes()) == SYSTEMS[name]


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(name):
    loaded, fresh = ck.load(FORMAT_3 / f"{name}.nc"), RESULTS[name]()
    xr.testing.assert_allclose(loaded, fresh[list(loaded)], rtol=1e-6, atol=1e-9)
    assert loaded.attrs["version"] == "0.3.0"
    assert ck.rebuild(loaded) == ck.rebuild(fresh)
    assert set(loaded.attrs) <= set(fresh.attrs)


@pytest.mark.parametrize("name", FITS)
def test_a_fit_opens_whole(name):
    loaded, fresh = ck.load(FORMAT_3 / f"{name}.nc"), FITS[name]()
    assert loaded.values == pytest.approx(fresh.values, rel=1e-6)
    assert loaded.errors.keys() == fresh.errors.keys()
    assert loaded.lmfit.params.keys() == fresh.lmfit.params.keys()
    assert loaded.variable == fresh.variable
    pd.testing.assert_frame_equal(loaded.rows, fresh.rows, rtol=1e-5)
    trace = "weak" if name == "joint" else None
    np.testing.assert_allclose(loaded.model(trace), fresh.model(trace), rtol=1e-5)


@pytest.mark.judged
def test_a_solver_is_chosen_and_states_its_error():
    result = PAIR.steady_state()
    assert isinstance(ck.rebuild(result)[1], ck.Solver)
    assert 0 <= result.approximation_error <= 1
    assert PAIR.steady_state(SOLVERS["linear"]).approximation_error > 0
    columns = {"solver", "able", "trusted", "reason", "seconds", "error"}
    assert columns <= set(PAIR.advise().columns)
