"""The outcome's level at each row, for the part of an effect that is in proportion to it."""

import numpy as np

from bayescate.bayes.adaptations.noise import pilot_rows
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.trees.layout import VALUE, Floats
from bayescate.trees.predict import predict
from bayescate.trees.regression import fit_forest
from bayescate.trees.scaling import Scaling

MOST_ROWS = 15_000


def fit_level(sample: Sample, outcome: np.ndarray, covariates: Scaling, seed: int) -> Floats:
    """A forest for the mean outcome given x, less its mean.

    It never sees the treatment, so what it takes from a row's own noise cannot pass for an effect.
    """
    rows = pilot_rows(sample, seed, MOST_ROWS)
    x = covariates(sample.x[rows])
    tables = fit_forest(x, covariates.kinds, outcome[rows], stream(seed, "level"), trees=40, sweeps=360)
    tables[0, 0, VALUE] -= np.mean(predict(tables, x, covariates.kinds))
    return tables
