"""Plots of who is affected, and of validation."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.tables.covariates import feature_table
from bayescate.core.docstrings import documented_like
from bayescate.report import style
from bayescate.report.figures import colour_of, effect_label, for_each_arm, method_label
from bayescate.report.style import MOST_LINES, AxesArray, plain


@for_each_arm
def plot_clan(result: Comparison, ax: Axes | None = None, *, posterior: bool = False) -> Axes:
    """Draw the covariates in which the most and the least affected fifths differ most, with 90% intervals.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw. By default in a new figure.
    posterior : bool, default=False
        Whether to draw `posterior_clan` in place of `clan`.

    Returns
    -------
    Axes
        The differences, in standard deviations.
    """
    table = result.posterior_clan() if posterior else result.clan()
    spread = feature_table(result.sample).std().replace(0, np.nan)
    columns = {"difference": "estimate", "difference_lower": "lower", "difference_upper": "upper"}
    table = table[list(columns)].rename(columns=columns).div(spread, axis=0, level="covariate")
    names = table["estimate"].groupby("covariate").mean().abs().nlargest(MOST_LINES).index
    methods = table.index.unique("method")
    ax = style.chart(ax, len(names), len(methods))
    for method, shift in zip(methods, style.offsets(len(methods)), strict=True):
        lines = table.loc[method].loc[names]
        style.whiskers(
            ax,
            np.arange(len(names)) + shift,
            lines,
            colour_of(result, method),
            method_label(result, method),
            horizontal=True,
        )
    style.name_lines(ax, names)
    style.zero_line(ax, vertical=True)
    ax.set_xlabel("most less least affected, in standard deviations")
    style.legend_above(ax)
    return ax


@for_each_arm
def plot_importance(result: Comparison, ax: Axes | None = None) -> Axes:
    """Draw the covariates on which the effect depends most.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        The plot of `importance`.
    """
    table = result.importance().head(MOST_LINES)
    ax, height = style.chart(ax, *table.shape), 0.7 / table.shape[1]
    for method, shift in zip(table, style.offsets(table.shape[1]), strict=True):
        ax.barh(
            np.arange(len(table)) + shift,
            table[method],
            height,
            color=colour_of(result, method),
            label=method_label(result, method),
        )
    style.name_lines(ax, table.index)
    ax.set_xlabel("share of the effect's variation")
    style.legend_above(ax)
    return ax


@for_each_arm
def plot_partial_dependence(
    result: Comparison, covariates: Sequence[str] | str | None = None, axes: AxesArray = None
) -> np.ndarray:
    """Draw how the mean effect changes along some covariates, with bands.

    Parameters
    ----------
    covariates : str or list of str, optional
        Columns of X. By default the three most important.
    axes : array of Axes, optional
        Where to draw, one for each panel. By default in a new figure.

    Returns
    -------
    ndarray of Axes
        A panel for each covariate.
    """
    names = [covariates] if isinstance(covariates, str | int) else list(covariates or result.importance().index[:3])
    tables = [result.partial_dependence(name) for name in names]
    axes = style.panels([""] * len(names), axes, share_x=False)
    for ax, name, table in zip(axes, names, tables, strict=True):
        for method, shift in zip(result.estimators, style.offsets(len(result.estimators)), strict=True):
            if len(table):
                _draw_dependence(result, ax, table.loc[method], method, shift / 2)
        ax.set_xlabel(plain(name))
    axes[0].legend()
    return style.label_panels(axes, None, effect_label(result))


def _draw_dependence(result: Comparison, ax: Axes, table: pd.DataFrame, method: str, shift: float) -> None:
    if isinstance(table.index, pd.CategoricalIndex) or len(table) <= 2:
        style.whiskers(
            ax, np.arange(len(table)) + shift, table, colour_of(result, method), method_label(result, method)
        )
        labels = [plain(f"{value:g}" if isinstance(value, float) else value, 14) for value in table.index]
        ax.set_xticks(range(len(table)), labels, rotation=90 if len(table) > 3 else 0)
    else:
        style.band(ax, table.index, table, colour_of(result, method), method_label(result, method))
        ax.tick_params("x", rotation=45 if isinstance(table.index, pd.DatetimeIndex) else 0)


@documented_like(Comparison.summary_tree)
@for_each_arm
def plot_summary_tree(result: Comparison, method: str | None = None, ax: Axes | None = None, *, depth: int = 2) -> Axes:
    """Draw the average effect in each group of `summary_tree`.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        The groups in words, each with its interval.
    """
    table, method = result.summary_tree(method, depth=depth), result.method(method)
    ax = style.chart(ax, len(table), 4)
    style.whiskers(ax, np.arange(len(table)), table, colour_of(result, method), horizontal=True)
    style.name_lines(ax, (f"{rule} ({rows:,} rows)" for rule, rows in table["rows"].items()))
    style.zero_line(ax, vertical=True)
    ax.set(xlabel=plain(effect_label(result)), title=method_label(result, method))
    return ax


@for_each_arm
def plot_group_effects(result: Comparison, axes: AxesArray = None) -> np.ndarray:
    """Draw what each method predicts in its fifths of the rows, beside the effect that is measured there.

    Parameters
    ----------
    axes : array of Axes, optional
        Where to draw, one for each panel. By default in a new figure.

    Returns
    -------
    ndarray of Axes
        A panel of `group_effects` for each method.
    """
    table, axes = result.group_effects(), style.panels(map(result.title, result.held_out()), axes)
    for ax, method in zip(axes, result.held_out(), strict=True):
        groups = table.loc[method]
        style.whiskers(ax, groups.index, groups, colour_of(result, method), "measured")
        ax.plot(groups.index + 0.15, groups["predicted"], "x", color="black", label="predicted")
        ax.set_xticks(groups.index)
        style.zero_line(ax)
    axes[0].legend()
    return style.label_panels(axes, "fifth, from least to most affected", effect_label(result))


@for_each_arm
def plot_targeting(result: Comparison, axes: AxesArray = None) -> np.ndarray:
    """Draw how much more than the average is gained by treating first the rows that each method ranks highest.

    Parameters
    ----------
    axes : array of Axes, optional
        Where to draw, one for each panel. By default in a new figure.

    Returns
    -------
    ndarray of Axes
        A panel of `targeting_curve` for each method.
    """
    table, axes = result.targeting_curve(), style.panels(map(result.title, result.held_out()), axes)
    for ax, method in zip(axes, result.held_out(), strict=True):
        style.band(ax, table.loc[method].index, table.loc[method], colour_of(result, method))
        style.zero_line(ax)
    return style.label_panels(axes, "share treated, most affected first", "effect above the average")
