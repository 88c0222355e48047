"""The default base learner."""
