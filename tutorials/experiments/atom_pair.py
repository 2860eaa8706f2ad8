"""
Interference and bunching of two atoms
======================================

Two atoms that are lit from the side radiate into a cavity. Out of phase their fields cancel, and
what is left comes in pairs of photons. See Neuzner et al., arXiv:1601.05757. The atomic
data come from ``Line``, and all other parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import Line, MHz

pair = ck.System(
    cavity=ck.Cavity(g0=7.6 * MHz, kappa=2.8 * MHz),
    state=ck.FixedPositions([0.25, 0.25]),
    atom=Line("Rb87", "D2").atom(),
    pump=ck.Pump(transverse=ck.Beam(0.45 * MHz)),
)
exact, distances = ck.MasterEquation(eliminate_cavity=False), np.linspace(0, 1, 41)
places = [pair.replace(state_y=[0, y]) for y in distances]  # along the beam, in wavelengths
results = [each.coherence(exact).isel(delay=0) for each in places]
photons, g2 = ([each[name] for each in results] for name in ("photon_number", "g2"))

# %%
# In phase, the field is close to −h/g, which cancels the drive of both atoms.

cooperativity = 2 * 7.6**2 / (2.8 * pair.atom.gamma / MHz)
np.testing.assert_allclose(photons[0], (0.45 / 7.6 / (1 + 1 / cooperativity)) ** 2, rtol=0.01)
assert g2[20] > 10

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax, values, label in zip(axes, (photons, g2), ("photon number", "$g^{(2)}(0)$"), strict=True):
    ax.semilogy(2 * distances, values)
    ax.set(xlabel=r"phase between the atoms ($\pi$)", ylabel=label)
figure.savefig("atom_pair.png", dpi=150)
