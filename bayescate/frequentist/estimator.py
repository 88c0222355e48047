"""What every frequentist estimator shares: its nuisance fits, and doubly robust averages."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from bayescate.core.averages import AverageRequest, Scores
from bayescate.core.estimator import Estimator, NewRows, document_parameters
from bayescate.core.features import one_hot
from bayescate.core.models import check_model
from bayescate.core.seeds import derive
from bayescate.data.sample import Sample, require_arms
from bayescate.frequentist.splitting import Splitting
from bayescate.frequentist.stages import Sharing, Stages

DEFAULT_SPLITTING = Splitting()


@dataclass(eq=False, repr=False)
class FrequentistEstimator(Estimator):
    """outcome_model, propensity_model : any scikit-learn estimators; `SuperLearner()` by default. They get a matrix
        of numbers with one-hot categories. Averages are doubly robust, so they use both.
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
        self._sample, sharing = sample, sharing or Sharing()
        own = any(getattr(self, name, None) is not None for name in ("outcome_model", "effect_model"))
        self._stages = [
            Stages(sample, self.splitting, derive(seed, repeat), sharing, self.n_jobs, standardised=not own)
            for repeat in range(self.splitting.repeats)
        ]
        self._unit = 1.0 if own else sample.spread
        self._estimate()

    def _estimate(self) -> None:
        """Fit whatever gives the effects, from `_stages`."""
        raise NotImplementedError

    def _scorer(self) -> Any:
        """A function from `NewRows` to effects that holds none of the training rows."""
        raise NotImplementedError

    def _held_out_folds(self) -> np.ndarray | None:
        return None if self.splitting.last_stage == "in_sample" else self._stages[0].folds(last_stage=True)

    def _propensity(self) -> np.ndarray:
        return np.median([stages.propensity(self.propensity_model).training for stages in self._stages], 0)

    def _propensity_at(self, rows: NewRows) -> np.ndarray:
        if self._sample.propensity is not None:
            return super()._propensity_at(rows)
        x = one_hot(self._sample.encoder, rows.x)
        fits = (stages.propensity(self.propensity_model) for stages in self._stages)
        return self._overlap.clip(np.median([fit.predict(x) for fit in fits], 0))

    def _centred_outcome(self) -> np.ndarray:
        means = [stages.mean_outcome(self.outcome_model).training for stages in self._stages]
        return self._stages[0].outcome - np.median(means, 0)

    def _scores(self) -> Scores:
        """Fitted on first use, for a learner whose effects do not need them."""
        shift = self._sample.centre if self._stages[0].standardised else 0.0
        means = (
            np.median([stages.mean_outcome(self.outcome_model, arm).training for stages in self._stages], 0)
            for arm in (0, 1)
        )
        return Scores(self._sample, self._propensity(), *(shift + self._unit * mean for mean in means))

    def _average(self, request: AverageRequest) -> pd.DataFrame:
        return self._scores().average(request)
