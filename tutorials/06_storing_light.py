"""
Storing and releasing light
===========================

Subradiant modes couple to the cavity only through a gradient of the transition frequency. So we
can fill one, switch the gradient off to make it perfectly dark, and let the light out later. Lee et
al., arXiv:1703.00784, propose this; here it is simulated.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

system = ck.System(
    cavity=ck.Cavity(g0=0.9, kappa=1.0, frequency=-100.0),
    lattice=ck.Lattice(sites=8, width=0.08),
    state=ck.MottInsulator(),
    pump=ck.Pump(transverse=ck.Window(-0.5, 0.5, height=1e-6)),
    atom=ck.Atom(shift=ck.Gradient(-1.4e-3)),
    ensemble=ck.Ensemble(realizations=512),
)

# %%
# An envelope is a function of time that multiplies a parameter. A transverse beam on the two
# central sites writes for 3,000/κ. Then pump and gradient go off. A gradient ten times as steep
# reads the light out, since the rate of leaking grows as its square.

write, read = 3e3, 1e5
envelopes = {
    "pump_transverse": ck.Window(0, write),
    "atom_shift": ck.Interpolated([write, write + 10, read, read + 1e3], [1, 0, 0, 10]),
}
warnings.filterwarnings("ignore", ".*Rare, bright shots", ck.ConvergenceWarning)  # hatched below
times = np.linspace(0, 4e5, 401)
result = system.evolve(ck.LinearStochastic(), times, envelopes, sweep={"atom_gamma": [0, 2e-6]})

# %%
# With γ = 0 the excitation is constant during the hold, and the cavity is dark. Any decay out of
# the cavity limits the storage time to 1/(2γ), as the second curve shows.

figure, axes = plt.subplots(2, 1, figsize=(7, 5.5), sharex=True, layout="constrained")
for ax, variable in zip(axes, ("excited_fraction", "photon_number"), strict=True):
    ck.plot.evolution(result, variable, ax=ax, scale=1e3, unit=r"$10^3/\kappa$")
    ax.axvspan(write / 1e3, read / 1e3, color="0.93", zorder=0)
axes[0].set_title("hold", x=0.16)
figure.savefig("06_storage.png", dpi=150)

ideal = result.excited_fraction.sel(atom_gamma=0)
print(f"Kept over the last half of the hold: {ideal.sel(time=read) / ideal.sel(time=read / 2):.8f}")
print(f"Released by the end: {1 - ideal[-1] / ideal.sel(time=read):.0%}")
