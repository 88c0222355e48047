"""Everything that is settled before sampling."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescate.bayes.adaptations.absence import Absence, Distances, find_absences
from bayescate.bayes.adaptations.blocks import Blocks, fit_blocks
from bayescate.bayes.adaptations.clusters import cluster_context
from bayescate.bayes.adaptations.coding import Pilot, learn_coding
from bayescate.bayes.adaptations.level import fit_level
from bayescate.bayes.adaptations.noise import NoiseSpread, study_noise
from bayescate.bayes.adaptations.propensity import PropensityModel, estimate_propensity
from bayescate.bayes.adaptations.tails import Tails, fit_tails
from bayescate.bayes.adaptations.uptake import Uptake, fit_uptake
from bayescate.bayes.likelihoods import Likelihood
from bayescate.bayes.structure import OWN_SHARE, Coding, Form, Inputs
from bayescate.core.clusters import treated_within_clusters
from bayescate.core.compliers.compliance import Compliance
from bayescate.core.parallel.progress import Labeller, stage
from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.core.treatments import Assignment, At
from bayescate.core.treatments.base import by_column
from bayescate.data.aliases import Model
from bayescate.trees.layout import Floats
from bayescate.trees.predict import predict
from bayescate.trees.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Design:
    """The data and what is estimated from it in advance. Forests split on the first columns of (x, ê, treatment)."""

    sample: Sample
    likelihood: Likelihood
    propensity: np.ndarray
    propensity_model: PropensityModel
    scaling: Scaling
    offset: float  # what the linear predictor is centred on
    form: Form
    noise: NoiseSpread | None = None
    capped_outcome: np.ndarray | None = None
    tails: Tails | None = None
    level_tables: Floats | None = None
    context: np.ndarray | None = None  # (cluster, term)
    blocks: Blocks | None = None
    absences: tuple[Absence, ...] = ()
    uptake: Uptake | None = None

    @cached_property
    def scaled(self) -> Floats:
        return self.scaling(np.column_stack([self.sample.x, self.propensity, self.sample.treatment]))

    @property
    def propensity_columns(self) -> range:
        """Where `scaled` holds an estimated propensity."""
        first = self.sample.x.shape[1]
        return range(first, first + self.sample.treatment_kind.width * (self.sample.propensity is None))

    @cached_property
    def noise_scaling(self) -> Scaling:
        """Of (x, treatment). The forests for the noise leave out the propensity, so that new rows need none."""
        return self.scaling.take(np.r_[: self.sample.x.shape[1], -1])

    @cached_property
    def inputs(self) -> Inputs:
        sample = self.sample
        columns = sample.treatment_kind.columns(sample.treatment)
        inputs = Inputs(sample.x, by_column(self.propensity), sample.treatment, columns, self.level_at(sample.x))
        if sample.uptake is None:
            return inputs
        uptake = self.compliance.scores
        expected = uptake.baseline + self.propensity * self.compliance.gap
        return inputs._replace(columns=sample.uptake[:, None], expected=expected, surprise=uptake.residual)

    def redrawn_inputs(self, rng: np.random.Generator) -> Inputs:
        """Under one draw of the chance of uptake, so that doubt about it reaches the effects."""
        assert self.uptake is not None
        sample, covariates = self.sample, self.sample.x.shape[1]
        draw = int(rng.integers(self.uptake.tables.shape[1]))
        chances = self.uptake.chances(self.scaled[:, :covariates], self.scaling.first(covariates), draw)
        return self.inputs._replace(surprise=sample.uptake - np.choose(sample.treatment.astype(int), chances))

    def uptake_at(self, x: np.ndarray) -> np.ndarray:
        """Its chance (offer, row)."""
        assert self.uptake is not None
        covariates = self.scaling.first(x.shape[1])
        return self.uptake.chances(covariates(x), covariates)

    @cached_property
    def compliance(self) -> Compliance:
        return Compliance(self.scores_of(self.sample.of_uptake, self.uptake_at(self.sample.x)))

    def scores_of(self, sample: Sample, means: np.ndarray) -> Scores:
        """Of these rows with some outcome, from its means (arm, row)."""
        kind, propensity, comparable = sample.treatment_kind, self.propensity, None
        if self.context is not None and sample.cluster is not None:
            propensity = kind.within(sample.cluster, sample.treatment, propensity)
            comparable = kind.comparable(sample.treatment, sample.cluster)[sample.cluster]
        return Scores(sample, propensity, means[0], (means[1:] - means[0]).T, comparable)

    @cached_property
    def power(self) -> np.ndarray:
        """Of each row's likelihood."""
        return self.sample.power_for(self.target)

    @cached_property
    def noise_spread(self) -> np.ndarray:
        return np.ones(len(self.sample)) if self.noise is None else self.noise.training

    @property
    def units(self) -> tuple[float, float]:
        return self.likelihood.units(self.sample)

    @property
    def target(self) -> np.ndarray:
        return self.likelihood.target(self.sample)

    @property
    def fitted_target(self) -> np.ndarray:
        return self.target if self.capped_outcome is None else self.capped_outcome

    @property
    def needs_correction(self) -> bool:
        """Whether the likelihood weights rows otherwise than their average does."""
        by_design = self.sample.weight, self.sample.cluster, self.blocks
        return any(part is not None for part in (self.capped_outcome, *by_design))

    @cached_property
    def assignment(self) -> Assignment:
        """Given all that is known of a row, its cluster included."""
        sample, propensity = self.sample, self.propensity
        if self.context is not None and sample.cluster is not None:
            propensity = sample.treatment_kind.within(sample.cluster, sample.treatment, propensity)
        return sample.assignment(propensity)

    @cached_property
    def anchors(self) -> np.ndarray:
        return self.sample.treatment_kind.anchors

    def blend(self, at: At) -> np.ndarray:
        """(anchor,) or (anchor, row): a curve in the treatment's columns is this mix of its values at the anchors."""
        kind = self.sample.treatment_kind
        wanted, known = (np.insert(kind.columns(values), 0, 1, -1).T for values in (at, self.anchors))
        return np.linalg.solve(known, wanted).round(12)

    def slope_multiplier(self, at: At, propensity: np.ndarray) -> np.ndarray:
        """What a cluster's own effect is multiplied by."""
        kind = self.sample.treatment_kind
        return (kind.columns(at) - by_column(propensity)) @ kind.common

    @cached_property
    def _distances(self) -> list[Distances]:
        return [Distances(absence, self.sample, self.scaling) for absence in self.absences]

    def wander(self, x: np.ndarray) -> np.ndarray:
        """(anchor, row): the sd of what the data cannot tell about each arm's mean, in sds of the outcome."""
        return sum((distances.wander(x) for distances in self._distances), np.zeros((len(self.anchors), len(x)), "f"))

    def spread_at(self, x: np.ndarray, at: float) -> Floats:
        """The noise's relative spread (row,)."""
        spread = np.ones(len(x)) if self.noise is None else self.noise.at(x, at, self.noise_scaling)
        return spread.astype(np.float32)

    def mean_spread_at(self, x: np.ndarray) -> Floats:
        return np.mean([self.spread_at(x, at) for at in self.anchors], 0)

    def level_at(self, x: np.ndarray) -> Floats:
        """Where noise is uneven, its spread tracks the level of an outcome such as spending better than a mean does."""
        if self.level_tables is None:
            return self.mean_spread_at(x) if self.form.level else np.zeros(len(x), np.float32)
        covariates = self.scaling.first(x.shape[1])
        return predict(self.level_tables, covariates(x), covariates.kinds)[0]


class Choices(NamedTuple):
    likelihood: Likelihood
    noise: str
    propensity_model: Model
    learns_scales: bool  # whether the sampler can shrink a forest away
    learns_coding: bool


def plain_form(sample: Sample, choices: Choices) -> Form:
    """As far as it is known before anything is fitted."""
    common = sample.treatment_kind.common
    # Columns outside the simplest effect are a dose's splines, which get ever rougher.
    own = OWN_SHARE / np.where(common, 1, 1 + np.arange(len(common))) if len(common) > 1 else np.empty(0)
    return Form(
        extra_terms=choices.learns_scales,
        level=choices.learns_scales and choices.likelihood.additive,
        cluster_slopes=treated_within_clusters(sample),
        robust_groups=True,
        coding=Coding(axis=tuple(common.tolist())),
        own_scales=tuple(own.tolist()),
        instrumented=sample.uptake is not None,
    )


def prepare(sample: Sample, choices: Choices, seed: int, n_jobs: int | None, label: Labeller) -> Design:
    likelihood, kind = choices.likelihood, sample.treatment_kind
    covariates = Scaling.of(sample.x, sample.encoder.levels)
    with stage(label("fitting the propensity") if sample.propensity is None else None):
        propensity, model = estimate_propensity(sample, covariates, choices.propensity_model, seed, n_jobs)
    levels = np.array([0] * kind.width + [kind.levels])
    scaling = covariates.joined(Scaling.of(np.column_stack([propensity, sample.treatment]), levels))
    blocks = fit_blocks(sample, by_column(propensity), covariates, seed)
    design = Design(
        sample,
        likelihood,
        propensity,
        model,
        scaling,
        likelihood.offset(sample, sample.weight),
        plain_form(sample, choices)._replace(blocked=blocks is not None),
        context=cluster_context(sample, by_column(propensity)),
        blocks=blocks,
        absences=find_absences(sample, propensity, model, covariates, seed, n_jobs),
    )
    if likelihood.additive and choices.noise != "even":
        with stage(label("fitting the noise")):
            design = _with_noise(design, choices.noise == "uneven", seed, n_jobs)
    if sample.uptake is not None:
        with stage(label("fitting the uptake")):
            form = design.form._replace(level=design.noise is not None)
            return replace(design, form=form, uptake=fit_uptake(sample, covariates, seed, n_jobs))
    with stage(label("choosing the model's form") if choices.learns_scales else None):
        if design.form.level and design.noise is None:
            design = replace(design, level_tables=fit_level(sample, design.fitted_target, covariates, seed))
        return _with_coding(design, seed, n_jobs) if choices.learns_scales and choices.learns_coding else design


def _with_noise(design: Design, always: bool, seed: int, n_jobs: int | None) -> Design:
    sample, kinds = design.sample, design.noise_scaling.kinds
    scaled = design.noise_scaling(np.column_stack([sample.x, sample.treatment]))
    spread, capped = study_noise(sample, scaled, kinds, seed, n_jobs, always)
    if capped is None:
        return design
    design = replace(design, noise=spread, capped_outcome=capped)
    return replace(design, tails=fit_tails(sample, (design.target - capped) / design.noise_spread, scaled, kinds, seed))


def _with_coding(design: Design, seed: int, n_jobs: int | None) -> Design:
    outcome = design.fitted_target, design.power, design.noise_spread, design.likelihood.latent, design.offset
    pilot = Pilot(design.scaled[:, :-1], design.scaling.kinds[:-1], design.inputs, design.form, *outcome)
    coding, follows_level = learn_coding(pilot, design.sample.treatment_kind, seed, n_jobs)
    form = design.form._replace(coding=coding)
    # Where the level is of little use, chains would disagree on whether to use it.
    if design.noise is None and not follows_level:
        return replace(design, form=form._replace(level=False), level_tables=None)
    return replace(design, form=form)
