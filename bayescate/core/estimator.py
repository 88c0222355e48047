"""The interface that every estimator shares."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from bayescate.core.averages import AverageRequest, allow_for_unseen_events, find_groups, rows_by_arm
from bayescate.core.cautions import constant_arm, constant_groups, far_rows, miscalibration
from bayescate.core.overlap import Overlap
from bayescate.core.seeds import root_seed
from bayescate.data.frames import shared_index
from bayescate.data.notices import listing, require_choice, require_share, warn
from bayescate.data.sample import Sample, check_propensity, check_sample

type Columns = dict[str, np.ndarray]


class NewRows:
    """Encoded covariates, and their propensity if the user gave it."""

    def __init__(self, x: np.ndarray, propensity: np.ndarray | None = None) -> None:
        self.x, self.propensity = x, propensity

    def __getitem__(self, rows: Any) -> "NewRows":
        return NewRows(self.x[rows], None if self.propensity is None else self.propensity[rows])

    def known_propensity(self, constant: float | None) -> np.ndarray:
        if self.propensity is not None:
            return self.propensity
        if constant is None:
            raise ValueError(
                "This model needs the propensity of new rows and cannot compute it: it was fitted with an array of "
                "propensities, or loaded without its classifier. Pass propensity=, with one value for each new row."
            )
        return np.full(len(self.x), constant)


class Estimator(BaseEstimator):
    """Subclasses supply `_fit`, `_effect`, `_average`, `_propensity` and `_propensity_at`."""

    random_state: Any
    n_jobs: int | None
    progressbar: bool
    _sample: Sample
    # How the command read the training file, as JSON. It is saved with the fit, so that `score` reads alike.
    file_reading_: str | None = None

    def fit(
        self,
        X: Any,
        treatment: Any,
        outcome: Any,
        *,
        control: Any = None,
        propensity: Any = None,
        cluster: Any = None,
        sample_weight: Any = None,
    ) -> Self:
        """Estimate each row's effect.

        Parameters
        ----------
        X : covariates measured before treatment. Numbers, text, dates and missing values are all taken.
        treatment : each row's arm.
        outcome : each row's outcome.
        control : the control arm's label, unless the labels make it plain (0/1, no/yes, control/treated).
        propensity : the known probability of treatment, as a number or one for each row. Estimated by default.
        cluster : labels of rows that were sampled or treated together.
        sample_weight : sampling weights. Only their ratios matter. Rows of weight zero are scored as new rows.
        """
        return self._fit_sample(check_sample(X, treatment, outcome, control, propensity, cluster, sample_weight))

    def _fit_sample(self, sample: Sample) -> Self:
        self._check(sample)
        # A fit that fails or is interrupted must leave an earlier one whole.
        fresh = self._copy()
        fresh._fit(sample, self._root_seed())
        problems = fresh._problems()
        self.__dict__ = fresh.__dict__
        for problem in problems:
            warn(problem)
        return self

    def _copy(self, **changes: Any) -> Self:
        """An unfitted estimator with the same parameters."""
        return type(self)(**self.get_params(deep=False) | changes)

    def _given_seed(self) -> Any:
        return self.random_state

    def _root_seed(self, default: int | None = None) -> int:
        return root_seed(default if self._given_seed() is None else self._given_seed())

    def effect(self, X: Any = None, *, level: float = 0.95, propensity: Any = None) -> pd.DataFrame:
        """Each row's effect as `estimate`, with `lower` and `upper` if the method has an interval.

        Without X, the rows are those of the fit. A Dask DataFrame gives a lazy Dask DataFrame.
        `propensity` is for models that need it at new rows and cannot compute it.
        """
        require_share("level", level)
        if _is_dask_frame(X):
            return self._effect_by_partition(X, level, propensity)
        return self._effect_table(X, level, propensity)

    def predict(self, X: Any = None, *, propensity: Any = None) -> np.ndarray:
        """The bare estimate of each row's effect."""
        if _is_dask_frame(X):
            return self._effect_by_partition(X, None, propensity)["estimate"]
        return self._effect_table(X, None, propensity)["estimate"].to_numpy(copy=True)

    def average_effect(
        self,
        of: str = "all",
        *,
        by: Any = None,
        estimand: str = "population",
        scale: str = "difference",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The average effect with its sd and interval.

        Parameters
        ----------
        of : "all", "treated", "control", or "overlap" for the rows with support in both arms.
        by : a column of X, or one label for each row. Gives one line for each group, which is empty if the
            group lacks an arm.
        estimand : "population", from which the rows were drawn, or "sample": these rows' covariates.
        scale : "difference" of the arms' mean outcomes, or their "ratio".
        """
        check_is_fitted(self)
        require_choice("of", of, ("all", "treated", "control", "overlap"))
        require_choice("estimand", estimand, ("population", "sample"))
        require_choice("scale", scale, ("difference", "ratio"))
        require_share("level", level)
        sample = self._sample
        if of == "overlap":
            chosen = self._overlap.supported(self._propensity())
        else:
            chosen = np.isin(sample.treatment, {"all": (0, 1), "treated": (1,), "control": (0,)}[of])
        if not chosen.any():
            raise ValueError("No row has support in both arms. Leave out covariates that decide the treatment.")
        groups = (np.zeros(len(sample), int), pd.Index([of])) if by is None else find_groups(sample, by)
        request = AverageRequest(of, estimand, scale, level, chosen, *groups)
        if of == "all" and any(np.array_equal(request.group, arm) for arm in (sample.treatment, 1 - sample.treatment)):
            arms = ["control", "treated"][:: 1 if request.group[0] == sample.treatment[0] else -1]
            lines = [self.average_effect(arm, estimand=estimand, scale=scale, level=level) for arm in arms]
            return pd.concat(lines).set_axis(request.labels)
        return self._average_where_possible(request)

    def _average_where_possible(self, request: AverageRequest) -> pd.DataFrame:
        sample = self._sample
        compared = rows_by_arm(sample, request).all(0)
        table = self._average(replace(request, chosen=request.chosen & compared[request.group]))
        if sample.binary and request.scale == "difference":
            allow_for_unseen_events(table, sample, self._propensity(), request)
            table[["estimate", "lower", "upper"]] = sample.possible(table[["estimate", "lower", "upper"]].to_numpy())
        if problem := constant_groups(sample, request.group, request.labels):
            warn(problem)
        if (empty := ~compared | table["estimate"].isna().to_numpy()).any():
            table.loc[empty] = np.nan
            warn(
                f"No average is given for {listing(request.labels[empty])}, where no rows can be compared with the "
                "other arm. Join groups, so that each has treated and control rows."
            )
        return table

    @property
    def propensity_(self) -> pd.Series:
        """Each training row's probability of treatment, after clipping."""
        check_is_fitted(self)
        values = self._on_whole_index(lambda rows: self._propensity() if rows is None else self._propensity_at(rows))
        return pd.Series(values, self._sample.whole_index, name="propensity", copy=True)

    @property
    def unsupported_rows_(self) -> pd.Index:
        """The training rows that have next to no counterpart in the other arm."""
        check_is_fitted(self)
        return self._sample.index[~self._overlap.supported(self._propensity())]

    def __sklearn_is_fitted__(self) -> bool:
        return "_sample" in self.__dict__

    @property
    def _overlap(self) -> Overlap:
        return Overlap.of(self._sample.treatment)

    def _label(self, task: str) -> str | None:
        return f"{type(self).__name__}: {task}" if self.progressbar else None

    def _problems(self) -> list[str]:
        """What a user of this fit should be warned of."""
        sample, propensity = self._sample, self._propensity()
        problems = self._overlap.problem(propensity), miscalibration(sample, propensity), constant_arm(sample)
        return [problem for problem in problems if problem]

    def _effect_table(self, X: Any, level: float | None, propensity: Any) -> pd.DataFrame:
        index, rows = self._rows(X, propensity)
        columns = self._possible_effect(rows, level)
        if rows is None:
            index, columns = self._sample.whole_index, self._with_rows_set_aside(columns, level)
        return pd.DataFrame(columns, index)

    def _with_rows_set_aside(self, columns: Columns, level: float | None) -> Columns:
        """Effects of the training rows, completed by those of the rows of weight zero."""
        if (rows := self._rows_set_aside()) is None:
            return columns
        others = self._effect_set_aside(rows, level)
        return {name: self._sample.on_whole_index(values, others[name]) for name, values in columns.items()}

    def _effect_set_aside(self, rows: NewRows, level: float | None) -> Columns:
        return self._possible_effect(rows, level)

    def _possible_effect(self, rows: NewRows | None, level: float | None) -> Columns:
        return {name: self._sample.possible(values) for name, values in self._effect(rows, level).items()}

    def _by_row(
        self, X: Any, propensity: Any, values_at: Callable[[NewRows | None], np.ndarray]
    ) -> tuple[pd.Index, np.ndarray]:
        """The index and the values (..., row) of new rows, or without X of all rows that `fit` was given."""
        index, rows = self._rows(X, propensity)
        return (self._sample.whole_index, self._on_whole_index(values_at)) if rows is None else (index, values_at(rows))

    def _on_whole_index(self, values_at: Callable[[NewRows | None], np.ndarray]) -> np.ndarray:
        rows = self._rows_set_aside()
        return values_at(None) if rows is None else self._sample.on_whole_index(values_at(None), values_at(rows))

    def _rows_set_aside(self) -> NewRows | None:
        if (aside := self._sample.set_aside) is None:
            return None
        return NewRows(aside.x, None if aside.propensity is None else self._overlap.clip(aside.propensity))

    def _rows(self, X: Any, propensity: Any) -> tuple[pd.Index, NewRows | None]:
        check_is_fitted(self)
        if X is None:
            if propensity is not None:
                raise ValueError("propensity= is for new rows. Pass X with it, or give it to fit.")
            return self._sample.index, None
        encoder = self._sample.encoder
        frame = encoder.match(X)
        known = None if propensity is None else self._overlap.clip(check_propensity(propensity, len(frame)))
        if isinstance(X, pd.DataFrame):
            shared_index(len(frame), X=X, propensity=propensity)
        x = encoder.encode(frame)
        if problem := far_rows(self._sample, x):
            warn(problem)
        return frame.index, NewRows(x, known)

    def _effect_by_partition(self, X: Any, level: float | None, propensity: Any) -> Any:
        import dask

        if propensity is not None and not isinstance(propensity, str | float):
            raise ValueError("With a Dask DataFrame, propensity must be a number or the name of one of its columns.")
        meta = _score_partition(X._meta, self, level, propensity)
        # As a node of the graph, the model is sent to each worker once.
        return X.map_partitions(_score_partition, dask.delayed(self, traverse=False), level, propensity, meta=meta)

    def _check(self, sample: Sample) -> None:
        """Refuse settings that cannot work with this sample."""

    def _fit(self, sample: Sample, seed: int) -> None:
        raise NotImplementedError

    def _effect(self, rows: NewRows | None, level: float | None) -> Columns:
        """Columns for new rows, or for the training rows if None. With no level, the estimate alone."""
        raise NotImplementedError

    def _average(self, request: AverageRequest) -> pd.DataFrame:
        raise NotImplementedError

    def _propensity(self) -> np.ndarray:
        raise NotImplementedError

    def _propensity_at(self, rows: NewRows) -> np.ndarray:
        """The clipped propensity of new rows; NaN where the estimator cannot tell."""
        return np.full(len(rows.x), np.nan) if rows.propensity is None else rows.propensity

    def _draws(self, rows: NewRows) -> np.ndarray | None:
        """Effects (draw, row) from the posterior or the resamples, if the estimator can give them."""
        return None

    def _held_out_folds(self) -> np.ndarray | None:
        """Groups of rows whose estimates come from the same models. None if the estimates are in-sample."""
        return None


def _is_dask_frame(X: Any) -> bool:
    return "dask.dataframe" in sys.modules and isinstance(X, sys.modules["dask.dataframe"].DataFrame)


def _score_partition(part: pd.DataFrame, model: Estimator, level: float | None, propensity: Any) -> pd.DataFrame:
    return model._effect_table(part, level, part[propensity] if isinstance(propensity, str) else propensity)


def row_labels(index: pd.Index) -> pd.Index:
    """An index that xarray takes as one coordinate."""
    return index.to_flat_index().rename(None)


def document_parameters(estimator: type, family: type) -> None:
    """End an estimator's docstring with the parameters that its family's docstring lists."""
    estimator.__doc__ = "\n".join(inspect.cleandoc(kind.__doc__ or "") for kind in (estimator, family))
