"""
Bragg scattering in a ring cavity
=================================

An optical lattice of far-detuned atoms scatters one direction of a ring into the other, and so
splits the cavity's resonance in two. This script is an illustration. The atomic data come from
``Line``, and all other parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import GHz, Line, kHz

atoms, g0, detuning, width = 2e6, 60 * kHz, 30 * GHz, 0.08
ring = ck.System(
    cavity=ck.Multimode.ring(g0, kappa=9 * kHz),
    lattice=ck.Lattice(sites=400, width=width),
    state=ck.Cloud(atoms, samples=1024),
    atom=Line("Rb85", "D2").atom(),
    pump=ck.Pump(eta=10 * kHz),
    ensemble=ck.Ensemble(realizations=64),
).replace(atom_frequency=detuning)
result = ring.steady_state(
    ck.LinearStochastic(), {"pump_frequency": np.linspace(-550, 50, 1201) * kHz}
)

# %%
# Both peaks are shifted by −Ng²/Δ, and are split by that times the Debye-Waller factor.

shift, order = -atoms * g0**2 / detuning, np.exp(-((2 * np.pi * width) ** 2))
backward = result.transmission.sel(cavity_mode="backward")
peaks = [backward.sel(pump_frequency=side).idxmax() for side in (slice(shift), slice(shift, None))]
np.testing.assert_allclose(peaks, shift * np.array([1 + order, 1 - order]), atol=1 * kHz)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax, mode in zip(axes, ("forward", "backward"), strict=True):
    ck.plot.spectrum(result.sel(cavity_mode=mode), "transmission", ax=ax, scale=kHz, unit="kHz")
    ax.set_title(mode)
figure.savefig("ring_bragg.png", dpi=150)
