"""``format_2`` was written by commit c0e2685, release 0.2.0."""

from pathlib import Path

import pytest
import xarray as xr

import cavitykit as ck
from tests.released.programs import LINEAR, SEMICLASSICAL
from tests.released.programs_2 import FAULTY, PROGRAMS, RESULTS, RING, STUDIES, SYSTEMS
from tests.released.test_release import (
    assert_as_recorded,
    assert_refused_and_kept,
    recorded,
    share_left_to_solve,
)
from tests.systems import any_regime, may_not_settle

pytestmark = [any_regime, may_not_settle]

FORMAT_2 = Path(__file__).parent / "format_2"
NUMBERS = recorded("numbers", FORMAT_2)


@pytest.mark.parametrize("name", NUMBERS)
def test_a_program_gives_the_numbers_that_it_gave(name):
    assert_as_recorded(PROGRAMS[name](), NUMBERS[name])


@pytest.mark.parametrize("name", STUDIES)
def test_a_half_finished_checkpoint_resumes(name, tmp_path):
    assert 0 < share_left_to_solve(name, STUDIES[name], FORMAT_2, tmp_path) < 0.6


@pytest.mark.parametrize("name", FAULTY)
def test_a_checkpoint_with_wrong_numbers_is_refused_and_kept(name, tmp_path):
    assert_refused_and_kept(name, FAULTY[name], FORMAT_2, "0.2.0", tmp_path)


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system_opens(name):
    assert ck.System.from_json((FORMAT_2 / f"{name}.json").read_bytes()) == SYSTEMS[name]


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole(name):
    loaded = ck.load(FORMAT_2 / f"{name}.nc")
    xr.testing.assert_allclose(loaded, RESULTS[name]()[list(loaded)], rtol=1e-6, atol=1e-9)
    assert loaded.attrs["version"] == "0.2.0"


def test_a_result_keeps_its_notes_and_rebuilds():
    loaded = ck.load(FORMAT_2 / "annotated.nc")
    assert loaded.field.attrs == {"units": "photons^1/2", "calibrated": False}
    assert [loaded.attrs[name] for name in ("knobs", "tags", "run")] == [{"eta": 1j}, ["a"], 7]
    assert ck.rebuild(loaded) == (RING, [LINEAR, SEMICLASSICAL])
