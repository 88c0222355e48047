"""Everything that is settled before sampling."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from bayescate.bayes.adaptations.absence import Absence, Distances, measure_absence
from bayescate.bayes.adaptations.blocks import Blocks, fit_blocks
from bayescate.bayes.adaptations.clusters import cluster_context, within_cluster_propensity
from bayescate.bayes.adaptations.coding import Pilot, learn_coding
from bayescate.bayes.adaptations.level import fit_level
from bayescate.bayes.adaptations.noise import NoiseSpread, study_noise
from bayescate.bayes.adaptations.tails import Tails, fit_tails
from bayescate.bayes.propensity import ForestPropensity, PropensityModel, estimate_propensity, fit_propensity_forest
from bayescate.bayes.structure import CENTRED, Coding, Inputs
from bayescate.core.clusters import treated_within_clusters
from bayescate.core.sample import Sample
from bayescate.core.treatments.overlap import Overlap
from bayescate.trees.layout import Floats
from bayescate.trees.predict import predict
from bayescate.trees.scaling import Scaling

COUNTS = ("poisson", "negative_binomial")


class Form(NamedTuple):
    """Which optional parts a model has. All are off in a fit that was saved in format 1."""

    extra_terms: bool = False  # beside μ and τ, or f
    level: bool = False
    blocked: bool = False
    cluster_slopes: bool = False
    robust_groups: bool = False  # averages are corrected group by group, and rows share a correction equally
    coding: Coding = CENTRED


@dataclass(frozen=True, eq=False)
class Design:
    """The data and what is estimated from it in advance. Forests split on the first columns of (x, ê, d)."""

    sample: Sample
    likelihood: str
    propensity: np.ndarray
    propensity_model: PropensityModel
    scaling: Scaling
    offset: float  # what the linear predictor is centred on
    form: Form
    noise: NoiseSpread | None = None
    capped_outcome: np.ndarray | None = None
    tails: Tails | None = None
    level_tables: Floats | None = None
    context: np.ndarray | None = None  # (cluster, 2)
    blocks: Blocks | None = None
    absence: Absence | None = None

    @cached_property
    def scaled(self) -> Floats:
        return self.scaling(np.column_stack([self.sample.x, self.propensity, self.sample.treatment]))

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.sample.x, self.propensity, self.sample.treatment, self.level_at(self.sample.x))

    @cached_property
    def power(self) -> np.ndarray:
        """Of each row's likelihood."""
        return self.sample.power_for(self.target)

    @property
    def noise_spread(self) -> np.ndarray:
        return np.ones(len(self.sample)) if self.noise is None else self.noise.training

    @property
    def units(self) -> tuple[float, float]:
        """The outcome is the first plus the second times the model's mean."""
        return (0.0, 1.0) if self.likelihood in COUNTS else (self.sample.centre, self.sample.spread)

    @property
    def target(self) -> np.ndarray:
        """The outcome as the model's mean measures it."""
        return self.sample.outcome if self.likelihood in COUNTS else self.sample.standard_outcome

    @property
    def fitted_target(self) -> np.ndarray:
        return self.target if self.capped_outcome is None else self.capped_outcome

    @property
    def needs_correction(self) -> bool:
        """Whether the likelihood weights rows otherwise than their average does."""
        by_design = self.sample.weight, self.sample.cluster, self.blocks
        return any(part is not None for part in (self.capped_outcome, *by_design))

    @cached_property
    def assignment(self) -> np.ndarray:
        """The chance of treatment given all that is known of a row, its cluster included."""
        return self.propensity if self.context is None else within_cluster_propensity(self.sample, self.propensity)

    @cached_property
    def distances(self) -> Distances | None:
        return None if self.absence is None else Distances(self.absence, self.sample, self.scaling)

    def spreads_at(self, x: np.ndarray) -> Floats:
        """The noise's relative spread: (arm, row)."""
        return (np.ones((2, len(x))) if self.noise is None else self.noise.by_arm(x, self.scaling)).astype(np.float32)

    def level_at(self, x: np.ndarray) -> Floats:
        """Where noise is uneven, its spread tracks the level of an outcome such as spending better than a mean does."""
        if self.level_tables is None:
            return self.spreads_at(x).mean(0) if self.form.level else np.zeros(len(x), np.float32)
        covariates = self.scaling.first(x.shape[1])
        return predict(self.level_tables, covariates(x), covariates.kinds)[0]


class Choices(NamedTuple):
    likelihood: str
    noise: str
    classifier: Any
    learns_scales: bool  # whether the sampler can shrink a forest away
    learns_coding: bool


def prepare(sample: Sample, choices: Choices, seed: int, n_jobs: int | None) -> Design:
    likelihood, overlap = choices.likelihood, Overlap.of(sample.treatment)
    covariates = Scaling.of(sample.x, sample.encoder.levels)
    propensity, model = estimate_propensity(sample, covariates, choices.classifier, seed, n_jobs)
    propensity = overlap.clip(propensity)
    scaling = covariates.joined(Scaling.of(np.column_stack([propensity, sample.treatment])))
    blocks, absence = fit_blocks(sample, propensity, covariates, seed), None
    if not overlap.supported(propensity).all():
        own = isinstance(model, ForestPropensity) and model
        tables = own.tables if own else fit_propensity_forest(sample, covariates, seed)
        absence = measure_absence(sample, tables, covariates)
    form = Form(
        extra_terms=choices.learns_scales,
        level=choices.learns_scales and likelihood == "normal",
        blocked=blocks is not None,
        cluster_slopes=treated_within_clusters(sample),
        robust_groups=True,
    )
    offset, context = centre_of(sample, likelihood, sample.weight), cluster_context(sample, propensity)
    design = Design(
        sample, likelihood, propensity, model, scaling, offset, form, context=context, blocks=blocks, absence=absence
    )
    if likelihood == "normal" and choices.noise != "even":
        design = _with_noise(design, choices.noise == "uneven", seed, n_jobs)
    if form.level and design.noise is None:
        design = replace(design, level_tables=fit_level(sample, design.fitted_target, covariates, seed))
    if choices.learns_scales and choices.learns_coding:
        coding, follows_level = learn_coding(_pilot_of(design), seed, n_jobs)
        design = replace(design, form=form._replace(coding=coding))
        # Where it is of little use, chains would disagree on whether to use it.
        if design.noise is None and not follows_level:
            design = replace(design, form=design.form._replace(level=False), level_tables=None)
    return design


def _pilot_of(design: Design) -> Pilot:
    inputs, probit = design.inputs._replace(blocked=design.form.blocked), design.likelihood == "probit"
    covariates = design.scaled[:, :-1], design.scaling.kinds[:-1]
    return Pilot(*covariates, inputs, design.fitted_target, design.power, design.noise_spread, probit, design.offset)


def centre_of(sample: Sample, likelihood: str, weights: np.ndarray | None) -> float:
    if likelihood in COUNTS:
        return float(np.log(np.average(sample.outcome, weights=weights)))
    mean = float(np.average(sample.standard_outcome, weights=weights))
    return float(ndtri(mean)) if likelihood == "probit" else mean * sample.binary


def _with_noise(design: Design, always: bool, seed: int, n_jobs: int | None) -> Design:
    sample, scaled, kinds = design.sample, design.scaled, design.scaling.kinds
    spread, capped = study_noise(sample, scaled, kinds, seed, n_jobs, always)
    if capped is None:
        return design
    design = replace(design, noise=spread, capped_outcome=capped)
    return replace(design, tails=fit_tails(sample, (design.target - capped) / design.noise_spread, scaled, kinds, seed))
