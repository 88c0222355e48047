"""BCF written out as plain PyMC, with an effect that also varies by site. NUTS draws all but the forests."""

import arviz as az
import numpy as np
import pymc as pm

import bayescate as bc

rng = np.random.default_rng(1)
study = bc.datasets.simulation(setting=2, n=1000, p=6, random_state=rng)
site, true_site_effect = rng.integers(0, 8, 1000), rng.normal(0, 0.7, 8)
treatment, propensity = study.treatment.to_numpy(), np.asarray(study.propensity)
outcome = study.outcome + treatment * true_site_effect[site]

with pm.Model(coords={"row": study.X.index, "site": range(8)}):
    mu = bc.BART("mu", study.X.assign(propensity=propensity, site=site.astype(str)), dims="row")
    tau = bc.BART("tau", study.X, bc.TreePrior(trees=30, scale=0.5), dims="row")
    # The sites' effects sum to zero, so that the average effect is τ's alone.
    site_effect = pm.ZeroSumNormal("site_effect", pm.HalfNormal("site_scale", 1), dims="site")
    effect = tau + site_effect[site]
    pm.Deterministic("average_effect", effect.mean())
    pm.Normal("outcome", mu + effect * (treatment - propensity), pm.HalfNormal("sigma", 2), observed=outcome)
    # A forest has too many numbers for az.summary and az.plot_trace, so only these are kept.
    shown = ["average_effect", "site_effect", "site_scale", "sigma"]
    idata = pm.sample(500, tune=500, chains=4, cores=1, var_names=shown, random_seed=1)

print(az.summary(idata))
print("True site effects:", (true_site_effect - true_site_effect.mean()).round(2))
