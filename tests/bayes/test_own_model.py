import numpy as np
import pymc as pm
import pytest
from scipy.special import ndtr

import bayescate as bc
from tests.helpers import rmse

SAMPLING = {"chains": 1, "quiet": True, "compute_convergence_checks": False}


def test_nuts_draws_a_term_beside_the_forest_and_set_data_scores_new_rows(rng, seed):
    x, z = rng.uniform(-2, 2, (400, 2)), rng.normal(size=400)
    with pm.Model():
        f = bc.BART("f", pm.Data("x", x))
        mean = f + pm.Normal("slope") * z
        pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=np.sin(2 * x[:, 0]) + 0.7 * z + rng.normal(0, 0.3, 400))
        trace = pm.sample(150, tune=150, random_seed=seed, **SAMPLING)
        grid = np.column_stack([np.linspace(-1.8, 1.8, 30), np.zeros(30)])
        pm.set_data({"x": grid})
        new = pm.sample_posterior_predictive(trace, var_names=["f"], predictions=True, progressbar=False)
    assert trace.posterior["slope"].mean() == pytest.approx(0.7, abs=0.07)
    assert trace.posterior["sigma"].mean() == pytest.approx(0.3, abs=0.05)
    assert rmse(new.predictions["f"].mean(("chain", "draw")), np.sin(2 * grid[:, 0])) < 0.15


def test_a_probit_is_recognised_and_the_step_can_be_named(rng, seed):
    x = rng.normal(size=(1000, 2))
    with pm.Model():
        f = bc.BART("f", x, bc.TreePrior(trees=15))
        pm.Bernoulli("y", pm.math.invprobit(f), observed=rng.random(1000) < ndtr(x[:, 0]))
        trace = pm.sample(100, tune=100, step=bc.TreeStep([f], sweeps=3), random_seed=seed, **SAMPLING)
    assert rmse(ndtr(trace.posterior["f"]).mean(("chain", "draw")), ndtr(x[:, 0])) < 0.06


@pytest.mark.parametrize(
    "observe",
    [
        lambda f, y: pm.Poisson("y", pm.math.exp(f), observed=y),
        lambda f, y: pm.Normal("y", f**2, 1, observed=y),
        lambda f, y: pm.Normal("y", f, pm.math.exp(f), observed=y),
        lambda f, y: pm.Normal("y", f[::-1], 1, observed=y),
        lambda f, y: pm.Bernoulli("y", logit_p=f, observed=y),
        lambda f, y: pm.Normal("y", pm.math.clip(f, -5, 5), 1, observed=y),
        lambda f, y: pm.Normal("y", f, 1, observed=y, total_size=200),
        lambda f, y: pm.Normal("y", f, pm.modelcontext(None)["f_scale"], observed=y),
        lambda f, y: (pm.Normal("y", f, 1, observed=y), pm.Potential("p", -pm.modelcontext(None)["f_scale"])),
    ],
)
def test_a_model_that_is_not_conjugate_is_refused(rng, observe):
    with pm.Model():
        observe(bc.BART("f", rng.normal(size=(20, 2))), rng.integers(0, 2, 20))
        with pytest.raises(ValueError, match=r"pymc_bart\.BART"):
            bc.TreeStep()


def test_covariates_that_are_random_variables_are_refused(rng):
    with pm.Model(), pytest.raises(ValueError, match=r"random variable.*pm\.Data"):
        bc.BART("f", rng.normal(size=(20, 2)) + pm.Normal("error", shape=(20, 2)))
