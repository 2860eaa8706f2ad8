"""Data as users hold it."""

import numpy as np
import pandas as pd
import pytest

import cavitykit as ck
from tests.systems import GENERIC, any_regime

SHOTS = [[0.25, np.nan], [0.2, 0.8]]


@pytest.mark.parametrize(
    "rows",
    [
        [np.ma.array([0.25, 0.7], mask=[0, 1]), np.ma.array([0.2, 0.8])],
        np.ma.array([[0.25, 0.7], [0.2, 0.8]], mask=[[0, 1], [0, 0]]),
        [[0.25], [0.2, 0.8]],
        ([0.25, None], np.array([0.2, 0.8])),
        pd.DataFrame(SHOTS, columns=["x1", "x2"]).convert_dtypes(),
        pd.DataFrame([[0.25, pd.NA], [0.2, 0.8]]),
        pd.DataFrame({"shot": [0, 1, 1], "x": [0.25, 0.2, 0.8]}).groupby("shot").x.apply(list),
    ],
)
def test_shots_of_different_size(rows):
    np.testing.assert_array_equal(GENERIC.replace(state_positions=rows).positions(), SHOTS)


def test_an_empty_shot_and_a_nullable_column():
    np.testing.assert_array_equal(ck.FixedPositions([[], [0.1]]).positions, [[np.nan], [0.1]])
    column = pd.Series([1, None], dtype="Int64")
    np.testing.assert_array_equal(ck.FixedPositions(column).positions, [1, np.nan])


@pytest.mark.parametrize(
    "filled",
    [np.eye(2, dtype=bool), [True, False], [[True], [True, None]], pd.DataFrame([[True, False]])],
)
def test_occupancy_is_not_position(filled):
    with pytest.raises(TypeError, match="got booleans"):
        ck.FixedPositions(filled)


@pytest.mark.parametrize(
    "columns", ["xyz", "ZYX", ["x_um", "y_um", "signal"], ["x (um)", "y", "z"]]
)
def test_coordinates_are_not_shots(columns):
    with pytest.raises(ValueError, match="coordinates of atoms"):
        ck.FixedPositions(pd.DataFrame(np.ones((4, 3)), columns=list(columns)))


def test_a_table_that_runs_downwards():
    shape = ck.Interpolated([3, 2, 1], [30, 20, 10])
    assert shape([0, 1.5, 9]).tolist() == [10, 15, 30]
    with pytest.raises(ValueError, match="must increase"):
        ck.Interpolated([1, 3, 2], [0, 0, 0])


def test_a_repeated_json_key():
    text = GENERIC.to_json().replace('"kappa": 1.3', '"kappa": 1.3, "kappa": 2.0')
    with pytest.raises(ValueError, match=r"'kappa' twice, as 1\.3 and 2\.0"):
        ck.System.from_json(text)


@any_regime
def test_atoms_that_all_sit_on_nodes():
    with pytest.warns(UserWarning, match="Every atom.*node"):
        GENERIC.replace(state_positions=[0, 1, 2.5]).steady_state(ck.LinearStochastic())
    result = GENERIC.replace(state_positions=[0, 1, 2.25]).steady_state(ck.LinearStochastic())
    assert "node" not in result.attrs["warnings"]
