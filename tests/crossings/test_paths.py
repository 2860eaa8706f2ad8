"""Each fast path gives what the general one does, as does each way to write a plain system."""

import attrs
import numpy as np
import pytest

import cavitykit as ck
from cavitykit.model import schedule
from cavitykit.model.features import FEATURES
from cavitykit.solvers.choice.catalog import label
from cavitykit.solvers.hierarchy import densities
from tests.crossings.recipes import JOBS, OF_EVOLVE, declared, for_some_recipes, jump, solved

CLAIMS = [
    (solver, verb, path, feature)
    for solver, verb in JOBS
    for path in solver.paths(verb)[:-1]
    for feature in (None, *FEATURES)
    if feature in {None, *path.handles} & {None, *declared(solver, verb)}
    and (verb == "evolve" or feature not in OF_EVOLVE)
]
SWEEP = {"pump_frequency": [0.3, -0.2, 0.1]}
COHERENT = ("field", "polarization", "transmission_amplitude", "density")


def assert_alike(found, expected, names=None, tolerance=1e-6, extra=()):
    """``extra`` names the variables that only ``found`` may have."""
    assert {name.removesuffix("_error") for name in set(found) ^ set(expected)} <= set(extra)
    assert set(expected) <= set(found)
    for name in names or expected:
        if name in expected and not name.endswith(("_error", "_reliable")):
            size = float(abs(expected[name]).max())
            np.testing.assert_allclose(
                found[name], expected[name], rtol=0, atol=tolerance * size + 1e-14, err_msg=name
            )


def bright_rates(result):
    """Paths may list modes that no light reaches, or leave them out."""
    weights = result.cavity_overlap > 1e-6
    return {name: (weights * result[name]).sum("mode") for name in ("frequency", "decay_rate")}


@pytest.mark.parametrize(
    ("solver", "verb", "path", "feature"),
    CLAIMS,
    ids=[f"{label(s)}-{verb}-{path.name}-{feature}" for s, verb, path, feature in CLAIMS],
)
def test_a_fast_path_equals_the_general_one(solver, verb, path, feature, request, monkeypatch):
    usual, calls = dict(solver._paths), []

    def offer(*paths):
        monkeypatch.setattr(type(solver), "_paths", usual | {verb: paths})

    def watched(*arguments):
        calls.append(answer := path.run(*arguments))
        return answer

    def check(recipe):
        if path.name == "multimode spectrum":
            recipe = attrs.evolve(recipe, features=recipe.features | {"modes"})
        system, arguments = recipe.system(), recipe.arguments(verb)
        if path.name == "oscillators" and recipe.features >= {"zeeman", "dephasing"}:
            system = system.replace(cavity_polarization="sigma+")
        if path.name == "fast rotations":
            system = system.replace(atom_frequency=300.0)
        if path.name in ("exponentials", "normal modes"):
            steps = dict.fromkeys(arguments["envelopes"], 0.5 + ck.Window(0.5, 1))
            arguments |= {"times": np.linspace(0.2, 1.7, 50), "envelopes": steps}
            arguments |= {"ramps": dict.fromkeys(arguments.get("ramps", ()), ck.Step(0.3, 0.9))}
            arguments |= {"chirp": ck.Step(0.4, 0.7)} if "chirp" in arguments else {}
        # The last kernel is held against the path in NumPy, and any other against that kernel.
        *kernels, general = usual[verb]
        general = kernels[-1] if general.name == "any terms" and path != kernels[-1] else general
        arguments["sweep"] = None if general.name == "any terms" else SWEEP
        calls.clear()
        offer(path._replace(run=watched), general)
        found = solved(system, solver, verb, **arguments)
        assert calls
        assert all(answer is not None for answer in calls)
        offer(general)
        expected = solved(system, solver, verb, **arguments)
        offer(path)
        if verb == "modes":
            found, expected = bright_rates(found), bright_rates(expected)
        # Of the linear paths, only the fast ones add the incoherent light of dephasing.
        is_coherent = solver.approximation == "linear" and "dephasing" in recipe.features
        is_coherent &= verb == "evolve" or general.name == "any terms"
        assert_alike(found, expected, COHERENT if is_coherent else None)

    monkeypatch.setattr(schedule, "_STIFF", 0)
    monkeypatch.setattr("cavitykit.solvers.linear.fast.normal_modes._RADIANS", 0)
    monkeypatch.setattr("cavitykit.solvers.semiclassical.fast.rotations._RADIANS", 0)
    monkeypatch.setattr("cavitykit.solvers.semiclassical.fast.rotations._APART", 0)
    offer(path)  # so that the recipes have only its features
    for_some_recipes(check, request, solver, verb, needs=feature)


@pytest.mark.parametrize("feature", [None, "dephasing", "repump"])
@pytest.mark.parametrize("path", densities.PATHS[:-1], ids=lambda path: path.name)
def test_each_way_to_a_density_matrix_equals_the_jump_map(path, feature, request, monkeypatch):
    solver, general, calls = ck.ExactHierarchy(), densities.PATHS[-1], []

    def watched(batch, points):
        calls.append(batch.atoms)
        return path.run(batch, points)

    def check(recipe):
        found = []
        for paths in ([path._replace(run=watched), general], [general]):
            monkeypatch.setattr(densities, "PATHS", paths)
            arguments = recipe.arguments("profiles")
            found.append(solved(recipe.system(), solver, "profiles", sweep=SWEEP, **arguments))
        assert_alike(*found)

    for_some_recipes(check, request, solver, "profiles", examples=3, needs=feature)
    assert max(calls) > 0


def as_matrices(atom, is_reversed):
    """The plain atom, with its excited level second or first."""
    g, e = (1, 0) if is_reversed else (0, 1)
    rates = {(g, e): atom.gamma, (e, e): atom.dephasing, (e, g): atom.repump}
    return ck.MultilevelAtom(
        hamiltonian=0.4 * jump(e, e, 2),
        dipole=jump(g, e, 2),
        quanta=[g, e],
        collapse=[np.sqrt(2 * rate) * jump(*place, 2) for place, rate in rates.items() if rate],
        frequency=atom.frequency - 0.4,
        shift=atom.shift,
        broadening=atom.broadening,
    )


WRITINGS = [
    (solver, verb, feature)
    for solver, verb in JOBS
    for feature in ("modes", "levels")
    if feature in solver.offer(verb).handles
]


@pytest.mark.parametrize(
    ("solver", "verb", "feature"), WRITINGS, ids=[f"{label(s)}-{v}-{f}" for s, v, f in WRITINGS]
)
def test_one_mode_and_two_levels_are_ordinary_cases(solver, verb, feature, request):
    def check(recipe):
        recipe = recipe.without("modes")
        if feature == "levels":
            recipe = recipe.without("levels").without("zeeman").without("prepared")
            recipe = (
                recipe.without("state").without("spin").without("varying").without("free_space")
            )
        plain, arguments = recipe.system(), recipe.arguments(verb)
        if isinstance(plain.state, ck.Equilibrated):  # which is for plain systems alone
            plain = plain.replace(state=ck.Superfluid(1))
        plain = plain.replace(pump_eta=plain.pump.eta or 0.05)
        if feature == "modes":
            other = plain.replace(cavity=ck.Multimode({"only": plain.cavity}))
        else:
            other = plain.replace(atom=as_matrices(plain.atom, recipe.choose("order", [0, 1])))
        found, expected = (solved(each, solver, verb, **arguments) for each in (other, plain))
        if "cavity_mode" in found.dims:
            found = found.sel(cavity_mode="only")
        assert_alike(found, expected, tolerance=1e-8, extra=["level_population"])

    needs = "dephasing" if "dephasing" in solver.offer(verb).handles else None
    for_some_recipes(check, request, solver, verb, needs=needs)


LASER = ck.System(
    cavity=ck.Cavity(0.3, 10),
    lattice=ck.Lattice(1, 0.1),
    state=ck.Cloud(2000, 5),
    atom=ck.Atom(frequency=0.5, gamma=0.1, repump=1.0, shift=ck.Gradient(1.0)),
    pump=ck.Pump(frequency=0.5),
    ensemble=ck.Ensemble(1),
)


@pytest.mark.filterwarnings("ignore::cavitykit.ApproximationWarning")
@pytest.mark.filterwarnings("ignore:The samples of this Cloud")
@pytest.mark.parametrize("eliminated", [True, False])
def test_a_laser_in_two_mixed_modes_is_where_its_motion_ends(eliminated):
    modes = {"a": LASER.cavity, "b": ck.Cavity(0.2, 14, 3, mode="ring")}
    system = LASER.replace(cavity=ck.Multimode(modes, [[0, 2j], [-2j, 0]]))
    solver = ck.SemiclassicalStochastic(eliminated)
    motion = system.replace(pump_eta=1).evolve(solver, [0, 300], {"pump_eta": ck.Window(0, 1)})
    steady = system.steady_state(solver)
    assert steady.photon_number.min() > 1
    assert not steady.unsettled_fraction
    assert not steady.field.any()
    names = ["photon_number", "excited_fraction"]
    assert_alike(steady[names], motion[names].isel(time=-1), names)


@pytest.mark.filterwarnings("ignore::cavitykit.ApproximationWarning")
@pytest.mark.filterwarnings("ignore:The samples of this Cloud")
@pytest.mark.parametrize(
    "atom", [LASER.atom, as_matrices(LASER.atom, True)], ids=["plain", "matrices"]
)
def test_the_dipoles_of_a_laser_have_no_mean_but_are_correlated(atom):
    """Pairs differ from mean field by about one part in the number of atoms."""
    plain, bins = LASER.replace(cavity_frequency=2), [-1, 0.25, 1]
    found = plain.replace(atom=atom).profiles(ck.SemiclassicalStochastic(), bins, True)
    assert not found.polarization.any()
    expected = plain.profiles(ck.PairCorrelated(), bins, True)
    assert_alike(found, expected, ["polarization_correlation"], 0.02)
