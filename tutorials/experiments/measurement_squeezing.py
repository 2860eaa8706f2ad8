"""
Squeezing by measurement
========================

Atoms in the level up shift a cavity, so the phase of its light counts them. What the record tells
is no longer noise. The same light is also scattered, which shortens the spin, so one probe time is
best. This script is an illustration, and all parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

atoms, g, kappa, gamma, detuning, photons = 1e5, 0.1, 1.0, 10.0, 1000.0, 2e4
down, up, excited = np.eye(3)
decay = [np.sqrt(2 * gamma) * np.outer(up, excited)]
clock = ck.System(
    cavity=ck.Cavity(g, kappa, frequency=-atoms * g**2 / (2 * detuning)),
    state=ck.Cloud(atoms),
    atom=ck.MultilevelAtom(
        np.zeros((3, 3)), np.outer(up, excited), [0, 0, 1], decay, frequency=-detuning
    ),
    pump=ck.Pump(eta=kappa * np.sqrt(photons)),
)
times = np.linspace(0, 500, 41)
solver = ck.PairCorrelated(eliminate_cavity=False)
start, detector = ck.Prepared(state=down + up), ck.Homodyne(efficiency=0.8)
result = clock.evolve(solver, times, initial=start, spin=(0, 1), homodyne=detector)

# %%
# The record divides the variance of Sz by 1 + information × t. Scattering takes the contrast away
# as exp(−loss × t), and so the best time is near 1/(2 loss).

information = detector.efficiency * kappa * photons * atoms * (g**2 / (detuning * kappa)) ** 2
loss = gamma * photons * g**2 / detuning**2
probed = np.maximum(times - 2.75 / kappa, 0)  # the cavity must fill, and its light must get out
expected = np.exp(2 * loss * times) / (1 + information * probed)
np.testing.assert_allclose(result.conditional_squeezing, expected, rtol=0.04)

figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 4), layout="constrained")
left.plot(
    times, 10 * np.log10(result.conditional_squeezing), "o", markersize=4, label="pair closure"
)
left.plot(times, 10 * np.log10(expected), label="closed form")
left.set(xlabel="probe time (1/κ)", ylabel="conditional squeezing (dB)")
left.legend(frameon=False)
best = int(result.conditional_squeezing.argmin("time"))
ck.plot.spin(result.isel(time=best), ax=right, magnify=15)
figure.savefig("measurement_squeezing.png", dpi=150)
