"""Gives a table, in place of a matrix, to models that pick their columns by name."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, is_classifier, is_regressor
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.utils import get_tags

from bayescate.core.models.features import from_one_hot
from bayescate.data.encoding import Encoder

ARM = "(treatment)"


def parts_of(value: object) -> Iterator[BaseEstimator]:
    """A model and every model within it."""
    if isinstance(value, BaseEstimator):
        yield value
        value = value.get_params(deep=False)
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from parts_of(item)


def names_columns(model: object) -> bool:
    for part in parts_of(model):
        if isinstance(part, ColumnTransformer) and any(_by_name(columns) for *_, columns in part.transformers):
            return True
        if np.ndim(categorical := getattr(part, "categorical_features", "")) and _by_name(categorical):
            return True
    return False


def _by_name(columns: object) -> bool:
    entries = [columns.start, columns.stop] if isinstance(columns, slice) else np.ravel(np.array(columns, object))
    return any(isinstance(entry, str | make_column_selector) for entry in entries)


@dataclass(frozen=True)
class _AnyText:
    """Lets a selector find the categories, whichever type of text the user's own frame had."""

    selector: make_column_selector

    def __call__(self, table: pd.DataFrame) -> list[str]:
        text = table.select_dtypes("category").columns
        found = [set(self.selector(table.head(1).astype(dict.fromkeys(text, kind)))) for kind in ("category", object)]
        # A selector that excludes text must exclude it in every form.
        chosen = found[0] & found[1] if self.selector.dtype_exclude is not None else found[0] | found[1]
        return [name for name in table if name in chosen]


@dataclass(frozen=True)
class Table:
    """Rebuilds X's columns from one-hot features. Features beyond them are the treatment's columns."""

    encoder: Encoder
    medians: pd.Series | None = None  # for missing numbers, if the model has no way of its own

    @classmethod
    def fitted_for(cls, model: BaseEstimator, encoder: Encoder, x: np.ndarray) -> Self:
        """Also changes `model`, so that no choice of columns can drop the treatment."""
        table, parts = cls(encoder)(x), list(parts_of(model))
        for part in parts:
            if isinstance(part, ColumnTransformer):
                steps = [
                    (name, step, _AnyText(columns) if isinstance(columns, make_column_selector) else columns)
                    for name, step, columns in part.transformers
                    if name != ARM
                ]
                part.set_params(transformers=steps + [(ARM, "passthrough", _arm_if_present)] * (ARM in table))
        if any(map(_takes_missing, parts)):
            return cls(encoder)
        return cls(encoder, table.median(numeric_only=True).fillna(0))

    def __call__(self, x: np.ndarray) -> pd.DataFrame:
        width = np.maximum(self.encoder.levels, 1).sum()
        table = self.encoder.decode(from_one_hot(self.encoder, x[:, :width]))
        for number, column in enumerate(x[:, width:].T):
            table[f"{ARM} {number + 1}" if number else ARM] = column
        return table if self.medians is None else table.fillna(self.medians)


def _arm_if_present(table: pd.DataFrame | np.ndarray) -> list[str]:
    return [name for name in getattr(table, "columns", ()) if str(name).startswith(ARM)]


def _takes_missing(part: BaseEstimator) -> bool:
    predicts = is_regressor(part) or is_classifier(part)
    return hasattr(part, "missing_values") or (predicts and get_tags(part).input_tags.allow_nan)
