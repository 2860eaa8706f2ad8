"""
A maser at room temperature
===========================

A microwave mode holds two thousand thermal photons. Spins in their ground state cool it, and
repumped spins heat it until it masers. This script is an illustration, and all parameters are
representative of spins in diamond.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import GHz, Hz, MHz, kHz, thermal_photons

spins, g, kappa, warm = 1e15, 0.03 * Hz, 0.2 * MHz, thermal_photons(2.87 * GHz, kelvin=293)
maser = ck.System(
    cavity=ck.Cavity(g, kappa, thermal_photons=warm),
    state=ck.Cloud(spins),
    atom=ck.Atom(gamma=1 * kHz, dephasing=1.5 * MHz),
    pump=ck.Pump(),
)
repump = np.linspace(0, 4, 9) * kHz
result = maser.steady_state(ck.PairCorrelated(eliminate_cavity=False), {"atom_repump": repump})

# Without repumping, the spins are a cold oscillator, which drains the mode at the rate `cooling`.
width = maser.atom.gamma + maser.atom.dephasing
cooling = 1 / ((kappa + width) / (spins * g**2) + 1 / width)
np.testing.assert_allclose(result.photon_number[0], warm * kappa / (kappa + cooling), rtol=1e-4)

figure, axis = plt.subplots(figsize=(6, 3.8), layout="constrained")
axis.semilogy(repump / kHz, result.photon_number, "o-", label="With the spins")
axis.axhline(warm, color="gray", linestyle="--", label="Empty cavity at 293 K")
axis.set(xlabel="Repump rate / 2π (kHz)", ylabel="Photon number")
axis.legend()
figure.savefig("maser_cooling.png", dpi=150)
