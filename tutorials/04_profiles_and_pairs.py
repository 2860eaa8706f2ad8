"""
Polarization profiles and pair correlations
===========================================

An atom's cavity Lamb shift depends on where it is, so light of one frequency picks out certain
positions. ``profiles`` shows this inside the wells: Figs. 6 and 9 of Lee et al., arXiv:1703.00784.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

recoil = 1 / 342
pair = ck.System(
    cavity=ck.Cavity(g0=0.9, kappa=1.0, frequency=-100.0),
    lattice=ck.Lattice(sites=2, width=0.08),
    state=ck.MottInsulator(),
    pump=ck.Pump(eta=0.1),
    ensemble=ck.Ensemble(realizations=2**16),
)
exact, semiclassical = ck.ExactHierarchy(), ck.SemiclassicalStochastic()
warnings.filterwarnings("ignore", "Mean field drops", ck.ApproximationWarning)  # as we will see

# %%
# The polarization (Fig. 6)
# -------------------------
# At low intensity both methods are exact. The cusps lie where the Lamb shift brings the pair into
# resonance. Saturation rounds them off, and the semiclassical profile then takes a similar shape
# only at a lower frequency.

bins = np.linspace(-0.6, 0.6, 161)
weak = pair.replace(pump=ck.Pump(eta=1e-8, frequency=4.74 * recoil), ensemble_realizations=2**18)
panels = {
    "exact, low intensity": (weak, ck.ExactHierarchy(low_intensity=True)),
    "stochastic, low intensity": (weak, ck.LinearStochastic()),
    r"exact, $\eta = 0.1\kappa$ at $4.74\,\omega_R$": (
        pair.replace(pump_frequency=4.74 * recoil),
        exact,
    ),
    r"semiclassical, $\eta = 0.1\kappa$ at $3.16\,\omega_R$": (
        pair.replace(pump_frequency=3.16 * recoil),
        semiclassical,
    ),
}
figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharey="row", layout="constrained")
for ax, (title, (system, solver)) in zip(axes.flat, panels.items(), strict=True):
    ck.plot.profile(system.profiles(solver, bins), ax=ax).set_title(title)
figure.savefig("04_polarization.png", dpi=150)

# %%
# Two-body correlations (Fig. 9)
# ------------------------------
# P₂ is the polarization at x′ given a ground-state atom at x. The semiclassical solver factorizes
# it in each shot. That fails on the left peak of the spectrum, and does better on the right one.
# ⟨:P⁺P⁻:⟩ also holds incoherent light, which factorizing misses on both. By symmetry it is enough
# to show one atom in each well.

bins = np.linspace(-0.6, 0.6, 97)
scan = {"pump_frequency": np.array([4.2, 5.8]) * recoil}
results = {
    name: pair.profiles(solver, bins, pairs=True, sweep=scan).sel(
        x=slice(-0.4, -0.1), x2=slice(0.1, 0.4)
    )
    for name, solver in (("exact", exact), ("semiclassical", semiclassical))
}
figure, axes = plt.subplots(2, 4, figsize=(14, 5.8), layout="constrained")
for index, row in enumerate(axes):
    for variable, two in (("ground_polarization", row[:2]), ("polarization_correlation", row[2:])):
        points = {name: result.isel(pump_frequency=index) for name, result in results.items()}
        top = max(abs(point[variable]).max() for point in points.values())
        for ax, (name, point) in zip(two, points.items(), strict=True):
            ck.plot.pair_correlation(point, variable, ax=ax, vmax=top, colorbar=ax is two[1])
            ax.set_title(rf"{name}, ${point.pump_frequency / recoil:.1f}\,\omega_R$")
figure.savefig("04_pair_correlations.png", dpi=150)
