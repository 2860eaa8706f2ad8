"""
Collective modes
================

The cavity couples N atoms into one bright mode and N − 1 that are almost dark. Here we find them,
see how the quantum phase changes them, and drive one on purpose: Figs. 1, 2, 4 and 10 of Lee et
al., arXiv:1703.00784.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

mott = ck.System(
    cavity=ck.Cavity(g0=0.9, kappa=1.0, frequency=-100.0),
    lattice=ck.Lattice(sites=8, width=0.08),
    state=ck.MottInsulator(),
    pump=ck.Pump(),
    atom=ck.Atom(shift=ck.Gradient(-1.4e-3)),
    ensemble=ck.Ensemble(realizations=2**17),
)
linear = ck.LinearStochastic()

# %%
# The avoided crossing (Fig. 1)
# -----------------------------
# With the cavity kept there are N + 1 modes. The bright atomic mode and the cavity repel each
# other, and exchange their linewidths, which are shaded. The subradiant modes do not move.

cavity = np.linspace(-10, 10, 101)
few = mott.replace(ensemble_realizations=2048)
dressed = few.modes(ck.LinearStochastic(eliminate_cavity=False), sweep={"cavity_frequency": cavity})
dressed = dressed.mean("realization")

figure, ax = plt.subplots(figsize=(5, 3.8), layout="constrained")
for mode in (0, 4, 8):
    center, width = dressed.frequency.sel(mode=mode), dressed.decay_rate.sel(mode=mode)
    ax.plot(cavity, center, "k", linewidth=1)
    ax.fill_between(cavity, center - width, center + width, color="k", alpha=0.15, linewidth=0)
ax.plot(cavity, cavity, "--", color="C3", label="bare cavity")
ax.plot(cavity, 0 * cavity, "-.", color="C2", label="bare atoms")
ax.set(xlabel=r"cavity frequency ($\kappa$)", ylabel=r"mode frequency ($\kappa$)")
ax.legend(frameon=False)
figure.savefig("02_avoided_crossing.png", dpi=150)

# %%
# Mott insulator and superfluid (Figs. 2 and 10)
# ----------------------------------------------
# Modes are sorted by frequency, so the last is the superradiant one. In a superfluid, atoms share
# sites. Two on one site are hardly told apart by the gradient, so they form a much darker mode.

lone_rate = 0.9**2 / (1 + 100**2)  # g₀² Re(1/κ̄), the decay rate of one atom at an antinode
states = {"Mott insulator": ck.MottInsulator(), "Superfluid": ck.Superfluid(atoms=8)}
figure, axes = plt.subplots(2, 4, figsize=(13, 5.5), sharex="col", layout="constrained")
for row, (name, state) in zip(axes, states.items(), strict=True):
    modes = mott.replace(state=state).modes(linear)
    rate, frequency = modes.decay_rate.values / lone_rate, modes.frequency.values
    panels = [
        (rate[:, 7], np.linspace(5, 8, 80), r"superradiant $\Gamma$ ($g_0^2\,$Re$\,1/\bar\kappa$)"),
        (frequency[:, 7], np.linspace(0.04, 0.065, 80), r"superradiant frequency ($\kappa$)"),
        (
            np.log10(rate[:, :7]),
            np.linspace(-9, -2, 140),
            r"subradiant $\log_{10}\Gamma$ (same unit)",
        ),
        (
            1e3 * frequency[:, :7],
            np.linspace(-3, 3, 240),
            r"subradiant frequency ($10^{-3}\kappa$)",
        ),
    ]
    for ax, (values, bins, label) in zip(row, panels, strict=True):
        ax.hist(values.ravel(), bins, density=True, histtype="stepfilled")
        ax.set_xlabel(label)
    row[0].set_ylabel(f"{name}\nprobability density")
    print(f"{name}: median rates {np.median(rate[:, 7]):.3g} and {np.median(rate[:, 3]):.3g}")
figure.savefig("02_mode_distributions.png", dpi=150)

# %%
# Driving one subradiant mode (Fig. 4)
# ------------------------------------
# In the central subradiant mode the two middle sites swing in phase. So a transverse beam on just
# those two picks it out. The overlap Θ compares the polarization that it drives with each mode,
# site by site. Bins that resolve the wells give a lower Θ, as only some positions are resonant.
# Few shots hit such narrow lines. The hatched band shows where, so we silence that warning.

warnings.filterwarnings("ignore", ".*Rare, bright shots", ck.ConvergenceWarning)
bins = np.linspace(-2.2, 2.2, 89)
shapes = mott.modes(linear, bins=bins)
beam = ck.Window(-0.5, 0.5, height=1e-9)
driven = mott.replace(pump_transverse=beam, ensemble_realizations=2**17)
spectrum = driven.steady_state(linear, sweep={"pump_frequency": np.linspace(-2e-3, 2e-3, 201)})
sites = np.linspace(-2.5, 2.5, 11)
by_site = mott.modes(linear, bins=sites)
response = driven.profiles(linear, sites, sweep={"pump_frequency": np.linspace(-6e-4, 6e-4, 25)})

figure, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
for mode, name, dashes in ((3, "subradiant", "-"), (7, "superradiant", "-.")):
    ck.plot.profile(shapes.sel(mode=mode), ax=axes[0], part="real", label=name, linestyle=dashes)
    theta = ck.overlap(response.polarization, by_site.profile.sel(mode=mode))
    axes[2].plot(1e3 * theta.pump_frequency, theta, dashes, label=name)
axes[0].plot(shapes.x, beam(shapes.x) * 5e9, "--", color="C3", label="beam (arb. units)")
axes[0].set_ylim(-5, 9)
axes[0].legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
ck.plot.spectrum(spectrum, ax=axes[1], scale=1e-3, unit=r"$10^{-3}\kappa$")
axes[2].set(xlabel=r"pump frequency ($10^{-3}\kappa$)", ylabel=r"overlap $\Theta$")
axes[2].legend(frameon=False, loc="center")
figure.savefig("02_targeted_driving.png", dpi=150)
