"""The chance of taking a treatment, with and without the offer of it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayescate.bayes.adaptations.noise import pilot_rows
from bayescate.core.parallel import run_tasks
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.trees.layout import Floats, empty_forest
from bayescate.trees.predict import average, pack, predict, stack
from bayescate.trees.regression import draw_forests
from bayescate.trees.scaling import Scaling

DRAWS = 100
CERTAIN = 9.0  # a probit


@dataclass(frozen=True)
class Uptake:
    tables: Floats  # (offer, draw, line, field): posterior draws of probits

    def chances(self, scaled: Floats, scaling: Scaling, draw: int | None = None) -> np.ndarray:
        """(offer, row) at scaled covariates, under one draw or under the mean probit."""
        tables = stack([average(one) for one in self.tables]) if draw is None else self.tables[:, draw]
        return ndtr(predict(tables, scaled, scaling.kinds).astype(float))


def fit_uptake(sample: Sample, covariates: Scaling, seed: int, n_jobs: int | None) -> Uptake:
    uptake = sample.of_uptake.outcome
    pilot, power = pilot_rows(sample, seed), sample.power_for(uptake)

    def fit(_: None, offer: int) -> Floats:
        rows = pilot[sample.treatment[pilot] == offer]
        # Where nobody takes part without the offer, or everybody does with it, there is nothing to learn.
        if np.ptp(uptake[rows]) == 0:
            empty = np.repeat(empty_forest(1, covariates.kinds)[None], DRAWS, 0)
            return pack(empty, constant=CERTAIN * (2 * uptake[rows[0]] - 1))
        data = covariates(sample.x[rows]), covariates.kinds, uptake[rows], stream(seed, "uptake", offer)
        return draw_forests(*data, weight=power[rows], probit=True, sweeps=900, draws=DRAWS)

    tables = stack(list(run_tasks(fit, None, range(2), n_jobs, where="here")))
    return Uptake(tables.reshape(2, DRAWS, *tables.shape[1:]))
