"""Opens a saved fit of either family."""

import os
from pathlib import Path

from bayescate.core.estimator import Estimator
from bayescate.frequentist import storage


def load(path: str | os.PathLike[str], *, allow_pickle: bool = True) -> Estimator:
    """Open a fit that its `save` method wrote.

    A Bayesian fit holds only data. A frequentist fit holds pickled base learners, and loading it can run any code,
    so it must come from someone you trust.

    Parameters
    ----------
    path : str or path-like
        The file. Its content, not its name, tells which of the two kinds it is.
    allow_pickle : bool, default=True
        Pass False for a file that you do not trust. A frequentist fit is then refused.

    Returns
    -------
    estimator
        The fit, of the class that saved it.

    Examples
    --------
    >>> import bayescate as bc
    >>> study = bc.datasets.simulation(n=200, p=5, random_state=0)
    >>> model = bc.TLearner(random_state=0).fit(study.X, study.treatment, study.outcome, propensity=0.5)
    >>> model.save("study.fit")
    >>> bc.load("study.fit").effect().equals(model.effect())
    True
    """
    path = Path(path).expanduser()
    if path.is_file() and storage.holds_a_pickle(path):
        if not allow_pickle:
            raise ValueError(
                f"{path} is a frequentist fit, whose pickled models can run any code. If you trust its source, "
                "pass allow_pickle=True."
            )
        return storage.read(path)
    from bayescate.bayes.loading import load as load_posterior

    return load_posterior(path)
