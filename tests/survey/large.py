"""Random calls for systems that are too large for a small exact trial.

Most have 20 to 100 equal atoms. Their unit of rates is g0²/κ, in a cavity that follows at once.
"""

import numpy as np

import cavitykit as ck
from tests.survey.families import Dice

FAST = ck.Cavity(1e4, 1e8)


class Crowd(Dice):
    """The dice for one system of equal atoms."""

    def __init__(self, family, seed, most_atoms=100):
        super().__init__(family, seed, 1)
        self.atoms = round(self.spread(20, most_atoms))

    def equal(self, atom, cavity=FAST, **pump):
        state, ensemble = ck.Cloud(self.atoms), ck.Ensemble(1024)
        return ck.System(
            cavity=cavity, state=state, atom=atom, pump=ck.Pump(**pump), ensemble=ensemble
        )

    def driven(self):
        """From far below the threshold of collective decay to above it."""
        gamma = self.atoms * self.spread(0.01, 1)
        atom = ck.Atom(self.atoms * self.pick(0, 0.3), gamma, dephasing=gamma * self.pick(0, 0, 1))
        drive = (self.atoms + gamma) * self.spread(0.03, 0.8)
        return self.equal(atom, **self.pick({"transverse": drive}, {"eta": 1e4 * drive}))

    def laser(self):
        cavity = ck.Cavity(1e4, 1e8, 1e8 * self.pick(0, 0, 1))
        return self.equal(
            ck.Atom(0, self.spread(0.03, 3), repump=self.atoms * self.spread(0.02, 2)), cavity
        )


def driven(seed):
    return Crowd("driven", seed).driven(), "steady_state", {}


def lossless(seed):
    dice = Crowd("lossless", seed)
    atom = ck.Atom(dice.atoms * dice.pick(0, 0.2))
    return dice.equal(atom, transverse=dice.atoms * dice.spread(0.1, 1)), "steady_state", {}


def lasing(seed):
    return Crowd("lasing", seed).laser(), "steady_state", {}


def bursting(seed):
    dice = Crowd("bursting", seed)
    system = dice.equal(ck.Atom(gamma=dice.atoms * dice.spread(0.003, 1)))
    initial = dice.pick("excited", ck.Prepared(dice.rng.uniform(0.5, 3)))
    return system, "evolve", {"times": np.linspace(0, 6 / dice.atoms, 16), "initial": initial}


def pulsed(seed):
    """A pulse of light or of repumping, and what follows it."""
    dice = Crowd("pulsed", seed, 50)
    length, gamma = dice.spread(0.1, 3) / dice.atoms, dice.atoms * dice.spread(0.003, 0.3)
    area, pulse = dice.spread(0.3, 4), ck.Window(0, length)
    system, name = dice.pick(
        (dice.equal(ck.Atom(gamma=gamma), transverse=area / 2 / length), "pump_transverse"),
        (dice.equal(ck.Atom(gamma=gamma, repump=area / 2 / length)), "atom_repump"),
    )
    times = np.linspace(0, length + 5 / dice.atoms, 16)
    return system, "evolve", {"times": times, "envelopes": {name: pulse}}


def twisted(seed):
    dice = Crowd("twisted", seed)
    cavity = ck.Cavity(1e5, 1e10 * dice.spread(0.003, 0.1), -1e10)
    system = dice.equal(ck.Atom(dephasing=dice.pick(0, 0.5)), cavity)
    times = np.linspace(0, dice.spread(1, 10) / dice.atoms, 6)
    return system, "evolve", {"times": times, "initial": ck.Prepared(np.pi / 2), "spin": True}


def spectra(seed):
    dice = Crowd("spectra", seed, 40)
    system = dice.pick(dice.driven, dice.laser)()
    return system, "emission", {"offsets": dice.atoms * np.linspace(-0.6, 0.6, 25)}


def ringing(seed):
    """Twenty atoms and a cavity that is kept, which exchange their quanta or lase."""
    dice = Crowd("ringing", seed, 20)
    cavity = ck.Cavity(dice.spread(0.05, 0.4), 1, dice.pick(0, 1))
    if dice.pick(True, False, False):
        atom = ck.Atom(gamma=0.05, repump=dice.spread(0.05, 0.5))
        return dice.equal(atom, cavity), "steady_state", {}
    initial = dice.pick("excited", ck.Prepared(dice.spread(0.2, 2.5)))
    times = np.linspace(0, max(3, 0.2 / cavity.g0**2), 12)
    return dice.equal(ck.Atom(), cavity), "evolve", {"times": times, "initial": initial}


def _unequal(dice, atoms, atom):
    positions = ck.FixedPositions(0.25 + dice.rng.normal(0, 0.08, atoms))
    drive = (atoms + atom.gamma) * dice.spread(0.02, 0.7)
    pump = ck.Pump(
        frequency=dice.rng.normal(), **dice.pick({"transverse": drive}, {"eta": 1e4 * drive})
    )
    return ck.System(cavity=FAST, state=positions, atom=atom, pump=pump), "steady_state", {}


def unequal(seed):
    dice = Dice("unequal", seed, 1)
    gamma = dice.spread(0.2, 10)
    shift, repump = ck.Gradient(dice.spread(1, 60)), dice.pick(0, 0, 2 * gamma)
    return _unequal(dice, 8, ck.Atom(0, gamma, shift, repump=repump))


def three_levels(seed):
    dice = Dice("three levels", seed, 1)
    gamma = dice.spread(0.5, 10)
    control, dephasing = gamma * dice.spread(0.3, 2), gamma * dice.pick(0.03, 0.2)
    return _unequal(dice, 5, ck.LambdaAtom(gamma, control, 0.3 * gamma, 0.6, dephasing))


#: Each family, with the solver that is exact for it.
FAMILIES = {
    **dict.fromkeys(
        (driven, lossless, lasing, bursting, pulsed, twisted, spectra), ck.ExactSymmetric()
    ),
    ringing: ck.ExactSymmetric(eliminate_cavity=False),
    unequal: ck.ExactHierarchy(),
    three_levels: ck.MasterEquation(),
}
