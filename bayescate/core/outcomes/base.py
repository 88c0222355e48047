"""What every kind of outcome tells the rest of the package."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

# Standard outcomes are rounded to this, so that a change of units cannot send a sampler down another path.
_GRID = 2.0**-12


def on_grid(values: np.ndarray) -> np.ndarray:
    return np.round(values / _GRID) * _GRID


@dataclass(frozen=True)
class Outcome(ABC):
    """An outcome's name and scale. The fields are plain values, so that a saved fit holds them as JSON."""

    name: str
    centre: float
    spread: float

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> Self:
        return cls(name, float(values.mean()), float(values.std()))

    @staticmethod
    @abstractmethod
    def misfits(values: np.ndarray) -> np.ndarray:
        """Which values an outcome of this kind cannot have."""

    def standard(self, values: np.ndarray) -> np.ndarray:
        """What a learner regresses on."""
        return on_grid((values - self.centre) / self.spread)

    @property
    def designs(self) -> tuple[str, ...]:
        """What an estimator must list in `serves`."""
        return ()

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest mean that is possible."""
        return -np.inf, np.inf

    @property
    def subject(self) -> str:
        """What the mean is called in a sentence."""
        return self.name
