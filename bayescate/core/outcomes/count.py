"""An outcome of whole numbers from zero."""

import numpy as np

from bayescate.core.outcomes.base import Outcome


class Count(Outcome):
    @staticmethod
    def misfits(values: np.ndarray) -> np.ndarray:
        return (values < 0) | (values % 1 != 0)

    @property
    def limits(self) -> tuple[float, float]:
        return 0.0, np.inf
