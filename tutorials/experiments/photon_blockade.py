"""
Photon blockade by one trapped atom
===================================

A probe on the lower vacuum Rabi peak comes out antibunched, as in Birnbaum et al.,
doi:10.1038/nature03804. We take one transition and one mode. The atomic data come from ``Line``,
and all other parameters are representative.
"""

import matplotlib.pyplot as plt
import numpy as np

import cavitykit as ck
from cavitykit.lab import Line, MHz, ns

caesium = Line("Cs133", "D2")
cavity = caesium.cavity(length=42.2e-6, waist=23.4e-6, finesse=4.2e5)
trapped = ck.System(
    cavity=cavity,
    lattice=ck.Lattice(sites=1, width=0.03),
    state=ck.MottInsulator(),
    atom=caesium.atom(),
    pump=ck.Pump(eta=0.3 * MHz, frequency=-cavity.g0),
    ensemble=ck.Ensemble(realizations=64),
)
delays = np.linspace(-150, 150, 301) * ns
exact = trapped.coherence(ck.MasterEquation(eliminate_cavity=False), delays)

# %%
# At so weak a probe, the much faster two-photon theory gives the same.

np.testing.assert_allclose(trapped.coherence(ck.TwoPhoton(), delays).g2, exact.g2, atol=0.02)
assert exact.g2.min() < 0.3

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
ck.plot.coherence(exact, ax=ax, scale=ns, unit="ns")
figure.savefig("photon_blockade.png", dpi=150)
