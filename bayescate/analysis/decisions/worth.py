"""What a rule gains, from the doubly robust scores of rows that had no part in choosing it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayescate.core.averages import COLUMNS
from bayescate.core.inference import Estimate, weighted_mean
from bayescate.core.scores import Scores


@dataclass(frozen=True, eq=False)
class Worth:
    """A rule is the arm (row,) that it gives each row when it is learned without that row's fold."""

    scores: Scores
    sign: int  # -1 if the outcome is to be lowered
    costs: np.ndarray  # (row, arm)

    @cached_property
    def _parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The modelled effects (row, arm) and their corrections."""
        scores, contrasts = self.scores, self.scores.sample.treatment_kind.usual_contrasts()
        modelled = np.insert(scores.coefficients, 0, 0, 1)
        whole = np.insert(np.column_stack([scores.effect(contrast) for contrast in contrasts]), 0, 0, 1)
        return self.sign * modelled, self.sign * (whole - modelled)

    @cached_property
    def rewards(self) -> np.ndarray:
        """(row, arm), whose mean given x is the gain over the control, net of cost."""
        return self._parts[0] + self._parts[1] - self.costs

    def table(self, arms: np.ndarray, folds: np.ndarray, level: float) -> pd.DataFrame:
        singles, targeting = self._against_single_arms(arms), self._against_lottery(arms, folds)
        learned = min(map(self._error, singles))
        nobody, *others = (self._line(gain, learned, level) for gain in singles)
        # The best single arm is picked on these same rows, so a gain counts only if it holds against every arm.
        everybody = min(others, key=lambda line: line["estimate"]) | {"lower": min(line["lower"] for line in others)}
        lines = [nobody, everybody, self._line(targeting, self._error(targeting), level)]
        return pd.DataFrame(lines, pd.Index(["nobody", "everybody", "random"], name="against"))[COLUMNS]

    def point(self, arms: np.ndarray, folds: np.ndarray, level: float) -> dict[str, float]:
        """The gain against nobody, and what a random choice gains."""
        singles = self._against_single_arms(arms)
        line = self._line(singles[0], min(map(self._error, singles)), level)
        random = line["estimate"] - self._against_lottery(arms, folds).value
        return {name: line[name] for name in COLUMNS} | {"random": random}

    def _against_single_arms(self, arms: np.ndarray) -> list[Estimate]:
        indicators = np.eye(self.costs.shape[1])
        return [self._gain(indicators[arms] - single) for single in indicators]

    def _against_lottery(self, arms: np.ndarray, folds: np.ndarray) -> Estimate:
        """Within folds: a fold whose own outcomes are high is treated less, which says nothing of its rows."""
        weights, chosen = self.scores.sample.weights, np.eye(self.costs.shape[1])[arms]
        shares = np.column_stack([np.bincount(folds, weights * one) / np.bincount(folds, weights) for one in chosen.T])
        return self._gain(chosen - shares[folds], centred=True)

    def _gain(self, change: np.ndarray, centred: bool = False) -> Estimate:
        """From a change (row, arm) in the chances of the arms."""
        weights = self.scores.sample.weights
        rewards = self.rewards - centred * np.average(self.rewards, 0, weights)
        mean = weighted_mean(np.sum(change * rewards, 1), weights)
        unabsorbed = self.scores.unabsorbed(np.sum(change * self._parts[1], 1))
        return Estimate(mean.value, mean.influence + unabsorbed * weights / weights.sum(), mean.rows)

    def _error(self, gain: Estimate) -> float:
        return float(np.linalg.norm(np.bincount(self.scores.sample.units, gain.influence)))

    def _line(self, gain: Estimate, learned: float, level: float) -> dict[str, float]:
        """Each fold's outcomes train the other folds' rules, so the variance of what is learned can count twice.

        That is at most the gain over any fixed rule, whose error is `learned`. The rest is an average effect.
        """
        sample, own = self.scores.sample, self._error(gain)
        widened = Estimate(gain.value, gain.influence * (np.hypot(own, learned) / own if own else 1), gain.rows)
        return (widened.summary_with_skew if self.scores.allows_for_skew else widened.summary)(sample, level)
