"""One strategy for systems of every kind, each of which can be built again in another unit."""

import itertools
import re
import warnings
import zlib

import attrs
import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st

import cavitykit as ck
from cavitykit.model.features import FEATURES
from cavitykit.solvers.choice.catalog import SOLVERS, label
from cavitykit.solvers.contract.request import VERBS

OF_EVOLVE = {"chirp", "prepared", "inversion", "varying", "state", "fock", "whole", "lossless"}
OF_EVOLVE |= {"homodyne", "fields"}
#: What a verb reads of the atoms, if its arguments ask for that.
OF_READOUT = {"spin", "spin_levels", "atom_states", "pair_states"}
#: The features that others come with.
IMPLIED = {"spin_levels": {"levels"}, "fields": {"modes"}}
#: Those that tests of their own hold against QuTiP, in place of the dense equations.
OF_PROTOCOLS = {"varying", "state", "fock", "whole", "lossless", "spin", "free_space"}
#: Terms that only the general paths have. ``test_terms.py`` holds them against ``MasterEquation``.
OF_TERMS = {"atom_thermal", "cavity_thermal", "counter_rotating", "van_der_waals"}
OF_PROTOCOLS |= OF_TERMS | OF_READOUT | {"homodyne", "fields"}
SHINING = {"repump", "prepared", "inversion"}  # without a pump
BINS = [-1.5, 0.0, 1.5]

#: Each solver with each of its verbs.
JOBS = [(solver, verb) for solver in SOLVERS for verb in VERBS if solver.offer(verb)]
every_job = pytest.mark.parametrize(
    ("solver", "verb"), JOBS, ids=[f"{label(solver)}-{verb}" for solver, verb in JOBS]
)


def declared(solver, verb):
    """The features that a solver says it handles in a verb."""
    features = solver.offer(verb).handles - {"whole"}
    features -= set() if solver.keeps_cavity else {"lossless", "fields"}
    features -= set() if verb in ("evolve", "steady_state") else OF_READOUT
    return [
        each
        for each in FEATURES
        if each in (features if verb == "evolve" else features - OF_EVOLVE)
    ]


def jump(to, source, levels):
    return np.outer(np.eye(levels)[to], np.eye(levels)[source])


@attrs.frozen
class Recipe:
    """Some features, and the choices that make a system and a call of them.

    A ``regime`` narrows the choices to pinned atoms that a dense reference can follow: "faint" has
    a weak drive, and "dilute" and "unpumped" a weak coupling.
    """

    features: frozenset
    choose: object = attrs.field(repr=False)
    regime: str | None = None
    most_atoms: int = 2
    are_alike: bool = False  # whether all atoms sit at one place

    def without(self, feature):
        return attrs.evolve(self, features=self.features - {feature})

    def system(self, unit=1.0, zero=0.0):
        """All rates are multiplied by ``unit``, and all frequencies count from ``-zero``."""
        cavity, (lattice, state) = self._cavity(unit, zero), self._atoms(unit)
        system = ck.System(
            cavity=cavity,
            lattice=lattice,
            state=state,
            atom=self._atom(unit, zero),
            pump=self._pump(cavity, unit, zero),
            ensemble=ck.Ensemble(2, seed=self.choose("seed", range(5))),
        )
        can_settle = not self.features - (OF_EVOLVE - {"lossless"}) and type(state) is ck.Superfluid
        if can_settle and system.atom.broadening is None and self.choose("settled", [False, True]):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return system.equilibrated(5 * unit)
        return system

    def arguments(self, verb, unit=1.0):
        """Those of the verb, after the solver."""
        if verb != "evolve":
            return {
                "profiles": {"bins": BINS, "pairs": True},
                "coherence": {"delays": np.array([0, 0.7]) / unit},
                "emission": {"offsets": np.array([-0.6, 0.4]) * unit},
                "steady_state": self._readout,
            }.get(verb, {})
        pulse = self.choose("pulse", [ck.Gaussian(0.7 / unit, 0.9 / unit), ck.Window(0, 1 / unit)])
        name = self.choose("envelope", ["pump_eta", "pump_transverse", "atom_shift"])
        arguments = {"times": np.array([0.2, 0.9, 1.7]) / unit, "envelopes": {name: pulse}}
        if "chirp" in self.features:
            arguments["chirp"] = ck.Gradient(0.5 * unit**2)
        if "prepared" in self.features:
            arguments["initial"] = ck.Prepared(3 * self._drive, 0.4)
        if "inversion" in self.features:
            arguments["initial"] = "excited"
        if self.features & {"state", "fock"}:
            levels = 3 if "levels" in self.features else 2
            ket = [1, 0.6j, 0.3][:levels] if "state" in self.features else None
            arguments["initial"] = ck.Prepared(
                state=ket, photons=1 if "fock" in self.features else None
            )
        if "varying" in self.features:
            names = ["cavity_g0", "cavity_kappa", *["atom_gamma"] * ("levels" not in self.features)]
            arguments["envelopes"][self.choose("varied", names)] = 0.5 + pulse
            name = self.choose("ramped", ["atom_frequency", "cavity_frequency"])
            arguments["ramps"] = {name: ck.Gradient(0.4 * unit**2)}
        if "fields" in self.features:
            arguments["initial"] = ck.Prepared(field="following")
        if "homodyne" in self.features:
            arguments |= {"homodyne": ck.Homodyne(0.7, 0.4), "initial": ck.Prepared(state=[1, 0.5])}
        return arguments | self._readout

    @property
    def _readout(self):
        spin = (0, 2) if "spin_levels" in self.features else "spin" in self.features
        states = "pairs" if "pair_states" in self.features else "atom_states" in self.features
        return {"spin": spin} | ({"states": states} if states else {})

    @property
    def _drive(self):
        return {"faint": 0.003, "faint and dilute": 0.003, "unpumped": 0.01}.get(self.regime, 0.1)

    def _cavity(self, unit, zero):
        g0 = unit * (
            0.02
            if self.regime in ("dilute", "faint and dilute", "unpumped")
            else self.choose("g0", [0.5, 0.8])
        )
        kappa = unit * self.choose("kappa", [1.3, 2.0]) * ("lossless" not in self.features)
        frequency = unit * (zero + self.choose("cavity", [-0.4, 0.0, 0.7]))
        one = ck.Cavity(
            g0,
            kappa,
            frequency,
            mode=self.choose("mode", ["standing", "ring", "backward", ck.Gaussian(0.1, 0.9, 1j)]),
            polarization=self.choose("polarization", ["sigma+", "x"]),
            waist=self.choose("waist", [None, 2.0]),
            input_share=0.3,
            thermal_photons=0.02 * ("cavity_thermal" in self.features),
        )
        if "modes" not in self.features:
            return one
        return self.choose(
            "modes",
            [
                ck.Multimode.ring(g0, kappa, frequency, backscatter=0.3j * unit),
                ck.Multimode.polarized(one, splitting=0.5 * unit),
                ck.Multimode({"a": one, "b": ck.Cavity(g0 / 2, 1.5 * kappa, frequency + unit)}),
            ],
        )

    def _atom(self, unit, zero):
        gamma = unit * self.choose("gamma", [0.3, 0.6])
        common = {
            "frequency": unit * (zero + self.choose("atom", [0.1, -0.3])),
            "shift": self.choose("shift", [0.0, 0.2 * unit, ck.Gradient(0.5 * unit)]),
        }
        if self.regime is None and not self.are_alike:
            spreads = [None, ck.Normal(unit / 5), ck.Lorentzian(unit / 9)]
            common["broadening"] = self.choose("broadening", spreads)
        if "van_der_waals" in self.features:
            common["van_der_waals"] = 0.004 * unit
        if "levels" in self.features:
            dipole = jump(0, 1, 3) + 0.7 * jump(1, 2, 3)
            decays = np.sqrt(2 * gamma) * np.array(
                [jump(0, 1, 3), jump(1, 2, 3), jump(1, 1, 3) / 2]
            )
            energies = unit * np.diag([0, 0.25, 0.3])
            return self.choose(
                "levels",
                [
                    ck.LambdaAtom(gamma, 0.5 * unit, 0.1 * unit, 0.6, 0.05 * unit, **common),
                    ck.MultilevelAtom(energies, dipole, [0, 1, 2], decays, **common),
                ],
            )
        common |= {name: 0.2 * unit for name in ("dephasing", "repump") if name in self.features}
        common["thermal_photons"] = 0.1 * ("atom_thermal" in self.features)
        common["counter_rotating"] = 0.3 * ("counter_rotating" in self.features)
        if "zeeman" not in self.features:
            direction = (0, 1j, 1) if "free_space" in self.features else None
            return ck.Atom(gamma=gamma, dipole_direction=direction, **common)
        # With two ground levels, no drive is weak in the long run.
        ground, excited = self.choose("F", [(0, 1), (0.5, 0.5)][: 1 if self.regime else 2])
        return ck.ZeemanAtom(
            gamma=gamma, ground=ground, excited=excited, g_ground=2, g_excited=0.7,
            larmor=0.5 * unit, **common,
        )  # fmt: skip

    def _atoms(self, unit):
        count = self.choose("atoms", range(1, self.most_atoms + 1))
        if self.regime is not None:
            state = ck.FixedPositions([0.21, 0.21 if self.are_alike else -0.33][:count])
            if "weights" in self.features:
                state = ck.Cloud(2, samples=1)
            return ck.Lattice(1, 0, offset=0.21), state
        if self.are_alike:
            states = [ck.Cloud(count), ck.RandomFilling(0.7), ck.MottInsulator(count)]
            state = (
                ck.Cloud(3, count) if "weights" in self.features else self.choose("state", states)
            )
            return ck.Lattice(1, 0, offset=0.21), state
        if "van_der_waals" in self.features:
            return None, ck.FixedPositions([[0.21, -0.33], [0.1, np.nan]])
        lattice = ck.Lattice(
            sites=2,
            width=0.3 if "free_space" in self.features else self.choose("width", [0.08, 0.0]),
            site_coupling=self.choose("site_coupling", [None, [1, 0.7j], [1, 0]]),
            radial_width=self.choose("radial_width", [0.0, 0.3]),
            site_shift=self.choose("site_shift", [None, [0, 0.3 * unit]]),
        )
        if "weights" in self.features:
            return lattice, ck.Cloud(
                5, samples=count, poisson=self.choose("poisson", [False, True])
            )
        states = [
            ck.MottInsulator([1, count - 1]),
            ck.Superfluid(count),
            ck.BoseHubbard(count, 2.0),
            ck.FermiGas(count),
            ck.RandomFilling(0.7 if count == 2 else [0.7, 0]),
            ck.Cloud(count),
            ck.FixedPositions(np.array([[0.21, -0.33], [0.1, np.nan]])[:, :count]),
        ]
        return lattice, self.choose("state", states)

    def _pump(self, cavity, unit, zero):
        kinds = {
            None: ["axial", "side", "both", *["none"] * bool(self.features & SHINING)],
            "faint": ["axial", "side", "both"],
            "dilute": ["side"],  # so that all the light is the atoms'
            "faint and dilute": ["side"],
            "unpumped": ["none"],
        }
        kind, drive = self.choose("pump", kinds[self.regime]), unit * self._drive
        eta = drive * self.choose("eta", [1, 0.6j]) * (kind in ("axial", "both"))
        if isinstance(cavity, ck.Multimode) and self.choose("labelled", [False, True]):
            eta = dict(zip(cavity.modes, (eta, 0.5j * eta), strict=True))
        beams = [drive, ck.Beam(drive, (1, 2, 0)), ck.Gaussian(0, 1, 1j * drive)]
        return ck.Pump(
            eta=eta,
            frequency=unit * (zero + self.choose("frequency", [0.3, -0.2])),
            transverse=self.choose("beam", beams) if kind in ("side", "both") else 0.0,
            polarization="x",
        )


class Chooser:
    """Draws each named choice when it is first needed, and then keeps to it.

    Hypothesis begins with the first of every list, so each test turns the lists by its own name.
    """

    def __init__(self, draw, salt):
        self._draw, self._salt, self.made = draw, salt, {}

    def __call__(self, name, options):
        if name not in self.made:
            turn = zlib.crc32(f"{self._salt} {name}".encode()) >> 8
            self.made[name] = (self._draw(st.integers(0, len(options) - 1)) + turn) % len(options)
        return options[self.made[name]]


@st.composite
def recipes(draw, solver, verb, salt, needs=None):
    """Systems with any of the features that a solver declares, and always with ``needs``."""
    choose = Chooser(draw(st.data()).draw, salt)
    clashes = [("levels", "zeeman"), ("levels", "dephasing"), ("levels", "repump")]
    clashes += [("prepared", "inversion"), ("prepared", "levels"), ("prepared", "zeeman")]
    clashes += itertools.product(["state", "fock"], ["prepared", "inversion", "zeeman"])
    clashes += itertools.product(["spin", "free_space"], ["levels", "zeeman"])
    clashes += [("free_space", "weights")]
    clashes += [
        ("van_der_waals", "weights"),
        ("atom_thermal", "levels"),
        ("counter_rotating", "levels"),
    ]
    clashes += itertools.product(["homodyne"], ["levels", "zeeman", "fock"])
    features = {needs, *IMPLIED.get(needs, ())} - {None}
    # A feature that leads to a path in NumPy comes only where it is needed, which saves minutes.
    compiled = [path for path in solver.paths(verb) if path.name != "any terms"]
    usual = (
        compiled[-1].handles - OF_TERMS - IMPLIED.keys() - {"atom_states", "pair_states"}
        if compiled
        else set()
    )
    for feature in (each for each in declared(solver, verb) if each in usual):
        fits = not any({feature, other} == set(pair) for other in features for pair in clashes)
        if fits and choose(f"has {feature}", [False, False, True]):
            features.add(feature)
    is_large = isinstance(solver, ck.MasterEquation | ck.PairCorrelated) and features & {
        "zeeman",
        "levels",
        "modes",
    }
    are_alike = isinstance(solver, ck.ExactSymmetric)
    return Recipe(frozenset(features), choose, None, 1 if is_large else 2, are_alike)


def for_some_recipes(check, request, solver, verb, examples=1, needs=None):
    """Run a check on seeded recipes, and on more of them in the long mode."""
    name = request.node.name

    @hypothesis.seed(name)
    @hypothesis.settings(max_examples=examples * request.config.getoption("--long"))
    @hypothesis.given(recipes(solver, verb, name, needs))
    def run(recipe):
        check(recipe)

    run()


def solved(system, solver, verb, **arguments):
    """The result, or None if the solver refuses the system. Warnings stay in its attributes."""
    if solver == ck.MasterEquation(False) and verb in ("coherence", "emission"):
        solver = ck.MasterEquation(False, photons=2)  # a cutoff of its own choice can take minutes
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return getattr(system, verb)(solver, execution=ck.Execution(threads=1), **arguments)
        except ValueError as error:
            if re.match(rf"{type(solver).__name__}\b.*\. (Use |No solver)", str(error)):
                return None
            raise
