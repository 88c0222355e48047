"""`compare`, and the result that it returns."""

import os
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from bayescate.analysis.design import shared_design
from bayescate.analysis.fitting import fit_all
from bayescate.analysis.methods import DEFAULT_METHODS, named_methods
from bayescate.core.estimator import Estimator
from bayescate.core.seeds import root_seed
from bayescate.core.writing import atomic_path
from bayescate.data.frames import as_column, as_frame, finite_numbers, shared_index
from bayescate.data.notices import require_share
from bayescate.data.sample import check_sample
from bayescate.report.analysis_plots import AnalysisPlots
from bayescate.report.findings import cautions, findings, number
from bayescate.report.page import render_page, render_summary


class Comparison(AnalysisPlots):
    """Several methods' effects on one data set. Tables are methods; so are plots, which return Matplotlib axes.

    Attributes
    ----------
    effects : an xarray Dataset of `estimate`, `lower` and `upper` by `estimator` and `row`. Its coordinate `rows`
        says for each method whether the estimates are "in-sample" or "held-out".
    estimators : the fitted estimators by name.
    failures : the error of each method that failed.
    warnings : what to bear in mind, by method.
    """

    def to_html(
        self, path: str | os.PathLike[str] | None = None, *, title: str | None = None, notes: Sequence[str] = ()
    ) -> str | None:
        """Write the report as one self-contained page, or with no path return it. `notes` are added at its end."""
        if path is None:
            return render_page(self, title, list(notes))
        with atomic_path(path) as temporary:
            temporary.write_text(render_page(self, title, list(notes)), encoding="utf-8")
        return None

    def __repr__(self) -> str:
        paragraphs = [*findings(self), *(f"Warning. {caution}" for caution in cautions(self))]
        return "\n\n".join(
            [*(textwrap.fill(text, 100) for text in paragraphs), self.summary().to_string(float_format=number)]
        )

    def _repr_html_(self) -> str:
        return render_summary(self)


def compare(
    estimators: Mapping[str, Estimator] | Sequence[Estimator] | None = None,
    X: Any = None,
    treatment: Any = None,
    outcome: Any = None,
    *,
    control: Any = None,
    propensity: Any = None,
    cluster: Any = None,
    sample_weight: Any = None,
    true_effect: Any = None,
    out_of_fold: bool = False,
    level: float = 0.95,
    random_state: Any = None,
    n_jobs: int | None = None,
    progressbar: bool | None = None,
) -> Comparison:
    """Put several methods' effects side by side. The data arguments are those of `fit`.

    Parameters
    ----------
    estimators : by name, or a list. Copies of the unfitted ones are fitted, sharing their nuisance fits. None means
        BCF, and the DR- and X-learners with 100 resamples. A method that fails is left out, with a warning.
        A fitted one is fitted anew if it lacks the `propensity`, `cluster` or `sample_weight` given here. Where
        those are not given, the ones on which all fitted estimators agree are used.
    true_effect : each row's effect, in a simulation.
    out_of_fold : refit the Bayesian models by fold, so that their estimates are held-out and can be validated.
    level : of the intervals.
    random_state : the seed of the estimators that have none.
    n_jobs, progressbar : if given, these replace the unfitted estimators' own.
    """
    named = _by_name(named_methods(DEFAULT_METHODS, 100) if estimators is None else estimators)
    require_share("level", level)
    design = {"propensity": propensity, "cluster": cluster, "sample_weight": sample_weight}
    if fitted := {name: one._sample for name, one in named.items() if one.__sklearn_is_fitted__()}:
        design |= shared_design(fitted, [name for name, value in design.items() if value is None], len(as_frame(X)))
    sample = check_sample(X, treatment, outcome, control, **design)
    truth = None
    if true_effect is not None:
        truth = finite_numbers(as_column(true_effect, "true_effect", len(sample.kept)), "true_effect")
        shared_index(len(sample.kept), X=X, true_effect=true_effect)
    seed = root_seed(random_state)
    options = {name: value for name, value in (("n_jobs", n_jobs), ("progressbar", progressbar)) if value is not None}
    return Comparison(fit_all(named, sample, seed, **options), sample, truth, level, out_of_fold, seed)


def _by_name(estimators: Any) -> dict[str, Estimator]:
    estimators = [estimators] if isinstance(estimators, Estimator) else estimators
    members = list(estimators.values()) if isinstance(estimators, Mapping) else estimators
    if not (isinstance(members, list | tuple) and members and all(isinstance(one, Estimator) for one in members)):
        raise ValueError(
            "compare's first argument is the estimators, such as {'BCF': BCF(), 'DR': Bootstrap(DRLearner())}. "
            "Pass None for the default set: compare(None, X, treatment, outcome)."
        )
    if isinstance(estimators, Mapping):
        return {str(name): estimator for name, estimator in estimators.items()}
    names = [type(getattr(one, "estimator", one)).__name__ for one in members]
    return {
        f"{name} {k + 1}" if names.count(name) > 1 else name: one
        for k, (name, one) in enumerate(zip(names, members, strict=True))
    }
