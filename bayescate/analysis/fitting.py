"""Fits the estimators of a comparison, sharing what they have in common and surviving their failures."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayescate.analysis.design import differences, same_data
from bayescate.core.estimator import Columns, Estimator, NewRows
from bayescate.core.folds import splits_of
from bayescate.core.parallel import run_tasks
from bayescate.core.seeds import derive
from bayescate.data.notices import warn
from bayescate.data.sample import Sample
from bayescate.frequentist.bootstrap import Bootstrap, resample_together
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.splitting import folds_for
from bayescate.frequentist.stages import Sharing

FOLDS = 5


@dataclass
class Fits:
    estimators: dict[str, Estimator] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def fail(self, name: str, error: Exception) -> None:
        self.estimators.pop(name, None)
        self.failures[name] = f"{type(error).__name__}: {error}"
        warn(f"{name} failed and is left out. {self.failures[name]}")


def is_bayesian(estimator: Estimator) -> bool:
    return not isinstance(estimator, FrequentistEstimator | Bootstrap)


def fit_all(given: Mapping[str, Estimator], sample: Sample, seed: int, **options: Any) -> Fits:
    """Fit copies of those that are not yet fitted. Those with no seed of their own get one and the same."""
    for name, estimator in given.items():
        if estimator.__sklearn_is_fitted__() and not same_data(estimator._sample, sample):
            raise ValueError(f"{name} was fitted to other data. Pass the data it was fitted to, or an unfitted copy.")
    fits, errors, sharing = Fits(), [], Sharing()
    unfinished: dict[Any, list[str]] = {}
    for name, estimator in given.items():
        if estimator.__sklearn_is_fitted__():
            if not (other := differences(estimator._sample, sample)):
                if not np.array_equal(estimator._sample.kept, sample.kept):
                    raise ValueError(f"{name} gave other rows a weight of zero. Pass sample_weight= to compare.")
                fits.estimators[name] = estimator
                continue
            warn(f"{name} was not fitted with this {' and '.join(other)}, so a copy of it is fitted anew.")
        try:
            fits.estimators[name] = fresh = estimator._copy(**options)
            fresh._check(sample)
            if isinstance(fresh, Bootstrap):
                fresh._fit_estimator(sample, fresh._root_seed(seed), sharing)
                unfinished.setdefault(fresh._scheme, []).append(name)
            elif isinstance(fresh, FrequentistEstimator):
                fresh._fit(sample, fresh._root_seed(seed), sharing)
            else:
                fresh._fit(sample, fresh._root_seed(seed))
        except Exception as error:
            errors.append(error)
            if len(errors) == len(given):
                raise errors[0] from None
            fits.fail(name, error)
    for names in unfinished.values():
        _resample(fits, names)
    if not fits.estimators:
        raise ValueError(f"Every method failed. {' '.join(fits.failures.values())}")
    return fits


def _resample(fits: Fits, names: list[str]) -> None:
    bootstraps: Any = [fits.estimators[name] for name in names]
    try:
        resample_together(bootstraps, f"{', '.join(names)}: resampling" if bootstraps[0].progressbar else None)
    except Exception as error:
        if len(names) == 1:
            fits.fail(names[0], error)
        else:
            for name in names:
                _resample(fits, [name])


def out_of_fold_effects(estimator: Estimator, level: float, seed: int) -> tuple[Columns, np.ndarray, list[str]]:
    """Each row's effect from a refit without its fold, the folds, and the refits' problems."""
    sample = estimator._sample
    folds = folds_for(sample, FOLDS, derive(seed, 0))
    splits, shared = splits_of(folds), (estimator._copy(progressbar=False), sample, level, seed)
    columns = {name: np.empty(len(sample)) for name in ("estimate", "lower", "upper")}
    results = run_tasks(_refit, shared, splits, estimator.n_jobs, label=estimator._label("refitting by fold"))
    unconverged = 0
    for (effects, converged), (_, held_out) in zip(results, splits, strict=True):
        unconverged += not converged
        for name, values in effects.items():
            columns[name][held_out] = values
    problem = f"The chains of {unconverged} of the {len(splits)} refits by fold have not converged. Raise thin."
    return columns, folds, [problem] if unconverged else []


def _refit(shared: tuple[Any, Sample, float, int], split: tuple[np.ndarray, np.ndarray]) -> tuple[Columns, bool]:
    (estimator, sample, level, seed), (rows, held_out) = shared, split
    refit = estimator._copy()
    refit._fit(sample.take(rows), derive(refit._root_seed(seed), "fold", held_out[0]))
    new_rows = NewRows(sample.x, None if sample.propensity is None else refit._overlap.clip(sample.propensity))
    return refit._possible_effect(new_rows[held_out], level), refit.diagnose().converged
