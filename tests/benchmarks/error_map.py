"""Draw the manual's map of each solver's error: ``python -m tests.benchmarks.error_map``."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import LogNorm

import cavitykit as ck
from cavitykit.solvers.catalog import label

ATOMS, G0, KAPPA = 4, 100.0, 1e4  # one atom at an antinode decays through the cavity at rate 1
GAMMAS, DETUNINGS = [0.0, 0.1, 1.0], np.linspace(-6, 6, 13)
DRIVES = np.geomspace(0.03, 30, 13)
SOLVERS = [
    ck.LinearStochastic(),
    ck.EffectiveSingleAtom(),
    ck.SemiclassicalStochastic(),
    ck.PairCorrelated(),
    ck.PairCorrelated(eliminate_cavity=False),
    ck.TwoPhoton(),
]


def errors():
    """The relative error of the field that the atoms radiate, and the unsettled share."""
    system = ck.System(
        cavity=ck.Cavity(G0, KAPPA),
        lattice=ck.Lattice(ATOMS, 0.08),
        state=ck.MottInsulator(),
        atom=ck.Atom(shift=ck.Gradient(1.0)),
        pump=ck.Pump(),
        ensemble=ck.Ensemble(32),
    )
    sweep = {"atom_gamma": GAMMAS, "pump_eta": DRIVES * KAPPA / G0, "pump_frequency": DETUNINGS}
    result = system.compare([*SOLVERS, ck.ExactHierarchy()], sweep=sweep)
    empty = 1j * result.pump_eta / (KAPPA - 1j * result.pump_frequency)
    return abs(result.field_deviation) / abs(result.field[-1] - empty), result.unsettled_fraction


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    error, unsettled = errors()
    figure, axes = plt.subplots(
        3, len(SOLVERS), figsize=(14, 7), sharex=True, sharey=True, layout="constrained"
    )
    for (row, column), ax in np.ndenumerate(axes):
        values, failed = error[column, row].values, unsettled[column, row].values > 0
        mesh = ax.pcolormesh(
            DETUNINGS, np.log10(DRIVES), values, norm=LogNorm(1e-4, 1), cmap="magma_r"
        )
        drive, detuning = np.nonzero(failed)
        ax.plot(DETUNINGS[detuning], np.log10(DRIVES[drive]), "x", color="deepskyblue")
        name = label(SOLVERS[column]).replace("(", "\n(")
        ax.set_title(f"{name}\nγ = {GAMMAS[row]:g} Γ" if row == 0 else f"γ = {GAMMAS[row]:g} Γ")
        sizes = f"median {np.median(values):.2g}, worst {values.max():.2g}"
        print(f"{name!r} gamma={GAMMAS[row]}: {sizes}, unsettled at {failed.sum()} points")
    figure.supxlabel("detuning Δ (Γ)")
    figure.supylabel("log₁₀ of the drive g₀η/κ (Γ)")
    figure.colorbar(mesh, ax=axes, label="relative error of the radiated field", extend="both")
    figure.savefig(Path(__file__).parents[2] / "docs" / "images" / "error_map.png", dpi=90)
