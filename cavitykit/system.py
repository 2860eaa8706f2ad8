"""The system: the parts of the model, and the verbs that act on them."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from cavitykit.accuracy.choice import GOOD_ENOUGH, Choice
from cavitykit.accuracy.distances import largest
from cavitykit.accuracy.review import Review
from cavitykit.averaging.execution import Execution
from cavitykit.averaging.job import Job, require_memory
from cavitykit.averaging.measurement import Measurement
from cavitykit.averaging.run import run
from cavitykit.averaging.sampling import Sampler
from cavitykit.averaging.sweep import Grid
from cavitykit.measurements.compare import Comparison
from cavitykit.measurements.coupling_sweep import shortcuts_of
from cavitykit.measurements.dataset import Outcome, outcome_of, warn
from cavitykit.measurements.equilibrium import equilibrated_state, equilibrium
from cavitykit.measurements.qutip_model import qutip_model
from cavitykit.measurements.verbs import PLACEHOLDERS, measurement_for
from cavitykit.model.encoding import system_to_json
from cavitykit.model.experiment import Experiment
from cavitykit.model.homodyne import Homodyne
from cavitykit.model.reading import system_from_json
from cavitykit.model.shapes import Function
from cavitykit.solvers.contract.request import VERBS
from cavitykit.solvers.contract.solver import Solver
from cavitykit.solvers.linear import LinearStochastic
from cavitykit.solvers.master_equation import MasterEquation, QutipModel
from cavitykit.support.checks import as_choice, as_instance
from cavitykit.support.messages import show
from cavitykit.support.names import replaced

Sweep = Mapping[str | tuple[str, ...], Any] | Mapping[str, ArrayLike]

Spin = bool | tuple[str | int, str | int]

_USUAL = Execution()


@attrs.frozen(kw_only=True, repr=False)
class System(Experiment):
    """Atoms in a pumped cavity.

    Every method that takes a solver also takes ``sweep``, a mapping from flat names such as
    ``"pump_frequency"`` or ``"atom_shift_slope"`` to values, and ``execution``. Names in a
    tuple move together, and take a tuple of value lists. It returns an
    ``xarray.Dataset`` with a dimension for each swept name, where each averaged variable ``v``
    comes with its standard error ``v_error``. ``attrs["approximation_error"]`` is the relative
    error that the solver's approximation is expected to make in ``photon_number``, or NaN if that
    is not known. ``attrs["approximation_errors"]`` holds the same for other variables, as JSON.

    With ``solver=None``, the cheapest solver is taken whose expected error is under 2%, or else the
    most accurate that can finish, with a warning. ``attrs["solver"]`` records it.

    Parameters
    ----------
    cavity, state, pump
        A :class:`Cavity` or :class:`Multimode`, an :class:`AtomicState` and a :class:`Pump`.
    lattice
        A :class:`Lattice`; :class:`FixedPositions` and a :class:`Cloud` can do without.
    atom
        An :class:`Atom`, a :class:`ZeemanAtom`, a :class:`LambdaAtom` or a :class:`MultilevelAtom`.
    ensemble
        The :class:`Ensemble` of positions to average over.

    Examples
    --------
    >>> import cavitykit as ck
    >>> system = ck.System(
    ...     cavity=ck.Cavity(g0=1.0, kappa=1.0),
    ...     state=ck.FixedPositions([0.25]),
    ...     atom=ck.Atom(gamma=1.0),
    ...     pump=ck.Pump(eta=0.01),
    ... )
    >>> complex(system.steady_state(ck.LinearStochastic()).field)
    0.005j
    """

    def steady_state(
        self,
        solver: Solver | None = None,
        sweep: Sweep | None = None,
        execution: Execution | None = None,
        spin: Spin = False,
        states: bool | str = False,
    ) -> xr.Dataset:
        """The field, its noise and the populations in the steady state.

        The variables are ``field`` (⟨a⟩), ``coherent_intensity``, ``position_noise``,
        ``quantum_noise``, their sum ``photon_number``, and ``excited_fraction``. A detector sees
        ``count_rate`` and, with an axial pump, ``transmission``, ``reflection``,
        ``transmission_amplitude`` and ``reflection_amplitude``. Nonlinear
        approximations add ``multistable_fraction`` and ``unsettled_fraction``, and a Zeeman atom
        adds ``ground_population`` and ``excited_population``. Other atoms with more levels add
        ``level_population``.

        Parameters
        ----------
        spin
            Adds the collective ``spin`` over ``component``, its ``spin_covariance``, which includes
            the scatter between shots, and Wineland's ``squeezing``. ``True`` is the optical spin of
            two-level atoms, each with the phase of its coupling. ``(down, up)`` names any two
            levels by label or index, and S⁻ then takes up to down. ``squeezing`` counts all atoms.
        states
            ``True`` adds ``atom_state`` over ``atom``, ``level`` and ``level2``: the mean density
            matrix of each column of :meth:`positions`, whose trace is the chance that the atom is
            there. ``"pairs"`` also adds ``pair_state`` over ``atom``, ``atom2``, ``pair_level`` and
            ``pair_level2``, with the levels in the order of ``qutip.tensor``.
        """
        return self._measure("steady_state", solver, sweep, execution, spin=spin, states=states)

    def evolve(
        self,
        solver: Solver | None,
        times: ArrayLike,
        envelopes: Mapping[str, Function | complex] | None = None,
        initial: Any = "ground",
        sweep: Sweep | None = None,
        execution: Execution | None = None,
        max_step: float | None = None,
        chirp: Function | float | None = None,
        ramps: Mapping[str, Function | float] | None = None,
        spin: Spin = False,
        states: bool | str = False,
        homodyne: Homodyne | None = None,
    ) -> xr.Dataset:
        """The variables of :meth:`steady_state` over ``time``, starting at ``times[0]``.

        Parameters
        ----------
        times
            Increasing output times, in the inverse of the unit of rates.
        envelopes
            Maps the flat name of any coupling, rate or drive, or ``"atom_shift"``, to a function of
            time that multiplies it. At each moment the system is the one that ``replace`` gives.
        initial
            ``"ground"``, ``"excited"``, a :class:`Prepared` state, or ``"steady"`` for the steady
            state with every envelope at 1 and no ramp. A cavity that is kept starts empty in the
            first two. :class:`MasterEquation` also takes a ``Qobj``, ordered as in
            :meth:`to_qutip`.
        sweep
            It may also hold the flat name of a number in ``initial`` or in a shape, such as
            ``"initial_angle"``, ``"envelopes_pump_eta_stop"`` or, for the second part of a sum,
            ``"ramps_atom_frequency_1_start"``.
        max_step
            The spacing at which plain callables among the envelopes are examined; a shorter pulse
            can be missed. By default it is 1e-5 of the run. Shapes are never stepped over.
        chirp
            A function of time that is added to the pump's frequency. ``field`` is counted from the
            pump's phase at each time.
        ramps
            Maps the flat name of a frequency to a function of time that is added to it.
        spin, states
            As for :meth:`steady_state`.
        homodyne
            A :class:`Homodyne` detector. It adds the spin's variables, with
            ``conditional_spin_covariance`` and ``conditional_squeezing``: the noise that is left
            within a shot once its record is known. All other variables stay averaged over the
            records.
        """
        protocol: dict[str, Any] = {
            "envelopes": envelopes,
            "chirp": chirp,
            "ramps": ramps,
            "max_step": max_step,
        }
        protocol |= {"homodyne": homodyne}
        return self._measure(
            "evolve",
            solver,
            sweep,
            execution,
            times=times,
            initial=initial,
            spin=spin,
            states=states,
            **protocol,
        )

    def profiles(
        self,
        solver: Solver | None,
        bins: ArrayLike,
        pairs: bool = False,
        sweep: Sweep | None = None,
        execution: Execution | None = None,
    ) -> xr.Dataset:
        """The steady state in space, per wavelength, between the edges ``bins``.

        Over ``x`` the variables are ``density``, ``polarization`` and ``excited_density``. With
        ``pairs``, over ``x`` and ``x2`` and for distinct atoms, they are also ``pair_density``,
        ``ground_polarization`` (P₂: a ground-state atom at x and the polarization at x2) and
        ``polarization_correlation`` (⟨:P⁺(x)P⁻(x2):⟩). ``outside_fraction`` is the share of atoms
        in no bin.
        """
        return self._measure("profiles", solver, sweep, execution, bins=bins, pairs=pairs)

    def modes(
        self,
        solver: Solver | None = None,
        bins: ArrayLike | None = None,
        sweep: Sweep | None = None,
        execution: Execution | None = None,
    ) -> xr.Dataset:
        """The collective modes over ``realization`` and ``mode``, by rising frequency.

        ``frequency`` is where the pump is resonant with a mode, ``decay_rate`` is its half-width,
        and ``cavity_overlap`` runs from 0 for a dark mode to 1. With ``bins``, ``profile`` is its
        mean polarization over ``x``, each realization phased so that Σ gⱼ*σⱼ is positive. A shot
        with missing atoms has fewer modes, and NaN for the rest.
        """
        return self._measure("modes", solver, sweep, execution, bins=bins)

    def coherence(
        self,
        solver: Solver | None = None,
        delays: ArrayLike = (0.0,),
        sweep: Sweep | None = None,
        execution: Execution | None = None,
    ) -> xr.Dataset:
        """The first- and second-order coherence of the cavity's light, over ``delay``.

        ``g1`` is ⟨a†(τ)a⟩/⟨n⟩, and ``g2`` is ⟨a†a†(τ)a(τ)a⟩/⟨n⟩². The numerators and ⟨n⟩, which is
        ``photon_number``, are each averaged over the shots. So at long delays ``g2`` tends to
        ``g2_plateau``, the mean of n² over ⟨n⟩². Where the cavity is dark, they are NaN.
        """
        return self._measure("coherence", solver, sweep, execution, delays=delays)

    def emission(
        self,
        solver: Solver | None,
        offsets: ArrayLike,
        sweep: Sweep | None = None,
        execution: Execution | None = None,
    ) -> xr.Dataset:
        """The spectrum of the cavity's light, over its ``offset`` from the pump's frequency.

        ``emission`` is in photons for each unit of angular frequency, and its integral is
        ``quantum_noise``. The rest of ``photon_number`` is ``elastic``, at the pump's frequency.
        """
        return self._measure("emission", solver, sweep, execution, offsets=offsets)

    def compare(
        self,
        solvers: Sequence[Solver],
        reference: Solver | str | int | None = None,
        sweep: Sweep | None = None,
        execution: Execution | None = None,
        verb: str = "steady_state",
        arguments: Mapping[str, Any] | None = None,
    ) -> xr.Dataset:
        """One verb for several solvers on the same atoms, stacked over ``solver``.

        ``arguments`` holds the verb's other keywords, such as ``{"times": times}`` for a motion.

        Each variable ``v`` also has ``v_deviation``, its difference from that of ``reference``: one
        of the solvers, its label or its index, and the last by default. ``v_deviation_error`` is
        paired, so it is far smaller than the errors of the two. Labels are class names, with the
        settings added where a class occurs twice.
        """
        if isinstance(solvers, str) or not np.iterable(solvers) or not (solvers := list(solvers)):
            raise TypeError(
                f"solvers must be a list of solvers, but got {show(solvers)}. "
                "Pass [SemiclassicalStochastic(), ExactHierarchy()], say."
            )
        grid = Grid.of(self, sweep, arguments=arguments)
        solvers = [_as_solver(each, "solvers[...]") for each in solvers]
        first = measurement_for(verb, solvers[0], grid, arguments)
        measurements = [attrs.evolve(first, solver=each) for each in solvers]
        comparison = Comparison.of(solvers, reference)
        return self._average(measurements, grid, execution, comparison).announced()

    def equilibrium(
        self, temperature: float, sweep: Sweep | None = None, bins: ArrayLike | None = None
    ) -> xr.Dataset:
        """The field and the thermal density of atoms that sustain each other.

        The variables are ``field``, ``photon_number``, ``excited_fraction``, ``order_parameter``
        (the mean of g/g0) and ``bunching`` (that of abs(g/g0)²), and with ``bins`` the ``density``
        over ``x``. Only states that are stable as the density relaxes are returned. The last swept
        name is followed in order, which shows any hysteresis. Of two mirror images, the one with
        a positive order parameter is taken.

        It serves two-level atoms in one mode, with no broadening and no term but decay. Only the
        density along x changes; across the axis the potential is averaged. A well's width counts as
        thermal, so use ``Line.width(zero_point=False)``. The motion is classical, so k_B T must be
        well above ħ times the frequency of the wells that the light makes, and the field is that of
        the mean density, which needs many atoms. Cavity cooling and heating are left out. It warns
        where atoms saturate, or where radiation pressure rivals the dipole force.

        Parameters
        ----------
        temperature
            k_B T/ħ, in the unit of rates. ``sweep`` may hold ``"temperature"`` too.
        """
        return equilibrium(self, temperature, sweep, bins)

    def equilibrated(self, temperature: float) -> Self:
        """This system with its atoms drawn from the density of :meth:`equilibrium`."""
        return self.replace(state=equilibrated_state(self, temperature))

    def advise(
        self,
        verb: str = "steady_state",
        sweep: Sweep | None = None,
        arguments: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """Which solver to use, before the job is run: a row for each, best first.

        ``solver`` is the object to pass. ``able`` says whether it takes the job, ``trusted``
        whether its approximation should hold to within a tenth, and ``reason`` why not. ``seconds``
        is a rough time on one core. ``error`` is the expected relative error of ``photon_number``,
        or NaN if it is not known. Advice spends five times as long on judging as a run does.

        ``arguments`` holds the verb's other keywords, such as ``{"times": times}``. Without them,
        a motion or an emission spectrum cannot be judged, and a motion is priced at 100 steps.
        """
        verb = as_choice(verb, "verb", [*VERBS, "compare"]).replace("compare", "steady_state")
        grid = Grid.of(self, sweep, arguments=arguments)
        is_blind = arguments is None and verb in ("evolve", "emission")
        arguments = PLACEHOLDERS.get(verb) if arguments is None else arguments
        measurement = measurement_for(verb, LinearStochastic(), grid, arguments)
        return Choice.before_a_run(self, grid, measurement, is_blind).advice()

    def to_qutip(
        self,
        solver: MasterEquation | None = None,
        realization: int = 0,
        envelopes: Mapping[str, Function | complex] | None = None,
        ramps: Mapping[str, Function | float] | None = None,
        initial: Any = "ground",
        homodyne: Homodyne | None = None,
    ) -> QutipModel:
        """The Hamiltonian, collapse operators and states of one realization, for QuTiP.

        ``solver`` says how the cavity is treated, and is ``MasterEquation()`` by default.
        ``realization`` is a row of :meth:`positions`. The other arguments are those of
        :meth:`evolve`. A Fock cutoff is chosen for the steady state with every envelope at 1, so
        give ``MasterEquation.photons`` if a pulse brings more light than that. With envelopes or
        ramps, pass ``options=model.options(times)`` to QuTiP, which may else step over a pulse.
        With ``homodyne``, the model has the operators that ``qutip.smesolve`` takes.
        """
        solver = MasterEquation() if solver is None else solver
        as_instance(solver, "solver", MasterEquation, "MasterEquation(eliminate_cavity=False)")
        return qutip_model(self, solver, realization, envelopes, ramps, initial, homodyne)

    def positions(self, axis: str = "x") -> np.ndarray:
        """The positions that solvers see: realizations × atoms, with NaN for a missing atom.

        ``axis`` is ``"x"`` along the cavity, or ``"y"`` or ``"z"`` across it.
        """
        axis = as_choice(axis, "axis", ("x", "y", "z"))
        sampler = Sampler.of(self)
        what = f"positions() of {sampler.realizations:,} realizations and {sampler.atoms:,} atoms"
        require_memory(8 * sampler.realizations * sampler.atoms, what, "Use fewer realizations.")
        return sampler.positions(axis)

    def replace(self, **changes: Any) -> Self:
        """A copy with some parts or fields changed, as in ``replace(state=..., pump_eta=0.1)``."""
        return replaced(self, changes)

    def to_json(self) -> str:
        """The system as text. Plain callables and your own classes cannot be saved."""
        text = system_to_json(self, indent=2)
        self.from_json(text)  # better to refuse now than when the text is all that is left
        return text

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """The system that :meth:`to_json` described. Loading runs no code."""
        return system_from_json(cls, text)

    def _measure(
        self, verb: str, solver: Solver | None, sweep: Any, execution: Any, **arguments: Any
    ) -> xr.Dataset:
        def grid_for(solver: Solver | None) -> Grid:
            if solver is None or verb != "steady_state":
                return Grid.of(self, sweep, arguments=arguments)
            return Grid.of(self, sweep, shortcuts_of(solver, execution))

        grid = grid_for(None if solver is None else _as_solver(solver))
        asked = measurement_for(verb, solver or LinearStochastic(), grid, arguments)
        if solver is not None:
            return self._average([asked], grid, execution).announced()
        # A run may show a fault at a point that the choice has not seen. The choice is then made
        # anew, unless a checkpoint ties the call to its solver.
        solver, outcomes, errors = Choice.before_a_run(self, grid, asked).best(), {}, {}
        while solver not in outcomes:
            measurements, grid = [attrs.evolve(asked, solver=solver)], grid_for(solver)
            outcomes[solver] = self._average(measurements, grid, execution, is_chosen=True)
            findings = outcomes[solver].findings
            errors[solver] = np.inf if findings.has_failed else largest(findings.errors.values())
            if errors[solver] > GOOD_ENOUGH and getattr(execution, "checkpoint", None) is None:
                solver = findings.choice.best(errors)
        return outcomes[solver].announced()

    def _average(
        self,
        measurements: Sequence[Measurement],
        grid: Grid,
        execution: Execution | None,
        comparison: Comparison | None = None,
        is_chosen: bool = False,
    ) -> Outcome:
        execution = _USUAL if execution is None else execution
        as_instance(execution, "execution", Execution, "Execution(threads=2)")
        job = Job.of(self, grid, measurements)
        for number in range(len(measurements)):
            Choice(Review(job, number)).refuse_if_hopeless()
        for caution in measurements[0].forewarnings(job.requests[0][0]):
            warn(caution)
        return outcome_of(*run(job, execution), comparison, is_chosen)


def _as_solver(solver: Any, name: str = "solver") -> Solver:
    return as_instance(solver, name, Solver, "LinearStochastic()")
