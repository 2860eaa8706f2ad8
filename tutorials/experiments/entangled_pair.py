"""
Two atoms entangled through a cavity
====================================

One atom is excited, and a far-detuned cavity lets it exchange its quantum with a second at the rate
g²/Δ. Half an exchange makes a Bell state. A larger detuning loses fewer photons, but gives the
atoms more time to decay. This script is an illustration, and all parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip

import cavitykit as ck

g, kappa, gamma, detunings = 1.0, 0.2, 2e-4, np.array([10.0, 15, 20, 30, 45, 70, 100, 150])
pair = ck.System(
    cavity=ck.Cavity(g, kappa),
    state=ck.FixedPositions([0.25, 1.25]),
    atom=ck.Atom(gamma=gamma),
    pump=ck.Pump(),
)
bell = (qutip.basis([2, 2], [1, 0]) + 1j * qutip.basis([2, 2], [0, 1])).unit()
start, gates = ck.Prepared(states=["e", "g"]), np.pi * detunings / (4 * g**2)
fidelities, concurrences = [], []
for detuning, gate in zip(detunings, gates, strict=True):
    system = pair.replace(cavity_frequency=detuning)
    result = system.evolve(ck.MasterEquation(False), [0, gate], initial=start, states="pairs")
    state = qutip.Qobj(result.pair_state[-1, 0, 1].values, dims=[[2, 2], [2, 2]])
    fidelities.append(qutip.expect(state, bell))
    concurrences.append(qutip.concurrence(state))

# %%
# The symmetric state decays through the cavity, and the antisymmetric one is dark to it.

expected = (
    np.exp(-2 * gamma * gates) * (1 + np.exp(-2 * kappa * gates * (g / detunings) ** 2)) ** 2 / 4
)
np.testing.assert_allclose(fidelities, expected, atol=0.02)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 3.6), width_ratios=[2, 1], layout="constrained"
)
left.semilogx(detunings, fidelities, "o", label="fidelity")
left.semilogx(detunings, expected, "C0", label="its closed form, for Δ ≫ g")
left.semilogx(detunings, concurrences, "s", markersize=10, fillstyle="none", label="concurrence")
left.set(xlabel="detuning of the cavity (g)", ylabel="quality of the Bell state")
left.legend(frameon=False)
ck.plot.populations(result.isel(time=-1), ax=right)
figure.savefig("entangled_pair.png", dpi=150)
