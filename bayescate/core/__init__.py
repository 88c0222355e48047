"""What the Bayesian and the frequentist estimators share."""
