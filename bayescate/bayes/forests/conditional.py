"""Reads from a PyMC model the regression that its forests face, given all its other variables."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.basic import BernoulliRV, NormalRV
from scipy import stats
from scipy.special import log_ndtr, ndtri

from bayescate.bayes.forests.prior import UNCOMPILED, ForestSpec, ForestValue
from bayescate.trees.predict import pack, predict
from bayescate.trees.prior import draw_forest

type Point = dict[str, np.ndarray]

_NEEDS = (
    "TreeStep needs one observed pm.Normal whose mean, or one pm.Bernoulli whose probit, is linear in the forests, "
    "row by row. Use pymc_bart.BART for other models."
)


class Regression(NamedTuple):
    """outcome = offset + Σ multiplier · forest + noise of sd sigma, each (row,)."""

    offset: np.ndarray
    multipliers: list[np.ndarray]
    sigma: np.ndarray


def covariates_of(forest: TensorVariable) -> np.ndarray:
    (x,) = (v.owner.inputs[1] for v in ancestors([forest]) if v.owner and isinstance(v.owner.op, ForestValue))
    return np.asarray(x.eval(mode=UNCOMPILED), float)


class Conditional:
    def __init__(self, model: pm.Model, specs: list[ForestSpec]) -> None:
        self.model, self.specs = model, specs
        forests = [model.named_vars[spec.name] for spec in specs]
        observed = _only_user_of(model, forests)
        self.probit = isinstance(observed.owner.op, BernoulliRV)
        self.outcome = np.asarray(model.rvs_to_values[observed].eval(mode=UNCOMPILED), float)
        self.power = getattr(observed.tag, "power", 1.0)
        self.x = [covariates_of(forest) for forest in forests]
        if any(self.outcome.shape != (len(x),) for x in self.x):
            raise ValueError(f"{observed.name} does not have one value for each row of X. {_NEEDS}")
        mean, *sigma = observed.owner.op.dist_params(observed.owner)
        stand_ins = [forest.type() for forest in forests]
        outputs = [mean, sigma[0] if sigma else pt.ones(1)]
        outputs = graph_replace(outputs, dict(zip(forests, stand_ins, strict=True)), strict=False)
        self._names = [value.name for value in model.value_vars]
        self._function = pm.compile(
            [*stand_ins, *model.value_vars],
            model.replace_rvs_by_values(outputs),
            mode=UNCOMPILED,
            on_unused_input="ignore",
        )

    def _evaluate(self, forests: np.ndarray, point: Point) -> tuple[np.ndarray, np.ndarray]:
        mean, sigma = self._function(*forests, *(point[name] for name in self._names))
        return ndtri(np.clip(mean, 1e-300, 1 - 1e-16)) if self.probit else mean, sigma

    def at(self, point: Point) -> Regression:
        zeros = np.zeros((len(self.x), len(self.outcome)))
        offset, sigma = self._evaluate(zeros, point)
        multipliers = [self._evaluate(zeros + unit[:, None], point)[0] - offset for unit in np.eye(len(zeros))]
        return Regression(offset, multipliers, sigma)

    def require_agreement(self, point: Point) -> None:
        """The forests must enter linearly, and the model's own density must change with them as the step assumes."""
        rng = np.random.default_rng(0)
        # Moved off the start, where a coefficient of zero could hide a term.
        point = {name: value + 0.1 if value.dtype == float else value for name, value in point.items()}
        regression = self.at(point)
        # A probit rounds to 0 or 1 far from its centre, so only a normal mean can be probed widely.
        for reach in (1,) if self.probit else (1, 1000):
            forests = rng.uniform(-reach, reach, (len(self.x), len(self.outcome)))
            mean, sigma = self._evaluate(forests, point)
            expected = np.sum(forests * regression.multipliers, 0)
            linear = np.allclose(mean - regression.offset, expected, rtol=0, atol=1e-4 * np.abs(expected).max())
            if not (linear and np.allclose(sigma, regression.sigma)):
                raise ValueError(f"The forests do not enter this model's likelihood linearly. {_NEEDS}")
        density = self.model.compile_logp(mode=UNCOMPILED)
        points = [point | self._random_forests(rng) for _ in range(3)]
        actual, assumed = (
            np.diff(v) for v in np.transpose([(density(p), self._density(p, regression)) for p in points])
        )
        if not np.allclose(actual, assumed, rtol=1e-4, atol=1e-4):
            raise ValueError(
                "This model's density depends on the forests, or on their scales, beyond their prior and the observed "
                f"variable's plain likelihood. {_NEEDS}"
            )

    def _random_forests(self, rng: np.random.Generator) -> Point:
        point = {}
        for spec in self.specs:
            point[f"{spec.name}_trees"] = draw_forest(spec.prior, spec.scaling.kinds, rng)
            point[f"{spec.name}_scale"] = np.array(spec.prior.scale * rng.uniform(0.05, 0.3))
            if spec.constant_sd:
                point[f"{spec.name}_constant"] = np.array(spec.constant_sd * rng.uniform(-0.05, 0.05))
        return point

    def _density(self, point: Point, regression: Regression) -> float:
        """What the step samples from, up to a constant and the trees' prior."""
        mean, total = regression.offset, 0.0
        for spec, x, multiplier in zip(self.specs, self.x, regression.multipliers, strict=True):
            scale, constant = point[f"{spec.name}_scale"], point.get(f"{spec.name}_constant", 0.0)
            forest = pack(point[f"{spec.name}_trees"][None], scale, constant)
            mean = mean + multiplier * predict(forest, spec.scaling(x), spec.scaling.kinds)[0]
            total += stats.halfcauchy.logpdf(scale, 0, spec.prior.scale)
            total += stats.norm.logpdf(constant, 0, spec.constant_sd or 1)
        if self.probit:
            return total + np.sum(self.power * log_ndtr((2 * self.outcome - 1) * mean))
        return total + np.sum(self.power * stats.norm.logpdf(self.outcome, mean, regression.sigma))


def _only_user_of(model: pm.Model, forests: list[TensorVariable]) -> TensorVariable:
    others = [*model.basic_RVs, *(term for term in model.potentials if not hasattr(term.tag, "power"))]
    users = [variable for variable in others if set(forests) & set(ancestors([variable]))]
    if (
        len(users) != 1
        or users[0] not in model.observed_RVs
        or not isinstance(users[0].owner.op, NormalRV | BernoulliRV)
    ):
        raise ValueError(f"The forests feed {', '.join(str(user.name) for user in users) or 'nothing'}. {_NEEDS}")
    return users[0]
