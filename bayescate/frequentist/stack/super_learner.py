"""A stack of models with non-negative weights (van der Laan, Polley and Hubbard 2007)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from bayescate.core.folds import assign_folds, splits_of
from bayescate.core.models import FittedModel, Target, check_model, cross_fit
from bayescate.core.models.features import one_hot
from bayescate.core.seeds import derive, root_seed, stream
from bayescate.data.aliases import ColumnLike, Model, Seed, TableLike
from bayescate.data.encoding import Encoder
from bayescate.data.frames import as_column, as_frame, factorize, finite_numbers, require_cells, require_width
from bayescate.data.notices import require_choice, require_count
from bayescate.frequentist.stack.libraries import NAMES, named_library


@dataclass(eq=False, repr=False)
class SuperLearner(RegressorMixin, BaseEstimator):
    """Combine several models, with the weights that best predict held-out rows.

    It is every frequentist estimator's default model. It predicts a conditional mean: for a target of 0 and 1 that is a
    probability, and classifiers may be members. The weights are found by non-negative least squares.

    Parameters
    ----------
    library : {"fast", "paper", "paper+lasso"}, list or dict, default="fast"
        The members. "fast" is the mean, a penalised linear model and soft trees. "paper" is boosting, a neural network
        and a forest of 1,000 trees, as in Jacob (2021). A list or a dictionary holds your own scikit-learn estimators.
    folds : int, optional
        The number of folds for finding the weights: 3 with "fast", and otherwise 10.
    random_state : int or numpy.random.Generator, optional
        The seed of the folds, and of the members that have none.
    n_jobs : int, optional
        The number of cores, or -1 for all. One by default.

    Attributes
    ----------
    weights_ : Series
        Each member's weight. They sum to one.
    n_features_in_ : int
        The number of covariates in the fit.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> stack = bc.SuperLearner(random_state=0).fit(study.X, study.outcome)
    >>> list(stack.weights_.index)
    ['mean', 'linear', 'soft trees']
    """

    library: str | Sequence[Model] | Mapping[str, Model] = "fast"
    folds: int | None = None
    random_state: Seed = None
    n_jobs: int | None = None

    def fit(self, X: TableLike, y: ColumnLike, sample_weight: ColumnLike = None, groups: ColumnLike = None) -> Self:
        """Find the weights, and fit each member that has one to all rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)
            The covariates. They may have missing values, and in a frame, categories.
        y : array-like of shape (rows,)
            The target, as numbers.
        sample_weight : array-like of shape (rows,), optional
            The rows' weights. Rows of weight zero take no part.
        groups : array-like of shape (rows,), optional
            Rows that share a label stay in one fold.

        Returns
        -------
        self
            The fitted stack.
        """
        self._encoder = None if isinstance(X, np.ndarray) and X.ndim == 2 else Encoder.of(as_frame(X))
        x = self._matrix(X)
        require_cells(*x.shape)
        self.n_features_in_ = x.shape[1] if self._encoder is None else len(self._encoder.columns)
        y = finite_numbers(as_column(y, "y", len(x)), "y")
        weight = None if sample_weight is None else as_column(sample_weight, "sample_weight", len(x)).to_numpy(float)
        units = np.arange(len(x)) if groups is None else np.asarray(groups)
        units = units if units.dtype.kind == "i" else factorize(pd.Series(units))[0]
        if weight is not None and not weight.all() and weight.any():
            x, y, units, weight = (values[weight > 0] for values in (x, y, units, weight))
        self._range = np.array([y.min(), y.max()]) if np.isin(y, [y.min(), y.max()]).all() else None
        binary = self._range is not None and self._range[0] < self._range[1]
        if binary:
            y = (y == y.max()) * 1.0
        self.check_members("library", binary=binary, weighted=weight is not None)
        members, seed = self.members(binary), root_seed(self.random_state)
        weights = self._weights(list(members.values()), Target(None, x, y, weight, units, self._encoder), binary, seed)
        self.weights_ = pd.Series(weights, list(members), name="weight")
        self._fitted = [
            (share, FittedModel(model, x, y, weight, units, derive(seed, name), self._encoder))
            for share, (name, model) in zip(weights, members.items(), strict=True)
            if share > 0
        ]
        return self

    def predict(self, X: TableLike) -> np.ndarray:
        """Predict the mean of the target.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)
            The covariates, as in `fit`.

        Returns
        -------
        ndarray of shape (rows,)
            The weighted mean of the members' predictions.
        """
        check_is_fitted(self)
        x = self._matrix(X)
        # A stack from an earlier release did not count its columns.
        if self._encoder is None and hasattr(self, "n_features_in_"):
            require_width(x.shape[-1], self.n_features_in_)
        mean = np.sum([share * model.predict(x) for share, model in self._fitted], 0)
        return mean if self._range is None else self._range[0] + np.ptp(self._range) * mean.clip(0, 1)

    @available_if(lambda stack: getattr(stack, "_range", ()) is not None)
    def predict_proba(self, X: TableLike) -> np.ndarray:
        """Predict the chances of a target that has two values. After a fit to any other, this method is absent.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)
            The covariates, as in `fit`.

        Returns
        -------
        ndarray of shape (rows, 2)
            The probabilities of the lower value and of the higher.
        """
        mean = self.predict(X)
        assert self._range is not None
        chance = (mean - self._range[0]) / (np.ptp(self._range) or 1)
        return np.column_stack([1 - chance, chance])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _matrix(self, X: TableLike) -> np.ndarray:
        if self._encoder is None:
            if np.iscomplexobj(x := np.asarray(X)):
                raise ValueError("X must be real numbers, but its type is complex. Convert it first.")
            return x.astype(float, copy=False)
        return one_hot(self._encoder, self._encoder.encode(self._encoder.match(X)))

    def members(self, binary: bool) -> dict[str, Model]:
        """The library's models by name.

        :meta private:
        """
        if isinstance(self.library, str):
            require_choice("library", self.library, NAMES)
            return named_library(self.library, binary)
        if isinstance(self.library, Mapping):
            return dict(self.library)
        return {f"{number} {type(model).__name__}": model for number, model in enumerate(self.library, start=1)}

    def check_members(self, argument: str, *, binary: bool, weighted: bool) -> None:
        """Refuse a member that cannot do its job.

        :meta private:
        """
        if self.folds is not None:
            require_count("folds", self.folds, 2)
        if not (members := self.members(binary)):
            raise ValueError("SuperLearner's library is empty. Give it at least one model.")
        for name, model in members.items():
            check_model(model, f"{argument}[{name!r}]", binary=binary, weighted=weighted)

    def _weights(self, models: list[Model], data: Target, binary: bool, seed: int) -> np.ndarray:
        count = self.folds or (3 if self.library == "fast" else 10)
        folds = assign_folds(data.values if binary else np.zeros(len(data.x)), data.units, count, stream(seed, "stack"))
        if len(models) == 1 or folds.max() == 0:
            return np.full(len(models), 1 / len(models))
        held_out = [cross_fit(replace(data, model=model), splits_of(folds), seed, self.n_jobs) for model in models]
        root = np.ones(len(data.x)) if data.weight is None else np.sqrt(data.weight)
        errors = root[:, None] * (np.column_stack([fit.training for fit in held_out]) - data.values[:, None])
        errors /= np.linalg.norm(errors, axis=0).min() or 1
        # With a row of ones appended, the solution is proportional to the best weights that sum to one.
        weights = nnls(np.vstack([errors, np.ones(len(models))]), np.append(np.zeros(len(errors)), 1))[0]
        return weights / weights.sum()

    def with_weights(self, weights: np.ndarray) -> "SuperLearner":
        """A copy that refits the members but not their weights.

        :meta private:
        """
        return _FixedStack(self.library, self.folds, self.random_state, self.n_jobs, tuple(weights))


@dataclass(eq=False, repr=False)
class _FixedStack(SuperLearner):
    """Refits the members but not their weights."""

    fixed: tuple[float, ...] = ()

    def _weights(self, models: list[Model], data: Target, binary: bool, seed: int) -> np.ndarray:
        return np.array(self.fixed)
