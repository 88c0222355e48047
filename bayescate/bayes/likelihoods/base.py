"""What every likelihood tells the models. PyMC is imported only when a model is written, so that scoring needs none."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

import numpy as np

from bayescate.core.sample import Sample

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

type Parameters = Mapping[str, np.ndarray]  # draws by name


class Distribution(Protocol):
    """One of SciPy's, with its parameters set."""

    def logpmf(self, values: np.ndarray) -> np.ndarray: ...

    def rvs(self, size: tuple[int, ...], random_state: np.random.Generator) -> np.ndarray: ...


class StandIn(NamedTuple):
    """A normal regression on the linear predictor."""

    target: np.ndarray
    precision: np.ndarray
    changed: dict[str, np.ndarray]  # the likelihood's own parameters, as in PyMC's point


class Likelihood(ABC):
    name: ClassVar[str]
    additive: ClassVar[bool] = False  # whether the outcome is the linear predictor plus noise, whose spread may vary
    latent: ClassVar[bool] = False  # whether it is the sign of such an outcome

    @property
    def augmented(self) -> bool:
        """Whether the Gibbs sampler must ask for a new `stand_in` before each sweep."""
        return not (self.additive or self.latent)

    def stand_in(
        self, sample: Sample, linear: np.ndarray, power: np.ndarray, point: Parameters, rng: np.random.Generator
    ) -> StandIn:
        """Draws the likelihood's own parameters, and then auxiliary variables given which it is normal."""
        raise NotImplementedError

    @abstractmethod
    def check(self, sample: Sample) -> None:
        """Refuse an outcome that this likelihood cannot give."""

    def units(self, sample: Sample) -> tuple[float, float]:
        """The outcome is the first plus the second times the model's mean."""
        return sample.centre, sample.spread

    def target(self, sample: Sample) -> np.ndarray:
        """The outcome as the model's mean measures it."""
        return sample.standard_outcome

    def observed(self, sample: Sample) -> np.ndarray:
        """What the model's variable "outcome" holds."""
        return self.target(sample).astype(int)

    @abstractmethod
    def offset(self, sample: Sample, weights: np.ndarray | None) -> float:
        """What the linear predictor is centred on."""

    def spread_of_link(self, sample: Sample) -> float:
        """Roughly, how far the linear predictor ranges."""
        return 1.0

    @abstractmethod
    def mean(self, linear: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        """The mean, if normal terms of this variance are added to the linear predictor."""

    def mean_tensor(self, linear: "TensorVariable", variance: "TensorVariable") -> "TensorVariable":
        """`mean`, within a model. NumPy's own functions take tensors too."""
        return self.mean(linear, variance)  # type: ignore[arg-type, return-value]

    @abstractmethod
    def observe(self, sample: Sample, linear: "TensorVariable", spread: "TensorVariable | float") -> "TensorVariable":
        """Add "outcome" to the current model. `spread` is that of each row's noise, relative to the others'."""

    @abstractmethod
    def distribution(self, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters) -> Distribution:
        """Of the observed values (draw, row)."""

    def log_density(
        self, observed: np.ndarray, sample: Sample, linear: np.ndarray, spread: np.ndarray, draws: Parameters
    ) -> np.ndarray:
        return self.distribution(sample, linear, spread, draws).logpmf(observed)
