"""Each solver's true error beside what it says of itself."""

import contextlib
import functools
import json
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import cavitykit as ck
from cavitykit.accuracy.ladder import Ladder
from cavitykit.solvers.choice.catalog import SOLVERS, label
from tests.survey import families, large, two_levels

FAMILIES = {"two levels": lambda seed: (two_levels.system_of(seed), "steady_state", {})}
FAMILIES |= families.FAMILIES
SIZES = dict.fromkeys(FAMILIES, 60) | {"two levels": 440}
#: The families that no small exact trial may judge, with the solver that is exact for each.
LARGE = {each.__name__: solver for each, solver in large.FAMILIES.items()}
FAMILIES |= {each.__name__: each for each in large.FAMILIES}
SIZES |= dict.fromkeys(LARGE, 20)
REFERENCES = Path(__file__).with_name("references.json")
QUANTIZED = ck.MasterEquation(eliminate_cavity=False)
JUDGED = ("photon_number", "excited_fraction", "g2", "emission", "squeezing")
#: Those that repeat another's numbers, or are for many more atoms, are left out.
SURVEYED = [
    solver
    for solver in SOLVERS
    if solver not in (QUANTIZED, ck.ExactHierarchy(True))
    and not (solver.is_stochastic or isinstance(solver, ck.ExactSymmetric))
]
APPROXIMATIONS = (
    ck.LinearStochastic,
    ck.SemiclassicalStochastic,
    ck.PairCorrelated,
    ck.TruncatedWigner,
)


def solvers_of(family):
    """A large system meets the approximations, with its cavity kept only where that matters."""
    if family not in LARGE:
        return SURVEYED
    return [
        kind(flag)
        for flag in (True, False)[: 1 + LARGE[family].keeps_cavity]
        for kind in APPROXIMATIONS
    ]


def solved(call, solver):
    """The result, or None if the solver refuses."""
    system, verb, arguments = call
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return getattr(system, verb)(solver, execution=ck.Execution(threads=1), **arguments)
        except ValueError:
            return None


def values_of(result):
    """Each variable, with a row for each mode. An eliminated cavity has no first time."""
    result = result.isel(time=slice(1, None)) if "time" in result.dims else result
    rows = {name: result[name] for name in JUDGED if name in result}
    return {
        name: each.transpose("cavity_mode", ...).values.reshape(2, -1)
        if "cavity_mode" in each.dims
        else each.values.reshape(1, -1)
        for name, each in rows.items()
    }


def reference(family, seed):
    """None where the master equation itself is in doubt."""
    result = solved(FAMILIES[family](seed), LARGE.get(family, QUANTIZED))
    if result is None or result.attrs["warnings"]:
        return None
    system = FAMILIES[family](seed)[0]
    drive = (system.pump.eta + system.pump.transverse * getattr(system.cavity, "g0", 1)) ** 2
    if family not in LARGE and result.photon_number.max() < 1e-14 * min(
        drive, 1
    ):  # dark, but for rounding
        return None
    return {name: each.tolist() for name, each in values_of(result).items()}


@functools.cache
def references(family):
    return json.loads(REFERENCES.read_text(encoding="utf-8"))[family]


def errors_of(result, exact):
    """Each variable's largest error over its peak. Modes that are all but dark do not count."""
    photons, errors = np.max(exact["photon_number"], axis=1), {}
    floors = {"g2": 0.1, "excited_fraction": 1e-9 * photons.max() + 1e-300}
    for name, found in values_of(result).items():
        if name in exact:
            size = np.maximum(abs(np.array(exact[name])).max(axis=1), floors.get(name, 1e-300))
            error = np.nan_to_num(abs(found - exact[name]).max(axis=1) / size, nan=np.inf)
            if name == "squeezing":  # which matters where it is least
                true = np.array(exact[name])
                error = np.nan_to_num(abs(found / true - 1)[true < 4].max(initial=0), nan=np.inf)[
                    None
                ]
            errors[name] = (
                error[photons > 1e-4 * photons.max()].max() if len(error) > 1 else error[0]
            )
    return errors


def survey(family, seeds):
    """A row for each system and solver. The solver "None" is the package's own choice."""
    rows = []
    for seed in seeds:
        if (exact := references(family)[seed]) is None:
            continue
        call = FAMILIES[family](seed)
        for solver in (*solvers_of(family), None):
            is_repeat = solver == ck.MasterEquation() and type(call[0].atom) is ck.Atom
            is_repeat |= call[1] == "steady_state" and solver == ck.LinearStochastic(False)
            with without_small_trials() if family in LARGE else contextlib.nullcontext():
                result = None if is_repeat and family != "modes" else solved(call, solver)
            if result is None:
                continue
            errors, said = errors_of(result, exact), result.attrs["warnings"]
            has_failed = "ConvergenceWarning" in said
            row = (
                errors["photon_number"],
                max(errors.values()),
                result.attrs["approximation_error"],
            )
            rows.append(
                (family, seed, label(solver) if solver else "None", *row, bool(said), has_failed)
            )
    columns = ["family", "seed", "solver", "photons", "error", "estimate", "warned", "has_failed"]
    return pd.DataFrame(rows, columns=columns).astype({"warned": bool, "has_failed": bool})


def without_small_trials():
    """No exact solver may then take the system as it is."""
    return mock.patch.object(Ladder, "beside_exact", return_value=None)


def rates(rows):
    own, rows = rows[rows.solver == "None"], rows[rows.solver != "None"]
    wrong, right = rows.warned[rows.error > 0.2], rows.warned[rows.error < 0.02]
    middle = rows[rows.photons.between(0.01, 0.5) & ~rows.has_failed]
    return pd.Series(
        {
            "wrong": len(wrong),
            "silent": 1 - wrong.mean(),
            "right": len(right),
            "warned": right.mean(),
            "middle": len(middle),
            "within three": (middle.estimate / middle.photons).between(1 / 3, 3).mean(),
            "unknown": rows.estimate[~rows.has_failed].isna().mean(),
            "choice right": (own.error < 0.05).mean(),
            "or warned": ((own.error < 0.05) | own.warned).mean(),
        }
    )
