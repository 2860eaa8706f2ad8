"""
Your own state and solver, files and clusters
=============================================

A state draws positions, and a solver finds the response of given atoms. Each needs one method, and
then works with sweeps, error bars, checkpoints and clusters.
"""

import tempfile
import warnings
from pathlib import Path

import attrs
import matplotlib.pyplot as plt
import numpy as np
from distributed import Client, LocalCluster

import cavitykit as ck

# %%
# A state
# -------
# Atoms bound in pairs, each pair on a random site. All randomness must come from ``draws``, which
# makes runs reproducible. The fields of an attrs class can be swept, here as ``state_pairs``.


@attrs.frozen
class BoundPairs(ck.AtomicState):
    pairs: int

    def sample(self, lattice, draws):
        sites = (draws.uniform(self.pairs) * lattice.sites).astype(int)
        return lattice.place(np.repeat(sites, 2, axis=1), draws)


# %%
# A solver
# --------
# Far from resonance the atoms are just a refractive index, which shifts the cavity by Σ g²/Δ. The
# arrays of ``batch`` are realizations × atoms, those of ``points`` run over the sweep, and the
# response is realizations × points.


@attrs.frozen
class Dispersive(ck.Solver):
    def steady_state(self, batch, points):
        strength = (abs(batch.coupling) ** 2).sum(axis=1, keepdims=True)
        detuning = points.detuning - points.frequency  # as seen from the bare cavity, at zero
        field = 1j * points.eta / (points.kappa_bar + 1j * strength / detuning)
        return ck.Response(field=field, excited=strength * abs(field / detuning) ** 2)

    def cost(self, request):
        return 1e-7  # optional: rough seconds for one solve, so that work is cut into good chunks


system = ck.System(
    cavity=ck.Cavity(g0=168, kappa=1),
    lattice=ck.Lattice(sites=12, width=0.02, site_coupling=[1] * 6 + [0] * 6),
    state=BoundPairs(pairs=4),
    atom=ck.Atom(frequency=2257.92),
    pump=ck.Pump(eta=0.1),
    ensemble=ck.Ensemble(realizations=10**6, tolerance=0.003),
)
warnings.filterwarnings("ignore", ".*Rare, bright shots", ck.ConvergenceWarning)  # between teeth
solvers = [Dispersive(), ck.LinearStochastic()]
scan = {"pump_frequency": np.linspace(-110, 10, 481)}

# %%
# A long study
# ------------
# With a tolerance, sampling stops when the errors are small enough. With a checkpoint, the same
# call resumes after an interruption. Any Dask client can do the work; this one stays inside the
# process, and the manual shows how to use a real cluster. None of it changes a bit of the result.

cluster = LocalCluster(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None)
with tempfile.TemporaryDirectory() as folder:
    with cluster, Client(cluster) as client:
        execution = ck.Execution(executor=client, checkpoint=Path(folder, "progress.npz"))
        result = system.compare(solvers, sweep=scan, execution=execution)
    ck.save(result, Path(folder, "pairs.nc"))
    loaded = ck.load(Path(folder, "pairs.nc"))

print(f"Used {loaded.attrs['realizations']:,} realizations")
print("Same as on local threads:", loaded.identical(system.compare(solvers, sweep=scan)))

# %%
# Every other tooth of the comb is missing, because atoms come in pairs. The dispersive model
# ignores how the detuning changes over the scan, and misplaces the far teeth.

figure, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
ck.plot.comparison(loaded, "photon_number", ax=ax, unit=r"$\kappa$")
figure.savefig("09_bound_pairs.png", dpi=150)
