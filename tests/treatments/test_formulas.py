"""The formulas of arms and doses, against answers that are worked out here."""

import json

import doubleml
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import softmax
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression

import bayescate as bc
from bayescate.analysis.dose_response import with_band
from bayescate.analysis.tables.covariates import balance
from bayescate.analysis.tables.validation import Validation
from bayescate.core.averages import AverageRequest
from bayescate.core.folds import assign_folds, resample
from bayescate.core.inference import error_draws, weighted_mean
from bayescate.core.kinds import kinds_as_json, kinds_from_json
from bayescate.core.models.logistic import logistic_regression
from bayescate.core.outcomes import Binary, Continuous, Count
from bayescate.core.sample import check_sample
from bayescate.core.scores import Scores
from bayescate.core.treatments import Arms
from bayescate.core.treatments.spline import Spline
from bayescate.frequentist.crossfitting.axes import uncorrelated_axes
from bayescate.frequentist.crossfitting.strata import Strata
from bayescate.frequentist.forests.little_bags import Tree, products, solve
from tests.helpers import campaign, dosing, linear, sandwich


def everyone(sample, contrast, of="all", chosen=None):
    rows = np.ones(len(sample), bool) if chosen is None else chosen
    return AverageRequest(of, "population", "difference", 0.9, rows, 0 * rows, pd.Index([0]), contrast)


def contrast_of(sample, treatment, against=None):
    return sample.treatment_kind.contrasts(treatment, against, sample.index, sample.treatment)[0]


@pytest.fixture
def arm_scores(rng):
    """Any numbers will do for held-out predictions."""
    sample = check_sample(rng.normal(size=90), np.arange(90) % 3, rng.normal(size=90))
    chances, means = rng.dirichlet([9, 9, 9], 90), rng.normal(size=(90, 3))
    return Scores(sample, chances[:, 1:], means[:, 0], means[:, 1:] - means[:, :1]), chances, means


def test_two_arms_of_three_agree_with_doubleml(arm_scores):
    scores, chances, means = arm_scores
    sample, scored = scores.sample, []
    data = doubleml.DoubleMLData.from_arrays(sample.x, sample.outcome, sample.treatment)
    for arm in (2, 1):
        known = {"ml_g_d_lvl0": 0 * means[:, [arm]], "ml_g_d_lvl1": means[:, [arm]], "ml_m": chances[:, [arm]]}
        model = doubleml.DoubleMLAPO(data, DummyRegressor(), DummyClassifier(), arm, n_folds=2)
        scored.append(model.fit(external_predictions={"d": known}).psi_elements["psi_b"].ravel())
    contrast = contrast_of(sample, 2, 1)
    np.testing.assert_allclose(scores.effect(contrast), scored[0] - scored[1])
    line = scores.average(everyone(sample, contrast)).iloc[0, :2]
    np.testing.assert_allclose(line, sandwich(scored[0] - scored[1], np.ones(90)))


def test_the_effect_on_one_arms_rows_weights_the_other_by_their_odds(arm_scores):
    scores, chances, means = arm_scores
    arm, residual = scores.sample.treatment, scores.sample.outcome - means[:, 1]
    expected = np.sum(residual * ((arm == 2) - (arm == 1) * chances[:, 2] / chances[:, 1])) / 30
    request = everyone(scores.sample, contrast_of(scores.sample, 2, 1), "treated", arm == 2)
    assert scores.average(request)["estimate"].item() == pytest.approx(expected)


def test_validation_of_two_arms_is_that_of_their_rows_alone(arm_scores, rng):
    scores, chances, means = arm_scores
    sample, estimate = scores.sample, rng.normal(size=90)
    rows, share = sample.treatment > 0, chances[:, 2] / chances[:, 1:].sum(1)
    z = (sample.treatment == 2) - share
    # α/Var(α | x) is the indicator less the arm's share of the pair's chances.
    y = sample.outcome - (1 - share) * means[:, 1] - share * means[:, 2]
    slope = np.linalg.lstsq(np.c_[z, z * estimate][rows], y[rows])[0][1]
    tests = Validation(scores, contrast_of(sample, 2, 1), estimate, np.zeros(90, int), 0.9).tests()
    assert tests["slope"] == pytest.approx(slope)


def test_clipping_raises_an_arm_to_its_floor_and_keeps_the_sum():
    arms = Arms(("a", "b", "c"), (0.5, 0.46, 0.04))
    clipped = arms.clip(np.array([[0.3, 0.2], [0.0, 0.0], [0.5, 0.0]]))
    np.testing.assert_allclose(arms.chances(clipped), [[0.5, 0.3, 0.2], [0.986, 0.01, 0.004], [0.498, 0.498, 0.004]])
    np.testing.assert_allclose(arms.clip(clipped), clipped)
    np.testing.assert_allclose(arms.from_log_odds(arms.log_odds(clipped)), clipped)
    np.testing.assert_allclose(arms.log_odds(clipped)[:, 0], np.log([0.6, 0.4]))


units = st.lists(st.tuples(st.integers(0, 3), st.integers(0, 15)), min_size=12, max_size=60).map(np.transpose)


@given(units, st.integers(0, 2**31).map(np.random.default_rng))
def test_every_fold_and_resample_holds_every_arm(table, rng):
    arm, unit = table
    assume(len(set(arm)) > 2)
    folds = assign_folds(arm, unit, 3, rng)
    assert len(set(zip(unit, folds, strict=True))) == len(set(unit))
    assert all(set(arm[folds == fold]) == set(arm) for fold in range(folds.max() + 1))
    assert set(arm[resample(arm, unit, rng)]) == set(arm)


def test_within_groups_three_arms_chances_are_their_shares_and_their_means_a_regression(rng):
    site = np.arange(300) % 5
    arm = np.where(np.arange(300) < 15, np.arange(300) // 5, rng.integers(0, 2 + site % 2, 300))
    sample, strata = check_sample(rng.normal(size=300), arm, rng.normal(size=300)), Strata((site,), (), site >= 0)
    found = strata.propensity(sample, np.tile([0.3, 0.2], (300, 1)))
    np.testing.assert_allclose(found, pd.get_dummies(arm).groupby(site).transform("mean")[[1, 2]], atol=1e-6)
    means, groups = rng.normal(size=(3, 300)), np.eye(5)[site]
    line = LinearRegression().fit(np.c_[np.eye(3)[arm], groups], sample.outcome - np.choose(arm, means))
    expected = [means[k] + line.predict(np.c_[np.eye(3)[np.full(300, k)], groups]) for k in range(3)]
    np.testing.assert_allclose(strata.outcome_means(sample, sample.outcome, means), expected, atol=1e-8)


@pytest.mark.parametrize("name", ["SLearner", "TLearner", "XLearner", "DRLearner"])
def test_learners_of_several_arms_at_new_rows(name, rng):
    (X, labels, y), *_ = campaign(rng, 240)
    logistic, x, new, y = logistic_regression(10, tol=1e-10), X.to_numpy(), rng.normal(size=(5, 3)), y.to_numpy()
    model = linear(name, propensity_model=logistic, splitting=bc.Splitting(2)).fit(x, labels, y, control="none")
    arm = labels.map({"none": 0, "call": 1, "letter": 2, "visit": 3}).to_numpy()
    folds, points = model.folds_.to_numpy(), np.vstack([x, new])
    parts = [folds != fold for fold in (0, 1)]

    def by_fold(target, rows=True):
        targets = zip(parts, np.broadcast_to(target, (2, 240)), strict=True)
        return np.array([LinearRegression().fit(x[p & rows], t[p & rows]).predict(points) for p, t in targets])

    def joined(values):
        return np.append(values[folds, np.arange(240)], values[:, 240:].mean(0))

    raw = [
        joined(np.array([logistic.fit(x[p], arm[p] == k).predict_proba(points)[:, 1] for p in parts])) for k in range(4)
    ]
    e, means = np.array(raw) / np.sum(raw, 0), [by_fold(y, arm == k) for k in range(4)]
    score = [joined(means[k])[:240] + (arm == k) * (y - joined(means[k])[:240]) / e[k, :240] for k in range(4)]
    share, one_model = e[2] / (e[0] + e[2]), np.c_[x, np.eye(4)[arm, 1:]]
    imputed = by_fold(means[2][:, :240] - y, arm == 0), by_fold(y - means[0][:, :240], arm == 2)
    expected = {
        "SLearner": np.full(245, np.mean([LinearRegression().fit(one_model[p], y[p]).coef_[4] for p in parts])),
        "TLearner": joined(means[2] - means[0]),
        "XLearner": share * joined(imputed[0]) + (1 - share) * joined(imputed[1]),
        "DRLearner": joined(by_fold(score[2] - score[0])),
    }
    np.testing.assert_allclose(model.predict(new, treatment="letter"), expected[name][240:], atol=1e-5)
    np.testing.assert_allclose(model.propensity_, e[:, :240].T, atol=1e-6)


def test_the_r_learner_comes_near_the_least_r_loss(rng):
    (X, arm, y), _, chances = campaign(rng, 1500)
    model = linear("RLearner", outcome_model=DummyRegressor(), splitting=bc.Splitting(2, "in_sample"))
    model.fit(X, arm, y := y - 2 * X["b"], control="none", propensity=chances.mean().to_dict())
    z, terms = (
        (pd.get_dummies(arm) - chances.mean())[["call", "letter", "visit"]].to_numpy(float),
        np.c_[np.ones(1500), X],
    )
    best = np.linalg.lstsq((z[:, :, None] * terms[:, None]).reshape(1500, -1), y - y.mean())[0].reshape(3, 4)
    assert np.sqrt(np.mean((model.predict() - terms @ best.T) ** 2)) < 0.04


def test_axes_are_uncorrelated_and_start_with_the_one_given(rng):
    z, weight = rng.normal(size=(50, 3)) @ rng.normal(size=(3, 3)), rng.uniform(1, 3, 50)
    columns = z @ uncorrelated_axes(z, weight, np.ones(3))
    np.testing.assert_allclose(columns[:, 0], z.sum(1))
    np.testing.assert_allclose(columns.T * weight @ columns, weight @ z.sum(1) ** 2 * np.eye(3), atol=1e-7)


def test_the_forest_solves_a_regression_and_its_variance_is_that_between_bags_less_that_within(rng):
    z, weight = rng.normal(size=(30, 4, 9, 2)), rng.uniform(1, 2, (30, 4, 9))
    y = z @ [1, -2] + rng.normal(size=weight.shape) + z[..., 0] * rng.normal(size=(30, 1, 1))
    leaf = np.zeros((1, 4), np.int32)
    bags = [
        [Tree(leaf, products(z[b, t], y[b, t], weight[b, t]).mean(1)[:, None]) for t in range(4)] for b in range(30)
    ]
    solution = solve(bags, np.zeros((1, 1), np.uint8))
    theta = LinearRegression(fit_intercept=False).fit(z.reshape(-1, 2), y.ravel(), weight.ravel()).coef_
    np.testing.assert_allclose(solution.coefficients[0], theta)
    gram = np.einsum("btr,btrj,btrk->jk", weight, z, z) / weight.size
    equation = np.mean((weight * (y - z @ theta))[..., None] * z, 2) @ np.linalg.solve(gram, [-1, 1])
    between, noise = np.mean(equation.mean(1) ** 2), equation.var(1, ddof=1).mean() / 4
    error = max(between, noise) * np.sqrt(2 / 30)
    variance = stats.truncnorm.mean((noise - between) / error, np.inf, between - noise, error)
    (contrast,) = Arms(("a", "b", "c"), ()).contrasts("c", "b", None, None)
    assert solution.sd(contrast).item() == pytest.approx(np.sqrt(variance))


def test_a_splines_columns_are_natural_uncorrelated_and_ever_rougher(rng):
    doses = rng.gamma(3, size=500)
    spline, grid = Spline.of(doses, 4), np.linspace(-5, 40, 9001)
    columns = spline(doses)
    np.testing.assert_allclose(columns[:, 0], stats.zscore(doses))
    np.testing.assert_allclose(np.c_[np.ones(500), columns].T @ columns / 500, np.eye(5)[:, 1:], atol=1e-9)
    bends = np.diff(spline(grid), 2, axis=0)
    assert np.all(np.diff(np.sum(bends**2, 0)) > 0)
    np.testing.assert_allclose(bends[[0, 100, -1]], 0, atol=1e-10)
    np.testing.assert_allclose(spline.knots, np.quantile(doses, np.linspace(0.05, 0.95, 5), method="nearest"))


@pytest.mark.parametrize(("zeros", "columns", "width"), [(9, 3, 3), (10, 3, 4), (50, 1, 1)])
def test_a_curve_may_jump_above_a_heap_of_a_tenth_of_the_rows(zeros, columns, width):
    spline = Spline.of(np.append(np.zeros(zeros), np.arange(1, 101 - zeros)), columns)
    assert spline.width == width
    assert np.abs(spline(1e-9) - spline(0.0)).max() == pytest.approx(width - columns, abs=1e-6)


def test_a_slope_is_the_columns_derivative(rng):
    sample = check_sample(*dosing(rng)[0])
    spline = sample.treatment_kind.spline
    expected = CubicSpline(spline.knots, np.transpose(spline.heights), bc_type="natural")(4.0, 1)
    np.testing.assert_allclose(contrast_of(sample, 4).vector, expected, atol=1e-3)


def test_for_a_dose_of_three_values_the_weight_is_one_over_the_chance():
    dose = np.resize([0.0, 0, 0, 1, 1, 5], 60)
    sample = check_sample(np.arange(60), bc.Dose(dose), np.sin(np.arange(60)))
    assignment = sample.assignment(np.tile(sample.treatment_kind.columns(dose).mean(0), (60, 1)))
    np.testing.assert_allclose(assignment.weight(1.0), 3 * (dose == 1), atol=1e-6)
    np.testing.assert_allclose(assignment.variance(contrast_of(sample, 5, 0)), 6 + 2, rtol=1e-6)


@pytest.mark.parametrize("asked", [(6, 3), (None, None), (None, 5)])
def test_a_doses_score_is_right_if_the_outcome_model_is_wrong_and_the_propensity_right(asked, rng):
    x = rng.integers(2, size=20_000) * 1.0
    dose = 4 + x + (1 + x) * rng.uniform(-3, 3, 20_000)
    sample = check_sample(x, bc.Dose(dose, 3), x + dose)
    columns = sample.treatment_kind.columns(dose)
    truth = np.outer(1 + 2 * x, [1, -0.5, 0.3])
    sample = check_sample(x, bc.Dose(dose, 3), 2 * x + np.sum(columns * truth, 1) + rng.normal(size=20_000))
    propensity = pd.DataFrame(columns).groupby(x).transform("mean").to_numpy()
    contrast = contrast_of(sample, *asked)
    line = Scores(sample, propensity, 0 * x, 0 * truth).average(everyone(sample, contrast)).iloc[0]
    assert abs(line["estimate"] - contrast.of(truth).mean()) < 4 * line["sd"] < 0.4 * abs(contrast.of(truth).mean())


def test_a_dose_is_supported_within_the_doses_of_the_hundred_nearest_rows():
    dose = np.arange(1000.0)
    sample = check_sample(np.sin(dose), bc.Dose(dose, 1), np.cos(dose))
    assignment, slack = sample.assignment(sample.treatment_kind.columns(dose)), int(0.02 * dose.std())
    rows = np.flatnonzero(assignment.supported(contrast_of(sample, 520, 500)))
    assert (rows[0], rows[-1], len(rows)) == (471 - slack, 550 + slack, 80 + 2 * slack)
    new = sample.treatment_kind.columns(np.array([400.0, 510]))
    assert assignment.supported(contrast_of(sample, 520, 500), new, sample.x[:2]).tolist() == [False, True]
    np.testing.assert_allclose(sample.treatment_kind.expected(new), [400, 510])


def test_a_doses_balance_is_its_correlation_before_and_after_the_expected_dose_is_taken_off(rng):
    (X, dose, y), _ = dosing(rng)
    sample = check_sample(X, dose, y)
    propensity = sample.treatment_kind.columns((5 + 0.5 * X["b"]).to_numpy())
    line = balance(sample, propensity, contrast_of(sample, 5)).loc["b"]
    np.testing.assert_allclose(line, [X["b"].corr(dose.values), X["b"].corr(dose.values - 0.5 * X["b"])])


def test_a_band_for_independent_points_is_sidaks_and_for_one_common_error_the_pointwise_one(rng):
    apart = rng.normal(size=(40_000, 1, 8)) * np.arange(1, 9)
    band = with_band(np.ones((1, 8)), apart, 0.9)
    np.testing.assert_allclose(
        band["band_upper"][0] - 1, stats.norm.ppf((1 + 0.9**0.125) / 2) * np.arange(1, 9), rtol=0.03
    )
    np.testing.assert_allclose(1 - band["lower"][0], 1.645 * np.arange(1, 9), rtol=0.03)
    together = with_band(np.ones((1, 8)), apart[..., :1] * np.ones(8), 0.9)
    np.testing.assert_allclose(1 - together["band_lower"], 1.645, rtol=0.03)


def test_error_draws_have_students_margins_and_the_clusters_correlation(rng):
    cluster, values = np.arange(60) // 10, rng.normal(size=(2, 60))
    sample = check_sample(values[0], np.arange(60) % 2, values[1], cluster=cluster)
    means = [weighted_mean(one, np.ones(60)) for one in (values[0], values.sum(0))]
    draws = error_draws(means, sample)
    for mean, its in [*zip(means, draws.T, strict=True), (means[1] - means[0], draws @ [-1, 1])]:
        line = mean.summary(sample, 0.9)
        assert np.quantile(np.abs(its), 0.9) == pytest.approx(line["upper"] - line["estimate"], rel=0.06)


@pytest.mark.parametrize(
    ("values", "kind"), [([3, 7, 3, 3], Binary), ([0, 1, 5, 5], Count), ([0, -1, 5, 5], Continuous)]
)
@pytest.mark.parametrize("treatment", [np.arange(200) % 3, bc.Dose(np.arange(200.0).clip(50))])
def test_the_kinds_are_told_from_the_data_and_survive_json(values, kind, treatment):
    sample = check_sample(softmax(np.cos(np.arange(200))), treatment, np.resize(values, 200))
    assert type(sample.outcome_kind) is kind
    restored = kinds_from_json(json.loads(json.dumps(kinds_as_json(sample))), sample.treatment, sample.outcome)
    assert restored == {"treatment_kind": sample.treatment_kind, "outcome_kind": sample.outcome_kind}
