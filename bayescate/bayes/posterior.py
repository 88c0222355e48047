"""Effects and outcomes at any rows, computed from the stored trees a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
from scipy.special import ndtr

from bayescate.bayes.design import COUNTS, Design
from bayescate.bayes.structure import Inputs, Structure
from bayescate.core.parallel import run_tasks
from bayescate.core.results import NewRows
from bayescate.core.treatments.overlap import Overlap
from bayescate.trees.predict import predict

BLOCK_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws by name, each (draw, ...) with the chains end to end. Results are (draw, row) in the model's units.

    Three kinds of draw come from outside the chains: "tail_draw" picks a draw of the design's tails, "wander" moves
    an arm where it is absent, and "correction" shifts each arm so that the average is doubly robust.
    """

    structure: Structure
    design: Design
    chains: int
    draws: dict[str, np.ndarray] = field(repr=False)

    def __len__(self) -> int:
        return len(self.draws[next(iter(self.structure.priors))])

    @property
    def training_rows(self) -> NewRows:
        return NewRows(self.design.sample.x, self.design.propensity)

    @property
    def overlap(self) -> Overlap:
        return Overlap.of(self.design.sample.treatment)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.chains, len(self) // self.chains, *values.shape[1:])

    def adding(self, **draws: np.ndarray) -> "Posterior":
        return replace(self, draws=self.draws | draws)

    def one_draw(self, number: int) -> "Posterior":
        return replace(self, chains=1, draws={name: values[[number]] for name, values in self.draws.items()})

    def in_blocks[Result](self, function: Callable[[slice], Result], rows: int, n_jobs: int | None) -> Iterator[Result]:
        size = max(BLOCK_VALUES // len(self), 64)
        blocks = [slice(start, start + size) for start in range(0, max(rows, 1), size)]
        return run_tasks(lambda _, block: function(block), None, blocks, n_jobs, where="here")

    def effects(self, rows: NewRows) -> np.ndarray:
        if self.design.likelihood != "normal" or max(self.structure.arguments.values()) > 2:
            control, treated = self.outcomes(rows)
            return treated - control
        # The arms differ only in their terms' multipliers, and those differences do not depend on the propensity.
        structure, level = self.structure, self.design.level_at(rows.x)
        control, treated = self.adjustments(rows)
        effects = np.zeros((len(self), len(rows.x)), np.float32)
        effects += treated - control
        for name in structure.priors:
            below, above = (structure.multiplier(name, Inputs(None, 0.5, arm, level)) for arm in (0, 1))
            if np.any(above != below):
                effects += (above - below) * self._over_blocks(name, rows)
        return effects

    def outcomes(self, rows: NewRows) -> list[np.ndarray]:
        """The mean outcome without and with treatment, over all clusters."""
        propensity = self.propensity(rows)
        linear = self.linear_predictors(rows, 0.0, 1.0)
        return [
            self.mean(linear[arm], self.cluster_variance(arm - propensity)) + adjustment
            for arm, adjustment in enumerate(self.adjustments(rows))
        ]

    def linear_predictors(self, rows: NewRows, *treatments: float | np.ndarray) -> list[np.ndarray]:
        """Without the clusters' terms."""
        propensity, level = self.propensity(rows).astype(np.float32), self.design.level_at(rows.x)
        known: dict[tuple[object, ...], np.ndarray] = {}

        def term(name: str, *columns: np.ndarray) -> np.ndarray:
            key = (name, *map(id, columns))
            if key not in known:
                known[key] = self.term(name, *columns)
            return known[key]

        arms = [np.full(len(rows.x), treatment, np.float32) for treatment in treatments]
        return [self.design.offset + self.structure(term, Inputs(rows.x, propensity, arm, level)) for arm in arms]

    def term(self, name: str, *columns: np.ndarray) -> np.ndarray:
        if not columns:
            return self.draws[name][:, None].astype(np.float32)
        x = np.column_stack(columns)
        scaling = self.design.scaling.first(x.shape[1])
        return predict(self.draws[name], scaling(x), scaling.kinds)

    def cluster_terms(self, cluster: np.ndarray, centred_treatment: np.ndarray) -> np.ndarray:
        """What the rows' own clusters add to the linear predictor."""
        draws, design = self.draws, self.design
        total = draws["cluster_scale"][:, None] * draws["cluster_offset"][:, cluster]
        if design.context is not None:
            total += draws["cluster_context"] @ design.context[cluster].T
        if design.form.cluster_slopes:
            total += draws["slope_scale"][:, None] * draws["slope_offset"][:, cluster] * centred_treatment
        return total

    def cluster_variance(self, centred_treatment: np.ndarray) -> np.ndarray | float:
        """Of those terms, over the population of clusters. Only a link needs it."""
        draws, design = self.draws, self.design
        if design.sample.cluster is None or design.likelihood == "normal":
            return 0.0
        variance = draws["cluster_scale"][:, None] ** 2
        if design.context is not None:
            variance = variance + np.var(draws["cluster_context"] @ design.context.T, 1, keepdims=True)
        if design.form.cluster_slopes:
            variance = variance + (draws["slope_scale"][:, None] * centred_treatment) ** 2
        return variance

    def mean(self, linear: np.ndarray, cluster_variance: np.ndarray | float = 0.0) -> np.ndarray:
        if self.design.likelihood == "probit":
            return ndtr(linear / np.sqrt(1 + cluster_variance))
        return np.exp(linear + cluster_variance / 2) if self.design.likelihood in COUNTS else linear

    def adjustments(self, rows: NewRows) -> list[np.ndarray]:
        """What is added to each arm's mean from outside the chains."""
        design, draws, total = self.design, self.draws, [np.zeros((1, 1), np.float32)] * 2
        if design.tails is not None and "tail_draw" in draws:
            for arm, spread in enumerate(design.spreads_at(rows.x)):
                total[arm] = (spread * design.tails.mean(rows.x, arm, design.scaling))[draws["tail_draw"]]
        if design.distances is not None and "wander" in draws:
            total = [
                total[arm] + draws["wander"][:, [arm]] * sd for arm, sd in enumerate(design.distances.wander(rows.x))
            ]
        if "correction" in draws:
            shape = np.float32(1) if design.form.robust_groups else design.spreads_at(rows.x).mean(0)
            total = [total[arm] + draws["correction"][:, [arm]] * shape for arm in (0, 1)]
        return total

    def propensity(self, rows: NewRows) -> np.ndarray:
        model, sample = self.design.propensity_model, self.design.sample
        if rows.propensity is not None:
            return rows.propensity
        propensity = rows.known_propensity(sample.constant_propensity) if model is None else model.predict(rows.x)
        return self.overlap.clip(propensity)

    def _over_blocks(self, name: str, rows: NewRows) -> np.ndarray:
        """A term of the effect. If it splits on a known propensity that the rows lack, its mean over that."""
        arguments, blocks = self.structure.arguments[name], self.design.blocks
        if arguments < 2:
            return self.term(name, *[rows.x][:arguments])
        if rows.propensity is not None or blocks is None:
            return self.term(name, rows.x, self.propensity(rows))
        classes = zip(blocks.values, blocks.chances(rows.x, self.design.scaling), strict=True)
        return reduce(np.add, (chance * self.term(name, rows.x, np.full(len(chance), e)) for e, chance in classes))
