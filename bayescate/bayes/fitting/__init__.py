"""Runs the chains of a model, by the conjugate sampler or by pymc-bart."""
