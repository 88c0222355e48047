"""How strong a confounder each named covariate would be, found by fitting the scores again without it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace

import numpy as np

from bayescate.analysis.confounding.bias import Elements
from bayescate.analysis.subject import Subject
from bayescate.analysis.yardstick import default_scores
from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.data.notices import listing
from bayescate.frequentist.bootstrap import Resampled
from bayescate.frequentist.crossfitting.stages import Sharing, Stages
from bayescate.frequentist.crossfitting.strata import find_strata
from bayescate.frequentist.result import CrossFitted

type Names = Hashable | Iterable[Hashable]
type Benchmarks = Hashable | Iterable[Names] | Mapping[str, Names]

STRONGEST = 0.999  # a share of 1 would allow any bias


def benchmark_columns(sample: Sample, benchmark: Benchmarks) -> dict[str, list[int]]:
    """Each benchmark's label, and the places of its columns in X."""
    if benchmark is None:
        return {}
    if not isinstance(benchmark, Mapping):
        groups = [_listed(names) for names in _listed(benchmark)]
        benchmark = {" + ".join(map(str, names)): names for names in groups}
    known, named = sample.encoder.names, {str(label): _listed(names) for label, names in benchmark.items()}
    if not all(named.values()):
        raise ValueError("benchmark has an empty group. Name at least one column of X in each.")
    if unknown := [name for names in named.values() for name in names if str(name) not in known]:
        raise ValueError(f"benchmark names {listing(unknown)}, which X lacks. Choose among {listing(known, 20)}.")
    return {label: [known.index(str(name)) for name in names] for label, names in named.items()}


def _listed(names: Benchmarks) -> list[Names]:
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def scores_without(subject: Subject, columns: list[int]) -> Scores:
    """From the same models on the same folds, so that little but the columns' absence makes a difference."""
    sample = subject.scores.sample
    # The columns are made constant rather than dropped, since a user's model may pick columns by name or by place.
    short = replace(sample, x=np.where(np.isin(np.arange(sample.x.shape[1]), columns), 0.0, sample.x))
    for result in (estimator.result_ for estimator in subject.fits.estimators.values()):
        if isinstance(fit := result.fit if isinstance(result, Resampled) else result, CrossFitted):
            repeats = [_stages_without(stages, short, columns) for stages in fit.nuisances.repeats]
            return replace(fit.nuisances, repeats=repeats).scores
    return default_scores(short, subject.fits.seed, subject.estimator.n_jobs)


def _stages_without(stages: Stages, short: Sample, columns: list[int]) -> Stages:
    layout = stages.layout
    if layout.strata is not None and set(columns) & set(layout.strata.columns):
        layout = replace(layout, strata=find_strata(short, with_categories=True))
    return replace(stages, sample=short, sharing=Sharing(), layout=layout, used={})


def gains(long: Elements, short: Elements) -> tuple[float, float]:
    """c_y and c_d of a confounder that adds as much to the covariates as the benchmark adds to the others."""
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = np.divide([short.noise.value, long.weight.value], [long.noise.value, short.weight.value])
    outcome, treatment = np.clip(ratios - 1, 0, STRONGEST)
    return outcome, treatment
