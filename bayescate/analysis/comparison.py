"""The result of `compare` as a user sees it: its tables and plots."""

from collections.abc import Callable, Hashable
from functools import cached_property, wraps
from typing import Concatenate

import numpy as np
import pandas as pd

from bayescate.analysis.blend import Blend
from bayescate.analysis.compared import ComparedFits
from bayescate.analysis.dose_response import curves_of, dose_response
from bayescate.analysis.from_report import FromReport
from bayescate.analysis.tables import agreement, covariates, surface
from bayescate.analysis.tables.ranking import without_rounding_error
from bayescate.analysis.tables.validation import Validation
from bayescate.core.cautions import unsupported_contrast
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.core.results import NewRows, average_effect, supported
from bayescate.core.seeds import stream
from bayescate.core.treatments import Arms
from bayescate.data.aliases import ColumnLike, Setting
from bayescate.data.notices import listing, require_count, require_share, warn

POSTERIOR_CLAN_ROWS = 10_000

type _Table[**P] = Callable[Concatenate["Comparison", P], pd.DataFrame]


def _for_each_arm[**P](table_of: _Table[P]) -> _Table[P]:
    """Lets a table of one contrast stack those of several, under a level "treatment"."""

    @wraps(table_of)
    def stacked(result: "Comparison", /, *arguments: P.args, **keywords: P.kwargs) -> pd.DataFrame:
        tables = [table_of(part, *arguments, **keywords) for part in result.parts]
        labels = [contrast.label for contrast in result.contrasts]
        return tables[0] if len(tables) == 1 else pd.concat(tables, keys=labels, names=["treatment"])

    return stacked


class Comparison(ComparedFits):
    """Several methods' effects on one study, with tables and plots to judge them by. `compare` makes it.

    Print it for the findings in words, or write the whole report with `to_html`.

    With several arms, each is set against the control: a table gains a first level "treatment", and a plot draws a
    figure for each arm. With a dose, the upper quartile is set against the lower. `contrast` picks others.

    Attributes
    ----------
    effects : xarray.Dataset
        `estimate`, `lower` and `upper` by `estimator` and `row`, and with several arms by `treatment`. Its coordinate
        `rows` says for each method whether the estimates are "in-sample" or "held-out".
    estimators : dict
        The fitted estimators by name.
    failures : dict
        The error of each method that failed, by name.
    warnings : dict
        What to bear in mind about each method, by name.
    """

    to_html = FromReport("page")
    _repr_html_ = FromReport("notebook")
    describe = FromReport("findings")
    plot_average_effects = FromReport("effect_plots")
    plot_boxes = FromReport("effect_plots")
    plot_correlations = FromReport("effect_plots")
    plot_dose_response = FromReport("effect_plots")
    plot_intervals = FromReport("effect_plots")
    plot_sorted_effects = FromReport("effect_plots")
    plot_truth = FromReport("effect_plots")
    plot_balance = FromReport("design_plots")
    plot_covariates = FromReport("design_plots")
    plot_overlap = FromReport("design_plots")
    plot_survival = FromReport("survival_plots")
    plot_clan = FromReport("analysis_plots")
    plot_group_effects = FromReport("analysis_plots")
    plot_importance = FromReport("analysis_plots")
    plot_partial_dependence = FromReport("analysis_plots")
    plot_summary_tree = FromReport("analysis_plots")
    plot_targeting = FromReport("analysis_plots")

    def __repr__(self) -> str:
        return self.describe()

    def contrast(self, treatment: Hashable = None, against: Hashable = None) -> "Comparison":
        """Compare two other arms or doses, with the same fits.

        Parameters
        ----------
        treatment : label or float, optional
            The arm or the dose whose effect is wanted. By default every arm but the control; a dose must be given.
        against : label or float, optional
            The arm to compare with, by default the control. Or a dose; with none, the effect is the slope.

        Returns
        -------
        Comparison
            Its tables and plots are for that contrast.
        """
        kind, has_arms = self.sample.treatment_kind, isinstance(self.sample.treatment_kind, Arms)
        if not all(value is None or np.isscalar(value) for value in (treatment, against)) or (
            treatment is None and not has_arms
        ):
            raise ValueError("A comparison needs the same arms or doses for every row, as in contrast(8, against=5).")
        contrasts = kind.contrasts(treatment, against, self.sample.index, None)
        if not has_arms:
            rows = supported(self.fits.result(self.method(None)), None, contrasts)
            if problem := unsupported_contrast(rows, *contrasts):
                warn(problem)
        return self._of(contrasts)

    def blend(self) -> Blend:
        """Combine the methods into one, weighted by how well each does on held-out rows.

        Returns
        -------
        Blend
            See its `weights` and `predict`.
        """
        return Blend.of(self.fits)

    def to_frame(self) -> pd.DataFrame:
        """Gather every method's effects in one table, to save or to join to your data.

        Returns
        -------
        DataFrame
            On the rows' index, with columns such as "BCF_estimate", "BCF_lower" and "BCF_upper". With several arms, the
            arm's label follows the method's name.
        """
        columns = {}
        for part in self.parts:
            intervals, arm = agreement.with_intervals(part.effects), f"_{part.contrasts[0].label}" * bool(self._parts)
            for method in self.estimators:
                for name in ("estimate", "lower", "upper") if method in intervals else ("estimate",):
                    columns[f"{method}{arm}_{name}"] = part.effects[name].sel(estimator=method).to_numpy()
        return pd.DataFrame(columns, self.sample.whole_index)

    @_for_each_arm
    def summary(self) -> pd.DataFrame:
        """Show how far apart each method puts the least and the most affected rows.

        Sorting noisy estimates exaggerates their spread. `group_effects` measures the same groups on held-out rows.

        Returns
        -------
        DataFrame
            By method, the mean estimate in the `least_affected` fifth, in `all` rows and in the `most_affected` fifth;
            the mean `interval_width`; and whether the `rows` are "in-sample" or "held-out".
        """
        return agreement.summary(self.counted, self.sample.weights)

    @documented_like(Estimator.average_effect)
    def average_effects(self, of: str = "all", **options: Setting) -> pd.DataFrame:
        """Give each method's average effect.

        Parameters
        ----------
        **options
            The other arguments of an estimator's `average_effect`, except `target`.

        Returns
        -------
        DataFrame
            By method, and by group with `by`: `estimate`, `sd`, `lower` and `upper`.
        """
        if options.pop("target", None) is not None:
            raise ValueError("For a target, ask one method, as in result.estimators[name].average_effect(target=X).")
        asked = [options.pop(name, None) for name in ("treatment", "against")]
        result = self if all(value is None for value in asked) else self.contrast(*asked)
        return _averages(result, of, {"level": self.fits.level} | options)

    @documented_like(dose_response)
    def dose_response(
        self,
        doses: ColumnLike = None,
        by: ColumnLike = None,
        *,
        against: float | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Give each method's mean outcome had every row been given each dose.

        Parameters
        ----------
        method : str, optional
            The name of one method. By default all, under a level "method" of the index.

        Returns
        -------
        DataFrame
            The table of `bayescate.dose_response`.
        """
        options = doses, by, against, "population", self.fits.level
        return self._by_method(lambda name: curves_of(self.fits.result(name), *options), method)

    @_for_each_arm
    def interval_agreement(self) -> pd.DataFrame:
        """Check whether the credible intervals and the frequentist ones tell the same story.

        Returns
        -------
        DataFrame
            For each pair of a posterior and a frequentist method, means over the rows. `overlapping` is the share of
            rows whose two intervals meet, and `overlap` the shared length over the length spanned. `same_sign` is the
            share whose estimates agree in sign, and `opposed` the share whose intervals lie on opposite sides of zero.
            `posterior_width` and `frequentist_width` are the intervals' lengths.
        """
        return agreement.interval_agreement(self.counted)

    @_for_each_arm
    def correlations(self) -> pd.DataFrame:
        """Check whether the methods find the same rows to be more affected.

        Returns
        -------
        DataFrame
            The correlations between the methods' estimates.
        """
        return (
            pd.DataFrame({name: self.estimate(name) for name in self.estimators}).rename_axis(columns="method").corr()
        )

    @_for_each_arm
    def accuracy(self) -> pd.DataFrame:
        """Score each method against the true effect, which `compare` must have been given.

        Returns
        -------
        DataFrame
            By method: `mse`, `bias`, the intervals' `coverage`, `interval_width` and `interval_score`, and whether the
            `rows` are held out. The score is the width plus a penalty for each miss, so lower is better.
        """
        if "true_effect" not in self.effects:
            raise ValueError("This needs the true effect. Pass true_effect= to compare, or use validation().")
        return agreement.accuracy(self.counted).assign(rows=self.effects["rows"].to_numpy())

    @_for_each_arm
    def balance(self) -> pd.DataFrame:
        """Check whether the arms are alike in their covariates, before and after allowing for the propensity.

        Returns
        -------
        DataFrame
            By covariate, its mean among the `control` and the `treated` rows, and their difference in standard
            deviations, `unweighted` and `weighted` by the inverse propensity. For a dose, its correlation with the
            dose, `unadjusted` and `adjusted` by taking off each row's expected dose.
        """
        return covariates.balance(self.sample, self.fits.result(self.method(None)).propensity(), self._contrast)

    @_for_each_arm
    def clan(self, method: str | None = None, *, share: float = 0.2, level: float = 0.9) -> pd.DataFrame:
        """Describe the most and the least affected rows by their covariates (classification analysis, CLAN).

        The intervals take the two groups as fixed. `posterior_clan` does not.

        Parameters
        ----------
        method : str, optional
            The name of one method. By default all, under a level "method" of the index.
        share : float, default=0.2
            The share of the rows in each of the two groups, at most 0.5.
        level : float, default=0.9
            The probability of the intervals.

        Returns
        -------
        DataFrame
            By covariate, its mean among the `most` and the `least` affected and the `difference`, each with an
            interval, and the difference's `p_value`.
        """
        require_share("share", share, 0.5)
        require_share("level", level)
        return self._by_method(lambda name: covariates.clan(self.sample, self.estimate(name), share, level), method)

    @documented_like(clan)
    @_for_each_arm
    def posterior_clan(self, method: str | None = None, *, share: float = 0.2, level: float = 0.9) -> pd.DataFrame:
        """Describe the most and the least affected rows, allowing for doubt about who they are.

        The groups are formed anew in each posterior draw, so this is for the Bayesian methods only.

        Returns
        -------
        DataFrame
            As `clan`, with `chance_higher` in place of the p-value: the chance that the difference is positive.
        """
        require_share("share", share, 0.5)
        require_share("level", level)
        if not (bayesian := self.fits.bayesian):
            raise ValueError("This needs a posterior. Include BCF or CausalBART in the comparison.")
        sample, rows = self.sample, stream(0, "clan").permutation(len(self.sample))[:POSTERIOR_CLAN_ROWS]
        features = covariates.feature_table(sample).iloc[rows]

        def of_method(name: str) -> pd.DataFrame:
            result = self.fits.result(name)
            draws = result.draws(NewRows(result.sample.x, result.propensity())[rows], self._contrast)
            assert draws is not None
            return covariates.posterior_clan(features, sample.weights[rows], draws, share, level)

        return self._by_method(of_method, method, bayesian)

    @_for_each_arm
    def importance(self) -> pd.DataFrame:
        """Find the covariates on which each method's effect depends most.

        Returns
        -------
        DataFrame
            A line for each covariate, the most important first, and a column for each method that sums to one. A share
            is that of the mean squared change in the effect when the covariate is shuffled.
        """
        return self._importance.copy()

    @documented_like(clan)
    @_for_each_arm
    def partial_dependence(self, covariate: str, method: str | None = None) -> pd.DataFrame:
        """Show how the mean effect changes when one covariate is set to each of several values.

        Parameters
        ----------
        covariate : str
            A column of X.

        Returns
        -------
        DataFrame
            By the covariate's value: `estimate`, and `lower` and `upper` for a posterior or a bootstrap.
        """
        options = self._contrast, covariate, self.fits.level
        return self._by_method(lambda name: surface.partial_dependence(self.fits.result(name), *options), method)

    @_for_each_arm
    def summary_tree(self, method: str | None = None, *, depth: int = 2) -> pd.DataFrame:
        """Sum up one method's effects as a few groups that can be described in words.

        Parameters
        ----------
        method : str, optional
            The name of a method. By default the first.
        depth : int, default=2
            The most conditions that describe a group.

        Returns
        -------
        DataFrame
            By group, its number of `rows`, and its average effect as `estimate`, `sd`, `lower` and `upper`.
        """
        require_count("depth", depth)
        name = self.method(method)
        return surface.summary_tree(self.fits.result(name), self._contrast, self.estimate(name), depth, self.fits.level)

    @_for_each_arm
    def validation(self) -> pd.DataFrame:
        """Test whether the variation that each method finds is real. This needs no known truth.

        It asks whether held-out estimates foresee the outcomes better than a constant effect does. A method whose
        estimates are in-sample, as a posterior's are, is briefly refitted by fold on first use.

        Returns
        -------
        DataFrame
            By method, three measures with their intervals. `r_loss_gain` is the share by which the R-loss falls.
            `slope` is 1 for calibrated estimates and 0 for useless ones. `targeting_area` is the area under
            `targeting_curve`. `p_value` tests for a positive slope, and `effect_varies` is whether the slope's interval
            lies above zero.
        """
        names = pd.Index(self.held_out(), name="method")
        return pd.DataFrame([self._validation(name).tests() for name in names], names)

    @documented_like(clan)
    @_for_each_arm
    def group_effects(self, method: str | None = None, *, groups: int = 5) -> pd.DataFrame:
        """Measure the effect in groups of rows, ranked by their held-out estimates (GATES).

        Parameters
        ----------
        groups : int, default=5
            The number of groups, of equal size.

        Returns
        -------
        DataFrame
            By group, from least to most affected: the mean `predicted` effect, and the doubly robust `estimate` with
            its `lower` and `upper`.
        """
        require_count("groups", groups, 2)
        return self._by_method(lambda name: self._validation(name).groups(groups), method, self.held_out())

    @documented_like(clan)
    @_for_each_arm
    def targeting_curve(self, method: str | None = None) -> pd.DataFrame:
        """Measure what is gained by treating first the rows with the highest held-out estimates (the TOC curve).

        Returns
        -------
        DataFrame
            By the share treated, how far the effect among those rows exceeds the average: `estimate`, `lower` and
            `upper`.
        """
        return self._by_method(lambda name: self._validation(name).curve(), method, self.held_out())

    @cached_property
    def _importance(self) -> pd.DataFrame:
        table = pd.DataFrame(
            {name: surface.importance(self.fits.result(name), self._contrast) for name in self.estimators}
        )
        return table.loc[table.mean(axis=1).sort_values(ascending=False, kind="stable").index]

    def _validation(self, name: str) -> Validation:
        estimates, folds = self.fits.held_out(name, self._contrast)
        estimates = without_rounding_error(estimates, self.sample)
        return Validation(self.fits.scores, self._contrast, estimates, folds, self.fits.level)

    def _by_method(
        self, table_of: Callable[[str], pd.DataFrame], method: str | None = None, among: list[str] | None = None
    ) -> pd.DataFrame:
        """One method's table, or all of them stacked."""
        names = list(self.estimators) if among is None else among
        if method is None:
            return pd.concat({name: table_of(name) for name in names}, names=["method"])
        if self.method(method) not in names:
            raise ValueError(
                f"This applies to {listing(names)}. {method!r} has no posterior, or could not be refitted."
            )
        return table_of(method)


@_for_each_arm
def _averages(result: Comparison, of: str, options: dict[str, Setting]) -> pd.DataFrame:
    tables = {
        name: average_effect(result.fits.result(name), result.contrasts[0], of, **options) for name in result.estimators
    }
    table = pd.concat(tables, names=["method"])
    return table if options.get("by") is not None else table.droplevel(1)
