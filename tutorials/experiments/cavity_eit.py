"""
Transparency with a few atoms
=============================

A control laser opens a narrow window between the vacuum Rabi peaks, and each atom narrows it
further. See Mücke et al., doi:10.1038/nature09093. All parameters are representative.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import MHz

g, kappa, gamma, control = 2.0 * MHz, 2.9 * MHz, 3.0 * MHz, 1.5 * MHz
trapped = ck.System(
    cavity=ck.Cavity(g, kappa),
    lattice=ck.Lattice(sites=1, width=0),
    state=ck.Cloud(atoms=1),
    atom=ck.LambdaAtom(gamma, control, ground_dephasing=0.02 * MHz),
    pump=ck.Pump(eta=0.02 * MHz),
)
# We plot the coherent transmission, so the Raman light that this solver leaves out does not matter.
warnings.filterwarnings("ignore", "The linear solver leaves out", ck.ApproximationWarning)
sweep = {"state_atoms": [1, 4, 15], "pump_frequency": np.linspace(-12, 12, 961) * MHz}
result = trapped.steady_state(ck.LinearStochastic(), sweep)

delta = result.pump_frequency
chi = 1 / (gamma - 1j * delta + control**2 / (0.02 * MHz - 1j * delta))
expected = kappa / (kappa - 1j * delta + result.state_atoms * g**2 * chi)
np.testing.assert_allclose(abs(result.transmission_amplitude - expected), 0, atol=1e-9)

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ck.plot.spectrum(result, "transmission", ax=ax, scale=MHz, unit="MHz")
figure.savefig("cavity_eit.png", dpi=150)
