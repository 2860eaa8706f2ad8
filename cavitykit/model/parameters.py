"""The one table of parameters. Records, sweeps, envelopes and refusals all follow from it."""

from typing import Any, NamedTuple

#: Where a parameter belongs: to a sweep point, where all atoms share it, or to each atom, as a
#: function of its position.
POINT, ATOM = "point", "atom"
#: How it can change in ``evolve``: an envelope multiplies it, and a ramp adds to it.
ENVELOPE, RAMP = "envelope", "ramp"


class Parameter(NamedTuple):
    """A field of the model that enters the equations as a number."""

    name: str  #: its flat name
    place: str
    column: str | None = None  #: its field in ``Points`` or ``Batch``, if it has one of its own
    feature: str | None = None  #: what a path must handle wherever it is not zero
    in_time: str | None = None
    dtype: type = float
    is_rate: bool = False  #: whether its envelope must not be negative
    #: In a protocol, the modes or the knob that it is for; or else the modes that it is not for.
    targets: tuple[int, ...] | None = None
    spared: tuple[int, ...] = ()

    def part(self, experiment: Any) -> Any:
        """The object that it is a field of."""
        return getattr(experiment, self.name.partition("_")[0])

    @property
    def field(self) -> str:
        """The parameter's name within the cavity, pump or atom that holds it."""
        return self.name.partition("_")[2]

    @property
    def label(self) -> str:
        """The parameter as messages name it, such as ``Atom.gamma``."""
        return self.name.capitalize().replace("_", ".", 1)

    @property
    def neutral(self) -> float:
        """The value of its envelope or ramp that leaves it as it is."""
        return float(self.in_time == ENVELOPE)

    def value(self, experiment: Any) -> Any:
        """The parameter's number or function. It is zero for a kind of atom that lacks it."""
        return getattr(self.part(experiment), self.field, 0.0)


PARAMETERS = (
    Parameter("pump_eta", POINT, in_time=ENVELOPE, dtype=complex),
    Parameter("pump_transverse", ATOM, "transverse", in_time=ENVELOPE, dtype=complex),
    Parameter("atom_shift", ATOM, "shift", in_time=ENVELOPE),
    Parameter("pump_frequency", POINT, in_time=RAMP),
    Parameter("cavity_g0", ATOM, in_time=ENVELOPE),
    Parameter("cavity_frequency", POINT, in_time=RAMP),
    Parameter("cavity_kappa", POINT, in_time=ENVELOPE, is_rate=True),
    Parameter("atom_frequency", POINT, in_time=RAMP),
    Parameter("atom_larmor", ATOM, "larmor", in_time=RAMP),
    Parameter("atom_gamma", POINT, "gamma", in_time=ENVELOPE, is_rate=True),
    Parameter("atom_dephasing", POINT, "dephasing", "dephasing", ENVELOPE, is_rate=True),
    Parameter("atom_repump", POINT, "repump", "repump", ENVELOPE, is_rate=True),
    Parameter(
        "atom_thermal_photons", POINT, "atom_thermal", "atom_thermal", ENVELOPE, is_rate=True
    ),
    Parameter("cavity_thermal_photons", POINT, None, "cavity_thermal", ENVELOPE, is_rate=True),
    Parameter("atom_counter_rotating", POINT, "counter_rotating", "counter_rotating", ENVELOPE),
    Parameter("atom_van_der_waals", POINT, "van_der_waals", "van_der_waals", ENVELOPE),
)

#: The other fields of each part. They shape the couplings, the level matrices, κ̄ or the detector,
#: and so act alike on every path. A field that is in neither table is refused unless it has its
#: default.
STRUCTURE = {
    "cavity": {"mode", "polarization", "waist", "input_share", "output_share"}
    | {"modes", "mixing"},
    "pump": {"polarization"},
    "atom": {"broadening", "populations", "dipole_direction", "shift_weights", "other_lines"}
    | {"ground", "excited", "g_ground", "g_excited", "strength"}
    | {"hamiltonian", "dipole", "quanta", "collapse", "controls"}
    | {"control", "control_detuning", "branching", "ground_dephasing"},
}

#: The parameters with a field of their own in ``Points`` and in ``Batch``, by that field.
COLUMNS = {
    place: {each.column: each for each in PARAMETERS if each.place == place and each.column}
    for place in (POINT, ATOM)
}
#: The names that leave the per-atom arrays alone, so that one sample serves all their values.
SHARED = tuple(each.name for each in PARAMETERS if each.place == POINT)
BY_NAME = {each.name: each for each in PARAMETERS}
