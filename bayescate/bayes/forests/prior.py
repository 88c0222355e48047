"""The BART prior as PyMC variables."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.compile.mode import Mode
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op, Variable
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from bayescate.bayes.structure import Value
from bayescate.data.aliases import Setting
from bayescate.trees.layout import empty_forest
from bayescate.trees.predict import predict
from bayescate.trees.prior import CONSTANT_SD, TreePrior, draw_forest
from bayescate.trees.scaling import Scaling

# For graphs so small that compiling them would take longer than running them.
UNCOMPILED = Mode(linker="py", optimizer="None")


@dataclass(eq=False)
class ForestSpec:
    """What the step method needs to know of one forest."""

    name: str
    prior: TreePrior
    scaling: Scaling
    constant_sd: float
    last_call: tuple[np.ndarray, ...] = field(default=(), repr=False)


class TreesRV(RandomVariable):
    """The tables (tree, line, field) of a forest of scale 1. Its one parameter is the empty forest."""

    name = "trees"
    signature = "(t,l,f)->(t,l,f)"
    dtype = "float32"
    __props__ = (*RandomVariable.__props__, "spec")  # type: ignore[assignment]
    _print_name = ("Trees", "\\operatorname{Trees}")

    def __init__(self, spec: ForestSpec, **props: Setting) -> None:
        self.spec = spec
        super().__init__(**props)

    def rng_fn(self, rng: np.random.Generator, *arguments: np.ndarray, **_: object) -> np.ndarray:
        empty, size = arguments
        shape = () if size is None else tuple(size)
        draws = [draw_forest(self.spec.prior, self.spec.scaling.kinds, rng) for _ in range(int(np.prod(shape)))]
        return np.reshape(draws, (*shape, *empty.shape[-3:]))

    def __str__(self) -> str:
        return "Trees"


@_support_point.register(TreesRV)
def _start_empty(
    op: TreesRV, rv: TensorVariable, rng: Variable, size: Variable, empty: TensorVariable
) -> TensorVariable:
    return empty


@_logprob.register(TreesRV)
def _constant_density(op: TreesRV, values: list[TensorVariable], *_: object, **__: object) -> TensorVariable:
    # The trees' prior involves no other variable, and TreeStep applies it, so other samplers may ignore it.
    return pt.zeros_like(values[0][0, 0, 0], dtype="float64")


class ForestValue(Op):
    """The sum of the trees at each row of a matrix of covariates."""

    __props__ = ("spec",)

    def __init__(self, spec: ForestSpec) -> None:
        self.spec = spec

    def make_node(self, trees: TensorVariable, x: Value) -> Apply:  # type: ignore[override]
        trees, x = pt.as_tensor(trees), pt.as_tensor(x)
        return Apply(self, [trees, x], [pt.tensor(dtype="float64", shape=x.type.shape[:1])])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[np.ndarray]]) -> None:  # type: ignore[override]
        # NUTS asks for the same forest at every leapfrog step.
        last = self.spec.last_call
        if not (last and np.array_equal(last[0], inputs[0]) and np.array_equal(last[1], inputs[1], equal_nan=True)):
            trees, x = (np.array(value) for value in inputs)
            scaling = self.spec.scaling
            value = predict(trees.reshape(1, -1, trees.shape[-1]), scaling(x), scaling.kinds)[0]
            last = self.spec.last_call = trees, x, value
        outputs[0][0] = last[2].astype(float)

    def pullback(self, inputs: Sequence[Variable], outputs: object, cotangents: object) -> list[Variable]:
        return [grad_undefined(self, position, value) for position, value in enumerate(inputs)]

    def __str__(self) -> str:
        return "ForestValue"


class ForestVariables:
    """Adds a forest's free variables to the current model. Calling it gives the forest's value at some rows."""

    def __init__(self, name: str, prior: TreePrior, scaling: Scaling, constant_sd: float | None = None) -> None:
        # Both operations call compiled kernels, so PyTensor's warning of slow Python code does not apply.
        warnings.filterwarnings("ignore", "Numba will use object mode to run (Trees|ForestValue)'s")
        model = pm.modelcontext(None)
        self.spec = ForestSpec(
            model.name_for(name), prior, scaling, CONSTANT_SD * prior.scale if constant_sd is None else constant_sd
        )
        self.scale = pm.HalfCauchy(f"{name}_scale", prior.scale, default_transform=None)
        constants = [pm.Normal(f"{name}_constant", 0, self.spec.constant_sd)] if self.spec.constant_sd else []
        self.constant = sum(constants, 0.0)
        empty = empty_forest(prior.trees, scaling.kinds)
        _, trees = TreesRV(self.spec)(empty, rng=pt.random.shared_rng(seed=None), return_next_rng=True)
        self.trees = model.register_rv(trees, f"{name}_trees")
        for variable in (self.scale, *constants, self.trees):
            variable.tag.forest = self.spec

    def __call__(self, x: Value) -> TensorVariable:
        return self.constant + self.scale * ForestValue(self.spec)(self.trees, x)
