"""Compile all kernels now: ``python -m cavitykit.precompile``.

Run it when you build an image or install for a cluster, once on each kind of node. Every user then
starts at once, also if the install is read-only.
"""

import atexit
import concurrent.futures
import gc
import multiprocessing
import sys
import warnings

import cavitykit as ck
from cavitykit.averaging.measurement import request_of
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.sweep import Grid
from cavitykit.averaging.workers import default_threads
from cavitykit.numerics.cache import folders
from cavitykit.numerics.compiling import COMPILER, KERNELS, WHY_PLAIN
from cavitykit.solvers.contract.request import VERBS

_SYSTEM = ck.System(
    cavity=ck.Cavity(g0=1, kappa=1),
    lattice=ck.Lattice(sites=3, width=0.1),
    state=ck.MottInsulator(),
    atom=ck.Atom(gamma=1),
    pump=ck.Pump(eta=1),
    ensemble=ck.Ensemble(realizations=4),
)
_RING = _SYSTEM.replace(cavity=ck.Multimode.ring(g0=1, kappa=1))
_BINS = [-1, 2]

#: Systems and solvers that between them use every kernel, with the slowest to compile first.
_CASES = [
    (_RING, ck.SemiclassicalStochastic()),
    (_SYSTEM, ck.SemiclassicalStochastic()),
    (_SYSTEM.replace(lattice_sites=100), ck.SemiclassicalStochastic()),
    (_SYSTEM.replace(atom_dephasing=1), ck.LinearStochastic()),
    (_SYSTEM, ck.ExactHierarchy()),
    (_SYSTEM, ck.PairCorrelated()),
    (_RING, ck.LinearStochastic()),
    (_SYSTEM, ck.TruncatedWigner()),
    (_SYSTEM.replace(lattice_sites=2), ck.ExactHierarchy()),
]
_LASER = {"atom_repump": [2], "pump_eta": [0, 1]}
_ARGUMENTS = {"evolve": ([0, 1],), "profiles": (_BINS, True), "modes": (_BINS,), "emission": ([0],)}


def compile_case(index: int) -> None:
    """Run every verb of one case."""
    system, solver = _CASES[index]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for verb in VERBS:
            sampler, points = Sampler.of(system), Grid.of(system, None).points(0, 0, 1)
            if solver.objection(request_of(verb, sampler, points)) is None:
                getattr(system, verb)(solver, *_ARGUMENTS.get(verb, ()))
        if isinstance(solver, ck.ExactHierarchy):
            system.steady_state(solver, spin=True)
        if isinstance(solver, ck.LinearStochastic):
            system.replace(atom_dephasing=0, ensemble_realizations=2**16).steady_state(solver)
            near = system.replace(atom_dipole_direction=(0, 0, 1))
            near.steady_state(solver, {"pump_frequency": range(20)})
        if isinstance(solver, ck.TruncatedWigner):
            system.equilibrium(temperature=1)
        if isinstance(solver, ck.SemiclassicalStochastic):
            system.steady_state(ck.SemiclassicalStochastic(branch="scan"), _LASER)
            system.replace(atom_frequency=1e4).evolve(solver, [0, 1])  # by exact rotations
    COMPILER.compile_parts(KERNELS)


def _leave_quickly() -> None:
    """A worker would spend its last seconds looking for garbage among the compiler's objects."""
    atexit.register(gc.freeze)


def main() -> int:
    """Compile in several processes, check that all can be loaded, and say where they are."""
    workers, context = min(default_threads(), len(_CASES)), multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(workers, context, _leave_quickly) as pool:
        list(pool.map(compile_case, range(len(_CASES))))
    missing = [each.__name__ for each in KERNELS if not COMPILER.files_of(each)]
    if missing:
        places = ", ".join(map(str, folders()))
        print(f"Could not keep {', '.join(missing)} in any of {places}.", file=sys.stderr)
        return 1
    places = ", ".join(
        sorted({str(path.parent) for each in KERNELS for path in COMPILER.files_of(each)})
    )
    if WHY_PLAIN:
        print(f"The tuned compiler is not used: {WHY_PLAIN}.")
    print(f"All {len(KERNELS)} kernels are compiled, in {places}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
