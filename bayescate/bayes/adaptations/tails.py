"""Gives back what the cap took from the outcome, to the kinds of row that it was taken from.

Beyond the cap, each tail's mean is the chance of getting there times the mean excess. Which rows get there says
far more about where a tail lies than the few, wild sizes do.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from bayescate.bayes.adaptations.noise import at_treatment, pilot_rows
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.trees.layout import Floats, Integers
from bayescate.trees.predict import stack
from bayescate.trees.regression import draw_forests
from bayescate.trees.scaling import Scaling

DRAWS = 60
LEAST_ROWS = 5


@dataclass(frozen=True)
class Tails:
    tables: Floats  # (tail · draw, line, field): the probit of lying beyond the cap, over (x, treatment)
    sizes: np.ndarray  # (tail, draw): the mean excess there, in units of the noise's spread

    def mean(self, x: np.ndarray, at: float, scaling: Scaling) -> np.ndarray:
        """The mean excess (draw, row), in units of the noise's spread."""
        chances = ndtr(at_treatment(self.tables, x, at, scaling)).reshape(*self.sizes.shape, len(x))
        return np.einsum("td,tdr->dr", self.sizes, chances).astype(np.float32)


def fit_tails(sample: Sample, excess: np.ndarray, scaled: Floats, kinds: Integers, seed: int) -> Tails | None:
    """`excess` is what the cap took from each row, over the row's spread. `scaled` holds (x, treatment)."""
    rng, rows = stream(seed, "tails"), pilot_rows(sample, seed)
    x = scaled[rows]
    tables, sizes = [], []
    for beyond in (excess > 0, excess < 0):
        if beyond[rows].sum() < LEAST_ROWS:
            continue
        weight = sample.power_for(beyond)[rows]
        tables.append(
            draw_forests(x, kinds, beyond[rows], rng, weight=weight, probit=True, trees=15, sweeps=1500, draws=DRAWS)
        )
        shares = sample.weights[beyond] * rng.standard_exponential((DRAWS, beyond.sum()))
        sizes.append(shares @ excess[beyond] / shares.sum(1))
    return Tails(stack(tables), np.array(sizes)) if tables else None
