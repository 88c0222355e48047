"""Which rows each model sees, in a fit and in its resamples."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn.dummy import DummyRegressor

import bayescate as bc
from bayescate.core.results import NewRows
from bayescate.core.sample import check_sample
from bayescate.frequentist.crossfitting.layout import Layout
from bayescate.frequentist.crossfitting.strata import Strata
from tests.helpers import QUIET, linear

ROWS = np.arange(120)


def means_only(rng):
    """A T-learner whose models are the arms' means, and its data."""
    learner = linear("TLearner", outcome_model=DummyRegressor(), splitting=bc.Splitting(2))
    return learner, (rng.normal(size=120), ROWS % 2, rng.normal(size=120))


@pytest.mark.parametrize(
    ("last_stage", "sizes"),
    [("kfold", [80] * 3), ("half", [60] * 2), ("two_step", [12] * 10), ("in_sample", [120])],
)
def test_the_last_stage_is_trained_on_its_share_of_the_rows(last_stage, sizes, rng):
    seen = []

    class Watched(DummyRegressor):
        def fit(self, X, y):
            seen.append(X[:, 0])
            return super().fit(X, y)

    model = linear("DRLearner", effect_model=Watched(), splitting=bc.Splitting(3, last_stage))
    model.fit(ROWS, ROWS % 2, rng.normal(size=120), propensity=0.5)
    assert [len(rows) for rows in seen] == sizes
    assert set(np.concatenate(seen)) == set(ROWS)
    assert model.folds_.value_counts().tolist() == [40] * 3
    if last_stage == "in_sample":
        assert model.result_.folds is None
    else:
        folds = model.result_.folds
        assert all(len(set(folds) - set(folds[rows.astype(int)])) == 1 for rows in seen)


@pytest.mark.parametrize("name", ["SLearner", "TLearner"])
def test_effects_follow_the_last_stages_split_and_averages_the_nuisance_folds(name, rng):
    _, (_, treatment, outcome) = means_only(rng)
    halved, plain = (
        linear(name, splitting=bc.Splitting(3, last_stage)).fit(np.ones(120), treatment, outcome, propensity=0.5)
        for last_stage in ("half", "kfold")
    )
    half = halved.result_.folds
    differences = [np.diff([outcome[(half != k) & (treatment == arm)].mean() for arm in (0, 1)]).item() for k in (0, 1)]
    np.testing.assert_allclose(halved.predict(), np.choose(half, differences))
    np.testing.assert_allclose(halved.average_effect(), plain.average_effect())
    (stages,) = halved.result_.nuisances.repeats
    inherited = replace(stages, seed=stages.seed + 1, layout=stages.whole_layout())
    np.testing.assert_array_equal([inherited.folds(), inherited.folds(last_stage=True)], [halved.folds_, half])


def test_boosting_scores_a_training_row_without_its_own_fold(rng):
    _, (_, treatment, outcome) = means_only(rng)
    model = linear("CausalBoosting", max_trees=1, learning_rate=0.5, splitting=bc.Splitting(2))
    model.fit(np.ones(120), treatment, outcome, propensity=0.5)
    folds = model.folds_.to_numpy()
    gaps = [np.diff([outcome[(folds != k) & (treatment == arm)].mean() for arm in (0, 1)]).item() for k in (0, 1)]
    np.testing.assert_allclose(model.predict(), np.choose(folds, gaps) / 2)


def test_a_forest_grows_the_trees_asked_for_and_gives_its_resamples_the_effect(rng):
    _, (x, *rest) = means_only(rng)
    model = linear("CausalForest", trees=108, splitting=bc.Splitting(2)).fit(x, *rest, propensity=0.5)
    assert sum(map(len, model.result_.scorer.bags)) == 108
    np.testing.assert_allclose(model.result_.scorer(NewRows(x[:, None]))[:, 0], model.predict(x))


def test_a_resample_keeps_the_folds_and_strata_of_its_rows():
    folds, site, treatment = np.arange(8) // 4, np.arange(8) // 2, np.arange(8) % 2
    layout = Layout(0, folds, 1 - folds, strata=Strata((site,), (), np.ones(8, bool)), marginal_propensity=site / 4)
    sample = check_sample(site, treatment, np.sin(np.arange(8)))
    rows = np.array([0, 0, 2, 3, 6, 7])
    taken = layout.take(rows, sample.take(rows), 1)
    np.testing.assert_array_equal([taken.folds, 1 - taken.last_folds], [[0, 0, 0, 0, 1, 1]] * 2)
    np.testing.assert_array_equal([taken.strata.groupings[0], 4 * taken.marginal_propensity], [site[rows]] * 2)
    assert taken.strata.comparable.tolist() == [False, False, True, True, True, True]
    assert layout.strata.take(np.array([0, 3]), sample.take(np.array([0, 3]))).comparable.all()
    for lacking in (np.array([0, 1, 2, 3]), np.array([0, 1, 4, 6])):
        assert layout.take(lacking, sample.take(lacking), 1).folds is None


@pytest.mark.parametrize(("scheme", "left_out"), [("out_of_bag", np.exp(-1)), ("folds", 1)])
def test_a_training_rows_interval_comes_from_the_resamples_without_it(scheme, left_out, rng):
    learner, data = means_only(rng)
    model = bc.Bootstrap(learner, 6, scheme=scheme, **QUIET).fit(*data, propensity=0.5)
    draws, table = model.effect_draws().to_pandas(), model.effect(level=0.8)
    assert draws.notna().to_numpy().mean() == pytest.approx(left_out, abs=0.05)
    spread = draws.std().fillna(draws.std().median())
    np.testing.assert_allclose(table["upper"] - table["estimate"], stats.norm.ppf(0.9) * spread, rtol=1e-5)
    assert any("Fewer than two" in problem for problem in model.result_.problems()) == (scheme == "out_of_bag")
    if scheme == "out_of_bag":
        # Within a resample, the rows of a fold share the one pair of means that left that fold out.
        assert (draws.T.groupby(model.estimator_.folds_.to_numpy()).nunique() == 1).all().all()
        assert (draws.nunique(axis=1) == 2).all()


@pytest.mark.parametrize("memory_limit", [0, 1])
def test_a_row_of_weight_zero_has_an_interval_if_the_resamples_models_are_kept(memory_limit, rng):
    learner, data = means_only(rng)
    model = bc.Bootstrap(learner, 3, memory_limit=memory_limit, **QUIET)
    model.fit(*data, propensity=0.5, sample_weight=ROWS > 0)
    assert model.effect().iloc[0].notna().tolist() == [True, *[memory_limit > 0] * 2]
    assert model.predict()[0] == model.predict(data[0][:1]).item()
