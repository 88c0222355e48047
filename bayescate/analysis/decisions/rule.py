"""Learns a rule from a fit: once from all rows, to apply, and once without each fold, to measure."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from bayescate.analysis.decisions.costs import checked_budget, costs_in
from bayescate.analysis.decisions.doubt import Doubt
from bayescate.analysis.decisions.rationing import Ladder, Threshold, lottery
from bayescate.analysis.decisions.tree import Tree, grow
from bayescate.analysis.decisions.worth import Worth
from bayescate.analysis.fitting import FOLDS, Fits
from bayescate.analysis.tables.ranking import without_rounding_error
from bayescate.core.parallel import run_tasks
from bayescate.core.results import NewRows, possible_effect, with_rows_set_aside
from bayescate.core.seeds import derive
from bayescate.data.aliases import TableLike
from bayescate.frequentist.crossfitting.splitting import folds_for


class Rule:
    """From the first method of `fits`. Arms are codes, and `x`, `weights` and `costs` cover all rows of the fit's X."""

    def __init__(
        self,
        fits: Fits,
        cost: TableLike,
        budget: float | None,
        depth: int | None,
        minimise: bool,
        confounder: Mapping[str, float] | None,
    ) -> None:
        sample = fits.sample
        self._fits, self._sample, self._kind = fits, sample, sample.treatment_kind
        self.method, self.depth, self.sign = next(iter(fits.estimators)), depth, -1 if minimise else 1
        self.x, self.weights = sample.whole_x, sample.on_whole_index(sample.weights, 0.0)
        self.costs = costs_in(sample, cost)
        self.has_cost = bool(self.costs.any())
        self.budget = checked_budget(budget, self.has_cost)
        self.doubt = Doubt.of(confounder, fits, self.method)

    @cached_property
    def tree(self) -> Tree:
        return self._grow(np.zeros(len(self._sample), bool))

    def prices(self, costs: np.ndarray) -> np.ndarray:
        return costs if self.has_cost else np.broadcast_to(np.sign(self._kind.anchors), costs.shape)

    def ladder(self, effects: np.ndarray, costs: np.ndarray, margins: np.ndarray, tickets: np.ndarray) -> Ladder:
        gains = np.insert(self.sign * effects, 0, 0, 1) - costs - margins
        return Ladder(without_rounding_error(gains, self._sample), self.prices(costs), tickets)

    @cached_property
    def _tickets(self) -> np.ndarray:
        return lottery(self.x, self._sample.whole_index)

    @cached_property
    def own_ladder(self) -> Ladder:
        """From the estimates that the fit, or the comparison, gives its own rows."""
        fits, result, effects = self._fits, self._fits.result(self.method), []
        for contrast in self._kind.usual_contrasts():
            if fits.folds[self.method] is None:
                columns = possible_effect(result, None, contrast, None)
            else:
                columns = {"estimate": fits.held_out(self.method, contrast).estimates}
            effects.append(with_rows_set_aside(result, columns, contrast, None)["estimate"])
        return self.ladder(np.column_stack(effects), self.costs, self.doubt.at_all_rows(), self._tickets)

    @cached_property
    def own_arms(self) -> np.ndarray:
        return self.tree.arms(self.x) if self.depth else self.own_ladder.within(self.weights, self.budget)

    @property
    def study_as_new_rows(self) -> NewRows:
        known, aside = self._fits.result(self.method).sample.propensity, self._sample.set_aside
        if known is not None and aside is not None:
            known = None if aside.propensity is None else self._sample.on_whole_index(known.T, aside.propensity.T).T
        return NewRows(self.x, None if known is None else self._kind.clip(known))

    @cached_property
    def threshold(self) -> Threshold:
        """For new rows. They get the mean of the folds' models, so the study's rows must be scored that way too."""
        if self.budget is None:
            return Threshold()
        result, rows = self._fits.result(self.method), self.study_as_new_rows
        effects = [possible_effect(result, rows, one, None)["estimate"] for one in self._kind.usual_contrasts()]
        ladder = self.ladder(np.column_stack(effects), self.costs, self.doubt.at(NewRows(self.x)), self._tickets)
        return ladder.threshold(self.weights, self.budget)

    @cached_property
    def worth(self) -> Worth:
        return Worth(self._fits.scores, self.sign, self.costs[self._sample.kept])

    def _grow(self, held_out: np.ndarray) -> Tree:
        if not self.depth:
            raise ValueError("This rule is not a tree. Call policy with depth=1 or depth=2.")
        sample, worth, rows = self._sample, self.worth, ~held_out
        weights, margins = sample.weights[rows, None], self.doubt.without(held_out).at(None)
        gains, prices = weights * (worth.rewards - margins)[rows], weights * self.prices(worth.costs[rows])
        budget = None if self.budget is None else self.budget * weights.sum()
        return grow(sample.encoder, sample.x[rows], gains, prices, budget, self.depth)

    @cached_property
    def _held_out_ladders(self) -> tuple[list[Ladder], np.ndarray]:
        """One for each fold, and the folds."""
        held_out = [self._fits.held_out(self.method, contrast) for contrast in self._kind.usual_contrasts()]
        effects, folds, kept = (
            np.column_stack([one.estimates for one in held_out]),
            held_out[0].folds,
            self._sample.kept,
        )
        costs, tickets, ladders = self.costs[kept], self._tickets[kept], []
        for rows in _each_fold(folds):
            margins = self.doubt.without(rows).at(None) if folds.any() else self.doubt.at(None)
            ladders.append(self.ladder(effects[rows], costs[rows], margins[rows], tickets[rows]))
        return ladders, folds

    def by_fold(self, budget: float | None) -> tuple[np.ndarray, np.ndarray]:
        (ladders, folds), arms = self._held_out_ladders, np.empty(len(self._sample), int)
        for rows, ladder in zip(_each_fold(folds), ladders, strict=True):
            arms[rows] = ladder.within(self._sample.weights[rows], budget)
        return arms, folds

    @cached_property
    def held_out_arms(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.depth:
            return self.by_fold(self.budget)
        sample, n_jobs = self._sample, self._fits.estimators[self.method].n_jobs
        folds, arms = folds_for(sample, FOLDS, derive(self._fits.seed, 0)), np.empty(len(sample), int)
        _ = self.worth.rewards  # before the threads ask for them
        trees = run_tasks(lambda _, rows: self._grow(rows), None, _each_fold(folds), n_jobs, where="here")
        for rows, tree in zip(_each_fold(folds), trees, strict=True):
            arms[rows] = tree.arms(sample.x[rows])
        return arms, folds


def _each_fold(folds: np.ndarray) -> list[np.ndarray]:
    return [folds == fold for fold in range(folds.max() + 1)]
