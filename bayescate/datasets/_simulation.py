"""The simulated studies of Jacob (2021)."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayescate.datasets._study import Study


def simulation(
    setting: int = 1,
    n: int = 2000,
    p: int | None = None,
    random_state: int | np.random.Generator | None = None,
) -> Study:
    """Simulate a study whose true effects are known, as in Jacob (2021).

    Parameters
    ----------
    setting : {1, 2, 3}, default=1
        1 is a trial with a linear effect. 2 is confounded, with a non-linear effect. 3 is the trial on which the paper
        compares single and cross-fit estimates.
    n : int, default=2000
        The number of rows.
    p : int, optional
        The number of covariates, at least 5. By default 20, or 10 in setting 3.
    random_state : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    Study
        With `propensity` and `true_effect`, which is the CATE. In settings 1 and 3 each row's own effect also has a
        noise term of variance 0.25, which the paper's errors include.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(setting=2, n=500, p=10, random_state=0)
    >>> study.X.shape, study.true_effect.shape
    ((500, 10), (500,))
    """
    if setting not in (1, 2, 3):
        raise ValueError(f"setting must be 1, 2 or 3, not {setting!r}.")
    if p is None:
        p = 10 if setting == 3 else 20
    if p < 5 or n < 2:
        raise ValueError(f"The simulations need p >= 5 and n >= 2, but got p={p} and n={n}.")
    rng = np.random.default_rng(random_state)
    x = rng.multivariate_normal(np.zeros(p), _random_correlation(p, rng), n)
    x[:, 4] = rng.choice([-0.2, 0, 0.2, 0.6], n)
    x1, x2, x3, x4, x5 = x[:, :5].T
    interactions = x1 * x2 + x3 * x4

    if setting == 2:
        propensity = ndtr((interactions - interactions.mean()) / interactions.std())
        effect = np.sin(x1 + x2 / 2 + x3 / 3) + 1.5 * np.cos(x4) + x5
        own_effect = effect
    else:
        propensity = np.full(n, 0.5)
        effect = 0.6 * (x1 + x2 + x3 + x4) + x5 if setting == 1 else x1 + (x2 > 0)
        own_effect = effect + rng.normal(0, 0.5, n)
    treatment = rng.binomial(1, propensity)
    outcome = interactions + x5 + own_effect * treatment + rng.normal(size=n)
    return Study(
        X=pd.DataFrame(x, columns=[f"x{j}" for j in range(1, p + 1)]),
        treatment=pd.Series(treatment, name="treatment"),
        outcome=pd.Series(outcome, name="outcome"),
        source=f"simulated as in Jacob (2021), setting {setting}",
        propensity=pd.Series(propensity, name="propensity"),
        true_effect=pd.Series(effect, name="true_effect"),
    )


def _random_correlation(size: int, rng: np.random.Generator) -> np.ndarray:
    """A uniform draw from all correlation matrices, grown a row at a time (the onion method)."""
    matrix = np.eye(size)
    matrix[0, 1] = matrix[1, 0] = 2 * rng.beta(size / 2, size / 2) - 1
    for row in range(2, size):
        direction = rng.normal(size=row)
        radius = np.sqrt(rng.beta(row / 2, (size - row + 1) / 2))
        point = radius * direction / np.linalg.norm(direction)
        matrix[row, :row] = matrix[:row, row] = np.linalg.cholesky(matrix[:row, :row]) @ point
    return matrix
