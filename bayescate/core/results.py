"""What a fit gives. Analyses, reports and the command know a fit by this alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd

from bayescate.core.averages import AverageRequest, allow_for_unseen_events, comparable_groups, find_groups
from bayescate.core.cautions import constant_groups
from bayescate.core.compliers.compliance import Compliance
from bayescate.core.sample import Sample
from bayescate.core.scores import Curves, ScoreDraws, Scores
from bayescate.core.treatments import AN_INSTRUMENT, TWO_ARMS, Arms, Contrast
from bayescate.core.treatments.base import Rows
from bayescate.data.aliases import ColumnLike
from bayescate.data.notices import listing, require_choice, require_share, warn

type Columns = dict[str, np.ndarray]  # "estimate", and perhaps "lower" and "upper"

POSTERIOR = "posterior"


@dataclass(frozen=True, eq=False)
class NewRows:
    """Encoded covariates, and their propensity if the user gave it."""

    x: np.ndarray
    propensity: np.ndarray | None = None

    def __getitem__(self, rows: Rows) -> "NewRows":
        return NewRows(self.x[rows], None if self.propensity is None else self.propensity[rows])

    def known_propensity(self, constant: float | np.ndarray | None) -> np.ndarray:
        if self.propensity is not None:
            return self.propensity
        if constant is None:
            raise UnknownPropensity(
                "This model needs the propensity of new rows and cannot compute it: it was fitted with an array of "
                "propensities, or loaded without its classifier. Pass propensity=, with one value for each new row."
            )
        return np.full((len(self.x), *np.shape(constant)), constant)


class UnknownPropensity(ValueError):
    """Raised by a fit that needs the propensity of new rows and cannot compute it."""


class NoDrawsAtNewRows(ValueError):
    """Raised by a fit that has intervals at its own rows only."""


class Result(Protocol):
    """`rows=None` stands for the sample's own rows. Effects are in the outcome's units."""

    @property
    def sample(self) -> Sample: ...

    @property
    def interval(self) -> str:
        """Where the rows' intervals come from: "posterior", "bootstrap", "little bags" or "none"."""

    @property
    def folds(self) -> np.ndarray | None:
        """Groups of rows whose estimates come from the same models. None if the estimates are in-sample."""
        return None

    def propensity(self, rows: NewRows | None = None) -> np.ndarray:
        """Clipped. NaN at new rows where the fit cannot tell."""

    def effect(self, rows: NewRows | None, contrast: Contrast, level: float | None) -> Columns:
        """With no level, the estimate alone."""

    def draws(self, rows: NewRows | None, contrast: Contrast) -> np.ndarray | None:
        """Effects (draw, row) from the posterior or the resamples, if there are any."""
        return None

    def scores(self) -> Scores | None:
        """From models that held each row out, if the fit has such."""
        return None

    def compliance(self) -> Compliance:
        """Of a fit with an instrument."""

    def score_draws(self, contrast: Contrast, others: NewRows | None = None) -> ScoreDraws:
        """For regressions of the score. By default from the held-out scores."""
        scores = _required_scores(self).as_draws(contrast)
        # In-sample estimates have taken up some of the scores' noise.
        if others is None or self.folds is None:
            return scores
        modelled, elsewhere = (self.effect(rows, contrast, None)["estimate"][None] for rows in (None, others))
        return scores._replace(modelled=modelled, elsewhere=elsewhere)

    def average(self, request: AverageRequest) -> pd.DataFrame:
        """By the request's labels: estimate, sd, lower and upper. By default from the scores."""
        return _required_scores(self).average(request)

    def curves(self, treatments: np.ndarray, request: AverageRequest) -> Curves:
        """For the request's groups, whatever its contrast. By default from the scores."""
        return _required_scores(self).curves(treatments, request)

    def problems(self) -> list[str]:
        """What a user of this fit should be warned of."""


def _required_scores(result: Result) -> Scores:
    if (scores := result.scores()) is None:
        raise TypeError(f"{type(result).__name__} has no scores, so it must give its own averages and curves.")
    return scores


def possible_effect(result: Result, rows: NewRows | None, contrast: Contrast, level: float | None) -> Columns:
    columns = result.effect(rows, contrast, level)
    return {name: result.sample.possible(values, contrast) for name, values in columns.items()}


def rows_set_aside(sample: Sample) -> NewRows | None:
    if (aside := sample.set_aside) is None:
        return None
    return NewRows(aside.x, None if aside.propensity is None else sample.treatment_kind.clip(aside.propensity))


def at_all_rows(sample: Sample, values_at: Callable[[NewRows | None, Rows], np.ndarray]) -> np.ndarray:
    """Values (..., row) for all rows that `fit` was given. The function also gets the rows' places among those."""
    if (aside := rows_set_aside(sample)) is None:
        return values_at(None, slice(None))
    return sample.on_whole_index(values_at(None, sample.kept), values_at(aside, ~sample.kept))


def with_rows_set_aside(result: Result, columns: Columns, contrast: Contrast, level: float | None) -> Columns:
    """Effects of the sample's rows, completed by those of the rows of weight zero. The contrast covers both."""
    sample = result.sample
    if (rows := rows_set_aside(sample)) is None:
        return columns
    try:
        others = possible_effect(result, rows, contrast[~sample.kept], level)
    except NoDrawsAtNewRows:
        others = possible_effect(result, rows, contrast[~sample.kept], None)
    return {name: sample.on_whole_index(values, others.get(name, np.nan)) for name, values in columns.items()}


def supported(result: Result, rows: NewRows | None, contrasts: Sequence[Contrast]) -> np.ndarray:
    """Which rows have support for all of the contrasts."""
    assignment, propensity = result.sample.assignment(result.propensity()), None
    if rows is not None and np.isnan(propensity := result.propensity(rows)).any():
        propensity = rows.known_propensity(result.sample.constant_propensity)
    return np.all(
        [assignment.supported(contrast, propensity, None if rows is None else rows.x) for contrast in contrasts], 0
    )


def check_average(contrast: Contrast, of: str, estimand: str, scale: str, level: float) -> None:
    require_choice("of", of, ("all", "treated", "control", "overlap"))
    require_choice("estimand", estimand, ("population", "sample"))
    require_choice("scale", scale, ("difference", "ratio"))
    require_share("level", level)
    if contrast.is_slope and scale == "ratio":
        raise ValueError("A ratio compares two doses. Give both treatment= and against=.")


def average_effect(
    result: Result,
    contrast: Contrast,
    of: str = "all",
    *,
    by: ColumnLike = None,
    estimand: str = "population",
    scale: str = "difference",
    level: float = 0.95,
) -> pd.DataFrame:
    """`Estimator.average_effect`, for one contrast."""
    check_average(contrast, of, estimand, scale, level)
    sample = result.sample
    group, labels = (np.zeros(len(sample), int), pd.Index([of])) if by is None else find_groups(sample, by)
    _check_compliers(sample, of, scale, group)
    by_arm = any(np.array_equal(group, arm) for arm in (sample.treatment, 1 - sample.treatment))
    if of == "all" and by_arm and sample.treatment_kind.design == TWO_ARMS and sample.uptake is None:
        sides = [
            "treated" if sample.treatment[group == code][0] == contrast.treatment else "control" for code in (0, 1)
        ]
        lines = [average_effect(result, contrast, side, estimand=estimand, scale=scale, level=level) for side in sides]
        return pd.concat(lines).set_axis(labels)
    request = AverageRequest(of, estimand, scale, level, chosen_rows(result, contrast, of), group, labels, contrast)
    return _average_where_possible(result, request)


def _check_compliers(sample: Sample, of: str, scale: str, group: np.ndarray) -> None:
    by_uptake = sample.uptake is not None and any(np.array_equal(group == k, sample.uptake) for k in (0, 1))
    if by_uptake or of in ("treated", "control"):
        remedy = "Use of='all': where nobody is treated without the offer, that is the effect on the treated."
        sample.refuse(AN_INSTRUMENT, "An average over the treated or the controls", remedy)
    if scale == "ratio":
        sample.refuse(AN_INSTRUMENT, "scale='ratio'", "Use scale='difference'.")


def chosen_rows(result: Result, contrast: Contrast, of: str) -> np.ndarray:
    sample = result.sample
    if of == "all":
        return np.ones(len(sample), bool)
    if of == "overlap":
        if not (chosen := supported(result, None, [contrast])).any():
            raise ValueError("No row has support in both arms. Leave out covariates that decide the treatment.")
        return chosen
    if not isinstance(sample.treatment_kind, Arms):
        raise ValueError(f"of={of!r} needs arms. For a dose, use of='all' or of='overlap', or groups with by=.")
    return sample.treatment == (contrast.treatment if of == "treated" else contrast.against)


def _average_where_possible(result: Result, request: AverageRequest) -> pd.DataFrame:
    sample, has_arms = result.sample, isinstance(result.sample.treatment_kind, Arms)
    compared = comparable_groups(sample, request)
    table = result.average(replace(request, chosen=request.chosen & compared[request.group]))
    if sample.binary and request.scale == "difference":
        if has_arms:
            allow_for_unseen_events(table, sample, result.propensity(), request)
        bounded = ["estimate", "lower", "upper"]
        table[bounded] = sample.possible(table[bounded].to_numpy(), request.contrast)
    if has_arms and (problem := constant_groups(sample, request)):
        warn(problem)
    if (empty := ~compared | table["estimate"].isna().to_numpy()).any():
        table.loc[empty] = np.nan
        reason = "no rows can be compared with the other arm. Join groups, so that each has treated and control rows"
        if not has_arms:
            reason = "the dose or the outcome is the same in every row. Join groups"
        warn(f"No average is given for {listing(request.labels[empty])}, where {reason}.")
    return table
