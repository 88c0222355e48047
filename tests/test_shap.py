"""shap explains `predict`."""

import numpy as np
import pandas as pd
import pytest
import shap

from tests.helpers import ESTIMATORS, campaign, linear, quick, trial


def adds_up(explanation, model, rows):
    totals = explanation.values.sum(1) + explanation.base_values
    np.testing.assert_allclose(totals, model.predict(rows), atol=1e-4)


def mixed(rng):
    """The effect is 3 higher in the north, and depends on nothing else."""
    X = pd.DataFrame(
        {
            "income": np.where(rng.random(200) < 0.2, np.nan, rng.normal(size=200)),
            "region": rng.choice(["north", "south", "east", None], 200),
            "grade": pd.Categorical(rng.choice([1, 2, 3], 200)),
            "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(999, size=200), "D"),
            "member": rng.random(200) < 0.5,
        }
    )
    X.loc[::7, "joined"] = pd.NaT
    treatment = rng.permutation(200) % 2
    return X, treatment, 3 * treatment * (X["region"] == "north") + rng.normal(0, 0.1, 200)


def test_nullable_columns_are_explained_once_their_missing_values_are_nan(rng):
    X, *rest = mixed(rng)
    X = X.convert_dtypes()
    model, plain = linear("TLearner").fit(X, *rest, propensity=0.5), X.astype(object).where(X.notna(), np.nan)
    adds_up(shap.KernelExplainer(model.predict, plain[:10])(plain[-3:], silent=True), model, X[-3:])


def test_the_values_of_a_linear_effect_are_its_terms(rng):
    X, *rest = trial(rng, noise=1e-6)
    explanation = shap.Explainer(linear("TLearner").fit(X, *rest).predict, X[:50])(X[-3:])
    np.testing.assert_allclose(explanation.values, (X[-3:] - X[:50].mean()) * [2, 0, 0], atol=1e-4)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_text_categories_dates_and_missing_values_are_explained(name, rng, seed):
    X, *rest = mixed(rng)
    model = quick(name, seed).fit(X, *rest, propensity=0.5)
    north = (X["region"] == "north").to_numpy()
    rows, background = X[north][:2], X[~north][:10]
    explanation = shap.KernelExplainer(model.predict, background)(rows, silent=True)
    adds_up(explanation, model, rows)
    assert explanation.feature_names[np.abs(explanation.values).mean(0).argmax()] == "region"
    assert list(model.feature_names_in_) == list(X)


@pytest.mark.parametrize("name", ["BCF", "DRLearner"])
def test_each_of_several_arms_gets_its_own_values(name, rng, seed):
    (X, *rest), _, _ = campaign(rng)
    model = (quick if name == "BCF" else linear)(name, seed).fit(X, *rest, control="none")
    explanation = shap.Explainer(model.predict, X[:20])(X[-10:])
    adds_up(explanation, model, X[-10:])
    call, letter, _ = np.abs(explanation.values).mean(0).argmax(0)
    assert (X.columns[call], X.columns[letter]) == ("a", "c")
