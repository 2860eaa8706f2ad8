"""
Reading the quantum phase from the transmission
===============================================

Far-detuned atoms shift the cavity in proportion to how many of them it sees. If only half of the
lattice couples, the spectrum measures the number fluctuations of that half: Fig. 11 of Lee et al.,
arXiv:1703.00784, and then two states that the paper names but does not compute.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

system = ck.System(
    cavity=ck.Cavity(g0=168, kappa=1),
    lattice=ck.Lattice(sites=12, width=0.02, site_coupling=[1] * 6 + [0] * 6),
    state=ck.MottInsulator(),
    atom=ck.Atom(frequency=2257.92),
    pump=ck.Pump(eta=2),
    ensemble=ck.Ensemble(2**17, tolerance=0.008, watch="coherent_intensity", pointwise=True),
)
linear = ck.LinearStochastic()
scan = {"pump_frequency": np.linspace(-130, 10, 561)}

# %%
# Mott insulator and superfluid (Fig. 11)
# ---------------------------------------
# Six atoms give one peak; a binomial number gives a comb. Wider wells wash the teeth out, and so
# does saturation. We follow the paper, whose linear theory and eliminated cavity are both outside
# their range at these pumps, and silence the warnings that say so. The dots are the Maxwell-Bloch
# result, with the cavity kept. Hatched bands show where few shots dominate. Each frequency stops
# once its error is 0.8% of the peak, about as for the paper's 10⁵ random shots. The saturated
# curves end at 8,192 shots, which leaves some bands up to four times as wide.

warnings.simplefilter("ignore", ck.ApproximationWarning)
warnings.filterwarnings("ignore", ".*Rare, bright shots", ck.ConvergenceWarning)
warnings.filterwarnings("ignore", "No stable, physical steady state", ck.ConvergenceWarning)
warnings.filterwarnings("ignore", "Ensemble.tolerance", ck.ConvergenceWarning)
saturated = system.replace(lattice_width=0.08, pump_eta=20, ensemble_realizations=2**13)
coarse = {"pump_frequency": np.linspace(-130, 10, 81)}
columns = {
    r"width $0.02\lambda$, $\eta = 2\kappa$": (system, linear, scan),
    r"width $0.08\lambda$, $\eta = 2\kappa$": (system.replace(lattice_width=0.08), linear, scan),
    r"width $0.08\lambda$, $\eta = 20\kappa$": (saturated, ck.SemiclassicalStochastic(), coarse),
}
states = {"Mott insulator": ck.MottInsulator(), "superfluid": ck.Superfluid(atoms=12)}

figure, axes = plt.subplots(2, 3, figsize=(12, 6), sharex=True, layout="constrained")
for column, (title, (base, solver, sweep)) in zip(axes.T, columns.items(), strict=True):
    for name, state in states.items():
        result = base.replace(state=state).steady_state(solver, sweep)
        # The paper's total intensity leaves out the noise within one shot. For its band we borrow
        # the error of photon_number, which differs only by that noise.
        result["total_intensity"] = result.coherent_intensity + result.position_noise
        result["total_intensity_error"] = result.photon_number_error
        for ax, variable in zip(column, ("total_intensity", "coherent_intensity"), strict=True):
            ck.plot.spectrum(result, variable, ax=ax, unit=r"$\kappa$", label=name)
    column[0].set_title(title)

for name, state in states.items():
    kept = saturated.replace(state=state, ensemble=ck.Ensemble(64)).steady_state(
        ck.SemiclassicalStochastic(eliminate_cavity=False),
        {"pump_frequency": np.linspace(-80, -30, 11)},
    )
    total, color = kept.coherent_intensity + kept.position_noise, f"C{name == 'superfluid':d}"
    axes[0, 2].errorbar(kept.pump_frequency, total, kept.photon_number_error, fmt=".", color=color)
figure.savefig("05_transmission.png", dpi=150)

# %%
# Across the Bose-Hubbard crossover, and fermions
# -----------------------------------------------
# Repulsion squeezes the number fluctuations, and the comb narrows to one tooth. The Pauli principle
# does the same without any interaction: compare six fermions with six condensed bosons.

chain = system.replace(
    lattice=ck.Lattice(sites=8, width=0.02, site_coupling=[1] * 4 + [0] * 4),
    state=ck.BoseHubbard(atoms=8, interaction=0),
)
scan = {"pump_frequency": np.linspace(-90, 10, 501)}
crossover = chain.steady_state(linear, {"state_interaction": [0, 1, 4, 20], **scan})

figure, axes = plt.subplots(2, 3, figsize=(12, 5.5), sharex=True, sharey=True, layout="constrained")
for ax, interaction in zip(axes[:, :2].flat, crossover.state_interaction.values, strict=True):
    ck.plot.spectrum(
        crossover.sel(state_interaction=interaction), "photon_number", ax=ax, unit=r"$\kappa$"
    )
    ax.set_title(f"8 bosons on 8 sites, U/J = {interaction}")
for ax, state in zip(axes[:, 2], (ck.Superfluid(atoms=6), ck.FermiGas(atoms=6)), strict=True):
    result = system.replace(state=state).steady_state(linear, scan)
    ck.plot.spectrum(result, "photon_number", ax=ax, unit=r"$\kappa$", color="C3")
    ax.set_title(f"{type(state).__name__}, 6 atoms on 12 sites")
figure.savefig("05_crossover.png", dpi=150)
