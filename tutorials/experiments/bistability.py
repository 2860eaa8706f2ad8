"""
Bistability and antibunching of a few dozen atoms
=================================================

A resonant cavity with strongly coupled atoms is bistable at strong drive, and its light is
antibunched at weak drive. This script is an illustration, and all parameters are representative.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import MHz, ns

g, kappa, gamma = 3.2 * MHz, 0.9 * MHz, 2.5 * MHz
beam = ck.System(
    cavity=ck.Cavity(g, kappa),
    lattice=ck.Lattice(sites=1, width=0),
    state=ck.Cloud(atoms=18, samples=1),
    atom=ck.Atom(gamma=gamma),
    pump=ck.Pump(eta=0.1 * MHz),
)
delays = np.linspace(-300, 300, 301) * ns
weak = beam.coherence(ck.TwoPhoton(), delays, {"state_atoms": [18, 45, 110]})

# %%
# Carmichael, Brecha and Rice give g²(0) in closed form.

single = g**2 / (2 * kappa * gamma)
total, reduced = weak.state_atoms * single, single / (1 + gamma / kappa)
expected = (1 - 4 * total * reduced / (1 + 2 * total - 2 * reduced)) ** 2
np.testing.assert_allclose(weak.g2.sel(delay=0, method="nearest"), expected, atol=1e-3)

# %%
# The loop is that of mean field. It warns, rightly, that so few atoms also scatter incoherent
# light.

warnings.filterwarnings("ignore", "Mean field", ck.ApproximationWarning)
rising = np.linspace(1, 80, 160) * MHz
scan = ck.SemiclassicalStochastic(eliminate_cavity=False, branch="scan")
figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for eta, label in ((rising, "rising"), (rising[::-1], "falling")):
    loop = beam.replace(state_atoms=45).steady_state(scan, {"pump_eta": eta})
    ck.plot.spectrum(loop, "transmission", ax=axes[0], scale=MHz, unit="MHz", label=label)
ck.plot.coherence(weak, ax=axes[1], scale=ns, unit="ns")
figure.savefig("bistability.png", dpi=150)
