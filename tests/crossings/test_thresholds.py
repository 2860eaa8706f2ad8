"""Wherever the code changes its way with the size of a job, both ways give the same answer."""

import collections
import sys
import threading

import numpy as np
import pytest

import cavitykit as ck
from cavitykit.measurements.steady_state import SteadyState
from cavitykit.model.states import hubbard
from cavitykit.solvers.hierarchy import operators
from tests.crossings.recipes import every_job, for_some_recipes, solved
from tests.crossings.test_invariance import assert_alike, plain
from tests.systems import DAMPED, GENERIC, any_regime, assert_same, may_not_settle

pytestmark = [any_regime, may_not_settle]

LINEAR, KEPT = ck.LinearStochastic(), ck.LinearStochastic(False)
SCAN = {"pump_frequency": np.linspace(-1, 1, 12)}
WEAK, SQUARE = GENERIC.replace(pump_eta=0.01), {"pump_eta": ck.Window(0, 1)}
RING = DAMPED.replace(cavity=ck.Multimode.ring(0.8, 1.3, 0.2, 0.3), atom_dephasing=0.1)
THREE = WEAK.replace(state_positions=[-0.21, 0.33, 0.7])
ALIKE = GENERIC.replace(state_positions=[0.2] * 3)
HUGE = 10**9


def spectrum(system=DAMPED, solver=LINEAR):
    return lambda: solved(system, solver, "steady_state", sweep=SCAN)


def motion(solver, system=GENERIC):
    return lambda: solved(system, solver, "evolve", times=[0, 0.7, 2], envelopes=SQUARE)


def delays(solver, system=GENERIC):
    return lambda: solved(system, solver, "coherence", delays=[0, 0.7])


#: Each size at which Python code changes its way: the value that makes any job count as large, and
#: a call that the change reaches. Other modules that import the same name follow it after a space.
THRESHOLDS = {
    "averaging.job._SMALL_SECONDS": (0, spectrum()),
    "averaging.job._CHUNK_BYTES": (1, spectrum()),
    "averaging.job._MAX_BLOCK": (1, spectrum()),
    "averaging.sweep._FEW_POINTS": (0, spectrum()),
    "measurements.evolve._MANY_TIMES": (0, motion(LINEAR)),
    "model.beams._MANY": (0, spectrum()),
    "model.encoding._LONGEST_LIST": (0, spectrum(GENERIC)),
    "model.schedule._FEW_PIECES": (0, motion(LINEAR)),
    "model.schedule._STIFF": (0, motion(ck.MasterEquation())),
    "model.states.hubbard._DENSE": (3, spectrum(DAMPED.replace(state=ck.BoseHubbard(3, 2.1)))),
    "numerics.lindblad._STACKED": (1, None),
    "numerics.lindblad.DENSE solvers.master_equation.dynamics solvers.master_equation.operators "
    "solvers.master_equation.steady_state": (3, spectrum(GENERIC, ck.MasterEquation())),
    "numerics.shifted._FEW": (0, spectrum(DAMPED.replace(atom_dipole_direction=(0, 0, 1)))),
    "numerics.sobol._FEW": (0, spectrum()),
    "solvers.hierarchy.operators._DENSE_ATOMS": (0, delays(ck.ExactHierarchy())),
    "solvers.linear.fast.closed_form._SMALL": (0, spectrum(GENERIC)),
    "solvers.linear.fast.exponential._DENSE": (0, motion(KEPT, GENERIC.replace(cavity_kappa=1e6))),
    "solvers.linear.incoherent._ELEMENTS": (1, spectrum(RING)),
    "solvers.pairs.steady_state._DENSE": (0, spectrum(GENERIC, ck.PairCorrelated())),
    "solvers.physics.regression._SMALL": (0, delays(ck.MasterEquation())),
    "solvers.semiclassical.fast.few_atoms.MOST_ATOMS": (
        0,
        spectrum(GENERIC, ck.SemiclassicalStochastic()),
    ),
    "solvers.symmetric.resolvent._CUT_ONCE": (0, spectrum(ALIKE, ck.ExactSymmetric())),
    "solvers.symmetric.resolvent._CUT_OFTEN": (0, delays(ck.ExactSymmetric(), ALIKE)),
    "solvers.symmetric.solution._WHOLE": (
        0,
        motion(ck.ExactSymmetric(), ALIKE.replace(state_positions=[0.2] * 20, cavity_g0=0.2)),
    ),
    "solvers.two_photon.delays._DENSE": (2, delays(ck.TwoPhoton(), THREE)),
}


@pytest.fixture(autouse=True)
def _no_operators_left_over():
    yield
    forget_operators()


def forget_operators():
    """They are kept in the form, dense or sparse, that the threshold gave them."""
    for each in (*vars(operators).values(), *vars(hubbard).values()):
        getattr(each, "cache_clear", list)()


def set_threshold(patch, key, value):
    forget_operators()
    name, *importers = key.split()
    patch.setattr(f"cavitykit.{name}", value)
    for module in importers:
        patch.setattr(f"cavitykit.{module}.{name.rpartition('.')[2]}", value)


def traced(call):
    """The result of a call, and how often it ran each line of the package, on any thread."""
    lines, folder = collections.Counter(), ck.__path__[0]

    def note(frame, event, _):
        if not frame.f_code.co_filename.startswith(folder):
            return None
        lines[frame.f_code, frame.f_lineno] += 1
        return note

    before = sys.gettrace()
    for set_trace in (sys.settrace, threading.settrace):
        set_trace(note)
    try:
        return call(), lines
    finally:
        for set_trace in (sys.settrace, threading.settrace):
            set_trace(before)


@pytest.mark.parametrize("key", [key for key, (_, call) in THRESHOLDS.items() if call])
def test_both_sides_of_a_threshold_are_reached_and_agree(key, monkeypatch):
    (low, call), runs = THRESHOLDS[key], []
    for value in (HUGE, low):
        set_threshold(monkeypatch, key, value)
        call()  # which fills any cache
        forget_operators()
        runs.append(traced(call))
    (small, small_lines), (large, large_lines) = runs
    assert small_lines != large_lines
    assert_alike(plain(large), plain(small), key)


def check_as_if_large(recipe, solver, verb):
    system = recipe.system()
    arguments = recipe.arguments(verb) | {"sweep": {"atom_frequency": [0.1, 0.45]}}
    if (expected := solved(system, solver, verb, **arguments)) is None:
        return
    with pytest.MonkeyPatch.context() as patch:
        for key, (low, _) in THRESHOLDS.items():
            set_threshold(patch, key, low)
        found = solved(recipe.system(), solver, verb, **arguments)
    for point in range(2):
        each = ({k: v[point] for k, v in plain(result).items()} for result in (found, expected))
        assert_alike(*each, system)


@every_job
def test_a_job_that_counts_as_large_has_the_same_answer(solver, verb, request):
    needs = "varying" if verb == "evolve" else None
    for_some_recipes(
        lambda recipe: check_as_if_large(recipe, solver, verb), request, solver, verb, needs=needs
    )


def test_these_tests_catch_a_long_column_that_is_cut_to_one_entry(monkeypatch):
    """Release 0.3.0 did that to the mirrors' rates, and crashed beyond 1,024 times and points."""
    whole = SteadyState._mirrors

    def cut(self, experiment, points):
        mirrors = whole(self, experiment, points)
        is_long = len(points) > 1024
        return mirrors._replace(eta=mirrors.eta[:1]) if is_long else mirrors

    monkeypatch.setattr(SteadyState, "_mirrors", cut)
    with pytest.raises(ValueError, match="reshape"):
        test_thousands_of_times_or_points_agree_with_three(KEPT, 201, 21)


# Kernels have their thresholds compiled in, so the tests below cross them with real sizes.


@pytest.mark.parametrize(
    "solver", [KEPT, ck.SemiclassicalStochastic(), ck.ExactHierarchy()], ids=repr
)
@pytest.mark.parametrize(("times", "points"), [(12_001, 1), (201, 21), (3, 4501), (None, 9001)])
def test_thousands_of_times_or_points_agree_with_three(solver, times, points):
    def found(pick):
        sweep = {"pump_frequency": pick(np.linspace(-1, 1, points))}
        if times is None:
            return WEAK.steady_state(solver, sweep)
        envelopes = dict.fromkeys(["cavity_g0", "cavity_kappa"], 1 + ck.Gaussian(1, 1))
        ramps = {"atom_frequency": ck.Gradient(0.3)}
        return WEAK.evolve(
            solver, pick(np.linspace(0, 2, times)), envelopes, "ground", sweep, ramps=ramps
        )

    few, many = found(lambda axis: axis[:: len(axis) // 2 or 1]), found(lambda axis: axis)
    assert_alike(plain(many.sel(few.coords)), plain(few), solver)


@pytest.mark.parametrize("solver", [LINEAR, KEPT, ck.SemiclassicalStochastic(False)], ids=repr)
@pytest.mark.parametrize("copies", [7, 40, 130])
def test_many_copies_of_each_atom_with_a_weaker_coupling_act_as_one(solver, copies):
    """Each atom feels the same light if g shrinks, and η grows, by the root of their number."""
    crowd = GENERIC.replace(
        state_positions=np.repeat(GENERIC.state.positions, copies) + 1e-10 * np.arange(2 * copies),
        cavity_g0=GENERIC.cavity.g0 / copies**0.5,
        pump_eta=GENERIC.pump.eta * copies**0.5,
    )
    for call in (spectrum, lambda system, solver: motion(solver, system)):
        names = ["transmission_amplitude", "excited_fraction"]
        assert_same(call(crowd, solver)(), call(GENERIC, solver)(), 1e-6, names)


CLOUD = DAMPED.replace(state=ck.Cloud(2e4, 512, poisson=True), cavity_g0=0.02, lattice_width=0.3)


@pytest.mark.parametrize(
    ("key", "low"),
    [("averaging.sampling._MOST_CORRECTED", 0), ("model.states.cloud._NEARLY_NORMAL", 0)],
)
def test_two_ways_to_draw_a_cloud_agree_within_their_errors(key, low, monkeypatch):
    results = []
    for value in (HUGE, low):
        set_threshold(monkeypatch, key, value)
        results.append(traced(spectrum(CLOUD)))
    (one, lines), (other, other_lines) = results
    assert lines.keys() != other_lines.keys()
    assert (abs(one.field - other.field) < 4 * np.hypot(one.field_error, other.field_error)).all()
