"""`policy`: whom to treat, with which arm, and what that gains."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.decisions import wording
from bayescate.analysis.decisions.costs import Costs, checked_budget
from bayescate.analysis.decisions.rationing import lottery
from bayescate.analysis.decisions.rule import Rule
from bayescate.analysis.decisions.tree import Tree, leaves_of
from bayescate.analysis.fitting import Fits, fits_of
from bayescate.analysis.from_report import FromReport
from bayescate.core.display import Part, card, plain_text
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.core.results import POSTERIOR, NewRows
from bayescate.core.treatments import AN_INSTRUMENT, Arms
from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.data.arms import known_coding
from bayescate.data.frames import as_column, finite_numbers
from bayescate.data.notices import require_share

CURVE_POINTS = 20
BLOCK_ROWS = 2000


def policy(
    fit: Estimator | Comparison,
    cost: TableLike = 0,
    budget: float | None = None,
    depth: int | None = None,
    minimise: bool = False,
    *,
    confounder: Mapping[str, float] | None = None,
) -> "Policy":
    """Decide whom to treat, and with which arm, and measure what that gains.

    Parameters
    ----------
    fit : estimator or Comparison
        A fitted estimator with two or more arms, or the result of `compare`, which stands for its first method.
    cost : float, str, array-like, DataFrame or dict, default=0
        What treating one row costs, in the outcome's units: a number, one for each row, or the name of a column of X.
        For several arms, also a mapping or a frame by arm, of any of those.
    budget : float, optional
        The most that may be spent, as a mean over all rows. With no cost, the greatest share that may be treated.
    depth : {1, 2}, optional
        Restricts the rule to the best tree of so many questions, which a person can read and apply. By default each row
        gets its own best arm.
    minimise : bool, default=False
        Whether a lower outcome is better, as for death.
    confounder : dict, optional
        Such as `{"outcome": 0.04, "treatment": 0.03}`, to treat only where the gain would survive a hidden confounder
        that explains these shares. See `sensitivity`.

    Returns
    -------
    Policy
        Print it for the rule in words and its gain. Its `assign` applies it to new rows.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.TLearner(random_state=0).fit(study.X, study.treatment, study.outcome, propensity=0.5)
    >>> rule = bc.policy(model, budget=0.25)
    >>> rule.shares.tolist()
    [0.75, 0.25]
    >>> list(rule.value().index)
    ['nobody', 'everybody', 'random']
    >>> rule.assign(study.X.head(3)).shape
    (3,)
    """
    if not isinstance(fit, Estimator | Comparison):
        raise ValueError(f"policy takes a fitted estimator or the result of compare, not a {type(fit).__name__}.")
    if depth is not None and (isinstance(depth, bool) or depth not in (1, 2)):
        raise ValueError(f"depth must be 1, 2 or None, not {depth!r}. For a richer rule than depth 2, leave it out.")
    if not isinstance(minimise, bool | np.bool_):
        raise ValueError(f"minimise must be True or False, not {minimise!r}.")
    fits = fit.fits if isinstance(fit, Comparison) else fits_of(fit)
    return Policy(fits, cost, budget, depth, bool(minimise), confounder)


class Policy:
    """A rule for whom to treat. `policy` makes it.

    `assign` applies it, `rules` and `plot` show it, and `value` says what it gains.

    Attributes
    ----------
    arms : Index
        The arms' labels, the control's first.
    method : str
        The name of the method that the rule comes from.
    budget, depth, minimise, confounder
        As given to `policy`.
    has_cost : bool
        Whether any arm costs anything. If not, a budget is a share of the rows.
    """

    def __init__(
        self,
        fits: Fits,
        cost: TableLike,
        budget: float | None,
        depth: int | None,
        minimise: bool,
        confounder: Mapping[str, float] | None,
    ) -> None:
        sample, kind = fits.sample, fits.sample.treatment_kind
        sample.refuse(AN_INSTRUMENT, "policy", "To decide whom to make the offer, fit with the offer as the treatment.")
        if not isinstance(kind, Arms):
            raise ValueError(
                "A policy chooses among arms, but this fit has a dose. See dose_response for the best dose by group, "
                "or cut the dose into a few arms, as with pandas.cut, and fit again."
            )
        self._fits, self._sample, self._kind = fits, sample, kind
        self._rule = rule = Rule(fits, cost, budget, depth, minimise, confounder)
        self._cost = Costs.read(cost, kind, len(rule.x))
        self.arms = pd.Index([label == "True" for label in kind.labels]) if _is_boolean(kind) else kind.names
        self.method, self.has_cost, self.budget = rule.method, rule.has_cost, rule.budget
        self.depth, self.minimise, self.confounder = depth, minimise, confounder

    plot = FromReport("decisions.policy_plots")
    plot_gain = FromReport("decisions.policy_plots")

    @documented_like(Estimator.effect)
    def assign(
        self, X: TableLike = None, *, cost: TableLike = None, budget: float | None = None, propensity: TableLike = None
    ) -> pd.Series:
        """Choose an arm for each row.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates), optional
            New rows; by default those of the fit. Each is judged on its own, by the bar that met the budget in the
            study.
        cost : float, str, array-like, DataFrame or dict, optional
            The new rows' costs. They are needed if `policy` was given one for each row of the fit.
        budget : float, optional
            Moves the bar so that these very rows keep to this budget. A tree has no bar to move.

        Returns
        -------
        Series
            Each row's arm, on X's index.
        """
        if self.depth and (cost is not None or budget is not None):
            raise ValueError("A tree's arms depend on its questions alone. For another cost or budget, call policy.")
        budget = checked_budget(budget, self.has_cost)
        if X is None:
            _refuse_without_rows(cost=cost, propensity=propensity)
            arms = self._rule.own_arms if budget is None else self._rule.own_ladder.within(self._rule.weights, budget)
            return self._labelled(arms, self._sample.whole_index)
        frame = self._sample.encoder.match(X)
        if self.depth:
            return self._labelled(self.tree.arms(self._sample.encoder.encode(frame)), frame.index)
        x = self._sample.encoder.encode(frame, quiet=True)
        costs = self._new_costs(cost, x, frame.index if isinstance(X, pd.DataFrame) else None)
        effects = self._fits.estimators[self.method].predict(X, propensity=propensity)
        effects, margins = effects.reshape(len(x), self._kind.width), self._rule.doubt.at(NewRows(x))
        ladder = self._rule.ladder(effects, costs, margins, lottery(x, frame.index))
        arms = ladder.arms(self._rule.threshold) if budget is None else ladder.within(np.ones(len(x)), budget)
        return self._labelled(arms, frame.index)

    def value(self, level: float | None = None) -> pd.DataFrame:
        """Measure what the rule gains, on rows that had no part in choosing it.

        The rule is learned anew without each fold, and measured on that fold. A Bayesian model is briefly refitted for
        this, on first use.

        Parameters
        ----------
        level : float, optional
            The probability of the intervals: by default 0.95, or the comparison's.

        Returns
        -------
        DataFrame
            The mean gain over all rows, net of cost, as `estimate`, `sd`, `lower` and `upper`. Positive favours the
            rule. The lines are against treating "nobody"; treating "everybody", whatever the budget, with the single
            arm that does best; and handing out the same arms in the same shares at "random".
        """
        return self._rule.worth.table(*self._rule.held_out_arms, self._level(level))

    @documented_like(value)
    def curve(self, budgets: ColumnLike = None, level: float | None = None) -> pd.DataFrame:
        """Measure what the unrestricted rule would gain at each of several budgets.

        Parameters
        ----------
        budgets : array-like, optional
            By default 21, from nothing to enough for every row.

        Returns
        -------
        DataFrame
            By budget, the held-out gain against treating nobody, as `estimate`, `sd`, `lower` and `upper`, and what a
            `random` choice of as many rows gains.
        """
        if budgets is None:
            most = np.average(self._rule.prices(self._rule.costs).max(1), weights=self._rule.weights)
            budgets = np.unique(np.linspace(0, most, CURVE_POINTS + 1).round(12))
        budgets = finite_numbers(as_column(np.ravel(budgets), "budgets", np.size(budgets)), "budgets")
        lines = [
            self._rule.worth.point(*self._rule.by_fold(checked_budget(one, self.has_cost)), self._level(level))
            for one in budgets
        ]
        return pd.DataFrame(lines, pd.Index(budgets, name="budget"))

    @documented_like(assign)
    def chance_best(self, X: TableLike = None, *, cost: TableLike = None, propensity: TableLike = None) -> pd.DataFrame:
        """Give each row's chance that each arm is the best for it, net of cost and whatever the budget.

        This needs the posterior of `BCF` or `CausalBART`.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates), optional
            New rows; by default those of the fit.

        Returns
        -------
        DataFrame
            A column for each arm. Each row sums to one.
        """
        result, sample, costs = self._fits.result(self.method), self._sample, self._rule.costs
        if result.interval != POSTERIOR:
            raise ValueError(f"This needs a posterior, which {self.method} lacks. Fit BCF or CausalBART.")
        if X is None:
            _refuse_without_rows(cost=cost, propensity=propensity)
            index, rows = sample.whole_index, self._rule.study_as_new_rows
        else:
            frame = sample.encoder.match(X)
            known = None if propensity is None else self._kind.clip(self._kind.known_propensity(propensity, len(frame)))
            index, rows = frame.index, NewRows(sample.encoder.encode(frame), known)
            costs = self._new_costs(cost, rows.x, index if isinstance(X, pd.DataFrame) else None)
        chances = np.empty(costs.shape)
        for block in (slice(start, start + BLOCK_ROWS) for start in range(0, len(index), BLOCK_ROWS)):
            draws = np.dstack([np.asarray(result.draws(rows[block], one)) for one in self._kind.usual_contrasts()])
            best = np.argmax(self._rule.sign * np.insert(draws, 0, 0, 2) - costs[block], 2)
            chances[block] = np.mean(best[..., None] == np.arange(len(self.arms)), 0)
        return pd.DataFrame(chances, index, self.arms)

    @property
    def shares(self) -> pd.Series:
        """The share of the study that the rule gives each arm."""
        totals = np.bincount(self._rule.own_arms, self._rule.weights, len(self.arms))
        return pd.Series(totals / totals.sum(), self.arms, name="share")

    @property
    def tree(self) -> Tree:
        """The questions, for a rule with a depth.

        :meta private:
        """
        return self._rule.tree

    @property
    def leaves(self) -> pd.DataFrame:
        """A tree's groups in words, each with its `arm` and its `share` of the study."""
        lines = [
            (leaf.words, self.arms[leaf.arm], np.average(leaf.rows, 0, self._rule.weights))
            for leaf in leaves_of(self.tree.root, self._rule.x)
        ]
        return pd.DataFrame(lines, columns=["group", "arm", "share"]).set_index("group")

    @property
    def rules(self) -> str:
        """The rule in words."""
        if self.depth:
            return wording.tree_rules(self)
        return wording.unrestricted_rules(self, self._rule.own_ladder.threshold(self._rule.weights, self.budget).rate)

    def action(self, arm: object) -> str:
        """What to do for rows of this arm, in words.

        :meta private:
        """
        code = self.arms.get_loc(arm)
        if (coded := known_coding(pd.Series(self.arms))) is not None and coded.tolist() == [0, 1]:
            return "treat" if code else "do not treat"
        return f"assign {self._kind.labels[code]}"

    def __repr__(self) -> str:
        return plain_text(f"{wording.heading(self)}:\n{self.rules}", *self._gains())

    def _repr_html_(self) -> str:
        return card(wording.heading(self), self.rules, *self._gains())

    def _gains(self) -> list[Part]:
        return wording.gains(self, self._fits.level, self._fits.scores.assignment.problem() is None)

    def _level(self, level: float | None) -> float:
        require_share("level", level := self._fits.level if level is None else level)
        return level

    def _labelled(self, arms: np.ndarray, index: pd.Index) -> pd.Series:
        return pd.Series(self.arms[arms], index, name="arm")

    def _new_costs(self, cost: TableLike, x: np.ndarray, index: pd.Index | None) -> np.ndarray:
        if cost is None and self._cost.tied_to_rows:
            raise ValueError(
                "The policy has a cost for each row of the fit, so these rows need theirs. Pass cost= here too, or "
                "give policy the name of a column of X."
            )
        if cost is not None and self.budget is not None and not self.has_cost:
            raise ValueError("This policy's budget is a share of the rows, with no cost. Give the cost to policy.")
        costs = self._cost if cost is None else Costs.read(cost, self._kind, len(x))
        return costs.at(self._sample.encoder, x, index)


def _is_boolean(kind: Arms) -> bool:
    return set(kind.labels) == {"False", "True"}


def _refuse_without_rows(**arguments: object) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise ValueError(f"{given[0]}= is for new rows. Pass X with it.")
