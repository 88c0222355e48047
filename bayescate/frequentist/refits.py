"""Refits learners on resamples. Learners with the same seed share each resample's nuisance fits."""

import warnings
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import cloudpickle
import numpy as np

from bayescate.core.folds import assign_folds, resample, splits_of
from bayescate.core.memory import require_memory
from bayescate.core.parallel import run_tasks
from bayescate.core.results import NewRows
from bayescate.core.sample import Sample
from bayescate.core.seeds import derive, stream
from bayescate.core.treatments import Contrast
from bayescate.data.notices import counted
from bayescate.frequentist.crossfitting.layout import Layout
from bayescate.frequentist.crossfitting.stages import Sharing
from bayescate.frequentist.estimator import FrequentistEstimator

OUTER_FOLDS = 5


class Scheme(NamedTuple):
    resamples: int
    within_folds: bool
    refit_weights: bool
    seed: int


class _Shared(NamedTuple):
    sample: Sample
    learners: list[FrequentistEstimator]
    layouts: list[list[Layout]]  # by learner and repeat
    fixed_weights: dict[tuple[str, str], np.ndarray]
    scheme: Scheme
    budgets: list[float]  # bytes for each learner's models of one resample


@dataclass
class Refits:
    """One learner's results. `scorers` is None if they would not fit within the memory limit."""

    draws: np.ndarray  # (resample, row, column), NaN where the resample held the row
    scorers: list[bytes] | None = field(default_factory=list)
    # With n draws, this rule's interval holds a further draw as often as it claims to. NumPy's default falls short.
    quantiles: Literal["weibull", "linear"] = "weibull"

    def at(self, rows: NewRows, contrast: Contrast, n_jobs: int | None) -> np.ndarray:
        assert self.scorers is not None
        return np.array(list(run_tasks(_score, (rows, contrast), self.scorers, n_jobs, where="here")))


def _score(asked: tuple[NewRows, Contrast], scorer: bytes) -> np.ndarray:
    return asked[1].of(cloudpickle.loads(scorer)(asked[0]))


def _refit(shared: _Shared, number: int) -> list[tuple[np.ndarray, bytes | None]]:
    """For each learner, its coefficients at the rows that this resample left out, and its scorer."""
    sample, scheme = shared.sample, shared.scheme
    pools, rng = [np.arange(len(sample))], stream(scheme.seed, "resample", number)
    if scheme.within_folds:
        splits = splits_of(assign_folds(sample.classes, sample.units, OUTER_FOLDS, stream(scheme.seed, "outer")))
        pools = [rows for rows, _ in splits]
    shape = len(shared.learners), len(sample), sample.treatment_kind.width
    effects, scorers = np.full(shape, np.nan, np.float32), []
    for k, pool in enumerate(pools):
        drawn = pool[resample(sample.classes[pool], sample.units[pool], rng)]
        left_out = splits[k][1] if scheme.within_folds else np.setdiff1d(pool, drawn)
        part, sharing = sample.take(drawn), Sharing(fixed_weights=shared.fixed_weights)
        rows = NewRows(sample.x, sample.propensity)[left_out]
        for j, (learner, layouts) in enumerate(zip(shared.learners, shared.layouts, strict=True)):
            inherited = [one.take(drawn, part, derive(scheme.seed, number, k, one.seed)) for one in layouts]
            scorer = learner.cross_fit(part, inherited, sharing).scorer
            effects[j, left_out] = scorer.held_out(rows, layouts, left_out)
            if k == number % len(pools):
                scorers.append(cloudpickle.dumps(scorer))
    kept = [one if len(one) <= budget else None for one, budget in zip(scorers, shared.budgets, strict=True)]
    return list(zip(effects, kept, strict=True))


def require_room(sample: Sample, resamples: int) -> None:
    request = f"The draws of {resamples:,} resamples at {counted(len(sample))}"
    size = 8 * resamples * len(sample) * sample.treatment_kind.width
    require_memory(size, request, "Use fewer resamples, or CausalForest's own intervals.")


def refit_all(
    fitted: list[FrequentistEstimator], scheme: Scheme, limits: list[float], n_jobs: int | None, label: str | None
) -> list[Refits]:
    """Resample learners that were fitted to one sample. `limits` are the bytes that each one's scorers may take."""
    sample, nuisances = fitted[0].result_.sample, [one.result_.nuisances for one in fitted]
    fixed: dict[tuple[str, str], np.ndarray] = {}
    if not scheme.refit_weights:
        fixed = {name: weights.to_numpy() for one in nuisances for name, weights in one.stack_weights().items()}
    budgets = [limit / scheme.resamples for limit in limits]
    layouts = [[stages.whole_layout() for stages in one.repeats] for one in nuisances]
    learners = [one.unfitted(n_jobs=1, progressbar=False) for one in fitted]
    shared = _Shared(sample, learners, layouts, fixed, scheme, budgets)
    shape = scheme.resamples, len(sample), sample.treatment_kind.width
    results = [Refits(np.empty(shape, np.float32)) for _ in fitted]
    tasks = run_tasks(_refit, shared, range(scheme.resamples), n_jobs, label=label, where="processes")
    for number, outcomes in enumerate(tasks):
        for refits, (effects, scorer) in zip(results, outcomes, strict=True):
            refits.draws[number] = effects
            if scorer is None:
                refits.scorers = None
            elif refits.scorers is not None:
                refits.scorers.append(scorer)
    return results


def spread_of(draws: np.ndarray, level: float, quantiles: Literal["weibull", "linear"] | None) -> np.ndarray:
    """Each row's two percentiles by a rule, or else its sd. NaN for a row that fewer than two resamples left out."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        if quantiles is not None:
            return np.nanquantile(draws.astype(float), [(1 - level) / 2, (1 + level) / 2], 0, method=quantiles).reshape(
                2, -1
            )
        return np.nanstd(draws, axis=0, ddof=1, dtype=float)
