"""From the name of a verb and its keywords to its measurement."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from cavitykit.averaging.measurement import Measurement
from cavitykit.averaging.sweep import Grid
from cavitykit.measurements.bins import as_edges
from cavitykit.measurements.correlations import Coherence, Emission, as_outputs
from cavitykit.measurements.eigenmodes import ModeSpectrum
from cavitykit.measurements.evolve import Evolution, require_room_for
from cavitykit.measurements.profiles import Profiles
from cavitykit.measurements.readout import OfAtoms
from cavitykit.measurements.steady_state import SteadyState, labels_of
from cavitykit.solvers.contract.solver import Solver
from cavitykit.support.checks import as_choice, as_flag, as_instance


def _steady_state(
    solver: Solver, grid: Grid, spin: Any = False, states: Any = False
) -> Measurement:
    of_atoms = OfAtoms.of(grid.experiments[0], spin, states)
    return SteadyState(solver, labels_of(grid.experiments), of_atoms=of_atoms)


def _evolve(
    solver: Solver,
    grid: Grid,
    times: Any,
    envelopes: Any = None,
    initial: Any = "ground",
    max_step: Any = None,
    chirp: Any = None,
    ramps: Any = None,
    spin: Any = False,
    states: Any = False,
    homodyne: Any = None,
) -> Measurement:
    require_room_for(times, grid)
    given = {"times": times, "envelopes": envelopes, "initial": initial, "max_step": max_step}
    given |= {"chirp": chirp, "ramps": ramps, "spin": spin, "states": states, "homodyne": homodyne}
    return Evolution.of(solver, labels_of(grid.experiments), grid.experiments[0], **given)


def _profiles(solver: Solver, grid: Grid, bins: Any, pairs: Any = False) -> Measurement:
    return Profiles(solver, as_edges(bins), as_flag(pairs, "pairs"))


def _modes(solver: Solver, grid: Grid, bins: Any = None) -> Measurement:
    return ModeSpectrum(solver, None if bins is None else as_edges(bins))


def _coherence(solver: Solver, grid: Grid, delays: Any = (0.0,)) -> Measurement:
    return Coherence(solver, labels_of(grid.experiments), as_outputs(delays, "delays"))


def _emission(solver: Solver, grid: Grid, offsets: Any) -> Measurement:
    return Emission(solver, labels_of(grid.experiments), as_outputs(offsets, "offsets"))


_MAKERS: dict[str, Callable[..., Measurement]] = {
    "steady_state": _steady_state,
    "evolve": _evolve,
    "profiles": _profiles,
    "modes": _modes,
    "coherence": _coherence,
    "emission": _emission,
}
#: Keywords that make a verb valid, for advice on a call whose own are not known.
PLACEHOLDERS: dict[str, Any] = {
    "evolve": {"times": [0]},
    "profiles": {"bins": [0, 1]},
    "emission": {"offsets": 0},
}


def measurement_for(verb: Any, solver: Solver, grid: Grid, arguments: Any) -> Measurement:
    """The measurement of a verb. ``arguments`` holds its keywords but the solver and the sweep."""
    make = _MAKERS[as_choice(verb, "verb", _MAKERS)]
    arguments = {} if arguments is None else arguments
    as_instance(arguments, "arguments", Mapping, "{'times': [0, 1]}")
    keywords = dict(list(inspect.signature(make).parameters.items())[2:])
    for name in arguments:
        as_choice(name, f"keyword of {verb} in arguments", keywords)
    for name, keyword in keywords.items():
        if keyword.default is keyword.empty and name not in arguments:
            raise ValueError(f"verb={verb!r} needs {name}. Pass arguments={{{name!r}: ...}}.")
    return make(solver, grid, **arguments)
