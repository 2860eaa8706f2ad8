"""
Equal atoms, exactly
====================

Between ten atoms and a few hundred, correlations matter most. If the atoms are all alike,
``ExactSymmetric`` gives the exact answer there. Here it shows how mean field and the pair closure
approach that answer as the number of atoms grows, and where they never do.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

# We measure the errors ourselves, and draw only the points that have settled.
warnings.simplefilter("ignore", ck.ApproximationWarning)
warnings.simplefilter("ignore", ck.ConvergenceWarning)

SOLVERS = {
    "Mean field": (ck.SemiclassicalStochastic(), "s--"),
    "Pair closure": (ck.PairCorrelated(), "^:"),
    "Exact": (ck.ExactSymmetric(), "o-"),
}
cavity = ck.Cavity(g0=1e3, kappa=1e6)  # the unit of rates is g0**2 / kappa
atoms = np.array([4, 8, 16, 32, 64, 128, 256])
figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), sharex=True, layout="constrained")


def draw(axis, system, name, values, title):
    """The light of each solver, as ⟨S⁺S⁻⟩/N², while a rate grows with the number of atoms."""
    for label, (solver, style) in SOLVERS.items():
        result = system.steady_state(solver, {("state_atoms", name): (atoms, values)})
        light = result.photon_number * (cavity.kappa / cavity.g0 / atoms) ** 2
        axis.semilogx(
            atoms, light.where(result.get("unsettled_fraction", 0) == 0), style, label=label
        )
    axis.set(xlabel="Atoms", ylabel=r"$\langle S^+S^-\rangle / N^2$", title=title, ylim=(0, None))
    return light


# sphinx_gallery_defer_figures

# %%
# A superradiant laser
# --------------------
# A ``Cloud`` without a lattice has all its atoms at one antinode. A repump of half the collective
# decay rate gives the most light, which tends to N²/8. Both approximations get there too, and the
# pair closure is already close for a few atoms.

laser = ck.System(cavity=cavity, state=ck.Cloud(4), atom=ck.Atom(gamma=0.05), pump=ck.Pump())
light = draw(axes[0], laser, "atom_repump", atoms / 2, "Superradiant laser")
np.testing.assert_allclose(light[-1], 1 / 8, rtol=0.02)
# sphinx_gallery_defer_figures

# %%
# The driven Dicke model
# ----------------------
# These atoms decay only through the cavity, and so keep their total spin. Below the threshold at a
# drive of N/2, their light cancels the drive h, so that ⟨S⁺S⁻⟩ tends to h². Mean field gives each
# atom a decay of its own, which loses the total spin. So it stays wrong at any number of atoms.
# The pair closure fails too, by a factor of two.

driven = laser.replace(atom_gamma=0)
light = draw(axes[1], driven, "pump_transverse", 0.45 * atoms, "Driven Dicke model")
np.testing.assert_allclose(light[-1], 0.45**2, rtol=1e-3)
axes[0].legend()
figure.savefig("18_equal_atoms.png", dpi=150)
