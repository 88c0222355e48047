"""The default stack as a resample refits it: with fixed weights, a shorter chain, and each row's copies as one row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit, ndtr
from sklearn.preprocessing import StandardScaler

from bayescate.core.models.features import completed, medians_of
from bayescate.core.models.fitting import FittedModel, Predictor, Prepared
from bayescate.frequentist.stack.libraries import named_library
from bayescate.frequentist.stack.linear import logistic, ridge
from bayescate.frequentist.stack.soft_forest import KNOTS, SoftForest
from bayescate.trees.predict import predict
from bayescate.trees.regression import Options, fit_forest
from bayescate.trees.scaling import Scaling

# A short chain fits less of the noise, so it varies less between resamples. The mean of only a few draws makes up
# for that. A chain that started from the original fit's trees would vary too little, by about a quarter.
CHAIN: Options = {"trees": SoftForest.trees, "sweeps": 84, "warm_up": 68, "draws": 4}
# For a propensity, whose inverse would magnify the noise of few draws.
STEADY_CHAIN: Options = CHAIN | {"sweeps": 72, "warm_up": 40, "draws": 8}
MANY_COLUMNS = 100  # past which scikit-learn's solvers are the quicker


@dataclass(frozen=True)
class Standardising:
    """Fills in missing values, and gives each column a mean of 0 and an sd of 1."""

    medians: np.ndarray
    incomplete: np.ndarray
    centre: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray) -> Self:
        filling = medians_of(x), np.isnan(x).any(0)
        scaler = StandardScaler().fit(completed(x, *filling))
        return cls(*filling, scaler.mean_, scaler.scale_)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return (completed(x, self.medians, self.incomplete) - self.centre) / self.spread


@dataclass(frozen=True)
class Covariates:
    """A resample's, put once into the form that each member takes."""

    x: np.ndarray
    units: np.ndarray

    @cached_property
    def runs(self) -> np.ndarray:
        """A number for each row, which neighbours share if they are equal and of one unit."""
        same = (self.x[1:] == self.x[:-1]) | (np.isnan(self.x[1:]) & np.isnan(self.x[:-1]))
        return np.append(0, np.cumsum(~same.all(1) | (np.diff(self.units) != 0)))

    @cached_property
    def for_trees(self) -> tuple[Scaling, np.ndarray]:
        scaling = Scaling.of(self.x, knots=KNOTS)
        return scaling, scaling(self.x)

    @cached_property
    def for_lines(self) -> tuple[Standardising, np.ndarray]:
        standardising = Standardising.of(self.x)
        return standardising, standardising(self.x)


@dataclass(frozen=True)
class _Distinct:
    """Rows without their repeats."""

    rows: np.ndarray
    target: np.ndarray
    weight: np.ndarray  # of one copy
    copies: np.ndarray

    @classmethod
    def of(cls, covariates: Covariates, rows: np.ndarray, target: np.ndarray, weight: np.ndarray) -> Self:
        first = np.flatnonzero(np.append(True, np.diff([covariates.runs[rows], target, weight]).any(0)))
        return cls(rows[first], target[first], weight[first], np.diff(first, append=len(rows)))


@dataclass(frozen=True)
class Line:
    standardising: Standardising
    intercept: float
    slopes: np.ndarray
    binary: bool

    def predict(self, x: np.ndarray) -> np.ndarray:
        value = self.intercept + self.standardising(x) @ self.slopes
        return expit(value) if self.binary else value


@dataclass(frozen=True)
class Trees:
    scaling: Scaling
    tables: np.ndarray
    binary: bool

    def predict(self, x: np.ndarray) -> np.ndarray:
        value = predict(self.tables, self.scaling(x), self.scaling.kinds)[0].astype(float)
        return ndtr(value) if self.binary else value


@dataclass(frozen=True)
class WeightedSum:
    constant: float
    members: list[tuple[float, Predictor]]

    def predict(self, x: np.ndarray) -> np.ndarray:
        return sum((share * one.predict(x) for share, one in self.members if len(x)), np.full(len(x), self.constant))


@dataclass(frozen=True)
class BriefStack(Prepared):
    covariates: Covariates
    shares: np.ndarray  # of the mean, the linear model and the soft trees
    steady: bool = False

    def fitted(self, rows: np.ndarray, target: np.ndarray, weight: np.ndarray | None, seed: int) -> WeightedSum:
        low, high = float(target.min()), float(target.max())
        if low == high:
            return WeightedSum(low, [])
        binary = bool(np.all((target == low) | (target == high)))
        origin, unit = (low, high - low) if binary else (0.0, 1.0)
        weight = np.ones(len(rows)) if weight is None else weight
        distinct = _Distinct.of(self.covariates, rows, (target - origin) / unit, weight)
        of_mean, *others = unit * self.shares
        fits = zip(others, (self._line, self._trees), strict=True)
        members = [(share, fit(distinct, binary, seed)) for share, fit in fits if share > 0]
        mean = np.average(distinct.target, weights=distinct.weight * distinct.copies)
        return WeightedSum(origin + of_mean * mean, members)

    def _line(self, data: _Distinct, binary: bool, seed: int) -> Predictor:
        if self.covariates.x.shape[1] > MANY_COLUMNS:
            rows, target, weight = (np.repeat(one, data.copies) for one in (data.rows, data.target, data.weight))
            model = named_library("fast", binary)["linear"]
            return FittedModel(model, self.covariates.x[rows], target, weight, self.covariates.units[rows], seed)
        standardising, x = self.covariates.for_lines
        terms = (logistic if binary else ridge)(x[data.rows], data.target, data.weight, data.copies)
        return Line(standardising, *terms, binary)

    def _trees(self, data: _Distinct, binary: bool, seed: int) -> Predictor:
        scaling, x = self.covariates.for_trees
        weight = data.weight / np.average(data.weight, weights=data.copies)
        options = (STEADY_CHAIN if self.steady else CHAIN) | Options(weight=weight, copies=data.copies, probit=binary)
        tables = fit_forest(x[data.rows], scaling.kinds, data.target, np.random.default_rng(seed), **options)
        return Trees(scaling, tables, binary)
