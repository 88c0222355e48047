"""Opens a saved fit as the estimator that wrote it."""

import os

from bayescate.bayes import storage
from bayescate.bayes.bcf import BCF
from bayescate.bayes.causal_bart import CausalBART
from bayescate.bayes.inference_data import draws_in
from bayescate.bayes.posterior import Posterior


def load(path: str | os.PathLike[str]) -> BCF | CausalBART:
    """Open a model written by `save`. Nothing in the file is run as code."""
    fit, design, idata = storage.read(path)
    estimator = (BCF if fit.estimator == "BCF" else CausalBART)(**fit.parameters)
    posterior = Posterior(estimator._describe(), design, fit.plan.chains, draws_in(idata))
    estimator._adopt(posterior, fit.convergence, fit.plan, fit.seed, idata)
    estimator.file_reading_ = fit.file_reading
    return estimator
