"""An outcome that may be any number."""

import numpy as np

from bayescate.core.outcomes.base import Outcome


class Continuous(Outcome):
    @staticmethod
    def misfits(values: np.ndarray) -> np.ndarray:
        return ~np.isfinite(values)
