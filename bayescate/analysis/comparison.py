"""The result of `compare`, and its tables."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, wraps
from types import MappingProxyType
from typing import Concatenate

import numpy as np
import pandas as pd
import xarray as xr

from bayescate.analysis.blend import Blend
from bayescate.analysis.dose_response import curves_of
from bayescate.analysis.fitting import Fits
from bayescate.analysis.from_report import FromReport
from bayescate.analysis.tables import agreement, covariates, surface
from bayescate.analysis.tables.ranking import without_rounding_error
from bayescate.analysis.tables.validation import Validation
from bayescate.core.cautions import unsupported_contrast
from bayescate.core.estimator import Estimator, row_labels
from bayescate.core.results import Columns, NewRows, average_effect, supported
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.core.treatments import Arms, Contrast
from bayescate.core.treatments.overlap import POOR_OVERLAP
from bayescate.data.aliases import ColumnLike, Setting
from bayescate.data.notices import listing, require_choice, require_count, require_share, warn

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


class Comparison:
    """Several methods' effects on one data set. Tables are methods; so are plots, which return Matplotlib axes.

    With several arms, each is set against the control: a table gains a level "treatment", and a plot draws a figure
    for each arm. With a dose, the upper quartile is set against the lower. `contrast` picks others.

    Attributes
    ----------
    effects : an xarray Dataset of `estimate`, `lower` and `upper` by `estimator` and `row`, and with several arms by
        `treatment`. Its coordinate `rows` says for each method whether the estimates are "in-sample" or "held-out".
    estimators : the fitted estimators by name.
    failures : the error of each method that failed.
    warnings : what to bear in mind, by method.
    """

    titles: Mapping[str, str] = MappingProxyType({})

    def __init__(
        self,
        fits: Fits,
        contrasts: Sequence[Contrast],
        effects: Sequence[xr.Dataset],
        titles: Mapping[str, str] | None = None,
    ) -> None:
        self.titles = dict(titles or {})
        self.fits, self.contrasts, self.effects, self._parts = fits, contrasts, effects[0], []
        self.estimators: dict[str, Estimator] = fits.estimators
        self.failures, self.warnings = fits.failures, fits.warnings
        if len(contrasts) > 1:
            self._parts = [Comparison(fits, [one], [its], titles) for one, its in zip(contrasts, effects, strict=True)]
            self.effects = xr.concat(effects, pd.Index([one.label for one in contrasts], name="treatment"))

    to_html = FromReport("page")
    _repr_html_ = FromReport("page")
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
        """The same fits, for two other arms or doses. The arguments are those of `effect`, each a single value."""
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
        """The methods as one, weighted by their loss on held-out rows. See its `weights` and `predict`."""
        return Blend.of(self.fits)

    def to_frame(self) -> pd.DataFrame:
        """One line for each row, with each method's estimate and interval."""
        columns = {}
        for part in self.parts:
            intervals, arm = agreement.with_intervals(part.effects), f"_{part.contrasts[0].label}" * bool(self._parts)
            for method in self.estimators:
                for name in ("estimate", "lower", "upper") if method in intervals else ("estimate",):
                    columns[f"{method}{arm}_{name}"] = part.effects[name].sel(estimator=method).to_numpy()
        return pd.DataFrame(columns, self.sample.whole_index)

    @_for_each_arm
    def summary(self) -> pd.DataFrame:
        """Each method's mean estimate in the least affected fifth, all rows and the most affected fifth.

        Sorting noisy estimates exaggerates their spread. `group_effects` measures the same groups on held-out rows.
        """
        return agreement.summary(self.counted, self.sample.weights)

    def average_effects(self, of: str = "all", **options: Setting) -> pd.DataFrame:
        """Each method's `average_effect`, which takes the same arguments but `target`."""
        if options.pop("target", None) is not None:
            raise ValueError("For a target, ask one method, as in result.estimators[name].average_effect(target=X).")
        asked = [options.pop(name, None) for name in ("treatment", "against")]
        result = self if all(value is None for value in asked) else self.contrast(*asked)
        return _averages(result, of, {"level": self.fits.level} | options)

    def dose_response(
        self,
        doses: ColumnLike = None,
        by: ColumnLike = None,
        *,
        against: float | None = None,
        method: str | None = None,
    ) -> pd.DataFrame:
        """Each method's `bayescate.dose_response`."""
        options = doses, by, against, "population", self.fits.level
        return self._by_method(lambda name: curves_of(self.fits.result(name), *options), method)

    @_for_each_arm
    def interval_agreement(self) -> pd.DataFrame:
        """Each posterior beside each frequentist interval, as means over the rows.

        `overlapping` is the share of rows whose two intervals meet, and `overlap` the shared length over the length
        spanned. `same_sign` compares the estimates, and `opposed` counts intervals on opposite sides of zero.
        """
        return agreement.interval_agreement(self.counted)

    @_for_each_arm
    def correlations(self) -> pd.DataFrame:
        """Correlations between the methods' estimates."""
        return (
            pd.DataFrame({name: self.estimate(name) for name in self.estimators}).rename_axis(columns="method").corr()
        )

    @_for_each_arm
    def accuracy(self) -> pd.DataFrame:
        """MSE, bias, coverage, width and interval score against the true effect."""
        if "true_effect" not in self.effects:
            raise ValueError("This needs the true effect. Pass true_effect= to compare, or use validation().")
        return agreement.accuracy(self.counted).assign(rows=self.effects["rows"].to_numpy())

    @_for_each_arm
    def balance(self) -> pd.DataFrame:
        """Covariates' means by arm, and the standardised difference before and after propensity weighting.

        For a dose, their correlations with it, before and after each row's expected dose is taken off.
        """
        return covariates.balance(self.sample, self.fits.result(self.method(None)).propensity(), self._contrast)

    @_for_each_arm
    def clan(self, method: str | None = None, *, share: float = 0.2, level: float = 0.9) -> pd.DataFrame:
        """Covariates' means among the most and the least affected, and their difference. The groups count as fixed."""
        require_share("share", share, 0.5)
        require_share("level", level)
        return self._by_method(lambda name: covariates.clan(self.sample, self.estimate(name), share, level), method)

    @_for_each_arm
    def posterior_clan(self, method: str | None = None, *, share: float = 0.2, level: float = 0.9) -> pd.DataFrame:
        """CLAN with the groups formed anew in each posterior draw, so that doubt about who is in them counts."""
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
        """How much each method's effect depends on each covariate, as shares that sum to one."""
        return self._importance.copy()

    @_for_each_arm
    def partial_dependence(self, covariate: str, method: str | None = None) -> pd.DataFrame:
        """The mean effect with one covariate set to each of several values, with a band where there are draws."""
        options = self._contrast, covariate, self.fits.level
        return self._by_method(lambda name: surface.partial_dependence(self.fits.result(name), *options), method)

    @_for_each_arm
    def summary_tree(self, method: str | None = None, *, depth: int = 2) -> pd.DataFrame:
        """A few groups that summarise one method's effects (the first by default), with an interval for each."""
        require_count("depth", depth)
        name = self.method(method)
        return surface.summary_tree(self.fits.result(name), self._contrast, self.estimate(name), depth, self.fits.level)

    @_for_each_arm
    def validation(self) -> pd.DataFrame:
        """Whether each method's held-out estimates foresee the outcomes better than a constant effect does.

        `r_loss_gain` is the share by which the R-loss falls. `slope` is 1 for calibrated estimates and 0 for useless
        ones. `targeting_area` is the area under `targeting_curve`. `p_value` tests for a positive slope, and
        `effect_varies` is whether the slope's interval lies above zero.

        A method whose estimates are in-sample, as a posterior's are, is briefly refitted by fold on first use.
        """
        names = pd.Index(self.held_out(), name="method")
        return pd.DataFrame([self._validation(name).tests() for name in names], names)

    @_for_each_arm
    def group_effects(self, method: str | None = None, *, groups: int = 5) -> pd.DataFrame:
        """Doubly robust effects in groups ranked by the held-out estimate, from least to most affected."""
        require_count("groups", groups, 2)
        return self._by_method(lambda name: self._validation(name).groups(groups), method, self.held_out())

    @_for_each_arm
    def targeting_curve(self, method: str | None = None) -> pd.DataFrame:
        """How far the effect in each top share of rows, ranked by the held-out estimate, exceeds the average (TOC)."""
        return self._by_method(lambda name: self._validation(name).curve(), method, self.held_out())

    # What the plots and the page use, beside the tables.

    @property
    def sample(self) -> Sample:
        return self.fits.sample

    @property
    def parts(self) -> list["Comparison"]:
        """One for each contrast."""
        return self._parts or [self]

    @cached_property
    def counted(self) -> xr.Dataset:
        """`effects` without the rows of weight zero, which count in no table or plot."""
        return self.effects.isel(row=self.sample.kept)

    @property
    def _contrast(self) -> Contrast:
        (contrast,) = self.contrasts
        return contrast

    @cached_property
    def _importance(self) -> pd.DataFrame:
        table = pd.DataFrame(
            {name: surface.importance(self.fits.result(name), self._contrast) for name in self.estimators}
        )
        return table.loc[table.mean(axis=1).sort_values(ascending=False, kind="stable").index]

    def held_out(self) -> list[str]:
        """The methods that can be validated: all but any whose refits by fold fail."""
        return list(self._validated)

    @cached_property
    def _validated(self) -> list[str]:
        errors = {}
        for name in self.estimators:
            try:
                self.fits.held_out(name, self._contrast)
            except Exception as error:
                errors[name] = error
        if len(errors) == len(self.estimators):
            raise next(iter(errors.values()))
        for name, failure in errors.items():
            warn(f"{name} could not be refitted on parts of the data, so it was not validated. {failure}")
        return [name for name in self.estimators if name not in errors]

    def _validation(self, name: str) -> Validation:
        estimates, folds = self.fits.held_out(name, self._contrast)
        estimates = without_rounding_error(estimates, self.sample)
        return Validation(self.fits.scores, self._contrast, estimates, folds, self.fits.level)

    def titled(self, titles: Mapping[str, str]) -> "Comparison":
        """The same, with other names for the methods in its plots."""
        effects = [part.effects for part in self.parts]
        return Comparison(self.fits, self.contrasts, effects, titles)

    def title(self, name: str) -> str:
        return self.titles.get(name, name)

    def usual(self) -> "Comparison":
        """For the contrasts that `compare` begins with."""
        contrasts = self.sample.treatment_kind.usual_contrasts()
        if [one.words for one in contrasts] == [one.words for one in self.contrasts]:
            return self
        return self._of(contrasts)

    def _of(self, contrasts: Sequence[Contrast]) -> "Comparison":
        columns = ([self.fits.effect(name, contrast) for name in self.estimators] for contrast in contrasts)
        effects = [effects_dataset(self.fits, *pair) for pair in zip(contrasts, columns, strict=True)]
        return Comparison(self.fits, contrasts, effects, self.titles)

    def estimate(self, name: str) -> np.ndarray:
        return without_rounding_error(self.counted["estimate"].sel(estimator=name).to_numpy(), self.sample)

    def method(self, name: str | None) -> str:
        if name is None:
            return next(iter(self.estimators))
        require_choice("method", name, self.estimators)
        return name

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


def distinct_problems(by_method: Mapping[str, list[str]]) -> list[str]:
    """Each problem once, after the methods that have it. Poor overlap is the data's, whatever each method counts."""
    shared: dict[str, tuple[str, list[str]]] = {}
    for name, problems in by_method.items():
        for problem in problems:
            kind = POOR_OVERLAP if problem.startswith(POOR_OVERLAP) else problem
            shared.setdefault(kind, (problem, []))[1].append(name)
    return [f"{', '.join(names)}: {problem}" for problem, names in shared.values()]


@_for_each_arm
def _averages(result: Comparison, of: str, options: dict[str, Setting]) -> pd.DataFrame:
    tables = {
        name: average_effect(result.fits.result(name), result.contrasts[0], of, **options) for name in result.estimators
    }
    table = pd.concat(tables, names=["method"])
    return table if options.get("by") is not None else table.droplevel(1)


def effects_dataset(fits: Fits, contrast: Contrast, columns: Sequence[Columns]) -> xr.Dataset:
    """From each method's columns for one contrast."""
    absent = np.full(len(fits.sample.kept), np.nan)
    variables = {
        name: xr.Variable(("estimator", "row"), np.array([of_method.get(name, absent) for of_method in columns]))
        for name in ("estimate", "lower", "upper")
    }
    if fits.truth is not None:
        variables["true_effect"] = xr.Variable("row", fits.truth(contrast))
    coords = {
        # Not "method", which Dataset.sel takes as an option.
        "estimator": list(fits.estimators),
        "row": row_labels(fits.sample.whole_index),
        "rows": ("estimator", ["in-sample" if fits.folds[name] is None else "held-out" for name in fits.estimators]),
        "interval": ("estimator", [fits.result(name).interval for name in fits.estimators]),
    }
    return xr.Dataset(variables, coords, {"level": fits.level})
