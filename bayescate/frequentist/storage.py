"""The saved form of a frequentist fit: two lines of text, then a compressed pickle."""

import json
import os
import pickle
import zlib
from pathlib import Path

import cloudpickle
from sklearn.utils.validation import check_is_fitted

from bayescate.core.estimator import Estimator
from bayescate.core.writing import atomic_path

FORMAT_VERSION = 1
FIRST_LINE = b"A bayescate fit. It holds pickled models, so load it only if you trust its source.\n"


class SavedAsPickle(Estimator):
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its training data, to one file that `bayescate.load` opens.

        The file holds pickled base learners, and loading a pickle can run any code. Take such a file only from
        someone you trust. The base learners need the versions of their libraries that saved them.

        Parameters
        ----------
        path : str or path-like
            The file to write, such as "model.fit".
        """
        check_is_fitted(self)
        header = json.dumps({"bayescate_format": FORMAT_VERSION, "estimator": type(self).__name__})
        with atomic_path(path) as temporary:
            temporary.write_bytes(FIRST_LINE + header.encode() + b"\n" + zlib.compress(cloudpickle.dumps(self), 1))


def holds_a_pickle(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(FIRST_LINE)) == FIRST_LINE


def read(path: Path) -> Estimator:
    damaged = f"{path} is cut short or damaged. Copy it again, or fit and save the model anew."
    try:
        _, header, content = path.read_bytes().split(b"\n", 2)
        version = json.loads(header)["bayescate_format"]
        # zlib checks a sum, so a damaged pickle is never run.
        pickled = zlib.decompress(content) if version in range(1, FORMAT_VERSION + 1) else None
    except (ValueError, KeyError, TypeError, zlib.error) as error:
        raise ValueError(damaged) from error
    if pickled is None:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade bayescate."
        )
    try:
        return pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise ValueError(
            f"{path} holds a model that cannot be rebuilt here ({error}). Install the libraries that it was saved with."
        ) from error
