"""A treatment that is one of a few arms. Arm 0 is the control, and b(t) has an indicator for each of the others."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit, logsumexp

from bayescate.core.treatments.base import Assignment, At, Contrast, Treatment, by_column
from bayescate.core.treatments.overlap import CLIP, POOR_OVERLAP, TOLERATED_SHARE, Overlap
from bayescate.data.aliases import ColumnLike, TableLike
from bayescate.data.arms import code_treatment, find_arm
from bayescate.data.frames import as_column, as_frame, finite_numbers, shared_index
from bayescate.data.notices import counted, listing

TWO_ARMS, SEVERAL_ARMS = "two arms", "several arms"
FITTING_ROUNDS = 60
ROUNDING = 0.021  # by which chances that were typed with two digits may miss a sum of one


@dataclass(frozen=True)
class Arms(Treatment):
    labels: tuple[str, ...]
    shares: tuple[float, ...]  # of the rows, by weight
    numbered: bool = False  # whether the labels were given as numbers

    @staticmethod
    def claim(given: object) -> ColumnLike:
        return given

    @classmethod
    def read(cls, given: object, column: pd.Series, outcome: pd.Series, control: Hashable) -> tuple[Self, np.ndarray]:
        codes, labels = code_treatment(column, outcome, control)
        numbered = pd.api.types.infer_dtype(column.drop_duplicates().astype(object)) in ("integer", "floating")
        return cls(labels, (), numbered).for_rows(codes), codes

    def for_rows(self, treatment: np.ndarray, weights: np.ndarray | None = None) -> Self:
        shares = (np.average(treatment == arm, weights=weights) for arm in range(len(self.labels)))
        return replace(self, shares=tuple(map(float, shares)))

    @property
    def design(self) -> str:
        return TWO_ARMS if self.width == 1 else SEVERAL_ARMS

    @property
    def width(self) -> int:
        return len(self.labels) - 1

    @property
    def names(self) -> pd.Index:
        """The labels, as numbers if they were given so."""
        labels = pd.Index(self.labels, name="treatment")
        return pd.to_numeric(labels) if self.numbered else labels

    def columns(self, at: At) -> np.ndarray:
        return np.equal.outer(at, np.arange(1, len(self.labels))) * 1.0

    @property
    def common(self) -> np.ndarray:
        """Every arm has the same effect."""
        return np.ones(self.width)

    @property
    def anchors(self) -> np.ndarray:
        return np.arange(len(self.labels), dtype=float)

    @property
    def levels(self) -> int:
        return len(self.labels) if self.width > 1 else 0

    def contrasts(
        self, treatment: ColumnLike, against: ColumnLike, index: pd.Index, own: np.ndarray | None
    ) -> list[Contrast]:
        base = 0 if against is None else find_arm(self.labels, against, "against")
        if treatment is None:
            return self._against(base)
        if (arm := find_arm(self.labels, treatment, "treatment")) == base:
            raise ValueError(
                f"treatment={treatment!r} would be compared with itself. Name another arm, here or with against=."
            )
        return [self._contrast(arm, base)]

    def usual_contrasts(self) -> list[Contrast]:
        return self._against(0)

    def _against(self, base: int) -> list[Contrast]:
        return [self._contrast(arm, base) for arm in range(len(self.labels)) if arm != base]

    def _contrast(self, arm: int, base: int) -> Contrast:
        words = f"{self.labels[arm]} against {self.labels[base]}"
        return self.contrast_between(arm, base, self.names.tolist()[arm], words)

    def classes(self, treatment: np.ndarray) -> np.ndarray:
        return treatment

    @property
    def class_names(self) -> list[str]:
        if self.width == 1:
            return [f"The control arm ({self.labels[0]!r})", f"The treated arm ({self.labels[1]!r})"]
        return [f"The arm {label!r}" for label in self.labels]

    def comparable(self, treatment: np.ndarray, codes: np.ndarray) -> np.ndarray:
        return np.all([np.bincount(codes, treatment == arm) > 0 for arm in range(len(self.labels))], 0)

    def targets(self, treatment: np.ndarray) -> np.ndarray:
        """An indicator for every arm, so that the choice of the control does not matter. Two arms need only one."""
        columns = self.columns(treatment)
        return columns if self.width == 1 else self.chances(columns)

    def arm_of(self, target: int) -> int:
        return target if self.width > 1 else 1

    def propensity_from(self, predictions: np.ndarray) -> np.ndarray:
        if self.width == 1:
            return predictions[:, 0]
        positive = predictions.clip(1e-12)
        return positive[:, 1:] / positive.sum(1, keepdims=True)

    def chances(self, propensity: np.ndarray) -> np.ndarray:
        """(row, arm), the control's first."""
        return np.column_stack([1 - by_column(propensity).sum(1), propensity])

    def propensity_of(self, chances: np.ndarray) -> np.ndarray:
        """The reverse of `chances`."""
        return chances[:, 1] if self.width == 1 else chances[:, 1:]

    def log_odds(self, propensity: np.ndarray) -> np.ndarray:
        """Of each other arm against the control: (column, row)."""
        chances = self.chances(propensity).T
        return logit(chances[1:] / (chances[1:] + chances[0]))

    def from_log_odds(self, odds: np.ndarray) -> np.ndarray:
        """The reverse of `log_odds`."""
        every = np.vstack([np.zeros(odds.shape[1]), odds])
        chances = [expit(every[arm] - logsumexp(np.delete(every, arm, 0), 0)) for arm in range(len(every))]
        return self.propensity_of(np.column_stack(chances))

    @property
    def overlaps(self) -> list[Overlap]:
        """The limits on each arm's chance."""
        return [Overlap.of_share(share) for share in self.shares]

    def clip(self, propensity: np.ndarray) -> np.ndarray:
        """Raise each arm's chance to its floor, at the cost of the arms that are above theirs."""
        if self.width == 1:
            return self.overlaps[1].clip(propensity)
        floors = CLIP * np.array([overlap.lower for overlap in self.overlaps])
        excess = (self.chances(propensity) - floors).clip(0)
        return self.propensity_of(floors + excess * (1 - floors.sum()) / excess.sum(1, keepdims=True))

    def within(self, cluster: np.ndarray, treatment: np.ndarray, propensity: np.ndarray) -> np.ndarray:
        """By iterative proportional fitting, which keeps the odds ratios between a cluster's rows."""
        chances = self.chances(propensity).T
        counts = np.array([np.bincount(cluster, treatment == arm) for arm in self.anchors]).clip(1e-12)
        for _ in range(FITTING_ROUNDS):
            chances = chances * (counts / [np.bincount(cluster, chance) for chance in chances])[:, cluster]
            chances /= chances.sum(0)
        # The control's chance is found by subtraction, so it must stay clear of rounding.
        chances = chances.clip(1e-12)
        return self.propensity_of((chances / chances.sum(0)).T)

    def known_propensity(self, given: TableLike, rows: int) -> np.ndarray:
        if hasattr(given, "fit"):
            raise ValueError("propensity is a known number or array. Give a classifier as propensity_model instead.")
        if isinstance(given, Mapping) or (isinstance(given, pd.Series) and len(given) <= len(self.labels) < rows):
            return self._known_by_arm(dict(given.items()), rows)
        if hasattr(given, "columns") and len(given.columns) > 1:
            return self._known_by_arm(dict(as_frame(given).items()), rows)
        if self.width > 1:
            raise ValueError(
                f"With {len(self.labels)} arms, propensity must say which chance is whose. Pass a frame or a mapping "
                f"with the keys {listing(self.labels, 20)}."
            )
        return _checked_chance(given, rows)

    def _known_by_arm(self, given: dict[Hashable, ColumnLike], rows: int) -> np.ndarray:
        shared_index(rows, **{f"propensity[{label!r}]": values for label, values in given.items()})
        by_arm = {find_arm(self.labels, label, "propensity's key"): values for label, values in given.items()}
        if absent := [label for arm, label in enumerate(self.labels) if arm and arm not in by_arm]:
            raise ValueError(
                f"propensity lacks the arm {listing(absent)}. Give every arm; the control may be left out."
            )
        chances = np.column_stack([_checked_chance(by_arm.get(arm, 0), rows) for arm in range(len(self.labels))])
        if 0 not in by_arm:
            chances[:, 0] = (1 - chances.sum(1)).clip(0)
        if wrong := int(np.sum(np.abs(chances.sum(1) - 1) > ROUNDING)):
            raise ValueError(f"The arms' propensities do not sum to one in {counted(wrong)}. Give each arm's chance.")
        return self.propensity_of(chances / chances.sum(1, keepdims=True))

    def propensity_table(self, propensity: np.ndarray, index: pd.Index) -> pd.Series | pd.DataFrame:
        if self.width == 1:
            return pd.Series(propensity, index, name="propensity", copy=True)
        return pd.DataFrame(self.chances(propensity), index, self.names)

    def assignment(
        self, treatment: np.ndarray, propensity: np.ndarray, weights: np.ndarray, x: np.ndarray
    ) -> "ArmAssignment":
        return ArmAssignment(self, treatment, self.chances(propensity))


def _checked_chance(given: ColumnLike, rows: int) -> np.ndarray:
    column = as_column(np.full(rows, given) if np.ndim(given) == 0 else given, "propensity", rows)
    values = finite_numbers(column, "propensity")
    if outside := int(((values < 0) | (values > 1)).sum()):
        raise ValueError(f"propensity is outside 0 to 1 in {counted(outside)}. Give the probability of treatment.")
    return values


@dataclass(frozen=True, eq=False)
class ArmAssignment(Assignment):
    arms: Arms
    treatment: np.ndarray
    chances: np.ndarray  # (row, arm)

    def weight(self, at: At) -> np.ndarray:
        return (self.treatment == at) / self.chances[:, int(at)]

    def variance(self, contrast: Contrast) -> np.ndarray:
        return 1 / self.chances[:, int(contrast.treatment)] + 1 / self.chances[:, int(contrast.against)]

    def supported(
        self, contrast: Contrast, propensity: np.ndarray | None = None, x: np.ndarray | None = None
    ) -> np.ndarray:
        chances = self.chances if propensity is None else self.arms.chances(propensity)
        # One arm's chance decides between two, and its complement would lose a digit at the limit.
        arms = [1] if self.arms.width == 1 else [int(contrast.treatment), int(contrast.against)]
        overlaps = self.arms.overlaps
        return np.all([overlaps[arm].supported(chances[:, arm]) for arm in arms], 0)

    def problem(self) -> str | None:
        if self.arms.width == 1:
            return self.arms.overlaps[1].problem(self.chances[:, 1])
        lacking = []
        for label, overlap, chance in zip(self.arms.labels, self.arms.overlaps, self.chances.T, strict=True):
            floor = CLIP * overlap.lower
            unsupported, clipped = np.sum(chance < overlap.lower), np.sum(chance <= floor * (1 + 1e-9))
            if clipped or unsupported > TOLERATED_SHARE * len(chance):
                under = f"{label!r} is under {overlap.lower:.2g} in {unsupported:,}"
                lacking.append(f"{under} ({clipped:,} were clipped to {floor:.2g})")
        if not lacking:
            return None
        return (
            f"{POOR_OVERLAP}: of {counted(len(self.chances))}, the chance of {', and of '.join(lacking)}. Their "
            "effects of that arm are extrapolated. unsupported_rows() names them, and average_effect(of='overlap') "
            "leaves them out."
        )
