"""Fits the estimators of a comparison, sharing what they have in common and surviving their failures."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.utils.validation import check_is_fitted

from bayescate.analysis.design import differences, same_data
from bayescate.analysis.tables.truth import Truth
from bayescate.analysis.yardstick import default_scores
from bayescate.bayes.estimator import BayesianEstimator
from bayescate.core.compiling import announcing_compilation
from bayescate.core.estimator import Estimator
from bayescate.core.folds import splits_of
from bayescate.core.parallel import run_tasks
from bayescate.core.results import POSTERIOR, Columns, NewRows, Result, possible_effect, with_rows_set_aside
from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.core.seeds import derive
from bayescate.core.survival.correction import allowing_for_censoring
from bayescate.core.treatments import Contrast
from bayescate.data.aliases import Setting
from bayescate.data.notices import warn
from bayescate.frequentist.bootstrap import Bootstrap, resample_together
from bayescate.frequentist.crossfitting.splitting import folds_for
from bayescate.frequentist.crossfitting.stages import Sharing
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.refits import Scheme

FOLDS = 5
# Past this many rows, fewer folds lose little and save half of the work.
MANY_ROWS, FEWER_FOLDS = 5000, 3
# A posterior mean needs far fewer sweeps than an interval does.
SHORT_CHAINS = {
    "gibbs": {"chains": 2, "tune": 60, "draws": 40, "thin": 4},
    "pymc-bart": {"chains": 1, "tune": 300, "draws": 200, "thin": 1},
}
SWEPT_ROWS = 100_000  # for each draw, at most


class HeldOut(NamedTuple):
    """For the sample's rows, each from models that never saw it. The rows of one fold share their models."""

    estimates: np.ndarray
    folds: np.ndarray


@dataclass
class Fits:
    """Several methods on one sample. Each dictionary is by the methods' names."""

    sample: Sample
    level: float
    seed: int
    truth: Truth | None = None
    estimators: dict[str, Estimator] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    warnings: dict[str, list[str]] = field(default_factory=dict)
    folds: dict[str, np.ndarray | None] = field(default_factory=dict)  # None where the estimates are in-sample
    refits: dict[str, list[Estimator]] = field(default_factory=dict)  # a Bayesian model's, each without one fold

    def result(self, name: str) -> Result:
        return self.estimators[name].result_

    @property
    def bayesian(self) -> list[str]:
        return [name for name in self.estimators if self.result(name).interval == POSTERIOR]

    @cached_property
    def scores(self) -> Scores:
        """One yardstick for all methods: the first frequentist's nuisance fits, or else the default ones."""
        for name in self.estimators:
            if (scores := self.result(name).scores()) is not None:
                return scores
        return default_scores(self.sample, self.seed, next(iter(self.estimators.values())).n_jobs)

    def effect(self, name: str, contrast: Contrast) -> Columns:
        """At all of X's rows, from the refits by fold if there are any."""
        result, folds = self.result(name), self.folds[name]
        if name not in self.refits:
            columns = possible_effect(result, None, contrast, self.level)
            return with_rows_set_aside(result, columns, contrast, self.level)
        assert folds is not None
        columns = _out_of_fold(result.sample, self.refits[name], folds, contrast, self.level)
        return with_rows_set_aside(result, columns, contrast, self.level)

    def held_out(self, name: str, contrast: Contrast) -> HeldOut:
        """A method that has seen every row is refitted by fold, briefly, on first use. `effect` stays as it was."""
        result, folds = self.result(name), self.folds[name]
        if folds is not None and name not in self.refits:
            return HeldOut(possible_effect(result, None, contrast, None)["estimate"], folds)
        if folds is None and name not in self._brief_refits:
            count = FOLDS if len(self.sample) <= MANY_ROWS else FEWER_FOLDS
            self._brief_refits[name] = _refits_by_fold(self, name, _brief(self.estimators[name], self.sample), count)
        refits, folds = self._brief_refits[name] if folds is None else (self.refits[name], folds)
        key = name, np.asarray(contrast.treatment).tobytes(), np.asarray(contrast.against).tobytes(), contrast.per
        if key not in self._held_out:
            self._held_out[key] = HeldOut(_out_of_fold(result.sample, refits, folds, contrast, None)["estimate"], folds)
        return self._held_out[key]

    @cached_property
    def _brief_refits(self) -> dict[str, tuple[list[Estimator], np.ndarray]]:
        return {}

    @cached_property
    def _held_out(self) -> dict[tuple[str, bytes, bytes, float], HeldOut]:
        return {}

    @contextmanager
    def surviving(self, name: str) -> Iterator[None]:
        """Leave a method out if it fails, unless it is the last."""
        try:
            yield
        except Exception as error:
            del self.estimators[name]
            self.warnings.pop(name, None)
            if not self.estimators:
                for other, failure in self.failures.items():
                    error.add_note(f"{other} failed too. {failure}")
                raise
            self.failures[name] = f"{type(error).__name__}: {error}"
            warn(f"{name} failed and is left out. {self.failures[name]}")


_ALONE: WeakKeyDictionary[Estimator, Fits] = WeakKeyDictionary()


def fits_of(estimator: Estimator) -> Fits:
    """One fit on its own. Its scores and refits are kept for as long as the fit is."""
    check_is_fitted(estimator)
    result, name = estimator.result_, type(estimator).__name__
    if estimator not in _ALONE or _ALONE[estimator].sample is not result.sample:
        # A copy, or the entry would keep its own key alive.
        alone = {name: copy(estimator)}
        _ALONE[estimator] = Fits(result.sample, 0.95, estimator.root_seed(0), None, alone, folds={name: result.folds})
    return _ALONE[estimator]


def fit_all(given: Mapping[str, Estimator], fits: Fits, out_of_fold: bool, **options: Setting) -> None:
    """Fit copies of those that are not yet fitted. Those with no seed of their own get one and the same."""
    sample, sharing = fits.sample, Sharing()
    # The correction is slow, so it waits for the checks, unless an earlier fit's data must be compared with it.
    if early := any(estimator.__sklearn_is_fitted__() for estimator in given.values()):
        sample = allowing_for_censoring(sample)
    fresh = [name for name, estimator in given.items() if _needs_fitting(name, estimator, sample)]
    fits.estimators |= {name: one.unfitted(**options) if name in fresh else one for name, one in given.items()}
    for name in fresh:
        with fits.surviving(name):
            fits.estimators[name].check(sample)
    fits.sample = sample = sample if early else allowing_for_censoring(sample)
    unfinished: dict[Scheme, dict[str, Bootstrap]] = {}
    for name, estimator in [(name, one) for name, one in fits.estimators.items() if name in fresh]:
        with fits.surviving(name):
            seed = estimator.root_seed(fits.seed)
            if isinstance(estimator, Bootstrap):
                with announcing_compilation(estimator.progressbar):
                    unfinished.setdefault(estimator.start(sample, seed, sharing), {})[name] = estimator
            elif isinstance(estimator, FrequentistEstimator):
                with announcing_compilation(estimator.progressbar):
                    estimator.fit_sharing(sample, seed, sharing)
            else:
                estimator.fit_sample(sample, seed)
    for scheme, bootstraps in unfinished.items():
        _resample(fits, scheme, bootstraps)
    for name in list(fits.estimators):
        with fits.surviving(name):
            fits.folds[name], fits.warnings[name] = fits.result(name).folds, fits.result(name).problems()
            if out_of_fold and name in fits.bayesian:
                _refit_by_fold(fits, name)


def _needs_fitting(name: str, estimator: Estimator, sample: Sample) -> bool:
    if not estimator.__sklearn_is_fitted__():
        return True
    fitted = estimator.result_.sample
    if (fitted.uptake is None) != (sample.uptake is None):
        raise ValueError(
            f"{name} and the comparison differ in having an instrument. Pass the same instrument= to both."
        )
    if not same_data(fitted, sample) or not _same_uptake(fitted, sample):
        raise ValueError(f"{name} was fitted to other data. Pass the data it was fitted to, or an unfitted copy.")
    if other := differences(fitted, sample):
        warn(f"{name} was not fitted with this {' and '.join(other)}, so a copy of it is fitted anew.")
    elif not np.array_equal(fitted.kept, sample.kept):
        raise ValueError(f"{name} gave other rows a weight of zero. Pass sample_weight= to compare.")
    return bool(other)


def _same_uptake(first: Sample, second: Sample) -> bool:
    if first.uptake is None or second.uptake is None:
        return True
    return np.array_equal(first.uptake[second.kept[first.kept]], second.uptake[first.kept[second.kept]])


def _resample(fits: Fits, scheme: Scheme, bootstraps: dict[str, Bootstrap]) -> None:
    members = list(bootstraps.values())
    label = f"{', '.join(bootstraps)}: resampling" if members[0].progressbar else None
    if len(members) == 1:
        with fits.surviving(*bootstraps):
            resample_together(members, scheme, label)
        return
    try:
        resample_together(members, scheme, label)
    except Exception:
        for name, bootstrap in bootstraps.items():
            _resample(fits, scheme, {name: bootstrap})


def _refit_by_fold(fits: Fits, name: str) -> None:
    refits, fits.folds[name] = _refits_by_fold(fits, name, fits.estimators[name], FOLDS)
    fits.refits[name] = refits
    if unconverged := sum(not refit.diagnose().converged for refit in refits):
        fits.warnings[name].append(
            f"The chains of {unconverged} of the {len(refits)} refits by fold have not converged. Raise thin."
        )


def _brief(estimator: Estimator, sample: Sample) -> Estimator:
    """The same method with no more work than its estimates need, and never more than it was given."""
    if isinstance(estimator, Bootstrap):
        return estimator.estimator_
    if not isinstance(estimator, BayesianEstimator):
        return estimator
    short, given = dict(SHORT_CHAINS[estimator.sampler]), estimator.get_params(deep=False)
    short["thin"] = min(short["thin"], max(SWEPT_ROWS // len(sample), 1))
    return estimator.unfitted(**{name: min(most, given[name] or most) for name, most in short.items()})


def _refits_by_fold(fits: Fits, name: str, estimator: Estimator, count: int) -> tuple[list[Estimator], np.ndarray]:
    sample = fits.result(name).sample
    folds = folds_for(sample, count, derive(fits.seed, 0))
    shared = estimator.unfitted(progressbar=False), sample, fits.seed
    label = f"{name}: refitting by fold" * estimator.progressbar
    return list(run_tasks(_refit, shared, splits_of(folds), estimator.n_jobs, label=label)), folds


def _out_of_fold(
    sample: Sample, refits: list[Estimator], folds: np.ndarray, contrast: Contrast, level: float | None
) -> Columns:
    columns: Columns = {}
    for fold, refit in enumerate(one.result_ for one in refits):
        known, own = sample.propensity, folds == fold
        rows = NewRows(sample.x, None if known is None else refit.sample.treatment_kind.clip(known))
        for column, values in possible_effect(refit, rows[own], contrast[own], level).items():
            columns.setdefault(column, np.empty(len(sample)))[own] = values
    return columns


def _refit(shared: tuple[Estimator, Sample, int], split: tuple[np.ndarray, np.ndarray]) -> Estimator:
    (estimator, sample, seed), (rows, held_out) = shared, split
    return estimator.unfitted().fit_sample(sample.take(rows), derive(estimator.root_seed(seed), "fold", held_out[0]))
