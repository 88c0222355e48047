"""A quick sum of soft trees as a scikit-learn model, for the default stack."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags

from bayescate.trees.predict import predict
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

KNOTS = 33


@dataclass(eq=False, repr=False)
class SoftForest(RegressorMixin, BaseEstimator):
    """The mean of a short chain of trees with soft splits. With `probit` it predicts the chance of a 1."""

    probit: bool = False
    trees: int = 20
    sweeps: int = 150
    random_state: int | None = None

    def fit(self, X: np.ndarray, y: np.ndarray, sample_weight: np.ndarray | None = None) -> Self:
        self.scaling_ = Scaling.of(X, knots=KNOTS)
        rng = np.random.default_rng(self.random_state)
        weight = None if sample_weight is None else sample_weight / sample_weight.mean()
        x, kinds = self.scaling_(X), self.scaling_.kinds
        self.tables_ = fit_forest(
            x, kinds, y, rng, weight=weight, probit=self.probit, trees=self.trees, sweeps=self.sweeps, draws=16
        )
        return self

    def predict(self, X: np.ndarray) -> np.ndarray:
        value = predict(self.tables_, self.scaling_(X), self.scaling_.kinds)[0].astype(float)
        return ndtr(value) if self.probit else value

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags
