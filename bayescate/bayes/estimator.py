"""What BCF and causal BART share: from a sample to a posterior, and from a posterior to effects."""

import importlib.util
import os
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import xarray as xr
from sklearn.utils.validation import check_is_fitted

from bayescate.bayes.adaptations.propensity import FOLDS
from bayescate.bayes.design import Choices, Design, plain_form, prepare
from bayescate.bayes.fitting.sampling import Plan, draw_posterior, plan_for, with_keys
from bayescate.bayes.fitting.shares import with_shares
from bayescate.bayes.likelihoods import LIKELIHOODS, Likelihood
from bayescate.bayes.posterior import inference_data, storage
from bayescate.bayes.posterior.account import adaptations_of, describe_noise
from bayescate.bayes.posterior.diagnostics import Convergence, Diagnosis, figures_of
from bayescate.bayes.posterior.draws import Posterior
from bayescate.bayes.posterior.result import CompliersResult, PosteriorResult
from bayescate.bayes.structure import Form, Structure
from bayescate.core.docstrings import documented_like
from bayescate.core.estimator import Estimator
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
    """A model of forests whose posterior gives the effects and their intervals.

    Parameters
    ----------
    chains : int, default=4
        The number of independent Markov chains.
    draws : int, optional
        The draws that each chain keeps: 250 by default, or 500 with `sampler="pymc-bart"`.
    tune : int, optional
        The warm-up draws that each chain discards: 120 by default, or 1,000 with `sampler="pymc-bart"`.
    thin : int, optional
        The sweeps over the trees for each draw. Raise it if the chains have not converged. If neither this nor `draws`
        is given, it doubles until they converge or a limit on the work is reached.
    sampler : {"gibbs", "pymc-bart"}, default="gibbs"
        This package's own sampler, or the prior and the particle sampler of pymc-bart.
    likelihood : {"auto", "normal", "probit", "poisson", "negative_binomial"}, default="auto"
        The outcome's distribution. "auto" is probit for an outcome of two values, negative binomial for `Counts`, and
        otherwise normal.
    noise : {"auto", "even", "uneven"}, default="auto"
        "auto" detects noise that varies between rows or has heavy tails, and allows for it. "even" assumes neither, and
        "uneven" always estimates each row's spread.
    propensity_model : scikit-learn estimator, optional
        A classifier for the chance of treatment, or for a dose a regressor. It is cross-fitted. A forest by default.
    random_state : int or numpy.random.Generator, optional
        The seed. Give one to get the same numbers in every run.
    n_jobs : int, default=-1
        The number of cores, or -1 for all. The numbers do not depend on it.
    progressbar : bool, default=True
        Whether to show progress.

    Attributes
    ----------
    idata_ : xarray.DataTree
        The draws, for ArviZ. Its group `posterior` holds the sample's average effect, the noise, a summary of
        each forest and the effects of a few rows. `effect_draws` gives those of any row.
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

    @documented_like(Estimator.fit)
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
        """Write the PyMC model that `fit` would draw from, to inspect it or to sample it yourself.

        Returns
        -------
        pymc.Model
            Not yet sampled. Its `effect` lacks what a fit adds after sampling, such as the correction of the average.
        """
        sample = check_sample(X, treatment, outcome, control, propensity, cluster, sample_weight, instrument)
        self.check(sample)
        design = self._prepare(allowing_for_censoring(sample), self.root_seed())
        return _write(self.sampler, self._describe(design.form), design)

    @cached_property
    def model_(self) -> "pm.Model":
        """The fit as a `pymc.Model`, to inspect or to pass to PyMC's functions beside `idata_`."""
        check_is_fitted(self)
        return _write(self._plan.sampler, self._posterior.structure, self._posterior.design, self._posterior)

    @property
    def result_(self) -> PosteriorResult:
        kind = PosteriorResult if self._sample.uptake is None else CompliersResult
        return kind(self._posterior, self._convergence, self._plan, self._seed, self.n_jobs)

    @documented_like(Estimator.effect)
    def effect_draws(
        self,
        X: TableLike = None,
        *,
        treatment: ColumnLike = None,
        against: ColumnLike = None,
        propensity: TableLike = None,
    ) -> xr.DataArray:
        """Give the posterior draws of each row's effect, from which any summary of your own can be computed.

        Returns
        -------
        xarray.DataArray
            By `chain`, `draw` and `row`. With several arms and none named, also by `treatment`.
        """
        question = self._question(X, treatment, against, propensity)
        coords = {name: self.idata_["posterior"][name].to_numpy() for name in ("chain", "draw")}
        return self._labelled_draws(question, coords)

    def diagnose(self) -> Diagnosis:
        """Check whether the chains have converged and the arms overlap.

        Returns
        -------
        Diagnosis
            Print it for a verdict, the figures and the remedy.
        """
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
        """Compute each row's log-likelihood in each draw, which `arviz.loo` needs.

        Returns
        -------
        xarray.DataTree
            `idata_`, which has gained the group `log_likelihood`.
        """
        check_is_fitted(self)
        self.idata_["log_likelihood"] = inference_data.log_likelihood(self._posterior, self.n_jobs)
        return self.idata_

    def sample_posterior_predictive(self) -> xr.DataTree:
        """Simulate outcomes from the fit, to set them beside the real ones with `arviz.plot_ppc_dist`.

        Returns
        -------
        xarray.DataTree
            `idata_`, which has gained the group `posterior_predictive`.
        """
        check_is_fitted(self)
        self.idata_["posterior_predictive"] = inference_data.posterior_predictive(
            self._posterior, self._seed, self.n_jobs
        )
        return self.idata_

    @documented_like(Estimator.save)
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its training data, to one netCDF file that `bayescate.load` opens.

        The file holds only data, so loading it runs no code. A `propensity_model` of your own is not stored.
        """
        check_is_fitted(self)
        fit = storage.SavedFit(
            self._saved_as, self._fitted_with, self._seed, self._plan, self._convergence, self.file_reading_
        )
        storage.write(path, fit, self._posterior.design, self.idata_)

    def restore(self, fit: storage.SavedFit, design: Design, idata: xr.DataTree) -> Self:
        """Take on what `save` wrote. `bayescate.load` calls this.

        :meta private:
        """
        posterior = inference_data.from_inference_data(idata, self._describe(design.form), design)
        if "draw_key" not in posterior.variables:
            posterior = with_keys(posterior, fit.seed)
            keys = posterior.by_chain(posterior.variables["draw_key"])
            idata["posterior/draw_key"] = xr.DataArray(keys, dims=("chain", "draw"))
        self._adopt(posterior, fit.convergence, fit.plan, fit.seed, idata)
        self.file_reading_ = fit.file_reading
        return self

    def __getstate__(self) -> dict[str, Setting]:
        return {name: value for name, value in super().__getstate__().items() if name != "model_"}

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
        if self.sampler == "pymc-bart" and importlib.util.find_spec("pymc_bart") is None:
            raise ValueError(
                "sampler='pymc-bart' needs the package pymc-bart, which needs Python 3.14 or earlier. Leave sampler "
                "out, or install it."
            )

    def _choices(self, sample: Sample) -> Choices:
        usual = "probit" if sample.binary and sample.uptake is None else "normal"
        if sample.exposure is not None and sample.uptake is None:
            usual = "negative_binomial"
        likelihood = LIKELIHOODS[usual if self.likelihood == "auto" else self.likelihood]
        # The short chains that learn the coding have no stand-in for a likelihood.
        learns_coding = self._learns_coding and not likelihood.augmented
        return Choices(likelihood, self.noise, self.propensity_model, self.sampler == "gibbs", learns_coding)

    def _prepare(self, sample: Sample, seed: int) -> Design:
        design = prepare(sample, self._choices(sample), seed, self.n_jobs, self._label)
        if self.sampler != "gibbs":
            return design
        return with_shares(self._describe(design.form), design, seed, self.n_jobs, self._label)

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
