"""`policy`: whom to treat, with which arm, and what that gains."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from bayescate.analysis.comparison import Comparison
from bayescate.analysis.decisions import wording
from bayescate.analysis.decisions.costs import Costs
from bayescate.analysis.decisions.doubt import Doubt
from bayescate.analysis.decisions.rationing import Ladder, Threshold, lottery
from bayescate.analysis.decisions.tree import Tree, grow, leaves_of
from bayescate.analysis.decisions.worth import Worth
from bayescate.analysis.fitting import FOLDS, Fits, fits_of
from bayescate.analysis.from_report import FromReport
from bayescate.analysis.tables.ranking import without_rounding_error
from bayescate.core.estimator import Estimator
from bayescate.core.parallel import run_tasks
from bayescate.core.results import POSTERIOR, NewRows, possible_effect, with_rows_set_aside
from bayescate.core.seeds import derive
from bayescate.core.treatments import AN_INSTRUMENT, Arms
from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.data.arms import known_coding
from bayescate.data.frames import as_column, finite_numbers
from bayescate.data.notices import require_share
from bayescate.frequentist.crossfitting.splitting import folds_for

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
    """Decide whom to treat, and with which arm.

    Parameters
    ----------
    fit : a fitted estimator with two or more arms, or a comparison, whose first method is used.
    cost : of treating one row, in the outcome's units. A number, one for each row, or the name of a column of X.
        For several arms, also a mapping or a frame by arm, of any of those.
    budget : the most that may be spent, as a mean over all rows. With no cost, the greatest share that may be treated.
    depth : 1 or 2 for the best tree of so many questions. By default each row gets its own best arm.
    minimise : whether a lower outcome is better, as for death.
    confounder : such as {"outcome": 0.04, "treatment": 0.03}, to treat only where the gain would survive a hidden
        confounder that explains these shares. See `sensitivity`.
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
    """A rule for whom to treat. `assign` applies it, `rules` and `plot` show it, and `value` says what it gains.

    Attributes
    ----------
    arms : the arms' labels, the control's first.
    method : the name of the method that the rule comes from.
    budget, depth, minimise, confounder : as given.
    has_cost : whether any arm costs anything. If not, a budget is a share of the rows.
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
        self._fits, self._sample, self._kind, self._sign = fits, sample, kind, -1 if minimise else 1
        self.method, self.depth, self.minimise = next(iter(fits.estimators)), depth, minimise
        self.arms = pd.Index([label == "True" for label in kind.labels]) if _is_boolean(kind) else kind.names
        self._x = sample.x if sample.set_aside is None else sample.on_whole_index(sample.x.T, sample.set_aside.x.T).T
        self._weights = sample.on_whole_index(sample.weights, 0.0)
        self._cost = Costs.read(cost, kind, len(self._x))
        self._costs = self._cost.at(sample.encoder, self._x, sample.whole_index)
        self.has_cost = bool(self._costs.any())
        self.budget = self._checked(budget)
        self._doubt, self.confounder = Doubt.of(confounder, fits, self.method), confounder

    plot = FromReport("decisions.policy_plots")
    plot_gain = FromReport("decisions.policy_plots")

    def assign(
        self, X: TableLike = None, *, cost: TableLike = None, budget: float | None = None, propensity: TableLike = None
    ) -> pd.Series:
        """Each row's arm.

        Parameters
        ----------
        X : by default the rows of the fit. Each row is judged on its own, by the bar that met the budget in the study.
        cost : of these rows, if `policy` was given one for each row of the fit.
        budget : moves the bar so that these very rows keep to this budget. A tree has no bar to move.
        propensity : for models that need it at new rows and cannot compute it.
        """
        if self.depth and (cost is not None or budget is not None):
            raise ValueError("A tree's arms depend on its questions alone. For another cost or budget, call policy.")
        budget = self._checked(budget)
        if X is None:
            _refuse_without_rows(cost=cost, propensity=propensity)
            arms = self._own_arms if budget is None else self._own_ladder.within(self._weights, budget)
            return self._labelled(arms, self._sample.whole_index)
        frame = self._sample.encoder.match(X)
        if self.depth:
            return self._labelled(self.tree.arms(self._sample.encoder.encode(frame)), frame.index)
        x = self._sample.encoder.encode(frame, quiet=True)
        costs = self._new_costs(cost, x, frame.index if isinstance(X, pd.DataFrame) else None)
        effects = self._fits.estimators[self.method].predict(X, propensity=propensity)
        effects, margins = effects.reshape(len(x), self._kind.width), self._doubt.at(NewRows(x))
        ladder = self._ladder(effects, costs, margins, lottery(x, frame.index))
        arms = ladder.arms(self._threshold) if budget is None else ladder.within(np.ones(len(x)), budget)
        return self._labelled(arms, frame.index)

    def value(self, level: float | None = None) -> pd.DataFrame:
        """The mean gain over all rows, net of cost: estimate, sd, lower and upper. Positive favours the rule.

        The rule is learned anew without each fold, and measured on that fold. The lines are against treating "nobody";
        "everybody", whatever the budget, with the single arm that does best; and handing out the same arms in the same
        shares at "random". `level` is that of the intervals: 0.95, or the comparison's.
        """
        return self._worth.table(*self._held_out_arms, self._level(level))

    def curve(self, budgets: ColumnLike = None, level: float | None = None) -> pd.DataFrame:
        """The unrestricted rule's held-out gain against nobody at each budget, and what a `random` choice gains."""
        if budgets is None:
            most = np.average(self._prices(self._costs).max(1), weights=self._weights)
            budgets = np.unique(np.linspace(0, most, CURVE_POINTS + 1).round(12))
        budgets = finite_numbers(as_column(np.ravel(budgets), "budgets", np.size(budgets)), "budgets")
        lines = [self._worth.point(*self._by_fold(self._checked(one)), self._level(level)) for one in budgets]
        return pd.DataFrame(lines, pd.Index(budgets, name="budget"))

    def chance_best(self, X: TableLike = None, *, cost: TableLike = None, propensity: TableLike = None) -> pd.DataFrame:
        """Each row's posterior chance that each arm is the best for it, net of cost and whatever the budget."""
        result, sample, costs = self._fits.result(self.method), self._sample, self._costs
        if result.interval != POSTERIOR:
            raise ValueError(f"This needs a posterior, which {self.method} lacks. Fit BCF or CausalBART.")
        if X is None:
            _refuse_without_rows(cost=cost, propensity=propensity)
            index, rows = sample.whole_index, self._study_as_new_rows
        else:
            frame = sample.encoder.match(X)
            known = None if propensity is None else self._kind.clip(self._kind.known_propensity(propensity, len(frame)))
            index, rows = frame.index, NewRows(sample.encoder.encode(frame), known)
            costs = self._new_costs(cost, rows.x, index if isinstance(X, pd.DataFrame) else None)
        chances = np.empty(costs.shape)
        for block in (slice(start, start + BLOCK_ROWS) for start in range(0, len(index), BLOCK_ROWS)):
            draws = np.dstack([np.asarray(result.draws(rows[block], one)) for one in self._kind.usual_contrasts()])
            best = np.argmax(self._sign * np.insert(draws, 0, 0, 2) - costs[block], 2)
            chances[block] = np.mean(best[..., None] == np.arange(len(self.arms)), 0)
        return pd.DataFrame(chances, index, self.arms)

    @property
    def shares(self) -> pd.Series:
        """The share of the study that the rule gives each arm."""
        totals = np.bincount(self._own_arms, self._weights, len(self.arms))
        return pd.Series(totals / totals.sum(), self.arms, name="share")

    @cached_property
    def tree(self) -> Tree:
        """The questions, for a rule with a depth."""
        return self._grow(np.zeros(len(self._sample), bool))

    @property
    def leaves(self) -> pd.DataFrame:
        """A tree's groups in words, each with its `arm` and its `share` of the study."""
        lines = [
            (leaf.words, self.arms[leaf.arm], np.average(leaf.rows, 0, self._weights))
            for leaf in leaves_of(self.tree.root, self._x)
        ]
        return pd.DataFrame(lines, columns=["group", "arm", "share"]).set_index("group")

    @property
    def rules(self) -> str:
        """The rule in words."""
        if self.depth:
            return wording.tree_rules(self)
        return wording.unrestricted_rules(self, self._own_ladder.threshold(self._weights, self.budget).rate)

    def action(self, arm: object) -> str:
        """What to do for rows of this arm, in words."""
        code = self.arms.get_loc(arm)
        if (coded := known_coding(pd.Series(self.arms))) is not None and coded.tolist() == [0, 1]:
            return "treat" if code else "do not treat"
        return f"assign {self._kind.labels[code]}"

    def __repr__(self) -> str:
        return wording.summary(self, self._fits.level, self._fits.scores.assignment.problem() is None)

    def _checked(self, budget: float | None) -> float | None:
        if budget is None:
            return None
        if isinstance(budget, bool) or not isinstance(budget, Real) or not 0 <= budget < np.inf:
            raise ValueError(f"budget must be a number from 0, not {budget!r}. For no limit, leave it out.")
        if budget > 1 and not self.has_cost:
            raise ValueError(f"With no cost, budget is the share treated, so it must be from 0 to 1, not {budget!r}.")
        return float(budget)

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

    def _prices(self, costs: np.ndarray) -> np.ndarray:
        return costs if self.has_cost else np.broadcast_to(np.sign(self._kind.anchors), costs.shape)

    def _ladder(self, effects: np.ndarray, costs: np.ndarray, margins: np.ndarray, tickets: np.ndarray) -> Ladder:
        gains = np.insert(self._sign * effects, 0, 0, 1) - costs - margins
        return Ladder(without_rounding_error(gains, self._sample), self._prices(costs), tickets)

    @cached_property
    def _tickets(self) -> np.ndarray:
        return lottery(self._x, self._sample.whole_index)

    @cached_property
    def _own_ladder(self) -> Ladder:
        """From the estimates that the fit, or the comparison, gives its own rows."""
        fits, result, effects = self._fits, self._fits.result(self.method), []
        for contrast in self._kind.usual_contrasts():
            if fits.folds[self.method] is None:
                columns = possible_effect(result, None, contrast, None)
            else:
                columns = {"estimate": fits.held_out(self.method, contrast).estimates}
            effects.append(with_rows_set_aside(result, columns, contrast, None)["estimate"])
        return self._ladder(np.column_stack(effects), self._costs, self._doubt.at_all_rows(), self._tickets)

    @cached_property
    def _own_arms(self) -> np.ndarray:
        return self.tree.arms(self._x) if self.depth else self._own_ladder.within(self._weights, self.budget)

    @property
    def _study_as_new_rows(self) -> NewRows:
        known, aside = self._fits.result(self.method).sample.propensity, self._sample.set_aside
        if known is not None and aside is not None:
            known = None if aside.propensity is None else self._sample.on_whole_index(known.T, aside.propensity.T).T
        return NewRows(self._x, None if known is None else self._kind.clip(known))

    @cached_property
    def _threshold(self) -> Threshold:
        """For new rows. They get the mean of the folds' models, so the study's rows must be scored that way too."""
        if self.budget is None:
            return Threshold()
        result, rows = self._fits.result(self.method), self._study_as_new_rows
        effects = [possible_effect(result, rows, one, None)["estimate"] for one in self._kind.usual_contrasts()]
        ladder = self._ladder(np.column_stack(effects), self._costs, self._doubt.at(NewRows(self._x)), self._tickets)
        return ladder.threshold(self._weights, self.budget)

    @cached_property
    def _worth(self) -> Worth:
        return Worth(self._fits.scores, self._sign, self._costs[self._sample.kept])

    def _grow(self, held_out: np.ndarray) -> Tree:
        if not self.depth:
            raise ValueError("This rule is not a tree. Call policy with depth=1 or depth=2.")
        sample, worth, rows = self._sample, self._worth, ~held_out
        weights, margins = sample.weights[rows, None], self._doubt.without(held_out).at(None)
        gains, prices = weights * (worth.rewards - margins)[rows], weights * self._prices(worth.costs[rows])
        budget = None if self.budget is None else self.budget * weights.sum()
        return grow(sample.encoder, sample.x[rows], gains, prices, budget, self.depth)

    @cached_property
    def _held_out_ladders(self) -> tuple[list[Ladder], np.ndarray]:
        """One for each fold, and the folds."""
        held_out = [self._fits.held_out(self.method, contrast) for contrast in self._kind.usual_contrasts()]
        effects, folds, kept = (
            np.column_stack([one.estimates for one in held_out]),
            held_out[0].folds,
            self._sample.kept,
        )
        costs, tickets, ladders = self._costs[kept], self._tickets[kept], []
        for rows in _each_fold(folds):
            margins = self._doubt.without(rows).at(None) if folds.any() else self._doubt.at(None)
            ladders.append(self._ladder(effects[rows], costs[rows], margins[rows], tickets[rows]))
        return ladders, folds

    def _by_fold(self, budget: float | None) -> tuple[np.ndarray, np.ndarray]:
        (ladders, folds), arms = self._held_out_ladders, np.empty(len(self._sample), int)
        for rows, ladder in zip(_each_fold(folds), ladders, strict=True):
            arms[rows] = ladder.within(self._sample.weights[rows], budget)
        return arms, folds

    @cached_property
    def _held_out_arms(self) -> tuple[np.ndarray, np.ndarray]:
        if not self.depth:
            return self._by_fold(self.budget)
        sample, n_jobs = self._sample, self._fits.estimators[self.method].n_jobs
        folds, arms = folds_for(sample, FOLDS, derive(self._fits.seed, 0)), np.empty(len(sample), int)
        _ = self._worth.rewards  # before the threads ask for them
        trees = run_tasks(lambda _, rows: self._grow(rows), None, _each_fold(folds), n_jobs, where="here")
        for rows, tree in zip(_each_fold(folds), trees, strict=True):
            arms[rows] = tree.arms(sample.x[rows])
        return arms, folds


def _each_fold(folds: np.ndarray) -> list[np.ndarray]:
    return [folds == fold for fold in range(folds.max() + 1)]


def _is_boolean(kind: Arms) -> bool:
    return set(kind.labels) == {"False", "True"}


def _refuse_without_rows(**arguments: object) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise ValueError(f"{given[0]}= is for new rows. Pass X with it.")
