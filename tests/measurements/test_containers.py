"""A Dataset that is filled in directly, against one from xarray's own constructor."""

import pickle

import numpy as np
import pytest
import xarray as xr

from cavitykit.measurements import containers

DATA = {
    "field": (("frequency", "mode"), np.arange(6.0).reshape(3, 2) * 1j),
    "shots": (("shot",), np.ones(4, bool)),
    "total": ((), np.array(2.5)),
}
COORDINATES = {
    "frequency": np.array([0.5, -1.0, 2.0]),
    "eta": ("frequency", np.array([1, 2, 3j])),
    "mode": np.array(["plus", "minus"], dtype=object),
}


def test_the_direct_way_is_open():
    assert containers.IS_DIRECT


@pytest.mark.parametrize("is_direct", [True, False])
def test_it_behaves_as_xarrays_own(monkeypatch, is_direct):
    monkeypatch.setattr(containers, "IS_DIRECT", is_direct)
    ours = containers.dataset_of(DATA, COORDINATES, {"verb": "test"})
    theirs = xr.Dataset(DATA, COORDINATES | {"shot": np.arange(4)}, {"verb": "test"})
    for use in (
        lambda each: each,
        lambda each: each.sel(frequency=0.5).sel(mode="minus"),
        lambda each: each.sortby("frequency").diff("frequency"),
        lambda each: xr.concat([each, each], "frequency", data_vars="minimal"),
        lambda each: pickle.loads(pickle.dumps(each)),
    ):
        xr.testing.assert_identical(use(ours), use(theirs))


def test_a_coordinate_does_not_follow_the_users_array():
    values = np.array([0.5, -1.0, 2.0])
    result = containers.dataset_of(DATA, {"frequency": values}, {})
    values[0] = 7
    assert result.frequency[0] == 0.5


def test_sizes_that_disagree_are_refused():
    with pytest.raises(ValueError, match="both 3 and 2 values along frequency"):
        containers.dataset_of(DATA, {"frequency": np.zeros(2)}, {})
