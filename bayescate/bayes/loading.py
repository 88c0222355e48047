"""Opens a saved fit as the estimator that wrote it."""

import os

import xarray as xr

from bayescate.bayes import storage
from bayescate.bayes.bcf import BCF
from bayescate.bayes.causal_bart import CausalBART
from bayescate.bayes.inference_data import draws_in
from bayescate.bayes.posterior import Posterior
from bayescate.bayes.sampling import draw_keys


def load(path: str | os.PathLike[str]) -> BCF | CausalBART:
    """Open a model written by `save`. Nothing in the file is run as code."""
    fit, design, idata = storage.read(path)
    estimator = (BCF if fit.estimator == "BCF" else CausalBART)(**fit.parameters)
    posterior = Posterior(estimator._describe(design.form), design, fit.plan.chains, draws_in(idata))
    if "draw_key" not in posterior.draws:
        posterior = posterior.adding(draw_key=draw_keys(fit.seed, len(posterior)))
        idata["posterior/draw_key"] = xr.DataArray(
            posterior.by_chain(posterior.draws["draw_key"]), dims=("chain", "draw")
        )
    estimator._adopt(posterior, fit.convergence, fit.plan, fit.seed, idata)
    estimator.file_reading_ = fit.file_reading
    return estimator
