"""``System.equilibrium``: atoms that the light rearranges. It needs quadrature, and no sampling."""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from cavitykit.averaging.job import require_memory
from cavitykit.averaging.sweep import Grid
from cavitykit.equilibrium.relaxation import EQUILIBRIUM, equilibria
from cavitykit.measurements.bins import as_edges, bin_coordinates
from cavitykit.measurements.dataset import recorded, warn
from cavitykit.model.batch import as_records
from cavitykit.model.encoding import system_to_json
from cavitykit.model.experiment import Experiment, levels_of, modes_of
from cavitykit.model.multimode import Multimode
from cavitykit.model.parameters import PARAMETERS
from cavitykit.model.potential import MAX_NODES, Wells, cumulative_density
from cavitykit.model.states.base import AtomicState
from cavitykit.model.states.equilibrated import Equilibrated
from cavitykit.solvers.contract.flags import ApproximationWarning, ConvergenceWarning
from cavitykit.support.checks import as_array, as_positive
from cavitykit.support.versions import FORMAT_VERSION, __version__

_CONVERGED, _ROUGH = 1e-8, 1e-4  # the change of the field on a finer grid, over its scale
_FINEST, _TABLE_LEVELS = 8, 3  # the most halvings of the grid; how many more a table of density has
_PEAK = 0.3  # the most of a well's atoms that a node may hold
_PUSHED, _EXCITED = 0.01, 0.1  # γn/T and n, from which the force is not that of a potential
_NOISY = 0.2  # the light of thermal disorder, over |field|², that is warned of
_MANY_ATOMS = 500  # whose disorder scatters a negligible share of what they scatter when ordered


class Cells(NamedTuple):
    """The sweep, with one entry for each of its points."""

    dims: list[str]
    shape: tuple[int, ...]
    experiment: np.ndarray
    place: np.ndarray  #: among the experiment's shared points
    temperature: np.ndarray


class Solved(NamedTuple):
    """The equilibria of a sweep."""

    grid: Grid
    cells: Cells
    found: np.ndarray
    level: int  #: of the grid along x that was fine enough
    cautions: list[Warning]


def equilibrium(system: Experiment, temperature: Any, sweep: Any, bins: Any) -> xr.Dataset:
    """The result, whose warnings are raised."""
    edges = None if bins is None else as_edges(bins)
    solved = _solve(system, temperature, sweep, 0 if edges is None else edges.size)
    grid, cells, found = solved[:3]
    g0 = np.array([modes_of(each)["Cavity"].g0 or np.inf for each in grid.experiments])[
        cells.experiment
    ]
    found, is_lost = found.copy(), np.isnan(found["field"])
    found[is_lost] = np.nan
    order = found["coupling"] * (1 / g0)
    variables = {
        "field": found["field"],
        "photon_number": abs(found["field"]) ** 2,
        "order_parameter": order if order.imag.any() else order.real,
        "bunching": found["strength"] / g0**2,
        "excited_fraction": found["excited"],
    }
    data: dict[str, Any] = {
        name: (cells.dims, each.reshape(cells.shape)) for name, each in variables.items()
    }
    coordinates = grid.coordinates()
    if "temperature" in cells.dims:
        coordinates["temperature"] = np.array(sweep["temperature"], float)
    if edges is not None:
        data["density"] = ([*cells.dims, "x"], _densities(solved, edges).reshape(*cells.shape, -1))
        coordinates |= bin_coordinates(edges)
    attributes = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "verb": "equilibrium",
        "system": system_to_json(system),
        "solver": "null",
        "arguments": json.dumps({"temperature": float(temperature)}),
        "sweep": json.dumps(list(grid.names)),
    }
    result = xr.Dataset(data, coordinates, attributes)
    cautions = [*solved.cautions, *_too_few_atoms(found)]
    for caution in cautions:
        warn(caution)
    return recorded(result, {name: result[name].values for name in data}, cautions)


def equilibrated_state(system: Any, temperature: Any) -> Equilibrated:
    """The state whose positions follow the equilibrium's density."""
    solved = _solve(system, temperature, None, 0)
    if np.isnan(field := solved.found["field"][0]):
        raise ValueError(
            f"At temperature={temperature:g} the atoms reach no stable equilibrium, so there is no "
            "density to draw from. Weaken the pump, or raise the temperature."
        )
    for caution in solved.cautions:
        warn(caution)
    parts = {name: getattr(system, name) for name in ("cavity", "pump", "atom", "lattice")}
    level = _table_level(_wells(system), solved.level)
    return Equilibrated(
        state=_plain_state(system), temperature=temperature, field=field, level=level, **parts
    )


def _plain_state(system: Experiment) -> AtomicState:
    return system.state.state if isinstance(system.state, Equilibrated) else system.state


def _beyond_the_potential(system: Any) -> list[str]:
    """The fields in use that the potential of a plain two-level atom knows nothing of."""
    names = [each.label for each in PARAMETERS if each.feature and np.any(each.value(system))]
    others = ("broadening", "dipole_direction")
    return names + [f"Atom.{name}" for name in others if np.any(getattr(system.atom, name))]


def _wells(system: Any) -> Wells:
    """The wells, if the theory serves this system."""
    atom, state, reason = system.atom, _plain_state(system), ""
    if isinstance(system.cavity, Multimode) or levels_of(system) is not None:
        reason = "has the potential of two-level atoms in one mode. Use Atom and Cavity"
    elif names := _beyond_the_potential(system):
        reason = f"has the potential of atoms without {names[0]}. Leave it out"
    elif system.lattice is None or state.mean_filling(system.lattice) is None:
        reason = (
            f"needs atoms that are independent within their wells, which those of "
            f"{type(state).__name__} are not. Use Cloud, Superfluid, MottInsulator or RandomFilling"
        )
    if reason:
        raise ValueError(f"equilibrium {reason}.")
    wells = Wells.of(system.cavity, system.pump, atom, system.lattice)
    _require_room(wells, folded=True)
    return wells


def _require_room(wells: Wells, folded: bool) -> None:
    if (size := wells.size(1, folded)) > MAX_NODES:
        raise ValueError(
            f"equilibrium would need {size:,.0f} nodes for these wells, and the limit is "
            f"{MAX_NODES:,}. Use fewer or narrower wells, or light that repeats along x."
        )


def _filling(system: Any, wells: Wells) -> np.ndarray:
    return np.asarray(_plain_state(system).mean_filling(wells.lattice), float)


def _cells(system: Experiment, temperature: Any, sweep: Any) -> tuple[Grid, Cells]:
    temperatures = np.array(as_positive(temperature, "temperature"))
    is_swept = isinstance(sweep, Mapping) and "temperature" in sweep
    grid = Grid.of(
        system, {k: v for k, v in sweep.items() if k != "temperature"} if is_swept else sweep
    )
    dims = list(grid.axes)
    indices = grid.unfold(np.arange(len(grid.experiments) * grid.size).reshape(-1, grid.size))
    if is_swept:
        at, name = list(sweep).index("temperature"), "sweep['temperature']"
        temperatures = as_array(sweep["temperature"], name)
        as_positive(temperatures.min() if temperatures.size else 0, name)
        temperatures = temperatures.reshape(-1, *[1] * (len(dims) - at))
        indices, dims = np.expand_dims(indices, at), [*dims[:at], "temperature", *dims[at:]]
    indices, temperatures = np.broadcast_arrays(indices, temperatures)
    require_memory(200 * indices.size, f"A sweep of {indices.size:,} points", "Use a coarser grid.")
    return grid, Cells(
        dims, indices.shape, *np.divmod(indices.ravel(), grid.size), temperatures.ravel()
    )


def _solve(system: Experiment, temperature: Any, sweep: Any, bins: int) -> Solved:
    grid, cells = _cells(system, temperature, sweep)
    if any(each.is_lossless.any() for each in grid.corners()):
        raise ValueError("equilibrium needs a steady field, but Cavity.kappa is 0. Give it a loss.")
    require_memory(8 * bins * cells.place.size, "This density", "Use fewer bins or sweep points.")
    found, level, worst = np.zeros(cells.place.size, EQUILIBRIUM), 0, 0.0
    for index, own in _by_experiment(cells):
        experiment = grid.experiments[index]
        wells, points = _wells(experiment), as_records(grid.points_at(index, cells.place[own]))
        atoms = np.bincount(wells.kinds, _filling(experiment, wells))
        before = np.where(own % (cells.shape or (1,))[-1], own - 1, -1)
        while True:  # each result is checked, and improved, on the next finer grid
            fields = []
            for finer, starts in enumerate((before, own)):
                _, nodes = wells.nodes(level + finer, folded=True)
                equilibria(nodes, atoms, points, cells.temperature[own], own, starts, found)
                fields.append(found["field"][own])
            change = np.nan_to_num(
                abs(fields[1] - fields[0]) / np.maximum(found["scale"][own], 1e-300)
            ).max()
            # Atoms that are colder than the grid is fine sit on the same node of both.
            is_resolved = found["peak"][own].max() < _PEAK or not wells.lattice.width
            if (
                (change <= _CONVERGED and is_resolved)
                or level == _FINEST
                or wells.size(level + 2, folded=True) > MAX_NODES
            ):
                break
            level += 1
        found["noise"][own] *= atoms.sum() < _MANY_ATOMS
        worst = max(worst, change, wells.unresolved(level + 1))
    return Solved(grid, cells, found, level, list(_cautions(found, cells.temperature, worst)))


def _by_experiment(cells: Cells) -> Iterator[tuple[int, np.ndarray]]:
    order = np.argsort(cells.experiment, kind="stable")
    return enumerate(np.split(order, np.flatnonzero(np.diff(cells.experiment[order])) + 1))


def _cautions(found: np.ndarray, temperatures: np.ndarray, change: float) -> Iterator[Warning]:
    if lost := np.isnan(found["field"]).sum():
        yield ConvergenceWarning(
            f"The density reaches no stable equilibrium at {lost:,} of {found.size:,} point(s), "
            "and the result is NaN there. Weaken the pump, or raise the temperature."
        )
    if change > _ROUGH:
        yield ConvergenceWarning(
            f"The field still changes by {change:.1g} of its size on the finest grid. Smooth any "
            "steps in the functions of position, along the axis or across it, or raise the "
            "temperature."
        )
    if count := ((found["pushed"] > _PUSHED * temperatures) | (found["excited"] > _EXCITED)).sum():
        yield ApproximationWarning(
            f"The atoms scatter too much light for its force to be a potential at {count:,} "
            "point(s): they saturate, or radiation pressure rivals the dipole force. Detune the "
            "pump further from the atoms, or weaken it."
        )


def _too_few_atoms(found: np.ndarray) -> Iterator[Warning]:
    """The theory gives the mean field alone, which for N atoms misses a share 1/N of full light."""
    if (is_noisy := found["noise"] > _NOISY * abs(found["field"]) ** 2).any():
        yield ApproximationWarning(
            f"equilibrium is a theory of many atoms. At {is_noisy.sum():,} point(s), the thermal "
            f"disorder of so few scatters up to about {found['noise'][is_noisy].max():.2g} "
            "photons, which photon_number leaves out. Well below a threshold, "
            "equilibrated(temperature).steady_state() includes them."
        )


def _table_level(wells: Wells, level: int) -> int:
    _require_room(wells, folded=False)
    levels = range(level + _TABLE_LEVELS, 0, -1)
    return next(each for each in levels if wells.size(each, folded=False) <= MAX_NODES)


def _densities(solved: Solved, edges: np.ndarray) -> np.ndarray:
    """Atoms per wavelength in each bin, at each point."""
    grid, cells, found = solved[:3]
    below = np.zeros((found.size, edges.size))
    for index, own in _by_experiment(cells):
        wells, points = _wells(grid.experiments[index]), grid.points_at(index, cells.place[own])
        offsets, nodes = wells.nodes(_table_level(wells, solved.level), folded=False)
        filling, centers = _filling(grid.experiments[index], wells), wells.lattice.centers
        for cell, detuning, gamma in zip(own, points.detuning, points.gamma, strict=True):
            field = np.nan_to_num(found["field"][cell])
            shares = cumulative_density(nodes, field, detuning, gamma, cells.temperature[cell])
            for kind, share in enumerate(shares):
                sites = wells.kinds == kind
                distances = edges - centers[sites, None]
                # A pinned atom on an edge belongs to the bin above it.
                inside = (
                    np.interp(distances, offsets, share, 0, 1) if len(share) > 1 else distances > 0
                )
                below[cell] += filling[sites] @ inside
    return np.where(np.isnan(found["field"])[:, None], np.nan, np.diff(below) / np.diff(edges))
