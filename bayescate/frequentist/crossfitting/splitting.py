"""How rows are split for cross-fitting, written once for every learner."""

from dataclasses import dataclass

import numpy as np

from bayescate.core.folds import assign_folds, splits_of
from bayescate.core.sample import Sample
from bayescate.core.seeds import stream
from bayescate.data.notices import require_choice, require_count

type Splits = list[tuple[np.ndarray, np.ndarray]]

TWO_STEP_PIECES = 5


@dataclass(frozen=True)
class Splitting:
    """Say which rows train the models that predict which, so that no model is judged on its own training rows.

    Pass it as any frequentist estimator's `splitting`. All splits are shuffled, stratified by arm, and keep clusters
    whole.

    Parameters
    ----------
    folds : int, default=5
        The number of folds in which the outcome's and the propensity's models are cross-fitted.
    last_stage : {"kfold", "half", "two_step", "in_sample"}, default="kfold"
        How the rows are split for the model that gives the effect. "kfold" uses the same folds. With "half", each half
        predicts the other. "two_step" is the scheme of Jacob (2021): each half is cut into five pieces, whose models'
        mean predicts the other half. "in_sample" fits one model to all rows.
    repeats : int, default=1
        The number of independent splits, which are joined by each row's median.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.TLearner(splitting=bc.Splitting(folds=2), random_state=0)
    >>> model.fit(study.X, study.treatment, study.outcome).folds_.value_counts().tolist()
    [100, 100]
    """

    folds: int = 5
    last_stage: str = "kfold"
    repeats: int = 1

    def __post_init__(self) -> None:
        require_count("folds", self.folds, 2)
        require_count("repeats", self.repeats)
        require_choice("last_stage", self.last_stage, ("kfold", "half", "two_step", "in_sample"))


def fold_count(splitting: Splitting, last_stage: bool) -> int:
    if not last_stage:
        return splitting.folds
    return {"kfold": splitting.folds, "in_sample": 1}.get(splitting.last_stage, 2)


def folds_for(sample: Sample, count: int, seed: int) -> np.ndarray:
    """The same for every learner with this seed, so that they can share their fits."""
    # Pickled samples may hold rows of no weight, which must not count toward an arm's presence in a fold.
    used = sample.in_weighted_unit
    folds = sample.units % count
    folds[used] = assign_folds(sample.classes[used], sample.units[used], count, stream(seed, "folds", count))
    return folds % (folds[used].max() + 1)


def in_pieces(sample: Sample, splits: Splits, count: int, seed: int) -> list[tuple[int, np.ndarray]]:
    """Cut each split's training rows into the two-step scheme's pieces: (number of the split, rows)."""
    pieces = []
    for number, (rows, _) in enumerate(splits):
        folds = assign_folds(sample.classes[rows], sample.units[rows], count, stream(seed, "pieces", number))
        pieces += [(number, rows[piece]) for _, piece in splits_of(folds)]
    return pieces
