"""What every frequentist estimator shares: its nuisance fits, and doubly robust averages."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from bayescate.core.averages import AverageRequest, Scores
from bayescate.core.calibration import RECALIBRATED, was_recalibrated
from bayescate.core.estimator import Estimator, NewRows, document_parameters
from bayescate.core.features import one_hot
from bayescate.core.models import check_model
from bayescate.core.seeds import derive
from bayescate.data.sample import Sample, require_arms
from bayescate.frequentist.layout import Layout
from bayescate.frequentist.splitting import Splitting
from bayescate.frequentist.stages import Sharing, Stages
from bayescate.frequentist.strata import find_strata

DEFAULT_SPLITTING = Splitting()


@dataclass(eq=False, repr=False)
class FrequentistEstimator(Estimator):
    """outcome_model, propensity_model : any scikit-learn estimators; `SuperLearner()` by default. They get a matrix
        of numbers with one-hot categories, or X's columns if they pick them by name.
        Averages are doubly robust, so they use both.
    splitting : a `Splitting`.
    random_state, n_jobs, progressbar : the seed, the number of cores (-1 for all) and whether to show progress.
    """

    _: KW_ONLY
    outcome_model: Any = None
    propensity_model: Any = None
    splitting: Splitting = DEFAULT_SPLITTING
    random_state: Any = None
    n_jobs: int | None = -1
    progressbar: bool = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        document_parameters(cls, FrequentistEstimator)

    @property
    def folds_(self) -> pd.Series:
        """Each training row's nuisance fold, in the first repeat; -1 for a row of weight zero."""
        check_is_fitted(self)
        return pd.Series(
            self._sample.on_whole_index(self._stages[0].folds(), -1), self._sample.whole_index, name="fold"
        )

    @property
    def stack_weights_(self) -> pd.DataFrame:
        """The mean weight of each member of `SuperLearner` (rows) in each function that was fitted (columns)."""
        check_is_fitted(self)
        return pd.DataFrame({role: weights for (role, _), weights in self._stack_weights().items()})

    def _stack_weights(self) -> dict[tuple[str, str], pd.Series]:
        weights: dict[tuple[str, str], list[pd.Series]] = {}
        for stages in self._stages:
            for name, fit in stages.used.items():
                for fitted in fit.models:
                    if hasattr(fitted.model, "weights_") and isinstance(fitted.model.weights_, pd.Series):
                        weights.setdefault(name, []).append(fitted.model.weights_)
        return {name: pd.concat(parts, axis=1).mean(axis=1) for name, parts in weights.items()}

    def _check(self, sample: Sample) -> None:
        if not isinstance(self.splitting, Splitting):
            raise ValueError(f"splitting must be a Splitting, such as Splitting(folds=5), not {self.splitting!r}.")
        weighted, folds = sample.weight is not None, self.splitting.folds
        check_model(self.outcome_model, "outcome_model", binary=sample.binary, weighted=weighted)
        check_model(self.propensity_model, "propensity_model", binary=True, weighted=weighted)
        require_arms(sample, folds, f"{folds} folds need", "Use fewer, with splitting=Splitting(folds=2), or add data.")

    def _fit(self, sample: Sample, seed: int, sharing: Sharing | None = None) -> None:
        # The user's own models are left to deal with the categories as they see fit.
        strata = find_strata(sample, with_categories=self.outcome_model is None and self.propensity_model is None)
        layouts = [Layout(derive(seed, repeat), strata=strata) for repeat in range(self.splitting.repeats)]
        self._fit_layouts(sample, layouts, sharing or Sharing())

    def _fit_layouts(self, sample: Sample, layouts: list[Layout], sharing: Sharing) -> None:
        own = any(getattr(self, name, None) is not None for name in ("outcome_model", "effect_model"))
        self._sample, self._unit = sample, 1.0 if own else sample.spread
        self._stages = [
            Stages(sample, self.splitting, layout.seed, sharing, self.n_jobs, not own, layout) for layout in layouts
        ]
        self._estimate()

    def _estimate(self) -> None:
        """Fit whatever gives the effects, from `_stages`."""
        raise NotImplementedError

    def _scorer(self) -> Any:
        """A function from `NewRows` to effects that holds none of the training rows."""
        raise NotImplementedError

    def _effect_as_held_out(self, rows: NewRows, layouts: list[Layout], places: np.ndarray) -> np.ndarray:
        """A resample's effects at rows that it left out, found as those at `places` of the original `layouts` were."""
        return self._scorer()(rows)

    def _held_out_folds(self) -> np.ndarray | None:
        return None if self.splitting.last_stage == "in_sample" else self._stages[0].folds(last_stage=True)

    def _problems(self) -> list[str]:
        fits = (stages.covariate_propensity(self.propensity_model) for stages in self._stages)
        return super()._problems() + [RECALIBRATED] * any(map(was_recalibrated, fits))

    def _propensity(self) -> np.ndarray:
        return np.median([stages.propensity(self.propensity_model) for stages in self._stages], 0)

    def _propensity_at(self, rows: NewRows) -> np.ndarray:
        if self._sample.propensity is not None:
            return super()._propensity_at(rows)
        x = one_hot(self._sample.encoder, rows.x)
        fits = (stages.covariate_propensity(self.propensity_model) for stages in self._stages)
        return self._overlap.clip(np.median([fit.predict(x) for fit in fits], 0))

    def _centred_outcome(self) -> np.ndarray:
        means = [stages.mean_outcome(self.outcome_model) for stages in self._stages]
        return self._stages[0].outcome - np.median(means, 0)

    def _scores(self) -> Scores:
        """Fitted on first use, for a learner whose effects do not need them."""
        sample, first = self._sample, self._stages[0]
        means = np.median([stages.arm_means(self.outcome_model) for stages in self._stages], 0)
        control, treated = (sample.centre if first.standardised else 0.0) + self._unit * means
        leverage = 0.0 if first.layout.strata is None else first.layout.strata.leverage(sample)
        return Scores(sample, self._propensity(), control, treated, first.comparable, leverage, first.allows_for_skew)

    def _average(self, request: AverageRequest) -> pd.DataFrame:
        return self._scores().average(request)
