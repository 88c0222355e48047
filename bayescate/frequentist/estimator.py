"""What every frequentist estimator shares: its nuisance fits, and doubly robust averages."""

from dataclasses import KW_ONLY, dataclass

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from bayescate.core.models import check_model
from bayescate.core.sample import Sample, require_arms
from bayescate.core.seeds import derive
from bayescate.core.treatments import Arms
from bayescate.data.aliases import Model, Seed
from bayescate.frequentist.crossfitting.layout import Layout
from bayescate.frequentist.crossfitting.nuisances import Nuisances
from bayescate.frequentist.crossfitting.splitting import Splitting
from bayescate.frequentist.crossfitting.stages import Sharing, Stages
from bayescate.frequentist.crossfitting.strata import find_strata
from bayescate.frequentist.result import CrossFitted
from bayescate.frequentist.storage import SavedAsPickle

DEFAULT_SPLITTING = Splitting()


@dataclass(eq=False, repr=False)
class FrequentistEstimator(SavedAsPickle):
    """An estimator built on cross-fitted models of the outcome and the treatment.

    Parameters
    ----------
    outcome_model : scikit-learn estimator, optional
        For the mean outcome; `SuperLearner()` by default. It gets a matrix of numbers with one-hot categories, or X's
        columns if it picks them by name.
    propensity_model : scikit-learn estimator, optional
        A classifier for the chance of treatment, or for a dose a regressor; `SuperLearner()` by default. Averages are
        doubly robust, so they use both models even where the rows' effects do not.
    splitting : Splitting, default=Splitting()
        Which rows train the models that predict which.
    random_state : int or numpy.random.Generator, optional
        The seed. Give one to get the same numbers in every run.
    n_jobs : int, default=-1
        The number of cores, or -1 for all. The numbers do not depend on it.
    progressbar : bool, default=True
        Whether to show progress.

    Attributes
    ----------
    folds_ : Series
        Each training row's fold for the outcome's and the propensity's models, in the first repeat.
    stack_weights_ : DataFrame
        The mean weight of each member of `SuperLearner` in each function that was fitted.
    """

    _: KW_ONLY
    outcome_model: Model = None
    propensity_model: Model = None
    splitting: Splitting = DEFAULT_SPLITTING
    random_state: Seed = None
    n_jobs: int | None = -1
    progressbar: bool = True

    @property
    def folds_(self) -> pd.Series:
        """Each training row's nuisance fold, in the first repeat; -1 for a row of weight zero."""
        check_is_fitted(self)
        folds = self._sample.on_whole_index(self._result.nuisances.repeats[0].folds(), -1)
        return pd.Series(folds, self._sample.whole_index, name="fold")

    @property
    def stack_weights_(self) -> pd.DataFrame:
        """The mean weight of each member of `SuperLearner` (rows) in each function that was fitted (columns)."""
        check_is_fitted(self)
        return pd.DataFrame({role: weights for (role, _), weights in self._result.nuisances.stack_weights().items()})

    @property
    def result_(self) -> CrossFitted:
        return self._result

    def _check(self, sample: Sample) -> None:
        if not isinstance(self.splitting, Splitting):
            raise ValueError(f"splitting must be a Splitting, such as Splitting(folds=5), not {self.splitting!r}.")
        weighted, folds = sample.weight is not None, self.splitting.folds
        has_arms = isinstance(sample.treatment_kind, Arms)
        check_model(self.outcome_model, "outcome_model", binary=sample.binary, weighted=weighted)
        check_model(self.propensity_model, "propensity_model", binary=has_arms, weighted=weighted)
        require_arms(sample, folds, f"{folds} folds need", "Use fewer, with splitting=Splitting(folds=2), or add data.")

    def _fit(self, sample: Sample, seed: int) -> None:
        self.fit_sharing(sample, seed, Sharing())

    def fit_sharing(self, sample: Sample, seed: int, sharing: Sharing) -> None:
        """Fit with the nuisance fits that other learners have made of this sample.

        :meta private:
        """
        # The user's own models are left to deal with the categories as they see fit.
        strata = find_strata(sample, with_categories=self.outcome_model is None and self.propensity_model is None)
        layouts = [Layout(derive(seed, repeat), strata=strata) for repeat in range(self.splitting.repeats)]
        self._sample, self._result = sample, self.cross_fit(sample, layouts, sharing)

    def cross_fit(self, sample: Sample, layouts: list[Layout], sharing: Sharing) -> CrossFitted:
        """Fit with one layout for each repeat.

        :meta private:
        """
        own = any(getattr(self, name, None) is not None for name in ("outcome_model", "effect_model"))
        repeats = [Stages(sample, self.splitting, one.seed, sharing, self.n_jobs, not own, one) for one in layouts]
        return self._estimate(Nuisances(repeats, self.outcome_model, self.propensity_model))

    def _estimate(self, nuisances: Nuisances) -> CrossFitted:
        """Fit whatever gives the effects."""
        raise NotImplementedError
