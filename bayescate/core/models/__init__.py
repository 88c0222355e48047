"""Any scikit-learn estimator as a model of a conditional mean."""

from bayescate.core.models.fitting import CrossFit, FittedModel, Target, check_model, cross_fit

__all__ = ["CrossFit", "FittedModel", "Target", "check_model", "cross_fit"]
