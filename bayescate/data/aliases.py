"""Names for what users pass in. Tables and models come from many libraries, so they are checked when they arrive."""

from typing import Any

import numpy as np

type TableLike = Any  # a pandas, Polars, Arrow or Dask frame, an array, or a list of rows
type ColumnLike = Any  # one value for each row, in any of those libraries
type Model = Any  # an estimator with scikit-learn's interface
type Setting = Any  # the value of an estimator's parameter
type Seed = int | np.random.Generator | np.random.RandomState | None
