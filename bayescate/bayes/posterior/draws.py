"""Effects and outcomes at any rows, computed from the stored trees a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache, reduce

import numpy as np

from bayescate.bayes.design import Design
from bayescate.bayes.structure import Inputs, Structure
from bayescate.core.parallel import run_tasks
from bayescate.core.results import NewRows
from bayescate.core.treatments import At, Contrast, by_column
from bayescate.trees.predict import predict

BLOCK_VALUES = 2_000_000


def _accumulated(total: np.ndarray, factor: np.ndarray | np.float32, term: np.ndarray) -> np.ndarray:
    """total + factor · term, in the memory of `term` where that is large enough. New arrays cost more than sums."""
    if term.shape != np.broadcast_shapes(total.shape, factor.shape, term.shape):
        return total + factor * term
    if np.any(factor != 1):
        term *= factor
    if total.ndim or total:
        term += total
    return term


@dataclass(frozen=True, eq=False)
class Adjustments:
    """Draws that come from outside the chains. Each changes the mean outcome at the design's anchors."""

    tail_draw: np.ndarray | None = None  # (draw,) picks a draw of the design's tails
    wander: np.ndarray | None = None  # (draw, anchor) moves an arm where it is absent
    correction: np.ndarray | None = None  # (draw, anchor) makes the average doubly robust
    compliers: np.ndarray | None = None  # (draw, 2) with an instrument: that shift, and a move where nobody complies

    def by_name(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in vars(self).items() if values is not None}


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws are (draw, ...) with the chains end to end. Results are (draw, row) in the model's units."""

    structure: Structure
    design: Design
    chains: int
    variables: dict[str, np.ndarray] = field(repr=False)  # by their names in the PyMC model; forests are packed
    adjustments: Adjustments = field(default=Adjustments(), repr=False)

    def __len__(self) -> int:
        return len(self.variables[next(iter(self.structure.priors))])

    @property
    def training_rows(self) -> NewRows:
        return NewRows(self.design.sample.x, self.design.propensity)

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.chains, len(self) // self.chains, *values.shape[1:])

    def adjusted(self, **draws: np.ndarray) -> "Posterior":
        return replace(self, adjustments=replace(self.adjustments, **draws))

    def one_draw(self, number: int) -> "Posterior":
        return self._picked([number])

    def thinned(self, step: int) -> "Posterior":
        return self._picked(list(range(0, len(self), step)))

    def _picked(self, numbers: list[int]) -> "Posterior":
        variables, adjustments = (
            {name: values[numbers] for name, values in part.items()}
            for part in (self.variables, self.adjustments.by_name())
        )
        return replace(self, chains=1, variables=variables, adjustments=Adjustments(**adjustments))

    def in_blocks[Result](
        self, function: Callable[[slice], Result], rows: int, n_jobs: int | None, multiple: int = 1
    ) -> Iterator[Result]:
        size = max(BLOCK_VALUES // len(self) // multiple * multiple, 64)
        blocks = [slice(start, start + size) for start in range(0, max(rows, 1), size)]
        return run_tasks(lambda _, block: function(block), None, blocks, n_jobs, where="here")

    def effects(self, rows: NewRows, contrast: Contrast) -> np.ndarray:
        design, structure = self.design, self.structure
        if not design.likelihood.additive or max(structure.arguments.values()) > 2:
            below, above = self.outcomes(rows, contrast.against, contrast.treatment)
            return (above - below) / contrast.per
        # The two differ only in their terms' multipliers, and those differences do not depend on the propensity.
        vector, level = np.atleast_2d(contrast.vector).astype(np.float32), design.level_at(rows.x)
        effects = np.asarray(self._adjustment(rows, contrast), np.float32)
        for name in structure.priors:
            below, above = (structure.multiplier(name, Inputs(None, 0.0, None, b, level)) for b in (0 * vector, vector))
            if np.any(above != below):
                effects = _accumulated(effects, np.float32(above - below), self._over_blocks(name, rows))
        shape = len(self), len(rows.x)
        return effects if effects.shape == shape else np.broadcast_to(effects, shape).copy()

    def averaged(self, block: slice, contrast: Contrast) -> np.ndarray:
        """The terms of the average effect, at a block of the sample's rows."""
        return self.effects(self.training_rows[block], contrast[block])

    def fitted(self, block: slice) -> np.ndarray:
        """The linear predictor of a block of the sample's rows as they were, without the clusters' terms."""
        return next(self.linear_predictors(self.training_rows[block], self.design.sample.treatment[block]))

    def outcomes(self, rows: NewRows, *treatments: At) -> Iterator[np.ndarray]:
        """The mean outcome at each treatment, over all clusters."""
        design, propensity, adjustment = self.design, self.propensity(rows), self._adjuster(rows)
        for at, linear in zip(
            treatments, self.linear_predictors(NewRows(rows.x, propensity), *treatments), strict=True
        ):
            variance = self.cluster_variance(design.slope_multiplier(at, propensity))
            yield design.likelihood.mean(linear, variance) + adjustment(design.blend(at))

    def linear_predictors(self, rows: NewRows, *treatments: At) -> Iterator[np.ndarray]:
        """Without the clusters' terms."""
        propensity, level = by_column(self.propensity(rows)).astype(np.float32), self.design.level_at(rows.x)
        known: dict[str, np.ndarray] = {}

        def term(name: str, *columns: np.ndarray) -> np.ndarray:
            if name not in known or len(columns) > 2:
                known[name] = self.term(name, *columns)
            return known[name]

        for at in treatments:
            treatment = np.broadcast_to(at, len(rows.x))
            columns = self.design.sample.treatment_kind.columns(treatment).astype(np.float32)
            inputs = self._inputs(Inputs(rows.x, propensity, treatment, columns, level))
            yield self.design.offset + self.structure(term, inputs)

    def term(self, name: str, *columns: np.ndarray) -> np.ndarray:
        if not columns:
            return self.variables[name][:, None].astype(np.float32)
        x = np.column_stack(columns)
        scaling = self.design.scaling.first(x.shape[1])
        return predict(self.variables[name], scaling(x), scaling.kinds)

    def cluster_terms(self, cluster: np.ndarray, slope_multiplier: np.ndarray) -> np.ndarray:
        """What the rows' own clusters add to the linear predictor."""
        draws, design = self.variables, self.design
        total = draws["cluster_scale"][:, None] * draws["cluster_offset"][:, cluster]
        if design.context is not None:
            total += draws["cluster_context"] @ design.context[cluster].T
        if design.form.cluster_slopes:
            total += draws["slope_scale"][:, None] * draws["slope_offset"][:, cluster] * slope_multiplier
        return total

    def cluster_variance(self, slope_multiplier: np.ndarray) -> np.ndarray | float:
        """Of those terms, over the population of clusters. Only a link needs it."""
        draws, design = self.variables, self.design
        if design.sample.cluster is None or design.likelihood.additive:
            return 0.0
        variance = draws["cluster_scale"][:, None] ** 2
        if design.context is not None:
            variance = variance + np.var(draws["cluster_context"] @ design.context.T, 1, keepdims=True)
        if design.form.cluster_slopes:
            variance = variance + (draws["slope_scale"][:, None] * slope_multiplier) ** 2
        return variance

    def propensity(self, rows: NewRows) -> np.ndarray:
        model, sample = self.design.propensity_model, self.design.sample
        if rows.propensity is not None:
            return rows.propensity
        propensity = rows.known_propensity(sample.constant_propensity) if model is None else model.predict(rows.x)
        return sample.treatment_kind.clip(propensity)

    def _inputs(self, given: Inputs) -> Inputs:
        """What the linear predictor takes, if rows are assigned a treatment."""
        return given

    def _adjustment(self, rows: NewRows, contrast: Contrast) -> np.ndarray | float:
        blend = self.design.blend
        return self._adjuster(rows)((blend(contrast.treatment).T - blend(contrast.against).T).T / contrast.per)

    def _adjuster(self, rows: NewRows) -> Callable[[np.ndarray], np.ndarray | float]:
        """The function from a blend of the anchors to what the adjustments add to that blend of mean outcomes."""
        design, x, drawn = self.design, rows.x, self.adjustments
        tail_draw, wander, correction = drawn.tail_draw, drawn.wander, drawn.correction
        distances = None if wander is None else design.wander(x)
        spread = np.ones(1, np.float32) if correction is None or design.form.robust_groups else design.mean_spread_at(x)

        @cache
        def tail_means(anchor: int) -> np.ndarray:
            assert design.tails is not None
            at = design.anchors[anchor]
            return design.spread_at(x, at) * design.tails.mean(x, at, design.noise_scaling)

        def adjustment(blend: np.ndarray) -> np.ndarray | float:
            shares, parts = by_column(blend).astype(np.float32), []
            if design.tails is not None and tail_draw is not None and shares.any():
                parts.append(reduce(np.add, (w * tail_means(k) for k, w in enumerate(shares) if w.any()))[tail_draw])
            if wander is not None and distances is not None:
                parts.append(wander @ (shares * distances))
            if correction is not None:
                parts.append(correction @ (shares * spread))
            return reduce(np.add, parts) if parts else 0.0

        return adjustment

    def _over_blocks(self, name: str, rows: NewRows) -> np.ndarray:
        """A term of the effect. If it splits on a known propensity that the rows lack, its mean over that."""
        arguments, blocks = self.structure.arguments[name], self.design.blocks
        if arguments < 2:
            return self.term(name, *[rows.x][:arguments])
        if rows.propensity is not None or blocks is None:
            return self.term(name, rows.x, self.propensity(rows))
        classes = zip(blocks.values, blocks.chances(rows.x, self.design.scaling), strict=True)
        return reduce(np.add, (chance * self.term(name, rows.x, np.tile(e, (len(chance), 1))) for e, chance in classes))
