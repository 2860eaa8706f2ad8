"""What a system has beyond plain two-level atoms in one mode, and so what a solver must handle."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.model.atom import Atom, ZeemanAtom
from cavitykit.model.batch import Batch, Points
from cavitykit.model.experiment import Experiment, levels_of, modes_of
from cavitykit.model.levels import Levels
from cavitykit.model.light import Cavity, Pump
from cavitykit.model.multilevel import LambdaAtom, MultilevelAtom
from cavitykit.model.multimode import Multimode
from cavitykit.model.parameters import ATOM, COLUMNS, PARAMETERS, POINT, STRUCTURE
from cavitykit.model.schedule import Protocol
from cavitykit.model.shapes import vanishes

_OF_POINTS, _OF_ATOMS = (
    {column: each.feature for column, each in COLUMNS[place].items() if each.feature}
    for place in (POINT, ATOM)
)

#: Each feature, with the words that follow a solver's name if it does not handle it.
FEATURES = {
    "zeeman": "handles only the two-level Atom, and this system has a ZeemanAtom",
    "levels": "handles only the two-level Atom, and this system's atom has levels of its own",
    "modes": "handles one mode of the cavity, and this system has a Multimode",
    **{each.feature: f"does not handle {each.label}" for each in PARAMETERS if each.feature},
    "free_space": "does not couple atoms through free space, as Atom.dipole_direction asks",
    "weights": "does not take atoms that stand for many, as those of a Cloud with samples do",
    "chirp": "does not handle a chirp",
    "varying": "takes envelopes only on pump_eta, pump_transverse and atom_shift, and no ramps",
    "lossless": "cannot take Cavity.kappa=0, which is for evolve with the cavity kept",
    "spin": "does not give the collective spin",
    "spin_levels": "does not give the spin between two of an atom's levels",
    "atom_states": "does not give the states of single atoms",
    "pair_states": "does not hold the states of pairs, which states='pairs' asks for",
    "homodyne": "cannot condition on the record of a Homodyne detector",
    "fields": "cannot start with a field in several modes, as Prepared(field='following') has it",
    "whole": "cannot start from a Qobj of the whole system",
    "fock": "has no quantized mode, so it cannot start from Prepared.photons",
    "state": "cannot start from Prepared.state",
    "prepared": "cannot start from a Prepared state",
    "inversion": "holds only for weak excitation, so it cannot start from initial='excited'",
}

#: What every theory can do in a motion, since it gets its parameters and its start from the model.
OF_ANY_MOTION = frozenset({"chirp", "varying", "prepared"})

#: What the paths that read the list of terms can all give, and start from.
OF_GENERAL_PATHS = frozenset({"spin", "spin_levels", "atom_states", "fields"})

_CLASSES = {
    "cavity": (Cavity, Multimode),
    "pump": (Pump,),
    "atom": (Atom, ZeemanAtom, MultilevelAtom, LambdaAtom),
}
#: The fields that are in no table, each with its class.
UNDECLARED = [
    (kind, field)
    for part, kinds in _CLASSES.items()
    for kind in kinds
    for field in attrs.fields(kind)
    if field.name not in STRUCTURE[part]
    and not field.inherited
    and f"{part}_{field.name}" not in (each.name for each in PARAMETERS)
]


def features_of(experiment: Experiment, points: Points) -> frozenset[str]:
    """The features of a system at some of its sweep points, before any atom is drawn."""
    features = _shared_features(levels_of(experiment), points)
    for column, feature in _OF_ATOMS.items():
        if not vanishes(COLUMNS[ATOM][column].value(experiment)):
            features.add(feature)
    if experiment.state.classes() is not None:
        features.add("weights")
    if getattr(experiment.atom, "dipole_direction", None) is not None:
        features.add("free_space")
    return frozenset(features.union(_undeclared_features(experiment)))


def features_in(batch: Batch, points: Points) -> frozenset[str]:
    """The features that the atoms of some realizations show."""
    features = _shared_features(batch.levels, points)
    for column, feature in _OF_ATOMS.items():
        if getattr(batch, column).any():
            features.add(feature)
    if (batch.weight != batch.present).any():
        features.add("weights")
    if batch.spin_phase is not None:
        features.add("spin")
    if batch.start is not None and batch.start.other_fields:
        features.add("fields")
    if batch.free_space is not None:
        features.add("free_space")
    return batch.readout.features | features


def protocol_features(protocol: Protocol) -> frozenset[str]:
    """The features of a motion's start and of its ramps."""
    uses = {
        "inversion": protocol.initial == "excited",
        "prepared": protocol.initial == "prepared",
        "varying": protocol.varies_more,
        "chirp": any(each.name == "pump_frequency" for each in protocol.parameters),
    }
    return frozenset(name for name, is_used in uses.items() if is_used)


def _shared_features(levels: Levels | None, points: Points) -> set[str]:
    features = {each for column, each in _OF_POINTS.items() if getattr(points, column).any()}
    if levels is not None:
        features.add("zeeman" if levels.is_zeeman else "levels")
    if points.etas is not None:
        features.add("modes")
    if points.bath is not None and points.bath.any():
        features.add("cavity_thermal")
    if points.is_lossless.any():
        features.add("lossless")
    return features


def _undeclared_features(experiment: Experiment) -> Iterator[str]:
    """A new field is a feature by default, under a name such as ``Atom.field``."""
    for kind, field in UNDECLARED:
        parts: Any = (experiment.cavity, experiment.pump, experiment.atom)
        for part in (*parts, *modes_of(experiment).values()):
            if isinstance(part, kind) and np.any(getattr(part, field.name) != field.default):
                yield f"{kind.__name__}.{field.name}"
