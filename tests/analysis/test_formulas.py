"""Each formula of analysis/ against an answer that is worked out here."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from bayescate.analysis.tables import agreement, covariates, surface
from bayescate.analysis.tables.ranking import Ranking, without_rounding_error
from bayescate.analysis.tables.validation import Validation
from bayescate.core.sample import check_sample
from tests.helpers import TREATED, sandwich, two_arm_scores

NAN = np.nan


def effects(**methods):
    """Each method is (interval, estimates, lower bounds, upper bounds)."""
    kinds, *columns = zip(*methods.values(), strict=True)
    variables = {
        name: (("estimator", "row"), np.array(values, float))
        for name, values in zip(("estimate", "lower", "upper"), columns, strict=True)
    }
    coords = {"interval": ("estimator", list(kinds)), "rows": ("estimator", ["held-out"] * len(kinds))}
    return xr.Dataset(variables, {"estimator": list(methods)} | coords, {"level": 0.9})


@pytest.fixture
def three():
    return effects(
        P=("posterior", [1, 2, -2, 0.5, 1], [0, 1.5, -3, 0.2, 0], [2, 3, -0.5, 1, 3]),
        F=("bootstrap", [2, -1, 2, 1.5, 0], [1, -2, 0.5, 1, -2], [5, -0.5, 3, 3, -1]),
        N=("none", [3, 3, 1, 5, 3], [NAN] * 5, [NAN] * 5),
    )


def test_interval_agreement(three):
    expected = {"posterior_width": 9.8 / 5, "frequentist_width": 11 / 5, "overlapping": 2 / 5, "overlap": (1 / 5) / 5}
    table = agreement.interval_agreement(three)
    assert table.to_dict("index") == {("P", "F"): pytest.approx(expected | {"same_sign": 2 / 5, "opposed": 2 / 5})}
    assert table.index.names == ["posterior", "frequentist"]


def test_accuracy_and_the_interval_score(three):
    table = agreement.accuracy(three.assign(true_effect=("row", [2, 1, 0, 0.5, 1.5])))
    # The truth is on a bound once, 0.5 below one and 0.5 above one. Each unit missed costs 2 / 0.1.
    expected = {"mse": 6.25 / 5, "bias": -2.5 / 5, "coverage": 3 / 5, "interval_width": 9.8 / 5}
    assert table.loc["P"].to_dict() == pytest.approx(expected | {"interval_score": (9.8 + 20) / 5})
    assert table.loc["N"].isna().tolist() == [False, False, True, True, True]


def test_summary_takes_fifths_by_weight(three):
    table = agreement.summary(three, np.array([3, 1, 1, 4, 1]))
    expected = {"least_affected": -0.75, "all": 0.6, "most_affected": 1.5, "interval_width": 9.8 / 5}
    assert table.loc["P"].to_dict() == pytest.approx(expected | {"rows": "held-out"})


def test_tied_rows_share_their_places():
    ranking = Ranking.of(np.array([5, 1, 5, 9]), np.array([1, 2, 3, 2]))
    np.testing.assert_allclose(ranking, [[1 / 4, 0, 1 / 4, 3 / 4], [3 / 4, 1 / 4, 3 / 4, 1]])
    np.testing.assert_allclose(ranking.share_between(1 / 8, 3 / 8), [1 / 4, 1 / 2, 1 / 4, 0])


@pytest.mark.parametrize(("shift", "lost", "kept"), [(0, 1e-12, 1e-8), (1e9, 1e-6, 1e-3)])
def test_only_rounding_error_is_rounded_away(shift, lost, kept):
    sample = check_sample([0, 1, 3, 2], [0, 0, 1, 1], shift + np.array([5, 0, 9, 1]))
    rounded = without_rounding_error(2 + np.array([0, lost, kept]), sample)
    assert rounded[0] == rounded[1] == 2 < rounded[2] < 2 + 2 * kept
    tiny = check_sample([0, 1, 3, 2], [0, 0, 1, 1], sample.outcome / 2**40)
    np.testing.assert_array_equal(without_rounding_error(rounded / 2**40, tiny), rounded / 2**40)


def test_balance():
    X = pd.DataFrame({"a": [1, 3, 2, 6, NAN], "same": 1.0, "town": ["p", "q", "r", "p", None]})
    sample = check_sample(X, [0, 0, 1, 1, 1], [1, 4, 2, 8, 5], sample_weight=[3, 1, 1, 1, 2])
    table = covariates.balance(sample, np.array([0.25, 0.75, 0.2, 0.8, 0.5]), TREATED)
    # Weighted by 4 and 4 the controls average 2, and by 5 and 1.25 the treated 2.8. The variances are 2 and 8.
    expected = {"control": 1.5, "treated": 4, "unweighted": 2.5 / 5**0.5, "weighted": 0.8 / 5**0.5}
    assert table.loc["a"].to_dict() == pytest.approx(expected)
    assert table.loc["same"].isna().tolist() == [False, False, True, True]
    assert table.loc["town = p", "treated"] == pytest.approx(0.5)


def test_clan(rng):
    values, weight = rng.normal(size=40), np.resize([1, 3], 40)
    sample = check_sample(pd.DataFrame({"a": values}), np.arange(40) % 2, rng.normal(size=40), sample_weight=weight)
    line = covariates.clan(sample, np.arange(40.0), 0.25, 0.8).loc["a"]
    (high, high_sd), (low, low_sd) = (sandwich(values[rows], weight[rows]) for rows in (slice(30, 40), slice(10)))
    sd = np.hypot(high_sd, low_sd) * np.sqrt(9 / 10 * 20 / 19)
    for name, mean, error, freedom in (
        ("most", high, high_sd, 8),
        ("least", low, low_sd, 8),
        ("difference", high - low, sd, 18),
    ):
        expected = [mean, *stats.t.interval(0.8, freedom, mean, error)]
        np.testing.assert_allclose(line[[name, f"{name}_lower", f"{name}_upper"]], expected)
    assert line["p_value"] == pytest.approx(2 * stats.t.sf(abs(high - low) / sd, 18))


def test_posterior_clan_forms_the_groups_in_each_draw():
    features = pd.DataFrame({"a": [0, 4, 8, NAN]})
    draws = np.array([[1, 2, 3, 4], [4, 3, 2, 1], [1, 3, 4, 2]])
    line = covariates.posterior_clan(features, np.array([1, 3, 1, 3]), draws, 0.5, 0.5).loc["a"]
    # By draw, the upper halves average 8, 3 and 5, and the lower halves 3, 8 and 0.
    np.testing.assert_allclose(line, [16 / 3, 4, 6.5, 11 / 3, 1.5, 5.5, 5 / 3, 0, 5, 2 / 3])
    assert list(line.index[[0, 4, -1]]) == ["most", "least_lower", "chance_higher"]
    same = covariates.posterior_clan(pd.DataFrame({"a": [2.0] * 4}), np.ones(4), draws, 0.5, 0.5)
    assert same["chance_higher"].item() == 0


@pytest.fixture
def validation(rng):
    """Estimates that rank the rows well once their folds' means are taken off."""
    treatment, weight, folds = rng.permutation(np.arange(200) % 2), np.resize([1, 3], 200), np.arange(200) // 2 % 2
    estimate = np.linspace(2, -2, 200) + rng.normal(0, 0.1, 200) + 9 * folds
    outcome = treatment * np.linspace(5, -5, 200) + rng.normal(size=200)
    sample = check_sample(rng.normal(size=200), treatment, outcome, sample_weight=weight)
    return Validation(
        two_arm_scores(sample, rng.uniform(0.3, 0.7, 200), *rng.normal(size=(2, 200))), TREATED, estimate, folds, 0.8
    )


def centred(validation):
    table = pd.DataFrame({"w": validation.scores.sample.weights, "t": validation.estimate})
    sums = table.assign(t=table["w"] * table["t"]).groupby(validation.folds).transform("sum")
    return (table["t"] - sums["t"] / sums["w"]).to_numpy()


def interval(value, sd, freedom=198):
    return [value, *stats.t.interval(0.8, freedom, value, np.sqrt(2) * sd)]


def test_slope_and_r_loss_gain(validation):
    scores, weight = validation.scores, validation.scores.sample.weights
    e, line = scores.propensity, pd.Series(validation.tests())
    y, d = scores.sample.outcome - (1 - e) * scores.mean(0) - e * scores.mean(1), scores.sample.treatment - e
    terms, root = np.c_[d, d * centred(validation)], np.sqrt(weight)

    def fit(target, columns):
        coefficients = np.linalg.lstsq(root[:, None] * columns, root * target)[0]
        return coefficients, target - columns @ coefficients

    (_, slope), residual = fit(y, terms)
    influence = np.linalg.inv(terms.T * weight @ terms) @ (terms.T * weight * residual)
    sd = np.sqrt(np.sum(influence[1] ** 2) * 200 / 199)
    np.testing.assert_allclose(line[["slope", "slope_lower", "slope_upper"]].tolist(), interval(slope, sd))
    assert line["p_value"] == pytest.approx(stats.t.sf(slope / sd / np.sqrt(2), 198), rel=1e-5, abs=0)
    assert line["effect_varies"] is True
    exaggerated = Validation(scores, TREATED, 10 * validation.estimate, validation.folds, 0.8).tests()
    assert (exaggerated["slope"], exaggerated["effect_varies"]) == (pytest.approx(slope / 10), True)

    constant, varying = (fit(target, terms[:, :1])[1] ** 2 for target in (y, y - terms[:, 1]))
    expected = interval(*sandwich(1 - varying / constant, weight * constant))
    np.testing.assert_allclose(line[["r_loss_gain", "r_loss_gain_lower", "r_loss_gain_upper"]].tolist(), expected)
    backward = Validation(scores, TREATED, -validation.estimate, validation.folds, 0.8).tests()
    assert (backward["p_value"], backward["effect_varies"]) == (pytest.approx(1 - line["p_value"]), False)


def test_groups_the_targeting_curve_and_its_area(validation):
    weight, score = validation.scores.sample.weights, validation.scores.effect(TREATED)
    order = np.argsort(-centred(validation))
    # One entry for each unit of weight, from the highest estimate down.
    rows = np.repeat(order, np.round(2 * weight[order]).astype(int))
    total = np.append(0, np.cumsum(score[rows] - score[rows].mean())) / 400

    def curve(share):
        return np.interp(share, np.linspace(0, 1, 401), total) / share

    table = validation.curve()
    np.testing.assert_allclose(table.index, np.linspace(0.05, 1, 20))
    np.testing.assert_allclose(table["estimate"], curve(table.index), atol=1e-5)
    top = np.bincount(rows[:200], minlength=200) / (2 * weight)
    expected = interval(*sandwich((2 * top - 1) * (score - score[rows].mean()), weight))
    np.testing.assert_allclose(table.loc[0.5], expected, rtol=1e-5)
    shares = (np.arange(40_000) + 0.5) / 40_000
    assert validation.tests()["targeting_area"] == pytest.approx(np.mean(curve(shares)), rel=1e-5)

    groups = validation.groups(4)
    assert list(groups.index) == [1, 2, 3, 4]
    for (_, line), members in zip(groups.iterrows(), rows.reshape(4, 100)[::-1], strict=True):
        distinct, copies = np.unique(members, return_counts=True)
        expected = [validation.estimate[members].mean(), *interval(*sandwich(score[distinct], copies), len(copies) - 2)]
        np.testing.assert_allclose(line[["predicted", "estimate", "lower", "upper"]], expected, rtol=1e-4, atol=1e-5)


def fitted_to(X, effect, weight=None, draws=None):
    """Stands in for a result whose effect is a known function of the encoded covariates."""
    sample = check_sample(X, np.arange(len(X)) % 2, np.sin(np.arange(len(X))), sample_weight=weight)

    def average(request):
        table = pd.DataFrame({"estimate": effect(sample.x), "level": request.level})
        return table.groupby(request.group).mean().set_axis(request.labels)

    return SimpleNamespace(
        sample=sample,
        effect=lambda rows, *_: {"estimate": effect(rows.x)},
        draws=lambda rows, _: None if draws is None else draws[:, None] * effect(rows.x),
        average=average,
    )


def test_importance_is_the_share_of_the_variance_that_a_covariate_adds(rng):
    X = pd.DataFrame(rng.choice([-1, 1], (4000, 3)), columns=list("abc"))
    shares = surface.importance(fitted_to(X, lambda x: 5 + 2 * x[:, 0] + x[:, 1]), TREATED)
    assert shares.to_dict() == pytest.approx({"a": 0.8, "b": 0.2, "c": 0}, abs=0.045)
    assert shares.sum() == pytest.approx(1)
    assert not surface.importance(fitted_to(X, lambda x: np.ones(len(x))), TREATED).any()


def test_partial_dependence_averages_over_the_weighted_rows():
    X = pd.DataFrame({"a": np.linspace(0, 100, 101), "b": np.resize([3, 3, 7], 101)})
    model = fitted_to(X, lambda x: x[:, 0] * x[:, 1], np.where(X["b"] == 3, 1, 1e-12), np.linspace(1, 3, 11))
    table, grid = surface.partial_dependence(model, TREATED, "a", 0.8), np.linspace(2, 98, 15)
    np.testing.assert_allclose(table.index, grid)
    np.testing.assert_allclose(table[["estimate", "lower", "upper"]], np.outer(3 * grid, [1, 0.2, 1.8]))
    assert list(surface.partial_dependence(model, TREATED, "b", 0.8).index) == [3, 7]
    towns = pd.DataFrame({"town": [f"t{k:02}" for k in [*range(20), *range(5, 20)]]})
    shown = surface.partial_dependence(fitted_to(towns, lambda x: x[:, 0]), TREATED, "town", 0.8)
    assert shown.to_dict("index") == {f"t{k:02}": {"estimate": k} for k in range(5, 20)}


@pytest.mark.parametrize(
    ("values", "rules"),
    [
        ([0.5, 1, 4, 6], ["a ≤ 0.75", "a > 0.75 and a ≤ 2.5", "a > 2.5 and a ≤ 5", "a > 5"]),
        (10**9 + np.arange(4), ["a ≤ 1,000,000,000", None, None, "a > 1,000,000,002"]),
        (pd.date_range("2020", periods=4, freq="2D"), ["a ≤ 2020-01-02", None, None, "a > 2020-01-06"]),
        ([1, 2, 3, NAN], [None, None, "(a > 2.5 or missing) and a is known", "(a > 2.5 or missing) and a is missing"]),
    ],
)
def test_the_summary_tree_words_its_groups(values, rules):
    model = fitted_to(pd.DataFrame({"a": np.repeat(values, 10)}), lambda _: np.repeat([0.0, 1, 5, 6], 10))
    table = surface.summary_tree(model, TREATED, np.repeat([0.0, 1, 5, 6], 10), 2, 0.8)
    assert table.to_dict("list") == {"rows": [10] * 4, "estimate": [0, 1, 5, 6], "level": pytest.approx([0.8] * 4)}
    for found, rule in zip(table.index, rules, strict=True):
        assert rule is None or set(found.split(" and ")) == set(rule.split(" and "))


def test_the_summary_tree_names_a_level():
    model = fitted_to(pd.DataFrame({"town": np.repeat(list("pqr"), 10)}), lambda x: 1.0 * (x[:, 0] == 1))
    assert list(surface.summary_tree(model, TREATED, np.repeat([0.0, 1, 0], 10), 1, 0.8).index) == [
        "town ≠ q",
        "town = q",
    ]


def test_the_summary_tree_says_that_missing_values_go_with_the_low_side_in_any_units():
    effect = np.repeat([0, 0, 1e-12], 10)
    model = fitted_to(pd.DataFrame({"a": np.repeat([NAN, 1, 3], 10)}), lambda _: effect)
    assert list(surface.summary_tree(model, TREATED, effect, 1, 0.8).index) == ["(a ≤ 2 or missing)", "a > 2"]
