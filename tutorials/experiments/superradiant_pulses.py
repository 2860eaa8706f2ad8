"""
Superradiant pulses on a clock transition
=========================================

Inverted atoms that would take minutes to decay give up their energy in a fraction of a second. The
pulse's peak grows as N². See Norcia et al., arXiv:1603.05671. All parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import Hz, kHz, ms

lattice = ck.System(
    cavity=ck.Cavity(g0=2.4 * Hz, kappa=80 * kHz),
    lattice=ck.Lattice(sites=1, width=1000),  # the trap's sites lie anywhere in the standing wave
    state=ck.Cloud(atoms=1e5, samples=64),
    atom=ck.Atom(gamma=5e-4 * Hz),
    pump=ck.Pump(),
    ensemble=ck.Ensemble(realizations=1024),
)
times, sweep = np.linspace(0, 500, 251) * ms, {"state_atoms": [1e5, 1.5e5, 2e5]}
result = lattice.evolve(ck.TruncatedWigner(), times, initial="excited", sweep=sweep)

# %%
# The pulse starts from quantum noise, and is delayed by about ln N collective lifetimes.

atoms, peak = result.state_atoms, result.count_rate.max("time")
rate = atoms * lattice.cavity.g0**2 / lattice.cavity.kappa
np.testing.assert_allclose(result.count_rate.idxmax("time") * rate, np.log(atoms), rtol=0.1)
np.testing.assert_allclose(peak / peak[0], (atoms / 1e5) ** 2, rtol=0.05)

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ck.plot.evolution(result, "count_rate", ax=ax, scale=ms, unit="ms").set_ylabel("photons per µs")
figure.savefig("superradiant_pulses.png", dpi=150)
