"""Held-out estimates of methods that have seen every row."""

import gc
import weakref

import numpy as np
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import bayescate as bc
from bayescate.analysis.fitting import fits_of

QUIET = {"n_jobs": 1, "progressbar": False, "random_state": 0}


def trial(rows=200):
    rng = np.random.default_rng(0)
    x, d = rng.normal(size=(rows, 2)), rng.integers(2, size=rows)
    return x, d, 3 * d * x[:, 0] + rng.normal(size=rows)


def test_a_folds_outcomes_do_not_reach_its_held_out_estimates():
    x, d, y = trial()
    learner = bc.TLearner(outcome_model=KNeighborsRegressor(1), splitting=bc.Splitting(last_stage="in_sample"), **QUIET)

    def held_out(outcome):
        fits = fits_of(learner.fit(x, d, outcome, propensity=0.5, cluster=np.arange(200) // 4))
        return fits.held_out("TLearner", *fits.sample.treatment_kind.usual_contrasts())

    before, folds = held_out(y)
    after, _ = held_out(y + 50 * d * (folds == 0))
    assert np.allclose(before[folds == 0], after[folds == 0])
    assert not np.allclose(before[folds == 1], after[folds == 1])
    assert not np.ptp(folds.reshape(-1, 4), axis=1).any()


def test_a_posterior_is_refitted_once_and_keeps_its_effects():
    x, d, y = trial()
    model = bc.CausalBART(chains=1, tune=20, draws=20, thin=2, noise="even", **QUIET)
    result = bc.compare({"BART": model}, x, d, y, propensity=0.5)
    fits, (contrast,) = result.fits, result.contrasts
    held_out = fits.held_out("BART", contrast)
    assert fits.held_out("BART", contrast) is held_out
    assert np.corrcoef(held_out.estimates, x[:, 0])[0, 1] > 0.8
    assert not np.allclose(held_out.estimates, result.estimate("BART"))
    assert np.allclose(fits.effect("BART", contrast)["estimate"], result.estimators["BART"].predict())


def test_what_is_kept_for_a_fit_goes_with_it():
    fit = bc.TLearner(outcome_model=LinearRegression(), **QUIET).fit(*trial(), propensity=0.5)
    kept = weakref.ref(fits_of(fit))
    assert fits_of(fit) is kept()
    del fit
    gc.collect()
    assert kept() is None
