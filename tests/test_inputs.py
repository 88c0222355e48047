"""Input as users bring it, through every estimator."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import bayescate as bc
from tests.helpers import ESTIMATORS, quick, trial


@pytest.fixture(params=ESTIMATORS, scope="module")
def name(request):
    return request.param


@pytest.fixture(scope="module")
def data(seed):
    rng = np.random.default_rng(seed)
    X, treatment, outcome = trial(rng, 240)
    X["b"] = X["b"].mask(rng.random(len(X)) < 0.1)
    X = X.assign(
        town=rng.choice(["x", "y", "z", None], len(X)),
        flag=rng.random(len(X)) < 0.5,
        when=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 99, len(X)), "D"),
        constant=1.0,
        empty=np.nan,
        again=X["c"],
    )
    index = [f"id{k}" for k in rng.integers(0, 200, len(X))]
    return X.set_axis(index), treatment.set_axis(index), outcome.set_axis(index)


@pytest.fixture(scope="module")
def fitted(name, data, seed):
    return quick(name, seed).fit(*data)


def test_mixed_columns_are_used_as_they_are_and_the_index_is_kept(fitted, data):
    effect = fitted.effect()
    assert effect.index.equals(data[0].index)
    assert np.isfinite(effect).all().all()
    assert effect["estimate"].corr(data[0]["a"]) > 0.5
    np.testing.assert_array_equal(fitted.predict(), effect["estimate"])


def test_the_arms_the_other_way_round_flip_the_sign(fitted, data):
    for X in (None, data[0].head(3)):
        flipped = fitted.effect(X, treatment=0, against=1)
        np.testing.assert_allclose(
            -flipped, fitted.effect(X).rename(columns={"lower": "upper", "upper": "lower"})[flipped.columns], atol=1e-5
        )
    flipped = fitted.average_effect("treated", against=1)["estimate"].item()
    assert flipped == pytest.approx(-fitted.average_effect("control")["estimate"].item())


def test_other_containers_labels_and_n_jobs_give_the_same_numbers(name, fitted, data, seed):
    X, treatment, outcome = data
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    before = X.copy(), outcome.copy()
    other = quick(name, seed, n_jobs=2).fit(
        pl.from_pandas(X), [("A", "B")[arm] for arm in treatment], outcome.to_frame(), control="A"
    )
    np.testing.assert_array_equal(other.effect(), fitted.effect())
    np.testing.assert_array_equal(other.average_effect(), fitted.average_effect())
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002
    assert X.equals(before[0])
    assert outcome.equals(before[1])


def test_units_of_the_outcome_only_rescale_the_result(name, fitted, data, seed):
    X, treatment, outcome = data
    for factor, shift in ((1e-6, 0), (1e6, 1e9)):
        effect = quick(name, seed).fit(X, treatment, factor * outcome + shift).effect()
        np.testing.assert_allclose(effect / factor, fitted.effect(), atol=1e-4)


def test_new_rows_are_matched_by_name(fitted, data):
    X = data[0].head(7)
    effect = fitted.effect(X)
    pd.testing.assert_frame_equal(fitted.effect(X[X.columns[::-1]].assign(extra="anything")), effect)
    np.testing.assert_allclose(fitted.effect(X.head(1)), effect.head(1), atol=1e-5)
    assert list(fitted.effect(X.head(0))) == list(effect)
    assert fitted.effect(X.head(0)).empty
    with pytest.raises(ValueError, match="lacks 'town'"):
        fitted.effect(X.drop(columns="town"))


def test_new_missing_values_are_taken_and_unseen_levels_count_as_missing(fitted, data):
    X = data[0].head(7).assign(a=np.nan)
    with pytest.warns(bc.BayescateWarning, match="'town'.*'elsewhere'"):
        unseen = fitted.predict(X.assign(town="elsewhere"))
    assert np.isfinite(unseen).all()
    np.testing.assert_array_equal(unseen, fitted.predict(X.assign(town=None)))


def test_pickle_clone_and_a_second_fit(fitted, data, rng):
    restored = pickle.loads(pickle.dumps(fitted))
    pd.testing.assert_frame_equal(restored.effect(data[0]), fitted.effect(data[0]))
    with pytest.raises(NotFittedError):
        clone(fitted).effect()
    with pytest.raises(ValueError, match="constant"):
        restored.fit(data[0], data[1], 0 * data[2])
    pd.testing.assert_frame_equal(restored.effect(), fitted.effect())

    X, treatment, outcome = trial(rng, 160)
    order = np.lexsort((outcome, treatment))
    single = X["a"].to_numpy()[order]
    refit = restored.fit(single, treatment.to_numpy()[order], outcome.to_numpy()[order])
    assert np.corrcoef(refit.predict(), single)[0, 1] > 0.5


def test_more_columns_than_rows_hundreds_of_levels_and_a_rare_arm(name, rng, seed):
    X = pd.DataFrame(rng.normal(size=(300, 40))).assign(site=[f"s{k}" for k in np.arange(300) % 280])
    treatment = (np.arange(300) < 4) * 1
    assert np.isfinite(quick(name, seed).fit(X, treatment, rng.normal(size=300)).predict()).all()
    assert np.isfinite(quick(name, seed).fit(X[:20].iloc[:, :40], treatment[:20], rng.normal(size=20)).predict()).all()


def test_a_binary_outcome_gives_differences_in_probability(name, rng, seed):
    X, treatment, _ = trial(rng, 600)
    outcome = np.where(rng.random(600) < 0.2 + 0.4 * treatment, "Yes", "No")
    model = quick(name, seed).fit(X, treatment, outcome)
    assert model.predict().mean() == pytest.approx(0.4, abs=0.17)
    assert model.average_effect(scale="ratio")["estimate"].item() == pytest.approx(3.3, abs=1.8)


def test_weights_matter_only_by_their_ratios_and_clusters_are_taken(name, rng, seed):
    X, treatment, outcome = trial(rng)
    weight = np.exp(X["a"] / 2) * (np.arange(len(X)) > 5)
    options = {"cluster": [f"c{k % 25}" for k in range(len(X))], "propensity": 0.5}
    first, second = (quick(name, seed).fit(X, treatment, outcome, sample_weight=k * weight, **options) for k in (1, 10))
    pd.testing.assert_frame_equal(first.effect(), second.effect())
    pd.testing.assert_frame_equal(first.average_effect(), second.average_effect())
    assert first.average_effect()["estimate"].item() == pytest.approx(
        np.average(1 + 2 * X["a"], weights=weight), abs=0.7
    )


def test_extreme_propensities_warn_with_the_count_and_the_clip(name, rng, seed):
    X, treatment, outcome = trial(rng)
    with pytest.warns(bc.BayescateWarning, match=r"7 were clipped to 0\.01 to 0\.99"):
        model = quick(name, seed).fit(X, treatment, outcome, propensity=np.where(np.arange(200) < 7, 0.0, 0.5))
    assert model.unsupported_rows_.tolist() == list(range(7))


def test_in_a_trial_the_estimated_propensity_stays_near_a_constant(fitted):
    assert fitted.propensity_.std() < 0.15


def with_value(column, value):
    return column.astype(float).mask(np.arange(len(column)) < 3, value)


BAD = {
    "index of outcome differs": lambda X, d, y: {"outcome": y[::-1]},
    "index of cluster differs": lambda X, d, y: {"cluster": (d % 7).set_axis(d.index + 1)},
    "outcome has 199 rows but X has 200": lambda X, d, y: {"outcome": y.to_numpy()[1:]},
    "'leak' of X is the treatment": lambda X, d, y: {"X": X.assign(leak=d.map({0: "t", 1: "c"}))},
    "'leak' of X is the outcome": lambda X, d, y: {"X": X.assign(leak=2 * y)},
    "'name' has different text in every row": lambda X, d, y: {"X": X.assign(name=[f"p{k}" for k in X.index])},
    "'a' is infinite in 3 rows": lambda X, d, y: {"X": X.assign(a=with_value(X["a"], np.inf))},
    "labels '1', '2'.*control=1": lambda X, d, y: {"treatment": d + 1},
    "control='C' is not a label": lambda X, d, y: {"treatment": d + 1, "control": "C"},
    "swapped": lambda X, d, y: {"treatment": y, "outcome": d},
    "3 arms could be the control": lambda X, d, y: {"treatment": 1 + np.arange(200) % 3},
    "one arm only": lambda X, d, y: {"treatment": 0 * d},
    "treated arm .* has 1 row": lambda X, d, y: {"treatment": np.arange(200) == 0},
    "outcome is missing in 3 rows": lambda X, d, y: {"outcome": with_value(y, np.nan)},
    "outcome is infinite in 3 rows": lambda X, d, y: {"outcome": with_value(y, np.inf)},
    "treatment is missing in 3 rows": lambda X, d, y: {"treatment": with_value(d, np.nan)},
    "treatment is infinite in 3 rows": lambda X, d, y: {"treatment": with_value(d, np.inf)},
    "sample_weight is missing in 3 rows": lambda X, d, y: {"sample_weight": with_value(1 + d, np.nan)},
    "sample_weight is negative in 3 rows": lambda X, d, y: {"sample_weight": with_value(1 + d, -1)},
    "propensity is missing in 3 rows": lambda X, d, y: {"propensity": with_value(d / 2, np.nan)},
    "propensity is outside 0 to 1 in 200 rows": lambda X, d, y: {"propensity": 50},
    "cluster is missing in 3 rows": lambda X, d, y: {"cluster": with_value(d, np.nan)},
    "outcome is constant": lambda X, d, y: {"outcome": np.ones(200)},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused_before_any_fitting(name, rng, monkeypatch, message):
    X, treatment, outcome = trial(rng)
    monkeypatch.setattr(getattr(bc, name), "_fit", lambda *_: pytest.fail("fitting began"))
    with pytest.raises(ValueError, match=message):
        quick(name).fit(**{"X": X, "treatment": treatment, "outcome": outcome} | BAD[message](X, treatment, outcome))
