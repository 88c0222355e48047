"""The likelihoods that `likelihood=` can name."""

from bayescate.bayes.likelihoods.base import Likelihood
from bayescate.bayes.likelihoods.counts import NegativeBinomial, Poisson
from bayescate.bayes.likelihoods.normal import Normal
from bayescate.bayes.likelihoods.probit import Probit

__all__ = ["LIKELIHOODS", "Likelihood"]

LIKELIHOODS = {kind.name: kind() for kind in (Normal, Probit, Poisson, NegativeBinomial)}
