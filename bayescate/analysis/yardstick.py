"""Held-out scores for any fit, against which its estimates are measured."""

from bayescate.core.sample import Sample
from bayescate.core.scores import Scores
from bayescate.core.treatments import Arms
from bayescate.frequentist.learners.s_learner import SLearner
from bayescate.frequentist.learners.t_learner import TLearner


def default_scores(sample: Sample, seed: int, n_jobs: int | None) -> Scores:
    judge = TLearner if isinstance(sample.treatment_kind, Arms) else SLearner
    return judge(n_jobs=n_jobs, progressbar=False).fit_sample(sample, seed).result_.scores()
