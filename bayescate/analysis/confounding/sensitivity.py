"""How strong a hidden confounder must be to overturn an effect."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.confounding import wording
from bayescate.analysis.confounding.benchmarks import Benchmarks, benchmark_columns, gains, scores_without
from bayescate.analysis.confounding.bias import BOUNDS, Bound, Elements, checked_strength, elements, strength
from bayescate.analysis.confounding.rows import RowScale
from bayescate.analysis.from_report import FromReport
from bayescate.analysis.subject import Subject
from bayescate.core.averages import AverageRequest, comparable_groups, find_groups
from bayescate.core.display import Aside, card, plain_text
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.core.outcomes import SURVIVAL
from bayescate.core.results import NewRows, average_effect, chosen_rows
from bayescate.core.scores import Scores
from bayescate.core.treatments import AN_INSTRUMENT, TWO_ARMS, Arms, Contrast
from bayescate.data.aliases import ColumnLike, TableLike

AMONG = {"all": "", "treated": " on the treated", "control": " on the controls", "overlap": " where there is overlap"}


@documented_like(Estimator.average_effect)
def sensitivity(
    fit: Estimator | Comparison,
    of: str = "all",
    by: ColumnLike = None,
    benchmark: Benchmarks = None,
    *,
    treatment: ColumnLike = None,
    against: ColumnLike = None,
    level: float = 0.95,
) -> "Sensitivity":
    """Find how strong a hidden confounder would have to be to overturn the average effect, or each group's.

    Every estimate assumes that X holds all that drives both the treatment and the outcome. No data can confirm that,
    but this says how much would have to be missing for the conclusion to change.

    Parameters
    ----------
    fit : estimator or Comparison
        Any fitted estimator, or the result of `compare`, which stands for its first method.
    benchmark : list or dict, optional
        Covariates whose own strength is to be measured, as a yardstick: a list of names or of lists of names, or a
        mapping from a label to names. The outcome's and the treatment's models are fitted again without each.
    level : float, default=0.95
        The probability of the one-sided intervals.

    Returns
    -------
    Sensitivity
        Print it for the finding in words. Its methods give bounds and a plot.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.TLearner(random_state=0).fit(study.X, study.treatment, study.outcome, propensity=0.5)
    >>> check = bc.sensitivity(model)
    >>> list(check.summary().columns)
    ['estimate', 'robustness_value', 'robustness_value_interval']
    >>> list(check.bounds(outcome=0.04, treatment=0.03).columns)
    ['estimate', 'lower', 'upper', 'interval_lower', 'interval_upper']
    """
    subject = Subject.of(fit, treatment, against, "sensitivity")
    subject.result.sample.refuse(AN_INSTRUMENT, "sensitivity", "Fit the effect of the offer itself, and check that.")
    subject.result.sample.refuse(SURVIVAL, "sensitivity", "Its bounds need an outcome that is seen in every row.")
    if not 0.5 < level < 1:
        raise ValueError(f"level must be between 0.5 and 1, not {level!r}. Give a share such as 0.95.")
    return Sensitivity(subject, of, by, benchmark_columns(subject.result.sample, benchmark), level)


class Sensitivity:
    """What a hidden confounder could do to an effect. `sensitivity` makes it.

    A confounder's strength is two shares: of the variation that the covariates leave unexplained in the `outcome`, and
    in the `treatment`. Bounds are those of the most harmful confounder of that strength. The tables have the lines of
    `average_effect`.

    Attributes
    ----------
    level : float
        The probability of the one-sided intervals.
    """

    plot = FromReport("confounding_plots")

    def __init__(self, subject: Subject, of: str, by: ColumnLike, left_out: dict[str, list[int]], level: float) -> None:
        self._subject, self.level, result = subject, level, subject.result
        # Each end of this interval is a one-sided bound at `level`.
        tables = [average_effect(result, contrast, of, by=by, level=2 * level - 1) for contrast in subject.contrasts]
        self._requests = [self._request(contrast, of, by) for contrast in subject.contrasts]
        averages, parts = subject.stacked(tables), self._elements(subject.scores)
        self._index, self._row_scales = averages.index, dict[tuple[float, ...], RowScale]()
        # For the plot and the report: each line's bound, and its name in words.
        self.lines = [Bound.of(averages.iloc[k], part, result.sample.units) for k, part in enumerate(parts)]
        self.names = [self._name(one, label, by is not None) for one in self._requests for label in one.labels]
        self._benchmarks = {
            label: self._benchmark(parts, self._elements(scores_without(subject, columns)))
            for label, columns in left_out.items()
        }

    def summary(self) -> pd.DataFrame:
        """Give the share of both variations that a confounder must explain to overturn each estimate.

        Returns
        -------
        DataFrame
            The fit's `estimate`; `robustness_value`, at which the effect could be zero; and
            `robustness_value_interval`, at which its interval could reach zero.
        """
        lines = [[line.estimate, *line.robustness_values()] for line in self.lines]
        return pd.DataFrame(lines, self._index, ["estimate", "robustness_value", "robustness_value_interval"])

    def bounds(self, outcome: float, treatment: float) -> pd.DataFrame:
        """Give the least and the greatest effect under a confounder of a given strength.

        Parameters
        ----------
        outcome : float
            The share of the outcome's remaining variation that the confounder explains, such as 0.04.
        treatment : float
            The like share of the treatment's.

        Returns
        -------
        DataFrame
            The `estimate`, with `lower` and `upper`, between which it would lie had the confounder been in X.
            `interval_lower` and `interval_upper` also allow for sampling error.
        """
        multiple = checked_strength(outcome, treatment)
        return self._possible([line.at(multiple) for line in self.lines])

    def benchmarks(self) -> pd.DataFrame:
        """Give each benchmark's strength, and the bounds under a confounder that is as strong.

        Returns
        -------
        DataFrame
            By benchmark: its two shares, `outcome` and `treatment`; the columns of `bounds`; and `change`, how far the
            estimate moves when the benchmark is left out.
        """
        if not self._benchmarks:
            raise ValueError("No benchmark was named. Pass some, as in sensitivity(fit, benchmark=['income']).")
        table = pd.concat(self._benchmarks, names=["benchmark"])
        return table.droplevel(list(range(1, table.index.nlevels))) if len(self.lines) == 1 else table

    @documented_like(bounds, Estimator.effect)
    def row_bounds(
        self, X: TableLike = None, *, outcome: float, treatment: float, propensity: TableLike = None
    ) -> pd.DataFrame:
        """Give bounds for each row's effect, if the confounder is at most this strong among the rows of every kind.

        Returns
        -------
        DataFrame
            By row: `estimate`, `lower` and `upper`, and `interval_lower` and `interval_upper` if the method has
            intervals.
        """
        multiple = checked_strength(outcome, treatment)
        fit, sample, tables = self._subject.estimator, self._subject.result.sample, []
        for contrast in self._subject.contrasts:
            scale = self._row_scale(contrast)
            own = fit.effect(X, **self._arguments(contrast), level=2 * self.level - 1, propensity=propensity)
            if X is None:
                bias = multiple * scale.at_all_rows()
            else:
                bias = multiple * scale(NewRows(sample.encoder.encode(sample.encoder.match(X), quiet=True)))
            table = own[["estimate"]].assign(lower=own["estimate"] - bias, upper=own["estimate"] + bias)
            if "lower" in own:
                table = table.assign(interval_lower=own["lower"] - bias, interval_upper=own["upper"] + bias)
            tables.append(sample.possible(table, contrast))
        return self._subject.stacked(tables)

    def sentence(self) -> str:
        """State the finding for a reader who knows no statistics.

        Returns
        -------
        str
            One sentence.
        """
        return wording.sentence(self.summary(), self.names, self._benchmarks, self.randomised)

    def __repr__(self) -> str:
        return plain_text(self.sentence(), *self._tables())

    def _repr_html_(self) -> str:
        key = (
            "A robustness value is the share of both variations that a confounder must explain for the effect to be "
            "zero, or for its interval to reach zero."
        )
        if self._benchmarks:
            key += " A benchmark has its own two shares, and the effect's bounds under a confounder that is as strong."
        return card("Could a hidden confounder overturn this?", self.sentence(), *self._tables(), Aside(key))

    def _tables(self) -> list[pd.DataFrame]:
        return [self.summary(), *([self.benchmarks().iloc[:, :5]] if self._benchmarks else [])]

    # What the plot and the report use.

    @property
    def randomised(self) -> bool:
        """Whether the propensity was given as known.

        :meta private:
        """
        return self._subject.result.sample.propensity is not None

    def marks(self, line: int) -> dict[str, tuple[float, float]]:
        """Each benchmark's shares of the outcome and of the treatment, for one of the `lines`.

        :meta private:
        """
        return {
            label: (one["outcome"].iloc[line], one["treatment"].iloc[line]) for label, one in self._benchmarks.items()
        }

    def _row_scale(self, contrast: Contrast) -> RowScale:
        if (key := tuple(contrast.vector.ravel())) not in self._row_scales:
            self._row_scales[key] = RowScale(self._subject.result, self._subject.scores, contrast)
        return self._row_scales[key]

    def _arguments(self, contrast: Contrast) -> dict[str, Hashable]:
        """What asks `effect` for this contrast."""
        treatment, against = float(contrast.treatment), float(contrast.against)
        if isinstance(arms := self._subject.result.sample.treatment_kind, Arms):
            return {"treatment": arms.labels[int(treatment)], "against": arms.labels[int(against)]}
        if contrast.is_slope:
            return {"treatment": (treatment + against) / 2}
        return {"treatment": treatment, "against": against}

    def _request(self, contrast: Contrast, of: str, by: ColumnLike) -> AverageRequest:
        result, sample = self._subject.result, self._subject.result.sample
        chosen = chosen_rows(result, contrast, of)
        group, labels = (np.zeros(len(sample), int), pd.Index([of])) if by is None else find_groups(sample, by)
        request = AverageRequest(of, "population", "difference", self.level, chosen, group, labels, contrast)
        if not comparable_groups(sample, request).any():
            raise ValueError(
                "No group of by= has rows to compare. Join groups, or for one arm's rows use of='treated'."
            )
        return request

    def _elements(self, scores: Scores) -> list[Elements]:
        return [part for request in self._requests for part in elements(scores, request)]

    def _name(self, request: AverageRequest, label: Hashable, grouped: bool) -> str:
        plain = self._subject.result.sample.treatment_kind.design == TWO_ARMS
        name = "the average effect" if plain else f"the effect of {request.contrast.words}"
        if request.contrast.is_slope:
            name = request.contrast.words.replace("the slope", "the average slope", 1)
        return name + AMONG[request.of] + f" where {request.labels.name} is {label}" * grouped

    def _benchmark(self, long: list[Elements], short: list[Elements]) -> pd.DataFrame:
        shares = pd.DataFrame(map(gains, long, short), self._index, ["outcome", "treatment"])
        multiples = strength(shares["outcome"].to_numpy(), shares["treatment"].to_numpy())
        bounds = self._possible(list(map(Bound.at, self.lines, np.asarray(multiples))))
        change = [without.effect.value - one.effect.value for one, without in zip(long, short, strict=True)]
        return pd.concat([shares, bounds], axis=1).assign(change=change)

    def _possible(self, lines: list[list[float | np.ndarray]]) -> pd.DataFrame:
        values = self._subject.result.sample.possible(np.array(lines), self._subject.contrasts[0])
        return pd.DataFrame(values, self._index, BOUNDS)
