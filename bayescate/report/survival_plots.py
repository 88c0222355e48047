"""Survival curves."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.subject import Subject
from bayescate.analysis.survival_curves import survival_curves
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.data.aliases import ColumnLike
from bayescate.report import style
from bayescate.report.style import AxesArray, plain, styled

SHARE = "share without the event"


@documented_like(survival_curves)
@styled
def plot_survival(
    fit: Estimator | Comparison, ax: AxesArray = None, *, by: ColumnLike = None, level: float = 0.95
) -> Axes | np.ndarray:
    """Draw each arm's adjusted survival curve, with a band that holds the whole of it.

    Parameters
    ----------
    ax : Axes or array of Axes, optional
        Where to draw, one for each group. By default in a new figure.

    Returns
    -------
    Axes or ndarray of Axes
        With `by`, a panel for each group.

    Examples
    --------
    >>> import numpy as np
    >>> import bayescate as bc
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(200, 2)), rng.integers(2, size=200)
    >>> relapse, leaving = rng.exponential(1 + 3 * treated), rng.uniform(0, 8, 200)
    >>> outcome = bc.Survival(np.minimum(relapse, leaving), relapse < leaving, horizon=2)
    >>> model = bc.DRLearner(random_state=0).fit(X, treated, outcome, propensity=0.5)
    >>> bc.plot_survival(model).get_ylabel()
    'share without the event'
    """
    table = survival_curves(fit, by=by, level=level)
    time = Subject.of(fit, None, None, "plot_survival").result.sample.outcome_kind.name
    if by is None:
        single = _draw(style.single(ax), table)
        single.set(xlabel=plain(time), ylabel=SHARE)
        style.legend_above(single)
        return single
    groups = list(table.groupby(level=0, sort=False, dropna=False))
    axes = style.panels((f"{table.index.names[0]} = {label}" for label, _ in groups), ax)
    for panel, (_, curves) in zip(axes, groups, strict=True):
        _draw(panel, curves.droplevel(0))
    axes[0].legend()
    return style.label_panels(axes, time, SHARE)


def _draw(ax: Axes, table: pd.DataFrame) -> Axes:
    for number, (arm, curve) in enumerate(table.groupby(level=0, sort=False)):
        times, hue = curve.index.get_level_values("time"), style.colour(number)
        ax.fill_between(
            times, curve["band_lower"], curve["band_upper"], step="post", color=hue, alpha=0.15, linewidth=0
        )
        ax.step(times, curve["estimate"], where="post", color=hue, label=plain(f"{arm}{' (control)' * (not number)}"))
    ax.margins(x=0)
    return ax
