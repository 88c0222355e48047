"""Plots of the methods' effects, row by row."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.tables.agreement import interval_pairs
from bayescate.core.docstrings import documented_like
from bayescate.core.seeds import stream
from bayescate.data.aliases import ColumnLike, Setting
from bayescate.report import style
from bayescate.report.figures import colour_of, effect_label, for_each_arm, method_label, treatment_label
from bayescate.report.style import GREY, AxesArray, plain, styled

SORTED_ROWS, PAIRED_ROWS = 400, 30


def _usual_range(result: Comparison) -> tuple[float, float]:
    """Of the effects and their intervals, leaving out the widest few, which would flatten all the others."""
    values = result.counted[["estimate", "lower", "upper"]].to_dataarray().to_numpy().reshape(-1, len(result.sample))
    low, high = np.quantile(values[~np.isnan(values).any(1)], [0.01, 0.99], axis=1)
    low, high = min(low.min(), 0), max(high.max(), 0)
    return low - 0.1 * (high - low), high + 0.1 * (high - low)


def _title(result: Comparison, method: str) -> str:
    return f"{result.title(method)} ({result.counted['rows'].sel(estimator=method).item()})"


def _rows_of(result: Comparison, method: str, rows: np.ndarray) -> pd.DataFrame:
    return result.counted.sel(estimator=method).isel(row=rows).to_dataframe()


def _spaced_by_effect(result: Comparison, method: str, most: int) -> np.ndarray:
    shuffled = stream(0, "ties").permutation(len(result.sample))
    order = shuffled[np.argsort(result.estimate(method)[shuffled])]
    count = min(most, len(order))
    return order[((np.arange(count) + 0.5) / count * len(order)).astype(int)]


@for_each_arm
def plot_sorted_effects(result: Comparison, axes: AxesArray = None) -> np.ndarray:
    """Draw each method's effects from lowest to highest, with their intervals.

    Parameters
    ----------
    axes : array of Axes, optional
        Where to draw, one for each panel. By default in a new figure.

    Returns
    -------
    ndarray of Axes
        A panel for each method.
    """
    axes = style.panels((_title(result, method) for method in result.estimators), axes)
    for ax, method in zip(axes, result.estimators, strict=True):
        table = _rows_of(result, method, _spaced_by_effect(result, method, SORTED_ROWS))
        percent, hue = 100 * (np.arange(len(table)) + 0.5) / len(table), colour_of(result, method)
        ax.vlines(percent, table["lower"], table["upper"], color=hue, alpha=0.25, linewidth=0.7)
        ax.plot(percent, table["estimate"], color=hue)
        style.zero_line(ax)
        ax.set_ylim(_usual_range(result))
    return style.label_panels(axes, "percentile of the estimate", effect_label(result))


@for_each_arm
def plot_intervals(result: Comparison, axes: AxesArray = None) -> np.ndarray:
    """Draw each posterior interval beside each frequentist one, for rows spread over the range of effects.

    Parameters
    ----------
    axes : array of Axes, optional
        Where to draw, one for each panel. By default in a new figure.

    Returns
    -------
    ndarray of Axes
        A panel for each pair of methods.
    """
    if not (pairs := interval_pairs(result.counted)):
        raise ValueError("This needs a Bayesian model and a method with intervals, such as Bootstrap(DRLearner()).")
    axes = style.panels((" and ".join(map(result.title, pair)) for pair in pairs), axes)
    for ax, pair in zip(axes, pairs, strict=True):
        rows = _spaced_by_effect(result, pair[0], PAIRED_ROWS)
        places = np.arange(1, len(rows) + 1)
        for method, shift in zip(pair, (-0.2, 0.2), strict=True):
            label = plain(f"{result.title(method)}, {result.counted['interval'].sel(estimator=method).item()}")
            style.whiskers(ax, places + shift, _rows_of(result, method, rows), colour_of(result, method), label)
        if "true_effect" in result.counted:
            ax.plot(places, result.counted["true_effect"][rows], "_", color="black", label="truth")
        style.zero_line(ax)
        ax.legend(loc="upper left")
    return style.label_panels(axes, "rows, ranked by the posterior", effect_label(result))


@for_each_arm
def plot_correlations(result: Comparison) -> np.ndarray:
    """Draw the methods' estimates against each other, to see whether they rank the rows alike.

    Returns
    -------
    ndarray of Axes
        A square of panels: histograms on the diagonal, scatter plots below it and correlations above.
    """
    methods, correlations = list(result.estimators), result.correlations().to_numpy()
    side = min(1.5 * len(methods) + 1.5, 11)
    axes = plt.subplots(len(methods), len(methods), figsize=(side, side * 0.85), squeeze=False, sharex="col")[1]
    for (i, j), ax in np.ndenumerate(axes):
        if i == j:
            ax.hist(result.estimate(methods[i]), 30, color=colour_of(result, methods[i]))
            ax.set_yticks([])
        elif i > j:
            style.scatter(ax, result.estimate(methods[j]), result.estimate(methods[i]), GREY)
            ax.tick_params(labelleft=j == 0)
        else:
            ax.text(0.5, 0.5, f"{correlations[i, j]:.2f}", size=13, ha="center", va="center", transform=ax.transAxes)
            ax.set_axis_off()
    for k, method in enumerate(methods):
        axes[k, 0].set_ylabel(method_label(result, method, 16))
        axes[-1, k].set_xlabel(method_label(result, method, 16))
    return axes


@for_each_arm
def plot_boxes(result: Comparison, ax: Axes | None = None) -> Axes:
    """Draw the spread of each method's estimates, with the true average if it is known.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        A box plot.
    """
    ax = style.single(ax, 1.2 + 0.4 * len(result.estimators))
    for place, method in enumerate(result.estimators):
        look = {"boxprops": {"facecolor": colour_of(result, method), "alpha": 0.6}, "medianprops": {"color": "black"}}
        flier = {"markersize": 2, "markeredgecolor": GREY, "rasterized": True}
        options: dict[str, Setting] = {"widths": 0.6, "patch_artist": True, "flierprops": flier, **look}
        ax.boxplot(result.estimate(method), positions=[place], orientation="horizontal", **options)
    style.name_lines(ax, (_title(result, method) for method in result.estimators))
    if "true_effect" in result.counted:
        ax.axvline(result.counted["true_effect"].mean().item(), color="black", linestyle="--", label="true average")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1))
    ax.set_xlabel(plain(effect_label(result)))
    return ax


@for_each_arm
def plot_truth(result: Comparison, axes: AxesArray = None) -> np.ndarray:
    """Draw each method's estimates against the true effect, which `compare` must have been given.

    Parameters
    ----------
    axes : array of Axes, optional
        Where to draw, one for each panel. By default in a new figure.

    Returns
    -------
    ndarray of Axes
        A panel for each method.
    """
    errors = result.accuracy()["mse"]
    axes = style.panels((f"{_title(result, method)}, MSE {error:.2g}" for method, error in errors.items()), axes)
    truth = result.counted["true_effect"].to_numpy()
    for ax, method in zip(axes, result.estimators, strict=True):
        style.scatter(ax, truth, result.estimate(method), colour_of(result, method))
        ax.axline((truth.mean(), truth.mean()), slope=1, color="black", linewidth=0.8)
    return style.label_panels(axes, "true effect", "estimate")


@styled
def plot_average_effects(result: Comparison, ax: Axes | None = None) -> Axes:
    """Draw each method's average effect of each arm, with its interval.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        The plot of `average_effects`.
    """
    ax = style.chart(ax, len(result.parts), 2 * len(result.estimators))
    tables = [part.average_effects() for part in result.parts]
    for method, shift in zip(result.estimators, style.offsets(len(result.estimators)), strict=True):
        lines, places = pd.DataFrame([table.loc[method] for table in tables]), np.arange(len(tables)) + shift
        style.whiskers(ax, places, lines, colour_of(result, method), method_label(result, method), horizontal=True)
    style.name_lines(ax, (contrast.words for contrast in result.contrasts))
    style.zero_line(ax, vertical=True)
    ax.set_xlabel(plain(f"average {effect_label(result)}", 60))
    style.legend_above(ax)
    return ax


def draw_curve(result: Comparison, ax: Axes, curve: pd.DataFrame, method: str) -> None:
    hue, given = colour_of(result, method), np.quantile(result.sample.treatment, np.linspace(0, 1, 101))
    ax.fill_between(curve.index, curve["band_lower"], curve["band_upper"], color=hue, alpha=0.15, linewidth=0)
    style.band(ax, curve.index, curve, hue)
    shown = given[(given >= curve.index[0]) & (given <= curve.index[-1])]
    ax.vlines(shown, 0, 0.03, color=GREY, linewidth=0.5, transform=ax.get_xaxis_transform())


@documented_like(Comparison.dose_response)
@styled
def plot_dose_response(
    result: Comparison, doses: ColumnLike = None, axes: AxesArray = None, *, against: float | None = None
) -> np.ndarray:
    """Draw each method's mean outcome at each dose.

    Parameters
    ----------
    axes : array of Axes, optional
        Where to draw, one for each panel. By default in a new figure.

    Returns
    -------
    ndarray of Axes
        A panel for each method. The dark band holds at one dose, and the light one for the whole curve.
    """
    table, axes = result.dose_response(doses, against=against), style.panels(map(result.title, result.estimators), axes)
    for ax, method in zip(axes, result.estimators, strict=True):
        draw_curve(result, ax, table.loc[method].sort_index(), method)
    label = f"mean of {result.sample.outcome_kind.name}"
    if against is not None:
        label = f"{effect_label(result)}, against {against:g}"
    return style.label_panels(axes, treatment_label(result), label)
