"""Bootstrap intervals around any frequentist estimator."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from bayescate.core.averages import AverageRequest, Scores
from bayescate.core.estimator import Columns, Estimator, NewRows, row_labels
from bayescate.core.seeds import derive
from bayescate.data.notices import counted, require_choice, require_count
from bayescate.data.sample import Sample, require_arms
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.resampling import OUTER_FOLDS, Refits, Scheme, refit_all, require_room, spread_of
from bayescate.frequentist.stages import Sharing

BLOCK_VALUES = 10_000_000


@dataclass(eq=False, repr=False)
class Bootstrap(Estimator):
    """Refits an estimator on resamples drawn within arms, or of whole clusters, to give each row an interval.

    The estimates and averages are those of `estimator_`, the fit to the data as it is.

    Parameters
    ----------
    estimator : a meta-learner, `CausalForest` or `CausalBoosting`.
    resamples : how many to draw.
    interval : "normal" (the estimate ± a multiple of the resamples' sd) or "percentile".
    scheme : "out_of_bag" takes a training row's spread from the resamples that left it out. "folds" is the
        paper's: it resamples the training part of each of five outer folds, at five times the cost.
    refit_weights : whether each resample also finds `SuperLearner`'s weights anew, at several times the cost.
    memory_limit : gigabytes for the resamples' models, which only intervals at new rows need. Past it, none are kept.
    random_state : the estimator's by default.
    n_jobs, progressbar : the number of processes (-1 for all cores) and whether to show progress.
    """

    estimator: FrequentistEstimator
    resamples: int = 500
    _: KW_ONLY
    interval: str = "normal"
    scheme: str = "out_of_bag"
    refit_weights: bool = False
    memory_limit: float = 2.0
    random_state: Any = None
    n_jobs: int | None = -1
    progressbar: bool = True

    def effect_draws(self, X: Any = None, *, propensity: Any = None) -> xr.DataArray:
        """Each resample's estimate: (resample, row). A training row is NaN in the resamples that held it."""
        index, draws = self._by_row(X, propensity, self._draws_or_refuse)
        coords = {"resample": np.arange(len(self._refits.draws)), "row": row_labels(index)}
        return xr.DataArray(self._sample.possible(draws.astype(float)), coords, name="effect")

    def _check(self, sample: Sample) -> None:
        if not isinstance(self.estimator, FrequentistEstimator):
            raise ValueError(
                f"Bootstrap takes a frequentist estimator such as DRLearner(), not {self.estimator!r}. "
                "BCF and CausalBART have intervals of their own."
            )
        require_count("resamples", self.resamples, 2)
        require_choice("interval", self.interval, ("normal", "percentile"))
        require_choice("scheme", self.scheme, ("out_of_bag", "folds"))
        self.estimator._check(sample)
        if self.scheme == "folds":
            require_arms(sample, OUTER_FOLDS, "The outer folds need", "Use scheme='out_of_bag'.")
        require_room(sample, self.resamples)

    def _given_seed(self) -> Any:
        return self.estimator.random_state if self.random_state is None else self.random_state

    def _fit(self, sample: Sample, seed: int) -> None:
        self._fit_estimator(sample, seed, Sharing())
        resample_together([self], self._label("resampling"))

    def _fit_estimator(self, sample: Sample, seed: int, sharing: Sharing) -> None:
        self._refits: Refits
        self._sample, self.estimator_ = sample, self.estimator._copy(n_jobs=self.n_jobs, progressbar=self.progressbar)
        self._scheme = Scheme(self.resamples, self.scheme == "folds", self.refit_weights, derive(seed, "bootstrap"))
        self.estimator_._fit(sample, self.estimator_._root_seed(seed), sharing)

    def _draws(self, rows: NewRows) -> np.ndarray | None:
        return None if self._refits.scorers is None else self._refits.at(rows, self.n_jobs)

    def _draws_or_refuse(self, rows: NewRows | None) -> np.ndarray:
        draws = self._refits.draws if rows is None else self._draws(rows)
        if draws is None:
            raise ValueError(
                f"The resamples' models passed memory_limit={self.memory_limit} GB and were not kept, so new rows "
                "have no interval. Raise the limit and fit again, or use predict(X) for the estimate alone."
            )
        return draws

    def _effect(self, rows: NewRows | None, level: float | None) -> Columns:
        estimate = self.estimator_._effect(rows, None)["estimate"]
        if level is None:
            return {"estimate": estimate}
        size, percentile = max(BLOCK_VALUES // len(self._refits.draws), 1), self.interval == "percentile"
        blocks = (slice(start, start + size) for start in range(0, max(len(estimate), 1), size))
        draws = (
            self._refits.draws[:, block] if rows is None else self._draws_or_refuse(rows[block]) for block in blocks
        )
        spread = np.hstack([spread_of(block, level, self._refits.quantiles if percentile else None) for block in draws])
        if percentile:
            return {"estimate": estimate, "lower": spread[0], "upper": spread[1]}
        # With few resamples, a row may never have been left out twice. It gets the typical row's spread.
        spread = np.where(np.isnan(spread), np.nanmedian(spread) if len(spread) else 0, spread)
        margin = stats.norm.ppf((1 + level) / 2) * spread
        return {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}

    def _effect_set_aside(self, rows: NewRows, level: float | None) -> Columns:
        if self._refits.scorers is not None:
            return super()._effect_set_aside(rows, level)
        absent = {} if level is None else dict.fromkeys(("lower", "upper"), np.full(len(rows.x), np.nan))
        return super()._effect_set_aside(rows, None) | absent

    def _problems(self) -> list[str]:
        problems = self.estimator_._problems()
        if rare := int(np.sum(np.sum(~np.isnan(self._refits.draws), 0) < 2)):
            problems.append(
                f"Fewer than two resamples left out {counted(rare)}, whose intervals therefore say little. "
                "Raise resamples to 100 or more."
            )
        return problems

    def _average(self, request: AverageRequest) -> pd.DataFrame:
        return self.estimator_._average(request)

    def _propensity(self) -> np.ndarray:
        return self.estimator_._propensity()

    def _propensity_at(self, rows: NewRows) -> np.ndarray:
        return self.estimator_._propensity_at(rows)

    def _scores(self) -> Scores:
        return self.estimator_._scores()

    def _held_out_folds(self) -> np.ndarray | None:
        return self.estimator_._held_out_folds()


def resample_together(bootstraps: list[Bootstrap], label: str | None) -> None:
    """Finish bootstraps of one sample and one scheme, whose estimators are fitted."""
    first, limits = bootstraps[0], [1e9 * one.memory_limit for one in bootstraps]
    results = refit_all([one.estimator_ for one in bootstraps], first._scheme, limits, first.n_jobs, label)
    for bootstrap, refits in zip(bootstraps, results, strict=True):
        bootstrap._refits = refits
