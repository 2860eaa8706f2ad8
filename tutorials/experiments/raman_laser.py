"""
A Raman laser
=============

A beam takes atoms from the level s, past the far-detuned level e, to g, and each leaves a photon in
the cavity. A repump returns them to s. The three levels then lase as a two-level atom would with
the coupling g₀h/Δ. This script is an illustration, and all parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

atoms, g0, kappa, beam, detuning = 1e5, 0.01, 1.0, 50.0, 1000.0
g, e, s = np.eye(3)
energy = detuning * np.outer(e, e) - beam * (np.outer(e, s) + np.outer(s, e))
energies, dressed = np.linalg.eigh(energy)  # the lowest is s, shifted by the beam
collective = atoms * (g0 * dressed[1, 0]) ** 2 / kappa

repumps, photons = collective * np.linspace(0.04, 0.84, 6), []
for repump in repumps:
    jumps = [np.sqrt(2 * repump) * np.outer(dressed[:, 0], g), 0.1 * np.outer(g, e) / beam]
    laser = ck.System(
        cavity=ck.Cavity(g0, kappa, frequency=energies[0]),
        state=ck.Cloud(atoms),
        atom=ck.MultilevelAtom(energy, np.outer(g, e), [0, 1, 1], jumps, populations=[1, 0, 0]),
        pump=ck.Pump(),
    )
    photons.append(laser.steady_state(ck.PairCorrelated(eliminate_cavity=False)).photon_number)

expected = atoms * (repumps - repumps**2 / collective) / (2 * kappa)
np.testing.assert_allclose(photons, expected, rtol=0.02)

figure, axis = plt.subplots(figsize=(6, 3.8), layout="constrained")
axis.plot(repumps / kappa, photons, "o", label="Three levels, pair closure")
axis.plot(repumps / kappa, expected, label="Two levels, closed form")
axis.set(xlabel="Repump rate / κ", ylabel="Photon number")
axis.locator_params(nbins=5)
axis.legend()
figure.savefig("raman_laser.png", dpi=150)
