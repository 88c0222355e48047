"""Plots of overlap and balance, of who is affected, and of validation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayescate.analysis.covariates import feature_table
from bayescate.report import style
from bayescate.report.effect_plots import EffectPlots
from bayescate.report.style import GREY, plain, styled

MOST_LINES = 12
ARM_COLOURS = ("#E69F00", "#0072B2")


def _chart(ax: Axes | None, lines: int, marks: int = 1) -> Axes:
    return style.single(ax, 1.2 + lines * (0.2 + 0.06 * marks))


def _legend(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)


def _offsets(count: int) -> np.ndarray:
    return (np.arange(count) - (count - 1) / 2) * 0.7 / count


class AnalysisPlots(EffectPlots):
    def _arm_histograms(self, ax: Axes, values: np.ndarray, bins: Any, weights: np.ndarray) -> None:
        for arm, name in enumerate(("control", "treated")):
            rows = (self._sample.treatment == arm) & ~np.isnan(values)
            label = plain(f"{name} ({self._sample.arms[arm]})")
            shares = weights[rows] / (weights[rows].sum() or 1)
            ax.hist(values[rows], bins, weights=shares, color=ARM_COLOURS[arm], alpha=0.55, label=label)

    @styled
    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """The propensities of each arm, with the limits of support."""
        ax, estimator = style.single(ax, 2.8), self.estimators[self._method(None)]
        self._arm_histograms(ax, estimator._propensity(), np.linspace(0, 1, 51), self._sample.weights)
        limits = [estimator._overlap.lower, estimator._overlap.upper]
        ax.vlines(
            limits, 0, 1, colors=GREY, linestyles=":", label="limits of support", transform=ax.get_xaxis_transform()
        )
        ax.set(xlabel="propensity", ylabel="share of the arm", xlim=(0, 1))
        _legend(ax)
        return ax

    @styled
    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """The least balanced covariates' standardised differences, before and after propensity weighting."""
        table = self.balance().dropna().sort_values("unweighted", key=abs, ascending=False).head(MOST_LINES)
        ax = _chart(ax, len(table))
        ax.axvspan(-0.1, 0.1, color=GREY, alpha=0.12, linewidth=0, label="within 0.1")
        for column, hue, marker in zip(("unweighted", "weighted"), ARM_COLOURS, "so", strict=True):
            ax.plot(table[column], range(len(table)), marker, color=hue, label=column)
        style.name_lines(ax, table.index)
        style.zero_line(ax, vertical=True)
        ax.set_xlabel("treated less control, in standard deviations")
        _legend(ax)
        return ax

    @styled
    def plot_covariates(self, covariates: Sequence[str] | None = None, *, weighted: bool = False) -> np.ndarray:
        """Histograms of covariates by arm (the six least balanced by default), with or without propensity weights."""
        features = feature_table(self._sample)
        names = [str(name) for name in covariates or self.balance()["unweighted"].abs().nlargest(6).index]
        if absent := [name for name in names if name not in features]:
            raise ValueError(f"{absent[0]!r} is not a covariate or a level of one. Choose from the index of balance().")
        propensity = self.estimators[self._method(None)]._propensity()
        chance = np.where(self._sample.treatment == 1, propensity, 1 - propensity) if weighted else 1.0
        axes = style.panels(names, share_x=False, share_y=False)
        for ax, name in zip(axes, names, strict=True):
            values = features[name].dropna()
            whole = (values % 1 == 0).all() and np.ptp(values) <= 60
            bins = np.arange(values.min() - 0.5, values.max() + 1) if whole else np.histogram_bin_edges(values, 30)
            self._arm_histograms(ax, features[name].to_numpy(), bins, self._sample.weights / chance)
            ax.locator_params("x", nbins=4, integer=bool(whole))
        axes[0].legend()
        return style.label_panels(axes, None, "weighted share of the arm" if weighted else "share of the arm")

    @styled
    def plot_clan(self, ax: Axes | None = None, *, posterior: bool = False) -> Axes:
        """The covariates that differ most between the most and the least affected fifths, with 90% intervals."""
        table = self.posterior_clan() if posterior else self.clan()
        spread = feature_table(self._sample).std().replace(0, np.nan)
        columns = {"difference": "estimate", "difference_lower": "lower", "difference_upper": "upper"}
        table = table[list(columns)].rename(columns=columns).div(spread, axis=0, level="covariate")
        names = table["estimate"].groupby("covariate").mean().abs().nlargest(MOST_LINES).index
        methods = table.index.unique("method")
        ax = _chart(ax, len(names), len(methods))
        for method, shift in zip(methods, _offsets(len(methods)), strict=True):
            lines = table.loc[method].loc[names]
            style.whiskers(
                ax, np.arange(len(names)) + shift, lines, self._colour(method), plain(method), horizontal=True
            )
        style.name_lines(ax, names)
        style.zero_line(ax, vertical=True)
        ax.set_xlabel("most less least affected, in standard deviations")
        _legend(ax)
        return ax

    @styled
    def plot_importance(self, ax: Axes | None = None) -> Axes:
        """The covariates on which the effect depends most."""
        table = self.importance().head(MOST_LINES)
        ax, height = _chart(ax, *table.shape), 0.7 / table.shape[1]
        for method, shift in zip(table, _offsets(table.shape[1]), strict=True):
            ax.barh(
                np.arange(len(table)) + shift, table[method], height, color=self._colour(method), label=plain(method)
            )
        style.name_lines(ax, table.index)
        ax.set_xlabel("share of the effect's variation")
        _legend(ax)
        return ax

    @styled
    def plot_partial_dependence(self, covariates: Sequence[str] | str | None = None, axes: Any = None) -> np.ndarray:
        """The mean effect along covariates (the three most important by default), with bands."""
        names = [covariates] if isinstance(covariates, str | int) else list(covariates or self.importance().index[:3])
        tables = [self.partial_dependence(name) for name in names]
        axes = style.panels([""] * len(names), axes, share_x=False)
        for ax, name, table in zip(axes, names, tables, strict=True):
            for method, shift in zip(self.estimators, _offsets(len(self.estimators)), strict=True):
                if len(table):
                    self._draw_dependence(ax, table.loc[method], method, shift / 2)
            ax.set_xlabel(plain(name))
        axes[0].legend()
        return style.label_panels(axes, None, self._effect_label)

    def _draw_dependence(self, ax: Axes, table: pd.DataFrame, method: str, shift: float) -> None:
        if isinstance(table.index, pd.CategoricalIndex) or len(table) <= 2:
            style.whiskers(ax, np.arange(len(table)) + shift, table, self._colour(method), plain(method))
            labels = [plain(f"{value:g}" if isinstance(value, float) else value, 14) for value in table.index]
            ax.set_xticks(range(len(table)), labels, rotation=90 if len(table) > 3 else 0)
        else:
            style.band(ax, table.index, table, self._colour(method), plain(method))
            ax.tick_params("x", rotation=45 if isinstance(table.index, pd.DatetimeIndex) else 0)

    @styled
    def plot_summary_tree(self, method: str | None = None, ax: Axes | None = None, *, depth: int = 2) -> Axes:
        """The average effect in each leaf of `summary_tree`."""
        table, method = self.summary_tree(method, depth=depth), self._method(method)
        ax = _chart(ax, len(table), 4)
        style.whiskers(ax, np.arange(len(table)), table, self._colour(method), horizontal=True)
        style.name_lines(ax, (f"{rule} ({rows:,} rows)" for rule, rows in table["rows"].items()))
        style.zero_line(ax, vertical=True)
        ax.set(xlabel=plain(self._effect_label), title=plain(method))
        return ax

    @styled
    def plot_group_effects(self, axes: Any = None) -> np.ndarray:
        """What each method predicts in its fifths, beside the doubly robust effect there."""
        table, axes = self.group_effects(), style.panels(self._held_out(), axes)
        for ax, method in zip(axes, self._held_out(), strict=True):
            groups = table.loc[method]
            style.whiskers(ax, groups.index, groups, self._colour(method), "doubly robust")
            ax.plot(groups.index + 0.15, groups["predicted"], "x", color="black", label="predicted")
            ax.set_xticks(groups.index)
            style.zero_line(ax)
        axes[0].legend()
        return style.label_panels(axes, "fifth, from least to most affected", self._effect_label)

    @styled
    def plot_targeting(self, axes: Any = None) -> np.ndarray:
        """The targeting curve of each method with held-out estimates."""
        table, axes = self.targeting_curve(), style.panels(self._held_out(), axes)
        for ax, method in zip(axes, self._held_out(), strict=True):
            style.band(ax, table.loc[method].index, table.loc[method], self._colour(method))
            style.zero_line(ax)
        return style.label_panels(axes, "share treated, most affected first", "effect above the average")
