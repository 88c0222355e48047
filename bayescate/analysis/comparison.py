"""The tables of a comparison."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescate.analysis import agreement, covariates, surface
from bayescate.analysis.fitting import Fits, is_bayesian, out_of_fold_effects
from bayescate.analysis.ranking import without_rounding_error
from bayescate.analysis.validation import Validation
from bayescate.core.averages import Scores
from bayescate.core.estimator import Estimator, NewRows, row_labels
from bayescate.core.overlap import POOR_OVERLAP
from bayescate.core.seeds import stream
from bayescate.data.notices import listing, require_choice, require_count, require_share, warn
from bayescate.data.sample import Sample
from bayescate.frequentist.bootstrap import Bootstrap
from bayescate.frequentist.t_learner import TLearner

POSTERIOR_CLAN_ROWS = 10_000


class ComparisonTables:
    """The tables of `Comparison`, which documents the attributes."""

    def __init__(
        self, fits: Fits, sample: Sample, truth: np.ndarray | None, level: float, out_of_fold: bool, seed: int
    ) -> None:
        self._sample, self._seed, self._level = sample, seed, level
        self._folds: dict[str, np.ndarray | None] = {}
        self.warnings: dict[str, list[str]] = {}
        columns = {}
        for name, estimator in list(fits.estimators.items()):
            try:
                if out_of_fold and is_bayesian(estimator):
                    effects, self._folds[name], problems = out_of_fold_effects(estimator, level, seed)
                else:
                    effects, self._folds[name], problems = (
                        estimator._possible_effect(None, level),
                        estimator._held_out_folds(),
                        [],
                    )
                effects = estimator._with_rows_set_aside(effects, level)
                self.warnings[name], columns[name] = estimator._problems() + problems, effects
            except Exception as error:
                fits.fail(name, error)
        for problem in distinct_problems(self.warnings):
            warn(problem)
        self.estimators: dict[str, Estimator] = fits.estimators
        self.failures = fits.failures
        self.effects = self._dataset(columns, truth)

    @cached_property
    def _effects(self) -> xr.Dataset:
        """Without the rows of weight zero, which count in no table or plot."""
        return self.effects.isel(row=self._sample.kept)

    def _dataset(self, columns: Mapping[str, Mapping[str, np.ndarray]], truth: np.ndarray | None) -> xr.Dataset:
        absent = np.full(len(self._sample.kept), np.nan)
        variables: dict[str, Any] = {
            name: (("estimator", "row"), np.array([of_method.get(name, absent) for of_method in columns.values()]))
            for name in ("estimate", "lower", "upper")
        }
        if truth is not None:
            variables["true_effect"] = ("row", truth)
        coords = {
            # Not "method", which Dataset.sel takes as an option.
            "estimator": list(columns),
            "row": row_labels(self._sample.whole_index),
            "rows": ("estimator", ["in-sample" if self._folds[name] is None else "held-out" for name in columns]),
            "interval": (
                "estimator",
                [_interval_kind(self.estimators[name], "lower" in c) for name, c in columns.items()],
            ),
        }
        return xr.Dataset(variables, coords, {"level": self._level})

    def to_frame(self) -> pd.DataFrame:
        """One line for each row, with each method's estimate and interval."""
        intervals = agreement.with_intervals(self.effects)
        columns = {
            f"{method}_{name}": self.effects[name].sel(estimator=method).to_numpy()
            for method in self.estimators
            for name in (("estimate", "lower", "upper") if method in intervals else ("estimate",))
        }
        return pd.DataFrame(columns, self._sample.whole_index)

    def summary(self) -> pd.DataFrame:
        """Each method's mean estimate in the least affected fifth, all rows and the most affected fifth.

        Sorting noisy estimates exaggerates their spread. `group_effects` measures the same groups on held-out rows.
        """
        return agreement.summary(self._effects, self._sample.weights)

    def average_effects(self, of: str = "all", **options: Any) -> pd.DataFrame:
        """Each method's `average_effect`, which takes the same arguments."""
        options = {"level": self._level} | options
        table = self._by_method(lambda name: self.estimators[name].average_effect(of, **options))
        return table if options.get("by") is not None else table.droplevel(1)

    def interval_agreement(self) -> pd.DataFrame:
        """Each posterior beside each frequentist interval, as means over the rows.

        `overlapping` is the share of rows whose two intervals meet, and `overlap` the shared length over the length
        spanned. `same_sign` compares the estimates, and `opposed` counts intervals on opposite sides of zero.
        """
        return agreement.interval_agreement(self._effects)

    def correlations(self) -> pd.DataFrame:
        """Correlations between the methods' estimates."""
        return (
            pd.DataFrame({name: self._estimate(name) for name in self.estimators}).rename_axis(columns="method").corr()
        )

    def accuracy(self) -> pd.DataFrame:
        """MSE, bias, coverage, width and interval score against the true effect."""
        if "true_effect" not in self.effects:
            raise ValueError("This needs the true effect. Pass true_effect= to compare, or use validation().")
        return agreement.accuracy(self._effects).assign(rows=self.effects["rows"].to_numpy())

    def balance(self) -> pd.DataFrame:
        """Covariates' means by arm, and the standardised difference before and after propensity weighting."""
        return covariates.balance(self._sample, self.estimators[self._method(None)]._propensity())

    def clan(self, method: str | None = None, *, share: float = 0.2, level: float = 0.9) -> pd.DataFrame:
        """Covariates' means among the most and the least affected, and their difference. The groups count as fixed."""
        require_share("share", share, 0.5)
        require_share("level", level)
        return self._by_method(lambda name: covariates.clan(self._sample, self._estimate(name), share, level), method)

    def posterior_clan(self, method: str | None = None, *, share: float = 0.2, level: float = 0.9) -> pd.DataFrame:
        """CLAN with the groups formed anew in each posterior draw, so that doubt about who is in them counts."""
        require_share("share", share, 0.5)
        require_share("level", level)
        bayesian = [name for name, estimator in self.estimators.items() if is_bayesian(estimator)]
        if not bayesian:
            raise ValueError("This needs a posterior. Include BCF or CausalBART in the comparison.")
        sample, rows = self._sample, stream(0, "clan").permutation(len(self._sample))[:POSTERIOR_CLAN_ROWS]
        features = covariates.feature_table(sample).iloc[rows]

        def of_method(name: str) -> pd.DataFrame:
            estimator = self.estimators[name]
            draws = estimator._draws(NewRows(estimator._sample.x, estimator._propensity())[rows])
            assert draws is not None
            return covariates.posterior_clan(features, sample.weights[rows], draws, share, level)

        return self._by_method(of_method, method, bayesian)

    def importance(self) -> pd.DataFrame:
        """How much each method's effect depends on each covariate, as shares that sum to one."""
        return self._importance.copy()

    def partial_dependence(self, covariate: str, method: str | None = None) -> pd.DataFrame:
        """The mean effect with one covariate set to each of several values, with a band where there are draws."""
        return self._by_method(lambda m: surface.partial_dependence(self.estimators[m], covariate, self._level), method)

    def summary_tree(self, method: str | None = None, *, depth: int = 2) -> pd.DataFrame:
        """A few groups that summarise one method's effects (the first by default), with an interval for each."""
        require_count("depth", depth)
        name = self._method(method)
        return surface.summary_tree(self.estimators[name], self._estimate(name), depth, self._level)

    def validation(self) -> pd.DataFrame:
        """Whether each method's held-out estimates foresee the outcomes better than a constant effect does.

        `r_loss_gain` is the share by which the R-loss falls. `slope` is 1 for calibrated estimates and 0 for useless
        ones. `targeting_area` is the area under `targeting_curve`. `p_value` tests for a positive slope, and
        `effect_varies` is whether the slope's interval lies above zero.
        """
        return pd.DataFrame(
            [self._validation(name).tests() for name in self._held_out()], self._held_out()
        ).rename_axis("method")

    def group_effects(self, method: str | None = None, *, groups: int = 5) -> pd.DataFrame:
        """Doubly robust effects in groups ranked by the held-out estimate, from least to most affected."""
        require_count("groups", groups, 2)
        return self._by_method(lambda name: self._validation(name).groups(groups), method, self._held_out())

    def targeting_curve(self, method: str | None = None) -> pd.DataFrame:
        """How far the effect in each top share of rows, ranked by the held-out estimate, exceeds the average (TOC)."""
        return self._by_method(lambda name: self._validation(name).curve(), method, self._held_out())

    @cached_property
    def _importance(self) -> pd.DataFrame:
        table = pd.DataFrame({name: surface.importance(estimator) for name, estimator in self.estimators.items()})
        return table.loc[table.mean(axis=1).sort_values(ascending=False, kind="stable").index]

    @cached_property
    def _scores(self) -> Scores:
        """One yardstick for all methods: the first frequentist's nuisance fits, or else the default ones."""
        judge: Any = next((estimator for estimator in self.estimators.values() if not is_bayesian(estimator)), None)
        if judge is None:
            judge = TLearner(n_jobs=self.estimators[self._method(None)].n_jobs, progressbar=False)
            judge._fit(self._sample, self._seed)
        return judge._scores()

    def _held_out(self) -> list[str]:
        if not (names := [name for name in self.estimators if self._folds[name] is not None]):
            raise ValueError("Validation needs held-out estimates. Add a frequentist method, or pass out_of_fold=True.")
        return names

    def _validation(self, name: str) -> Validation:
        folds = self._folds[name]
        assert folds is not None
        return Validation(self._scores, self._estimate(name), folds, self._level)

    def _estimate(self, name: str) -> np.ndarray:
        return without_rounding_error(self._effects["estimate"].sel(estimator=name).to_numpy(), self._sample)

    def _method(self, name: str | None) -> str:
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
        if self._method(method) not in names:
            raise ValueError(
                f"This applies to {listing(names)}, not to {method!r}. A posterior is in-sample unless "
                "out_of_fold=True, and other methods have no posterior."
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


def _interval_kind(estimator: Estimator, has_interval: bool) -> str:
    if is_bayesian(estimator):
        return "posterior"
    if isinstance(estimator, Bootstrap):
        return "bootstrap"
    return "little bags" if has_interval else "none"
