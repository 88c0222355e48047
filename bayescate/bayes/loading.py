"""Opens a saved fit as the estimator that wrote it."""

import os

from bayescate.bayes.bcf import BCF
from bayescate.bayes.causal_bart import CausalBART
from bayescate.bayes.posterior import storage


def load(path: str | os.PathLike[str]) -> BCF | CausalBART:
    """Open a model written by `save`. Nothing in the file is run as code."""
    fit, design, idata = storage.read(path)
    return (BCF if fit.estimator == "BCF" else CausalBART)(**fit.parameters).restore(fit, design, idata)
