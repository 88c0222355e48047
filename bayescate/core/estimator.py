"""The interface that every estimator shares."""

import importlib
import os
import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, estimator_html_repr
from sklearn.utils.validation import check_is_fitted

from bayescate.core.cautions import far_rows, unsupported_contrast
from bayescate.core.compiling import announcing_compilation
from bayescate.core.docstrings import documented_like, inherit_fields
from bayescate.core.fit_card import fit_card
from bayescate.core.results import (
    NewRows,
    Result,
    at_all_rows,
    average_effect,
    possible_effect,
    supported,
    with_rows_set_aside,
)
from bayescate.core.sample import Sample, check_sample, paired_parts, with_columns
from bayescate.core.seeds import root_seed
from bayescate.core.survival.correction import allowing_for_censoring
from bayescate.core.target import target_averages
from bayescate.core.treatments import AN_INSTRUMENT, SEVERAL_ARMS, TWO_ARMS, Arms, Contrast
from bayescate.core.treatments.base import Rows
from bayescate.data.aliases import ColumnLike, Seed, Setting, TableLike
from bayescate.data.frames import as_frame, shared_index
from bayescate.data.notices import require_share, warn


class Question(NamedTuple):
    """Which effects a call asks for, at which rows."""

    index: pd.Index
    rows: NewRows | None  # None for all rows that `fit` was given
    contrasts: list[Contrast]
    by_arm: bool  # whether the answer has an entry for each arm


class Estimator(BaseEstimator):
    """The interface that every estimator shares.

    A subclass lists what it `serves`, and supplies `_fit` and `result_`. docs/architecture.md has the rest. Its
    docstring gains the parameters and the attributes that its bases describe.
    """

    serves: ClassVar[tuple[str, ...]] = (TWO_ARMS,)
    random_state: Seed
    n_jobs: int | None
    progressbar: bool
    _sample: Sample
    # How the command read the training file, as JSON. It is saved with the fit, so that `score` reads alike.
    file_reading_: str | None = None

    def __init_subclass__(cls, **options: Setting) -> None:
        super().__init_subclass__(**options)
        inherit_fields(cls, Estimator)

    def fit(
        self,
        X: TableLike,
        treatment: ColumnLike,
        outcome: ColumnLike,
        *,
        control: Hashable = None,
        propensity: TableLike = None,
        cluster: ColumnLike = None,
        sample_weight: ColumnLike = None,
        instrument: ColumnLike = None,
    ) -> Self:
        """Learn from a study how the treatment's effect depends on the covariates.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)
            What was known of each row before treatment. Numbers, text, categories, dates and missing values are all
            taken as they are, from NumPy, pandas, Polars or Arrow.
        treatment : array-like of shape (rows,), or Dose
            The arm that each row was in, of two or more. Wrap an amount, such as a price, in `Dose`.
        outcome : array-like of shape (rows,), Counts or Survival
            What was measured after treatment: a number, or one of two values. Wrap events over unequal exposures in
            `Counts`, and censored times in `Survival`.
        control : label, optional
            The control arm. It is needed unless the labels make it plain, as 0/1, no/yes and control/treated do.
        propensity : float, array-like, DataFrame or dict, optional
            The chance of treatment, where it is known, as in a trial: one number, or one for each row. For several
            arms, a frame or a mapping by arm. By default it is estimated.
        cluster : array-like of shape (rows,), optional
            Labels of rows that were sampled or treated together, such as villages. Intervals allow for them.
        sample_weight : array-like of shape (rows,), optional
            Sampling weights. Only their ratios matter. A row of weight zero takes no part in the fit, and is scored as
            a new row.
        instrument : array-like of shape (rows,), optional
            Two values, such as an offer, that sway who is treated and bear on the outcome in no other way. Effects are
            then those on compliers, the rows that the offer sways, and `propensity` is the chance of the offer.

        Returns
        -------
        self
            The fitted estimator.

        Warns
        -----
        BayescateWarning
            If the result may mislead, as when the arms overlap poorly or the chains have not converged.
        """
        sample = check_sample(X, treatment, outcome, control, propensity, cluster, sample_weight, instrument)
        self.check(sample)
        # A fit that fails or is interrupted must leave an earlier one whole.
        fresh = self.unfitted().fit_sample(allowing_for_censoring(sample), self.root_seed())
        problems = fresh.result_.problems()
        # scikit-learn keeps state of its own here, such as metadata requests. What an earlier fit cached must go.
        self.__dict__ = {name: value for name, value in vars(self).items() if not name.endswith("_")} | vars(fresh)
        for problem in problems:
            warn(problem)
        return self

    def effect(
        self,
        X: TableLike = None,
        *,
        treatment: ColumnLike = None,
        against: ColumnLike = None,
        level: float = 0.95,
        propensity: TableLike = None,
    ) -> pd.DataFrame:
        """Estimate the effect for each row, with an interval if the method has one.

        A row's effect is the mean effect among people with its covariates (the CATE), in the outcome's units.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates), optional
            New rows. A frame's columns are matched by name, and an array's by position. By default the rows of the
            fit, which get the posterior from a Bayesian model and held-out estimates from any other.
        treatment : label, float or array-like, optional
            The arm whose effect is wanted; by default every arm but the control. After a fit to a `Dose`, one dose or
            one for each row; by default the row's own.
        against : label, float or array-like, optional
            The arm to compare with; by default the control. After a fit to a `Dose`, the dose to compare with; with
            none, the effect is the slope at `treatment`.
        level : float, default=0.95
            The probability of the intervals.
        propensity : float, array-like, DataFrame or dict, optional
            The new rows' chance of treatment, as in `fit`. Only a model that needs it and cannot compute it asks for
            it, such as a `BCF` that was given one for each row.

        Returns
        -------
        DataFrame
            On X's index: `estimate`, and `lower` and `upper` if the method has intervals. With several arms and none
            named, the index gains a first level "treatment". A Dask DataFrame gives a lazy Dask DataFrame.
        """
        require_share("level", level)
        if _is_dask_frame(X):
            return self._by_partition(X, treatment, against, level, propensity)
        question = self._question(X, treatment, against, propensity)
        return _stacked([self._table(question, contrast, level) for contrast in question.contrasts], question)

    @documented_like(effect)
    def predict(
        self,
        X: TableLike = None,
        *,
        treatment: ColumnLike = None,
        against: ColumnLike = None,
        propensity: TableLike = None,
    ) -> np.ndarray:
        """Estimate the effect for each row, as a bare array for tools such as shap.

        Returns
        -------
        ndarray of shape (rows,) or (rows, arms - 1)
            The `estimate` of `effect`, not an outcome. With several arms and none named, a column for each but the
            control. A Dask DataFrame gives a lazy Dask Series.
        """
        if _is_dask_frame(X):
            return self._by_partition(X, treatment, against, None, propensity)
        question = self._question(X, treatment, against, propensity)
        table = np.column_stack([self._table(question, one, None)["estimate"] for one in question.contrasts])
        return table if question.by_arm else table[:, 0]

    @documented_like(effect)
    def average_effect(
        self,
        of: str = "all",
        *,
        treatment: ColumnLike = None,
        against: ColumnLike = None,
        by: ColumnLike = None,
        target: TableLike = None,
        estimand: str = "population",
        scale: str = "difference",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Estimate the average effect in the study, in its groups, or in another population.

        Parameters
        ----------
        of : {"all", "treated", "control", "overlap"}, default="all"
            Whom to average over: everybody (the ATE), the rows in the arm `treatment` (the ATT), those in the arm
            `against`, or those that could have had either treatment. A dose takes "all" and "overlap".
        by : str or array-like of shape (rows,), optional
            The name of a column of X, or one label for each row. Each group gets a result of its own.
        target : DataFrame or array-like, optional
            The covariates of a sample from another population, whose average is then given. `by` and `estimand` refer
            to its rows, and `of` is "all" or "overlap".
        estimand : {"population", "sample"}, default="population"
            Whether the interval is for the population from which the rows were drawn, or for these very rows'
            covariates.
        scale : {"difference", "ratio"}, default="difference"
            How the two mean outcomes are compared.

        Returns
        -------
        DataFrame
            `estimate`, `sd`, `lower` and `upper`, in one line or one for each group. A group that lacks an arm gets
            NaN. With several arms and none named, the index gains a first level "treatment".
        """
        question = self._question(None, treatment, against, None, warns=of != "overlap")
        contrasts = [contrast[self._sample.kept] for contrast in question.contrasts]
        options = {"by": by, "estimand": estimand, "scale": scale, "level": level}
        if target is not None:
            self._sample.refuse(AN_INSTRUMENT, "target=", "Who would comply there is unknown. Use effect(target).")
            index, rows = self._new_rows(target, None)
            return _stacked(target_averages(self.result_, contrasts, index, rows, of, **options), question)
        return _stacked([average_effect(self.result_, contrast, of, **options) for contrast in contrasts], question)

    @documented_like(effect)
    def unsupported_rows(
        self,
        X: TableLike = None,
        *,
        treatment: ColumnLike = None,
        against: ColumnLike = None,
        propensity: TableLike = None,
    ) -> pd.Index:
        """Find the rows whose effect is an extrapolation, because rows like them lack one of the two treatments.

        Returns
        -------
        Index
            The labels of those rows.
        """
        question, sample = self._question(X, treatment, against, propensity, warns=False), self._sample
        if question.rows is None:
            return sample.index[~supported(self.result_, None, [one[sample.kept] for one in question.contrasts])]
        return question.index[~supported(self.result_, question.rows, question.contrasts)]

    @property
    def propensity_(self) -> pd.Series | pd.DataFrame:
        """Each training row's chance of treatment, or of each arm, after clipping; or its expected dose."""
        check_is_fitted(self)
        values = at_all_rows(self._sample, lambda rows, _: self.result_.propensity(rows).T).T
        return self._sample.treatment_kind.propensity_table(values, self._sample.whole_index)

    @property
    def unsupported_rows_(self) -> pd.Index:
        """The training rows that have next to no counterpart in some arm, or at one of the doses' quartiles."""
        check_is_fitted(self)
        return self._sample.index[~supported(self.result_, None, self._sample.treatment_kind.usual_contrasts())]

    @property
    def complier_share_(self) -> pd.Series:
        """With an instrument, the share of compliers among rows like each training row; NaN at a weight of zero."""
        check_is_fitted(self)
        if self._sample.uptake is None:
            raise AttributeError("complier_share_ is for a fit with instrument=.")
        compliance, sample = self.result_.compliance(), self._sample
        shares = sample.on_whole_index(compliance.share(compliance.gap), np.nan)
        return pd.Series(shares, sample.whole_index, name="complier_share")

    @property
    def n_features_in_(self) -> int:
        """The number of covariates in the fit."""
        check_is_fitted(self)
        return len(self._sample.encoder.columns)

    # Not a plain property, because shap assigns to it on a copy of the fit.
    @cached_property
    def feature_names_in_(self) -> np.ndarray:
        """The covariates' names, as text, if X had any."""
        check_is_fitted(self)
        return self._sample.encoder.feature_names()

    def __sklearn_is_fitted__(self) -> bool:
        return "_sample" in self.__dict__

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags

    def _repr_html_(self) -> str | None:
        """What the fit found, or before a fit scikit-learn's diagram. Both obey its `display` setting."""
        if get_config()["display"] != "diagram":
            return None
        if not self.__sklearn_is_fitted__():
            return estimator_html_repr(self)
        return fit_card(type(self).__name__, repr(self), self.result_)

    def _repr_mimebundle_(self, **_: Setting) -> dict[str, str]:
        html = self._repr_html_()
        return {"text/plain": repr(self)} | ({"text/html": html} if html else {})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its training data, to one file that `bayescate.load` opens.

        Parameters
        ----------
        path : str or path-like
            The file. One that is already there is replaced.
        """
        raise NotImplementedError

    # What the rest of the package calls.

    @property
    def result_(self) -> Result:
        """The fit, as analyses and reports know it.

        :meta private:
        """
        raise NotImplementedError

    def check(self, sample: Sample) -> None:
        """Refuse a design or settings that cannot work with this sample.

        :meta private:
        """
        if unserved := [design for design in sample.designs if design not in self.serves]:
            able = ", ".join(estimators_serving(sample.designs))
            raise ValueError(f"{type(self).__name__} does not take {' with '.join(unserved)}. Use one of {able}.")
        self._check(sample)

    def unfitted(self, **changes: Setting) -> Self:
        """A copy with the same parameters.

        :meta private:
        """
        return type(self)(**self.get_params(deep=False) | changes)

    def root_seed(self, default: int | None = None) -> int:
        """The seed from which all of a fit's random numbers derive.

        :meta private:
        """
        return root_seed(default if self._given_seed() is None else self._given_seed())

    def fit_sample(self, sample: Sample, seed: int) -> Self:
        """Fit to a sample that has passed `check`, without warnings.

        :meta private:
        """
        with announcing_compilation(self.progressbar):
            self._fit(sample, seed)
        return self

    # What a subclass supplies or uses.

    def _check(self, sample: Sample) -> None:
        """Refuse settings that cannot work with this sample."""

    def _fit(self, sample: Sample, seed: int) -> None:
        """Set `_sample`, and whatever `result_` needs."""
        raise NotImplementedError

    def _given_seed(self) -> Seed:
        return self.random_state

    def _label(self, task: str) -> str | None:
        return f"{type(self).__name__}: {task}" if self.progressbar else None

    def _labelled_draws(self, question: Question, coords: dict[str, np.ndarray]) -> xr.DataArray:
        """`result_.draws` with their first axis split into these coordinates, for `effect_draws`."""
        result, sample = self.result_, self._sample

        def draws_of(contrast: Contrast) -> np.ndarray:
            def at(rows: NewRows | None, places: Rows = slice(None)) -> np.ndarray:
                return np.asarray(result.draws(rows, contrast[places]), float)

            return sample.possible(at_all_rows(sample, at) if question.rows is None else at(question.rows), contrast)

        axes = coords | ({"treatment": [one.label for one in question.contrasts]} if question.by_arm else {})
        axes |= {"row": row_labels(question.index)}
        draws = [draws_of(contrast) for contrast in question.contrasts]
        joined = np.stack(draws, 1) if question.by_arm else draws[0]
        return xr.DataArray(joined.reshape([len(labels) for labels in axes.values()]), axes, name="effect")

    def _question(
        self, X: TableLike, treatment: ColumnLike, against: ColumnLike, propensity: TableLike, warns: bool = True
    ) -> Question:
        check_is_fitted(self)
        sample, kind = self._sample, self._sample.treatment_kind
        own: np.ndarray | None
        if X is None:
            if propensity is not None:
                raise ValueError("propensity= is for new rows. Pass X with it, or give it to fit.")
            index, rows, own = sample.whole_index, None, sample.whole_treatment
        else:
            index, rows = self._new_rows(X, propensity)
            own = kind.own_in(as_frame(X)) if treatment is None and hasattr(X, "columns") else None
        contrasts = kind.contrasts(treatment, against, index, own)
        # An arm's lack of support is told once, by `fit`. A dose's depends on which is asked for.
        if warns and not isinstance(kind, Arms) and (rows is not None or treatment is not None or against is not None):
            asked = contrasts[0] if rows is not None else contrasts[0][sample.kept]
            if problem := unsupported_contrast(supported(self.result_, rows, [asked]), asked):
                warn(problem)
        return Question(index, rows, contrasts, kind.design == SEVERAL_ARMS and treatment is None)

    def _new_rows(self, X: TableLike, propensity: TableLike) -> tuple[pd.Index, NewRows]:
        encoder, kind = self._sample.encoder, self._sample.treatment_kind
        frame = encoder.match(X)
        known = None if propensity is None else kind.clip(kind.known_propensity(propensity, len(frame)))
        if isinstance(X, pd.DataFrame):
            shared_index(len(frame), X=X, **paired_parts(propensity, len(frame)))
        x = encoder.encode(frame)
        if problem := far_rows(self._sample, x):
            warn(problem)
        return frame.index, NewRows(x, known)

    def _table(self, question: Question, contrast: Contrast, level: float | None) -> pd.DataFrame:
        result = self.result_
        if question.rows is not None:
            return pd.DataFrame(possible_effect(result, question.rows, contrast, level), question.index)
        columns = possible_effect(result, None, contrast[self._sample.kept], level)
        return pd.DataFrame(with_rows_set_aside(result, columns, contrast, level), question.index)

    def _by_partition(
        self, X: TableLike, treatment: ColumnLike, against: ColumnLike, level: float | None, propensity: TableLike
    ) -> TableLike:
        import dask
        from dask.dataframe.dispatch import make_meta

        check_is_fitted(self)
        if any(map(np.ndim, propensity.values() if isinstance(propensity, Mapping) else [propensity])):
            raise ValueError("With a Dask DataFrame, propensity must be a number or the name of one of its columns.")
        if np.ndim(treatment) or np.ndim(against):
            raise ValueError("With a Dask DataFrame, treatment and against must each be one value.")
        if treatment is None and self._sample.treatment_kind.design == SEVERAL_ARMS:
            raise ValueError("With a Dask DataFrame, name one arm at a time with treatment=.")
        score = _PartitionScorer(treatment, against, level, propensity)
        # As a node of the graph, the model is sent to each worker once.
        meta = score(make_meta(X), self)
        return X.map_partitions(score, dask.delayed(self, traverse=False), meta=meta)


@dataclass(frozen=True)
class _PartitionScorer:
    treatment: Hashable
    against: Hashable
    level: float | None
    propensity: TableLike  # numbers or the names of columns, alone or by arm

    def __call__(self, part: pd.DataFrame, model: Estimator) -> pd.DataFrame | pd.Series:
        asked = {"treatment": self.treatment, "against": self.against}
        asked["propensity"] = with_columns(self.propensity, part.__getitem__)
        if self.level is None:
            return pd.Series(model.predict(part, **asked), part.index, name="estimate")
        return model.effect(part, level=self.level, **asked)


def _stacked(tables: list[pd.DataFrame], question: Question) -> pd.DataFrame:
    if not question.by_arm:
        return tables[0]
    return pd.concat(tables, keys=[contrast.label for contrast in question.contrasts], names=["treatment"])


def _is_dask_frame(X: TableLike) -> bool:
    return "dask.dataframe" in sys.modules and isinstance(X, sys.modules["dask.dataframe"].DataFrame)


def estimators_serving(designs: Sequence[str]) -> list[str]:
    package = importlib.import_module("bayescate")
    return [name for name in package.ESTIMATORS if set(designs) <= set(getattr(package, name).serves)]


def row_labels(index: pd.Index) -> pd.Index:
    """An index that xarray takes as one coordinate."""
    return index.to_flat_index().rename(None)
