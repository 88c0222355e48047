"""The mean outcome at each dose, with a band that holds at all doses at once."""

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from bayescate.core.averages import AverageRequest, comparable_groups, find_groups
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.core.results import Result
from bayescate.core.treatments import Doses
from bayescate.data.aliases import ColumnLike
from bayescate.data.notices import listing, require_choice, require_share, warn

POINTS = 25
TAIL = 0.025  # the share of the doses beyond each end of the default grid
LEAST_SUPPORT = 0.5


@documented_like(Estimator.average_effect)
def dose_response(
    fit: Estimator,
    doses: ColumnLike = None,
    by: ColumnLike = None,
    *,
    against: float | None = None,
    estimand: str = "population",
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimate the mean outcome had every row been given each dose.

    Parameters
    ----------
    fit : estimator
        Any estimator that was fitted to a `Dose`.
    doses : array-like, optional
        By default 25 that span the middle 95% of the study's doses.
    against : float, optional
        A dose. The curve is then the difference from the mean outcome at that dose.

    Returns
    -------
    DataFrame
        By dose: `estimate`; `lower` and `upper`, which hold at one dose; `band_lower` and `band_upper`, which hold a
        whole curve; and `support`, the share of the rows that could have been given that dose.

    Examples
    --------
    >>> import numpy as np
    >>> import bayescate as bc
    >>> rng = np.random.default_rng(0)
    >>> X, price = rng.normal(size=(200, 2)), rng.uniform(1, 5, 200)
    >>> sales = X[:, 0] - 2 * price + rng.normal(0, 0.3, 200)
    >>> model = bc.SLearner(random_state=0).fit(X, bc.Dose(price), sales)
    >>> bc.dose_response(model, doses=[3, 4], against=2)["estimate"].round().tolist()
    [-2.0, -4.0]
    """
    if not isinstance(fit, Estimator):
        raise ValueError("dose_response takes a fitted estimator. For a comparison, use its own dose_response().")
    check_is_fitted(fit)
    return curves_of(fit.result_, doses, by, against, estimand, level)


def curves_of(
    result: Result, doses: ColumnLike, by: ColumnLike, against: float | None, estimand: str, level: float
) -> pd.DataFrame:
    sample, kind = result.sample, result.sample.treatment_kind
    if not isinstance(kind, Doses):
        raise ValueError("This needs a fit to a dose, as in fit(X, Dose(price), y). For arms, use average_effect().")
    require_choice("estimand", estimand, ("population", "sample"))
    require_share("level", level)
    usual = _grid(sample.treatment, *np.quantile(sample.treatment, [TAIL, 1 - TAIL], method="nearest"))
    asked = usual if doses is None else _checked(kind, doses, "doses")
    base = np.empty(0) if against is None else _checked(kind, against, "against")
    if not len(asked) or len(base) > 1:
        raise ValueError("Give at least one dose in doses, and at most one in against.")
    # The band must hold between the doses that were asked for too.
    span = np.concatenate([asked, usual])
    points = np.unique(np.concatenate([asked, base, _grid(sample.treatment, span.min(), span.max())]))

    group, labels = (np.zeros(len(sample), int), pd.Index([0])) if by is None else find_groups(sample, by)
    everyone = np.ones(len(sample), bool)
    request = AverageRequest("all", estimand, "difference", level, everyone, group, labels, *kind.usual_contrasts())
    estimate, draws = result.curves(points, request)
    if len(base):
        estimate, draws = (values - values[..., np.searchsorted(points, base)] for values in (estimate, draws))
    low, high = sample.outcome_kind.limits
    limits = (low - high, high - low) if len(base) else (low, high)
    columns = {name: values.clip(*limits) for name, values in with_band(estimate, draws, level).items()}
    columns = {name: values[:, np.searchsorted(points, asked)] for name, values in columns.items()}
    if (empty := ~comparable_groups(sample, request)).any():
        warn(f"No curve is given for {listing(labels[empty])}, where the dose or the outcome does not vary.")
        columns = {name: np.where(empty[:, None], np.nan, values) for name, values in columns.items()}
    columns["support"] = _support(result, asked, group)
    if (thin := (columns["support"] < LEAST_SUPPORT).any(0)).any():
        warn(
            f"Most rows{'' if by is None else ' of some group'} have no counterpart at the doses "
            f"{listing(f'{dose:.3g}' for dose in asked[thin])}, so the curve is extrapolated there. "
            "Its column 'support' gives the share that have one."
        )
    index = pd.MultiIndex.from_product([labels, asked], names=[labels.name, "dose"])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return table.droplevel(0) if by is None else table


def with_band(estimate: np.ndarray, draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """The band is the estimate ± c·sd, with c such that a share `level` of the draws lie wholly within it."""
    errors = draws - draws.mean(0)
    lower, upper = estimate + np.quantile(errors, [(1 - level) / 2, (1 + level) / 2], axis=0)
    sd = errors.std(0)
    margin = sd * np.quantile(np.max(np.abs(errors) / np.where(sd > 0, sd, 1), -1), level, axis=0)[..., None]
    band = {"band_lower": np.minimum(estimate - margin, lower), "band_upper": np.maximum(estimate + margin, upper)}
    return {"estimate": estimate, "lower": lower, "upper": upper} | band


def _checked(kind: Doses, doses: ColumnLike, argument: str) -> np.ndarray:
    values = np.ravel(doses)
    return np.asarray(kind.checked(values, argument, pd.RangeIndex(len(values))))


def _grid(given: np.ndarray, low: float, high: float) -> np.ndarray:
    distinct = np.unique(given)
    if len(distinct) <= POINTS:
        return distinct
    return np.linspace(low, high, POINTS) if high > low else np.linspace(distinct[0], distinct[-1], POINTS)


def _support(result: Result, doses: np.ndarray, group: np.ndarray) -> np.ndarray:
    """(group, dose)"""
    sample, assignment = result.sample, result.sample.assignment(result.propensity())
    supported = (assignment.supported(sample.treatment_kind.contrast_between(dose, dose, dose, "")) for dose in doses)
    totals = np.column_stack([np.bincount(group, sample.weights * rows) for rows in supported])
    return totals / np.bincount(group, sample.weights)[:, None]
