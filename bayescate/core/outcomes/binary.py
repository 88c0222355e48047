"""An outcome of two values."""

from typing import Self

import numpy as np

from bayescate.core.outcomes.base import Outcome


class Binary(Outcome):
    """Its centre and spread send the two values to 0 and 1."""

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> Self:
        return cls(name, float(values.min()), float(np.ptp(values)))

    @staticmethod
    def misfits(values: np.ndarray) -> np.ndarray:
        return ~np.isin(values, [values.min(), values.max()])

    @property
    def limits(self) -> tuple[float, float]:
        return self.centre, self.centre + self.spread

    @property
    def subject(self) -> str:
        return f"the chance of {self.name}" if self.spread == 1 else self.name
