"""Several arms and doses as users bring them, through every estimator that takes them."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline

import bayescate as bc
from bayescate.core.sample import check_sample
from bayescate.core.treatments import A_DOSE, SEVERAL_ARMS
from tests.helpers import ARMS, BAYESIAN, ESTIMATORS, QUIET, campaign, dosing, linear, quick, rmse, silent

SERVED = [(name, design) for name in ESTIMATORS for design in (SEVERAL_ARMS, A_DOSE)]
UNSERVED = [(name, design) for name, design in SERVED if design not in getattr(bc, name).serves]
SERVED = [pair for pair in SERVED if pair not in UNSERVED]
ASKED = {SEVERAL_ARMS: {"treatment": "call", "against": "letter"}, A_DOSE: {"treatment": 7, "against": 4}}


def cheap(name, seed, design, **options):
    if name in BAYESIAN:
        return quick(name, seed, **options)
    if name == "Bootstrap":
        return bc.Bootstrap(cheap("RLearner", seed, design), 4, **QUIET | options)
    options |= {"propensity_model": LinearRegression()} if design == A_DOSE else {}
    return linear(name, seed, splitting=bc.Splitting(2), **{"trees": 100} if name == "CausalForest" else {}, **options)


def data_for(design, rng, n=400):
    """X, treatment and outcome; fit's keywords; and the truth of the contrast in ASKED."""
    if design == A_DOSE:
        data, mean = dosing(rng, n)
        return data, {}, mean(7) - mean(4)
    data, effects, _ = campaign(rng, n)
    return data, {"control": "none"}, effects["call"] - effects["letter"]


@pytest.fixture(params=SERVED, ids=" ".join, scope="module")
def case(request, seed):
    (name, design), rng = request.param, np.random.default_rng(seed)
    (X, treatment, outcome), given, truth = data_for(design, rng)
    X = X.assign(c=X["c"].mask(rng.random(400) < 0.05), town=rng.choice(["x", "y", "z", None], 400), constant=1.0)
    index = [f"id{k}" for k in rng.integers(0, 300, 400)]
    column = (treatment.values if design == A_DOSE else treatment).set_axis(index)
    wrap, data = (
        bc.Dose if design == A_DOSE else lambda values: values,
        (X.set_axis(index), column, outcome.set_axis(index)),
    )

    def fit(X=data[0], treatment=data[1], outcome=data[2], n_jobs=1, **options):
        return cheap(name, seed, design, n_jobs=n_jobs).fit(X, wrap(treatment), outcome, **given | options)

    return fit(), fit, data, ASKED[design], truth


def test_the_index_is_kept_and_the_average_is_near_the_truth(case):
    fitted, _, data, asked, truth = case
    effect = fitted.effect(**asked)
    assert effect.index.equals(data[0].index)
    np.testing.assert_array_equal(fitted.predict(**asked), effect["estimate"])
    line = fitted.average_effect(**asked).loc["all"]
    assert abs(line["estimate"] - truth.mean()) < 4 * line["sd"] < 1.5
    if not isinstance(fitted, bc.SLearner):
        assert rmse(effect["estimate"], truth) < 0.8 * truth.std()


def test_containers_n_jobs_and_units_do_not_matter(case):
    fitted, fit, (X, treatment, outcome), asked, _ = case
    jobs = 1 if isinstance(fitted, bc.Bootstrap) else 2
    other = fit(pl.from_pandas(X), treatment.tolist(), outcome.to_frame().reset_index(drop=True), n_jobs=jobs)
    np.testing.assert_array_equal(other.effect(**asked), fitted.effect(**asked))
    scaled = fit(outcome=1e6 * outcome + 1e9)
    np.testing.assert_allclose(scaled.average_effect(**asked) / 1e6, fitted.average_effect(**asked), atol=1e-3)


def test_new_rows_are_matched_by_name_in_any_number_and_after_saving(case, tmp_path):
    fitted, _, (X, *_), asked, _ = case
    effect = fitted.effect(X.head(7), **asked)
    pd.testing.assert_frame_equal(fitted.effect(X.head(7)[X.columns[::-1]].assign(extra=1), **asked), effect)
    np.testing.assert_allclose(fitted.effect(X.head(1), **asked), effect.head(1), atol=1e-5)
    assert fitted.effect(X.head(0), **asked).shape == (0, effect.shape[1])
    assert np.isfinite(fitted.predict(X.head(7).assign(a=np.nan, town="elsewhere"), **asked)).all()
    fitted.save(tmp_path / "fit")
    for restored in (bc.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fitted))):
        np.testing.assert_allclose(restored.effect(X.head(7), **asked), effect, atol=1e-6)
        pd.testing.assert_frame_equal(restored.average_effect(), fitted.average_effect())


def test_sorted_rows_a_binary_outcome_clusters_and_weights(case, rng):
    _, fit, (X, treatment, outcome), asked, truth = case
    order, weight = np.argsort(treatment.to_numpy(), kind="stable"), rng.integers(0, 4, 400)
    design = {"cluster": (np.arange(400) % 50)[order], "sample_weight": weight[order]}
    model = fit(X.iloc[order], treatment.iloc[order], outcome.iloc[order], **design)
    line = model.average_effect(**asked).loc["all"]
    assert abs(line["estimate"] - np.average(truth, weights=weight)) < 4 * line["sd"] < 2.5
    assert np.isfinite(model.predict()).all()
    assert len(model.propensity_) == 400
    binary = fit(outcome=np.where(outcome > outcome.median(), "yes", "no"))
    assert binary.effect(**asked).abs().max().max() <= 1
    assert 0.05 < binary.average_effect(**asked)["estimate"].item() < 0.6


@pytest.mark.parametrize(("name", "design"), [*UNSERVED, ("Bootstrap", A_DOSE)])
def test_a_design_that_is_not_served_is_refused_with_those_that_can(name, design, rng, monkeypatch):
    data, given, _ = data_for(design, rng)
    monkeypatch.setattr(getattr(bc, name), "_fit", lambda *_: pytest.fail("fitting began"))
    with pytest.raises(ValueError, match=f"does not take {design}. Use one of .*SLearner.*RLearner, CausalForest"):
        quick(name).fit(*data, **given)


BAD_ARMS = {
    "any of these 4 arms could be the control": lambda X, arm: {"control": None},
    "control='nome' is not a label.*'call', 'letter', 'none', 'visit'": lambda X, arm: {"control": "nome"},
    "arm 'cal' has 1 row.*mistyped": lambda X, arm: {"treatment": arm.mask(arm.index == 0, "cal")},
    "arm 'fax' has 3 rows. 5 folds need": lambda X, arm: {"treatment": arm.mask(arm.index < 3, "fax")},
    "'Call', 'call', which differ only": lambda X, arm: {"treatment": arm.mask(arm.index < 9, "Call")},
    "400 values.*bc.Dose": lambda X, arm: {"treatment": X["a"] ** 2, "control": None},
    "12 values.*bc.Dose.*control=": lambda X, arm: {"treatment": np.arange(400) % 12, "control": None},
    "40 values.*at most 30 arms": lambda X, arm: {"treatment": [f"a{k % 40}" for k in range(400)]},
    "'leak' of X is the treatment": lambda X, arm: {"X": X.assign(leak=arm)},
    "which chance is whose": lambda X, arm: {"propensity": 0.25},
    "lacks the arm 'visit'": lambda X, arm: {"propensity": {"call": 0.2, "letter": 0.2}},
    "key='fax' is not a label": lambda X, arm: {"propensity": {"fax": 0.2}},
    "do not sum to one in 400 rows": lambda X, arm: {"propensity": dict.fromkeys(ARMS, 0.2)},
    "index of propensity.*differs": lambda X, arm: {"propensity": dict.fromkeys(ARMS, (0 * X["a"] + 0.25)[::-1])},
}
BAD_DOSES = {
    "dose is missing in 3 rows": lambda dose: {"treatment": bc.Dose(dose.mask(dose.index < 3))},
    "dose is infinite in 3 rows": lambda dose: {"treatment": bc.Dose(dose.mask(dose.index < 3, np.inf))},
    "dose must be numbers.*'high'": lambda dose: {"treatment": bc.Dose(np.where(dose > 5, "high", "low"))},
    "dose is 2 in all 400 rows": lambda dose: {"treatment": bc.Dose(0 * dose + 2)},
    "upper part of the doses has 1 row": lambda dose: {"treatment": bc.Dose(dose * (dose.index == 0))},
    "index of treatment differs": lambda dose: {"treatment": bc.Dose(dose[::-1])},
    "columns=30 is too many": lambda dose: {"treatment": bc.Dose(dose, 30)},
    "'leak' of X is the treatment": lambda dose: {"X": (2 * dose).to_frame("leak")},
    "computed from 'p', 'q' of X": lambda dose: {"X": pd.DataFrame({"p": dose**2, "q": dose**2 - dose, "r": dose**3})},
    "no control arm": lambda dose: {"control": 0},
    "Leave out propensity=": lambda dose: {"propensity": 0.5},
    "propensity_model=LogisticRegression is a classifier": lambda dose: {},
}


@pytest.mark.parametrize("message", BAD_ARMS)
def test_bad_arms_are_refused(message, rng):
    (X, arm, outcome), *_ = campaign(rng)
    with pytest.raises(ValueError, match=message):
        linear("TLearner").fit(
            **{"X": X, "treatment": arm, "outcome": outcome, "control": "none"} | BAD_ARMS[message](X, arm)
        )


@pytest.mark.parametrize("message", BAD_DOSES)
def test_bad_doses_are_refused(message, rng):
    (X, dose, outcome), _ = dosing(rng)
    with pytest.raises(ValueError, match=message):
        linear("RLearner").fit(**{"X": X, "treatment": dose, "outcome": outcome} | BAD_DOSES[message](dose.values))


def test_with_no_arm_named_every_arm_stands_against_the_control(rng, seed):
    (X, *rest), *_ = campaign(rng)
    model = cheap("Bootstrap", seed, SEVERAL_ARMS).fit(X, *rest, control="none")
    effects, averages, draws = model.effect(X), model.average_effect(by=X["a"] > 0), model.effect_draws(X)
    assert (effects.index.names, draws.dims) == (["treatment", None], ("resample", "treatment", "row"))
    for column, arm in enumerate(ARMS[1:]):
        pd.testing.assert_frame_equal(effects.loc[arm], model.effect(X, treatment=arm.upper()))
        pd.testing.assert_frame_equal(averages.loc[arm], model.average_effect(treatment=arm, by=X["a"] > 0))
        np.testing.assert_array_equal(model.predict(X)[:, column], effects.loc[arm, "estimate"])
    between = model.effect_draws(X, treatment="call", against="letter")
    np.testing.assert_allclose(between, draws.sel(treatment="call") - draws.sel(treatment="letter"))
    assert list(model.average_effect(against="visit").index.unique(0)) == ARMS[:3]
    lazy = model.effect(dd.from_pandas(X, npartitions=2), treatment="call").compute()
    pd.testing.assert_frame_equal(lazy, effects.loc["call"])
    for asked, message in (({"treatment": "cal"}, "'cal' is not a label.*'call'"), ({"treatment": "none"}, "itself")):
        with pytest.raises(ValueError, match=message):
            model.effect(**asked)


@pytest.mark.parametrize("labels", [[0, 2, 10, 30], ["Placebo", "a", "b", "c"]])
def test_a_plain_label_is_the_control_and_numbers_stay_numbers_in_their_order(labels, rng):
    (X, arm, outcome), *_ = campaign(rng)
    model = linear("TLearner").fit(X, arm.map(dict(zip(ARMS, labels, strict=True))), outcome)
    np.testing.assert_allclose(
        model.average_effect(), linear("TLearner").fit(X, arm, outcome, control="none").average_effect()
    )
    assert model.average_effect().index.unique("treatment").tolist() == labels[1:]
    assert model.propensity_.columns.tolist() == labels


def test_known_propensities_are_matched_by_arm_and_overlap_is_judged_by_arm(rng):
    data, _, chances = campaign(rng)
    forms = [chances[ARMS[::-1]], dict(chances[ARMS[1:]].items()), pl.from_pandas(chances)]
    for form in forms:
        np.testing.assert_allclose(linear("DRLearner").fit(*data, control="none", propensity=form).propensity_, chances)
    chances.loc[:6] = [0.4, 0.3, 0.3, 0]
    with pytest.warns(bc.BayescateWarning, match=r"chance of 'visit' is under 0.05 in 7 \(7 were clipped to 0.01\)\."):
        model = linear("DRLearner").fit(
            *data, control="none", propensity=chances.mask(chances.index.to_series() > 6, 0.25)
        )
    assert model.unsupported_rows_.tolist() == model.unsupported_rows(treatment="visit").tolist() == list(range(7))
    assert model.unsupported_rows(treatment="call").empty
    with pytest.warns(bc.BayescateWarning, match="propensity of 'visit' averages 0.55"):
        linear("TLearner").fit(*data, control="none", propensity={"call": 0.15, "letter": 0.15, "visit": 0.55})


def test_a_dose_by_default_gives_the_slope_at_each_rows_own(rng, seed):
    (X, dose, outcome), mean = dosing(rng, 2000)
    model = cheap("RLearner", seed, A_DOSE).fit(X, dose, outcome)
    own = dose.values
    assert rmse(model.predict(), (mean(own + 0.01) - mean(own - 0.01)) / 0.02) < 0.25
    assert rmse(model.predict(against=5), mean(own) - mean(5)) < 0.3
    assert rmse(model.propensity_, 5 + 0.5 * X["b"]) < 0.3
    np.testing.assert_array_equal(model.predict(X.assign(mg=own)), model.predict(X, treatment=own))
    with pytest.warns(bc.BayescateWarning, match="no dose of their own.*column 'mg'"):
        np.testing.assert_allclose(model.predict(X), model.predict(X, treatment=own.median()), atol=0.02)
    for call in (lambda: model.effect(treatment=80, against=5), lambda: bc.dose_response(model, [5, 80])):
        with pytest.raises(ValueError, match=r"dose 80 in .* lies outside the data, whose doses run from"):
            call()
    for options, message in (({"of": "treated"}, "needs arms"), ({"scale": "ratio"}, "compares two doses")):
        with pytest.raises(ValueError, match=message):
            model.average_effect(**options)


@pytest.mark.parametrize(("factor", "shift"), [(1e-6, 0), (1e6, 1e9)])
def test_a_doses_units_only_rescale_its_slope(factor, shift, rng, seed):
    (X, dose, outcome), _ = dosing(rng)
    plain, other = (
        cheap("RLearner", seed, A_DOSE).fit(X, bc.Dose(v), outcome) for v in (dose.values, factor * dose.values + shift)
    )
    np.testing.assert_allclose(factor * other.predict(), plain.predict(), atol=1e-5)


def test_a_covariate_with_the_doses_name_is_not_taken_for_a_new_rows_dose(rng, seed):
    (X, dose, outcome), _ = dosing(rng)
    model = cheap("SLearner", seed, A_DOSE).fit(X, bc.Dose(dose.values.rename("a")), outcome)
    with pytest.warns(bc.BayescateWarning, match="no dose of their own"):
        model.predict(X)


@pytest.mark.parametrize(("sign", "words"), [(1, "dose 3 against 0"), (-1, "dose 0 against -3")])
def test_a_heap_of_most_rows_is_compared_with_the_median_of_the_others(sign, words):
    dose = bc.Dose(sign * np.append(np.zeros(95, int), [1, 2, 3, 4, 9]))
    assert check_sample(np.sin(np.arange(100)), dose, np.arange(100)).treatment_kind.usual_contrasts()[0].words == words


def test_doses_that_rows_like_these_never_get_are_flagged(rng, seed):
    (X, _, outcome), _ = dosing(rng, 1000)
    dose, high = 5 * (X["a"] > 0) + rng.uniform(0, 5, 1000), X.index[X["a"] > 0]
    with pytest.warns(bc.BayescateWarning, match="Poor overlap: the covariates go far to decide the dose"):
        model = cheap("RLearner", seed, A_DOSE).fit(X.assign(a=X["a"] > 0), bc.Dose(dose), outcome)
    for rows in (None, X.assign(a=X["a"] > 0)):
        with pytest.warns(bc.BayescateWarning, match="3 against 1 lies outside the doses that rows like them"):
            model.effect(rows, treatment=3, against=1)
        assert len(model.unsupported_rows(rows, treatment=3, against=1).symmetric_difference(high)) <= 50
    with pytest.warns(bc.BayescateWarning, match="no counterpart at the doses '2'"):
        assert bc.dose_response(model, [2], by=X["a"] > 0)["support"].tolist() == pytest.approx([1, 0], abs=0.12)


def test_a_threshold_that_the_spline_cannot_follow_is_reported_and_a_smooth_curve_is_not(rng, seed):
    (X, dose, outcome), _ = dosing(rng, 2000)
    with pytest.warns(bc.BayescateWarning, match="more sharply with the dose than 4 spline columns"):
        cheap("SLearner", seed, A_DOSE).fit(X, dose, X["b"] + 3 * (dose.values > 5) + rng.normal(size=2000))
    with silent():
        cheap("SLearner", seed, A_DOSE).fit(X, dose, outcome)


@pytest.mark.parametrize("design", [SEVERAL_ARMS, A_DOSE])
def test_a_model_that_picks_columns_by_name_keeps_all_of_the_treatments(design, rng):
    data, given, _ = data_for(design, rng)
    named = make_pipeline(make_column_transformer(("passthrough", ["a", "b", "c"])), LinearRegression())
    models = {"propensity_model": LinearRegression() if design == A_DOSE else LogisticRegression()}
    plain, piped = (
        linear("SLearner", outcome_model=model, **models).fit(*data, **given) for model in (LinearRegression(), named)
    )
    np.testing.assert_allclose(piped.predict(), plain.predict(), atol=1e-8)
