"""One realization at one sweep point: its states, what is read from them, and the cutoff."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from cavitykit.model.batch import Points, empty_fields, initial_of
from cavitykit.model.schedule import Protocol
from cavitykit.numerics.lindblad import dagger
from cavitykit.solvers.contract.response import AtomStates
from cavitykit.solvers.master_equation.dynamics import Moment, trajectory
from cavitykit.solvers.master_equation.fock import Fock
from cavitykit.solvers.master_equation.in_time import modes_in_time
from cavitykit.solvers.master_equation.operators import Operators, matrix
from cavitykit.solvers.physics.atom_states import Extras


@attrs.frozen(eq=False)
class Solution:
    """The arrays run over the output times, and are NaN where those were not reached."""

    operators: Operators
    state: np.ndarray  #: ρ at the first time
    field: np.ndarray  #: of each mode
    noise: np.ndarray
    populations: np.ndarray  #: of each level
    spin: np.ndarray  #: its moments, if they are asked for
    states: list[Extras]  #: of atoms and pairs, if they are asked for
    is_accurate: bool
    is_low: np.ndarray  #: for each mode that is kept, whether its highest state is populated
    is_full: bool  #: whether the states with ``Fock.most_quanta`` matter


def converged_solution(
    solve: Callable[[Fock], Solution], bases: Iterable[Fock], room: int
) -> Solution:
    """Raise the cutoffs of each basis in turn, until one holds the light."""
    for fock in bases:
        solution = solve(fock)
        while (higher := fock.raised(solution.is_low, solution.is_full, room)) != fock:
            solution = solve(fock := higher)
        if not solution.is_low.any():
            break
    return solution


def solution_of(
    operators: Operators, point: Points, protocol: Protocol | None, clicks: int, cutoff_error: float
) -> Solution:
    """``clicks`` is the number of photons whose correlation the cutoff must allow for."""
    (eta,), fock, is_accurate = point.by_mode[1], operators.fock, True
    if protocol is None or protocol.initial == "steady":
        state, is_accurate = operators.steady_state(point)
        start = Moment(state, fock.is_displaced * empty_fields(point)[0])
    else:
        field = fock.is_displaced * initial_of(operators.batch, protocol.initial).fields(len(eta))
        start = Moment(operators.initial_state(protocol.initial), field)
    moments: Iterable[Moment] = [start]
    in_time = point if protocol is None else protocol.over_time(point)
    kappa_bars, etas = in_time.by_mode
    couplings = np.ones(etas.shape)  # the factor on each mode's g
    if protocol is not None:
        modes = modes_in_time(point, protocol.unit_moments)
        couplings = np.array([modes.at(each).coupling for each in protocol.signals.at_times])
        moments = [start] * len(etas)
        if len(start.state) > 1:
            moments = trajectory(operators, point, protocol, start)

    @functools.lru_cache(1)
    def emitters(now: Operators) -> tuple[list[Any], list[list[Any]]]:
        """Each mode's a, or its J if it is eliminated, and the products of those."""
        light = [matrix(each) for each in now.photons or now.collective]
        return light, [[(dagger(a) @ b).tocoo() for b in light] for a in light]

    field, noise = np.full((2, len(etas), len(eta)), np.nan + 0j)
    populations = np.full((len(etas), operators.levels.size), np.nan)
    of_spin = [matrix(each) for each in operators.spin_operators()]
    spin = np.full((len(etas), len(of_spin)), np.nan + 0j)
    states = []
    ways = [np.array([math.perm(k, clicks) for k in range(n + 1)]) for n in fock.cutoffs]
    highest, brightest, time = np.zeros(len(ways)), np.zeros(len(ways)), 0
    for state, displacement, is_output in moments:
        factors = operators.populations(state)
        for m, (own, each) in enumerate(zip(ways, factors[operators.count :], strict=True)):
            highest[m] = max(highest[m], max(own[-1], 1) * each[-1])
            brightest[m] = max(brightest[m], own @ each, (np.arange(len(each)) @ each) ** clicks)
        if not is_output:
            continue
        is_same = operators.photons or in_time.counter_rotating[time] == point.counter_rotating[0]
        light, products = emitters(
            operators if is_same else operators.of(operators.batch, in_time[time : time + 1])
        )
        mean = np.array([expect(each, state) for each in light])
        covariance = np.array([[expect(each, state) for each in row] for row in products])
        covariance -= np.outer(mean.conj(), mean)
        if operators.photons:
            field[time], noise[time] = mean + displacement, covariance.diagonal()
        else:
            response = 1j * np.linalg.inv(kappa_bars[time])
            field[time] = response @ (couplings[time] * mean + etas[time])
            response = response * couplings[time]
            if (bath := in_time.bath) is not None:  # of one mode: n̄ (1 + ⟨[J†, J]⟩/|κ̄|²)
                inversion = expect(products[0][0] - light[0] @ dagger(light[0]), state)
                covariance = covariance + bath[time, 0] * inversion
            noise[time] = (response.conj() @ covariance * response).sum(axis=1)
            noise[time] += 0 if bath is None else bath[time]
        spin[time] = [expect(each, state) for each in of_spin]
        states += [operators.atom_states(state)] if operators.batch.readout.has_states else []
        populations[time], time = sum(factors[: operators.count]), time + 1
    # Rounding populates a dark mode beside a bright one.
    allowed = cutoff_error * brightest + 1e-14 * brightest.max(initial=0) + 1e-30**clicks
    is_full = False
    if fock.most_quanta is not None:
        is_top = operators.quanta_by_state == fock.most_quanta
        top = operators.populations(start.state * is_top)
        light_on_top = [own @ each for own, each in zip(ways, top[operators.count :], strict=True)]
        quanta, quanta_on_top = (sum(each[: operators.count]) for each in (factors, top))
        is_full = bool(
            np.any(light_on_top > allowed)
            or np.sum(operators.levels.quanta * (quanta_on_top - cutoff_error * quanta)) > 1e-30
        )
    return Solution(
        operators,
        start.state,
        field,
        np.maximum(noise.real, 0),
        np.maximum(populations, 0),
        spin,
        states,
        is_accurate,
        highest > allowed,
        is_full,
    )


def expect(operator: Any, state: np.ndarray) -> complex:
    """The mean of a sparse matrix."""
    entries = operator.tocoo()
    return complex(entries.data @ state[entries.col, entries.row])


def fill_atoms(solution: Solution, atoms: AtomStates, where: tuple[int, int]) -> None:
    """Copy one solution into the values of all realizations and points."""
    operators, state = solution.operators, solution.state
    lowering = [matrix(each) for each in operators.lowering]
    for j, excited in enumerate(map(matrix, operators.excited)):
        atoms.coherence[where][j] = expect(lowering[j], state)
        atoms.excited[where][j] = expect(excited, state).real
        if atoms.ground_coherence is not None and atoms.exchange is not None:
            for m, sigma in enumerate(lowering):
                atoms.ground_coherence[where][j, m] = expect(sigma - excited @ sigma, state)
                atoms.exchange[where][j, m] = expect(lowering[j] @ sigma.conj().T, state)
