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
    """Add a flexible function of the covariates, with a BART prior, to a PyMC model of your own.

    Call it inside a `pm.Model`. `pm.sample` then draws it with `TreeStep`.

    Parameters
    ----------
    name : str
        The name of the function's value at each row. The variables `{name}_trees`, `{name}_scale` and
        `{name}_constant` are added to the model too.
    X : DataFrame, array or pm.Data
        The covariates. Give a `pm.Data` matrix of numbers if `pm.set_data` is to score new rows.
    prior : TreePrior, optional
        Its `scale` is in the function's own units, so standardise the outcome or set it.
    dims : str, optional
        The name of the rows' dimension.

    Returns
    -------
    TensorVariable
        The function's value at each row.

    Notes
    -----
    ArviZ gives a panel or a line to every number in a draw, and a forest has thousands. Name the variables of
    interest in `var_names`: either in `pm.sample`, which then keeps only those, or in each call to ArviZ.
    `pm.sample_posterior_predictive` needs the three added variables, so keep them if you mean to predict.
    Their R-hat says nothing of convergence, since different trees can make the same function.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(setting=1, n=200, p=5, random_state=0)
    >>> with pm.Model() as model:
    ...     baseline = bc.BART("baseline", study.X, bc.TreePrior(trees=20))
    ...     mean = baseline + pm.Normal("effect", 0, 2) * study.treatment.to_numpy()
    ...     outcome = pm.Normal("outcome", mean, pm.HalfNormal("sigma", 2), observed=study.outcome)
    >>> [variable.name for variable in model.free_RVs]
    ['baseline_scale', 'baseline_constant', 'baseline_trees', 'effect', 'sigma']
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
