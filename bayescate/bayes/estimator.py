"""What BCF and causal BART share: from a sample to a posterior, and from a posterior to effects."""

import os
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, ClassVar, Self

import xarray as xr
from sklearn.utils.validation import check_is_fitted

from bayescate.bayes.adaptations.propensity import FOLDS
from bayescate.bayes.design import Choices, Design, plain_form, prepare
from bayescate.bayes.fitting.sampling import Plan, draw_posterior, plan_for, with_keys
from bayescate.bayes.likelihoods import LIKELIHOODS, Likelihood
from bayescate.bayes.posterior import inference_data, storage
from bayescate.bayes.posterior.account import adaptations_of, describe_noise
from bayescate.bayes.posterior.diagnostics import Convergence, Diagnosis, figures_of
from bayescate.bayes.posterior.draws import Posterior
from bayescate.bayes.posterior.result import CompliersResult, PosteriorResult
from bayescate.bayes.structure import Form, Structure
from bayescate.core.estimator import Estimator, document_parameters
from bayescate.core.memory import require_memory
from bayescate.core.models import check_model
from bayescate.core.sample import Sample, check_sample, require_arms
from bayescate.core.survival.correction import allowing_for_censoring
from bayescate.core.treatments import Arms
from bayescate.data.aliases import ColumnLike, Model, Seed, Setting, TableLike
from bayescate.data.notices import require_choice, require_count
from bayescate.trees.layout import empty_forest
from bayescate.trees.prior import TreePrior

if TYPE_CHECKING:
    import pymc as pm


@dataclass(eq=False, repr=False)
class BayesianEstimator(Estimator):
    """chains : number of chains.
    draws, tune : kept and warm-up draws of each chain; 250 and 120 by default, or 500 and 1,000 with pymc-bart.
    thin : sweeps over the trees for each draw. If neither this nor `draws` is given, it doubles until the
        chains converge or a limit on the work is reached.
    sampler : "gibbs", or "pymc-bart" for its prior and particle sampler.
    likelihood : "auto" (probit for an outcome of two values, negative binomial for `Counts`, else normal),
        "normal", "probit", "poisson" or "negative_binomial".
    noise : "auto" detects noise that varies between rows or has heavy tails. "even" assumes neither, and
        "uneven" always estimates the spread.
    propensity_model : a classifier to cross-fit, or for a dose a regressor. A forest by default.
    random_state, n_jobs, progressbar : the seed, the number of cores (-1 for all) and whether to show progress.
    """

    _: KW_ONLY
    chains: int = 4
    draws: int | None = None
    tune: int | None = None
    thin: int | None = None
    sampler: str = "gibbs"
    likelihood: str = "auto"
    noise: str = "auto"
    propensity_model: Model = None
    random_state: Seed = None
    n_jobs: int | None = -1
    progressbar: bool = True
    _saved_as: ClassVar[str]
    _learns_coding: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        document_parameters(cls, BayesianEstimator)

    def build_model(
        self,
        X: TableLike,
        treatment: ColumnLike,
        outcome: ColumnLike,
        *,
        control: Hashable = None,
        propensity: TableLike = None,
        cluster: ColumnLike = None,
        sample_weight: ColumnLike = None,
        instrument: ColumnLike = None,
    ) -> "pm.Model":
        """The `pm.Model` that `fit` would draw from, not yet sampled."""
        sample = check_sample(X, treatment, outcome, control, propensity, cluster, sample_weight, instrument)
        self.check(sample)
        design = self._prepare(allowing_for_censoring(sample), self.root_seed())
        return _write(self.sampler, self._describe(design.form), design)

    @property
    def model_(self) -> "pm.Model":
        """The `pm.Model` of the fit."""
        check_is_fitted(self)
        if "_model" not in self.__dict__:
            self._model = _write(self._plan.sampler, self._posterior.structure, self._posterior.design, self._posterior)
        return self._model

    @property
    def result_(self) -> PosteriorResult:
        kind = PosteriorResult if self._sample.uptake is None else CompliersResult
        return kind(self._posterior, self._convergence, self._plan, self._seed, self.n_jobs)

    def effect_draws(
        self,
        X: TableLike = None,
        *,
        treatment: ColumnLike = None,
        against: ColumnLike = None,
        propensity: TableLike = None,
    ) -> xr.DataArray:
        """Posterior draws of each row's `effect`: (chain, draw, row). Without X, the rows are those of the fit."""
        question = self._question(X, treatment, against, propensity)
        coords = {name: self.idata_["posterior"][name].to_numpy() for name in ("chain", "draw")}
        return self._labelled_draws(question, coords)

    def diagnose(self) -> Diagnosis:
        """Convergence and overlap: a verdict, the figures and the remedy."""
        check_is_fitted(self)
        design = self._posterior.design
        overlaps = self._sample.assignment(design.propensity).problem() is None
        figures, problems = figures_of(self._convergence), tuple(self.result_.problems())
        return Diagnosis(
            self._convergence.holds(),
            overlaps,
            figures,
            self.unsupported_rows_,
            describe_noise(design),
            problems,
            adaptations_of(self._posterior),
            None if design.uptake is None else design.compliance.summary(),
        )

    def compute_log_likelihood(self) -> xr.DataTree:
        """Add the `log_likelihood` group, which `az.loo` needs, to `idata_` and return it."""
        check_is_fitted(self)
        self.idata_["log_likelihood"] = inference_data.log_likelihood(self._posterior, self.n_jobs)
        return self.idata_

    def sample_posterior_predictive(self) -> xr.DataTree:
        """Add the `posterior_predictive` group, which `az.plot_ppc_dist` needs, to `idata_` and return it."""
        check_is_fitted(self)
        self.idata_["posterior_predictive"] = inference_data.posterior_predictive(
            self._posterior, self._seed, self.n_jobs
        )
        return self.idata_

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its training data, to one netCDF file that `bayescate.load` opens."""
        check_is_fitted(self)
        fit = storage.SavedFit(
            self._saved_as, self._fitted_with, self._seed, self._plan, self._convergence, self.file_reading_
        )
        storage.write(path, fit, self._posterior.design, self.idata_)

    def restore(self, fit: storage.SavedFit, design: Design, idata: xr.DataTree) -> Self:
        """Take on what `save` wrote. `bayescate.load` calls this."""
        posterior = inference_data.from_inference_data(idata, self._describe(design.form), design)
        if "draw_key" not in posterior.variables:
            posterior = with_keys(posterior, fit.seed)
            keys = posterior.by_chain(posterior.variables["draw_key"])
            idata["posterior/draw_key"] = xr.DataArray(keys, dims=("chain", "draw"))
        self._adopt(posterior, fit.convergence, fit.plan, fit.seed, idata)
        self.file_reading_ = fit.file_reading
        return self

    def __getstate__(self) -> dict[str, Setting]:
        return {name: value for name, value in super().__getstate__().items() if name != "_model"}

    def _describe(self, form: Form) -> Structure:
        raise NotImplementedError

    def _plan_for(self, sample: Sample) -> Plan:
        return plan_for(self.sampler, len(sample), self.chains, self.tune, self.draws, self.thin)

    def _check(self, sample: Sample) -> None:
        require_choice("sampler", self.sampler, ("gibbs", "pymc-bart"))
        require_choice("likelihood", self.likelihood, ("auto", *LIKELIHOODS))
        require_choice("noise", self.noise, ("auto", "even", "uneven"))
        require_count("chains", self.chains)
        for name, least in (("draws", 8), ("tune", 0), ("thin", 1)):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), least)
        for name, value in self.get_params(deep=False).items():
            if name.endswith("prior") and not isinstance(value, TreePrior):
                raise ValueError(f"{name} must be a TreePrior, such as TreePrior(trees=50), not {value!r}.")
        choices = self._choices(sample)
        _check_likelihood(sample, choices.likelihood, self.sampler, self.noise)
        if sample.propensity is None and self.propensity_model is not None:
            binary = isinstance(sample.treatment_kind, Arms)
            check_model(self.propensity_model, "propensity_model", binary=binary, weighted=sample.weight is not None)
            require_arms(sample, FOLDS, "The folds of propensity_model need", "Use the default, or give propensity=.")
        plan, largest = self._plan_for(sample), self._describe(plain_form(sample, choices))
        trees = sum(prior.trees for prior in largest.forests.values())
        trace = plan.chains * (plan.tune + plan.draws) * empty_forest(trees, sample.encoder.levels).nbytes
        scratch = len(sample) * (32 * sample.x.shape[1] + 200 * min(plan.chains, os.cpu_count() or 1))
        require_memory(trace + scratch, "This fit", "Keep fewer draws and raise thin instead, or use fewer rows.")

    def _choices(self, sample: Sample) -> Choices:
        usual = "probit" if sample.binary and sample.uptake is None else "normal"
        if sample.exposure is not None and sample.uptake is None:
            usual = "negative_binomial"
        likelihood = LIKELIHOODS[usual if self.likelihood == "auto" else self.likelihood]
        # The short chains that learn the coding have no stand-in for a likelihood.
        learns_coding = self._learns_coding and not likelihood.augmented
        return Choices(likelihood, self.noise, self.propensity_model, self.sampler == "gibbs", learns_coding)

    def _prepare(self, sample: Sample, seed: int) -> Design:
        return prepare(sample, self._choices(sample), seed, self.n_jobs, self._label)

    def _fit(self, sample: Sample, seed: int) -> None:
        design, plan = self._prepare(sample, seed), self._plan_for(sample)
        result = draw_posterior(self._describe(design.form), design, plan, seed, self.n_jobs, self._label("sampling"))
        self._adopt(*result, seed, inference_data.to_inference_data(result[0], seed, self.n_jobs))

    def _adopt(self, posterior: Posterior, convergence: Convergence, plan: Plan, seed: int, idata: xr.DataTree) -> None:
        self._sample, self._posterior, self._convergence = posterior.design.sample, posterior, convergence
        self._plan, self._seed, self._fitted_with = plan, seed, self.get_params(deep=False)
        self.idata_ = idata


def _check_likelihood(sample: Sample, likelihood: Likelihood, sampler: str, noise: str) -> None:
    if sample.time is not None and not likelihood.additive:
        raise ValueError(f"Survival times do not take likelihood={likelihood.name!r}. Leave it at 'auto'.")
    if sample.uptake is not None and not (likelihood.additive and sampler == "gibbs"):
        raise ValueError("An instrument needs sampler='gibbs' and likelihood='normal' or 'auto'. Leave both out.")
    likelihood.check(sample)
    if not likelihood.additive and noise == "uneven":
        raise ValueError(f"noise='uneven' is for the normal likelihood, not {likelihood.name!r}. Leave it at 'auto'.")


def _write(sampler: str, structure: Structure, design: Design, fitted: Posterior | None = None) -> "pm.Model":
    if sampler == "pymc-bart":
        from bayescate.bayes.fitting.particle import write_particle_model

        return write_particle_model(structure, design, fitted)
    from bayescate.bayes.model import write_model

    return write_model(structure, design, fitted=fitted)
