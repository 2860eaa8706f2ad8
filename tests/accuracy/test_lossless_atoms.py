"""The paper's eight atoms have no decay, so a search for their mean field can take very long."""

import numpy as np
import pytest

import cavitykit as ck
from cavitykit.accuracy.cases import RoughMeanField
from tests.systems import EIGHT, may_not_settle

pytestmark = pytest.mark.filterwarnings("ignore:Rare, bright shots")

SCAN = {"pump_frequency": np.linspace(0, 0.08, 200)}


def test_a_weak_probe_gets_the_linear_solver_and_a_small_error():
    result = EIGHT.steady_state(None, SCAN)
    assert ck.rebuild(result)[1] == ck.LinearStochastic()
    assert result.approximation_error < 0.02


def test_a_strong_probe_gets_a_warning():
    with pytest.warns(ck.ApproximationWarning, match="saturate"):
        result = EIGHT.replace(pump_eta=0.01).steady_state(ck.LinearStochastic(), SCAN)
    assert result.approximation_error > 0.3


@pytest.mark.filterwarnings("ignore::cavitykit.ApproximationWarning")
@pytest.mark.parametrize("eliminated", [True, False])
def test_rough_mean_field_gives_the_rising_branch_and_seeks_no_other(eliminated):
    cloud = ck.System(
        cavity=ck.Cavity(0.2, 1), state=ck.Cloud(1000), atom=ck.Atom(gamma=1), pump=ck.Pump(1)
    )
    solvers = RoughMeanField(eliminated), ck.SemiclassicalStochastic(eliminated)
    rough, full = (cloud.steady_state(each, {"pump_eta": [20, 60, 100]}) for each in solvers)
    np.testing.assert_allclose(rough.field, full.field, rtol=1e-9)
    assert full.multistable_fraction.values.tolist() == [0, 1, 0]
    assert not rough.multistable_fraction.any()


@may_not_settle
@pytest.mark.filterwarnings("ignore::cavitykit.ApproximationWarning")
def test_rough_mean_field_flags_a_jump_that_is_too_stiff_to_follow():
    cloud = ck.System(
        cavity=ck.Cavity(20, 1e4), state=ck.Cloud(1000), atom=ck.Atom(gamma=1), pump=ck.Pump(1)
    )
    result = cloud.steady_state(RoughMeanField(False), {"pump_eta": [2000, 10000]})
    assert result.unsettled_fraction.values.tolist() == [0, 1]
