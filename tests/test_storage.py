import subprocess
import sys
import tracemalloc
import zipfile
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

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


TEXT = st.text(max_size=6) | st.sampled_from(["days since 2020-01-01", "seconds", "bool", "field"])
NAMES = st.text(max_size=4) | st.sampled_from(
    [
        *("scale_factor", "add_offset", "_FillValue", "missing_value", "units", "calendar"),
        *("dtype", "coordinates", "bounds", "_Unsigned", "_Encoding", "CLASS", "DIMENSION_LIST"),
        *("_NCProperties", "note__json", "cavitykit_attributes", "cavitykit_dtype", "grid_mapping"),
        *("format_version", 3),
    ]
)
ARRAYS = hnp.arrays(
    st.sampled_from(["i8", "f8", "f4", "u1", "c16", "?", "U2", "m8[ms]"]),
    hnp.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=2),
)
VALUES = st.recursive(
    st.one_of(
        *(TEXT, st.none(), st.booleans(), st.integers(), st.floats(), st.complex_numbers()),
        *(
            st.binary(max_size=3),
            st.dates(),
            st.just(datetime(2020, 1, 2, 3, 4, 5, 6, UTC)),
        ),
        *(st.timedeltas(), ARRAYS),
        st.sampled_from([np.float32(0.1), np.int16(3), Path("a/b"), {"complex": [1, 2]}, {1}]),
    ),
    lambda inner: st.lists(inner, max_size=2) | st.tuples(inner) | st.dictionaries(NAMES, inner),
    max_leaves=3,
)
NOTES = st.dictionaries(NAMES, VALUES, max_size=4)
#: One variable of each type that a user may add.
EXTRAS = xr.Dataset(
    {
        "exposure": np.timedelta64(5, "ms"),
        "taken": ("shot", np.array(["2020-01-02T03:04:05.123456789", "NaT"], "M8[ns]")),
        "single": ("shot", np.array([1j, np.nan], "c8")),
        "parts": (("shot", "real_imag"), np.eye(2, dtype="f4")),
        "label": ("shot", np.array(["", "é"], object)),
        "code": ("shot", [b"ab", b"c"]),
        "kept": ("shot", [True, False]),
        "counts": ("shot", np.array([0, 255], "u1")),
    },
    {"shot": ["a", "bc"], "laser power": ("shot", [1.0, np.nan])},
)


@settings(max_examples=25)
@given(notes=st.lists(NOTES, min_size=3, max_size=3), name=st.sampled_from(list(EXTRAS.variables)))
def test_load_returns_exactly_what_save_was_given(notes, name, tmp_path):
    dataset = EXTRAS.copy()
    dataset.attrs, dataset[name].attrs, dataset["laser power"].attrs = notes
    ck.save(dataset, tmp_path / "a.nc")
    loaded = ck.load(tmp_path / "a.nc")
    xr.testing.assert_equal(loaded, dataset)
    assert list(loaded) == list(dataset)
    for found, expected in [
        (loaded, dataset),
        *((loaded[k], dataset[k]) for k in dataset.variables),
    ]:
        assert getattr(found, "dtype", None) == getattr(expected, "dtype", None)
        assert {k: repr(v) for k, v in found.attrs.items()} == {
            k: repr(v) for k, v in expected.attrs.items()
        }


def test_plain_xarray_reads_dates_and_rescales_nothing(tmp_path):
    dataset = EXTRAS[["taken", "counts"]].copy()
    dataset.counts.attrs = {"scale_factor": 2.0, "units": "clicks"}
    ck.save(dataset, tmp_path / "a.nc")
    plain = xr.load_dataset(tmp_path / "a.nc")
    np.testing.assert_array_equal(plain.taken, dataset.taken)
    np.testing.assert_array_equal(plain.counts, dataset.counts)
    assert plain.counts.units == "clicks"


def test_an_earlier_format_is_not_rescaled_either(tmp_path):
    old = xr.Dataset({"exposure": np.timedelta64(5, "ms"), "a": 1.0}, attrs={"format_version": 2})
    old.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    notes = {"scale_factor": 2.0, "units": "days since 2020-01-01"}
    with h5py.File(tmp_path / "a.nc", "a") as file:
        file["a"].attrs.update(notes)
    old.a.attrs = notes
    xr.testing.assert_identical(ck.load(tmp_path / "a.nc"), old)


@pytest.mark.parametrize("kind", ["external", "link", "soft link", "virtual", "group"])
def test_a_file_that_points_to_another_is_refused(saved, kind):
    with h5py.File(other := saved.with_name("other.h5"), "w") as file:
        file["data"] = np.arange(8, dtype="u1")
    with h5py.File(saved, "a") as file:
        if kind == "external":
            file.create_dataset("extra", (8,), "u1", external=[(other, 0, 8)])
        elif kind == "virtual":
            layout = h5py.VirtualLayout((8,), "u1")
            layout[:] = h5py.VirtualSource(other, "data", (8,))
            file.create_virtual_dataset("extra", layout)
        elif kind == "group":
            file.create_group("extra")["inner"] = h5py.ExternalLink(other, "data")
        else:
            file["far" if kind == "soft link" else "extra"] = h5py.ExternalLink(other, "data")
            if kind == "soft link":
                file["extra"] = h5py.SoftLink("/far")
    with pytest.raises(ValueError, match=r"'(extra|far)'.*another file"):
        ck.load(saved)


def refused_in_little_memory(call, message):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", [10**8, 10**13])
def test_a_small_file_that_declares_a_huge_array(saved, size):
    with h5py.File(saved, "a") as file:
        file.create_dataset("extra", (size,), "f8", chunks=(1000,))
    refused_in_little_memory(lambda: ck.load(saved), "declares .* MiB.*limit")


def test_a_small_checkpoint_that_declares_a_huge_array(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "run.npz", "w") as archive:
        for name in ("header", "blocks", "values"):
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": "|u1", "fortran_order": False, "shape": (10**9,)}
                np.lib.format.write_array_header_1_0(member, header)
    execution = ck.Execution(checkpoint=path)
    refused_in_little_memory(lambda: DAMPED.steady_state(LINEAR, None, execution), "declares")


def test_a_fit_of_too_many_rows():
    axes = {name: np.arange(1.0, 10**5) for name in ("pump_frequency", "pump_eta")}
    data = xr.DataArray(np.broadcast_to(0.5, (99_999, 99_999)), axes)
    refused_in_little_memory(lambda: ck.fit(DAMPED, LINEAR, data, ["cavity_g0"]), "rows.*limit")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_save_that_runs_out_of_room_loses_nothing(saved):
    script = """
import gc, resource, sys, numpy as np, xarray as xr, cavitykit as ck
large, limits = xr.Dataset({"x": ("n", np.arange(1e5))}), resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
try:
    ck.save(large, sys.argv[1])
except OSError:
    gc.collect()
    print(large.x.size)
"""
    before = saved.read_bytes()
    done = subprocess.run([sys.executable, "-c", script, saved], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "100000\n"), done.stderr
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("text", ["in the notes", "on a variable", "as a label", "in a list"])
def test_a_changed_bit_in_any_text_is_noticed(text, tmp_path):
    values = ("n", [1.0], {"note": "on a variable"})
    notes = {"note": "in the notes", "more": ["in a list"]}
    ck.save(xr.Dataset({"x": values}, {"n": ["as a label"]}, notes), path := tmp_path / "a.nc")
    content = bytearray(path.read_bytes())
    content[content.index(text.encode())] ^= 2
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        ck.load(path)


def test_another_program_may_add_a_note(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["operator"] = "night shift"
    assert ck.load(saved).attrs["operator"] == "night shift"
