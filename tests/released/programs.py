"""Small programs written against release 0.1.0: every verb, solver and state, and a user's own."""

import functools
import math

import attrs
import numpy as np

import cavitykit as ck

LINEAR, SEMICLASSICAL = ck.LinearStochastic(), ck.SemiclassicalStochastic()

SYSTEM = ck.System(
    cavity=ck.Cavity(g0=0.8, kappa=1.3, frequency=-0.4),
    lattice=ck.Lattice(sites=3, width=0.08, site_coupling=[1, 0.8j, 0.6]),
    state=ck.MottInsulator(),
    atom=ck.Atom(frequency=0.1, gamma=0.2, shift=ck.Gradient(0.5)),
    pump=ck.Pump(eta=0.3, frequency=0.3, transverse=ck.Gaussian(0, 1, 0.05)),
    ensemble=ck.Ensemble(realizations=3, seed=7),
)
PAIR = SYSTEM.replace(state=ck.MottInsulator([1, 1, 0]), ensemble_realizations=2)
ZEEMAN = SYSTEM.replace(
    state=ck.MottInsulator([0, 1, 0]),
    atom=ck.ZeemanAtom(ground=0.5, excited=1.5, gamma=0.2, g_ground=2, g_excited=1.3, larmor=0.1),
    cavity_polarization="x",
    ensemble_realizations=2,
)
#: Two of the paper's atoms, where the semiclassical equations have two stable states.
BISTABLE = ck.System(
    cavity=ck.Cavity(g0=0.9, kappa=1, frequency=-100),
    state=ck.FixedPositions([-0.27, 0.2]),
    pump=ck.Pump(eta=0.05, frequency=3 / 342),
)
SCAN = {"pump_frequency": [-0.2, 0.3]}
BINS = [-0.8, 0.0, 0.5, 1.3]
TIMES = [0.0, 0.7, 2.0]
ENVELOPES = {"pump_eta": ck.Window(0.2, 1.5), "atom_shift": math.cos}

SOLVERS = {
    "linear": LINEAR,
    "linear, kept": ck.LinearStochastic(False),
    "semiclassical": SEMICLASSICAL,
    "semiclassical, kept": ck.SemiclassicalStochastic(False),
    "pairs": ck.PairCorrelated(),
    "hierarchy": ck.ExactHierarchy(),
    "hierarchy, low intensity": ck.ExactHierarchy(True),
    "effective": ck.EffectiveSingleAtom(),
    "master": ck.MasterEquation(),
    "master, kept": ck.MasterEquation(False),
}
STATES = {
    "mott": ck.MottInsulator([2, 0, 1]),
    "superfluid": ck.Superfluid(4, [1, 2, 3]),
    "hubbard": ck.BoseHubbard(3, 2.0),
    "band": ck.FermiGas(2),
    "filling": ck.RandomFilling(0.6),
    "fixed": ck.FixedPositions([[0.1, 0.3], [np.nan, 0.7], [0.2, -0.4]]),
}


@attrs.frozen
class BoundPairs(ck.AtomicState):
    pairs: int

    def sample(self, lattice, draws):
        sites = (draws.uniform(self.pairs) * lattice.sites).astype(int)
        return lattice.place(np.repeat(sites, 2, axis=1), draws)


@attrs.frozen
class Dispersive(ck.Solver):
    def steady_state(self, batch, points):
        strength = (abs(batch.coupling) ** 2).sum(axis=1, keepdims=True)
        detuning = points.detuning - points.frequency
        field = 1j * points.eta / (points.kappa_bar + 1j * strength / detuning)
        return ck.Response(field=field, excited=strength * abs(field / detuning) ** 2)

    def cost(self, request):
        return 1e-5 * request.atoms


class Reversed(ck.Solver):
    """Offers every verb, by handing the linear solver its own batch with the drive turned over."""

    max_atoms = 5

    def steady_state(self, batch, points):
        return LINEAR.steady_state(*self._turned(batch, points))

    def atom_states(self, batch, points, pairs):
        return LINEAR.atom_states(*self._turned(batch, points), pairs)

    def evolve(self, batch, points, protocol):
        return LINEAR.evolve(*self._turned(batch, points), protocol)

    def modes(self, batch, points, vectors):
        return LINEAR.modes(*self._turned(batch, points), vectors)

    def _turned(self, batch, points):
        (coupling, shift, transverse), (detuning, gamma, kappa_bar, eta) = (
            batch.arrays,
            points.arrays,
        )
        rates = {"detuning": detuning, "gamma": gamma, "kappa_bar": kappa_bar, "eta": -eta}
        atoms = {"coupling": coupling, "shift": shift, "transverse": -transverse}
        return (
            ck.Batch(**atoms, present=batch.present, larmor=batch.larmor),
            ck.Points(frequency=points.frequency, **rates),
        )


OWN = SYSTEM.replace(state=BoundPairs(2), atom=ck.Atom(20, shift=np.sin), ensemble_realizations=70)


def _qutip_expectations():
    model, result = PAIR.to_qutip(realization=1), PAIR.steady_state(LINEAR)[[]]
    operators = [model.hamiltonian, model.field, *model.lowering, *model.collapse_operators]
    return result.assign(means=("operator", [(each * model.state).tr() for each in operators]))


def _programs():
    call = functools.partial
    for name, solver in SOLVERS.items():
        system = PAIR if name == "master, kept" else SYSTEM
        yield f"steady_state: {name}", call(system.steady_state, solver, SCAN)
        yield f"evolve: {name}", call(system.evolve, solver, TIMES, ENVELOPES)
        yield f"evolve, steady: {name}", call(PAIR.evolve, solver, TIMES, ENVELOPES, "steady")
        if name != "effective":
            yield f"profiles: {name}", call(system.profiles, solver, BINS, True)
        if name.startswith(("linear", "semiclassical", "master")):
            yield f"zeeman: {name}", call(ZEEMAN.steady_state, solver)
            yield f"zeeman, evolve: {name}", call(ZEEMAN.evolve, solver, TIMES, ENVELOPES)
        if name.startswith("linear"):
            yield f"modes: {name}", call(SYSTEM.modes, solver, BINS)
        if name in ("pairs", "hierarchy", "master", "semiclassical"):
            yield f"excited: {name}", call(SYSTEM.evolve, solver, TIMES, initial="excited")
    yield "modes: semiclassical", call(SYSTEM.modes, SEMICLASSICAL, BINS)
    for branch in ("rising", "falling", "quench"):
        solver = ck.SemiclassicalStochastic(branch=branch)
        yield f"branch: {branch}", call(BISTABLE.steady_state, solver)
    many = SYSTEM.replace(ensemble_realizations=100)
    harmonic = many.replace(state=ck.FermiGas(3, "harmonic"), lattice=ck.Lattice(1, 0.4))
    for name, state in STATES.items():
        yield f"state: {name}", call(many.replace(state=state).steady_state, LINEAR, SCAN)
    yield "state: harmonic", call(harmonic.steady_state, LINEAR, SCAN)
    yield "method: random", call(many.replace(ensemble_method="random").steady_state, LINEAR)
    yield "sweep", call(many.steady_state, LINEAR, {"lattice_width": [0, 0.1], "pump_eta": [1, 1j]})
    yield "compare", call(many.compare, [LINEAR, SEMICLASSICAL, ck.ExactHierarchy()], 0, SCAN)
    yield "to_qutip", _qutip_expectations
    yield "own: compare", call(OWN.compare, [Dispersive(), LINEAR], sweep={"state_pairs": [1, 2]})
    yield "own: evolve", call(OWN.evolve, Reversed(), TIMES, ENVELOPES)
    yield "own: profiles", call(OWN.profiles, Reversed(), BINS)
    yield "own: modes", call(OWN.replace(ensemble_realizations=2).modes, Reversed(), BINS)


PROGRAMS = dict(_programs())

_LONG = {"ensemble_realizations": 3000, "ensemble_tolerance": None}
#: Runs of several chunks, of which a release left a checkpoint half way. Each takes ``execution``.
STUDIES = {
    "compare": functools.partial(
        SYSTEM.replace(**_LONG).compare, [LINEAR, SEMICLASSICAL], sweep=SCAN
    ),
    "own": functools.partial(OWN.replace(**_LONG).steady_state, Dispersive(), SCAN),
    "evolve": functools.partial(PAIR.replace(**_LONG).evolve, SEMICLASSICAL, TIMES, ENVELOPES),
    "profiles": functools.partial(SYSTEM.replace(**_LONG).profiles, SEMICLASSICAL, BINS),
    "couplings": functools.partial(
        SYSTEM.replace(**_LONG).steady_state, SEMICLASSICAL, {"cavity_g0": [0.5, 1.0]}
    ),
}
