"""What an estimator's effect depends on: importance, partial dependence and a summary tree."""

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

from bayescate.analysis.tables.ranking import without_rounding_error
from bayescate.core.models.features import feature_names, one_hot
from bayescate.core.results import NewRows, Result, average_effect, possible_effect
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.core.treatments import Contrast
from bayescate.data.encoding import Column
from bayescate.data.notices import listing

IMPORTANCE_ROWS, DEPENDENCE_ROWS = 400, 100
GRID_POINTS = 15


def _some_rows(result: Result, count: int) -> NewRows:
    """Rows drawn by their sampling weights, the same at every call."""
    sample = result.sample
    rows = stream(0, "rows").choice(len(sample), count, p=sample.weights / sample.weights.sum())
    return NewRows(sample.x, None if sample.propensity is None else result.propensity())[rows]


def _with_column(rows: NewRows, j: int, values: np.ndarray) -> NewRows:
    """Copies of the rows, end to end, with column j replaced."""
    copies = rows[np.arange(len(values)) % len(rows.x)]
    copies.x[:, j] = values
    return copies


def _estimate(result: Result, contrast: Contrast, rows: NewRows) -> np.ndarray:
    return possible_effect(result, rows, contrast, None)["estimate"]


def importance(result: Result, contrast: Contrast) -> pd.Series:
    """Each covariate's share of the mean squared change in the effect when it is shuffled."""
    rows, names = _some_rows(result, IMPORTANCE_ROWS), result.sample.encoder.names
    estimate = _estimate(result, contrast, rows)
    shuffled = (_estimate(result, contrast, _with_column(rows, j, np.roll(rows.x[:, j], 1))) for j in range(len(names)))
    change = np.array([np.mean(without_rounding_error(one - estimate, result.sample) ** 2) for one in shuffled])
    return pd.Series(change / (change.sum() or 1), pd.Index(names, name="covariate"))


def _grid(column: Column, values: np.ndarray) -> np.ndarray:
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if column.kind == "category" or len(distinct) <= GRID_POINTS:
        return np.sort(distinct[np.argsort(-counts, kind="stable")[:GRID_POINTS]])
    return np.unique(np.nanquantile(values, np.linspace(0.02, 0.98, GRID_POINTS)))


def partial_dependence(result: Result, contrast: Contrast, covariate: str, level: float) -> pd.DataFrame:
    encoder = result.sample.encoder
    if str(covariate) not in encoder.names:
        raise ValueError(f"{covariate!r} is not a column of X. Choose from {listing(encoder.names)}.")
    j = encoder.names.index(str(covariate))
    grid = _grid(encoder.columns[j], result.sample.x[:, j])
    rows = _with_column(_some_rows(result, DEPENDENCE_ROWS), j, np.repeat(grid, DEPENDENCE_ROWS))
    estimate = _estimate(result, contrast, rows).reshape(len(grid), DEPENDENCE_ROWS).mean(1)
    table = pd.DataFrame({"estimate": estimate}, pd.Index(encoder.columns[j].decode(grid), name=str(covariate)))
    if (draws := result.draws(rows, contrast)) is not None:
        curves = draws.reshape(len(draws), len(grid), DEPENDENCE_ROWS).mean(2)
        deviations = np.quantile(curves - curves.mean(0), [(1 - level) / 2, (1 + level) / 2], axis=0)
        table["lower"], table["upper"] = result.sample.possible(estimate + deviations, contrast)
    return table


def summary_tree(result: Result, contrast: Contrast, estimate: np.ndarray, depth: int, level: float) -> pd.DataFrame:
    """Groups found by a tree on the estimates, with the estimator's average effect in each."""
    sample = result.sample
    features = one_hot(sample.encoder, sample.x)
    # The tree works in single precision, which would merge long numbers. Their ranks stay apart.
    ranks = pd.DataFrame(features).rank(method="dense").to_numpy()
    standard = (estimate - estimate.mean()) / (estimate.std() or 1)
    tree = DecisionTreeRegressor(max_depth=depth, min_weight_fraction_leaf=0.05, min_samples_leaf=5, random_state=0)
    leaves = tree.fit(ranks, standard, sample.weights).apply(ranks)
    table = average_effect(result, contrast, by=sample.on_whole_index(leaves, 0), level=level)
    table.insert(0, "rows", np.bincount(leaves)[table.index])
    rules = _rules(tree, sample, features)
    return table.set_axis(pd.Index([rules[leaf] for leaf in table.index], name="group")).sort_values("estimate")


def _rules(fitted: DecisionTreeRegressor, sample: Sample, features: np.ndarray) -> dict[int, str]:
    """Each node's conditions in words."""
    tree = fitted.tree_
    columns = np.repeat(np.array(sample.encoder.columns), np.maximum(sample.encoder.levels, 1))
    names, incomplete = feature_names(sample.encoder), np.isnan(features).any(0)
    paths: dict[int, dict[tuple[int, int], str]] = {0: {}}
    for node in np.flatnonzero(tree.children_left >= 0).tolist():
        j, threshold = tree.feature[node], tree.threshold[node]
        if np.isfinite(threshold):
            threshold = np.unique(features[:, j])[int(threshold) - 1 : int(threshold) + 1].mean()
        sides = _sides(columns[j], names[j], threshold)
        if incomplete[j] and np.isfinite(threshold):
            with_missing = 1 - tree.missing_go_to_left[node]
            sides[with_missing] = f"({sides[with_missing]} or missing)"
        for side, child in enumerate((tree.children_left[node], tree.children_right[node])):
            # A second bound on the same side implies the first, unless missing values are involved.
            paths[child] = paths[node] | {(j, node + 2 if incomplete[j] else side): sides[side]}
    return {node: " and ".join(path.values()) or "all rows" for node, path in paths.items()}


def _sides(column: Column, feature: str, threshold: float) -> list[str]:
    if not np.isfinite(threshold):
        return [f"{column.name} is known", f"{column.name} is missing"]
    if column.kind == "category":
        return [f"{column.name} ≠{feature.removeprefix(f'{column.name} =')}", feature]
    shown = f"{np.floor(threshold):,.0f}" if abs(threshold) >= 1000 else f"{threshold:.3g}"
    if column.kind == "date":
        shown = f"{column.decode(np.array([threshold]))[0]:%Y-%m-%d}"
    return [f"{column.name} ≤ {shown}", f"{column.name} > {shown}"]
