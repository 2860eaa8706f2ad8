"""
Comparing solvers on two atoms
==============================

A strong pump saturates the atoms, and correlations between them begin to matter. Two atoms can be
solved exactly, which shows how far the semiclassical approximation holds: Figs. 5, 7 and 8 of Lee
et al., arXiv:1703.00784.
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
    pump=ck.Pump(eta=0.1, frequency=4 * recoil),
)
exact, semiclassical = ck.ExactHierarchy(), ck.SemiclassicalStochastic()

# The solvers warn where they fail, which we came to see, and where few shots hit a narrow line.
warnings.simplefilter("ignore", ck.ApproximationWarning)
warnings.filterwarnings("ignore", ".*Rare, bright shots", ck.ConvergenceWarning)

# %%
# A cross-check with QuTiP
# ------------------------
# ``compare`` runs several solvers on the same positions. The hierarchy of correlation functions and
# the QuTiP master equation share no operators, and agree to rounding.

check = pair.replace(ensemble_realizations=64).compare([semiclassical, ck.MasterEquation(), exact])
for solver in check.solver.values:
    found = check.sel(solver=solver)
    print(f"{solver:25} field off by {abs(found.field_deviation / found.field):.1e}")

# %%
# The superradiant and subradiant resonances (Figs. 5 and 7)
# ----------------------------------------------------------
# Without spontaneous emission, some realizations of the semiclassical equations oscillate for ever.
# They are averaged over time, with a warning that we silence here; open circles mark the points
# where they are more than a tenth.
#
# Each frequency takes shots until its error is within a tolerance, as a share of the peak. The
# tolerances are about the largest errors that the paper's 10⁵ random shots leave. Most frequencies
# need a few thousand shots. A few semiclassical ones miss their tolerance, as their bands show.

warnings.filterwarnings("ignore", "No stable, physical steady state", ck.ConvergenceWarning)
warnings.filterwarnings("ignore", "Ensemble.tolerance", ck.ConvergenceWarning)


def resonance(system, panels, path):
    """One panel for each pump strength, range of frequencies and tolerance."""
    figure, axes = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
    for ax, (eta, low, high, tolerance) in zip(axes.flat, panels, strict=True):
        ensemble = ck.Ensemble(
            2**17, tolerance=tolerance, watch="coherent_intensity", pointwise=True
        )
        pumped = system.replace(pump_eta=eta, ensemble=ensemble)
        scan = np.linspace(low, high, 145) * recoil
        best = ck.LinearStochastic() if (is_weak := eta < 1e-3) else exact
        line = pumped.steady_state(best, {"pump_frequency": scan})
        rough = pumped.replace(ensemble_realizations=2**13).steady_state(
            semiclassical, {"pump_frequency": scan[::4]}
        )
        for result, label, color in ((line, "exact", "C0"), (rough, "semiclassical", "C3")):
            ck.plot.spectrum(
                result, ax=ax, scale=recoil, unit=r"$\omega_R$", label=label, color=color
            )
        restless = rough.where(rough.unsettled_fraction > 0.1)
        ax.plot(
            rough.pump_frequency / recoil, restless.coherent_intensity, "oC3", markerfacecolor="w"
        )
        ax.get_legend().remove()
        ax.set_title("low intensity" if is_weak else rf"$\eta = {eta}\,\kappa$")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False
    )
    figure.savefig(path, dpi=150)


panels = [(1e-8, 2, 7, 7e-3), (0.05, 0, 9, 2.5e-3), (0.1, 0, 9, 2e-3), (0.2, 0, 9, 1.2e-3)]
panels += [(0.4, -4, 12, 4e-4), (1, -10, 16, 2e-4)]
resonance(pair, panels, "03_superradiant.png")

# %%
# The exact curve splits in two at η = 0.1 κ, and the semiclassical one does not. Shifting one well
# by half a recoil frequency lets the subradiant mode show, where the approximation is worse still.

tolerances = {0.05: 3e-3, 0.1: 1e-3, 0.2: 1e-3, 0.4: 1e-3, 5: 5e-5}
panels = [(1e-8, -0.35, -0.15, 0.03), *((eta, -1.5, 0.5, each) for eta, each in tolerances.items())]
resonance(pair.replace(atom_shift=ck.Step(-0.5 * recoil)), panels, "03_subradiant.png")

# %%
# Away from the resonances (Fig. 8)
# ---------------------------------
# Here the semiclassical solver is close at every intensity, and much better than one effective
# atom. With g₀ = 42 κ the cavity is too slow to be eliminated, and the solvers say so. We follow
# the paper and eliminate it anyway.

strong = pair.replace(cavity=ck.Cavity(g0=42, kappa=1), atom_frequency=4.2, pump_frequency=0)
scan = {"pump_eta": np.linspace(2, 100, 50)}
result = strong.replace(ensemble_realizations=4096).compare(
    [ck.EffectiveSingleAtom(), semiclassical, exact], sweep=scan
)

figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, layout="constrained")
for column, variable in zip(axes.T, ("coherent_intensity", "excited_fraction"), strict=True):
    ck.plot.comparison(result, variable, ax=column[0], unit=r"$\kappa$")
    ck.plot.comparison(result, variable, ax=column[1], unit=r"$\kappa$", deviation=True)
figure.legend(
    *axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
)
for ax in axes.flat:
    ax.get_legend().remove()
figure.savefig("03_detuned.png", dpi=150)

# %%
# At a weak pump there are few enough photons to keep the cavity as a quantized mode, and so
# to see what eliminating it changes.

quantized = ck.MasterEquation(eliminate_cavity=False)
check = strong.replace(pump_eta=1, ensemble_realizations=4).compare([quantized, exact])
print(check[["photon_number", "excited_fraction"]].to_pandas())
