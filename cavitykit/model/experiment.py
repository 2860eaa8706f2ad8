"""The parts of the model put together, and the step from positions to per-atom arrays."""

from typing import Any

import attrs
import numpy as np

from cavitykit.model.atom import Atom, Levels, ZeemanAtom
from cavitykit.model.batch import Batch
from cavitykit.model.ensemble import Ensemble
from cavitykit.model.lattice import MAX_ATOMS, Lattice, Placement
from cavitykit.model.light import Cavity, Pump
from cavitykit.model.shapes import evaluate
from cavitykit.model.states.base import AtomicState
from cavitykit.support.checks import as_instance, checked


def _part(kind: type, example: str, default: Any = attrs.NOTHING) -> Any:
    return checked(as_instance, default, kind=kind, example=example)


@attrs.frozen(kw_only=True, repr=False)
class Experiment:
    """The fields of a ``System``, without the verbs that the layers above add."""

    cavity: Cavity = _part(Cavity, "Cavity(g0=1, kappa=1)")
    state: AtomicState = _part(AtomicState, "MottInsulator()")
    pump: Pump = _part(Pump, "Pump(eta=0.1)")
    lattice: Lattice | None = _part(Lattice, "Lattice(sites=8, width=0.08)", None)
    atom: Atom = _part(Atom, "Atom(gamma=0.1)", Atom())
    ensemble: Ensemble = _part(Ensemble, "Ensemble(realizations=4096)", Ensemble())

    def __attrs_post_init__(self) -> None:
        if self.lattice is None and self.state.needs_lattice:
            raise ValueError(
                f"{type(self.state).__name__} needs a lattice, but System.lattice is None. "
                "Pass lattice=Lattice(sites=..., width=...), or use FixedPositions."
            )
        self.state.validate(trap(self))
        if (atoms := self.state.max_atoms(trap(self)) or 0) > MAX_ATOMS:
            raise ValueError(
                f"System.state has {atoms:,} atoms, and the limit is {MAX_ATOMS:,}. Use fewer."
            )

    def __repr__(self) -> str:
        parts = attrs.asdict(self, recurse=False).items()
        lines = (f"    {name}={part!r},\n" for name, part in parts if part is not None)
        return f"{type(self).__name__}(\n{''.join(lines)})"


def trap(experiment: Experiment) -> Any:
    """The lattice as a state receives it: None only for a state that can do without."""
    return experiment.lattice


def levels_of(experiment: Experiment) -> Levels | None:
    """The level matrices, or None for two-level atoms."""
    if not isinstance(experiment.atom, ZeemanAtom):
        return None
    return Levels.of(experiment.atom, experiment.cavity.polarization, experiment.pump.polarization)


def make_batch(
    experiment: Experiment, placement: Placement, atoms: int
) -> tuple[np.ndarray, Batch]:
    """The positions, with missing atoms last and cut to ``atoms`` columns, and their batch."""
    positions, sites = placement.positions, placement.sites
    present = ~np.isnan(positions)
    complete = bool(present.all())
    if not complete:
        order = np.argsort(~present, axis=1, kind="stable")[:, :atoms]
        positions, sites, present = (
            np.take_along_axis(array, order, axis=1) for array in (positions, sites, present)
        )
    x = positions if complete else positions[present]

    def spread(values: np.ndarray, dtype: type) -> np.ndarray:
        array: np.ndarray = np.zeros(positions.shape, dtype)
        array[... if complete else present] = values
        return array

    def profile(value: Any, name: str, dtype: type) -> np.ndarray:
        if not callable(value) and value == 0:
            return np.zeros(positions.shape, dtype)
        return spread(evaluate(value, x, name, real=dtype is float), dtype)

    coupling = spread(experiment.cavity.coupling(x), complex)
    if experiment.lattice is not None and experiment.lattice.site_coupling is not None:
        coupling *= np.asarray(experiment.lattice.site_coupling)[sites]
    atom = experiment.atom
    larmor = atom.larmor if isinstance(atom, ZeemanAtom) else 0.0
    return positions, Batch(
        coupling=coupling,
        shift=profile(atom.shift, "Atom.shift", float),
        transverse=profile(experiment.pump.transverse, "Pump.transverse", complex),
        present=present,
        larmor=profile(larmor, "ZeemanAtom.larmor", float),
        levels=levels_of(experiment),
    )
