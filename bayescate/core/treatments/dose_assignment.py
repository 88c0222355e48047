"""How the rows of one sample came by their doses."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import linalg
from scipy.ndimage import maximum_filter1d, minimum_filter1d
from sklearn.tree import DecisionTreeRegressor

from bayescate.core.treatments.base import Assignment, At, Contrast
from bayescate.core.treatments.overlap import POOR_OVERLAP, TOLERATED_SHARE
from bayescate.data.notices import counted

if TYPE_CHECKING:
    from bayescate.core.treatments.dose import Doses

NEIGHBOURS = 100
ROWS_IN_A_BAND, MOST_BANDS = 60, 10  # the first for each column
LEAST_VARIANCE = 0.02  # of a combination of the columns within a band, relative to all rows
MOST_KINDS, LEAST_CHI_SQUARE, TREE_ROWS = 6, 25, 10_000
GAP = 0.1  # of the doses' range: a dose this far from every one that was given has no support


@dataclass(frozen=True, eq=False)
class DoseAssignment(Assignment):
    """With z = b(t) - e(x), the weight is α = 1 + (b(at) - e(x))ᵀ Σ⁻¹ z. For arms, that formula gives 1/chance.

    Σ is the covariance of z within a band: rows whose doses are alike in their expectation and their spread.
    """

    doses: "Doses"
    treatment: np.ndarray
    propensity: np.ndarray
    weights: np.ndarray
    x: np.ndarray

    @cached_property
    def _order(self) -> np.ndarray:
        """By expected dose. Ties are shuffled, since the rows may have come sorted by their dose."""
        return np.lexsort((np.random.default_rng(0).random(len(self.treatment)), self.propensity[:, 0]))

    @cached_property
    def _spread_tree(self) -> DecisionTreeRegressor:
        """Its leaves are the kinds of row whose doses clearly differ in spread, beyond what their expectation says."""
        size = np.abs(self._centred[:, 0])
        for rows in self._cut(self._order):
            size[rows] /= size[rows].mean() or 1
        rows = self._order[:: -(-len(size) // TREE_ROWS)]
        # The offset keeps a residual near zero from counting as a huge logarithm.
        logged = np.log(size[rows] + 0.5)
        return DecisionTreeRegressor(
            max_leaf_nodes=MOST_KINDS,
            min_samples_leaf=NEIGHBOURS,
            min_impurity_decrease=LEAST_CHI_SQUARE * logged.var() / len(rows) + 1e-12,
            random_state=0,
        ).fit(self._standard(self.x[rows]), logged)

    def _standard(self, x: np.ndarray) -> np.ndarray:
        """The tree works in single precision, which dates and large amounts would outrun."""
        low, high = np.fmin.reduce(self.x), np.fmax.reduce(self.x)
        return ((x - low) / np.where(high > low, high - low, 1)).clip(-1, 2)

    @cached_property
    def _kinds(self) -> dict[int, np.ndarray]:
        """Each leaf's rows, by expected dose."""
        leaves = self._spread_tree.apply(self._standard(self.x))[self._order]
        return {leaf: self._order[leaves == leaf] for leaf in np.unique(leaves)}

    def _cut(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.array_split(rows, np.clip(len(rows) // (ROWS_IN_A_BAND * self.doses.width), 1, MOST_BANDS))

    @cached_property
    def _bands(self) -> list[np.ndarray]:
        return [band for rows in self._kinds.values() for band in self._cut(rows)]

    @cached_property
    def _centred(self) -> np.ndarray:
        return self.doses.columns(self.treatment) - self.propensity

    @cached_property
    def _precisions(self) -> list[np.ndarray]:
        """Σ⁻¹ in each band. A floor on the variances does what clipping does for a chance."""
        overall = second_moments(self._centred, self.weights) + 1e-9 * np.eye(self.doses.width)
        pairs = (linalg.eigh(second_moments(self._centred[rows], self.weights[rows]), overall) for rows in self._bands)
        return [axes / variances.clip(LEAST_VARIANCE) @ axes.T for variances, axes in pairs]

    def weight(self, at: At) -> np.ndarray:
        offsets, weight = self.doses.columns(at) - self.propensity, np.ones(len(self.treatment))
        for rows, precision in zip(self._bands, self._precisions, strict=True):
            # A dose that differs by row may follow from the row's own, so its mean given x takes its place.
            offset = offsets[rows] if np.ndim(at) == 0 else np.average(offsets[rows], 0, self.weights[rows])
            weight[rows] += np.sum(offset @ precision * self._centred[rows], 1)
        return weight

    def variance(self, contrast: Contrast) -> np.ndarray:
        vectors, variance = np.broadcast_to(contrast.vector, self.propensity.shape), np.empty(len(self.treatment))
        for rows, precision in zip(self._bands, self._precisions, strict=True):
            vector = np.average(vectors[rows], 0, self.weights[rows])
            variance[rows] = vector @ precision @ vector
        return variance

    def supported(
        self, contrast: Contrast, propensity: np.ndarray | None = None, x: np.ndarray | None = None
    ) -> np.ndarray:
        """Whether both doses lie among those of the rows of the same kind whose expected doses are nearest."""
        if x is not None and not len(x):
            return np.zeros(0, bool)
        low, high = self._own_spans if propensity is None else self._spans(propensity, self.x if x is None else x)
        least, most = np.minimum(contrast.treatment, contrast.against), np.maximum(contrast.treatment, contrast.against)
        within = (least >= low - self.doses.step) & (most <= high + self.doses.step)
        return within & self._near_a_given_dose(least) & self._near_a_given_dose(most)

    @cached_property
    def _windows(self) -> dict[int, np.ndarray]:
        """For each leaf's rows in their order, the least and the greatest dose among their neighbours: (2, row)."""
        windows = {}
        for leaf, rows in self._kinds.items():
            doses, size = self.treatment[rows], min(NEIGHBOURS, max(len(rows) // 2, 2))
            # One place more, for a new row that lies beyond them all.
            places = np.arange(len(rows) + 1).clip(size // 2, len(rows) - (size + 1) // 2)
            windows[leaf] = np.array([minimum_filter1d(doses, size), maximum_filter1d(doses, size)])[:, places]
        return windows

    @cached_property
    def _own_spans(self) -> np.ndarray:
        spans = np.empty((2, len(self.treatment)))
        for leaf, rows in self._kinds.items():
            spans[:, rows] = self._windows[leaf][:, :-1]
        return spans

    def _spans(self, propensity: np.ndarray, x: np.ndarray) -> np.ndarray:
        leaves, spans = self._spread_tree.apply(self._standard(x)), np.empty((2, len(x)))
        for leaf, rows in self._kinds.items():
            asked = leaves == leaf
            spans[:, asked] = self._windows[leaf][:, np.searchsorted(self.propensity[rows, 0], propensity[asked, 0])]
        return spans

    @cached_property
    def _sorted_doses(self) -> np.ndarray:
        return np.sort(self.treatment)

    def _near_a_given_dose(self, at: At) -> np.ndarray:
        given = self._sorted_doses
        reach = GAP * (given[-1] - given[0])
        return np.asarray(np.searchsorted(given, at + reach, "right") > np.searchsorted(given, at - reach))

    def problem(self) -> str | None:
        (usual,) = self.doses.usual_contrasts()
        unsupported = ~self.supported(usual)
        if unsupported.mean() <= TOLERATED_SHARE:
            return None
        return (
            f"{POOR_OVERLAP}: the covariates go far to decide the dose. For {unsupported.sum():,} of "
            f"{counted(len(unsupported))}, rows like them do not span the doses {usual.against:g} to "
            f"{usual.treatment:g}, so their curves are extrapolated. unsupported_rows() names them for any two doses, "
            "and average_effect(of='overlap') leaves them out."
        )


def second_moments(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of each row's outer product with itself."""
    return values.T * weights @ values / weights.sum()
