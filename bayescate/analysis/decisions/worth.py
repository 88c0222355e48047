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
        chosen, targeting = self._chosen_and_targeting(arms, folds)
        against = [self._line(self._gain(chosen - single), targeting, level) for single in np.eye(chosen.shape[1])]
        # The best single arm is picked on these same rows, so a gain counts only if it holds against every arm.
        everybody = min(against[1:], key=lambda line: line["estimate"])
        everybody = everybody | {"lower": min(line["lower"] for line in against[1:])}
        lines = [against[0], everybody, self._line(targeting, targeting, level)]
        return pd.DataFrame(lines, pd.Index(["nobody", "everybody", "random"], name="against"))[COLUMNS]

    def point(self, arms: np.ndarray, folds: np.ndarray, level: float) -> dict[str, float]:
        """The gain against nobody, and what a random choice gains."""
        chosen, targeting = self._chosen_and_targeting(arms, folds)
        line = self._line(self._gain(chosen), targeting, level)
        return {name: line[name] for name in COLUMNS} | {"random": line["estimate"] - targeting.value}

    def _chosen_and_targeting(self, arms: np.ndarray, folds: np.ndarray) -> tuple[np.ndarray, Estimate]:
        """Indicators (row, arm), and the gain over a lottery of the same arms.

        The lottery is within folds: a fold whose own outcomes are high is treated less, which says nothing of its rows.
        """
        weights, chosen = self.scores.sample.weights, np.eye(self.costs.shape[1])[arms]
        shares = np.column_stack([np.bincount(folds, weights * one) / np.bincount(folds, weights) for one in chosen.T])
        return chosen, self._gain(chosen - shares[folds], centred=True)

    def _gain(self, change: np.ndarray, centred: bool = False) -> Estimate:
        """From a change (row, arm) in the chances of the arms."""
        weights = self.scores.sample.weights
        rewards = self.rewards - centred * np.average(self.rewards, 0, weights)
        mean = weighted_mean(np.sum(change * rewards, 1), weights)
        unabsorbed = np.sum(change * self._parts[1], 1) * (1 / np.sqrt(1 - self.scores.leverage) - 1)
        return Estimate(mean.value, mean.influence + unabsorbed * weights / weights.sum(), mean.rows)

    def _line(self, gain: Estimate, targeting: Estimate, level: float) -> dict[str, float]:
        """Each fold's outcomes train the other folds' rules, which can count the variance of the targeting twice.

        The rest of a gain is an average effect, whose variance counts once.
        """
        sample = self.scores.sample
        own, again = (np.linalg.norm(np.bincount(sample.units, one.influence)) for one in (gain, targeting))
        widened = Estimate(gain.value, gain.influence * (np.hypot(own, again) / own if own else 1), gain.rows)
        return (widened.summary_with_skew if self.scores.allows_for_skew else widened.summary)(sample, level)
