"""The pair closure of a broadened spin ensemble, beside the package cavsqueeze."""

import functools

import numpy as np

import cavitykit as ck
from cavitykit.averaging.sampling import Sampler
from cavitykit.lab import MHz, kHz
from tests.benchmarks.timing import benchmark, best_in_turn, ratio

CLASSES, TIMES = 64, np.linspace(0, 50, 51)  # in µs


def spins(atoms):
    return ck.System(
        cavity=ck.Cavity(MHz / atoms**0.5, 5 * kHz, 30 * MHz),
        state=ck.Cloud(atoms, samples=CLASSES),
        atom=ck.Atom(broadening=ck.Normal(2 * kHz), dephasing=1 / 0.15e6),
        pump=ck.Pump(),
        ensemble=ck.Ensemble(1),
    )


def ours(system):
    """The squeezing at each time, as the cavity twists the spin."""
    start = ck.Prepared(np.pi / 2)
    return system.evolve(ck.PairCorrelated(), TIMES, initial=start, spin=True).squeezing.values


def theirs(system, batch):
    """The same for the same classes, at the package's default tolerance."""
    from cavsqueeze import cumulant, ensemble, protocols, resonator

    g, kappa, detuning = system.cavity.g0, 2 * system.cavity.kappa, system.cavity.frequency
    cavity = resonator.CavityParams(g, kappa, detuning, gamma_phi=system.atom.dephasing)
    classes = ensemble.Ensemble(batch.shift[0], np.ones(CLASSES), batch.weight[0])
    rates = cumulant.Rates.from_params(cavity, classes)
    states = cumulant.evolve(protocols.css_x(CLASSES), rates, TIMES[-1], TIMES)
    return np.array([cumulant.wineland_xi2(each, rates.n)[0] for each in states])


@benchmark
def beside_cavsqueeze():
    for atoms in (1e4, 1e6, 1e10, 1e15):
        system = spins(atoms)
        batch = Sampler.of(system).batch(0, 1)[1]
        calls = functools.partial(theirs, system, batch), functools.partial(ours, system)
        np.testing.assert_allclose(calls[1](), calls[0](), rtol=1e-4)
        name = f"64 classes of {atoms:g} spins: cavsqueeze / ours"
        yield ratio(name, *best_in_turn(calls, 3), at_least=2)
