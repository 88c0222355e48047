"""Each arm's survival over time, had every row been given that arm."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.subject import Subject
from bayescate.core.averages import AverageRequest, find_groups
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.core.inference import Estimate, error_draws
from bayescate.core.outcomes import TimeToEvent
from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.core.survival.correction import FollowUp
from bayescate.core.treatments import Arms
from bayescate.data.aliases import ColumnLike
from bayescate.data.frames import finite_numbers
from bayescate.data.notices import listing, require_share, warn

POINTS = 61


@documented_like(Estimator.average_effect)
def survival_curves(
    fit: Estimator | Comparison, times: ColumnLike = None, by: ColumnLike = None, *, level: float = 0.95
) -> pd.DataFrame:
    """Estimate each arm's survival over time, had every row been given that arm.

    Unlike Kaplan-Meier curves, these allow for covariates that differ between the arms or that bear on censoring.

    Parameters
    ----------
    fit : estimator or Comparison
        An estimator that was fitted to `Survival` times, or the result of `compare`.
    times : array-like, optional
        From 0 to the horizon. By default 61 evenly spaced ones.

    Returns
    -------
    DataFrame
        By treatment and time, the share of rows still without the event: `estimate`; `lower` and `upper`, which hold at
        one time; and `band_lower` and `band_upper`, which hold one arm's curve at all of these times.

    See Also
    --------
    plot_survival : The same curves, drawn.

    Examples
    --------
    >>> import numpy as np
    >>> import bayescate as bc
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(200, 2)), rng.integers(2, size=200)
    >>> relapse, leaving = rng.exponential(1 + 3 * treated), rng.uniform(0, 8, 200)
    >>> outcome = bc.Survival(np.minimum(relapse, leaving), relapse < leaving, horizon=2)
    >>> model = bc.DRLearner(random_state=0).fit(X, treated, outcome, propensity=0.5)
    >>> bc.survival_curves(model, times=[1, 2])["estimate"].unstack("time").shape
    (2, 2)
    """
    subject = Subject.of(fit, None, None, "survival_curves")
    sample = subject.result.sample
    if not isinstance(kind := sample.outcome_kind, TimeToEvent) or not isinstance(arms := sample.treatment_kind, Arms):
        raise ValueError("This needs a fit to survival times, as in fit(X, arm, Survival(time, event, horizon=365)).")
    require_share("level", level)
    given = np.linspace(0, kind.horizon, POINTS) if times is None else np.ravel(times)
    asked = np.unique(finite_numbers(pd.Series(given), "times"))
    if not len(asked) or asked[0] < 0 or asked[-1] > kind.horizon:
        raise ValueError(
            f"times must be from 0 to the horizon, {kind.horizon:g}. For later ones, fit with a later one."
        )
    group, labels = (np.zeros(len(sample), int), pd.Index([0])) if by is None else find_groups(sample, by)
    everyone, contrast = np.ones(len(sample), bool), subject.contrasts[0]
    request = AverageRequest("all", "population", "difference", level, everyone, group, labels, contrast)
    scores, tables = list(_scores_at(subject.scores, asked)), {}
    for arm, name in enumerate(arms.names):
        for code, means in enumerate(zip(*(one.mean_outcomes(arm, request, 0.0) for one in scores), strict=True)):
            table = _curve(means, asked, sample, (group == code) & (sample.treatment == arm), level)
            tables[labels[code], name] = table.set_axis(pd.Index(asked, name="time"))
    keys = [(label, name) for label in labels for name in arms.names]
    if empty := [key[0] for key in keys if tables[key]["estimate"].isna().all()]:
        warn(f"In {listing(dict.fromkeys(empty))}, an arm has too few rows, and so no curve. Join groups.")
    table = pd.concat([tables[key] for key in keys], keys=keys, names=[labels.name, "treatment"])
    return table.droplevel(0) if by is None else table


def _scores_at(scores: Scores, times: np.ndarray) -> Iterator[Scores]:
    """With survival to each of the times as the outcome."""
    follow_up = FollowUp.of(scores.sample, times)
    assert follow_up is not None
    for end, (corrected, modelled, _) in zip(follow_up.timeline.ends, follow_up.steps(), strict=True):
        if end in times:
            sample, gaps = replace(scores.sample, outcome=corrected), (modelled[1:] - modelled[0]).T
            yield Scores(sample, scores.propensity, modelled[0], gaps, scores.comparable)


def _curve(
    means: tuple[Estimate, ...], times: np.ndarray, sample: Sample, rows: np.ndarray, level: float
) -> pd.DataFrame:
    """Wilson's intervals, which keep some width before the first event."""
    assert sample.time is not None
    early = times < sample.time[rows & (sample.event == 1)].min(initial=np.inf)
    count, errors = len(np.unique(sample.units[rows])), error_draws(means, sample)
    share = np.clip([mean.value if count > 1 else np.nan for mean in means], 0, 1)
    sd = np.array([mean.summary(sample, level)["sd"] for mean in means])
    # Until these rows have an event, the sd is only that of the model's guesses.
    varies = (sd > 1e-9) & (share > 0) & (share < 1) & ~early
    size = np.where(varies, share * (1 - share) / np.where(varies, sd, 1) ** 2, max(count, 1))
    one = stats.t.ppf((1 + level) / 2, max(count - 1, 1))
    whole = max(one, np.quantile(np.max(np.abs(errors[:, varies]) / sd[varies], 1, initial=0), level))
    columns = {"estimate": share}
    for prefix, z in (("", one), ("band_", whole)):
        centre, margin = share + z**2 / (2 * size), z * np.sqrt(share * (1 - share) / size + (z / (2 * size)) ** 2)
        ends = np.array([centre - margin, centre + margin]) / (1 + z**2 / size)
        # With few clusters that bound is far below the later ones, which hold for earlier times too.
        ends[0, early] = np.minimum(ends[0].max(), share[early])
        columns |= {f"{prefix}lower": ends[0], f"{prefix}upper": ends[1]}
    # A true curve never rises, so sorting can only bring these closer to it.
    return pd.DataFrame({name: np.sort(values.round(12))[::-1] for name, values in columns.items()})
