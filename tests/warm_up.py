"""Compile one half of the kernels: ``python -m tests.warm_up 0`` or ``1``."""

import sys
import warnings

import cavitykit as ck

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    system = ck.System(
        cavity=ck.Cavity(g0=1, kappa=1),
        state=ck.FixedPositions([0.1, 0.2, 0.3]),
        atom=ck.Atom(gamma=1),
        pump=ck.Pump(eta=1),
    )
    zeeman = system.replace(atom=ck.ZeemanAtom(ground=0, excited=1, gamma=1))
    halves = [
        [(system, ck.SemiclassicalStochastic()), (system, ck.ExactHierarchy())],
        [
            (zeeman, ck.SemiclassicalStochastic()),
            (system, ck.LinearStochastic()),
            (system, ck.PairCorrelated()),
        ],
    ]
    for each, solver in halves[int(sys.argv[1])]:
        each.steady_state(solver)
        each.evolve(solver, [0, 1])
