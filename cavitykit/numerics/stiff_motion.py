"""Integration in NumPy that turns from explicit to implicit steps when those go further."""

from collections.abc import Callable, Iterator
from typing import Any

import attrs
import numpy as np

from cavitykit.numerics.stopping import stop_if_asked

#: The most variables whose whole Jacobian is formed.
DENSE = 1200

_PATIENCE = 40  # explicit steps before implicit ones are first tried
_TRIAL = 25  # implicit steps, in which they must grow beyond the explicit ones
_WORTH = 4.0  # the explicit steps that one implicit step costs, for few variables
_GROWTH = 1e30  # of a variable over its first size, from which the motion has diverged


@attrs.define(eq=False)
class Integrator:
    """Follows y′ = rates(t, y) over one smooth stretch of time after another."""

    state: np.ndarray
    sizes: Callable[[np.ndarray], np.ndarray]  #: what each variable's error is measured against
    tolerance: float
    steps: int = 0  #: taken so far
    is_lost: bool = False  #: whether the motion has diverged, or could not go on
    _is_implicit: bool = False
    _step: float | None = None
    _next_trial: int = _PATIENCE
    _trial_ends: int = -1
    _to_beat: float = 0.0  # the step with which the implicit method has won its trial

    def follow(
        self,
        rates: Callable[[float, np.ndarray], np.ndarray],
        jacobian: Callable[[float, np.ndarray], Any] | None,
        times: np.ndarray,
        most_steps: float = np.inf,
    ) -> Iterator[np.ndarray]:
        """The state at each of the rising ``times``, which count from the start of the stretch.

        It stops short if the motion is lost, or once ``steps`` has reached ``most_steps``.
        """
        length, time, done = times[-1], 0.0, int(np.searchsorted(times, 0, "right"))
        yield from [self.state] * (done if self.state.size else len(times))
        limit, solver = _GROWTH * self.sizes(self.state).max(initial=1), None
        while self.state.size and done < len(times) and self.steps < most_steps:
            stop_if_asked()
            solver = solver or self._solver(rates, jacobian, time, length)
            solver.atol = self._allowed * self.sizes(self.state)
            with np.errstate(all="ignore"):
                solver.step()
            if solver.status == "failed" or not abs(solver.y).max() < limit:
                self.is_lost = True
                return
            self.state, self.steps, time = solver.y, self.steps + 1, solver.t
            self._step = solver.step_size * length if time < 1 or not self._step else self._step
            if (reached := int(np.searchsorted(times / length, time, "right"))) > done:
                yield from solver.dense_output()(times[done:reached] / length).T
                done = reached
            is_slow = (1 - time) * length > _TRIAL * _WORTH * self._step
            if self.steps == self._trial_ends and self._step < self._to_beat:
                self._is_implicit, solver = False, None
            elif jacobian and is_slow and not self._is_implicit and self.steps >= self._next_trial:
                self._next_trial, self._trial_ends = 2 * self.steps + _TRIAL, self.steps + _TRIAL
                self._is_implicit, solver = True, None
                self._to_beat = (_WORTH + self.state.size / 100) * self._step

    @property
    def _allowed(self) -> float:
        """The estimated error that a step may have.

        Radau's method is of fifth order, but estimates its error by one of third order. Hairer and
        Wanner's rule makes up for that, and SciPy does not apply it.
        """
        return 0.1 * self.tolerance ** (2 / 3) if self._is_implicit else self.tolerance

    def _solver(self, rates: Any, jacobian: Any, time: float, length: float) -> Any:
        """SciPy's, with the stretch as its unit of time."""
        from scipy.integrate import DOP853, Radau

        options: dict[str, Any] = {
            "rtol": self._allowed,
            "atol": self._allowed * self.sizes(self.state),
            "first_step": self._step and min(self._step / length, 1 - time),
        }
        if self._is_implicit:
            options["jac"] = lambda t, y: length * jacobian(t * length, y)
        method = Radau if self._is_implicit else DOP853
        with np.errstate(all="ignore"):
            return method(
                lambda t, y: length * rates(t * length, y), time, self.state, 1, **options
            )
