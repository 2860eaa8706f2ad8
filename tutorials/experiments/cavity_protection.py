"""
Cavity protection of a spin ensemble
====================================

Strong coupling moves the polaritons out of the spins' broad line. If that line's wings fall faster
than a Lorentzian's, the oscillations then last longer. See Putz et al., arXiv:1404.4169.
All parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import Hz, MHz, ns

offsets = np.linspace(-60, 60, 1201) * MHz
density = (1 + (offsets / (8.4 * MHz)) ** 2) ** -2.56  # a q-Gaussian
crystal = ck.System(
    cavity=ck.Cavity(g0=8.6 * Hz, kappa=0.4 * MHz),
    lattice=ck.Lattice(sites=1, width=0),
    state=ck.Cloud(atoms=1e12, samples=4096),
    atom=ck.Atom(broadening=ck.Tabulated(offsets, density)),
    pump=ck.Pump(),
    ensemble=ck.Ensemble(realizations=32),
)
times, solver = np.linspace(0, 500, 1001) * ns, ck.LinearStochastic(eliminate_cavity=False)
sweep = {"cavity_g0": np.array([8.6, 25]) * Hz}
result = crystal.evolve(solver, times, initial=ck.Prepared(field=1), sweep=sweep)

# %%
# Far out in the wings, the photons decay at the rate κ + πΩ²ρ(Ω), where Ω = g√N.

omega = 25 * MHz
wing = np.interp(omega, offsets, density) / np.trapezoid(density, offsets)
protected = result.photon_number.isel(cavity_g0=1)
early, late = (
    protected.sel(time=slice(start, start + 100 * ns)).mean() for start in (100 * ns, 400 * ns)
)
np.testing.assert_allclose(
    np.log(early / late) / (300 * ns), 0.4 * MHz + np.pi * omega**2 * wing, rtol=0.15
)

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
for index, label in enumerate(("Ω = 8.6 MHz", "Ω = 25 MHz")):
    ck.plot.evolution(result.isel(cavity_g0=index), ax=ax, scale=ns, unit="ns", label=label)
ax.set(yscale="log", ylim=(1e-4, 1.5))
figure.savefig("cavity_protection.png", dpi=150)
