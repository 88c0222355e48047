"""Forms of input that must be encoded alike. tests/test_inputs.py shows that every estimator goes through this."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayescate as bc
from bayescate.core.sample import check_sample
from bayescate.data.encoding import MAX_LEVELS, Encoder
from tests.helpers import trial


def encoded(frame):
    return Encoder.of(frame).encode(frame)


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table.to_numpy(),
        lambda table: table.to_numpy().astype(object),
        lambda table: table.to_numpy().tolist(),
        lambda table: table.convert_dtypes(),
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: table.set_axis(["same"] * len(table)),
        pd.DataFrame,
        pl.from_pandas,
        lambda table: pl.from_pandas(pd.DataFrame(table)),
    ],
)
def test_containers_give_the_same_numbers(rng, convert):
    data = trial(rng, 30)
    data[0].iloc[3, 1] = np.nan
    expected, sample = check_sample(*data), check_sample(*map(convert, data))
    for name in ("x", "treatment", "outcome"):
        np.testing.assert_array_equal(getattr(sample, name), getattr(expected, name))


@pytest.mark.parametrize(
    "labels",
    [(False, True), (-1, 1), (0.0, 1.0), ("0", "1"), ("No", "YES"), ("Control", " treated"), ("false", "True")],
)
def test_plain_treatment_labels_need_no_control(rng, labels):
    X, treatment, outcome = trial(rng, 30)
    np.testing.assert_array_equal(check_sample(X, treatment.map(dict(enumerate(labels))), outcome).treatment, treatment)


def test_letter_case_may_vary_within_the_treatment(rng):
    X, treatment, outcome = trial(rng, 30)
    words = [("no", "yes")[arm].upper() if row % 3 else ("no", "yes")[arm] for row, arm in enumerate(treatment)]
    np.testing.assert_array_equal(check_sample(X, words, outcome).treatment, treatment)


def test_control_is_obeyed_even_where_labels_are_plain(rng):
    X, treatment, outcome = trial(rng, 30)
    np.testing.assert_array_equal(check_sample(X, treatment, outcome, control=1).treatment, 1 - treatment)


@pytest.mark.parametrize("dtype", [object, "string", "category", "string[pyarrow]", pd.CategoricalDtype(list("zyxw"))])
def test_text_is_encoded_alike_in_any_type(dtype):
    column = pd.DataFrame({"g": ["y", None, "x", "z", "x"]}).astype(dtype)
    np.testing.assert_array_equal(encoded(column)[:, 0], [1, np.nan, 0, 2, 0])


def test_dates_are_days_in_any_type():
    dates = pd.Series(pd.to_datetime(["1970-01-11", None, "1969-12-31"]))
    forms = [dates, dates.astype("datetime64[s]"), dates.dt.tz_localize("UTC"), dates.dt.to_period("D")]
    forms += [pd.Series([datetime.date(1970, 1, 11), None, datetime.date(1969, 12, 31)]), dates - pd.Timestamp(0)]
    forms += [dates.astype("timestamp[us][pyarrow]"), dates.dt.date.astype("date32[pyarrow]")]
    for form in forms:
        np.testing.assert_array_equal(encoded(form.to_frame("when"))[:, 0], [10, np.nan, -1])


def test_a_stray_word_among_numbers_is_reported():
    with pytest.raises(ValueError, match=r"'age' holds numbers, and also 'unknown'"):
        Encoder.of(pd.DataFrame({"age": [*range(20, 60), "unknown"]}))


def test_only_the_commonest_levels_past_the_limit_are_kept():
    with pytest.warns(bc.BayescateWarning, match="1,200 levels"):
        encoder = Encoder.of(pd.DataFrame({"zip": [f"z{k}" for k in [*range(1200), *range(200, 1200)]]}))
    assert set(encoder.columns[0].levels) == {f"z{k}" for k in range(1200 - MAX_LEVELS, 1200)}


@given(st.lists(st.sampled_from(["a", "B", "=1", "é", " ", None]), min_size=1, max_size=30), st.randoms())
def test_a_rows_code_does_not_depend_on_the_order_of_rows(labels, random):
    frame = pd.DataFrame({"g": pd.Series(labels, dtype=object)})
    order = random.sample(range(len(labels)), len(labels))
    np.testing.assert_array_equal(encoded(frame)[order], encoded(frame.iloc[order]))
