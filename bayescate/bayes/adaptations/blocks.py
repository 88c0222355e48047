"""The known propensities that a new row may have, for when it comes without its own.

An effect that splits on a known propensity is averaged over these, which gives the effect at the covariates alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from bayescate.bayes.adaptations.noise import pilot_rows
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.trees.layout import Floats
from bayescate.trees.predict import predict
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

MOST_CLASSES = 8


@dataclass(frozen=True)
class Blocks:
    values: np.ndarray  # (class, column) the propensity of each class of rows
    tables: Floats  # a forest for the propensity's standardised first principal component, given x
    lines: np.ndarray  # (2, class): the intercept and slope in that forest of each class's log odds

    def chances(self, x: np.ndarray, scaling: Scaling) -> np.ndarray:
        """(class, row)"""
        covariates = scaling.first(x.shape[1])
        index = predict(self.tables, covariates(x), covariates.kinds)[0]
        return softmax(self.lines[0, :, None] + self.lines[1, :, None] * index, axis=0).astype(np.float32)


def fit_blocks(sample: Sample, propensity: np.ndarray, covariates: Scaling, seed: int) -> Blocks | None:
    """None unless the propensity (row, column) is known and varies."""
    rows = pilot_rows(sample, seed)
    chances, weights = propensity[rows], sample.weights[rows]
    if sample.propensity is None or np.ptp(chances, 0).max() < 1e-6:
        return None
    known = (chances * np.linalg.eigh(np.atleast_2d(np.cov(chances.T)))[1][:, -1]).sum(1)
    distinct, classes = np.unique(chances, axis=0, return_inverse=True)
    if len(distinct) > MOST_CLASSES:
        edges = np.quantile(known, np.arange(1, MOST_CLASSES) / MOST_CLASSES)
        # A value that sits on an edge is common enough for a class of its own.
        sides = np.searchsorted(edges, known, "left") + np.searchsorted(edges, known, "right")
        classes = np.unique(sides, return_inverse=True)[1]
    x, standard = covariates(sample.x[rows]), (known - known.mean()) / known.std()
    tables = fit_forest(x, covariates.kinds, standard, stream(seed, "blocks"))
    fit = LogisticRegression(max_iter=1000).fit(predict(tables, x, covariates.kinds).T.astype(float), classes, weights)
    lines = np.array([fit.intercept_, fit.coef_[:, 0]])
    if lines.shape[1] == 1:
        lines = np.column_stack([np.zeros(2), lines])
    totals = np.column_stack([np.bincount(classes, weights * column) for column in chances.T])
    return Blocks(totals / np.bincount(classes, weights)[:, None], tables, lines)
