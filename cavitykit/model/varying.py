"""The names that can change in a system's motion, and the parameters that they stand for."""

from collections.abc import Mapping
from typing import Any

from cavitykit.model.beams import InSpace
from cavitykit.model.experiment import Experiment, levels_of
from cavitykit.model.multimode import Multimode
from cavitykit.model.parameters import BY_NAME, ENVELOPE, PARAMETERS, POINT, RAMP, Parameter
from cavitykit.model.shapes import as_profile, leaves
from cavitykit.support.messages import parameter_suggestion, show
from cavitykit.support.names import flat_fields

#: Every protocol begins with these envelopes, as checkpoints expect. Any solver can follow them.
USUAL = ("pump_eta", "pump_transverse", "atom_shift")
CHIRP = "pump_frequency"

_ARGUMENTS = {ENVELOPE: "envelopes", RAMP: "ramps"}
_OF_MODES = ("cavity_g0", "cavity_kappa", "cavity_frequency", "cavity_thermal_photons")


def functions_of_time(
    experiment: Experiment, envelopes: Any, ramps: Any, chirp: Any
) -> dict[str, tuple[Parameter, Any]]:
    """Each function with its parameter, under the words that messages use for it."""
    envelopes, ramps = _as_mapping(envelopes, "envelopes"), _as_mapping(ramps, "ramps")
    if chirp is not None and CHIRP in ramps:
        raise ValueError(f"chirp is the ramp of {CHIRP}, which ramps has too. Give it once.")
    given = [(name, envelopes.pop(name, 1.0), ENVELOPE) for name in USUAL]
    if chirp is not None or CHIRP in ramps:
        given.append((CHIRP, ramps.pop(CHIRP, chirp), RAMP))
    given += [(name, function, ENVELOPE) for name, function in envelopes.items()]
    given += [(name, function, RAMP) for name, function in ramps.items()]
    known = _known(experiment) if envelopes or ramps else BY_NAME
    parameters = [_parameter(name, kind, known, experiment) for name, _, kind in given]
    found = {}
    for (name, function, kind), parameter in zip(given, parameters, strict=True):
        words = "chirp" if name == CHIRP and chirp is not None else f"{_ARGUMENTS[kind]}[{name!r}]"
        found[words] = (
            _beside(parameter, parameters),
            _as_function_of_time(function, words, parameter),
        )
    return found


def _as_mapping(functions: Any, name: str) -> dict[str, Any]:
    if not isinstance(functions, Mapping | None):
        example = (
            "'pump_eta': Window(0, 1)" if name == "envelopes" else "'atom_frequency': Gradient(1)"
        )
        raise TypeError(
            f"{name} must map names to functions of time, but got {show(functions)}. "
            f"Pass {{{example}}}, say."
        )
    return dict(functions or {})


def _known(experiment: Experiment) -> dict[str, Parameter]:
    """The parameters that can change in time, by flat name, with the modes that each means."""
    fields, levels = dict(flat_fields(experiment)), levels_of(experiment)
    known = {each.name: each for each in PARAMETERS if each.in_time and each.name in fields}
    if isinstance(cavity := experiment.cavity, Multimode):
        for m, label in enumerate(cavity.modes):
            for name in _OF_MODES:
                known[name.replace("_", f"_{label}_", 1)] = BY_NAME[name]._replace(targets=(m,))
            if f"pump_eta_{label}" in fields:
                known[f"pump_eta_{label}"] = BY_NAME["pump_eta"]._replace(targets=(m,))
        for name, place in cavity._elements.items():
            if place[0] != place[1]:
                known[f"cavity_{name}"] = Parameter(
                    "cavity_mixing", POINT, in_time=ENVELOPE, targets=place
                )
    for knob in () if levels is None else levels.knobs:
        known[f"atom_{knob.name}"] = Parameter(
            "atom_knob", POINT, in_time=knob.in_time, dtype=knob.dtype,
            is_rate=knob.is_rate, targets=(knob.column, levels.turn_count),  # type: ignore[union-attr]
        )  # fmt: skip
    return known


def _parameter(
    name: Any, kind: str, known: Mapping[str, Parameter], experiment: Experiment
) -> Parameter:
    if name in known and known[name].in_time == kind:
        return known[name]
    argument, names = _ARGUMENTS[kind], [k for k, each in known.items() if each.in_time == kind]
    if name in known:
        other = _ARGUMENTS[str(known[name].in_time)]
        raise ValueError(
            f"{argument} has {name!r}, which belongs in {other}: an envelope multiplies a "
            "coupling, rate or drive, and a ramp is added to a frequency."
        )
    if name in dict(flat_fields(experiment)):
        raise ValueError(
            f"{argument} has {name!r}, which cannot change in time. Use {', '.join(names)}."
        )
    advice = parameter_suggestion(name, names)
    raise ValueError(f"Unknown {kind} {show(name)} in {argument}. {advice}")


def _beside(parameter: Parameter, all_given: list[Parameter]) -> Parameter:
    """A name for all modes leaves out those with a function of their own, as in ``replace``."""
    if parameter.targets is not None:
        return parameter
    own = (m for each in all_given if each.name == parameter.name for m in each.targets or ())
    return parameter._replace(spared=tuple(own))


def _as_function_of_time(value: Any, name: str, parameter: Parameter) -> Any:
    if any(isinstance(leaf, InSpace) for leaf in leaves(value)):
        raise TypeError(
            f"{name} must be a function of time, but got {show(value)}, which is one of position. "
            "Use a shape such as Window or Gaussian."
        )
    return as_profile(value, name, real=parameter.dtype is float)
