"""A count model on pymc-bart's prior, which serves any likelihood. BCF(sampler="pymc-bart") wraps one like it."""

import arviz as az
import numpy as np
import pymc as pm
import pymc_bart as pmb

rng = np.random.default_rng(1)
x, treatment = rng.normal(size=(800, 4)), rng.integers(0, 2, 800)
control_rate, rate_ratio = np.exp(0.8 + 0.4 * x[:, 0]), np.exp(0.3 + 0.3 * np.tanh(x[:, 1]))
visits = rng.negative_binomial(5, 5 / (5 + control_rate * rate_ratio**treatment))
log_visits = np.log(visits + 0.5)

# pmb.BART starts a process, so on macOS and Windows a script needs this guard.
if __name__ == "__main__":
    with pm.Model():
        # The third argument only sets where the forest starts and the size of its leaves.
        mu = pmb.BART("mu", x, log_visits, m=40)
        tau = pmb.BART("tau", x, (log_visits - log_visits.mean()) / 2, m=20)
        rate = pm.math.exp(mu + tau * (treatment - 0.5))
        pm.NegativeBinomial("visits", mu=rate, alpha=pm.Gamma("dispersion", 2, 0.1), observed=visits)
        pm.Deterministic("average_effect", (pm.math.exp(mu + tau / 2) - pm.math.exp(mu - tau / 2)).mean())
        idata = pm.sample(1000, chains=2, var_names=["average_effect", "dispersion"], random_seed=1)

    print(az.summary(idata))
    print(f"True average effect: {np.mean(control_rate * (rate_ratio - 1)):.2f} visits")
