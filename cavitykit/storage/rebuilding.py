"""The way back from a result to the objects that made it."""

import json
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from cavitykit.measurements.compare import Comparison
from cavitykit.measurements.fingerprint import is_from_another_run
from cavitykit.model.encoding import decode
from cavitykit.solvers.choice.catalog import SOLVER_CLASSES
from cavitykit.storage.variables import joined, mapped
from cavitykit.support.checks import as_instance
from cavitykit.support.names import flat_fields
from cavitykit.system import System

_OWN_DIMENSIONS = {
    *("solver", "time", "x", "x2", "realization", "mode", "delay", "offset"),
    *("m_ground", "m_excited", "level", "cavity_mode", "temperature", "component", "component2"),
    *("atom", "atom2", "level2", "pair_level", "pair_level2"),
}


def rebuild(result: xr.Dataset) -> tuple[System, Any]:
    """The system and the solver that made a result; after ``compare``, the list of solvers.

    They follow a selection: after ``result.sel(pump_eta=0.1)`` the system has that pump. Results
    that were joined from several runs have only the first one's record, and are refused. Code is
    never saved, so a plain callable or a class of your own raises ``ValueError`` too.

    Examples
    --------
    >>> import cavitykit as ck
    >>> system = ck.System(
    ...     cavity=ck.Cavity(g0=1, kappa=1), state=ck.FixedPositions([0.25]), pump=ck.Pump()
    ... )
    >>> rebuild(system.steady_state(ck.LinearStochastic())) == (system, ck.LinearStochastic())
    True
    """
    as_instance(result, "result", xr.Dataset, "what System.steady_state returned")
    result = mapped(result, joined).assign_attrs(result.attrs)  # in case plain xarray opened it
    if not {"system", "solver"} <= result.attrs.keys():
        raise ValueError(
            "result has no record of its system and solver. Pass it as it was returned or loaded."
        )
    system = System.from_json(result.attrs["system"])
    solver = decode(json.loads(result.attrs["solver"]), "The solver", SOLVER_CLASSES)
    names = dict(flat_fields(system)).keys() - _OWN_DIMENSIONS
    if _is_joined(result, names):
        raise ValueError(
            "result holds values that the run in its attributes did not give: it was joined from "
            "several runs, or changed. Rebuild a result as it was returned, loaded or selected."
        )
    if lost := [
        name for name in json.loads(result.attrs.get("sweep", "[]")) if name not in result.coords
    ]:
        raise ValueError(
            f"result was swept over {lost[0]!r}, and no longer says at which value it is. "
            "Select without drop=True, or rebuild before you average."
        )
    chosen = {str(k): v.item() for k, v in result.coords.items() if k in names and v.size == 1}
    if isinstance(solver, list) and "solver" in result.coords:
        by_label = dict(zip(Comparison.of(solver, None).labels, solver, strict=True))
        solver = [by_label[label] for label in np.atleast_1d(result.solver)]
        solver = solver if result.solver.ndim else solver[0]
    return system.replace(**chosen), solver


def _is_joined(result: xr.Dataset, names: Collection[str]) -> bool:
    if any(dim not in names and dim not in _OWN_DIMENSIONS for dim in result.dims):
        return "fingerprint" not in result.attrs or is_from_another_run(result)
    # A mean over the modes of all realizations, say, has new values but is of the same run.
    inner = {"modes": ("realization", "mode"), "profiles": ("x",), "evolve": ("time",)}
    is_reduced = any(
        dim not in result.coords for dim in inner.get(result.attrs.get("verb", ""), ())
    )
    return "fingerprint" in result.attrs and not is_reduced and is_from_another_run(result)
