"""Any parameter in time, any start, and the collective spin, in every solver that offers them."""

import numpy as np
import pytest
import qutip

import cavitykit as ck
from cavitykit.model.parameters import ENVELOPE
from cavitykit.model.varying import _known
from cavitykit.solvers.choice.catalog import SOLVERS, label
from cavitykit.support.names import flat_fields
from tests.crossings.recipes import for_some_recipes, jump, solved
from tests.systems import GENERIC, any_regime, assert_same, may_not_settle, suited

pytestmark = any_regime

MOVING = [solver for solver in SOLVERS if solver.offer("evolve")]
ELIMINATED, QUANTIZED = ck.MasterEquation(), ck.MasterEquation(False)
TIMES = np.linspace(0, 3, 4)
CLAIMS = [
    (solver, feature)
    for solver in MOVING
    for feature in ("dephasing", "repump", "zeeman", "levels", "modes")
    if feature in solver.offer("evolve").handles
]


@pytest.mark.parametrize(("solver", "feature"), CLAIMS, ids=[f"{label(s)}-{f}" for s, f in CLAIMS])
def test_constant_envelopes_and_ramps_equal_replace(solver, feature, request):
    if solver == QUANTIZED:
        solver = ck.MasterEquation(False, photons=2)  # the two are equal for any cutoff

    def check(recipe):
        recipe = recipe.without("varying")
        system, arguments = recipe.system(), recipe.arguments("evolve")
        fields, envelopes, ramps, changes = dict(flat_fields(system)), {}, {}, {}
        for index, (name, parameter) in enumerate(_known(system).items()):
            if parameter.targets is None and name.startswith(("pump_", "atom_shift")):
                continue
            if "mixing" in name or (name == "cavity_kappa" and "modes" in recipe.features):
                continue  # another name for backscatter; and one whose modes differ
            if parameter.in_time == ENVELOPE:
                envelopes[name] = 0.5 + 0.1 * index + 0.3j * (parameter.dtype is complex)
                changes[name] = envelopes[name] * fields[name]
            else:
                ramps[name] = 0.2 - 0.05 * index
                changes[name] = ramps[name] + fields[name]
        arguments["envelopes"] = {}
        found = solved(
            system, solver, "evolve", **arguments | {"envelopes": envelopes, "ramps": ramps}
        )
        expected = solved(system.replace(**changes), solver, "evolve", **arguments)
        names = ("field", "photon_number", "excited_fraction", "count_rate")
        # Noisy steps differ in length.
        assert_same(found, expected, 0.5 if solver.is_stochastic else 1e-5, names)

    for_some_recipes(check, request, solver, "evolve", needs=feature)


ENVELOPES = {
    "cavity_g0": lambda t: np.sin(np.pi * t / 4) ** 2,
    "cavity_kappa": 1 + ck.Gradient(0.5),
}
RAMPS = {"atom_frequency": ck.Gradient(0.3)}


def test_reference_values_of_envelopes_and_a_ramp():
    result = GENERIC.evolve(QUANTIZED, [0, 3], ENVELOPES, ramps=RAMPS).isel(time=-1)
    assert result.field == pytest.approx(-0.03773631 + 0.12694725j, abs=2e-8)
    assert result.photon_number == pytest.approx(0.01776825, abs=2e-8)
    assert result.excited_fraction == pytest.approx(0.06926930, abs=2e-8)
    assert result.count_rate == pytest.approx(1.3 * 2.5 * 0.01776825, abs=1e-7)


@pytest.mark.parametrize("solver", MOVING, ids=label)
def test_every_solver_follows_them_where_it_holds(solver):
    system = suited(solver, GENERIC).replace(pump_eta=6e-3, pump_transverse=5e-4)
    reference = ELIMINATED if not solver.keeps_cavity else QUANTIZED
    if isinstance(solver, ck.EffectiveSingleAtom):
        system = system.replace(state_positions=[0.33])
    expected = system.evolve(reference, TIMES, ENVELOPES, ramps=RAMPS)
    if solver.is_stochastic:  # a crowd of classical spins, in as much more light
        crowd = {"lattice": ck.Lattice(1, 0), "state": ck.Cloud(1e16, 1), "cavity_g0": 1e-8}
        system = system.replace(**crowd, pump_eta=6e5, ensemble_realizations=2)
        expected = system.evolve(
            ck.LinearStochastic(not solver.keeps_cavity), TIMES, ENVELOPES, ramps=RAMPS
        )
    assert_same(system.evolve(solver, TIMES, ENVELOPES, ramps=RAMPS), expected, 5e-3, ["field"])


def test_piecewise_constant_envelopes_equal_chained_runs():
    solver, first = ck.MasterEquation(False, 9), GENERIC.replace(atom_dephasing=0.2)
    model = first.to_qutip(solver)
    middle = qutip.mesolve(
        model.hamiltonian,
        model.initial,
        [0, 1],
        model.collapse_operators,
        options={"atol": 1e-11, "rtol": 1e-10},
    )
    second = first.replace(cavity_g0=0.4, atom_dephasing=0, cavity_frequency=0.6)
    expected = second.evolve(solver, [1, 2], initial=middle.final_state)
    envelopes = {"cavity_g0": 1 + ck.Step(-0.5, 1), "atom_dephasing": ck.Window(0, 1)}
    found = first.evolve(solver, [0, 2], envelopes, ramps={"cavity_frequency": ck.Step(1, 1)})
    assert_same(found.isel(time=1), expected.isel(time=1), 1e-7)


SOURCE = ck.System(
    cavity=ck.Cavity(2, 1),
    state=ck.FixedPositions([0.25]),
    atom=ck.LambdaAtom(gamma=0.5, control=3, branching=0.6),
    pump=ck.Pump(),
)
DECAYS = [0.6**0.5 * jump(0, 1, 3), 0.4**0.5 * jump(2, 1, 3)]
BY_HAND = ck.MultilevelAtom(
    np.zeros((3, 3)), jump(0, 1, 3), [0, 1, 1], DECAYS,
    controls={"stokes": ck.Control(jump(1, 2, 3), 3)},
)  # fmt: skip


@pytest.mark.parametrize(
    ("atom", "name", "level"),
    [(SOURCE.atom, "atom_control", "s"), (BY_HAND, "atom_stokes_amplitude", 2)],
)
def test_reference_values_of_a_single_photon(atom, name, level):
    times, system = np.linspace(0, 10, 201), SOURCE.replace(atom=atom)
    result = system.evolve(QUANTIZED, times, {name: ck.Gradient(0.1)}, ck.Prepared(state=level))
    assert 2 * result.count_rate.integrate("time") == pytest.approx(0.917534, abs=2e-6)
    np.testing.assert_allclose(
        result.level_population[-1], [0.9994609, 0.0001236, 0.0004155], atol=1e-7
    )
    # For one atom, mean field with the cavity eliminated is the master equation.
    found, expected = (
        system.evolve(solver, times[::20], {name: ck.Gradient(0.1j)}, ck.Prepared(state=[1, 0, 1j]))
        for solver in (ck.SemiclassicalStochastic(), ELIMINATED)
    )
    assert_same(found, expected, 1e-7)


def test_a_control_is_swept_fitted_and_saved():
    system, linear = SOURCE.replace(atom=BY_HAND, pump_eta=1e-3), ck.LinearStochastic()
    scan = {"pump_frequency": np.linspace(-4, 4, 21)}
    swept = system.steady_state(linear, {"atom_stokes_amplitude": [1, 3], **scan}).transmission
    expected = system.replace(atom=SOURCE.atom, atom_control=1).steady_state(linear, scan)
    np.testing.assert_allclose(swept[0], expected.transmission)
    fit = ck.fit(system, linear, expected.transmission, {"atom_stokes_amplitude": 1.3})
    assert fit.system.atom.controls["stokes"].amplitude == pytest.approx(1)
    assert ck.System.from_json(fit.system.to_json()) == fit.system


@pytest.mark.parametrize("photons", [1, 5])
def test_a_fock_state_in_a_lossless_cavity_flops_at_its_own_rate(photons):
    system = SOURCE.replace(atom=ck.Atom(), cavity_kappa=0)
    whole = qutip.basis(2, 0) & qutip.basis(photons + 1, photons)
    for initial in (ck.Prepared(photons=photons), whole):
        found = system.evolve(None, TIMES, initial=initial).excited_fraction
        np.testing.assert_allclose(found, np.sin(2 * photons**0.5 * TIMES) ** 2, atol=1e-7)


@pytest.mark.parametrize("solver", [each for each in MOVING if each.keeps_cavity], ids=label)
def test_a_lossless_cavity_fills_as_a_free_oscillator(solver):
    system = SOURCE.replace(atom=ck.Atom(), cavity_kappa=0, cavity_g0=0.7, pump_eta=1e-3)
    expected = 1e-3j * np.sin(0.7 * TIMES) / 0.7
    if solver.is_stochastic:
        crowd = {"lattice": ck.Lattice(1, 0), "state": ck.Cloud(1e16, 1), "cavity_g0": 0.7e-8}
        system, expected = (
            system.replace(**crowd, pump_eta=1e5, ensemble_realizations=2),
            1e8 * expected,
        )
    np.testing.assert_allclose(
        system.evolve(solver, TIMES).field, expected, rtol=2e-3, atol=1e-3 * abs(expected).max()
    )


def spin_of(model, rho, phases):
    """Its mean and covariance, from QuTiP's operators."""
    lowering = sum(u * sigma for u, sigma in zip(phases, model.lowering, strict=True))
    z = sum(sigma.dag() * sigma - 0.5 for sigma in model.lowering)
    parts = [(lowering.dag() + lowering) / 2, (lowering.dag() - lowering) / 2j, z]
    mean = np.array([qutip.expect(each, rho) for each in parts])
    second = [[qutip.expect(a * b + b * a, rho) / 2 for b in parts] for a in parts]
    return mean, second - np.outer(mean, mean)


@pytest.mark.parametrize(
    "solver", [ck.ExactHierarchy(), ELIMINATED, ck.PairCorrelated()], ids=label
)
def test_the_spin_of_two_atoms_in_a_steady_state_and_from_a_mixture(solver):
    system = GENERIC.replace(cavity_mode="ring")
    model, phases = system.to_qutip(), np.exp(-2j * np.pi * np.array([-0.21, 0.33]))
    one = qutip.Qobj([[0.6, 0.2 - 0.1j], [0.2 + 0.1j, 0.4]])
    later = qutip.mesolve(
        model.hamiltonian, one & one, [0, 1], model.collapse_operators
    ).final_state
    moved = system.evolve(solver, [0, 1], initial=ck.Prepared(state=one), spin=True).isel(time=1)
    for result, rho in ((system.steady_state(solver, spin=True), model.state), (moved, later)):
        mean, covariance = spin_of(model, rho, phases)
        np.testing.assert_allclose(result.spin, mean.real, atol=1e-5)
        np.testing.assert_allclose(result.spin_covariance, covariance.real, atol=1e-5)


def twisted(atoms, **ensemble):
    state = ck.FixedPositions([0.25] * atoms) if atoms < 10 else ck.Cloud(atoms, 1)
    return ck.System(
        cavity=ck.Cavity(1, 0.05, -30),
        lattice=ck.Lattice(1, 0),
        state=state,
        pump=ck.Pump(),
        ensemble=ck.Ensemble(**ensemble),
    )


TIPPED = {"initial": ck.Prepared(np.pi / 2), "spin": True}


@pytest.mark.parametrize("solver", [ck.ExactHierarchy(), ELIMINATED], ids=label)
def test_reference_values_of_twisting(solver):
    result = twisted(4).evolve(solver, [0, 8], **TIPPED)
    np.testing.assert_allclose(result.spin[1], [1.7307561, 0.4741643, -0.0044413], atol=2e-7)
    np.testing.assert_allclose(result.squeezing, [1, 0.5401175], atol=2e-7)


@may_not_settle
def test_two_hundred_atoms_twist_as_they_do_exactly():
    wigner = (
        twisted(200, realizations=4096).evolve(ck.TruncatedWigner(), [0, 1], **TIPPED).isel(time=1)
    )
    assert (abs(wigner.spin - [89.229978, 6.274715, -1.116494]) < 4 * wigner.spin_error + 0.1).all()
    assert wigner.squeezing == pytest.approx(0.0486362, abs=4 * wigner.squeezing_error.item())
    assert wigner.squeezing_error < 0.003
    pairs = twisted(200).evolve(ck.PairCorrelated(), [0, 1], **TIPPED).isel(time=1)
    np.testing.assert_allclose(pairs.spin, [89.229978, 6.274715, -1.116494], rtol=0.01)


def test_a_mixture_in_truncated_wigner_has_its_full_variance():
    mixed = ck.Prepared(state=np.diag([0.7, 0.3]))
    for system in (twisted(9, realizations=4096), twisted(1000, realizations=4096)):
        atoms = getattr(system.state, "atoms", 9)
        result = system.evolve(ck.TruncatedWigner(), [0], initial=mixed, spin=True).isel(time=0)
        np.testing.assert_allclose(
            np.diag(result.spin_covariance) / atoms, [0.25, 0.25, 0.21], rtol=0.06
        )


def test_a_product_state_has_projection_noise_and_the_scatter_of_shots():
    system = twisted(2).replace(state=ck.FixedPositions([[0.25, 0.25], [0.25, np.nan]]))
    result = system.evolve(ck.SemiclassicalStochastic(), [0], **TIPPED).isel(time=0)
    np.testing.assert_allclose(
        np.diag(result.spin_covariance), [1 / 16, 1.5 / 4, 1.5 / 4], atol=1e-12
    )


@pytest.mark.judged
def test_mean_field_warns_of_the_squeezing_that_it_misses():
    with pytest.warns(
        ck.ApproximationWarning, match="correlations between atoms.*in (squeezing|spin)"
    ):
        twisted(200).evolve(ck.SemiclassicalStochastic(), [0, 1], **TIPPED)


@may_not_settle
@pytest.mark.parametrize("solver", [ELIMINATED, ck.MasterEquation(False, 3)], ids=label)
def test_qutip_gets_the_same_motion(solver):
    system = GENERIC.replace(
        cavity=ck.Multimode.ring(0.8, 1.3, 0.2, 0.3), state_positions=[0.2], atom_repump=0.1
    )
    envelopes = {
        "cavity_forward_g0": np.cos,
        "atom_repump": ck.Gradient(1),
        "pump_eta": 1j * ck.Gaussian(1, 1),
    }
    protocol = {
        "envelopes": envelopes | {"cavity_kappa": ENVELOPES["cavity_kappa"]},
        "ramps": RAMPS,
        "initial": ck.Prepared(1.0),
    }
    model = system.to_qutip(solver, **protocol)
    outputs = [each.dag() * each for each in model.output.values()]
    found = qutip.mesolve(
        model.hamiltonian, model.initial, TIMES, model.collapse_operators, e_ops=outputs
    )
    expected = solved(system, solver, "evolve", times=TIMES, **protocol).count_rate
    assert model.initial.isket
    np.testing.assert_allclose(np.transpose(found.expect).real, expected, atol=1e-5)


@pytest.mark.parametrize(
    ("solver", "arguments", "message"),
    [
        (QUANTIZED, {"envelopes": {"atom_gamma": np.cos}}, "makes a rate negative"),
        (QUANTIZED, {"envelopes": {"cavity_kappa": lambda t: 1j * t}}, "must be real"),
        (QUANTIZED, {"envelopes": {"atom_frequency": 2}}, "belongs in ramps"),
        (QUANTIZED, {"ramps": {"cavity_input_share": 2}}, "cannot change in time"),
        (QUANTIZED, {"envelopes": {"cavity_g": 2}}, "Did you mean 'cavity_g0'"),
        (QUANTIZED, {"ramps": {"pump_frequency": 2}, "chirp": 1}, "Give it once"),
        (QUANTIZED, {"initial": ck.Prepared(state="s")}, r"one of \['g', 'e'\]"),
        (QUANTIZED, {"initial": qutip.basis(3, 0)}, "Order it as to_qutip"),
        (ck.MasterEquation(False, 2), {"initial": ck.Prepared(photons=3)}, "at most 2 photons"),
        (ELIMINATED, {"initial": ck.Prepared(photons=1)}, r"Use MasterEquation\(eliminate"),
        (ck.LinearStochastic(), {"initial": ck.Prepared(state="e")}, "Prepared.state. Use Exact"),
        (ck.PairCorrelated(), {"initial": qutip.basis([2, 2], [0, 1])}, "Qobj.*Use MasterEq"),
        (ck.LinearStochastic(), {"spin": True}, "collective spin. Use"),
    ],
)
def test_bad_input(solver, arguments, message):
    with pytest.raises(ValueError, match=message):
        GENERIC.evolve(solver, TIMES, **arguments)
