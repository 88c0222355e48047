import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.tree import DecisionTreeRegressor

import bayescate as bc
from tests.helpers import QUIET, linear, quick, trial


def around(estimator, resamples=60, **options):
    return bc.Bootstrap(estimator, resamples, **QUIET | options)


@pytest.mark.parametrize("options", [{}, {"interval": "percentile"}, {"scheme": "folds"}])
def test_width_matches_the_formula_for_two_regressions(rng, seed, options):
    X, treatment, outcome = trial(rng, 600, noise=1)
    model = around(linear("TLearner", seed, splitting=bc.Splitting(2)), 120, **options).fit(
        X, treatment, outcome, propensity=0.5
    )
    expected = 3.92 * np.sqrt(2 * (1 + (X**2).sum(axis=1)) / 300)
    for table in (model.effect(), model.effect(X)):
        assert 0.75 < np.mean((table["upper"] - table["lower"]) / expected) < 1.35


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
