"""The default stack's linear models, for rows that stand for several copies of themselves.

They give scikit-learn's answers. With few columns, its checks take several times as long as this arithmetic.
"""

import numpy as np
from scipy.special import expit, log_expit, logit

RIDGE_PENALTIES = np.geomspace(0.1, 1e6, 15)
LOGISTIC_PENALTY = 1 / 0.3
_STEPS, _TOLERANCE = 100, 1e-6


def ridge(x: np.ndarray, y: np.ndarray, weight: np.ndarray, copies: np.ndarray) -> tuple[float, np.ndarray]:
    """The intercept and the slopes, under the penalty that best predicts each copy from all the others."""
    total = weight * copies
    centre, mean = total @ x / total.sum(), total @ y / total.sum()
    x, y = x - centre, y - mean
    variances, axes = np.linalg.eigh(x.T * total @ x)
    components, shrunk = x @ axes, 1 / (variances.clip(0)[:, None] + RIDGE_PENALTIES)
    slopes = (total * y @ components)[:, None] * shrunk
    leverage = weight[:, None] * (components**2 @ shrunk + 1 / total.sum())
    errors = total @ ((y[:, None] - components @ slopes) / (1 - leverage).clip(1e-12)) ** 2
    best = axes @ slopes[:, errors.argmin()]
    return mean - centre @ best, best


def logistic(x: np.ndarray, y: np.ndarray, weight: np.ndarray, copies: np.ndarray) -> tuple[float, np.ndarray]:
    """The intercept and the slopes of the log odds, by Newton's method."""
    total, terms = weight * copies, np.column_stack([np.ones(len(x)), x])
    penalty = np.append(1e-12 * total.sum(), np.full(x.shape[1], LOGISTIC_PENALTY))

    def loss(values: np.ndarray) -> float:
        return penalty @ values**2 / 2 - total @ log_expit((2 * y - 1) * (terms @ values))

    values = np.append(logit(np.clip(total @ y / total.sum(), 1e-12, 1 - 1e-12)), np.zeros(x.shape[1]))
    current = loss(values)
    for _ in range(_STEPS):
        chance = expit(terms @ values)
        curvature = terms.T * (total * chance * (1 - chance)) @ terms + np.diag(penalty)
        step = np.linalg.solve(curvature, total * (y - chance) @ terms - penalty * values)
        # A whole step can overshoot where the classes are nearly separate.
        while (reached := loss(values + step)) > current:
            step /= 2
        values, gain, current = values + step, current - reached, reached
        if gain <= _TOLERANCE * current:
            break
    return values[0], values[1:]
