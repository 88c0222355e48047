"""Each formula of core/ against an independent answer: DoubleML's, or one worked out here."""

from dataclasses import replace
from types import SimpleNamespace

import doubleml
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.dummy import DummyClassifier, DummyRegressor

from bayescate.core.averages import AverageRequest, allow_for_unseen_events, find_groups, rows_by_arm
from bayescate.core.cautions import constant_arm, constant_groups, far_rows, miscalibration
from bayescate.core.folds import resample, splits_of
from bayescate.core.inference import Estimate, weighted_mean
from bayescate.core.models import CrossFit
from bayescate.core.models.calibration import calibrated, was_recalibrated
from bayescate.core.models.logistic import logistic_regression
from bayescate.core.sample import check_sample
from bayescate.core.treatments.overlap import Overlap
from tests.helpers import TREATED, sandwich, two_arm_scores

ROWS = 60


def made_up(rng, **design):
    """Any numbers will do for held-out predictions."""
    treatment = rng.permutation(np.arange(ROWS) % 3 == 0)
    sample = check_sample(rng.normal(size=ROWS), treatment, rng.normal(9 + treatment), **design)
    return two_arm_scores(sample, rng.uniform(0.2, 0.7, ROWS), *rng.normal(9, 0.5, (2, ROWS)))


def request(scores, of="all", estimand="population", scale="difference", level=0.9, group=None):
    treatment, group = scores.sample.treatment, np.zeros(ROWS, int) if group is None else group
    chosen = {"all": treatment < 2, "treated": treatment == 1, "control": treatment == 0}.get(of, np.arange(ROWS) > 9)
    return AverageRequest(of, estimand, scale, level, chosen, group, pd.Index(np.unique(group)), TREATED)


def double_ml(scores, score="ATE", swap=False):
    sample, (control, treated) = scores.sample, (scores.mean(0), scores.mean(1))[:: -1 if swap else 1]
    data = doubleml.DoubleMLData.from_arrays(sample.x, sample.outcome, np.abs(swap - sample.treatment))
    given = {"ml_g0": control, "ml_g1": treated, "ml_m": np.abs(swap - scores.propensity)}
    model = doubleml.DoubleMLIRM(data, DummyRegressor(), DummyClassifier(), n_folds=2, score=score)
    return model.fit(external_predictions={"d": {name: values[:, None] for name, values in given.items()}})


@pytest.mark.parametrize(("of", "score", "sign"), [("all", "ATE", 1), ("treated", "ATTE", 1), ("control", "ATTE", -1)])
def test_averages_agree_with_doubleml(of, score, sign, rng):
    scores = made_up(rng)
    theirs, ours = double_ml(scores, score, swap=sign < 0), scores.average(request(scores, of))
    assert ours["estimate"].item() == pytest.approx(sign * theirs.coef.item(), rel=1e-9)
    # DoubleML divides by n where we divide by n - 1.
    assert ours["sd"].item() == pytest.approx(theirs.se.item() * np.sqrt(ROWS / (ROWS - 1)), rel=1e-9)


def test_scores_and_groups_agree_with_doubleml(rng):
    scores, group = made_up(rng), np.arange(ROWS) % 2
    theirs, ours = double_ml(scores), scores.average(request(scores, group=group))
    np.testing.assert_allclose(scores.effect(TREATED), theirs.psi_elements["psi_b"].ravel())
    groups = theirs.gate(pd.DataFrame(np.eye(2, dtype=bool)[group]))
    np.testing.assert_allclose(ours["estimate"], np.ravel(groups.coef))
    np.testing.assert_allclose(ours["sd"], np.ravel(groups.se) * np.sqrt(30 / 29))


def arm_scores(scores):
    d, y, e = scores.sample.treatment, scores.sample.outcome, scores.propensity
    return scores.mean(0) + (1 - d) * (y - scores.mean(0)) / (1 - e), scores.mean(1) + d * (y - scores.mean(1)) / e


@pytest.mark.parametrize("of", ["all", "overlap"])
def test_weighted_averages_of_clusters_their_ratio_and_the_samples_own(of, rng):
    cluster, weight = np.arange(ROWS) // 5, rng.integers(1, 4, ROWS)
    scores = made_up(rng, cluster=cluster, sample_weight=weight)
    rows = request(scores, of).chosen
    weight, cluster, (below, above) = weight[rows], cluster[rows], (arm[rows] for arm in arm_scores(scores))
    control, treated = (np.average(arm, weights=weight) for arm in (below, above))

    def line(**options):
        return scores.average(request(scores, of, **options)).iloc[0]

    np.testing.assert_allclose(line()[:2], sandwich(above - below, weight, cluster), rtol=1e-6)
    residuals = above - below - (scores.mean(1) - scores.mean(0))[rows]
    expected = treated - control, sandwich(residuals, weight, cluster)[1]
    np.testing.assert_allclose(line(estimand="sample")[:2], expected, rtol=1e-6)
    ratio, log_sd = treated / control, sandwich(above / treated - below / control, weight, cluster)[1]
    np.testing.assert_allclose(line(scale="ratio")[:2], [ratio, ratio * log_sd], rtol=1e-6)
    # Skew lengthens one side at most.
    shorter = np.abs(np.log(line(scale="ratio")[["lower", "upper"]] / ratio)).min()
    assert shorter == pytest.approx(stats.t.ppf(0.95, len(set(cluster)) - 2) * log_sd, rel=1e-6)


def test_comparable_rows_stand_in_for_the_others_and_leverage_restores_their_variance(rng):
    plain, comparable = made_up(rng), np.arange(ROWS) < 45
    modelled, (below, above) = plain.mean(1) - plain.mean(0), arm_scores(plain)
    residuals = (above - below - modelled) * comparable * 60 / 45
    scores = two_arm_scores(plain.sample, plain.propensity, plain.mean(0), plain.mean(1), comparable, 3 / 4)
    np.testing.assert_allclose(scores.effect(TREATED), modelled + residuals)
    errors = modelled + 2 * residuals - np.mean(modelled + residuals)
    expected = np.mean(modelled + residuals), np.sqrt(np.sum(errors**2) / 60 / 59)
    np.testing.assert_allclose(scores.average(request(scores)).iloc[0, :2], expected)


@pytest.mark.parametrize("of", ["all", "treated"])
def test_the_outcomes_origin_moves_no_difference_and_skew_can_be_left_out(of, rng):
    scores = made_up(rng)
    sample = scores.sample
    tailed = check_sample(sample.x, sample.treatment, sample.outcome + 50 * (np.arange(ROWS) == 0))
    plain, skewed = (replace(scores, sample=tailed, allows_for_skew=allows) for allows in (False, True))
    shifted = check_sample(sample.x, sample.treatment, tailed.outcome + 1e6)
    moved = two_arm_scores(shifted, scores.propensity, scores.mean(0) + 1e6, scores.mean(1) + 1e6)
    (_, sd, lower, upper), line = plain.average(request(scores, of)).iloc[0], skewed.average(request(scores, of))
    assert upper - lower == pytest.approx(2 * stats.t.ppf(0.95, ROWS - 2) * sd)
    assert (line["upper"] - line["lower"]).item() > upper - lower + sd / 4
    np.testing.assert_allclose(moved.average(request(scores, of)), line, atol=1e-6)


def test_a_ratio_needs_positive_means():
    def ratio(control):
        sample = check_sample([1, 2, 3, 5], [0, 0, 1, 1], [control, control, 0.5, 0.5])
        scores = two_arm_scores(sample, np.full(4, 0.5), np.full(4, control), np.full(4, 0.5))
        everyone = AverageRequest(
            "all", "population", "ratio", 0.9, np.ones(4, bool), np.zeros(4, int), pd.Index([0]), TREATED
        )
        return scores.average(everyone)["estimate"].item()

    assert ratio(0.25) == 2
    with pytest.raises(ValueError, match="positive in both arms"):
        ratio(0.0)


def test_a_mean_has_the_sd_and_p_value_of_students_test_with_one_degree_of_freedom_less(rng):
    sample, values = made_up(rng).sample, np.append(rng.normal(0.3, size=ROWS - 8), np.full(8, np.nan))
    mean, sd = np.nanmean(values), 2 * stats.sem(values, nan_policy="omit")
    lower, upper = stats.t.interval(0.8, 50, mean, sd)
    expected = {
        "estimate": mean,
        "sd": sd,
        "lower": lower,
        "upper": upper,
        "p_value": 2 * stats.t.sf(abs(mean / sd), 50),
    }
    assert weighted_mean(values, np.ones(ROWS)).summary(sample, 0.8, 2) == pytest.approx(expected)
    one, two = (weighted_mean(np.arange(ROWS), np.arange(ROWS) < count).summary(sample, 0.5) for count in (1, 2))
    assert np.isnan(one["sd"])
    assert (two["lower"], two["upper"]) == pytest.approx((0, 1), abs=1e-9)
    assert np.isnan(list(weighted_mean(values, np.zeros(ROWS)).summary(sample, 0.8).values())).all()


@pytest.mark.parametrize(("sign", "side"), [(1, "upper"), (-1, "lower")])
def test_skew_lengthens_the_side_of_the_tail_alone(sign, side, rng):
    sample, rows = made_up(rng).sample, np.ones(ROWS, bool)
    tail = Estimate(1.0, sign * np.append([0.2, -0.1, -0.1], np.zeros(ROWS - 3)), rows)
    # The skewness is 6 / 6^1.5, and z is 3.
    level, skew = 1 - 2 * stats.norm.sf(3), 6**-0.5
    expected = tail.summary(sample, level)
    expected[side] += sign * (19 / 6 * skew + 5 * skew**2) * expected["sd"]
    assert tail.summary_with_skew(sample, level) == pytest.approx(expected)
    slight = Estimate(1.0, np.resize([2.0, -1, -1], ROWS), rows)
    assert slight.summary_with_skew(sample, level) == slight.summary(sample, level)


@pytest.mark.parametrize(("control", "treated"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_an_arm_of_one_outcome_adds_the_binomial_bound_for_its_effective_size(control, treated):
    treatment, group = np.arange(ROWS) % 2, (np.arange(ROWS) >= 24) * 1
    outcome = 3 * np.where(group, np.arange(ROWS) // 2 % 2, np.where(treatment, treated, control))
    weight, propensity = np.where(np.arange(ROWS) < 12, 2, 1), np.where(np.arange(ROWS) < 12, 0.25, 0.5)
    sample = check_sample(group, treatment, outcome, cluster=np.arange(ROWS) // 4, sample_weight=weight)
    before = pd.DataFrame({"estimate": [0.5, 1], "sd": [0.2, 1], "lower": [0.2, -4], "upper": [0.9, 4]})
    table = before.copy()
    allow_for_unseen_events(table, sample, propensity, request(two_arm_scores(sample, *[propensity] * 3), group=group))
    # Three clusters of weight 8/3 and three of 2 among the controls; three of 8 and three of 2 among the treated.
    bounds = 3 * stats.beta.ppf(0.95, 1, [14**2 / (64 / 3 + 12), 30**2 / (192 + 12)])
    down, up = np.square(bounds) @ [1 - control, treated], np.square(bounds) @ [control, 1 - treated]
    sd = np.sqrt(0.04 + max(down, up) / stats.norm.ppf(0.95) ** 2)
    expected = [0.5, sd, 0.5 - np.sqrt(0.09 + down), 0.5 + np.sqrt(0.16 + up)]
    np.testing.assert_allclose(table, [expected, before.iloc[1]], rtol=1e-6)


@pytest.mark.parametrize("of", ["treated", "control", "overlap"])
def test_the_binomial_bound_counts_both_arms_of_the_rows_that_are_compared(of):
    treatment = np.arange(ROWS) % 2
    outcome = np.where(treatment, 0, np.arange(ROWS) // 2 % 2)
    sample, half = check_sample(np.arange(ROWS), treatment, outcome), np.full(ROWS, 0.5)
    table = pd.DataFrame({"estimate": [0.0], "sd": 0.0, "lower": 0.0, "upper": 0.0})
    allow_for_unseen_events(table, sample, half, request(two_arm_scores(sample, half, half, half), of))
    bound = stats.beta.ppf(0.95, 1, 25 if of == "overlap" else 30)
    np.testing.assert_allclose(table[["lower", "upper"]], [[0, bound]])


def test_groups_are_sorted_named_and_counted_by_arm(rng):
    X = pd.DataFrame({"a": np.resize([0.5, np.nan, -1], ROWS), "b": np.resize([7.0, 3.0], ROWS)})
    sample = check_sample(X, np.arange(ROWS) < 20, rng.normal(size=ROWS))
    codes, labels = find_groups(sample, "a")
    assert list(codes[:3]) == [1, 2, 0]
    pd.testing.assert_index_equal(labels, pd.Index([-1, 0.5, np.nan], name="a"))
    pd.testing.assert_index_equal(find_groups(sample, "b")[1], pd.Index([3, 7], name="b"))
    pd.testing.assert_index_equal(find_groups(sample, np.arange(ROWS) // 2)[1], pd.Index(np.arange(30), name="group"))
    for by, message in ((np.arange(ROWS) % 31, "31 groups"), ("c", "not a column"), (X["b"][::-1], "index of by")):
        with pytest.raises(ValueError, match=message):
            find_groups(sample, by)
    scores, halves = two_arm_scores(sample, *[np.ones(ROWS)] * 3), np.arange(ROWS) // 30
    assert rows_by_arm(sample, request(scores, "treated", group=halves)).tolist() == [[10, 30], [20, 0]]
    assert rows_by_arm(sample, request(scores, "overlap", group=halves)).tolist() == [[10, 30], [10, 0]]


@pytest.mark.parametrize(
    ("treated", "limits", "clips"),
    [(50, (0.05, 0.95), (0.01, 0.99)), (4, (0.02, 0.95), (0.004, 0.99)), (98, (0.05, 0.99), (0.01, 0.998))],
)
def test_the_limits_of_support_relax_for_a_rare_arm(treated, limits, clips):
    overlap = Overlap.of(np.arange(100) < treated)
    assert (overlap.lower, overlap.upper) == pytest.approx(limits)
    assert overlap.clip(np.array([0, 0.5, 1])) == pytest.approx([clips[0], 0.5, clips[1]])
    edges = np.array([overlap.lower - 1e-9, overlap.lower, overlap.upper, overlap.upper + 1e-9])
    assert overlap.supported(edges).tolist() == [False, True, True, False]


def test_overlap_is_poor_if_a_row_is_clipped_or_over_a_tenth_lack_support():
    overlap = Overlap(0.05, 0.95)

    def problem(*odd):
        return overlap.problem(overlap.clip(np.append(odd, np.full(20 - len(odd), 0.5))))

    assert problem(0.02, 0.97) is None
    assert "3 of 20 rows have a propensity outside 0.05 to 0.95, and 0 were" in problem(0.02, 0.02, 0.97)
    assert "and 1 were clipped to 0.01 to 0.99" in problem(0)
    assert "and 1 were clipped" in problem(1)


def test_cautions_come_at_their_limits_and_not_before():
    X, treatment = pd.DataFrame({"a": np.linspace(2, 6, 4000), "b": 3.0}), np.arange(4000) % 5 == 0
    sample = check_sample(X, treatment, np.where(treatment, 7, X["a"]))
    assert far_rows(sample, np.array([[0, 3 + 1e-7], [8, np.nan]])) is None
    assert "In 2 rows of X, 'a' lies" in far_rows(sample, np.array([[-0.1, 3], [8.1, 3], [4, 3]]))
    assert "'b' lies" in far_rows(sample, np.array([[4, 3.001]]))
    assert "is 7 in all 800 rows of the treated arm" in constant_arm(sample)
    assert constant_arm(check_sample(X, treatment, X["a"] ** 2)) is None
    # The share treated has an sd of 0.0063, so the test's limit is a gap of 0.0246.
    assert miscalibration(sample, np.full(4000, 0.224)) is None
    assert "averages 0.23, but 20%" in miscalibration(sample, np.full(4000, 0.226))
    assert "propensity_model" in miscalibration(sample, np.full(4000, 0.8))
    assert "Check that propensity=" in miscalibration(replace(sample, propensity=np.ones(4000)), np.ones(4000))
    for arms in (treatment, ~treatment):
        sample = check_sample(X, arms, X["a"] ** 2)
        assert miscalibration(sample, arms + 0.019) is None
        assert miscalibration(sample, arms - 0.021) is not None


def test_only_groups_with_several_equal_outcomes_in_an_arm_are_reported():
    sample = check_sample(np.arange(9), [0, 0, 1, 1, 1, 0, 0, 1, 1], [1, 2, 3, 3, 4, 5, 6, 7, 9])

    def with_first(size):
        groups = np.ones(9, bool), (np.arange(9) >= size) * 1, pd.Index(["p", "q"])
        return constant_groups(sample, AverageRequest("all", "sample", "difference", 0.9, *groups, TREATED))

    assert "In 'p', all rows" in with_first(4)
    assert with_first(3) is None


def test_splits_and_resamples_of_a_small_case(rng):
    assert [[list(rows) for rows in split] for split in splits_of(np.array([1, 0, 1]))] == [
        [[0, 2], [1]],
        [[1], [0, 2]],
    ]
    assert [list(rows) for rows in splits_of(np.zeros(2, int))[0]] == [[0, 1], [0, 1]]
    treatment = np.array([0, 0, 1, 1, 1])
    drawn = [set(resample(treatment, np.arange(5), rng)) for _ in range(60)]
    assert {(len(rows & {0, 1}), len(rows - {0, 1})) for rows in drawn} == {(2, 2), (2, 3)}
    # With one mixed cluster, all are drawn from one pool, so the number of treated rows varies.
    units, arms = np.array([0, 0, *range(1, 9)]), np.arange(10) % 2
    assert len({arms[resample(arms, units, rng)].sum() for _ in range(30)}) > 1


def test_recalibration_is_a_weighted_logistic_regression_on_the_log_odds(rng):
    odds, weight = rng.uniform(-1, 1, 4000), rng.choice([1, 3], 4000)
    treatment = rng.binomial(1, expit(odds - 1))
    sample = check_sample(odds, treatment, rng.normal(size=4000), sample_weight=weight)
    expected = logistic_regression(1e-6).fit(odds[:, None], treatment, weight).predict_proba(odds[:, None])[:, 1]

    def mended(propensity):
        return calibrated(CrossFit([SimpleNamespace(predict=lambda _: propensity)], propensity), sample)

    assert not was_recalibrated(mended(expected))
    for wrong in (expit(odds), expit(2.5 * odds - 1.35)):
        fit = mended(wrong)
        assert was_recalibrated(fit)
        np.testing.assert_allclose([fit.training, fit.predict(sample.x)], [expected] * 2, atol=2e-3)
    np.testing.assert_allclose(mended(expit(-odds)).training, np.average(treatment, weights=weight))


def test_a_gap_that_chance_explains_is_not_recalibrated():
    def recalibrated(rows):
        sample = check_sample(np.arange(rows), np.arange(rows) % 2, np.sin(np.arange(rows)))
        return was_recalibrated(calibrated(CrossFit([], np.full(rows, 0.4)), sample))

    # The statistic is rows / 26, and its limit is 18.4.
    assert not recalibrated(470)
    assert recalibrated(490)
