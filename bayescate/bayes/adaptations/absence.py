"""How far each row lies inside a region where one arm is absent.

No data can reveal a kink or a jump in that arm's outcome there. So it may wander from the forests' extrapolation as
a Brownian motion does, with a variance in proportion to the distance from the arm's last rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from bayescate.bayes.adaptations.propensity import ForestPropensity, PropensityModel, fit_propensity_forests
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.core.treatments import Arms
from bayescate.core.treatments.overlap import CLIP, Overlap
from bayescate.trees.layout import MISSING, Floats
from bayescate.trees.predict import predict
from bayescate.trees.scaling import Scaling

WANDER = 1.5  # in sds of the outcome, at a distance of one sd of the covariates
MOST_COLUMNS, LEAST_SHARE = 4, 0.1
NEIGHBOURS = 2
SHUFFLED_ROWS = 1000


@dataclass(frozen=True)
class Absence:
    """Distances are measured in the few covariates that decide the treatment."""

    arm: np.ndarray  # () the code of the arm whose rows are set against all others
    tables: Floats  # a forest for the probit of that arm's chance
    columns: np.ndarray  # (axis,)
    units: np.ndarray  # (axis,) the length of a scaled number's range
    places: np.ndarray  # (axis, level + 1) where each level lies; the last is for missing values

    def positions(self, x: np.ndarray, scaling: Scaling) -> np.ndarray:
        """(row, axis)"""
        scaled = scaling.first(x.shape[1])(x)[:, self.columns]
        listed = (scaling.kinds[self.columns] > 0) | (scaled == MISSING)
        places = self.places[np.arange(len(self.columns)), np.where(listed, scaled, MISSING).astype(int)]
        return np.where(listed, places, scaled * self.units)


class Distances:
    def __init__(self, absence: Absence, sample: Sample, scaling: Scaling) -> None:
        in_arm, positions = sample.treatment == absence.arm, absence.positions(sample.x, scaling)
        self.absence, self.scaling, self.overlap = absence, scaling, Overlap.of(in_arm, sample.weight)
        self.sides = [_Neighbours(positions[in_arm == side]) for side in (0, 1)]
        self.arms = len(sample.treatment_kind.anchors)

    def wander(self, x: np.ndarray) -> np.ndarray:
        """(arm, row): the sd of what the data cannot tell about each arm's mean, in sds of the outcome."""
        covariates = self.scaling.first(x.shape[1])
        index = predict(self.absence.tables, covariates(x), covariates.kinds)[0].astype(float)
        wander = np.zeros((self.arms, len(x)), np.float32)
        # Of two arms, all the others are an arm too.
        sides = [(1, int(self.absence.arm), self.overlap.lower), (0, 0, 1 - self.overlap.upper)]
        for side, arm, limit in sides[: 1 + (self.arms == 2)]:
            # From 0 at the limit of support to 1 where propensities are clipped.
            lack = (np.log(ndtr((2 * side - 1) * index).clip(1e-9) / limit) / np.log(CLIP)).clip(0, 1)
            if (rows := lack > 0).any():
                positions = self.absence.positions(x[rows], self.scaling)
                # Where rows of both arms are sparse, a long way to this arm is no sign that it is absent.
                usual = self.sides[1 - side].distance(positions, round(NEIGHBOURS / limit))
                distance = (self.sides[side].distance(positions, NEIGHBOURS) - usual).clip(0)
                wander[arm, rows] = WANDER * lack[rows] * np.sqrt(distance)
        return wander


class _Neighbours:
    def __init__(self, positions: np.ndarray) -> None:
        # Tied positions would make the search slow, and a tiny jitter does not change a distance.
        self.tree = KDTree(positions + stream(0, "jitter").normal(0, 1e-9, positions.shape))

    def distance(self, positions: np.ndarray, rank: int) -> np.ndarray:
        distinct, copies = np.unique(positions, axis=0, return_inverse=True)
        return self.tree.query(distinct, [min(rank, self.tree.n)])[0][copies, 0]


def find_absences(
    sample: Sample, propensity: np.ndarray, model: PropensityModel, covariates: Scaling, seed: int, n_jobs: int | None
) -> tuple[Absence, ...]:
    """One for each arm that some rows could hardly have had. A dose that rows lack is flagged when it is asked for."""
    if not isinstance(kind := sample.treatment_kind, Arms):
        return ()
    arms, chances = [kind.arm_of(target) for target in range(kind.levels or 1)], kind.chances(propensity)
    lacking = [arm for arm in arms if not kind.overlaps[arm].supported(chances[:, arm]).all()]
    if not lacking:
        return ()
    own = isinstance(model, ForestPropensity) and model
    tables = own.tables if own else fit_propensity_forests(sample, covariates, seed, n_jobs)
    absences = (_measure(sample, arm, tables[[arms.index(arm)]], covariates) for arm in lacking)
    return tuple(absence for absence in absences if absence is not None)


def _measure(sample: Sample, arm: int, tables: Floats, covariates: Scaling) -> Absence | None:
    """None if no covariate moves the arm's chance."""
    scaled, kinds = covariates(sample.x), covariates.kinds
    index = predict(tables, scaled, kinds)[0].astype(float)
    rows = stream(0, "absence").permutation(len(sample))[:SHUFFLED_ROWS]
    change = np.zeros(len(kinds))
    for j in range(len(kinds)):
        shuffled = scaled[rows]
        shuffled[:, j] = np.roll(shuffled[:, j], 1)
        change[j] = np.mean((predict(tables, shuffled, kinds)[0] - index[rows]) ** 2)
    columns = np.argsort(-change, kind="stable")[:MOST_COLUMNS]
    columns = columns[change[columns] > LEAST_SHARE * change.max()]
    if not len(columns):
        return None
    units, places = np.zeros(len(columns)), np.zeros((len(columns), kinds[columns].max(initial=0) + 1))
    for axis, j in enumerate(columns):
        values, length = scaled[:, j], np.sqrt(change[j] / change[columns].sum())
        if kinds[j] > 0:
            # A level lies at the mean index of its rows.
            codes = values.astype(int) % places.shape[1]
            counts = np.bincount(codes, minlength=places.shape[1])
            places[axis] = np.bincount(codes, index - index.mean(), len(counts)) / np.maximum(counts, 1)
            places[axis] *= length / (places[axis, codes].std() or 1)
        else:
            units[axis] = length / (values[values != MISSING].std() or 1)
            places[axis] = units[axis] * values[values != MISSING].mean()
    return Absence(np.array(arm), tables, columns, units, places)
