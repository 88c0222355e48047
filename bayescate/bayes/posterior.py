"""Effects and outcomes at any rows, computed from the stored trees a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayescate.bayes.design import COUNTS, Design
from bayescate.bayes.structure import Structure
from bayescate.core.estimator import NewRows
from bayescate.core.overlap import Overlap
from bayescate.core.parallel import run_tasks
from bayescate.trees.predict import predict

BLOCK_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws by name, each (draw, ...) with the chains end to end. Results are (draw, row) in the model's units."""

    structure: Structure
    design: Design
    chains: int
    draws: dict[str, np.ndarray] = field(repr=False)

    def __len__(self) -> int:
        return len(self.draws[next(iter(self.structure.priors))])

    @property
    def training_rows(self) -> NewRows:
        return NewRows(self.design.sample.x, self.design.propensity)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.chains, len(self) // self.chains, *values.shape[1:])

    def in_blocks[Result](self, function: Callable[[slice], Result], rows: int, n_jobs: int | None) -> Iterator[Result]:
        size = max(BLOCK_VALUES // len(self), 64)
        blocks = [slice(start, start + size) for start in range(0, max(rows, 1), size)]
        return run_tasks(lambda _, block: function(block), None, blocks, n_jobs, where="here")

    def effects(self, rows: NewRows) -> np.ndarray:
        if self.design.likelihood != "normal" or self.structure.effect_forest is None:
            control, treated = self.outcomes(rows)
            return treated - control
        effects = self._forest(self.structure.effect_forest, rows.x)
        if "correction" in self.draws:
            effects += np.diff(self.draws["correction"]) * self.correction_shape(rows)
        return effects

    def outcomes(self, rows: NewRows) -> list[np.ndarray]:
        """The mean outcome without and with treatment, over all clusters."""
        variance = self.draws["cluster_scale"][:, None] ** 2 if "cluster_scale" in self.draws else 0.0
        means = [self.mean(linear, variance) for linear in self.linear_predictors(rows, 0.0, 1.0)]
        if "correction" in self.draws:
            shape = self.correction_shape(rows)
            means = [mean + self.draws["correction"][:, [arm]] * shape for arm, mean in enumerate(means)]
        return means

    def linear_predictors(self, rows: NewRows, *treatments: Any) -> list[np.ndarray]:
        propensity = self._propensity(rows).astype(np.float32)
        known: dict[tuple[Any, ...], np.ndarray] = {}

        def forest(name: str, *columns: np.ndarray) -> np.ndarray:
            key = (name, *map(id, columns))
            if key not in known:
                known[key] = self._forest(name, np.column_stack(columns))
            return known[key]

        arms = [np.full(len(rows.x), treatment, np.float32) for treatment in treatments]
        return [self.design.offset + self.structure.formula(forest, rows.x, propensity, arm) for arm in arms]

    def mean(self, linear: np.ndarray, cluster_variance: Any = 0.0) -> np.ndarray:
        if self.design.likelihood == "probit":
            return ndtr(linear / np.sqrt(1 + cluster_variance))
        return np.exp(linear + cluster_variance / 2) if self.design.likelihood in COUNTS else linear

    def correction_shape(self, rows: NewRows) -> np.ndarray:
        """How a correction of the average is shared among rows: in proportion to the spread of their noise."""
        design = self.design
        if design.noise is None:
            return np.ones(len(rows.x), np.float32)
        return design.noise.at(rows.x, design.scaling).astype(np.float32)

    def _forest(self, name: str, x: np.ndarray) -> np.ndarray:
        scaling = self.design.scaling.first(x.shape[1])
        return predict(self.draws[name], scaling(x), scaling.kinds)

    def _propensity(self, rows: NewRows) -> np.ndarray:
        model, sample = self.design.propensity_model, self.design.sample
        if rows.propensity is not None:
            return rows.propensity
        propensity = rows.known_propensity(sample.constant_propensity) if model is None else model.predict(rows.x)
        return self.overlap.clip(propensity)

    @property
    def overlap(self) -> Overlap:
        return Overlap.of(self.design.sample.treatment)
