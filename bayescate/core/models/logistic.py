"""A logistic regression that is the same in every supported version of scikit-learn."""

from sklearn.linear_model import LogisticRegression


def logistic_regression(penalty: float, **options: float) -> LogisticRegression:
    """It minimises the sum of the log losses plus `penalty` times half the sum of the squared slopes."""
    # scikit-learn 1.10 deprecates C for its inverse, alpha, and changes the default solver.
    model = LogisticRegression(solver="lbfgs", **options)
    return model.set_params(**{"alpha": penalty} if "alpha" in model.get_params() else {"C": 1 / penalty})
