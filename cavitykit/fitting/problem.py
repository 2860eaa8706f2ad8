"""The least-squares problem: residuals and their slopes, as functions of the free parameters."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cavitykit.fitting.curve import Prediction, Values
from cavitykit.fitting.observations import Observations
from cavitykit.fitting.unknowns import Unknown
from cavitykit.solvers.contract.theory import Unhandled

_FINE, _COARSE = 1e-6, 0.02  # steps for slopes, over a parameter's size
# Slopes are kept after a step this short: over a parameter's size, and over the fit's errors.
_SHORT_STEP = (1e-4, 0.05)
_FEWEST = 1e-9  # counts that a model may expect, as a share of the data's mean


@attrs.frozen(eq=False, slots=False)
class Term:
    """One trace of a fit."""

    label: str | None
    observations: Observations
    prediction: Prediction
    names: Mapping[str, str]  #: the parameters that it sees, each with its name in the whole fit
    noise: float  #: stands for ``sigma`` where none is given

    def own(self, values: Values) -> dict[str, float]:
        """The parameters under the names that its curve knows."""
        return {name: values[whole] for name, whole in self.names.items()}

    def model(self, values: Values) -> np.ndarray:
        """NaN where fields contradict each other."""
        try:
            return self.prediction(self.own(values))
        except Unhandled:  # a feature that the search has switched on
            raise
        except ValueError:
            return np.full_like(self.observations.values, np.nan)

    def sigma(self, model: np.ndarray) -> np.ndarray:
        """The standard error of each row."""
        if self.observations.are_counts:
            return np.sqrt(self._expected(model))
        given = self.observations.sigma
        return np.full(len(model), self.noise) if given is None else given

    def residuals(self, model: np.ndarray) -> np.ndarray:
        """The weighted misses. For counts, their squares add up to the Poisson deviance."""
        data = self.observations.values
        if not self.observations.are_counts:
            return (model - data).view(float) * self._weights
        from scipy import special

        expected = self._expected(model)
        deviance = 2 * special.kl_div(data, expected) + 1e3 * (expected - model) ** 2
        return np.sign(expected - data) * np.sqrt(np.maximum(deviance, 0))

    def steepness(self, model: np.ndarray, is_expected: bool) -> np.ndarray:
        """∂(residual)/∂(model) of each number; or its value for data that equals the model."""
        if not self.observations.are_counts:
            return self._weights
        usual = 1 / self.sigma(model)
        if is_expected:
            return usual
        expected, residuals = self._expected(model), self.residuals(model)
        half = np.where(
            model < expected, 1e3 * (model - expected), 1 - self.observations.values / expected
        )
        return np.divide(abs(half), abs(residuals), out=usual, where=abs(residuals) > 1e-4)

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        """The weight of each number in the fit, for data other than counts."""
        seen = self.observations
        return np.repeat(1 / self.sigma(seen.values), 1 + seen.is_complex)

    def _expected(self, model: np.ndarray) -> np.ndarray:
        return np.maximum(model, _FEWEST * (self.observations.values.mean() or 1))


@attrs.define(eq=False, slots=False)
class Problem:
    """The search moves by x = (value − start)/size, the same in any unit and from any zero."""

    terms: list[Term]
    parameters: Any  #: ``lmfit.Parameters`` in the user's unit, with any constraints
    unknowns: list[Unknown]
    # The last place at which each was found, with what was found there.
    _models: tuple[list[float], list[np.ndarray]] | None = attrs.field(default=None, init=False)
    _slopes: tuple[np.ndarray, np.ndarray] | None = attrs.field(default=None, init=False)
    _prepared: list[float] | None = attrs.field(default=None, init=False)

    def values(self, x: np.ndarray) -> dict[str, float]:
        """All parameters in the user's unit."""
        before, moved = self._unknowns_at
        for k in np.flatnonzero(x != before).tolist():  # for a slope, only one has moved
            moved[self.unknowns[k].name] = self.unknowns[k].at(float(x[k]))
        before[:] = x
        if self._unconstrained is not None:
            return self._unconstrained | moved
        for name, value in moved.items():
            self.parameters[name].value = value
        self.parameters.update_constraints()
        return self.parameters.valuesdict()

    def models(self, x: np.ndarray) -> list[np.ndarray]:
        """The model at the rows of each trace."""
        if self._models is None or self._models[0] != x.tolist():
            values = self.values(x)
            self._models = x.tolist(), [term.model(values) for term in self.terms]
        return self._models[1]

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Infinite where there is no model, which makes the search step back."""
        misses = np.concatenate([*map(Term.residuals, self.terms, self.models(x))])
        misses[np.isnan(misses)] = np.inf
        return misses

    def chi_square(self, x: np.ndarray) -> float:
        """The sum of the squared residuals, which the search makes least."""
        with np.errstate(over="ignore"):
            return float(np.sum(self.residuals(x) ** 2))

    def variance_of_data(self, x: np.ndarray) -> float:
        """The χ² that a constant would leave in each trace, with the weights at ``x``."""
        total = 0.0
        for term, model in zip(self.terms, self.models(x), strict=True):
            values = term.observations.values
            total += np.sum(abs((values - values.mean()) / term.sigma(model)) ** 2)
        return total

    def owner(self, whole: str) -> tuple[Term, str]:
        """The first trace that sees a parameter, and the name that it has there."""
        pairs = ((t, name) for t in self.terms for name, own in t.names.items() if own == whole)
        return next(pairs, (self.terms[0], whole))

    @functools.cached_property
    def numbers(self) -> list[slice]:
        """Where the residuals of each trace lie among all."""
        ends = np.cumsum([0, *(term.observations.values.view(float).size for term in self.terms)])
        return [slice(*each) for each in itertools.pairwise(ends)]

    def triangle(self, slopes: np.ndarray, *first: np.ndarray) -> np.ndarray:
        """R of the QR decomposition of the slopes, with any ``first`` columns before them.

        Each trace is decomposed by itself, with only its own unknowns.
        """
        count = len(first) + len(self.unknowns)
        blocks = [np.zeros((count, count))]
        for rows, is_seen in zip(self.numbers, self.sees, strict=True):
            columns = [*(each[rows] for each in first), slopes[rows][:, is_seen]]
            own = np.linalg.qr(np.column_stack(columns), "r")
            blocks.append(np.zeros((len(own), count)))
            blocks[-1][:, [*[True] * len(first), *is_seen]] = own
        return np.asarray(np.linalg.qr(np.vstack(blocks), "r"))

    def trial(self, x: np.ndarray) -> np.ndarray:
        """The residuals at a place that the search may step to, and then needs the slopes of."""
        if self._slopes is None or abs(x - self._slopes[0]).max() > _SHORT_STEP[0]:
            self._prepare(x)
        return self.residuals(x)

    def slopes(self, x: np.ndarray, is_expected: bool = False) -> np.ndarray:
        """The Jacobian of the residuals. The expected one gives Fisher's information."""
        pairs = zip(self.terms, self.models(x), strict=True)
        steepness = np.concatenate([term.steepness(model, is_expected) for term, model in pairs])
        if self._slopes is None or self._has_moved(x, *self._slopes, steepness):
            self._slopes = x.copy(), self._slopes_of_models(x)
        return (steepness * self._slopes[1]).T

    @functools.cached_property
    def _unknowns_at(self) -> tuple[np.ndarray, dict[str, float]]:
        """The last x that was asked for, and the values of the unknowns there."""
        return np.full(len(self.unknowns), np.nan), {}

    @functools.cached_property
    def _unconstrained(self) -> dict[str, float] | None:
        """The first values of all parameters, unless some follow from others."""
        has_constraints = any(each.expr for each in self.parameters.values())
        return None if has_constraints else self.parameters.valuesdict()

    def _has_moved(
        self, x: np.ndarray, before: np.ndarray, slopes: np.ndarray, steepness: np.ndarray
    ) -> bool:
        """Whether it is so far from ``before`` that the slopes there no longer serve."""
        if abs(x - before).max() > _SHORT_STEP[0]:
            return True
        change, misses = steepness * ((x - before) @ slopes), self.residuals(x)
        return not change @ change <= _SHORT_STEP[1] ** 2 * (misses @ misses) / len(misses)

    def _slopes_of_models(self, x: np.ndarray) -> np.ndarray:
        """The models' derivatives, over the unknowns × the numbers of all traces."""
        here = np.concatenate([model.view(float) for model in self.models(x)])
        self._prepare(x)
        slopes = np.zeros((len(x), len(here)))
        for index, each in enumerate(self.unknowns):
            if not each.is_stepwise:
                slopes[index] = self._slope(x, here, index, 0.0, _FINE)
            if not slopes[index].any():
                slopes[index] = self._slope(x, here, index, _COARSE, _COARSE)
        return slopes

    def _prepare(self, x: np.ndarray) -> None:
        """Offer the traces all that the slopes need, which short ones solve in one call."""
        if self._prepared != x.tolist():
            beside = (self._moved(x, k, self._ahead(x, k, _FINE)) for k in range(len(x)))
            needed, self._prepared = [*map(self.values, (x, *beside))], x.tolist()
            for term, is_seen in zip(self.terms, self.sees, strict=True):
                own = itertools.compress(needed, [True, *is_seen])
                term.prediction.prepare([*map(term.own, own)])

    @functools.cached_property
    def sees(self) -> np.ndarray:
        """Which unknowns each trace depends on. Through a constraint, that may be any."""
        names = [each.name for each in self.unknowns]
        is_tied = self._unconstrained is None
        own = (set(term.names.values()) for term in self.terms)
        return np.array([[is_tied or name in each for name in names] for each in own])

    def _numbers(self, x: np.ndarray, here: np.ndarray, index: int) -> np.ndarray:
        """The numbers of all models, where only one unknown differs from those ``here``."""
        values, numbers = self.values(x), here.copy()
        for k in np.flatnonzero(self.sees[:, index]):
            numbers[self.numbers[k]] = self.terms[k].model(values).view(float)
        return numbers

    def _ahead(self, x: np.ndarray, index: int, step: float) -> float:
        """The step, or a longer one that is not lost in rounding."""
        each = self.unknowns[index]
        return max(step, 64 * math.ulp(each.at(x[index])) / each.size)

    @staticmethod
    def _moved(x: np.ndarray, index: int, step: float) -> np.ndarray:
        moved = x.copy()
        moved[index] += step
        return moved

    def _slope(
        self, x: np.ndarray, here: np.ndarray, index: int, back: float, ahead: float
    ) -> np.ndarray:
        each, ahead = self.unknowns[index], self._ahead(x, index, ahead)
        for steps in ((-back, ahead), (-ahead, 0.0), (0.0, ahead)):
            ends = [self._moved(x, index, step) for step in steps]
            low, high = (
                self._numbers(end, here, index) if step else here
                for end, step in zip(ends, steps, strict=True)
            )
            # Bounds and rounding both shorten a step, so it is measured.
            taken = (each.at(ends[1][index]) - each.at(ends[0][index])) / each.size
            if taken > ahead / 2 and np.isfinite(change := high - low).all():
                return change * (1 / taken)
        return np.zeros(here.shape)
