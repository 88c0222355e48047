"""Which average is asked for, and which of them the data can give."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from bayescate.core.sample import Sample
from bayescate.core.treatments import Arms, Contrast
from bayescate.data.aliases import ColumnLike
from bayescate.data.frames import as_column, shared_index
from bayescate.data.notices import listing

COLUMNS = ["estimate", "sd", "lower", "upper"]
MAX_GROUPS = 1000


@dataclass(frozen=True)
class AverageRequest:
    of: str
    estimand: str
    scale: str
    level: float
    chosen: np.ndarray  # (row,) bool, by `of`
    group: np.ndarray  # (row,) codes into `labels`
    labels: pd.Index
    contrast: Contrast


def find_groups(sample: Sample, by: ColumnLike) -> tuple[np.ndarray, pd.Index]:
    """Codes and labels from a covariate's name, or from one label for each row. Missing labels form a group."""
    if np.ndim(by) == 0:
        return groups_of(group_column(sample, sample.x, by))
    column = as_column(by, "by", len(sample.kept))[sample.kept]
    shared_index(len(sample.kept), sample.whole_index, by=by)
    return groups_of(column)


def group_column(sample: Sample, x: np.ndarray, by: Hashable) -> pd.Series:
    """The named covariate of these encoded rows."""
    if str(by) not in sample.encoder.names:
        raise ValueError(
            f"by={by!r} is not a column of X ({listing(sample.encoder.names)}). "
            "Name one of them, or pass one label for each row."
        )
    j = sample.encoder.names.index(str(by))
    column = pd.Series(sample.encoder.columns[j].decode(x[:, j]), name=by)
    return column.map(int) if column.dtype == float and (column % 1 == 0).all() else column


def groups_of(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    codes, labels = pd.factorize(column, sort=True, use_na_sentinel=False)
    if len(labels) > min(MAX_GROUPS, len(column) / 2):
        raise ValueError(f"by gives {len(labels):,} groups, too many to average. Bin it first, as with pandas.qcut.")
    return codes, pd.Index(labels, name="group" if column.name is None else column.name)


def sides_of(sample: Sample, contrast: Contrast) -> np.ndarray:
    """(2, row): the rows of the arm `against` and of the arm `treatment`. Of a dose, every row speaks for both."""
    if not isinstance(sample.treatment_kind, Arms):
        return np.ones((2, len(sample)), bool)
    return np.array([sample.treatment == contrast.against, sample.treatment == contrast.treatment])


def rows_by_arm(sample: Sample, request: AverageRequest) -> np.ndarray:
    """(side, group): how many rows a group's average can compare."""
    counts = request.chosen if request.of == "overlap" else np.ones(len(sample), bool)
    return np.array([np.bincount(request.group, counts & side) for side in sides_of(sample, request.contrast)])


def comparable_groups(sample: Sample, request: AverageRequest) -> np.ndarray:
    """Which groups hold the rows that their average needs: both arms, or else treatments and outcomes that vary."""
    if isinstance(sample.treatment_kind, Arms):
        return rows_by_arm(sample, request).all(0)
    rows = pd.DataFrame({"treatment": sample.treatment, "outcome": sample.outcome})[request.chosen]
    distinct = rows.groupby(request.group[request.chosen]).nunique().min(axis=1)
    return distinct.reindex(range(len(request.labels)), fill_value=0).to_numpy() > 1


def allow_for_unseen_events(
    table: pd.DataFrame, sample: Sample, propensity: np.ndarray, request: AverageRequest
) -> None:
    """Widen, in place, differences in probability where an arm has one outcome only, and so shows no variance.

    The risk in such an arm of n units may be as far off as 1 - (α/2)^(1/n), the exact binomial bound. That distance
    joins the interval's own margin by Newcombe's rule: the root of the sum of their squares.
    """
    tail, events = (1 - request.level) / 2, sample.outcome > sample.centre
    sides = sides_of(sample, request.contrast)
    weights = sample.weights * np.abs(sample.assignment(propensity).contrast_weight(request.contrast))
    reach = np.zeros((2, len(table)))  # downward and upward
    for group, side in np.ndindex(len(table), 2):
        rows = (request.group == group) & sides[side] & (request.chosen | (request.of != "overlap"))
        if rows.any() and np.all(events[rows] == events[rows][0]):
            by_unit = np.bincount(sample.units[rows], weights[rows])
            bound = sample.spread * (1 - tail ** (np.sum(by_unit**2) / by_unit.sum() ** 2))
            reach[int(side != events[rows][0]), group] += bound**2
    widened = reach.any(0)
    margins = np.sqrt(reach + np.square([table["estimate"] - table["lower"], table["upper"] - table["estimate"]]))
    table.loc[widened, "lower"] = (table["estimate"] - margins[0]).clip(lower=-sample.spread).to_numpy()[widened]
    table.loc[widened, "upper"] = (table["estimate"] + margins[1]).clip(upper=sample.spread).to_numpy()[widened]
    table["sd"] = np.hypot(table["sd"], np.sqrt(reach.max(0)) / stats.norm.isf(tail))


def require_positive_means(*means: np.ndarray | float) -> None:
    if any(np.any(np.asarray(mean) <= 0) for mean in means):
        raise ValueError("A ratio needs a mean outcome that is clearly positive in both arms. Use scale='difference'.")
