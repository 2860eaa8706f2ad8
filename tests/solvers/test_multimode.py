"""Several modes of the cavity."""

import attrs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import cavitykit as ck
from tests.systems import (
    DAMPED,
    GENERIC,
    OBSERVABLES,
    STEADY,
    any_regime,
    assert_same,
    may_have_tails,
    may_not_settle,
)

pytestmark = [any_regime, may_have_tails]

LINEAR, MEAN_FIELD = ck.LinearStochastic(), ck.SemiclassicalStochastic()
BLOCH, KEPT = ck.SemiclassicalStochastic(False), ck.MasterEquation(False)
ALL = [LINEAR, ck.LinearStochastic(False), MEAN_FIELD, BLOCH, ck.MasterEquation(), KEPT]
RING = GENERIC.replace(cavity=ck.Multimode.ring(0.8, 1.3, -0.4))
PULSE = {"pump_eta": ck.Window(0, 1) * 0.3j, "atom_shift": ck.Gradient(0.5)}


def random_modes(rng, count, polarized=False):
    """Modes of any shape, loss and mixing, with a drive for each."""
    modes = {
        f"m{m}": ck.Cavity(
            *rng.uniform(0.4, 1.5, 2),
            rng.normal(),
            mode=ck.Interpolated([-1, 0, 1, 2], rng.normal(size=8).view(complex)),
            polarization=rng.normal(size=6).view(complex) if polarized else "pi",
            input_share=rng.uniform(0.1, 0.9),
        )
        for m in range(count)
    }
    mixing = rng.normal(size=(count, 2 * count)).view(complex) / 4
    eta = dict(zip(modes, rng.normal(size=2 * count).view(complex) / 4, strict=True))
    return {"cavity": ck.Multimode(modes, mixing + mixing.conj().T), "pump_eta": eta}


def random_system(seed, modes, atoms):
    rng = np.random.default_rng(seed)
    return GENERIC.replace(state_positions=rng.uniform(-1, 2, atoms), **random_modes(rng, modes))


def dense(system):
    """The couplings, the motion of (σ, a) and its drive."""
    x, modes, pump = np.ravel(system.state.positions), system.cavity.modes, system.pump
    g = np.array([mode.coupling(x) for mode in modes.values()]).T
    rates = [mode.kappa - 1j * (pump.frequency - mode.frequency) for mode in modes.values()]
    own = system.atom.gamma - 1j * (pump.frequency - system.atom.frequency - system.atom.shift(x))
    cavity = 1j * system.cavity.mixing - np.diag(rates)
    motion = np.block([[-np.diag(own), 1j * g], [1j * g.conj().T, cavity]])
    return g, motion, 1j * np.array([*[pump.transverse] * len(x), *pump.eta.values()])


seeds = st.integers(0, 10**6)


@pytest.mark.parametrize(
    ("solver", "fields", "excited", "digits"),
    [
        (LINEAR, [-0.02908418 + 0.25170654j, -0.21585390 + 0.06056669j], None, 1e-8),
        (BLOCH, [-0.04888701 + 0.24420653j, -0.20761188 + 0.02625125j], 0.10578694, 1e-8),
        (KEPT, [-0.05926 + 0.24382j, -0.17124 + 0.03376j], 0.11565, 1e-5),
    ],
)
def test_reference_values_of_a_ring(solver, fields, excited, digits):
    result = RING.steady_state(solver)
    assert result.cavity_mode.values.tolist() == ["forward", "backward"]
    np.testing.assert_allclose(result.field, fields, rtol=0, atol=digits)
    assert excited is None or result.excited_fraction == pytest.approx(excited, abs=digits)


@pytest.mark.parametrize("solver", ALL, ids=repr)
@pytest.mark.parametrize(
    "atom", [GENERIC.atom, ck.ZeemanAtom(0, 0.2, ground=0, excited=1, larmor=0.3, g_excited=1)]
)
def test_one_mode_is_the_plain_cavity(solver, atom):
    plain = GENERIC.replace(atom=atom, cavity_polarization="x", pump_eta=0.2)
    if isinstance(solver, ck.MasterEquation) and isinstance(atom, ck.ZeemanAtom):
        plain = plain.replace(state_positions=[0.2])
    wrapped = plain.replace(cavity=ck.Multimode({"only": plain.cavity}))
    names = (*OBSERVABLES, "reflection", "transmission_amplitude")
    start = ck.Prepared(0.3 * (atom is GENERIC.atom), 1.0, 0.1j * solver.keeps_cavity)
    for call in (
        lambda s: s.steady_state(solver, {"pump_frequency": [0.1, 0.4]}),
        lambda s: s.evolve(solver, [0, 0.5, 2], PULSE, start, chirp=ck.Gradient(0.2)),
        lambda s: s.evolve(solver, [0, 0.5, 2], PULSE, "steady"),
    ):
        assert_same(call(wrapped).sel(cavity_mode="only"), call(plain), 1e-7, names)
    found, expected = (each.profiles(solver, [-1, 0, 1]) for each in (wrapped, plain))
    assert_same(found, expected, 1e-7, ("polarization", "excited_density"))


@given(seed=seeds, modes=st.integers(1, 4), atoms=st.integers(1, 5))
def test_the_linear_solver_is_a_dense_solve(seed, modes, atoms):
    system = random_system(seed, modes, atoms)
    _, motion, drive = dense(system)
    state, result = np.linalg.solve(motion, -drive), system.steady_state(LINEAR)
    np.testing.assert_allclose(result.field, state[atoms:], 1e-10)
    assert result.excited_fraction == pytest.approx(np.mean(abs(state[:atoms]) ** 2), rel=1e-10)
    profile = system.profiles(LINEAR, [-1, 2])
    assert 3 * profile.polarization.item() == pytest.approx(state[:atoms].sum(), rel=1e-10)
    found = system.modes(ck.LinearStochastic(False)).isel(realization=0)
    rates = np.linalg.eigvals(motion)
    rates = rates[np.argsort(-rates.imag)]
    np.testing.assert_allclose(found.decay_rate + 1j * (found.frequency - 0.3), -rates, 1e-9)


def test_the_fast_spectrum_has_the_statistics_of_its_shots():
    system = DAMPED.replace(
        cavity=ck.Multimode.ring(2, 100, backscatter=30), ensemble_realizations=77
    )
    scan = {"pump_frequency": np.linspace(-1, 1, 600)}
    found, slow = (system.replace(atom_dephasing=x).steady_state(LINEAR, scan) for x in (0, 1e-30))
    xr.testing.assert_allclose(found, slow, rtol=1e-8, atol=1e-20)


@pytest.mark.parametrize("solver", ALL, ids=repr)
def test_a_ring_is_the_same_as_two_standing_waves(solver):
    root, x = np.sqrt(2), np.ravel(RING.state.positions)
    running = RING.replace(pump_eta=0.1)
    waves = {"cos": np.cos(2 * np.pi * x), "sin": np.sin(2 * np.pi * x)}
    modes = {k: ck.Cavity(0.8 * root, 1.3, -0.4, ck.Interpolated(x, v)) for k, v in waves.items()}
    standing = running.replace(
        cavity=ck.Multimode(modes), pump_eta={"cos": 0.1 / root, "sin": 0.1j / root}
    )
    for call in (lambda s: s.steady_state(solver), lambda s: s.evolve(solver, [0, 1], chirp=0.3)):
        one, other = call(running), call(standing)
        np.testing.assert_allclose(
            other.field.values @ [[1, 1], [-1j, 1j]] / root, one.field, atol=1e-7
        )
        for name in ("photon_number", "transmission"):
            np.testing.assert_allclose(
                other[name].sum("cavity_mode"), one[name].sum("cavity_mode"), 1e-6
            )


@pytest.mark.parametrize("solver", ALL[:-1], ids=repr)
def test_linear_polarizations_are_the_same_as_circular_ones(solver):
    atom = ck.ZeemanAtom(
        gamma=0.3, ground=0.5, excited=1.5, g_ground=2, g_excited=4 / 3, larmor=0.2
    )
    base, root = GENERIC.replace(atom=atom, state_positions=[0.2], pump_transverse=0), np.sqrt(2)
    linear = base.replace(cavity=ck.Multimode.polarized(base.cavity), pump_eta=0.2).steady_state(
        solver
    )
    circular = base.replace(
        cavity=ck.Multimode.polarized(base.cavity, ("sigma+", "sigma-")),
        pump_eta={"sigma+": -0.2 / root, "sigma-": 0.2 / root},
    ).steady_state(solver)
    np.testing.assert_allclose(
        circular.field.values @ [[-1, -1j], [1, -1j]] / root, linear.field, 1e-6
    )
    assert circular.photon_number.sum() == pytest.approx(float(linear.photon_number.sum()), 1e-6)


@settings(max_examples=10)
@given(seed=seeds, modes=st.integers(2, 4), is_lambda=st.booleans())
def test_mean_field_is_exact_for_one_atom(seed, modes, is_lambda):
    rng = np.random.default_rng(seed)
    atom = ck.ZeemanAtom(0, 0.2, dephasing=0.1, ground=1, excited=2, g_ground=1, larmor=0.3)
    atom = ck.LambdaAtom(0.2, 0.4j, 0.1, 0.3, 0.02) if is_lambda else atom
    system = GENERIC.replace(atom=atom, state_positions=[0.3], **random_modes(rng, modes, True))
    for call in (
        lambda s: system.steady_state(s),
        lambda s: system.evolve(s, [0, 2], PULSE, chirp=ck.Gradient(1)),
    ):
        assert_same(call(MEAN_FIELD), call(ck.MasterEquation()), 1e-7)


@pytest.mark.parametrize("solver", ALL[:-1], ids=repr)
@settings(max_examples=6)
@given(seed=seeds, modes=st.integers(2, 3))
def test_power_balances_over_all_modes(solver, seed, modes):
    system = random_system(seed, modes, 3).replace(
        pump_transverse=0, atom_dephasing=0.03, atom_gamma=0.3
    )
    result, cavities = system.steady_state(solver), system.cavity.modes
    flux = sum(
        abs(system.pump.eta[k]) ** 2 / (2 * c.kappa * c.input_share) for k, c in cavities.items()
    )
    scattered = 2 * 0.3 * 3 * result.excited_fraction / flux
    assert (result.transmission + result.reflection).sum() + scattered == pytest.approx(1, rel=1e-7)


@may_not_settle
@pytest.mark.parametrize("eliminated", [True, False])
def test_settled_states_are_stable_against_a_dense_jacobian(eliminated):
    outcomes = []
    for seed in range(40):
        system = random_system(seed, 2, 3).replace(
            atom_gamma=0.003, pump_transverse=0.2 * (seed % 3)
        )
        (g, motion, drive), x = dense(system), np.ravel(system.state.positions)
        response = np.linalg.inv(-motion[3:, 3:]) * eliminated
        own = np.einsum("jm,mn,jn->j", g, response, g.conj())

        def change(y, g=g, motion=motion, drive=drive, response=response, own=own):
            sigma, a, n = y[:6].view(complex), y[6:10].view(complex), y[10:]
            source = drive[3:] + motion[3:, :3] @ sigma
            omega = 1j * g @ (a + response @ source) + drive[:3] + own * sigma
            by_sigma = (motion.diagonal()[:3] - own) * sigma + (1 - 2 * n) * omega
            by_field = motion[3:, 3:] @ a + source * (not eliminated)
            by_n = 2 * (omega * sigma.conj()).real - 2 * (0.003 + own.real) * n
            return np.concatenate([by_sigma.view(float), by_field.view(float), by_n])

        solver, edges = ck.SemiclassicalStochastic(eliminated), np.sort([-2, *x + 1e-9])
        result, profile = system.steady_state(solver), system.profiles(solver, edges)
        outcomes.append(bool(result.unsettled_fraction))
        if not outcomes[-1]:
            sigma, n = (
                (profile[k] * profile.bin_width).values[x.argsort().argsort()]
                for k in ("polarization", "excited_density")
            )
            y = np.concatenate(
                [sigma.view(float), (result.field.values * (not eliminated)).view(float), n]
            )
            assert abs(change(y)).max() < 1e-9
            jacobian = np.array([change(y + step) - change(y - step) for step in np.eye(13) / 2])
            assert np.linalg.eigvals(jacobian).real.max() < 0
    assert sum(outcomes) < 30
    assert eliminated or any(outcomes)


def test_a_spectator_mode_leaves_hysteresis_and_lasing_as_they_are():
    plain = ck.System(
        cavity=ck.Cavity(0.35, 1),
        lattice=ck.Lattice(1, 0),
        state=ck.Cloud(200, samples=1),
        atom=ck.Atom(gamma=0.5),
        pump=ck.Pump(),
    )
    both = plain.replace(cavity=ck.Multimode({"a": plain.cavity, "b": ck.Cavity(0, 2)}))
    sweep = {"pump_eta": [5, 18, 22, 35, 22, 18, 5]}
    for branch in ("rising", "falling", "scan"):
        found, expected = (
            s.steady_state(attrs.evolve(BLOCH, branch=branch), sweep) for s in (both, plain)
        )
        assert_same(found.sel(cavity_mode="a"), expected, 1e-7, ("field", "multistable_fraction"))
    assert expected.multistable_fraction.any()
    found = both.replace(atom_repump=3).steady_state(BLOCH).sel(cavity_mode="a")
    assert_same(found, plain.replace(atom_repump=3).steady_state(BLOCH), 1e-9)


def test_faraday_rotation():
    """The circular polarizations meet different lines, and x turns by half their phase gap."""
    atom = ck.ZeemanAtom(gamma=1e-3, ground=0, excited=1, g_excited=1, larmor=2, frequency=-50)
    cavity = ck.Multimode.polarized(ck.Cavity(1, 1))
    system = ck.System(
        cavity=cavity, state=ck.FixedPositions([0.25] * 3), atom=atom, pump=ck.Pump(1e-3)
    )
    x, y = system.steady_state(LINEAR).field.values
    plus, minus = (-np.arctan(3 / (50 - 2 * m)) for m in (1, -1))
    assert (y / x).real == pytest.approx(np.tan((minus - plus) / 2), rel=1e-4)


@pytest.mark.filterwarnings("error::cavitykit.ApproximationWarning")
@pytest.mark.judged
def test_a_bragg_lattice_reflects_into_the_other_direction():
    system = DAMPED.replace(lattice=ck.Lattice(100, 0), atom_shift=0, pump=ck.Pump(0.1))
    with pytest.warns(ck.ApproximationWarning, match="Multimode.ring"):
        system.replace(cavity_mode="ring").steady_state(LINEAR)
    ring, cooperativity = system.replace(cavity=ck.Multimode.ring(2, 100)), 100 * 4 / 10
    expected = np.array([1 + cooperativity, cooperativity]) / (1 + 2 * cooperativity)
    np.testing.assert_allclose(ring.steady_state(LINEAR).transmission, expected**2, 1e-9)
    with pytest.warns(ck.ApproximationWarning, match="saturate"):
        ring.replace(pump_eta=300).steady_state(LINEAR)


def test_each_mode_has_its_own_correlations():
    system, solver = RING.replace(state_positions=[0.2]), ck.MasterEquation()
    result, model = system.coherence(solver, [0, 1]), system.to_qutip()
    assert result.g2.dims == ("cavity_mode", "delay")
    a = model.field["forward"]
    expected = (a.dag() ** 2 * a**2 * model.state).tr() / (a.dag() * a * model.state).tr() ** 2
    np.testing.assert_allclose(result.g2.isel(delay=0), [expected.real, 0], atol=1e-9)
    emission = system.emission(solver, [-1, 0, 1]).emission
    np.testing.assert_allclose(*emission.values, 1e-8)


def test_names_files_plots_and_fits(tmp_path):
    system = RING.replace(
        cavity_g0=1, cavity_backward_g0=0.8, pump_eta={"backward": 0.01}, pump_transverse=0
    )
    assert [mode.g0 for mode in system.cavity.modes.values()] == [1, 0.8]
    result = system.steady_state(
        LINEAR, {"pump_eta_backward": [0.01, 0.02], "cavity_kappa": [1, 2]}
    )
    expected = system.replace(pump_eta_backward=0.02, cavity_kappa=2).steady_state(LINEAR)
    np.testing.assert_allclose(result.field[1, 1], expected.field)
    ck.save(result, tmp_path / "ring.nc")
    assert ck.rebuild(ck.load(tmp_path / "ring.nc")) == (system, LINEAR)
    assert len(ck.plot.spectrum(result, "transmission", x="cavity_kappa").lines) == 4

    trace = system.steady_state(LINEAR, {"pump_frequency": np.linspace(-3, 3, 31)}).transmission
    for data in (
        trace,
        trace.sel(cavity_mode="backward"),
        pd.Series(trace[:, 0], trace.indexes["pump_frequency"]),
    ):
        found = ck.fit(system, LINEAR, data, {"cavity_forward_g0": 0.7})
        assert found.values["cavity_forward_g0"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RING.replace(pump_eta={"forwards": 1}), "Did you mean 'forward'"),
        (lambda: GENERIC.replace(pump_eta={"x": 1}), "one mode"),
        (lambda: RING.replace(cavity_backwards_g0=1), "Did you mean 'cavity_backward_g0'"),
        (lambda: RING.replace(cavity_mixing=[[0, 1], [2, 0]]), "not Hermitian"),
        (lambda: RING.replace(cavity_mixing=[[0]]), "2 modes"),
        (lambda: ck.Multimode({}), "between 1 and 32"),
        (lambda: ck.Multimode({"kappa": GENERIC.cavity}), "names a field"),
        (lambda: ck.Multimode.polarized(GENERIC.cavity, ("x", "sigma+")), "not orthogonal"),
        (lambda: RING.steady_state(ck.ExactHierarchy()), "one mode.*Use MasterEquation"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_mean_field_improves_with_more_modes():
    def error(modes, seed):
        g = np.exp(2j * np.pi * np.random.default_rng(seed).random((modes, 2))) / np.sqrt(modes)
        cavity = {
            f"m{m}": ck.Cavity(100, 1e4, mode=ck.Interpolated([0, 1], g[m])) for m in range(modes)
        }
        system = ck.System(
            cavity=ck.Multimode(cavity), state=ck.FixedPositions([0, 1]), pump=ck.Pump(transverse=1)
        )
        result = system.compare([MEAN_FIELD, ck.MasterEquation()])
        return abs(result.excited_fraction_deviation[0] / result.excited_fraction[1])

    one, eight = (np.median([error(modes, seed) for seed in range(8)]) for modes in (1, 8))
    assert eight < one / 10


@any_regime
@pytest.mark.parametrize("solver", STEADY, ids=repr)
def test_a_lossless_mode_that_leaks_through_a_filter_has_a_steady_state(solver):
    modes = {"filter": ck.Cavity(0, 3), "readout": ck.Cavity(0.4, 0, 0.8)}
    system = ck.System(
        cavity=ck.Multimode(modes, [[0, 1.5], [1.5, 0]]),
        state=ck.FixedPositions([0.25]),
        atom=ck.Atom(gamma=0.5),
        pump=ck.Pump(eta=1e-3),
    )
    if "modes" in solver.offer("steady_state").handles:
        found = system.steady_state(solver).reflection_amplitude.sel(cavity_mode="filter")
        assert found == pytest.approx(1 - 3 / (3 + 1.5**2 / (0.8j + 0.4**2 / 0.5)), rel=1e-4)
    with pytest.raises(ValueError, match=r"kappa=0|one mode"):
        system.replace(cavity_mixing=None).steady_state(solver)
