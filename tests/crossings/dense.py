"""The master equation of any pinned system, from the manual's equations and nothing of a solver."""

import functools
import itertools
import math

import numpy as np
import qutip
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import spsolve

import cavitykit as ck

_SPHERICAL = {
    "pi": [0, 1, 0],
    "sigma+": [0, 0, 1],
    "x": [0.5**0.5, 0, -(0.5**0.5)],
    "y": [0.5**0.5 * 1j, 0, 0.5**0.5 * 1j],
}


def dag(operator):
    return operator.conj().T


class OneAtom:
    """Its own H, quanta and collapse operators, and the lowering operators for q = −1, 0, 1."""

    def __init__(self, atom):
        if isinstance(atom, ck.MultilevelAtom):
            self.energy, self.quanta = atom.hamiltonian, atom.quanta
            self.dipoles, self.jumps = [atom.dipole], list(atom.collapse)
        elif isinstance(atom, ck.LambdaAtom):
            self._lambda(atom)
        elif isinstance(atom, ck.ZeemanAtom):
            self._zeeman(atom)
        else:
            self.energy, self.quanta = np.zeros((2, 2)), np.array([0, 1])
            self.dipoles = [np.array([[0, 1], [0, 0]])]
        self.is_excited = np.any(self.dipoles, axis=(0, 1))
        if isinstance(atom, ck.Atom):
            share = (~self.is_excited).sum() / self.is_excited.sum()
            self.jumps = [np.sqrt(2 * atom.gamma) * each for each in self.dipoles]
            self.jumps += [np.sqrt(2 * atom.repump * share) * each.T for each in self.dipoles]
            self.jumps += [np.sqrt(2 * atom.dephasing) * np.diag(self.is_excited)]

    def _lambda(self, atom):
        g, e, s = np.eye(3)
        control = atom.control * np.outer(e, s)
        self.energy = atom.control_detuning * np.outer(s, s) - control - dag(control)
        self.quanta, self.dipoles = e + s, [np.outer(g, e)]
        self.jumps = [
            np.sqrt(2 * atom.gamma * atom.branching) * np.outer(g, e),
            np.sqrt(2 * atom.gamma * (1 - atom.branching)) * np.outer(s, e),
            np.sqrt(2 * atom.ground_dephasing) * np.outer(s, s),
        ]

    def _zeeman(self, atom):
        lower, upper = (np.arange(-f, f + 1) for f in (atom.ground, atom.excited))
        self.quanta = np.repeat([0, 1], [lower.size, upper.size])
        self.energy = atom.larmor * np.diag([*atom.g_ground * lower, *atom.g_excited * upper])
        self.dipoles = np.zeros((3, *self.energy.shape))
        for (a, m), (b, m2) in itertools.product(enumerate(lower), enumerate(upper, lower.size)):
            if abs(q := round(m2 - m)) <= 1:
                self.dipoles[q + 1, a, b] = qutip.clebsch(atom.ground, 1, atom.excited, m, q, m2)

    def lowering(self, polarization):
        if len(self.dipoles) == 1:
            return self.dipoles[0]
        return np.tensordot(np.conj(_SPHERICAL[polarization]), self.dipoles, 1)

    def start(self, initial, coupling):
        if initial == "excited":
            return np.diag(self.is_excited / self.is_excited.sum())
        ket = np.eye(len(self.quanta), dtype=complex)[0]
        if isinstance(initial, ck.Prepared):
            phase = np.exp(1j * (initial.phase + np.angle(coupling)))
            ket[:2] = np.cos(initial.angle / 2), np.sin(initial.angle / 2) * phase
        return np.outer(ket, ket.conj())


class Model:
    """The numbers of a system whose atoms are pinned on the axis, at any time of a protocol."""

    def __init__(self, system, envelopes=None, chirp=None):
        self.system, self.atom = system, OneAtom(system.atom)
        self._envelopes, self._chirp = envelopes or {}, chirp or (lambda _: 0.0)
        cavity, self.x = system.cavity, system.positions()[0]
        modes = cavity.modes if isinstance(cavity, ck.Multimode) else {"only": cavity}
        self.modes, eta = list(modes.values()), system.pump.eta
        eta = eta if hasattr(eta, "keys") else {next(iter(modes)): eta}
        self._etas = np.array([eta.get(name, 0) for name in modes], complex)
        self._mixing = getattr(cavity, "mixing", None)

    def coupling(self, mode, x):
        shapes = {"standing": np.sin(2 * np.pi * x), "ring": np.exp(2j * np.pi * x)}
        shapes["backward"] = shapes["ring"].conj()
        return mode.g0 * (mode.mode(x) if callable(mode.mode) else shapes[mode.mode])

    def etas(self, time):
        return self._etas * self._factor("pump_eta", time)

    def kappa_bar(self, time, is_eliminated):
        """Without any pump, the cavity is eliminated at the atoms' frequency."""
        frequency = self._frequency(time)
        if is_eliminated and not self._etas.any() and self.system.pump.transverse == 0:
            frequency = self.system.atom.frequency
        rates = [mode.kappa - 1j * (frequency - mode.frequency) for mode in self.modes]
        return np.diag(rates) - 1j * (0 if self._mixing is None else self._mixing)

    def hamiltonian(self, x, time):
        """That of one atom without the cavity."""
        atom, pump = self.system.atom, self.system.pump
        shift, beam = (
            each(x) if callable(each) else each for each in (atom.shift, pump.transverse)
        )
        detuning = self._frequency(time) - atom.frequency - shift * self._factor("atom_shift", time)
        drive = beam * self._factor("pump_transverse", time)
        drive = drive * dag(self.atom.lowering(pump.polarization))
        return self.atom.energy - detuning * np.diag(self.atom.quanta) - drive - dag(drive)

    def _frequency(self, time):
        return self.system.pump.frequency + (0 if time is None else self._chirp(time))

    def _factor(self, name, time):
        return self._envelopes[name](time) if name in self._envelopes and time is not None else 1


class Exact(Model):
    """Every atom of a class is one of its own here, and the modes hold ``photons`` between them."""

    def __init__(self, system, is_eliminated, photons=2, **protocol):
        super().__init__(system, **protocol)
        self.x = np.repeat(self.x, round(getattr(system.state, "atoms", 1)))
        self.is_eliminated, count = is_eliminated, len(self.modes) * (not is_eliminated)
        fock = [n for n in np.ndindex(*[photons + 1] * count) if sum(n) <= photons]
        self._sizes = [*[len(self.atom.quanta)] * len(self.x), len(fock)]
        self.one = np.eye(math.prod(self._sizes))
        self.photons = [self.on(-1, _lowering(fock, m)) for m in range(count)]
        self.collective = [
            sum(
                np.conj(self.coupling(mode, x)) * self.on(j, self.atom.lowering(mode.polarization))
                for j, x in enumerate(self.x)
            )
            for mode in self.modes
        ]
        self.excited = self.mean_over_atoms(np.diag(self.atom.is_excited))
        jumps = [each for each in self.atom.jumps if each.any()]
        self._jumps = [self.on(j, each) for j in range(len(self.x)) for each in jumps]

    def mean_over_atoms(self, operator):
        return sum(self.on(j, operator) for j in range(len(self.x))) / len(self.x)

    def fields(self, time=None):
        if not self.is_eliminated:
            return self.photons
        sources = [
            j + eta * self.one for j, eta in zip(self.collective, self.etas(time), strict=True)
        ]
        return np.tensordot(1j * np.linalg.inv(self.kappa_bar(time, True)), sources, 1)

    def equation(self, time=None):
        """K and the jumps C in ρ′ = Kρ + ρK† + Σ CρC†."""
        kappa_bar, etas = self.kappa_bar(time, self.is_eliminated), self.etas(time)
        light = self.collective if self.is_eliminated else self.photons
        rates = np.linalg.inv(kappa_bar) if self.is_eliminated else kappa_bar
        drives = 1j * rates @ etas if self.is_eliminated else etas
        coupled = sum(each * dag(b) for each, b in zip(drives, light, strict=True))
        coupled = coupled + sum(
            dag(j) @ a for j, a in zip(self.collective, self.photons, strict=False)
        )
        hamiltonian = sum(self.on(j, self.hamiltonian(x, time)) for j, x in enumerate(self.x))
        drift = -1j * (hamiltonian - coupled - dag(coupled))
        drift -= sum(rates[m, n] * dag(light[m]) @ light[n] for m, n in np.ndindex(rates.shape))
        drift -= sum(dag(each) @ each for each in self._jumps) / 2
        leaks = np.tensordot(dag(np.linalg.cholesky(rates + dag(rates))), light, 1)
        return drift, [*leaks, *self._jumps]

    @functools.cached_property
    def liouvillian(self):
        drift, jumps = self.equation()
        pairs = [(drift, self.one), (self.one, drift), *((each, each) for each in jumps)]
        return sum(sparse.kron(sparse.csr_array(a), sparse.csr_array(b.conj())) for a, b in pairs)

    @functools.cached_property
    def steady(self):
        trace = sparse.csr_array(self.one.reshape(1, -1))
        matrix = sparse.vstack([trace, self.liouvillian.tocsr()[1:]], "csc")
        return spsolve(matrix, np.eye(1, self.one.size)[0]).reshape(self.one.shape)

    def start(self, initial):
        atoms = [self.atom.start(initial, self.coupling(self.modes[0], x)) for x in self.x]
        return functools.reduce(np.kron, [*atoms, np.diag(np.eye(self._sizes[-1])[0])])

    def motion(self, rho, times):
        def change(time, y):
            (drift, jumps), rho = self.equation(time), y.reshape(self.one.shape)
            return (drift @ rho + rho @ dag(drift) + sum(c @ rho @ dag(c) for c in jumps)).ravel()

        return follow(change, rho.ravel(), times).reshape(-1, *rho.shape)

    def on(self, place, operator):
        factors = [np.eye(size) for size in self._sizes]
        factors[place] = np.array(operator)
        return functools.reduce(np.kron, factors)


def _lowering(fock, mode):
    step = np.eye(len(fock[0]))[mode]
    return [[n[mode] ** 0.5 * (np.subtract(n, k) == step).all() for n in fock] for k in fock]


def follow(change, start, times):
    span, options = (times[0], times[-1]), {"rtol": 1e-6, "atol": 1e-9}
    return solve_ivp(change, span, start + 0j, t_eval=times, **options).y.T


def mean_field(system, is_eliminated, times, initial="ground", **protocol):
    """The field of very many equal atoms in one mode, and their excitation."""
    model = Model(system, **protocol)
    (mode,), (x,), atom = model.modes, model.x, model.atom
    g, sigma = model.coupling(mode, x), atom.lowering(mode.polarization)

    def source(time, y):
        dipole = np.trace(sigma @ y[1:].reshape(sigma.shape))
        return 1j * (model.etas(time)[0] + system.state.atoms * np.conj(g) * dipole)

    def field(time, y):
        return source(time, y) / model.kappa_bar(time, True).item() if is_eliminated else y[0]

    def change(time, y):
        drive, rho = g * field(time, y) * dag(sigma), y[1:].reshape(sigma.shape)
        drift = -1j * (model.hamiltonian(x, time) - drive - dag(drive))
        drift -= sum(dag(c) @ c for c in atom.jumps) / 2
        atoms = drift @ rho + rho @ dag(drift) + sum(c @ rho @ dag(c) for c in atom.jumps)
        return np.append(source(time, y) - model.kappa_bar(time, False).item() * y[0], atoms)

    states = follow(change, np.append(0, atom.start(initial, g)), times)
    return np.array(list(map(field, times, states))), states[:, -1].real
