"""Numba kernels for forests. Nothing here knows of treatments, pandas or PyMC."""
