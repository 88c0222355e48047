"""Plots of decisions."""
