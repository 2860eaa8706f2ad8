import h5py
import numpy as np
import pytest
import xarray as xr

import cavitykit as ck
from tests.systems import DAMPED, GENERIC, TILTED

LINEAR = ck.LinearStochastic()
SWEEP = {"pump_eta": [1, 0.5j], "lattice_sites": [2, 3]}
BINS = np.linspace(-1, 1.5, 4)
ZEEMAN = DAMPED.replace(atom=ck.ZeemanAtom(ground=0, excited=1, gamma=0.1, larmor=ck.Step(0.1)))

CALLS = {
    "steady_state": lambda: DAMPED.steady_state(LINEAR),
    "zeeman": lambda: ZEEMAN.steady_state(LINEAR, SWEEP),
    "evolve": lambda: DAMPED.evolve(LINEAR, [0, 1], {"pump_eta": ck.Step(1j)}, sweep=SWEEP),
    "profiles": lambda: DAMPED.profiles(LINEAR, BINS, True, SWEEP),
    "modes": lambda: DAMPED.modes(LINEAR, BINS, SWEEP),
    "compare": lambda: DAMPED.compare([LINEAR, ck.SemiclassicalStochastic()], sweep=SWEEP),
    "one solver": lambda: DAMPED.compare([LINEAR]).isel(solver=0),
}


@pytest.fixture
def saved(tmp_path):
    ck.save(CALLS["compare"](), path := tmp_path / "résultat n° 1.nc")
    return path


@pytest.mark.parametrize("call", CALLS)
def test_every_result_makes_the_round_trip(call, tmp_path):
    result = CALLS[call]()
    ck.save(result, tmp_path / "result.nc")
    loaded = ck.load(tmp_path / "result.nc")
    xr.testing.assert_identical(loaded, result)
    assert [loaded[name].dtype for name in result] == [result[name].dtype for name in result]


def test_plain_xarray_opens_the_file(saved):
    with xr.open_dataset(saved) as plain:
        np.testing.assert_array_equal(plain.field[..., 1], ck.load(saved).field.imag)
        assert plain.attrs["format_version"] == 1


def test_a_result_rebuilds_its_system_and_solvers(saved):
    assert ck.rebuild(ck.load(saved)) == (DAMPED, [LINEAR, ck.SemiclassicalStochastic()])


def test_a_plain_callable_saves_but_cannot_be_rebuilt(tmp_path):
    ck.save(DAMPED.replace(atom_shift=np.sin).steady_state(LINEAR), tmp_path / "result.nc")
    with pytest.raises(ValueError, match=r"System.atom.shift.*cannot be rebuilt"):
        ck.rebuild(ck.load(tmp_path / "result.nc"))


def test_a_failed_save_leaves_the_old_file_whole(saved):
    before = saved.read_bytes()
    with pytest.raises(TypeError):
        ck.save(ck.load(saved).assign_attrs(note=object()), saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file(saved, kept):
    saved.write_bytes(saved.read_bytes()[: int(kept * saved.stat().st_size)])
    with pytest.raises(ValueError, match="damaged, cut short"):
        ck.load(saved)


def test_foreign_and_newer_files(saved, tmp_path):
    xr.Dataset({"a": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="not written by cavitykit"):
        ck.load(tmp_path / "other.nc")
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match="Upgrade cavitykit"):
        ck.load(saved)


@pytest.mark.parametrize(
    "system",
    [
        GENERIC.replace(state_positions=[[0.1, np.nan]] * 600, pump_eta=1j),
        TILTED.replace(state=ck.BoseHubbard(3, 2.0), atom_shift=ck.Interpolated([0, 1], [1, 2])),
        ZEEMAN.replace(cavity_polarization=(1, 1j, 0), state=ck.RandomFilling([0.1, 0.2, 0.3])),
    ],
)
def test_json_round_trip_also_with_a_byte_order_mark_and_crlf(system):
    text = "\ufeff" + system.to_json().replace("\n", "\r\n")
    assert ck.System.from_json(text) == ck.System.from_json(text.encode()) == system


def test_json_builds_only_known_classes():
    with pytest.raises(ValueError, match=r"unknown type 'os\.system'"):
        ck.System.from_json(DAMPED.to_json().replace('"Gradient"', '"os.system"'))
