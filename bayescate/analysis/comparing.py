"""`compare`"""

from collections.abc import Hashable, Mapping, Sequence

from bayescate.analysis.compared import effects_dataset
from bayescate.analysis.comparison import Comparison
from bayescate.analysis.design import shared_design
from bayescate.analysis.fitting import Fits, fit_all
from bayescate.analysis.methods import default_methods, named_methods
from bayescate.analysis.tables.truth import Truth
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
from bayescate.core.sample import check_sample
from bayescate.core.seeds import root_seed
from bayescate.core.treatments import Offer
from bayescate.core.treatments.overlap import POOR_OVERLAP
from bayescate.data.aliases import ColumnLike, Seed, TableLike
from bayescate.data.frames import as_frame
from bayescate.data.notices import require_share, warn

type Estimators = Mapping[str, Estimator] | Sequence[Estimator] | Estimator


@documented_like(Estimator.fit)
def compare(
    estimators: Estimators | None = None,
    X: TableLike = None,
    treatment: ColumnLike = None,
    outcome: ColumnLike = None,
    *,
    control: Hashable = None,
    propensity: TableLike = None,
    cluster: ColumnLike = None,
    sample_weight: ColumnLike = None,
    instrument: ColumnLike = None,
    true_effect: TableLike = None,
    out_of_fold: bool = False,
    level: float = 0.95,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progressbar: bool | None = None,
) -> Comparison:
    """Fit several methods to one study, and put their effects side by side.

    Parameters
    ----------
    estimators : dict, list or estimator, optional
        The methods. The default is BCF, and the DR- and X-learners with 100 resamples; for a dose or an instrument, the
        R-learner and the causal forest take the place of those two. Copies of the unfitted ones are fitted, sharing
        their models of the outcome and the propensity. A method that fails is left out, with a warning.

        A fitted one is fitted anew if it lacks the `propensity`, `cluster` or `sample_weight` given here. Where those
        are not given, the ones on which all fitted estimators agree are used.
    true_effect : array-like, DataFrame, dict or callable, optional
        Each row's effect, in a simulation. For several arms, a frame or a mapping by arm. For a dose, a function of two
        doses.
    out_of_fold : bool, default=False
        Whether to refit the Bayesian models in full by fold, so that the rows' estimates and intervals are held-out.
        Validation does not need this.
    level : float, default=0.95
        The level of the intervals.
    random_state : int or numpy.random.Generator, optional
        The seed of the estimators that have none.
    n_jobs : int, optional
        The number of cores, in place of the unfitted estimators' own.
    progressbar : bool, optional
        Whether to show progress, in place of the unfitted estimators' own choice.

    Returns
    -------
    Comparison
        The methods' effects, with tables, plots and a report.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> methods = {"T": bc.TLearner(), "DR": bc.DRLearner()}
    >>> result = bc.compare(methods, study.X, study.treatment, study.outcome, propensity=0.5, random_state=0)
    >>> list(result.summary().index)
    ['T', 'DR']
    """
    named = {} if estimators is None else _by_name(estimators)
    require_share("level", level)
    design = {"propensity": propensity, "cluster": cluster, "sample_weight": sample_weight}
    if fitted := {name: one.result_.sample for name, one in named.items() if one.__sklearn_is_fitted__()}:
        shared = shared_design(fitted, [name for name, value in design.items() if value is None], len(as_frame(X)))
        if "propensity" in shared and isinstance(offer := next(iter(fitted.values())).treatment_kind, Offer):
            shared["propensity"] = offer.turned(shared["propensity"])
        design |= shared
    sample = check_sample(X, treatment, outcome, control, instrument=instrument, **design)
    truth = None if true_effect is None else Truth.of(true_effect, sample, X)
    fits = Fits(sample, level, root_seed(random_state), truth)
    options = {name: value for name, value in (("n_jobs", n_jobs), ("progressbar", progressbar)) if value is not None}
    fit_all(named or named_methods(default_methods(sample.designs), 100), fits, out_of_fold, **options)
    contrasts, columns = sample.treatment_kind.usual_contrasts(), {}
    for name in list(fits.estimators):
        with fits.surviving(name):
            columns[name] = [fits.effect(name, contrast) for contrast in contrasts]
    for problem in _distinct_problems(fits.warnings):
        warn(problem)
    by_contrast = zip(contrasts, zip(*columns.values(), strict=True), strict=True)
    return Comparison(fits, contrasts, [effects_dataset(fits, *pair) for pair in by_contrast])


def _distinct_problems(by_method: Mapping[str, list[str]]) -> list[str]:
    """Each problem once, after the methods that have it. Poor overlap is the data's, whatever each method counts."""
    shared: dict[str, tuple[str, list[str]]] = {}
    for name, problems in by_method.items():
        for problem in problems:
            kind = POOR_OVERLAP if problem.startswith(POOR_OVERLAP) else problem
            shared.setdefault(kind, (problem, []))[1].append(name)
    return [f"{', '.join(names)}: {problem}" for problem, names in shared.values()]


def _by_name(estimators: Estimators) -> dict[str, Estimator]:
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
