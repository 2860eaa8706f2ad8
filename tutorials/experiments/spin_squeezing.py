"""
Spin squeezing in a detuned cavity
==================================

Atoms exchange virtual photons through a far-detuned cavity, which twists their collective spin. See
Kitagawa and Ueda, doi:10.1103/PhysRevA.47.5138, whose closed form is drawn as lines. All parameters
are representative, with κ/Δ so small that lost photons do not limit the squeezing.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck

detuning = 1e4
cloud = ck.System(
    cavity=ck.Cavity(g0=1, kappa=1e-4, frequency=-detuning),
    lattice=ck.Lattice(1, 0),
    state=ck.Cloud(100, samples=1),
    pump=ck.Pump(),
    ensemble=ck.Ensemble(realizations=1024),
)


def exact(atoms, angle):
    """Wineland's parameter after a twist by exp(−i angle Sz²)."""
    a, b = 1 - np.cos(2 * angle) ** (atoms - 2), 4 * np.sin(angle) * np.cos(angle) ** (atoms - 2)
    return (1 + (atoms - 1) / 4 * (a - np.hypot(a, b))) / np.cos(angle) ** (2 * atoms - 2)


# %%
# The best squeezing improves as N to the power −2/3. A warning would say that such a cavity still
# rings from the sudden start. That changes its few photons, but not the spin.

warnings.filterwarnings("ignore", "Eliminating the cavity")
figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
for atoms in (100, 10_000, 1_000_000):
    angles = np.linspace(0, 2, 21) * atoms ** (-2 / 3)
    result = cloud.replace(state_atoms=atoms).evolve(
        ck.TruncatedWigner(), detuning * angles, initial=ck.Prepared(np.pi / 2), spin=True
    )
    np.testing.assert_allclose(result.squeezing.min(), exact(atoms, angles).min(), rtol=0.15)
    twist = angles * atoms ** (2 / 3)
    (line,) = ax.semilogy(twist, exact(atoms, angles), label=f"{atoms:,} atoms")
    ax.errorbar(twist, result.squeezing, result.squeezing_error, fmt=".", color=line.get_color())
ax.set(xlabel="time × $N^{2/3} g^2/Δ_c$", ylabel="squeezing ξ²")
ax.legend(frameon=False)
figure.savefig("spin_squeezing.png", dpi=150)
