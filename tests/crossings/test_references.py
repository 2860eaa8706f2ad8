"""Every feature that a solver declares changes its result, and by the right amount."""

import attrs
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, spsolve

import cavitykit as ck
from cavitykit.solvers.choice.catalog import label
from tests.crossings.dense import Exact, dag, mean_field
from tests.crossings.recipes import JOBS, OF_PROTOCOLS, declared, for_some_recipes, solved

CLAIMS = [
    (solver, verb, feature)
    for solver, verb in JOBS
    for feature in declared(solver, verb)
    if feature not in OF_PROTOCOLS
]
FLUCTUATING = [("emission", "pairs"), ("emission", "pairs_and_field")]
INCOHERENT = {"levels", "dephasing", "repump"}
CLOSE = 0.02  # what any theory may miss in its regime


def mean(operator, rho):
    return np.einsum("ab,...ba->...", operator, rho)


def steady_state(model):
    rho = model.steady
    fields = [mean(a, rho) for a in model.fields()]
    return {"field": fields, "excited_fraction": mean(model.excited, rho)}


def evolve(model, times, initial="ground"):
    states = model.motion(model.start(initial), times)
    fields = [[mean(a, rho) for a in model.fields(t)] for t, rho in zip(times, states, strict=True)]
    return {"field": fields, "excited_fraction": mean(model.excited, states)}


def profiles(model, bins, pairs):
    lowering = model.atom.lowering(model.modes[0].polarization)
    dipoles = [mean(model.on(j, lowering), model.steady) for j in range(len(model.x))]
    excited = np.diag(model.atom.is_excited)
    excited = [mean(model.on(j, excited), model.steady) for j in range(len(model.x))]
    return {
        name: np.histogram(model.x, bins, weights=values)[0] / np.diff(bins)
        for name, values in (("polarization", dipoles), ("excited_density", excited))
    }


def modes(model):
    """Without a repump or levels of its own, no jump feeds a coherence with the ground state."""
    is_fed = model.system.atom.repump or not isinstance(model.system.atom, ck.Atom)
    motion = model.liouvillian.toarray() if is_fed else model.equation()[0]
    rates = -np.linalg.eigvals(motion)
    return {"rates": rates + 1j * model.system.pump.frequency}


def coherence(model, delays):
    rho, found = model.steady, {"g1": [], "g2": []}

    def later(state):
        moved = [expm_multiply(delay * model.liouvillian, state.ravel()) for delay in delays]
        return np.reshape(moved, (-1, *rho.shape))

    for a in model.fields():
        photons = mean(dag(a) @ a, rho)
        found["g1"].append(mean(dag(a), later(a @ rho)) / photons)
        found["g2"].append(mean(dag(a) @ a, later(a @ rho @ dag(a))) / photons**2)
    return found


def emission(model, offsets):
    rho, spectra = model.steady, []
    for a in model.fields():
        noise = a - mean(a, rho) * model.one
        for offset in offsets:
            matrix = 1j * offset * sparse.eye_array(rho.size) - model.liouvillian
            answer = spsolve(matrix.tocsc(), (noise @ rho).ravel()).reshape(rho.shape)
            spectra.append(mean(dag(noise), answer).real / np.pi)
    return {"emission": spectra}


def in_its_regime(recipe, solver, verb, feature):
    """Where the solver's theory is nearly exact."""
    recipe, regime = attrs.evolve(recipe, features=recipe.features - OF_PROTOCOLS), "faint"
    if feature in ("modes", "weights") and verb in ("profiles", "modes"):
        recipe = recipe.without("repump")  # dilute atoms would not feel them
    if is_one_atom := isinstance(solver, ck.EffectiveSingleAtom):  # which holds one excitation
        recipe = recipe.without("weights" if feature == "inversion" else "inversion")
    if recipe.features & {"repump", "inversion"} or (verb, solver.approximation) in FLUCTUATING:
        regime = "dilute"
    if "repump" in recipe.features and solver.approximation == "linear":
        return attrs.evolve(recipe.without("prepared"), regime="faint and dilute", most_atoms=1)
    if (verb, solver.approximation, feature) == ("modes", "maxwell_bloch", "levels"):
        regime = "dilute"  # coherences between excited levels lack their decay into the cavity
    elif (verb, solver.approximation) == ("modes", "maxwell_bloch"):
        recipe = recipe.without("levels")
    if feature in ("repump", "inversion", "prepared") and verb != "profiles":
        regime = recipe.choose("regime", [regime, "unpumped"])
    is_alone = recipe.features & {"zeeman", "levels", "modes", "weights"} or verb == "modes"
    return attrs.evolve(recipe, regime=regime, most_atoms=1 if is_alone or is_one_atom else 2)


def is_coherent_only(recipe, solver):
    """Whether the theory is exact for dipoles and fields, but not for incoherent excitation."""
    is_incoherent = recipe.regime == "faint" and recipe.features & {"dephasing", "levels"}
    return is_incoherent and solver.approximation not in (None, "eliminated", "wigner")


def reference(system, solver, verb, arguments):
    arguments = {name: each for name, each in arguments.items() if name != "spin"}
    protocol = {name: arguments.pop(name) for name in ("envelopes", "chirp") if name in arguments}
    if solver.is_stochastic:
        found = mean_field(system, not solver.keeps_cavity, **arguments, **protocol)
        return dict(zip(("field", "excited_fraction"), found, strict=True))
    photons = {"coherence": 2, "emission": 2}.get(verb, 1)
    model = Exact(system, not solver.keeps_cavity, photons, **protocol)
    return globals()[verb](model, **arguments)


def as_a_crowd(recipe):
    """So many atoms that truncated Wigner is the mean field; half as many without weights."""
    system, atoms = recipe.system(), 2e12 if "weights" in recipe.features else 1e12
    system = system.replace(state=ck.Cloud(atoms, 1), cavity_g0=1e-6)
    return system.replace(pump_eta=1e6 * system.pump.eta)


def misses(result, expected):
    """How far each variable is from the reference, over its size."""
    found = {}
    if "rates" in expected:  # each mode that the cavity sees is one of the Liouvillian
        own = result.decay_rate.values + 1j * result.frequency.values
        own = own[result.cavity_overlap.values > 0.05]
        return {"rates": (abs(expected["rates"] - own[:, None]).min(axis=1) / own.real).max()}
    for name, values in expected.items():
        values, own = np.ravel(values), result[name].values.ravel()
        size = abs(values).max()
        if own.size != values.size:
            found[name] = np.inf
        elif size > 1e-15:
            found[name] = np.nan_to_num(abs(own - values).max() / size, nan=np.inf)
    return found


@pytest.mark.parametrize(
    ("solver", "verb", "feature"), CLAIMS, ids=[f"{label(s)}-{v}-{f}" for s, v, f in CLAIMS]
)
def test_a_feature_has_its_effect(solver, verb, feature, request):
    def check(recipe):
        recipe = in_its_regime(recipe, solver, verb, feature)
        recipes = recipe, recipe.without(feature)
        systems = [as_a_crowd(each) if solver.is_stochastic else each.system() for each in recipes]
        result, plain = (
            solved(system, solver, verb, **each.arguments(verb))
            for system, each in zip(systems, recipes, strict=True)
        )
        expected = reference(systems[0], solver, verb, recipe.arguments(verb))
        if is_coherent_only(recipe, solver):
            expected = {name: each for name, each in expected.items() if "excited" not in name}
        if isinstance(solver, ck.PairCorrelated) and recipe.features & INCOHERENT:
            expected.pop("g2", None)  # the incoherent light of one or two atoms is not Gaussian
        errors = misses(result, expected)
        assert max(errors.values()) < CLOSE, (systems[0], errors)
        changes = misses(plain, expected)
        assert any(changes[name] > 3 * errors[name] + 1e-4 for name in errors), (
            systems[0],
            changes,
        )

    for_some_recipes(check, request, solver, verb, needs=feature)
