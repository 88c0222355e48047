"""What every data set is returned as."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, repr=False)
class Study:
    """A data set that is ready for `fit`: covariates, treatment and outcome on one index.

    Parameters
    ----------
    X : DataFrame
        The covariates.
    treatment : Series
        1 for the treated rows, and 0 for the controls.
    outcome : Series
        What was measured after treatment.
    source : str
        Where the data comes from.
    cluster : Series, optional
        Labels of the rows that were treated together, if any were.
    propensity : Series, optional
        Each row's true chance of treatment, in a simulation.
    true_effect : Series, optional
        Each row's true effect (the CATE), in a simulation.
    """

    X: pd.DataFrame
    treatment: pd.Series
    outcome: pd.Series
    source: str
    cluster: pd.Series | None = None
    propensity: pd.Series | None = None
    true_effect: pd.Series | None = None

    def __repr__(self) -> str:
        rows, columns = self.X.shape
        return f"Study({rows:,} rows, {columns} covariates, {self.treatment.sum():,} treated; {self.source})"
