"""The BART prior as PyMC variables, and its step method."""
