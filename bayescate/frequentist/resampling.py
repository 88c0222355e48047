"""Refits learners on resamples. Learners with the same seed share each resample's nuisance fits."""

import warnings
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import cloudpickle
import numpy as np

from bayescate.core.estimator import NewRows
from bayescate.core.folds import assign_folds, resample, splits_of
from bayescate.core.memory import require_memory
from bayescate.core.parallel import run_tasks
from bayescate.core.seeds import derive, stream
from bayescate.data.notices import counted
from bayescate.data.sample import Sample
from bayescate.frequentist.estimator import FrequentistEstimator
from bayescate.frequentist.layout import Layout
from bayescate.frequentist.stages import Sharing
from bayescate.frequentist.upgrades import Upgraded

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
class Refits(Upgraded):
    """One learner's results. `scorers` is None if they would not fit within the memory limit."""

    draws: np.ndarray  # (resample, row), NaN where the resample held the row
    scorers: list[bytes] | None = field(default_factory=list)
    # With n draws, this rule's interval holds a further draw as often as it claims to. NumPy's default falls short.
    quantiles: Literal["weibull", "linear"] = "weibull"

    def at(self, rows: NewRows, n_jobs: int | None) -> np.ndarray:
        assert self.scorers is not None
        return np.array(list(run_tasks(_score, rows, self.scorers, n_jobs, where="here")))


def _score(rows: NewRows, scorer: bytes) -> np.ndarray:
    return cloudpickle.loads(scorer)(rows)


def _refit(shared: _Shared, number: int) -> list[tuple[np.ndarray, bytes | None]]:
    """For each learner, its effects at the rows that this resample left out, and its scorer."""
    sample, scheme = shared.sample, shared.scheme
    pools, rng = [np.arange(len(sample))], stream(scheme.seed, "resample", number)
    if scheme.within_folds:
        splits = splits_of(assign_folds(sample.treatment, sample.units, OUTER_FOLDS, stream(scheme.seed, "outer")))
        pools = [rows for rows, _ in splits]
    effects, scorers = np.full((len(shared.learners), len(sample)), np.nan, np.float32), []
    for k, pool in enumerate(pools):
        drawn = pool[resample(sample.treatment[pool], sample.units[pool], rng)]
        left_out = splits[k][1] if scheme.within_folds else np.setdiff1d(pool, drawn)
        part, sharing = sample.take(drawn), Sharing(fixed_weights=shared.fixed_weights)
        rows = NewRows(sample.x, sample.propensity)[left_out]
        for j, (learner, layouts) in enumerate(zip(shared.learners, shared.layouts, strict=True)):
            refit = learner._copy(n_jobs=1, progressbar=False)
            inherited = [one.take(drawn, part.treatment, derive(scheme.seed, number, k, one.seed)) for one in layouts]
            refit._fit_layouts(part, inherited, sharing)
            effects[j, left_out] = refit._effect_as_held_out(rows, layouts, left_out)
            if k == number % len(pools):
                scorers.append(cloudpickle.dumps(refit._scorer()))
    kept = [scorer if len(scorer) <= budget else None for scorer, budget in zip(scorers, shared.budgets, strict=True)]
    return list(zip(effects, kept, strict=True))


def require_room(sample: Sample, resamples: int) -> None:
    request = f"The draws of {resamples:,} resamples at {counted(len(sample))}"
    require_memory(8 * resamples * len(sample), request, "Use fewer resamples, or CausalForest's own intervals.")


def refit_all(
    fitted: list[FrequentistEstimator], scheme: Scheme, limits: list[float], n_jobs: int | None, label: str | None
) -> list[Refits]:
    """Resample learners that were fitted to one sample. `limits` are the bytes that each one's scorers may take."""
    sample = fitted[0]._sample
    fixed: dict[Any, np.ndarray] = {}
    if not scheme.refit_weights:
        fixed = {name: weights.to_numpy() for one in fitted for name, weights in one._stack_weights().items()}
    budgets = [limit / scheme.resamples for limit in limits]
    layouts = [[stages.whole_layout() for stages in one._stages] for one in fitted]
    shared = _Shared(sample, [one._copy() for one in fitted], layouts, fixed, scheme, budgets)
    results = [Refits(np.empty((scheme.resamples, len(sample)), np.float32)) for _ in fitted]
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
