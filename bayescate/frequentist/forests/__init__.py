"""Ensembles of trees that split on the effect."""
