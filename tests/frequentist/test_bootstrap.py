import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

import bayescate as bc
from benchmarks.splittings import LeastSquares
from tests.helpers import QUIET, holds, linear, quick, trial


def around(estimator, resamples=60, **options):
    return bc.Bootstrap(estimator, resamples, **QUIET | options)


@pytest.mark.parametrize(
    ("last_stage", "options", "training_share", "new_share"),
    [
        ("half", {}, 1 / 2, 1),
        ("kfold", {"interval": "percentile"}, 2 / 3, 1),
        ("in_sample", {}, 1, 1),
        # Each of these resamples is of four fifths of the rows, and new rows see different fifths left out.
        ("half", {"scheme": "folds"}, 2 / 5, 2 / 3),
    ],
)
def test_width_matches_the_formula_for_two_regressions(rng, seed, last_stage, options, training_share, new_share):
    X, treatment, outcome = trial(rng, 3000, noise=1)
    learner = linear("TLearner", seed, splitting=bc.Splitting(3, last_stage))
    model = around(learner, 80 if "scheme" in options else 160, **options).fit(X, treatment, outcome, propensity=0.5)
    for table, share in ((model.effect(), training_share), (model.effect(X), new_share)):
        expected = 3.92 * np.sqrt(2 * (1 + (X**2).sum(axis=1)) / (1500 * share))
        assert np.mean((table["upper"] - table["lower"]) / expected) == pytest.approx(1.02, abs=0.14)


def test_intervals_follow_from_the_draws(rng):
    X, *rest = trial(rng)
    normal, percentile = (around(linear("TLearner"), 19, interval=k).fit(X, *rest) for k in ("normal", "percentile"))
    draws, table = normal.effect_draws(X).to_numpy(), normal.effect(X, level=0.8)
    np.testing.assert_allclose(table["upper"] - table["estimate"], 1.2815516 * draws.std(0, ddof=1), rtol=1e-6)
    np.testing.assert_allclose(table["estimate"] - table["lower"], 1.2815516 * draws.std(0, ddof=1), rtol=1e-6)
    # Nineteen draws cut the line into twenty stretches, in each of which a further draw is as likely to fall.
    np.testing.assert_allclose(percentile.effect(X, level=0.8)[["lower", "upper"]].T, np.sort(draws, 0)[[1, -2]])


def test_a_rare_arm_that_a_resample_leaves_in_one_fold_still_gets_intervals(rng, seed):
    X, _, outcome = trial(rng)
    learner = linear("XLearner", seed, splitting=bc.Splitting(2, "two_step"))
    assert np.isfinite(around(learner, 30).fit(X, np.arange(200) < 4, outcome, propensity=0.02).effect()).all().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "splitting"),
    [
        ("TLearner", bc.Splitting(2)),
        ("TLearner", bc.Splitting(3, "half", repeats=2)),
        ("TLearner", bc.Splitting(last_stage="in_sample")),
        ("IPWLearner", bc.Splitting(2, "two_step")),
    ],
)
def test_intervals_of_an_unbiased_learner_hold_at_training_rows_and_at_new_rows(name, splitting, rng):
    covered, treatment = [], np.arange(1000) % 2
    models = {"outcome_model" if name == "TLearner" else "effect_model": LeastSquares()}
    for seed in range(24):
        x, new = rng.normal(size=(2, 1000, 20))
        model = around(linear(name, seed, splitting=splitting, **models), 80)
        model.fit(x, treatment, 0.3 * treatment * x[:, 0] + rng.normal(size=1000), propensity=0.5)
        covered.append([holds(model.effect(), 0.3 * x[:, 0]).mean(), holds(model.effect(new), 0.3 * new[:, 0]).mean()])
    print(f"{name} {splitting}: {np.mean(covered, 0)}")
    np.testing.assert_allclose(np.mean(covered, 0), 0.95, atol=0.03)


def test_a_training_rows_draws_come_from_resamples_without_it(rng, seed):
    X, treatment, _ = trial(rng, 400)
    outcome = rng.normal(size=400)
    memorising = linear("TLearner", seed, outcome_model=DecisionTreeRegressor(), splitting=bc.Splitting(2))
    model = around(memorising, 40).fit(X, treatment, outcome, propensity=0.5)
    assert model.effect_draws().notnull().mean() == pytest.approx(np.exp(-1), abs=0.03)
    own = (2 * treatment - 1) * outcome
    assert abs(np.corrcoef(model.effect_draws().mean("resample"), own)[0, 1]) < 0.25
    assert np.corrcoef(model.effect_draws(X).mean("resample"), own)[0, 1] > 0.3


class RefusesSeenClusters(LinearRegression):
    """Column 0 is the cluster. Only cross-fitting predicts a cluster that the whole fit has seen."""

    def fit(self, X, y, sample_weight=None):
        self.seen_ = set(X[:, 0])
        return super().fit(X, y, sample_weight)

    def predict(self, X):
        assert not self.seen_ & set(X[:, 0])
        return super().predict(X)


@pytest.mark.parametrize("size", [1, 8])
def test_copies_of_a_row_or_a_cluster_never_straddle_a_fold(rng, size):
    X, *rest = trial(rng, 160)
    X.insert(0, "unit", np.arange(160) // size)
    learner = linear("DRLearner", outcome_model=RefusesSeenClusters(), effect_model=RefusesSeenClusters())
    model = around(learner, 5).fit(X, *rest, cluster=X["unit"] if size > 1 else None)
    assert np.isfinite(model.effect()).all().all()


def test_past_the_memory_limit_training_rows_keep_their_intervals(rng):
    X, *rest = trial(rng)
    limited, whole = (around(linear("TLearner"), 20, memory_limit=limit).fit(X, *rest) for limit in (1e-6, 2))
    pd.testing.assert_frame_equal(limited.effect(), whole.effect())
    np.testing.assert_array_equal(limited.predict(X), whole.predict(X))
    with pytest.raises(ValueError, match="memory_limit"):
        limited.effect(X)


def test_refitting_the_stacks_weights_changes_the_draws_but_not_the_estimate(rng):
    data = trial(rng)
    fixed, free = (around(quick("TLearner"), 3, refit_weights=flag).fit(*data) for flag in (False, True))
    np.testing.assert_array_equal(fixed.predict(), free.predict())
    assert not fixed.effect_draws().equals(free.effect_draws())


def test_what_cannot_be_bootstrapped_is_refused(rng):
    with pytest.raises(ValueError, match="intervals of their own"):
        bc.Bootstrap(bc.BCF()).fit(*trial(rng))
    with pytest.raises(MemoryError, match="fewer resamples"):
        bc.Bootstrap(bc.TLearner(), 10**11).fit(*trial(rng))
