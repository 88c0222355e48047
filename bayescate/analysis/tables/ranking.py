"""Where rows stand when they are ranked. Tied rows share their places, so the order of the rows never matters."""

from typing import NamedTuple, Self

import numpy as np

from bayescate.core.sample import Sample


class Ranking(NamedTuple):
    """The stretch of 0 to 1 that each row's value takes up when the weights are laid end to end, lowest first."""

    start: np.ndarray
    stop: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, weights: np.ndarray) -> Self:
        places = np.unique(values, return_inverse=True)[1]
        edges = np.append(0, np.cumsum(np.bincount(places, weights)))
        edges /= edges[-1]
        # A weight that is lost in the sum's rounding must still leave a stretch to divide by.
        return cls(edges[places], np.maximum(edges[places + 1], edges[places] + 1e-12))

    def share_between(self, low: float, high: float) -> np.ndarray:
        """How much of each row belongs to the group between two quantiles."""
        share = (np.minimum(self.stop, high) - np.maximum(self.start, low)) / (self.stop - self.start)
        return share.round(6).clip(0)


def without_rounding_error(effects: np.ndarray, sample: Sample) -> np.ndarray:
    """Effects on a grid so fine that only the noise of floating point is lost."""
    step = 2.0 ** np.ceil(np.log2(1e-10 * sample.spread + 1e-13 * abs(sample.centre)))
    return np.round(effects / step) * step
