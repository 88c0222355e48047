"""Plots of the methods' effects, row by row."""

from functools import cached_property
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescate.analysis.agreement import interval_pairs
from bayescate.analysis.comparison import ComparisonTables
from bayescate.core.seeds import stream
from bayescate.report import style
from bayescate.report.style import GREY, plain, styled

SORTED_ROWS, PAIRED_ROWS, SCATTERED_ROWS = 400, 30, 2000


class EffectPlots(ComparisonTables):
    def _colour(self, method: str) -> str:
        return style.colour(list(self.estimators).index(method))

    @property
    def _effect_label(self) -> str:
        name = self._sample.outcome_name
        return f"effect on the chance of {name}" if self._sample.binary else f"effect on {name}"

    @cached_property
    def _usual_range(self) -> tuple[float, float]:
        """Of the effects and their intervals, leaving out the widest few, which would flatten all the others."""
        values = self._effects[["estimate", "lower", "upper"]].to_dataarray().to_numpy().reshape(-1, len(self._sample))
        low, high = np.quantile(values[~np.isnan(values).any(1)], [0.01, 0.99], axis=1)
        low, high = min(low.min(), 0), max(high.max(), 0)
        return low - 0.1 * (high - low), high + 0.1 * (high - low)

    def _title(self, method: str) -> str:
        return f"{method} ({self._effects['rows'].sel(estimator=method).item()})"

    def _rows_of(self, method: str, rows: np.ndarray) -> pd.DataFrame:
        return self._effects.sel(estimator=method).isel(row=rows).to_dataframe()

    def _spaced_by_effect(self, method: str, most: int) -> np.ndarray:
        shuffled = stream(0, "ties").permutation(len(self._sample))
        order = shuffled[np.argsort(self._estimate(method)[shuffled])]
        count = min(most, len(order))
        return order[((np.arange(count) + 0.5) / count * len(order)).astype(int)]

    def _scatter(self, ax: Axes, x: np.ndarray, y: np.ndarray, hue: str) -> None:
        rows = stream(0, "scatter").permutation(len(x))[:SCATTERED_ROWS]
        ax.scatter(x[rows], y[rows], s=4, color=hue, alpha=0.3, linewidths=0, rasterized=True)

    @styled
    def plot_sorted_effects(self, axes: Any = None) -> np.ndarray:
        """Each method's effects from lowest to highest, with their intervals."""
        axes = style.panels(map(self._title, self.estimators), axes)
        for ax, method in zip(axes, self.estimators, strict=True):
            table = self._rows_of(method, self._spaced_by_effect(method, SORTED_ROWS))
            percent, hue = 100 * (np.arange(len(table)) + 0.5) / len(table), self._colour(method)
            ax.vlines(percent, table["lower"], table["upper"], color=hue, alpha=0.25, linewidth=0.7)
            ax.plot(percent, table["estimate"], color=hue)
            style.zero_line(ax)
            ax.set_ylim(self._usual_range)
        return style.label_panels(axes, "percentile of the estimate", self._effect_label)

    @styled
    def plot_intervals(self, axes: Any = None) -> np.ndarray:
        """Each posterior interval beside each frequentist one, for rows spread over the range of effects."""
        if not (pairs := interval_pairs(self._effects)):
            raise ValueError("This needs a Bayesian model and a method with intervals, such as Bootstrap(DRLearner()).")
        axes = style.panels((f"{first} and {second}" for first, second in pairs), axes)
        for ax, pair in zip(axes, pairs, strict=True):
            rows = self._spaced_by_effect(pair[0], PAIRED_ROWS)
            places = np.arange(1, len(rows) + 1)
            for method, shift in zip(pair, (-0.2, 0.2), strict=True):
                label = plain(f"{method}, {self._effects['interval'].sel(estimator=method).item()}")
                style.whiskers(ax, places + shift, self._rows_of(method, rows), self._colour(method), label)
            if "true_effect" in self._effects:
                ax.plot(places, self._effects["true_effect"][rows], "_", color="black", label="truth")
            style.zero_line(ax)
            ax.legend(loc="upper left")
        return style.label_panels(axes, "rows, ranked by the posterior", self._effect_label)

    @styled
    def plot_correlations(self) -> np.ndarray:
        """The methods' estimates: histograms on the diagonal, scatter plots below it and correlations above."""
        methods, correlations = list(self.estimators), self.correlations().to_numpy()
        side = min(1.5 * len(methods) + 1.5, 11)
        axes = plt.subplots(len(methods), len(methods), figsize=(side, side * 0.85), squeeze=False, sharex="col")[1]
        for (i, j), ax in np.ndenumerate(axes):
            if i == j:
                ax.hist(self._estimate(methods[i]), 30, color=self._colour(methods[i]))
                ax.set_yticks([])
            elif i > j:
                self._scatter(ax, self._estimate(methods[j]), self._estimate(methods[i]), GREY)
                ax.tick_params(labelleft=j == 0)
            else:
                ax.text(
                    0.5, 0.5, f"{correlations[i, j]:.2f}", size=13, ha="center", va="center", transform=ax.transAxes
                )
                ax.set_axis_off()
        for k, method in enumerate(methods):
            axes[k, 0].set_ylabel(plain(method, 16))
            axes[-1, k].set_xlabel(plain(method, 16))
        return axes

    @styled
    def plot_boxes(self, ax: Axes | None = None) -> Axes:
        """A box plot of each method's estimates, with the true average if it is known."""
        ax = style.single(ax, 1.2 + 0.4 * len(self.estimators))
        for place, method in enumerate(self.estimators):
            look = {"boxprops": {"facecolor": self._colour(method), "alpha": 0.6}, "medianprops": {"color": "black"}}
            flier = {"markersize": 2, "markeredgecolor": GREY, "rasterized": True}
            options: dict[str, Any] = {"widths": 0.6, "patch_artist": True, "flierprops": flier, **look}
            ax.boxplot(self._estimate(method), positions=[place], orientation="horizontal", **options)
        style.name_lines(ax, map(self._title, self.estimators))
        if "true_effect" in self._effects:
            ax.axvline(self._effects["true_effect"].mean().item(), color="black", linestyle="--", label="true average")
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1))
        ax.set_xlabel(plain(self._effect_label))
        return ax

    @styled
    def plot_truth(self, axes: Any = None) -> np.ndarray:
        """Each method's estimates against the true effect."""
        errors = self.accuracy()["mse"]
        axes = style.panels((f"{self._title(method)}, MSE {error:.2g}" for method, error in errors.items()), axes)
        truth = self._effects["true_effect"].to_numpy()
        for ax, method in zip(axes, self.estimators, strict=True):
            self._scatter(ax, truth, self._estimate(method), self._colour(method))
            ax.axline((truth.mean(), truth.mean()), slope=1, color="black", linewidth=0.8)
        return style.label_panels(axes, "true effect", "estimate")
