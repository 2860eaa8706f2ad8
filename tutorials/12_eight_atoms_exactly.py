"""
The paper's eight atoms, exactly
================================

Lee et al., arXiv:1703.00784, could check their method only on two atoms. Here we check it on their
Mott insulator of eight. An exact steady state takes seconds, so we follow one typical shot,
on two of its resonances.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

lattice = ck.Lattice(sites=8, width=0.08)
offsets = [0.03, -0.05, 0.02, 0.06, -0.04, 0.01, -0.07, 0.04]
shot = ck.System(
    cavity=ck.Cavity(g0=0.9, kappa=1.0, frequency=-100.0),
    state=ck.FixedPositions(lattice.centers + offsets),
    atom=ck.Atom(shift=ck.Gradient(-1.4e-3)),
    pump=ck.Pump(),
)
modes = shot.modes(ck.LinearStochastic()).frequency.isel(realization=0).values
resonances = {
    "Superradiant resonance": (modes[7], np.geomspace(1e-3, 1, 7)),
    "Central subradiant resonance": (modes[3], np.geomspace(1e-7, 0.1, 7)),
}

# %%
# The approximations are meant to fail here, so we silence their warnings. Crosses mark the points
# at which a solver found no stable, physical state.

warnings.simplefilter("ignore", ck.ApproximationWarning)
warnings.simplefilter("ignore", ck.ConvergenceWarning)
solvers = [
    ck.LinearStochastic(),
    ck.SemiclassicalStochastic(),
    ck.PairCorrelated(),
    ck.ExactHierarchy(),
]
figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
for ax, (title, (frequency, drives)) in zip(axes, resonances.items(), strict=True):
    result = shot.replace(pump_frequency=frequency).compare(solvers, sweep={"pump_eta": drives})
    ck.plot.comparison(result, "transmission", ax=ax, unit=r"$\kappa$", marker=".")
    failed = result.transmission.where(result.unsettled_fraction > 0)
    ax.plot(drives, failed.T, "kx")
    ax.set(xscale="log", yscale="log", title=title)
    print(title)
    print(
        (result.transmission / result.transmission[-1])[:-1]
        .to_pandas()
        .T.to_string(float_format="%.3g")
    )
axes[0].get_legend().remove()
figure.savefig("12_eight_atoms.png", dpi=150)
