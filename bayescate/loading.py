"""Opens a saved fit of either family."""

import os
from pathlib import Path

from bayescate.core.estimator import Estimator
from bayescate.frequentist import storage


def load(path: str | os.PathLike[str], *, allow_pickle: bool = True) -> Estimator:
    """Open a model written by `save`.

    A Bayesian fit holds only data. A frequentist fit holds pickled base learners, and loading it can run any code,
    so it must come from someone you trust.

    Parameters
    ----------
    path : the file. Its content, not its name, tells which of the two it is.
    allow_pickle : pass False for a file that you do not trust. A frequentist fit is then refused.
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
