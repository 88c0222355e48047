"""A posterior whose effects are those on compliers. Its outcomes are means at each value of the instrument."""

from functools import cached_property

import numpy as np

from bayescate.bayes.design import Design
from bayescate.bayes.posterior.corrections import BayesianBootstrap
from bayescate.bayes.posterior.draws import Posterior
from bayescate.bayes.structure import Inputs
from bayescate.core.compliers.scores import ComplierScores
from bayescate.core.results import NewRows
from bayescate.core.seeds import stream
from bayescate.core.treatments import Contrast

MEAN_DRAWS = 50


class CompliersPosterior(Posterior):
    @cached_property
    def scores(self) -> ComplierScores:
        """From the posterior's mean outcomes."""
        design, few = self.design, self.thinned(-(-len(self) // MEAN_DRAWS))

        def means(block: slice) -> np.ndarray:
            draws = list(few.outcomes(self.training_rows[block], 0, 1))
            if design.sample.cluster is not None and design.form.cluster_slopes:
                for offer in (0, 1):
                    multiplier = design.slope_multiplier(offer, design.propensity[block])
                    draws[offer] = draws[offer] + few.cluster_terms(design.sample.cluster[block], multiplier)
            return np.mean(draws, 1, float)

        outcomes = design.units[0] + design.units[1] * np.hstack(list(few.in_blocks(means, len(design.sample), 1)))
        return ComplierScores.of(design.scores_of(design.sample, outcomes), design.compliance)

    def averaged(self, block: slice, contrast: Contrast) -> np.ndarray:
        compliance = self.design.compliance
        shares = compliance.divisors(compliance.gap)
        return super().averaged(block, contrast) * shares[block] / np.average(shares, 0, compliance.sample.weights)

    def fitted(self, block: slice) -> np.ndarray:
        inputs = Inputs(*(values[block] for values in self.design.inputs))
        return self.design.offset + self.structure(self.term, inputs)

    def corrected(self, seed: int, n_jobs: int | None) -> Posterior:
        """Shift each draw so that the outcome less its effects is unrelated to the offer, under bootstrap weights."""
        design, sample, offer = self.design, self.design.sample, self.scores.offer
        (contrast,), spread = sample.treatment_kind.usual_contrasts(), design.units[1]
        chance, uptake = offer.propensity, design.compliance.scores
        outcome = (sample.outcome - offer.baseline - chance * offer.coefficients[:, 0]) / spread
        taken = uptake.sample.outcome - uptake.baseline - chance * design.compliance.gap
        weight = offer.assignment.contrast_weight(contrast)
        if offer.comparable is not None:
            weight = weight * offer.comparable / np.average(offer.comparable, weights=sample.weights)
        dirichlet = BayesianBootstrap(self, seed, "correction")

        def sums(block: slice) -> np.ndarray:
            effects = self.effects(self.training_rows[block], contrast)
            scores = weight[block] * (outcome[block] - effects * taken[block])
            return np.array([scores, scores * dirichlet(block)]) @ sample.weights[block]

        plain, resampled = sum(self.in_blocks(sums, len(sample), n_jobs), np.zeros(1)) / sample.weights.sum()
        shift = (resampled - resampled.mean() + plain.mean()) / design.compliance.divisor
        doubt = design.target.std() * stream(seed, "compliers").standard_normal(len(self))
        return self.adjusted(compliers=np.column_stack([shift, doubt - doubt.mean()]).astype(np.float32))

    def _inputs(self, given: Inputs) -> Inputs:
        without, offered = self.design.uptake_at(given.x)
        expected, at_offer = (without + (offered - without) * one[:, 0] for one in (given.propensity, given.columns))
        return given._replace(columns=at_offer[:, None], expected=expected)

    def _adjustment(self, rows: NewRows, contrast: Contrast) -> np.ndarray | float:
        draws, compliance = self.adjustments, self.design.compliance
        if not draws.by_name():
            return 0.0
        gap = np.diff(self.design.uptake_at(rows.x), axis=0)[0]
        # The other adjustments are to the effect of the offer.
        total = super()._adjustment(rows, contrast) / compliance.divisors(gap)
        if draws.compliers is None:
            return total
        return total + contrast.vector * (draws.compliers[:, :1] + draws.compliers[:, 1:] * compliance.lack(gap))


def kind_of_posterior(design: Design) -> type[Posterior]:
    return Posterior if design.uptake is None else CompliersPosterior
