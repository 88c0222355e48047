"""The Bayesian models: a BART prior and its step method for PyMC, BCF and causal BART."""
