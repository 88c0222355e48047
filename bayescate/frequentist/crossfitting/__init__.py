"""Folds, and the nuisance fits that all learners are made of."""
