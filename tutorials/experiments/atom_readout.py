"""
Reading out one atom
====================

A cavity transmits a probe unless it holds an atom in the state that it couples to. The histogram of
the counts tells the two states apart. Now and then the probe pumps the atom dark, which fills the
gap between the peaks. This script is an illustration, and all parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip

import cavitykit as ck

kappa, duration, shots = 1.0, 80.0, 150
readout = ck.System(
    cavity=ck.Cavity(g0=2, kappa=kappa),
    state=ck.FixedPositions([0.25]),
    atom=ck.LambdaAtom(gamma=1, control=0, branching=0.96),
    pump=ck.Pump(eta=0.5),
)
solver, times = ck.MasterEquation(eliminate_cavity=False), np.linspace(0, duration, 161)

# %%
# The first collapse operator is the cavity's loss. Half of those photons leave through the far
# mirror, and are counted.

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
counts, rng = {}, np.random.default_rng(0)
for level, name in (("g", "coupled"), ("s", "dark")):
    start = ck.Prepared(state=level)
    model = readout.to_qutip(solver, initial=start)
    equation = model.hamiltonian, model.initial, [0, duration], model.collapse_operators
    runs = qutip.mcsolve(*equation, ntraj=shots, seeds=0, options={"progress_bar": False})
    counts[name] = rng.binomial([list(jumps).count(0) for jumps in runs.col_which], 0.5)
    mean = readout.evolve(solver, times, initial=start).count_rate.integrate("time").item()
    assert abs(counts[name].mean() - mean) < 4 * counts[name].std() / shots**0.5
    ax.hist(counts[name], np.arange(36) - 0.5, alpha=0.6, label=f"{name} state")

# An empty cavity fills within 3/2κ, and then passes η²/κ photons in each unit of time.
np.testing.assert_allclose(mean, 0.5**2 / kappa * (duration - 1.5 / kappa), rtol=1e-3)
ax.set(xlabel="photons counted", ylabel="shots")
ax.legend(frameon=False)
figure.savefig("atom_readout.png", dpi=150)
