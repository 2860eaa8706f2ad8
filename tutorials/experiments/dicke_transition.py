"""
The Dicke transition
====================

With the counter-rotating coupling, a cavity fills with light above a threshold of the coupling,
without any pump. Below it, only the pair closure sees the few photons that the vacuum gives.
This script is an illustration, and all parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

atoms, kappa, gamma = 1e6, 0.5, 0.05
dicke = ck.System(
    cavity=ck.Cavity(g0=1, kappa=kappa, frequency=1),
    state=ck.Cloud(atoms),
    atom=ck.Atom(frequency=1, gamma=gamma, counter_rotating=1),
    pump=ck.Pump(),
)
threshold = np.sqrt((1 + gamma**2) * (1 + kappa**2) / (4 * atoms))
ratio = np.array([0.3, 0.5, 0.7, 0.8, 0.9, 0.97, 1.03, 1.1, 1.2, 1.3, 1.5])
solver = ck.PairCorrelated(eliminate_cavity=False)
result = dicke.steady_state(solver, {"cavity_g0": ratio * threshold})

# Above the threshold, mean field has a closed form.
above = ratio > 1
expected = atoms * (1 - ratio[above] ** -2) / 2
np.testing.assert_allclose(result.photon_number[above], expected, rtol=1e-3)

figure, axis = plt.subplots(figsize=(6, 3.8), layout="constrained")
axis.semilogy(ratio, result.photon_number, "o", label="Pair closure")
axis.semilogy(ratio[above], expected, label="Mean field, closed form")
axis.set(xlabel="Coupling over its threshold", ylabel="Photon number")
axis.legend()
figure.savefig("dicke_transition.png", dpi=150)
