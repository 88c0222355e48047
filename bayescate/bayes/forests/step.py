"""The conjugate step method for the BART prior."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
from pymc.sampling.mcmc import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence
from pytensor.tensor import TensorVariable

from bayescate.bayes.forests.conditional import Conditional, Point
from bayescate.bayes.forests.prior import ForestSpec
from bayescate.data.aliases import Setting
from bayescate.trees.chain import Chain, Term
from bayescate.trees.layout import NODE, VALUE, by_column

type Variables = TensorVariable | Sequence[TensorVariable] | None

# Shares of the warm-up. The sparse prior waits for the first, or it would lock in the first columns tried.
# From then to the second, a noise level that the chain learns itself is inflated, and cools back.
SPARSE_FROM, COOL_BY = 0.3, 0.8
MOST_HEAT = 4.0


class ForestStep(BlockedStep):
    """Moves forests between PyMC's point and a chain. Subclasses say what the forests are fitted to."""

    name = "trees"
    stats_dtypes_shapes: dict[str, Setting] = {"leaves_per_tree": (float, [])}  # noqa: RUF012

    def __init__(self, specs: list[ForestSpec], sweeps: int, model: pm.Model) -> None:
        self.specs, self.sweeps = specs, sweeps
        self.vars = [model.rvs_to_values[rv] for rv in model.free_RVs if getattr(rv.tag, "forest", None) in specs]
        self.chain: Chain | None = None
        self.rng, self.steps_taken, self.warm_up_steps = np.random.default_rng(), 0, 0

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.steps_taken, self.warm_up_steps = 0, tune

    def step(self, point: Point) -> tuple[Point, list[dict[str, float]]]:
        chain = self.chain = self.chain or self._new_chain(point)
        for k, spec in enumerate(self.specs):
            scale, tables = point[f"{spec.name}_scale"], chain.tables(k)
            tables[..., : point[f"{spec.name}_trees"].shape[-1]] = point[f"{spec.name}_trees"]
            tables[..., VALUE] *= scale
            chain.forests["scale"][k], chain.forests["constant"][k] = scale, point.get(f"{spec.name}_constant", 0)
        point = point | self._advance(chain, point)
        self.steps_taken += 1
        for k, (spec, forest) in enumerate(zip(self.specs, chain.forests, strict=False)):
            tables = chain.tables(k)[..., : point[f"{spec.name}_trees"].shape[-1]].copy()
            tables[..., VALUE] /= forest["scale"]
            point[f"{spec.name}_trees"] = tables
            point[f"{spec.name}_scale"] = np.array(forest["scale"])
            if spec.constant_sd:
                point[f"{spec.name}_constant"] = np.array(forest["constant"])
        return point, [{"leaves_per_tree": np.count_nonzero(chain.state.tables[..., NODE]) / len(chain.state.tables)}]

    @property
    def progress(self) -> float:
        """The share of the warm-up that is over."""
        return self.steps_taken / self.warm_up_steps if self.warm_up_steps else 1.0

    def _sweep(self, chain: Chain, sweeps: int) -> None:
        self._sweep_plainly(chain, sweeps, self.progress)

    def _sweep_plainly(self, chain: Chain, sweeps: int, progress: float) -> None:
        if SPARSE_FROM <= progress < COOL_BY and chain.settings["learns_noise"]:
            chain.run_heated(sweeps, self.rng, MOST_HEAT ** ((COOL_BY - progress) / (COOL_BY - SPARSE_FROM)))
        else:
            chain.run(sweeps, self.rng, sparse=progress >= SPARSE_FROM)

    def _new_chain(self, point: Point) -> Chain:
        raise NotImplementedError

    def _advance(self, chain: Chain, point: Point) -> Point:
        """Run the sweeps, and return any other variables that they changed."""
        raise NotImplementedError


class TreeStep(ForestStep):
    """The step method that samples the `BART` variables of a PyMC model. `pm.sample` chooses it by itself.

    Make one yourself only to change its settings, as in `pm.sample(step=bc.TreeStep(sweeps=8))`.

    The model must have one observed `pm.Normal` whose mean, or one `pm.Bernoulli` whose probit, is linear in
    the forests. Any other variables are left to other step methods, such as NUTS. A model whose density depends on
    the forests in any other way is refused.

    Parameters
    ----------
    vars : list of TensorVariable, optional
        The `BART` variables to update. By default all of them.
    *arguments, **keywords
        Two more: `sweeps`, the passes over the trees for each draw, 4 by default; and `model`, by default the one
        whose `with` block this is made in.
    """

    def __new__(cls, vars: Variables = None, *arguments: Setting, **keywords: Setting) -> "TreeStep":
        return super().__new__(cls, vars or pm.modelcontext(keywords.get("model")).value_vars, *arguments, **keywords)

    def __init__(self, vars: Variables = None, sweeps: int = 4, model: pm.Model | None = None, **_: object) -> None:
        model = pm.modelcontext(model)
        chosen = (
            None
            if vars is None
            else {variable.name for variable in ([vars] if isinstance(vars, TensorVariable) else vars)}
        )
        specs = [
            spec
            for rv in model.free_RVs
            if (spec := getattr(rv.tag, "forest", None)) and rv.name == f"{spec.name}_trees"
            if chosen is None or chosen & {spec.name, rv.name}
        ]
        if not specs:
            raise ValueError("TreeStep found no forest to update. Give it variables made by bayescate.BART.")
        super().__init__(specs, sweeps, model)
        self.conditional = Conditional(model, specs)
        self.conditional.require_agreement(model.initial_point())

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        return Competence.IDEAL if hasattr(var.tag, "forest") else Competence.INCOMPATIBLE

    def _new_chain(self, point: Point) -> Chain:
        blocks = [spec.scaling(x) for spec, x in zip(self.specs, self.conditional.x, strict=True)]
        ends = np.cumsum([0, *(block.shape[1] for block in blocks)])
        terms = [Term(spec.prior, range(ends[k], ends[k + 1]), spec.constant_sd) for k, spec in enumerate(self.specs)]
        kinds = np.concatenate([spec.scaling.kinds for spec in self.specs])
        return Chain(by_column(np.hstack(blocks)), kinds, len(blocks[0]), terms)

    def _advance(self, chain: Chain, point: Point) -> Point:
        data = self.conditional
        offset, multipliers, sigma = data.at(point)
        chain.observe(data.outcome, multipliers, probit=data.probit, offset=offset, precision=data.power / sigma**2)
        self._sweep(chain, self.sweeps)
        return {}


STEP_METHODS.append(TreeStep)
