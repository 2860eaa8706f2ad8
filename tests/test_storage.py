import h5py
import numpy as np
import pytest
import xarray as xr

import cavitykit as ck
from cavitykit.support.versions import FORMAT_VERSION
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
        assert plain.attrs["format_version"] == FORMAT_VERSION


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
        file.attrs["format_version"] = FORMAT_VERSION + 1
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


def test_rebuilding_follows_a_selection(saved):
    result, semiclassical = ck.load(saved), ck.SemiclassicalStochastic()
    one = result.sel(pump_eta=0.5j, lattice_sites=[2], solver="SemiclassicalStochastic")
    assert ck.rebuild(one) == (DAMPED.replace(pump_eta=0.5j, lattice_sites=2), semiclassical)
    assert ck.rebuild(result.isel(solver=[1]))[1] == [semiclassical]
    with pytest.raises(ValueError, match="swept over 'pump_eta'"):
        ck.rebuild(result.isel(pump_eta=1, drop=True))
    modes = DAMPED.modes(LINEAR)
    assert ck.rebuild(modes.mean("realization", keep_attrs=True))[0] == DAMPED


def test_joined_results_never_rebuild_the_wrong_system():
    first, second = (
        DAMPED.replace(cavity_g0=g0).steady_state(LINEAR, {"pump_eta": [eta, 2 * eta]})
        for g0, eta in ((2, 0.1), (1, 0.3))
    )
    runs = xr.concat([first, second.assign_coords(pump_eta=first.pump_eta)], "run")
    along = xr.concat([first, second], "pump_eta")
    assert ck.rebuild(runs.isel(run=0))[0] == DAMPED
    for joined in (runs, runs.isel(run=1), along, along.isel(pump_eta=-1)):
        with pytest.raises(ValueError, match="joined"):
            ck.rebuild(joined)


def test_any_plain_attribute_and_label_saves(tmp_path):
    notes = {
        "checked": True,
        "who": None,
        "tags": ["a"],
        "knobs": {"eta": 1j},
        "big": 2**70,
        "no": [],
    }
    result = xr.concat([DAMPED.steady_state(LINEAR).assign_attrs(notes)] * 2, "day")
    result["day"] = np.array(["2020-01-01", "2020-01-02"], "datetime64[ns]")
    result.field.attrs["calibrated"] = False
    ck.save(result, tmp_path / "a.nc")
    xr.testing.assert_identical(ck.load(tmp_path / "a.nc"), result)


def test_a_file_from_plain_xarray_points_to_load(saved):
    plain = xr.load_dataset(saved)
    assert ck.rebuild(plain)[0] == DAMPED
    with pytest.raises(ValueError, match=r"cavitykit\.load"):
        ck.plot.comparison(plain, "field")
