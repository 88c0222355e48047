"""Turns whatever holds a table or a column into pandas, and keeps rows paired."""

from collections.abc import Mapping

import narwhals as nw
import numpy as np
import pandas as pd
from scipy import sparse

from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.data.notices import counted, listing

LARGEST_EXACT = 2**53  # past it, floats skip some integers


def _to_pandas(value: TableLike) -> TableLike:
    if isinstance(value, pd.DataFrame | pd.Series):
        return value
    if sparse.issparse(value):
        return value.toarray()
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    wrapped = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if isinstance(wrapped, nw.Series):
        return _exact_series(wrapped) if _needs_exact_series(wrapped) else wrapped.to_pandas()
    if isinstance(wrapped, nw.DataFrame):
        codes = {column.name: _exact_series(column) for column in wrapped.iter_columns() if _needs_exact_series(column)}
        return wrapped.to_pandas().assign(**codes)
    if isinstance(value, list) and any(one is None for one in value) and any(map(is_long_integer, value)):
        return np.array(value, object)
    # pandas does not read what offers nothing but a conversion to NumPy.
    return np.asarray(value) if hasattr(value, "__array__") and not hasattr(value, "shape") else value


def is_long_integer(value: object) -> bool:
    return isinstance(value, int | np.integer) and abs(int(value)) > LARGEST_EXACT


def _needs_exact_series(column: nw.Series) -> bool:
    """pandas would make floats of integers that have missing values among them."""
    return column.dtype.is_integer() and column.null_count() > 0 and is_long_integer(column.abs().max())


def _exact_series(column: nw.Series) -> pd.Series:
    return pd.Series(pd.array(column.to_list()), name=column.name)


def as_frame(table: TableLike) -> pd.DataFrame:
    """A frame with the table's column labels if it has any, or else with positions for labels."""
    table = _to_pandas(table)
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series):
        return table.to_frame()
    try:
        return pd.DataFrame(table)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"X must be a table of rows and columns, but this {type(table).__name__} cannot be read as one "
            f"({error}). Pass a data frame, a two-dimensional array or a list of rows."
        ) from None


def has_positions_for_labels(frame: pd.DataFrame) -> bool:
    return frame.columns.equals(pd.RangeIndex(frame.shape[1]))


def labels_its_columns(table: object, frame: pd.DataFrame) -> bool:
    """Whether the labels of `frame` came from the table that it was made of."""
    return hasattr(table, "columns") or isinstance(table, Mapping) or not has_positions_for_labels(frame)


def as_column(values: ColumnLike, name: str, rows: int) -> pd.Series:
    """One value for each of X's rows."""
    values = _to_pandas(values)
    if values is None or np.isscalar(values):
        raise ValueError(f"{name} must hold one value for each row, not {values!r}. Pass the column itself.")
    if not isinstance(values, pd.Series):
        shape = np.shape(values)
        if len(shape) == 0 or shape[1:] not in ((), (1,)):
            raise ValueError(f"{name} must be one column, but its shape is {shape}. Pass a single column.")
        values = pd.DataFrame(values).iloc[:, 0].rename(None) if not hasattr(values, "columns") else values.iloc[:, 0]
    if len(values) != rows:
        raise ValueError(f"{name} has {counted(len(values))} but X has {rows:,}. Pass one value for each row of X.")
    return values


def shared_index(rows: int, known: pd.Index | None = None, /, **arguments: object) -> pd.Index:
    """The index of the pandas arguments, which must all have the same one."""
    first, index = "X", known
    for name, value in arguments.items():
        if not isinstance(value, pd.DataFrame | pd.Series):
            continue
        if index is None:
            first, index = name, value.index
        elif not index.equals(value.index):
            raise ValueError(
                f"The index of {name} differs from that of {first}, so their rows cannot be paired. Take both "
                f"from one frame, align them with .loc, or pass {name}.to_numpy() to pair them by position."
            )
    return pd.RangeIndex(rows) if index is None else index


def require_cells(rows: int, columns: int) -> None:
    if not rows or not columns:
        raise ValueError(f"X has {counted(rows)} and {counted(columns, 'column')}. Pass at least one of each.")


def require_width(columns: int, expected: int, which: str = "") -> None:
    """The first sentence is in the words that scikit-learn asks for."""
    if columns != expected:
        raise ValueError(
            f"X has {columns} features, but bayescate is expecting {expected} features as input. Pass the columns that "
            f"the model was fitted with, in their order{which}."
        )


def require_present(column: pd.Series, name: str) -> None:
    if missing := int(column.isna().sum()):
        raise ValueError(f"{name} is missing in {counted(missing)}. Leave out those rows, or fill them in.")


def finite_numbers(column: pd.Series, name: str) -> np.ndarray:
    require_present(column, name)
    if column.dtype.kind in "mMc":
        raise ValueError(f"{name} must be real numbers, but its type is {column.dtype}. Convert it first.")
    numbers = pd.to_numeric(column if column.dtype.kind in "biuf" else column.astype(object), errors="coerce")
    if numbers.isna().any():
        words = column[numbers.isna().to_numpy()].unique()
        raise ValueError(f"{name} must be numbers, but it holds {listing(words)}. Correct or recode those values.")
    values = numbers.to_numpy(float, copy=True)
    if infinite := int(np.isinf(values).sum()):
        raise ValueError(f"{name} is infinite in {counted(infinite)}. Leave out those rows, or correct them.")
    return values


def label_of(value: object) -> str:
    """One spelling for a label, so that 1, 1.0 and "1" are the same."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def factorize(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Codes (-1 where missing) and their labels, sorted so that neither row order nor type matters."""
    codes, values = pd.factorize(column)
    labels, merged = np.unique(np.array([label_of(value) for value in values], object), return_inverse=True)
    return np.append(merged, -1)[codes], list(labels)
