"""A short run through the package, for the oldest versions allowed: ``python tests/smoke.py``.

With ``--oldest`` it prints those versions instead, as arguments for pip. With ``--between`` it
prints the tested releases of numba, other than the oldest and the newest.
"""

import sys
import tempfile
import tomllib
import warnings
from pathlib import Path


def oldest():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    return [each.replace(">=", "==") for each in project["project"]["dependencies"] if ">=" in each]


def smoke(folder, is_short):
    import numpy as np
    import xarray as xr

    import cavitykit as ck

    assert ck.numerics.compiling.WHY_PLAIN is None
    warnings.simplefilter("ignore", UserWarning)
    system = ck.System(
        cavity=ck.Cavity(g0=0.8, kappa=1.3, frequency=-0.4),
        state=ck.FixedPositions([-0.21, 0.33]),
        atom=ck.Atom(frequency=0.1, gamma=0.07, shift=ck.Gradient(0.5)),
        pump=ck.Pump(eta=0.6, frequency=0.3, transverse=0.05),
    )
    saturated = system.steady_state(ck.SemiclassicalStochastic())
    np.testing.assert_allclose(saturated.field, -0.01080152 + 0.20962436j, atol=1e-8)
    if is_short:  # that solver has used every part of the tuned compiler
        return
    solvers = [ck.LinearStochastic(), ck.ExactHierarchy(), ck.MasterEquation()]
    result = system.compare(solvers, sweep={"pump_eta": [0.6, 0.1]})
    expected = [-0.00958639 + 0.07602997j, *[-0.02399307 + 0.21209409j] * 2]
    np.testing.assert_allclose(result.field[:, 0], expected, atol=1e-8)
    ck.save(result, folder / "result.nc")
    xr.testing.assert_identical(ck.load(folder / "result.nc"), result)
    assert ck.rebuild(ck.load(folder / "result.nc")) == (system, solvers)
    ck.plot.comparison(result).figure.savefig(folder / "figure.png")
    first, second = (system.evolve(each, [0, 2], {"pump_eta": np.cos}) for each in solvers[1:])
    np.testing.assert_allclose(first.field, second.field, rtol=1e-6)
    array = system.replace(lattice=ck.Lattice(3, 0.1), state=ck.RandomFilling(0.5))
    execution = ck.Execution(checkpoint=folder / "run.npz")
    assert array.steady_state(solvers[0], execution=execution).field_error > 0
    assert ck.ZeemanAtom(0.0, 1.0, ground=1, excited=2).gamma == 1
    assert ck.System.from_json("// by hand\n" + system.to_json()) == system
    advice = array.advise()
    unable = ck.TruncatedWigner, ck.ExactSymmetric  # one has no steady state, one needs equal atoms
    assert advice.able.tolist() == [not isinstance(each, unable) for each in advice.solver]


if __name__ == "__main__":
    if "--oldest" in sys.argv:
        print(*oldest())
    elif "--between" in sys.argv:
        from cavitykit.numerics.private.fence import TESTED

        print(*TESTED[1:-1])
    else:
        with tempfile.TemporaryDirectory() as name:
            smoke(Path(name), "--short" in sys.argv)
        print("The smoke test passed.")
