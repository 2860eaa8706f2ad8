"""
Self-organization of a thermal cloud
====================================

Above a threshold of the pump, a cloud orders into a Bragg grating and scatters collectively into
the cavity. See Black, Chan and Vuletić, doi:10.1103/PhysRevLett.91.203001. The atomic data come
from ``Line``, and all other parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import GHz, Line, MHz, kHz

atoms, g0, kappa, detuning = 1e6, 60 * kHz, 1 * MHz, 1.6 * GHz
caesium = Line("Cs133", "D2")
cloud = ck.System(
    cavity=ck.Cavity(g0, kappa, frequency=3 * MHz),
    lattice=ck.Lattice(sites=1, width=caesium.width(5e-6, 10, zero_point=False)),
    state=ck.Cloud(atoms, samples=1024),
    atom=caesium.atom(),
    pump=ck.Pump(),
).replace(atom_frequency=detuning)
temperatures = np.array([5, 10, 20]) * 20.84 * kHz  # k_B/h is 20.84 kHz for each microkelvin
sweep = {"temperature": temperatures, "pump_transverse": np.linspace(0, 50, 251) * MHz}
result = cloud.equilibrium(temperatures[0], sweep)

delta = -3 * MHz + atoms * g0**2 / (2 * detuning)
threshold = detuning / g0 * np.sqrt(temperatures * (delta**2 + kappa**2) / (atoms * abs(delta)))
onset = (result.order_parameter > 1e-3).idxmax("pump_transverse")
np.testing.assert_allclose(onset, threshold, atol=0.25 * MHz)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax, variable in zip(axes, ("order_parameter", "photon_number"), strict=True):
    ck.plot.spectrum(result, variable, ax=ax, scale=MHz, unit="MHz")
axes[0].get_legend().remove()
figure.savefig("self_organization.png", dpi=150)
