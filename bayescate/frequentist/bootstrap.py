"""Bootstrap intervals around any frequentist estimator."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import xarray as xr
from scipy import stats

from bayescate.core.compliers.compliance import Compliance
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.core.outcomes import SURVIVAL
from bayescate.core.results import Columns, NewRows, NoDrawsAtNewRows, Result
from bayescate.core.sample import Sample, require_arms
from bayescate.core.scores import Scores
from bayescate.core.seeds import derive
from bayescate.core.treatments import A_DOSE, AN_INSTRUMENT, SEVERAL_ARMS, TWO_ARMS, Contrast
from bayescate.data.aliases import ColumnLike, Seed, TableLike
from bayescate.data.notices import counted, require_choice, require_count
from bayescate.frequentist.crossfitting.stages import Sharing
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.refits import OUTER_FOLDS, Refits, Scheme, refit_all, require_room, spread_of
from bayescate.frequentist.result import CrossFitted
from bayescate.frequentist.storage import SavedAsPickle

BLOCK_VALUES = 10_000_000


@dataclass(frozen=True, eq=False)
class Resampled(Result):
    """The fit to the data as it is, with intervals from its refits."""

    fit: CrossFitted
    refits: Refits
    percentile: bool
    memory_limit: float
    n_jobs: int | None

    @property
    def sample(self) -> Sample:
        return self.fit.sample

    @property
    def interval(self) -> str:
        return "bootstrap"

    @property
    def folds(self) -> np.ndarray | None:
        return self.fit.folds

    def propensity(self, rows: NewRows | None = None) -> np.ndarray:
        return self.fit.propensity(rows)

    def scores(self) -> Scores:
        return self.fit.scores()

    def compliance(self) -> Compliance:
        return self.fit.compliance()

    def draws(self, rows: NewRows | None, contrast: Contrast) -> np.ndarray | None:
        if rows is None:
            return contrast.of(self.refits.draws)
        return None if self.refits.scorers is None else self.refits.at(rows, contrast, self.n_jobs)

    def require_scorers(self) -> None:
        if self.refits.scorers is None:
            raise NoDrawsAtNewRows(
                f"The resamples' models passed memory_limit={self.memory_limit} GB and were not kept, so new rows "
                "have no interval. Raise the limit and fit again, or use predict(X) for the estimate alone."
            )

    def effect(self, rows: NewRows | None, contrast: Contrast, level: float | None) -> Columns:
        estimate = self.fit.effect(rows, contrast, None)["estimate"]
        if level is None:
            return {"estimate": estimate}
        return self.fit.nuisances.widened(self._with_interval(estimate, rows, contrast, level), rows, level)

    def _with_interval(self, estimate: np.ndarray, rows: NewRows | None, contrast: Contrast, level: float) -> Columns:
        if rows is not None:
            self.require_scorers()
        refits, size = self.refits, max(BLOCK_VALUES // self.refits.draws[:, 0].size, 1)
        blocks = (slice(start, start + size) for start in range(0, max(len(estimate), 1), size))
        draws = (
            contrast[block].of(refits.draws[:, block])
            if rows is None
            else refits.at(rows[block], contrast[block], self.n_jobs)
            for block in blocks
        )
        spread = np.hstack([spread_of(block, level, refits.quantiles if self.percentile else None) for block in draws])
        if self.percentile:
            return {"estimate": estimate, "lower": spread[0], "upper": spread[1]}
        # With few resamples, a row may never have been left out twice. It gets the typical row's spread.
        spread = np.where(np.isnan(spread), np.nanmedian(spread) if len(spread) else 0, spread)
        margin = stats.norm.ppf((1 + level) / 2) * spread
        return {"estimate": estimate, "lower": estimate - margin, "upper": estimate + margin}

    def problems(self) -> list[str]:
        problems = self.fit.problems()
        if rare := int(np.sum(np.sum(~np.isnan(self.refits.draws[..., 0]), 0) < 2)):
            problems.append(
                f"Fewer than two resamples left out {counted(rare)}, whose intervals therefore say little. "
                "Raise resamples to 100 or more."
            )
        return problems


@dataclass(eq=False, repr=False)
class Bootstrap(SavedAsPickle):
    """Give each row an interval, by refitting a frequentist estimator on resamples of the data.

    Resamples are drawn within arms, or of whole clusters. The estimates and averages are those of `estimator_`, the
    fit to the data as it is. The intervals show how much the estimates vary, and do not allow for their bias.

    Parameters
    ----------
    estimator : estimator
        A meta-learner, `CausalForest` or `CausalBoosting`.
    resamples : int, default=500
        How many to draw. Use 100 or more.
    interval : {"normal", "percentile"}, default="normal"
        The estimate ± a multiple of the resamples' standard deviation, or their percentiles.
    scheme : {"out_of_bag", "folds"}, default="out_of_bag"
        "out_of_bag" takes a training row's spread from the resamples that left it out. "folds" is that of Jacob (2021):
        it resamples the training part of each of five outer folds, at five times the cost.
    refit_weights : bool, default=False
        Whether each resample repeats the whole fit of a `SuperLearner`, at over ten times the cost. By default the
        members keep their weights, and the default library's trees get a shorter chain.
    memory_limit : float, default=2.0
        Gigabytes for the resamples' models, which only intervals at new rows need. Past it, none are kept.
    random_state : int or numpy.random.Generator, optional
        The seed; by default the estimator's.
    n_jobs : int, default=-1
        The number of processes, or -1 for all cores. The numbers do not depend on it.
    progressbar : bool, default=True
        Whether to show progress.

    Attributes
    ----------
    estimator_ : estimator
        The fit to the data as it is.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.Bootstrap(bc.TLearner(), resamples=30, random_state=0, n_jobs=1)
    >>> model = model.fit(study.X, study.treatment, study.outcome, propensity=0.5)
    >>> list(model.effect(study.X.head(3)))
    ['estimate', 'lower', 'upper']
    """

    estimator: FrequentistEstimator
    resamples: int = 500
    _: KW_ONLY
    interval: str = "normal"
    scheme: str = "out_of_bag"
    refit_weights: bool = False
    memory_limit: float = 2.0
    random_state: Seed = None
    n_jobs: int | None = -1
    progressbar: bool = True
    serves = (TWO_ARMS, SEVERAL_ARMS, A_DOSE, AN_INSTRUMENT, SURVIVAL)

    @documented_like(Estimator.effect)
    def effect_draws(
        self,
        X: TableLike = None,
        *,
        treatment: ColumnLike = None,
        against: ColumnLike = None,
        propensity: TableLike = None,
    ) -> xr.DataArray:
        """Give each resample's estimate of each row's effect.

        Returns
        -------
        xarray.DataArray
            By `resample` and `row`. With several arms and none named, also by `treatment`. With no `X`, a row is NaN in
            the resamples that held it.
        """
        question = self._question(X, treatment, against, propensity)
        if question.rows is not None or self._sample.set_aside is not None:
            self.result_.require_scorers()
        return self._labelled_draws(question, {"resample": np.arange(len(self._refits.draws))})

    @property
    def result_(self) -> Resampled:
        percentile = self.interval == "percentile"
        return Resampled(self.estimator_.result_, self._refits, percentile, self.memory_limit, self.n_jobs)

    def _check(self, sample: Sample) -> None:
        if not isinstance(self.estimator, FrequentistEstimator):
            raise ValueError(
                f"Bootstrap takes a frequentist estimator such as DRLearner(), not {self.estimator!r}. "
                "BCF and CausalBART have intervals of their own."
            )
        require_count("resamples", self.resamples, 2)
        require_choice("interval", self.interval, ("normal", "percentile"))
        require_choice("scheme", self.scheme, ("out_of_bag", "folds"))
        self.estimator.check(sample)
        if self.scheme == "folds":
            require_arms(sample, OUTER_FOLDS, "The outer folds need", "Use scheme='out_of_bag'.")
        require_room(sample, self.resamples)

    def _given_seed(self) -> Seed:
        return self.estimator.random_state if self.random_state is None else self.random_state

    def _fit(self, sample: Sample, seed: int) -> None:
        resample_together([self], self.start(sample, seed, Sharing()), self._label("resampling"))

    def start(self, sample: Sample, seed: int, sharing: Sharing) -> Scheme:
        """Fit the estimator to the data as it is. `resample_together` does the rest.

        :meta private:
        """
        self._sample = sample
        self.estimator_ = self.estimator.unfitted(n_jobs=self.n_jobs, progressbar=self.progressbar)
        self.estimator_.fit_sharing(sample, self.estimator_.root_seed(seed), sharing)
        return Scheme(self.resamples, self.scheme == "folds", self.refit_weights, derive(seed, "bootstrap"))

    def finish(self, refits: Refits) -> None:
        """Keep the refits.

        :meta private:
        """
        self._refits = refits


def resample_together(bootstraps: Sequence[Bootstrap], scheme: Scheme, label: str | None) -> None:
    """Finish bootstraps that were started on one sample, with one scheme."""
    limits = [1e9 * one.memory_limit for one in bootstraps]
    results = refit_all([one.estimator_ for one in bootstraps], scheme, limits, bootstraps[0].n_jobs, label)
    for bootstrap, refits in zip(bootstraps, results, strict=True):
        bootstrap.finish(refits)
