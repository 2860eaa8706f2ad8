"""The parts of the model put together, and the step from positions to per-atom arrays."""

import functools
from collections.abc import Callable, Collection
from typing import Any

import attrs
import numpy as np

from cavitykit.model.atom import Atom, ZeemanAtom
from cavitykit.model.batch import Batch
from cavitykit.model.ensemble import Ensemble
from cavitykit.model.free_space import FreeSpace
from cavitykit.model.lattice import MAX_ATOMS, Lattice, Placement
from cavitykit.model.levels import Levels
from cavitykit.model.light import Cavity, Pump
from cavitykit.model.multilevel import LambdaAtom, MultilevelAtom
from cavitykit.model.multimode import Multimode
from cavitykit.model.parameters import ATOM, COLUMNS, Parameter
from cavitykit.model.shapes import evaluate, is_plain, is_repeatable
from cavitykit.model.states.base import AtomicState
from cavitykit.model.states.cloud import Cloud
from cavitykit.support.checks import as_choice, as_instance, checked
from cavitykit.support.labelled import Labelled
from cavitykit.support.messages import show

_MULTILEVEL = ZeemanAtom | MultilevelAtom | LambdaAtom
_ANTINODE = Lattice(sites=1, width=0)
_FEW_ATOMS = 10  # in a cloud without a lattice, which solvers that take no samples can then hold
_PROBES = 256  # the places at which a function is asked twice


def _part(kind: type | tuple[type, ...], example: str, default: Any = attrs.NOTHING) -> Any:
    return checked(as_instance, default, kind=kind, example=example)


@attrs.frozen(kw_only=True, repr=False)
class Experiment:
    """The fields of a ``System``, without the verbs that the layers above add."""

    cavity: Cavity | Multimode = _part((Cavity, Multimode), "Cavity(g0=1, kappa=1)")
    state: AtomicState = _part(AtomicState, "MottInsulator()")
    pump: Pump = _part(Pump, "Pump(eta=0.1)")
    lattice: Lattice | None = _part(Lattice, "Lattice(sites=8, width=0.08)", None)
    atom: Atom | MultilevelAtom | LambdaAtom = _part(
        (Atom, MultilevelAtom, LambdaAtom), "Atom(gamma=0.1)", Atom()
    )
    ensemble: Ensemble = _part(Ensemble, "Ensemble(realizations=4096)", Ensemble())

    def __attrs_post_init__(self) -> None:
        if self.lattice is None and self.state.needs_lattice:
            raise ValueError(
                f"{type(self.state).__name__} needs a lattice, but System.lattice is None. "
                "Pass lattice=Lattice(sites=..., width=...), or use FixedPositions."
            )
        for label in self.pump.eta if isinstance(self.pump.eta, Labelled) else ():
            if not isinstance(self.cavity, Multimode):
                raise ValueError(
                    f"Pump.eta={self.pump.eta} has labels, but the cavity has one mode. Pass a "
                    "number, or use Multimode."
                )
            as_choice(label, "mode in Pump.eta", self.cavity.modes)
        if _is_one_class(self):
            return
        if isinstance(cloud := self.state, Cloud) and not cloud.samples and cloud.atoms > MAX_ATOMS:
            raise ValueError(
                f"Cloud.atoms is {cloud.atoms:g}, and the limit is {MAX_ATOMS:g} for atoms that "
                "differ. Pass samples=4096, say, to simulate a few."
            )
        self.state.validate(trap(self))
        if (atoms := self.state.max_atoms(trap(self)) or 0) > MAX_ATOMS:
            raise ValueError(
                f"System.state has {atoms:,} atoms, and the limit is {MAX_ATOMS:,}. Use fewer."
            )

    @functools.cached_property
    def _levels(self) -> Levels:
        polarizations = [mode.polarization for mode in modes_of(self).values()]
        return Levels.of(self.atom, polarizations, self.pump.polarization)

    def __repr__(self) -> str:
        parts = attrs.asdict(self, recurse=False).items()
        lines = (f"    {name}={part!r},\n" for name, part in parts if part is not None)
        return f"{type(self).__name__}(\n{''.join(lines)})"


def trap(experiment: Experiment) -> Any:
    """The lattice as a state receives it: None only for a state that can do without."""
    is_free_cloud = experiment.lattice is None and isinstance(experiment.state, Cloud)
    return _ANTINODE if is_free_cloud else experiment.lattice


def as_drawn(experiment: Experiment) -> Experiment:
    """The experiment with what a ``Cloud`` may leave out: its lattice, and its one sample."""
    state: Any = experiment.state
    if _is_one_class(experiment):
        state = attrs.evolve(state, samples=1)
    if state is experiment.state and trap(experiment) is experiment.lattice:
        return experiment
    return attrs.evolve(experiment, lattice=trap(experiment), state=state)


def _is_one_class(experiment: Experiment) -> bool:
    """Whether one sample is to stand for all the atoms of a cloud that was given no ``samples``."""
    state, atom, lattice = experiment.state, experiment.atom, trap(experiment)
    if not isinstance(state, Cloud) or state.samples:
        return False
    is_pinned = lattice.sites == 1 and not (lattice.width or lattice.is_spread_across)
    is_many = state.atoms > (_FEW_ATOMS if experiment.lattice is None else MAX_ATOMS)
    return is_many and is_pinned and atom.broadening is None


def levels_of(experiment: Experiment) -> Levels | None:
    """The level matrices, or None for two-level atoms."""
    is_multilevel = isinstance(experiment.atom, _MULTILEVEL)
    return experiment._levels if is_multilevel else None


def modes_of(experiment: Experiment) -> dict[str, Cavity]:
    """The cavity's modes, by the names that messages give them."""
    if isinstance(cavity := experiment.cavity, Multimode):
        return {f"Multimode.modes[{label!r}]": mode for label, mode in cavity.modes.items()}
    return {"Cavity": cavity}


def functions_of(experiment: Experiment) -> dict[str, Any]:
    """The fields that may be functions of position, by the names that messages give them."""
    functions = {f"{name}.mode": mode.mode for name, mode in modes_of(experiment).items()}
    for each in COLUMNS[ATOM].values():
        functions[_label(experiment, each)] = each.value(experiment)
    return functions


def _label(experiment: Experiment, parameter: Parameter) -> str:
    return f"{type(parameter.part(experiment)).__name__}.{parameter.field}"


def unseeded_functions(
    experiment: Experiment, positions: Callable[[], np.ndarray]
) -> tuple[str, ...]:
    """The plain functions that give two answers at some ``positions()``."""
    functions = functions_of(experiment).items()
    plain = {name: each for name, each in functions if callable(each) and is_plain(each)}
    if not plain:
        return ()
    x = positions()
    x = np.resize(x[np.isfinite(x)], _PROBES) if np.isfinite(x).any() else _anywhere(experiment)
    return tuple(name for name, function in plain.items() if not is_repeatable(function, x, name))


def _anywhere(experiment: Experiment) -> np.ndarray:
    """Places where an atom could be, for a first shot that has none."""
    lattice = experiment.lattice
    return np.zeros(0) if lattice is None else np.resize(lattice.centers, _PROBES)


def compacted(placement: Placement, atoms: int) -> Placement:
    """The placement with missing atoms last, and cut to ``atoms`` columns."""
    missing = np.isnan(placement.positions)
    if not missing.any():
        return placement
    order = np.argsort(missing, axis=1, kind="stable")[:, :atoms]
    arrays = attrs.asdict(placement, recurse=False).items()
    moved = {
        name: np.take_along_axis(each, order, axis=1) for name, each in arrays if each is not None
    }
    return Placement(**moved, columns=order)


def at_atoms(
    function: Callable[..., np.ndarray], placement: Placement, dtype: type, by_shot: bool = False
) -> np.ndarray:
    """A function of (x, y, z) at the atoms that are present, and zero for the rest."""
    x, missing = placement.positions, np.isnan(placement.positions)
    parts: Any = [~missing if missing.any() else ...]
    if by_shot:  # one random number for a whole call must not serve several shots
        parts = enumerate(~missing)
    values: np.ndarray = np.zeros(x.shape, dtype)
    for part in parts:
        y = 0.0 if placement.y is None else placement.y[part]
        z = 0.0 if placement.z is None else placement.z[part]
        values[part] = function(x[part], y, z)
    return values


def profile_at_atoms(
    profile: Any, placement: Placement, name: str, dtype: type, by_shot: bool = False
) -> np.ndarray:
    """The value of a user's number or function at each atom."""
    if not callable(profile) and profile == 0:
        return np.zeros(placement.positions.shape, dtype)

    def function(x: np.ndarray, y: Any, z: Any) -> np.ndarray:
        return evaluate(profile, x, name, real=dtype is float, across=(y, z))

    return at_atoms(function, placement, dtype, by_shot)


def make_batch(
    experiment: Experiment, placement: Placement, unseeded: Collection[str] = ()
) -> Batch:
    """The per-atom arrays of a compacted placement."""
    lattice, present = experiment.lattice, ~np.isnan(placement.positions)

    columns: dict[str, Any] = {}
    for column, parameter in COLUMNS[ATOM].items():
        name, profile = _label(experiment, parameter), parameter.value(experiment)
        columns[column] = profile_at_atoms(
            profile, placement, name, parameter.dtype, name in unseeded
        )
    by_mode = [
        at_atoms(mode.coupling, placement, complex, f"{name}.mode" in unseeded)
        for name, mode in modes_of(experiment).items()
    ]
    if lattice is not None and lattice.site_coupling is not None:
        by_mode = [each * np.asarray(lattice.site_coupling)[placement.sites] for each in by_mode]
    coupling, couplings = by_mode[0], None
    if isinstance(experiment.cavity, Multimode):
        couplings = np.stack(by_mode, axis=-1)
        coupling = np.linalg.norm(couplings, axis=-1) * np.exp(1j * np.angle(coupling))
    fixed = np.zeros(present.shape)
    by_site = (
        None
        if lattice is None or lattice.site_shift is None
        else np.asarray(lattice.site_shift)[placement.sites]
    )
    for part in (by_site, placement.disorder):
        if part is not None:
            fixed += present * part
            columns["shift"] += present * part
    if (direction := getattr(experiment.atom, "dipole_direction", None)) is not None:
        x, across = placement.positions, (placement.y, placement.z)
        places = np.stack([x, *(0 * x + (0 if each is None else each) for each in across)], axis=-1)
        columns["free_space"] = FreeSpace(places, direction / np.linalg.norm(direction))
    return Batch(
        coupling=coupling,
        couplings=couplings,
        fixed_shift=fixed,
        present=present,
        columns=placement.columns,
        x=placement.positions,
        y=placement.y,
        z=placement.z,
        weight=present.astype(float),
        levels=levels_of(experiment),
        **columns,
    )


def level_labels(experiment: Experiment) -> list[Any]:
    """The name of each level of an atom, or its index where levels have no names."""
    if (levels := levels_of(experiment)) is None:
        return ["g", "e"]
    return np.asarray(getattr(experiment.atom, "labels", range(levels.size))).tolist()


def level_index(level: Any, experiment: Experiment, name: str) -> int:
    """The index of a level that an argument gives by its label or its index."""
    labels = level_labels(experiment)
    if isinstance(level, str) and level in labels:
        return labels.index(level)
    is_index = isinstance(level, int | np.integer) and not isinstance(level, bool)
    if is_index and 0 <= level < len(labels):
        return int(level)
    names = [each for each in labels if isinstance(each, str)]
    raise ValueError(
        f"{name} has the level {show(level)}, but the atom has {len(labels)} levels. Give an index "
        f"below {len(labels)}{f', or one of {names}' if names else ''}."
    )
