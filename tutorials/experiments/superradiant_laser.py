"""
A superradiant laser
====================

In a bad cavity the atoms, and not the light, hold a laser's phase. It shines within a window of
repump rates, and its line is far narrower than that of an atom. See Bohnet et al.,
doi:10.1038/nature10920. All parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import Hz, MHz, kHz

atoms, g, kappa = 1e6, 200 * Hz, 5.5 * MHz
laser = ck.System(
    cavity=ck.Cavity(g, kappa),
    lattice=ck.Lattice(sites=1, width=0),
    state=ck.Cloud(atoms, samples=1),
    atom=ck.Atom(gamma=10 * Hz, repump=3.5 * kHz),
    pump=ck.Pump(),
)
solver, repump = ck.PairCorrelated(eliminate_cavity=False), np.linspace(0.1, 9, 24) * kHz
power = laser.steady_state(solver, {"atom_repump": repump})
line = laser.emission(solver, np.linspace(-0.15, 0.15, 301) * Hz)

gamma, collective = laser.atom.gamma, atoms * g**2 / kappa
expected = atoms * np.maximum(repump - gamma - (repump + gamma) ** 2 / collective, 0) / (2 * kappa)
np.testing.assert_allclose(power.photon_number, expected, atol=0.01 * expected.max())

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
ck.plot.spectrum(power, "photon_number", ax=axes[0], scale=kHz, unit="kHz")
ck.plot.emission(line, ax=axes[1], scale=Hz, unit="Hz")
figure.savefig("superradiant_laser.png", dpi=150)
