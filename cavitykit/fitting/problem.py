"""The least-squares problem: residuals and their slopes, as functions of the free parameters."""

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
_FEWEST = 1e-9  # counts that a model may expect, as a share of the data's mean


@attrs.frozen(eq=False)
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
        """For counts, their squares add up to −2 ln(likelihood), less its best possible value."""
        data = self.observations.values
        if not self.observations.are_counts:
            return ((model - data) / self.sigma(model)).view(float)
        from scipy import special

        expected = self._expected(model)
        deviance = 2 * special.kl_div(data, expected) + 1e3 * (expected - model) ** 2
        return np.sign(expected - data) * np.sqrt(np.maximum(deviance, 0))

    def steepness(self, model: np.ndarray, is_expected: bool) -> np.ndarray:
        """∂(residual)/∂(model) of each number; or its value for data that equals the model."""
        usual = np.repeat(1 / self.sigma(model), 1 + self.observations.is_complex)
        if is_expected or not self.observations.are_counts:
            return usual
        expected, residuals = self._expected(model), self.residuals(model)
        half = np.where(
            model < expected, 1e3 * (model - expected), 1 - self.observations.values / expected
        )
        return np.divide(abs(half), abs(residuals), out=usual, where=abs(residuals) > 1e-4)

    def _expected(self, model: np.ndarray) -> np.ndarray:
        return np.maximum(model, _FEWEST * (self.observations.values.mean() or 1))


@attrs.frozen(eq=False)
class Problem:
    """The search moves by x = (value − start)/size, the same in any unit and from any zero."""

    terms: list[Term]
    parameters: Any  #: ``lmfit.Parameters`` in the user's unit, with any constraints
    unknowns: list[Unknown]

    def values(self, x: np.ndarray) -> dict[str, float]:
        """All parameters in the user's unit."""
        values = {name: each.value for name, each in self.parameters.items()}
        for each, moved in zip(self.unknowns, x.tolist(), strict=True):
            values[each.name] = each.at(moved)
        if any(each.expr for each in self.parameters.values()):
            for each in self.unknowns:
                self.parameters[each.name].value = values[each.name]
            self.parameters.update_constraints()
            return self.parameters.valuesdict()
        return values

    def models(self, x: np.ndarray) -> list[np.ndarray]:
        """The model at the rows of each trace."""
        values = self.values(x)
        return [term.model(values) for term in self.terms]

    def residuals(self, x: np.ndarray) -> np.ndarray:
        """Infinite where there is no model, which makes the search step back."""
        pairs = zip(self.terms, self.models(x), strict=True)
        misses = np.concatenate([term.residuals(model) for term, model in pairs])
        return np.where(np.isnan(misses), np.inf, misses)

    def slopes(self, x: np.ndarray, is_expected: bool = False) -> np.ndarray:
        """The Jacobian of the residuals. The expected one gives Fisher's information."""
        models, columns = self.models(x), []
        beside = [self.values(self._moved(x, k, self._ahead(x, k, _FINE))) for k in range(len(x))]
        for term in self.terms:
            term.prediction.prepare([term.own(values) for values in beside])
        here = np.concatenate([model.view(float) for model in models])
        for index, each in enumerate(self.unknowns):
            slope = np.zeros(1) if each.is_stepwise else self._slope(x, here, index, 0.0, _FINE)
            columns.append(slope if slope.any() else self._slope(x, here, index, _COARSE, _COARSE))
        pairs = zip(self.terms, models, strict=True)
        steepness = np.concatenate([term.steepness(model, is_expected) for term, model in pairs])
        return steepness[:, None] * np.column_stack(columns)

    def _numbers(self, x: np.ndarray) -> np.ndarray:
        return np.concatenate([model.view(float) for model in self.models(x)])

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
                self._numbers(end) if step else here for end, step in zip(ends, steps, strict=True)
            )
            # Bounds and rounding both shorten a step, so it is measured.
            taken = (each.at(ends[1][index]) - each.at(ends[0][index])) / each.size
            if taken > ahead / 2 and np.isfinite(low + high).all():
                return (high - low) / taken
        return np.zeros(here.shape)
