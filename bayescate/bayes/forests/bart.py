"""The BART prior for models of one's own."""

import numpy as np
import pymc as pm
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from bayescate.bayes.forests import step  # noqa: F401  (lets pm.sample find TreeStep)
from bayescate.bayes.forests.prior import UNCOMPILED, ForestVariables
from bayescate.data.aliases import TableLike
from bayescate.data.encoding import Encoder
from bayescate.data.frames import as_frame
from bayescate.trees.prior import TreePrior
from bayescate.trees.scaling import Scaling


def BART(name: str, X: TableLike, prior: TreePrior | None = None, dims: str | None = None) -> TensorVariable:
    """A function of X with a BART prior, inside a `pm.Model`. `pm.sample` draws it with `TreeStep`.

    Parameters
    ----------
    name : of the function's value at each row. `{name}_trees`, `{name}_scale` and `{name}_constant` are added too.
    X : a table of covariates, or a `pm.Data` matrix of numbers if `pm.set_data` is to score new rows.
    prior : its `scale` is in the function's own units, so standardise the outcome or set it.
    dims : the name of the rows' dimension.
    """
    levels = None
    if isinstance(X, TensorVariable):
        if X.ndim != 2:
            raise ValueError(f"X must be a matrix of rows and columns, but it has {X.ndim} dimensions. Reshape it.")
        if any(variable.owner and isinstance(variable.owner.op, MeasurableOp) for variable in ancestors([X])):
            raise ValueError(
                f"X of {name!r} depends on a random variable, but the trees split on fixed values. Give a table or "
                "pm.Data. Missing values need no imputation."
            )
        values = np.asarray(X.eval(mode=UNCOMPILED), float)
    else:
        frame = as_frame(X)
        encoder = Encoder.of(frame)
        X = values = encoder.encode(frame)
        levels = encoder.levels
    forest = ForestVariables(name, prior or TreePrior(), Scaling.of(values, levels))
    return pm.Deterministic(name, forest(X), dims=dims)
