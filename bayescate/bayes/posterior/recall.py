"""Lets PyMC's own functions use what a fit computes outside the model's graph.

A forest has thousands of numbers in each draw, which would swamp `idata_.posterior`. So that group holds only a
uniform `draw_key`, and the model of a fit looks up the stored draw that has this key. No other value matches one,
so the model's prior and posterior are unchanged.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph import Apply, Op, Variable
from pytensor.tensor import TensorVariable

from bayescate.bayes.posterior.draws import Posterior


class ByRow(Op):
    """A Python function that gives one number for each row of its first argument."""

    def __init__(self, function: Callable[..., np.ndarray]) -> None:
        # The functions call compiled kernels, so PyTensor's warning of slow Python code does not apply.
        warnings.filterwarnings("ignore", "Numba will use object mode to run ByRow's")
        self.function = function

    def make_node(self, *inputs: Variable) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=tensors[0].type.shape[:1])])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[np.ndarray]]) -> None:  # type: ignore[override]
        outputs[0][0] = np.array(self.function(*inputs), float).ravel()

    def __str__(self) -> str:
        return "ByRow"


class _Recalled(ByRow):
    """Its first argument, unless its second is the key of a stored draw."""

    def pullback(self, inputs: Sequence[Variable], outputs: object, cotangents: Sequence[Variable]) -> list[Variable]:
        others = [grad_undefined(self, position, value) for position, value in enumerate(inputs)]
        return [cotangents[0], pt.zeros_like(inputs[1]), *others[2:]]


class Recall:
    """Adds `draw_key` to the current model, if there is a posterior to recall."""

    def __init__(self, posterior: Posterior | None) -> None:
        self.posterior = posterior
        self.key = None if posterior is None else pm.Uniform("draw_key")

    def __call__(self, value: TensorVariable, stored: Callable[..., np.ndarray], *inputs: Variable) -> TensorVariable:
        """`value`, or at a stored draw `stored(draw, *inputs)`."""
        if (posterior := self.posterior) is None:
            return value
        numbers = {key: number for number, key in enumerate(posterior.variables["draw_key"].tolist())}

        def choose(value: np.ndarray, key: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
            number = numbers.get(float(key))
            return value if number is None else stored(posterior.one_draw(number), *arguments)

        return cast(TensorVariable, _Recalled(choose)(value, self.key, *inputs))
