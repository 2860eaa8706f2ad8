"""Atoms as coupled oscillators."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from cavitykit.model.batch import Batch, Points
from cavitykit.model.features import OF_ANY_MOTION
from cavitykit.solvers.contract.flags import (
    FAST_ATOMS,
    LOST,
    UNDAMPED,
    Flag,
    too_fast_to_eliminate,
)
from cavitykit.solvers.contract.paths import Cost, Limit, Path
from cavitykit.solvers.contract.request import Request
from cavitykit.solvers.contract.theory import Theory
from cavitykit.solvers.cumulants import shot
from cavitykit.solvers.linear import any_terms, equations
from cavitykit.solvers.linear.fast import closed_form, multimode_spectrum, normal_modes, oscillators
from cavitykit.solvers.physics.terms import TERM_FEATURES
from cavitykit.support.checks import as_flag, checked

MAX_MODES, MAX_DENSE_MODES, MAX_NEIGHBOURS = 20_000, 2000, 4000

_OSCILLATORS = OF_ANY_MOTION | {"zeeman", "dephasing", "weights", "lossless"}
_ANY_LEVELS = _OSCILLATORS | {"levels", "modes", "free_space"}


@attrs.frozen
class LinearStochastic(Theory):
    """Coupled oscillators: exact at low intensity, in O(N) for each point.

    With χⱼ = 1/(γ − iΔⱼ), the steady state is ⟨a⟩ = (iη − Σ gⱼ*χⱼhⱼ)/(κ̄ + Σ abs(gⱼ)²χⱼ). It
    warns if atoms saturate. A Zeeman atom with more than one ground level has
    its ground populations frozen, with a warning. An atom with other levels answers the probe from
    the state that it has without it. So do atoms that are repumped or warm, or that have any other
    term. A shot may hold 400 such atoms, and the light that they emit without the probe is left
    out.

    Parameters
    ----------
    eliminate_cavity
        Whether the field follows the atoms at once. It changes modes and dynamics, but not the
        steady state.

    Notes
    -----
    Dephased atoms scatter incoherent light however weak the drive is. ``field`` stays exact. That
    light comes from a balance of rates, which is exact for two-level atoms of one frequency. For
    four unequal ones, ``photon_number`` is off by 1.6% in the median, and by up to half, with a
    warning, where they spread over more than a linewidth. The incoherent light is left out for
    three levels of your own, and for coupling through free space. In a motion it is also left out
    with several modes, or if the mode drives two transitions from one ground level. A warning says
    where that matters. With several modes or such levels, ``modes`` finds at most 2,000.

    With γ = 0 the response is finite on resonance. Only a transverse pump on an undamped dark mode
    has no steady state, and gives NaN with a warning. In one mode and without dephasing, a fast
    cavity that is kept costs nothing under piecewise constant envelopes.

    Examples
    --------
    >>> LinearStochastic()
    LinearStochastic(eliminate_cavity=True)
    """

    eliminate_cavity: bool = checked(as_flag, True)

    features: ClassVar[Collection[str]] = _ANY_LEVELS | TERM_FEATURES
    flags: ClassVar[tuple[Flag, ...]] = (
        *(UNDAMPED, any_terms.UNSTABLE, LOST, oscillators.NO_ROOTS),
        *(FAST_ATOMS, equations.INCOHERENT, equations.DEPLETED),
    )

    @property
    def approximation(self) -> str:
        return "linear"

    @property
    def _paths(self) -> Mapping[str, Sequence[Path]]:
        return _paths(self.eliminate_cavity)

    def mode_count(self, request: Request) -> int:
        return _oscillator_count(self.as_solved(request)) + request.mode_count * self.keeps_cavity

    def minds_stiffness(self, request: Request) -> bool:
        return getattr(self.path_for(request), "name", None) != "exponentials"


@functools.cache
def _paths(eliminated: bool) -> Mapping[str, Sequence[Path]]:
    def moving(run: Callable[..., Any], **options: bool) -> Callable[..., Any]:
        """A verb that depends on whether the cavity follows the atoms at once."""

        def marked(batch: Batch, points: Points, argument: Any) -> Any:
            found = run(batch, points, argument, eliminated, **options)
            if found is None or not eliminated:
                return found
            too_fast = too_fast_to_eliminate(batch, points, driven=False)
            return attrs.evolve(found, marks={**found.marks, "fast_atoms": too_fast})

        return marked

    def any_levels(run: Callable[..., Any]) -> Path:
        return Path("susceptibility", _ANY_LEVELS, run, _general_cost, objection=_objection)

    def ladder(fast: list[Path], general: Callable[..., Any]) -> list[Path]:
        limit = Limit(any_terms.MAX_ELEMENTS, "matrix elements", _matrix_elements)
        handles = frozenset(LinearStochastic.features)
        return [
            *(path._replace(has_own_limits=True) for path in fast),
            Path(
                "any terms",
                handles,
                general,
                _any_terms_cost,
                objection=shot.objection,
                limit=limit,
            ),
        ]

    resolved = [
        Path(
            "oscillators",
            _OSCILLATORS,
            oscillators.steady_state,
            _oscillator_cost,
            oscillators.are_independent,
        ),
        any_levels(equations.steady_state),
    ]
    spectra = [
        Path(
            "closed form",
            frozenset({"weights"}),
            closed_form.pooled_steady_state,
            _spectrum_cost,
            closed_form.is_small,
            pools=True,
        ),
        Path(
            "spectrum",
            frozenset({"dephasing", "weights"}),
            oscillators.pooled_steady_state,
            _spectrum_cost,
            oscillators.is_plain_scan,
            pools=True,
        ),
        Path(
            "multimode spectrum",
            frozenset({"modes", "weights"}),
            multimode_spectrum.pooled_response,
            _spectrum_cost,
            pools=True,
        ),
    ]
    exponentials = Path(
        "exponentials",
        _OSCILLATORS - {"dephasing"},
        moving(oscillators.evolve, by_exponentials=True),
        _exponential_cost,
        oscillators.is_stiff,
    )
    steps = moving(oscillators.evolve, by_exponentials=False)
    motions = [
        Path(
            "normal modes",
            OF_ANY_MOTION | {"weights"},
            moving(normal_modes.evolve),
            normal_modes.cost,
            normal_modes.is_worthwhile,
        ),
        *[exponentials] * (not eliminated),
        Path("oscillators", _OSCILLATORS, steps, _oscillator_cost, oscillators.are_independent),
        any_levels(moving(equations.evolve)),
    ]
    return {
        "steady_state": ladder([*spectra, *resolved], any_terms.steady_state),
        "profiles": ladder(resolved, any_terms.steady_state),
        "evolve": ladder(motions, moving(any_terms.evolve)),
        "modes": [
            Path("secular equation", _OSCILLATORS, moving(oscillators.modes), _secular_cost),
            Path(
                "eigenproblem",
                _ANY_LEVELS,
                moving(equations.modes),
                _eigenproblem_cost,
                objection=lambda request: _objection(request) or _too_many_dense_modes(request),
                limit=Limit(MAX_MODES, "modes", _oscillator_count),
            ),
        ],
    }


def _oscillator_count(request: Request) -> int:
    if request.features <= _OSCILLATORS:
        return oscillators.count(request)
    return request.atoms * len(equations.atom_of(request.levels, request.points).first)


def _objection(request: Request) -> str | None:
    if "free_space" in request.features:
        if "weights" in request.features:
            return (
                "needs each atom's own place for Atom.dipole_direction, so Cloud.samples must be "
                "None"
            )
        if request.atoms > MAX_NEIGHBOURS:
            return (
                f"couples at most {MAX_NEIGHBOURS:,} atoms through free space, and this system "
                f"has {request.atoms:,}"
            )
    if (levels := request.levels) is None or levels.is_zeeman:
        return None
    state = equations.atom_of(levels, request.points).state.reshape(levels.size, -1)
    is_driven = (levels.turned * state.any(axis=0)).any() or (
        levels.collapse * state.any(axis=0)
    ).any()
    is_shifted = (np.subtract.outer(levels.shift_weights, levels.shift_weights) * state).any() and (
        levels.shift_weights != levels.quanta
    ).any()
    if is_shifted or (is_driven and levels.knobs and "varying" in request.features):
        return (
            "freezes the state without the probe, which this atom's controls or shifts would change"
        )
    return None


def _too_many_dense_modes(request: Request) -> str | None:
    if (count := _oscillator_count(request)) <= MAX_DENSE_MODES:
        return None
    return (
        f"finds at most {MAX_DENSE_MODES:,} modes for such atoms or cavities, and this system has "
        f"{count:,}"
    )


def _spectrum_cost(request: Request) -> Cost:
    work = request.mode_count**2 + (request.mode_count > 1)
    return Cost((1e-9 + 2.5e-10 * request.atoms) * work, 0)


def _oscillator_cost(request: Request) -> Cost:
    count = oscillators.count(request)
    return Cost((2e-8 + 3e-8 * count) * (1 + 5 * request.steps), 200 + 120 * count)


def _exponential_cost(request: Request) -> Cost:
    count = oscillators.count(request)
    return Cost(1e-3 + 1e-6 * count * request.outputs, 64 * (count + 2) * (request.outputs + 30))


def _secular_cost(request: Request) -> Cost:
    count = oscillators.count(request)
    return Cost(1e-6 + 3e-7 * count + 2e-8 * count**2, 200 + 64 * count)


def _general_cost(request: Request) -> Cost:
    count = _oscillator_count(request)
    size = count * (8 + count / max(request.atoms, 1)) + request.atoms * request.mode_count * 8
    size += request.mode_count**2
    pairs = request.atoms**2 * ("free_space" in request.features)
    seconds = (1e-6 + 3e-8 * size + 2e-9 * pairs * (1 + 10 * (request.steps > 0))) * (
        1 + request.steps
    )
    setup = pairs * (1e-7 + 1e-9 * request.atoms)
    if "dephasing" in request.features and not request.steps:
        elements = request.mode_count**2  # of the matrices in which incoherent light is balanced
        components = request.atoms * (1 if request.levels is None else 9 * request.levels.ground)
        size += (2 * elements + 10 * (request.levels is not None)) * components
        setup += components * (5e-7 + 2e-9 * elements**2) + 5e-10 * elements**3
    return Cost(seconds, int(400 + 40 * size), setup)


def _matrix_elements(request: Request) -> int:
    return request.atoms * request.level_count**2


def _any_terms_cost(request: Request) -> Cost:
    size = _matrix_elements(request)
    return Cost(0.025 + 2e-9 * size**3 + request.steps * (2e-3 + 1e-7 * size**2), 200 + 16 * size)


def _eigenproblem_cost(request: Request) -> Cost:
    count = _oscillator_count(request)
    return Cost(2e-4 + 1e-6 * count**2 + 1e-8 * count**3, 200 + 100 * count**2)
